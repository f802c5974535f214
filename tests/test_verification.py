"""A design's figures are checked on a finer mesh of quadratic cells, or else doubted by its distortion."""

import logging
import shutil
from pathlib import Path

import cases
import meshes
import numpy as np
import pytest
from cases import command, editing, results
from kratos_bsfilter.examples.mdpa import CaseMesh
from scenes import BULK, linear, method, optimize, problem
from test_new import block, new, summary_of
from test_remeshing import cantilever

from kratos_bsfilter.cases import templates
from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.fem.mesh import Block, Cells
from kratos_bsfilter.formats.meshes import Group, GroupedMesh, writer_for


def crushed(make):
    """Thin, so that its cells are flat."""
    with editing(path := make()) as settings:
        settings["design_variables"]["filter"].pop("remeshing", None)
        settings["constraints"][0]["reference_value"] = 1e9
        settings["optimization_algorithm"]["line_search"]["step_size"] *= 3
    return path


def warnings_in(text):
    return [line for line in text.splitlines() if line.startswith("warning: The logged figures")]


def test_a_run_on_a_degraded_mesh_verifies_itself_and_warns_at_the_top_of_its_report(capfd):
    history = cases.verified(path := crushed(lambda: cantilever(counts=(2, 2, 2))), 8)
    (warning,) = warnings_in(capfd.readouterr().out)
    (mass, energy), last = history.verification.values, history.iterations[-1]
    assert mass == pytest.approx(last.objective, rel=5e-3) and energy > 1.02 * last.constraints[0]
    assert all(words in warning for words in ("distorted mesh", f"{energy:.6g}", '"remeshing"'))
    page = (results(path) / "report.html").read_text("utf-8")
    assert page.index("distorted mesh") < page.index("The run reached") < page.index("On a finer mesh")
    assert command("export", results(path), Path("light.msh").absolute()) == 0
    assert warnings_in(capfd.readouterr().out) == [warning]

    designs = {
        name: data for name, data in cases.snapshot(path.parent).items() if name.stem not in ("record", "report")
    }
    assert command("verify", path) == 0 and warnings_in(said := capfd.readouterr().out) == [warning]
    assert f"{last.constraints[0]:.6g}" in said and designs.items() < cases.snapshot(path.parent).items()


def test_a_sound_mesh_is_verified_only_on_request_and_without_a_warning(capfd):
    path = cantilever("hexahedron20", counts=(6, 2, 2), remeshing=False)
    assert cases.verified(path, 1).verification is None
    assert command("verify", path) == 0 and not warnings_in(capfd.readouterr().out)
    assert summary_of(path)["verified"] and cases.history(path).verification.cell_count > 24


def test_a_remeshed_run_is_verified_from_its_last_mesh():
    rows = cases.run(path := cantilever(counts=(2, 3, 3)), 5).iterations
    assert cases.history(path).remeshings and command("verify", path) == 0
    assert cases.history(path).verification.values[0] == pytest.approx(rows[-1].objective, rel=1e-4)


def test_the_newer_host_is_verified_too(capfd):
    path = cases.for_optimization_application(cases.solid(), BULK, "algorithm_steepest_descent")
    with editing(path) as settings:
        settings["algorithm_settings"]["objective"]["response_expression"] = "mass"
        settings["algorithm_settings"]["settings"]["line_search"]["init_step"] = 12.0
    history = cases.verified(path, 3)
    assert "On a finer mesh" in capfd.readouterr().out
    assert history.verification.values == pytest.approx([history.iterations[-1].objective], rel=1e-3)


def beam(kind, counts, *options):
    """Of 3 x 0.2 x 0.2, or a strip of that width. Its tip bears 0.001, and nothing contracts."""
    points, rows = meshes.grid(kind, counts)
    groups = {name: Group(np.flatnonzero(points[:, 0] == x)) for name, x in (("left", 0), ("right", 1))}
    cells = Cells(Block(ELEMENTS[kind], rows, 1 + np.arange(len(rows))))
    mesh = GroupedMesh(points * (3, 0.2, 0.2), 1 + np.arange(len(points)), cells, groups, [])
    Path("beam.msh").write_bytes(b"".join(writer_for(Path("beam.msh"))(mesh)))
    return new("beam.msh", "--support", "left", "--young", 1e4, "--poisson", 0, *options)


BEAM_ENERGY = 1e-3**2 * 27 / (6 * 1e4 * 0.2**4 / 12)  # Shear adds 0.3%.


@pytest.mark.parametrize(
    ("kind", "counts", "more", "is_verified"),
    [
        ("tetrahedron4", (4, 1, 1), ("--order", 1), False),
        ("tetrahedron4", (10, 1, 1), (), True),
        ("hexahedron8", (4, 1, 1), (), False),
        ("hexahedron20", (6, 1, 1), (), True),
        ("prism6", (3, 1, 1), (), False),
        ("quadrilateral4", (3, 1), ("--thickness", 0.2), False),
        ("quadrilateral4", (12, 1), ("--thickness", 0.2), True),
    ],
)
def test_the_finer_mesh_has_the_beams_energy_however_coarse_the_runs_is(kind, counts, more, is_verified, capfd):
    history = cases.verified(path := beam(kind, counts, "--load", "right", 0, 0, -1e-3, *more), 1)
    assert history.verification.values[1] == pytest.approx(BEAM_ENERGY, rel=0.02)
    assert summary_of(path)["verified"] == is_verified != bool(warnings_in(capfd.readouterr().out))


def test_a_large_mesh_is_refined_only_in_part_and_a_clamps_stress_does_not_creep_in():
    path = beam("hexahedron20", (15, 3, 3), "--load", "right", 0, 0, -1e-3, "--max-stress", 9)
    history = cases.verified(path, 1)
    bending = 1e-3 * (3 - 1.5 * 0.2) * 6 / 0.2**3  # at the first nodes beyond the clamp's cells
    assert history.verification.values[1] == pytest.approx(bending, rel=0.01) and summary_of(path)["verified"]
    assert 135 < history.verification.cell_count < 8 * 135


def test_a_design_that_breaks_its_limit_on_a_finer_mesh_goes_on_with_one_also_after_resuming(capfd):
    options = "--load", "right", 0, -1, 0, "--young", 1e4, "--order", 1, "--radius", 9, "--max-displacement", 0.011
    path = new(
        block("triangle3", (12, 4), upper=lambda x, y, z: y == 1), "--support", "left", "--design", "upper", *options
    )
    plain = cases.run(path, 60)
    assert "breaks a limit" not in capfd.readouterr().out and plain.verification is None
    history = cases.verified(path, len(plain.iterations) + 1, "--resume")
    assert "breaks a limit (displacement +" in capfd.readouterr().out and history.cell_count > 2 * plain.cell_count
    assert history.verification.values[1] > 1.08 * 0.011
    history = cases.verified(path, len(plain.iterations) + 40, "--resume")
    assert history.verification.values[1] < 1.05 * 0.011 and history.cell_count > 2 * plain.cell_count


def test_kratos_own_limits_are_verified_by_ours():
    """On linear cells, as the last release wrote its cases."""
    path = beam("tetrahedron4", (6, 1, 1), "--load", "right", 0, 0, -1e-3, "--order", 1)
    with editing(path) as settings:
        settings["objectives"][0]["response_settings"] = templates.mass()["response_settings"]
        stress = cases.adjoint_displacement() | {"response_type": "adjoint_max_stress", "stress_treatment": "mean"}
        for key in ("response_part_name", "traced_dof", "direction"):
            del stress[key]
        stress |= {"stress_type": "VON_MISES_STRESS", "critical_part_name": "all"}
        stress["sensitivity_settings"]["sensitivity_model_part_name"] = "all"
        settings["constraints"][0] |= {"response_settings": stress, "reference_value": 0.5}
    with path.with_name("mesh.mdpa").open("a") as file:
        file.write("Begin SubModelPart all\n")
        for kind, count in (("Nodes", 28), ("Elements", 36)):
            ids = " ".join(map(str, range(1, count + 1)))
            file.write(f"Begin SubModelPart{kind}\n{ids}\nEnd SubModelPart{kind}\n")
        file.write("End SubModelPart\n")
    assert cases.verified(path, 1).verification.values[1] == pytest.approx(1e-3 * 2 * 6 / 0.2**3, rel=0.03)
    history = cases.run(path, 4, "--resume")
    assert history.final.objective < history.iterations[0].objective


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
    cases.run(path := cantilever(counts=(2, 1, 1), remeshing=False), 1)
    assert command("verify", path) == 0 and "too coarse" in warnings_in(capfd.readouterr().out)[0]
