"""A design's figures are checked on a fresh mesh, or else doubted by its distortion."""

import logging
import shutil
from pathlib import Path

import cases
import meshes
import numpy as np
import pytest
from cases import command, editing, results
from kratos_bsfilter.examples import bracket
from kratos_bsfilter.examples.mdpa import CaseMesh
from scenes import BULK, linear, method, optimize, problem
from test_remeshing import cantilever


def crushed(make=cantilever):
    """Thin, so that its cells are flat."""
    with editing(path := make()) as settings:
        settings["design_variables"]["filter"].pop("remeshing", None)
        settings["constraints"][0]["reference_value"] = 1e9
        settings["optimization_algorithm"]["line_search"]["step_size"] *= 3
    return path


def warnings_in(text):
    return [line for line in text.splitlines() if line.startswith("warning: The logged figures")]


def test_a_run_on_a_degraded_mesh_verifies_itself_and_warns_at_the_top_of_its_report(capfd):
    history = cases.run(path := crushed(), 8)
    (warning,) = warnings_in(capfd.readouterr().out)
    (mass, energy), last = history.verification.values, history.iterations[-1]
    assert mass == pytest.approx(last.objective, rel=5e-3) and energy > 1.02 * last.constraints[0]
    assert all(words in warning for words in ("distorted mesh", f"{energy:.6g}", '"remeshing"'))
    page = (results(path) / "report.html").read_text("utf-8")
    assert page.index("distorted mesh") < page.index("The run reached") < page.index("On a fresh mesh")

    designs = {
        name: data for name, data in cases.snapshot(path.parent).items() if name.stem not in ("record", "report")
    }
    assert command("verify", path) == 0 and warnings_in(said := capfd.readouterr().out) == [warning]
    assert f"{last.constraints[0]:.6g}" in said and designs.items() < cases.snapshot(path.parent).items()


def test_a_sound_mesh_is_verified_only_on_request_and_without_a_warning(capfd):
    assert cases.run(path := cases.half_cylinder.write(Path("shell").absolute(), 0.8), 2).verification is None
    assert command("verify", path) == 0 and not warnings_in(capfd.readouterr().out)
    history = cases.history(path)
    assert history.verification.values[0] == pytest.approx(history.iterations[-1].objective, rel=0.02)


def test_a_remeshed_run_is_verified_from_its_last_mesh():
    rows = cases.run(path := cantilever(), 5).iterations
    assert cases.history(path).remeshings and command("verify", path) == 0
    assert cases.history(path).verification.values[0] == pytest.approx(rows[-1].objective, rel=1e-4)


def test_the_newer_host_is_verified_too(capfd):
    path = cases.for_optimization_application(cases.solid(), BULK, "algorithm_steepest_descent")
    with editing(path) as settings:
        settings["algorithm_settings"]["objective"]["response_expression"] = "mass"
        settings["algorithm_settings"]["settings"]["line_search"]["init_step"] = 12.0
    history = cases.run(path, 3)
    assert "On a fresh mesh" in capfd.readouterr().out
    assert history.verification.values == pytest.approx([history.iterations[-1].objective], rel=1e-3)


def test_hexahedra_are_doubted_by_their_distortion_alone(capfd):
    path = crushed(lambda: bracket.write(Path("bracket").absolute(), 10.0, hexahedral=True))
    assert cases.run(path, 1).mesh_warning is None and not warnings_in(capfd.readouterr().out)
    history = cases.run(path, 7, "--resume")
    said = capfd.readouterr().out
    assert "hexahedron8" in said and "distorted mesh" in warnings_in(said)[0] and history.verification is None


@pytest.mark.parametrize(("stretch", "is_doubted"), [(1.5, False), (3.0, True)])
def test_a_script_is_warned_by_the_distortion(stretch, is_doubted, caplog):
    points, cells = meshes.grid("hexahedron8", 1)
    mesh = CaseMesh(points, "Element3D8N", cells)
    mesh.add_nodes("design_surface", np.ones(8))
    settings = problem(BULK, 1e-3, method("steepest_descent", 2, (stretch - 1) / 2))
    with caplog.at_level(logging.WARNING):
        final = optimize(mesh, settings, {"f": linear(np.outer(0.5 - points[:, 0], (1, 0, 0)))}).designs[-1]
    assert np.ptp(final[:, 0]) == pytest.approx(stretch, rel=1e-3)
    kept = stretch / ((stretch**2 + 2) / 3) ** 1.5  # the quality of a stretched cube
    assert (f"keeps {kept:.0%} of its first quality" in caplog.text) == is_doubted


def test_verify_refuses_what_it_cannot_compare(capfd):
    assert command("verify", path := cases.shell()) == 1 and "holds no record" in capfd.readouterr().err
    assert not results(path).exists()
    cases.run(path, 1)
    with editing(path.with_name("materials.json")) as materials:
        materials["properties"][0]["Material"]["Variables"]["THICKNESS"] = 0.2
    assert command("verify", path) == 1 and "the materials" in capfd.readouterr().err
    stored = Path(shutil.copytree(Path(__file__).with_name("format_1"), Path("stored").absolute()), cases.FILE)
    assert command("verify", stored) == 1 and "no final design" in capfd.readouterr().err


def test_check_warns_of_the_bulk_filter_without_normal_projection(capfd):
    with editing(path := cases.solid()) as settings:
        del settings["constraints"][0]["project_gradient_on_surface_normals"]
    assert command("check", path) == 0
    (warning,) = [line for line in capfd.readouterr().out.splitlines() if line.startswith("warning")]
    assert "normal projection" in warning and '"strain_energy"' in warning and '"mass"' not in warning


def test_a_mesh_that_is_only_coarse_is_not_called_distorted(capfd):
    cases.run(path := cases.shell(), 2)
    assert command("verify", path) == 0 and "too coarse" in warnings_in(capfd.readouterr().out)[0]
