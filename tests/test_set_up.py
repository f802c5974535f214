"""The command accepts what a script runs, and `check` calls a case ready only if it will start."""

import json
import os
import re
from pathlib import Path

import cases
import KratosMultiphysics as KM
import pytest
from cases import command, editing, results
from KratosMultiphysics.ShapeOptimizationApplication import optimizer_factory
from scenes import logged

PRIMAL, MATERIALS = "primal_parameters.json", "materials.json"


def by_script(path, iterations):
    """The objective's history, with no part of the command."""
    twin, outer = cases.copy(path, "script"), Path.cwd()
    settings = json.loads(twin.read_text())["optimization_settings"]
    settings["optimization_algorithm"]["max_iterations"] = iterations
    os.chdir(twin.parent)
    optimizer_factory.Create(KM.Model(), KM.Parameters(json.dumps(settings))).Optimize()
    os.chdir(outer)
    return logged("f", results(twin) / "optimization_log.csv")


def assert_runs_as_by_script(path):
    expected = by_script(path, 3)
    assert command("check", path) == 0
    assert [row.objective for row in cases.run(path, 3).iterations] == pytest.approx(expected, rel=1e-5)
    assert len(set(expected)) == 3


def test_a_mesh_of_geometries_whose_elements_a_modeler_makes():
    mesh = (path := cases.shell()).with_name("mesh.mdpa")
    text = mesh.read_text()
    rows = re.search(r"(?s)Begin Elements \w+\n(.*?)End Elements", text)
    geometries = re.sub(r"(?m)^(\d+) 0 ", r"\1 ", rows[1])
    text = text.replace(rows[0], f"Begin Geometries Triangle3D3\n{geometries}End Geometries")
    mesh.write_text(text.replace("SubModelPartElements", "SubModelPartGeometries"))
    elements = [{"model_part_name": "structure.structure", "element_name": "ShellThinElement3D3N"}]
    name = "Modelers.KratosMultiphysics.CreateEntitiesFromGeometriesModeler"
    with editing(path.with_name(PRIMAL)) as primal:
        primal["modelers"] = [{"name": name, "parameters": {"elements_list": elements}}]
    assert_runs_as_by_script(path)
    assert "Begin Geometries" in (results(path) / "final_design.mdpa").read_text()


def with_adjoint(mesh_name="mesh"):
    with editing(path := cases.shell()) as settings:
        settings["objectives"][0]["response_settings"] = cases.adjoint_displacement()
    with editing(path.with_name(PRIMAL)) as primal:
        if mesh_name:
            primal["solver_settings"]["model_import_settings"]["input_filename"] = mesh_name
    return path


def test_an_adjoint_response_reads_its_own_mesh_also_with_a_byte_order_mark():
    assert_runs_as_by_script(path := with_adjoint())
    rows = cases.history(path).iterations
    path.with_name("mesh.mdpa").write_text(path.with_name("mesh.mdpa").read_text(), "utf-8-sig")
    assert cases.run(path, 2).iterations[1].objective == pytest.approx(rows[1].objective, rel=1e-9)


def test_an_adjoint_response_without_its_mesh_or_with_another_is_not_ready(capfd):
    assert command("check", with_adjoint(None)) == 1
    assert '"structure.mdpa" does not exist' in capfd.readouterr().err
    cases.half_cylinder.mesh(2.0).write((path := with_adjoint("other")).with_name("other.mdpa"))
    assert command("check", path) == 1 and '"other.mdpa", which an analysis reads, has other' in capfd.readouterr().err


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        (PRIMAL, '"variable_name": "ROTATION"', '"mesh_id": 0, "variable_name": "ROTATION"', 'Unknown key "mesh_id"'),
        (PRIMAL, '"rotation_dofs"', '"rotation_dof"', 'mean "rotation_dofs"'),
        (PRIMAL, '"krylov_type": "cg"', '"krylov_type": "gc"', "gc"),
        (PRIMAL, '"solver_type": "amgcl"', '"solver_type": "pardiso"', "pardiso"),
        (PRIMAL, '"end_time": 1.0', '"end_time": "1"', '"end_time" has the wrong type'),
        (PRIMAL, '"end_time": 1.0', '"end_tme": 1.0', '"end_time" is missing'),
        (PRIMAL, '"move_mesh_flag": false', '"move_mesh_flag": null', '"move_mesh_flag" has the wrong type'),
        (PRIMAL, '"structure.load"', '"structure.force"', "no model part"),
        (PRIMAL, '"POINT_LOAD"', '"POINT_LAOD"', "POINT_LAOD"),
        (PRIMAL, '"assign_vector_by_direction_to_condition_process"', '"assign_load_process"', "no Python module"),
        (PRIMAL, '"model_part_name": "structure",', '"model_part_name": "Structure",', 'mean "structure"'),
        (MATERIALS, '"structure.structure"', '"structure.shell"', "no model part"),
        (MATERIALS, '"LinearElasticPlaneStress2DLaw"', '"LinearElasticShellLaw"', "LinearElasticShellLaw"),
        (MATERIALS, '"THICKNESS"', '"THICKNES"', "THICKNES"),
        (MATERIALS, "0.3", '"0,3"', "POISSON_RATIO"),
        (cases.FILE, '"response_type": "mass"', '"response_type": "weight"', "weight"),
        (cases.FILE, '"SHAPE_CHANGE"', '"TEMPERATURE"', "does not compute"),
        (cases.FILE, '"reference": "initial_value"', '"referenz": "initial_value"', 'mean "reference"'),
        (cases.FILE, '"step_size": 0.05', '"step_size": "0.05"', "step_size"),
    ],
)
def test_a_mistake_in_any_file_is_led_back_to_its_line(file, old, new, words, capfd):
    path = cases.shell()
    text = path.with_name(file).read_text()
    path.with_name(file).write_text(text.replace(old, new))
    line, before = text[: text.index(old)].count("\n") + 1, cases.snapshot(path.parent)
    assert command("check", path) == command("run", path) == 1
    checked, ran = capfd.readouterr().err.splitlines()
    assert checked == ran and checked.startswith(f'error: "{file}", line {line}: ') and words in checked
    assert cases.snapshot(path.parent) == before and not results(path).exists()


def test_a_case_with_an_external_analyzer_is_checked_as_far_as_it_can_be(capfd):
    with editing(path := cases.shell()) as settings:
        settings["objectives"] = [{"identifier": "drag"}]
    assert command("check", path) == 0
    said = capfd.readouterr().out
    assert "design faces" in said and "your own script" in said and "ready to run" not in said
    with editing(path) as settings:
        settings["design_variables"]["filter"]["fixed_regions"][0]["sub_model_part_name"] = "edge"
    assert command("check", path) == 1


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    with editing(path := cases.shell()) as settings:
        settings["output"]["output_directory"] = "~/results"
        settings["model_settings"]["model_import_settings"]["input_filename"] = "~/shell/mesh"
    with editing(path.with_name(PRIMAL)) as primal:
        primal["solver_settings"]["material_import_settings"]["materials_filename"] = "~/shell/materials.json"
    assert command("run", f"~/shell/{cases.FILE}", "--max-iterations", 1) == command("report", "~/results") == 0
    assert command("example", "half_cylinder", "~/new", "--element-size", 2.5) == 0
    assert (tmp_path / "results/report.html").is_file() and (tmp_path / "new").is_dir()
    assert not list(tmp_path.rglob("~"))


def test_the_report_shows_the_users_own_file_names():
    settings = cases.run(cases.shell(), 1).settings
    assert settings["objectives"][0]["response_settings"]["primal_settings"] == PRIMAL
    assert settings["model_settings"]["model_import_settings"]["input_filename"] == "mesh"


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="needs the list of open files")
@pytest.mark.parametrize("is_sound", [True, False])
@pytest.mark.parametrize("words", [("check",), ("run", "--max-iterations", 1)])
def test_no_file_stays_open(words, is_sound):
    with editing(path := cases.shell()) as settings:
        settings["output"].update(output_format={"name": "gid"}, nodal_results=["SHAPE_CHANGE"])
        settings["output"]["nodal_results"] += ["TEMPERATURE"] * (not is_sound)
    assert command(words[0], path, *words[1:]) == (not is_sound)
    assert not [each for each in Path("/proc/self/fd").iterdir() if ".post." in os.path.realpath(each)]
