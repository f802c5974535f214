"""Remeshing during a run, from the command and from a script."""

import csv
import re
from pathlib import Path

import cases
import KratosMultiphysics as KM
import KratosMultiphysics.ShapeOptimizationApplication as KSO
import meshes
import numpy as np
import pytest
from cases import command, editing, results
from kratos_bsfilter.examples import bracket, case_files
from kratos_bsfilter.examples.mdpa import CaseMesh
from KratosMultiphysics.ShapeOptimizationApplication import optimizer_factory
from scenes import BULK, GREEN, SURFACE, Analyzer, coordinates, logged, method, problem, values

from kratos_bsfilter import SettingsError
from kratos_bsfilter.host.arrays.model import to_parameters
from kratos_bsfilter.host.shape.remeshing import attempts
from kratos_bsfilter.meshing.remesh.remesher import Remesher

EAGER = {"quality_ratio": 0.93}


def cantilever(kind="tetrahedron4", name=BULK, algorithm="gradient_projection", counts=(4, 4, 4), **filter_settings):
    """A block of 2 x 1 x 1 that is held at x = 0 and sheared at its end: least mass at a strain energy of 0.03.

    Its cells are long, so that they get worse as it gets thinner.
    """
    points, cells = meshes.grid(kind, counts)
    (faces,) = meshes.boundary({kind: cells}).values()
    wall, end = ((points[faces, 0] == at).all(axis=1) for at in (0, 1))
    mesh = CaseMesh(points * (2, 1, 1), f"SmallDisplacementElement3D{cells.shape[1]}N", cells)
    mesh.add_conditions("design_surface", f"SurfaceCondition3D{faces.shape[1]}N", faces[~wall & ~end])
    mesh.add_conditions("load", f"SurfaceLoadCondition3D{faces.shape[1]}N", faces[end])
    mesh.add_nodes("wall", points[:, 0] == 0)
    mesh.add_nodes("ends", points[:, 0] % 1 == 0)
    bound = case_files.strain_energy(type="<=", reference="specified_value", reference_value=0.03)
    shape_filter = {"filter_function_type": name, "filter_radius": 0.8, "remeshing": EAGER, **filter_settings}
    settings = case_files.optimization(case_files.mass(), [bound], shape_filter, method(algorithm, 6, 0.08))
    if name != BULK:
        settings["model_settings"].update(
            mesh_motion=case_files.mesh_motion(), damping=case_files.damping(["ends"], 0.5)
        )
    pull = case_files.load("load", "SURFACE_LOAD", 1.0, [0.0, 0.0, -1.0])
    primal = case_files.static_analysis([case_files.hold("wall")], [pull], False)
    material = case_files.material("LinearElastic3DLaw", DENSITY=1.0, YOUNG_MODULUS=1e3, POISSON_RATIO=0.3)
    return case_files.write_case(Path("beam").absolute(), mesh, settings, primal, material)


def assert_remeshed(path, history, most_jump=0.25):
    """The mesh is coarse, so its stiffness jumps far. Its mass may not."""
    done = [each for each in history.remeshings if not each.failure]
    assert done and len(done) == len(history.remeshings)
    rows = {row.number: [row.objective, *row.constraints] for row in history.iterations}
    for each in done:
        assert (each.before, each.after) == (rows[each.iteration - 1], rows[each.iteration])
        assert each.after[0] == pytest.approx(each.before[0], rel=5e-3)
        assert each.after[1:] == pytest.approx(each.before[1:], rel=most_jump)
    _model, final = cases.read_mdpa(results(path) / "final_design.mdpa")
    assert len(final.Elements) == done[-1].cells[1]
    assert sum(each.GetGeometry().Volume() for each in final.Elements) == pytest.approx(rows[max(rows)][0], rel=1e-9)


@pytest.mark.parametrize(
    "arguments",
    [
        {"algorithm": "penalized_projection"},
        {"kind": "tetrahedron10", "counts": (3, 3, 3)},
        {"name": SURFACE},
        {"name": GREEN, "mesh_guard": True, "plane_symmetry": True}
        | {"plane_symmetry_settings": {"point": [0, 0.5, 0], "normal": [0, 1, 0]}},
    ],
    ids=lambda arguments: str(next(iter(arguments.values()))),
)
def test_a_run_goes_on_across_a_remeshing(arguments):
    history = cases.run(path := cantilever(**arguments), 5)
    assert_remeshed(path, history)
    assert len(history.iterations) == 5 and history.iterations[-1].objective < 0.93 * history.iterations[0].objective


@pytest.mark.parametrize(
    ("algorithm", "line_search"),
    [("steepest_descent", "adaptive_stepping"), ("relaxed_gradient_projection", "BB_method")],
)
def test_a_line_search_survives_and_the_still_shape_is_not_taken_for_convergence(algorithm, line_search):
    with editing(path := cantilever()) as settings:
        settings["optimization_algorithm"] = method(algorithm, 6, 0.1, line_search, relative_tolerance=0.01)
        settings["constraints"] *= algorithm != "steepest_descent"
    history = cases.run(path, 7)
    assert_remeshed(path, history)
    assert len(history.iterations) == 7 and history.remeshings[0].iteration < 7


def test_it_is_marked_everywhere_and_resumes_exactly(capfd):
    with editing(whole := cantilever()) as settings:
        settings["output"]["output_format"] = {"name": "gid"}
    parts = cases.copy(whole, "parts")
    expected = cases.run(whole, 7)
    first = expected.remeshings[0]
    jump = f"strain_energy {first.after[1] / first.before[1] - 1:+.2%}"
    for text in (
        capfd.readouterr().out,
        *((results(whole) / name).read_text("utf-8") for name in ("report.html", "kratos.log")),
    ):
        assert jump in text
    with (results(whole) / "remeshing.csv").open() as file:
        assert [int(row["itr"]) for row in csv.DictReader(file)] == [each.iteration for each in expected.remeshings]
    assert list(results(whole).glob("mesh_2/*.post.*"))

    cases.run(parts, first.iteration - 1)  # just before it, and just after it
    cases.run(parts, first.iteration, "--resume")
    resumed = cases.run(parts, 7, "--resume")
    assert [row.objective for row in resumed.iterations] == pytest.approx(
        [row.objective for row in expected.iterations]
    )
    assert cases.final_points(parts) == pytest.approx(cases.final_points(whole), abs=1e-6)
    assert (results(parts) / "remeshing.csv").read_text().count("\n") == 1 + len(expected.remeshings)


def test_an_initial_reference_and_the_best_design_outlive_the_first_mesh():
    with editing(path := cantilever()) as settings:
        settings["constraints"][0].update(reference="initial_value")
        settings["optimization_algorithm"]["max_correction_share"] = 0.01
    cases.run(path, 4)
    history = cases.run(path, 5, "--resume")
    assert history.remeshings and {row.references[0] for row in history.iterations} == {
        history.iterations[0].constraints[0]
    }
    best = min((row for row in history.iterations if row.constraints <= row.references), key=lambda row: row.objective)
    _model, design = cases.read_mdpa(results(path) / "best_design.mdpa")
    assert best.number < history.remeshings[0].iteration <= 4 and len(design.Elements) == 384
    assert sum(each.GetGeometry().Volume() for each in design.Elements) == pytest.approx(best.objective, rel=1e-12)


def test_with_a_second_core_the_mesher_begins_during_the_analysis_and_changes_nothing(monkeypatch):
    path = case_files.use_quasi_newton(case_files.use_our_responses(cantilever()))
    twin, starts, start = cases.copy(path, "twin"), [], Remesher.start
    monkeypatch.setattr(Remesher, "start", lambda *arguments: starts.append(1) or start(*arguments))
    histories = []
    for threads, case in ((1, path), (2, twin)):
        monkeypatch.setattr(attempts, "thread_count", lambda threads=threads: threads)
        histories.append(cases.run(case, 6, "--no-verify"))
        assert bool(starts) == (threads == 2)
    assert len(starts) >= len(histories[1].remeshings) > 0
    np.testing.assert_allclose(*([row.values for row in each.iterations] for each in histories), rtol=1e-9)


def test_an_adjoint_response_gets_the_new_mesh_too():
    with editing(path := cantilever()) as settings:
        settings["constraints"][0].update(response_settings=cases.adjoint_displacement(), reference_value=10.0)
    with editing(path.with_name("primal_parameters.json")) as primal:
        primal["solver_settings"]["model_import_settings"]["input_filename"] = "mesh"
    assert_remeshed(path, cases.run(path, 5))


def test_a_mesh_of_geometries_is_remeshed_for_its_modeler():
    mesh = (path := cantilever()).with_name("mesh.mdpa")
    text = mesh.read_text()
    rows = re.search(r"(?s)Begin Elements \w+\n(.*?)End Elements", text)
    text = text.replace(
        rows[0], "Begin Geometries Tetrahedra3D4\n" + re.sub(r"(?m)^(\d+) 0 ", r"\1 ", rows[1]) + "End Geometries"
    )
    mesh.write_text(text.replace("SubModelPartElements", "SubModelPartGeometries"))
    elements = [{"model_part_name": "structure.structure", "element_name": "SmallDisplacementElement3D4N"}]
    name = "Modelers.KratosMultiphysics.CreateEntitiesFromGeometriesModeler"
    with editing(path.with_name("primal_parameters.json")) as primal:
        primal["modelers"] = [{"name": name, "parameters": {"elements_list": elements}}]
    with editing(path) as settings:
        settings.update(objectives=[case_files.strain_energy(type="maximization")], constraints=[])
        settings["optimization_algorithm"]["name"] = "steepest_descent"
    first = cases.run(path, 6).remeshings[0]
    assert not first.failure and first.after == pytest.approx(first.before, rel=0.25)


def test_kratos_own_switch_turns_it_on_for_the_bulk_filter():
    with editing(path := cantilever()) as settings:
        del settings["design_variables"]["filter"]["remeshing"]
        settings["model_settings"]["mesh_motion"] = {**case_files.mesh_motion(), "use_automatic_remeshing": True}
        settings["optimization_algorithm"]["line_search"]["step_size"] = 0.2
        settings["constraints"][0]["reference_value"] = 1.0
    assert_remeshed(path, cases.run(path, 6), most_jump=0.5)


@pytest.mark.parametrize("culprit", ["mesher", "analysis"])
def test_a_remeshing_that_fails_leaves_the_old_mesh_and_says_so(culprit, capfd, monkeypatch):
    plain = cases.copy(path := cantilever(), "plain")
    if culprit == "mesher":
        (worker := Path("worker.py").absolute()).write_text("import os; os.abort()")
        monkeypatch.setattr("kratos_bsfilter.meshing.remesh.worker.PROGRAM", worker)
    else:
        source = "calls = []\ndef ExecuteInitialize(self):\n    self.calls.append(1)\n    assert len(self.calls) % 2"
        cases.add_process(path, source)
    history = cases.run(path, 5)
    assert "warning: Remeshing failed" in capfd.readouterr().out and all(each.failure for each in history.remeshings)
    with editing(plain) as settings:
        settings["design_variables"]["filter"]["remeshing"] = False
    cases.run(plain, 5)
    assert cases.final_points(path) == pytest.approx(cases.final_points(plain), abs=1e-6)


def test_what_cannot_be_remeshed_is_refused_before_the_first_analysis(capfd):
    hexahedra = bracket.write(Path("hexahedra").absolute(), 20.0, hexahedral=True)
    with editing(hexahedra) as settings:
        settings["design_variables"]["filter"]["remeshing"] = True
    newer = cases.for_optimization_application(cases.solid(), BULK, remeshing=True)
    for path, words in ((hexahedra, "hexahedron8"), (newer, "OptimizationApplication")):
        assert command("run", path) == 1 and not results(path).exists()
        error = capfd.readouterr().err
        assert '"remeshing" cannot work' in error and words in error
    for changes, words in (
        ({"algorithm": "trust_region"}, "trust_region"),
        ({"remeshing": {"size": 1}}, "element_size"),
    ):
        assert command("check", cantilever(**changes)) == 1 and words in capfd.readouterr().err


class Stretching(Analyzer):
    """Pulls a sheet's far side away. It knows nothing of the mesh but what each call brings."""

    def __init__(self):
        super().__init__({"f": lambda x: (-x[:, 0].max(), np.outer(-x[:, 0], (1, 0, 0)))})
        self.counts, self.changes = [], []

    def AnalyzeDesignAndReportToCommunicator(self, design, iteration, communicator):
        super().AnalyzeDesignAndReportToCommunicator(design, iteration, communicator)
        self.changes.append(values(design, KSO.SHAPE_CHANGE))

    def UpdateAfterRemeshing(self, model_part):
        self.counts.append(model_part.NumberOfNodes())


@pytest.mark.parametrize("dim", [2, 3])
def test_a_script_with_an_external_analyzer_keeps_its_model_parts_its_damping_and_its_shape_change(dim):
    points, cells = meshes.grid("triangle3", 10)
    mesh = CaseMesh(points, "Element2D3N" if dim == 2 else "SurfaceElement3D3N", cells)
    mesh.add_nodes("design_surface", np.ones(len(points)))
    mesh.add_nodes("edge", points[:, 0] == 0)
    mesh.write(Path("mesh.mdpa"))
    settings = problem(SURFACE, 1.0, method("steepest_descent", 12, 0.3), remeshing=True)
    settings["model_settings"].update(domain_size=dim, damping=case_files.damping(["edge"], 0.5))
    model, analyzer = KM.Model(), Stretching()
    optimizer = optimizer_factory.Create(model, to_parameters(settings), analyzer)
    root = model["structure"]
    optimizer.Optimize()

    assert analyzer.counts and analyzer.counts[-1] == root.NumberOfNodes() != len(points)
    assert np.array_equal(coordinates(model["structure.edge"]), points[points[:, 0] == 0])
    first = analyzer.designs[-1] - analyzer.changes[-1]  # Less its change, the design is the unit square again.
    assert np.ptp(first[:, :2], axis=0) == pytest.approx(1, abs=5e-3) and logged("f")[-1] < -1.4


@pytest.mark.parametrize(("kind", "counts"), [("triangle3", (4, 8)), ("tetrahedron4", (3, 8, 3))])
def test_each_new_mesh_has_its_nodes_on_the_curved_wall(kind, counts):
    """A quarter of a tube grows along its bore, which is a cylinder of radius 1."""
    (grid, cells), dim = meshes.grid(kind, counts), len(counts)
    radius, angle = 1 + grid[:, 0], np.pi / 2 * grid[:, 1]
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), grid[:, 2]])
    mesh, (faces,) = CaseMesh(points, f"Element{dim}D{dim + 1}N", cells), meshes.boundary({kind: cells}).values()
    on_bore, condition = (grid[faces, 0] == 0).all(axis=1), "LineCondition2D2N" if dim == 2 else "SurfaceCondition3D3N"
    mesh.add_conditions("design_surface", condition, faces[~on_bore])
    mesh.add_conditions("bore", condition, faces[on_bore])
    mesh.write(Path("mesh.mdpa"))
    walls = [{"sub_model_part_name": "bore"}]
    settings = problem(BULK, 1.0, method("steepest_descent", 6, 0.15), remeshing=EAGER, sliding_regions=walls)
    settings["model_settings"]["domain_size"] = dim
    model, misses = KM.Model(), []

    def spread(x):
        misses.append(np.abs(np.hypot(*coordinates(model["structure.bore"])[:, :2].T) - 1).max())
        angles = np.arctan2(x[:, 1], x[:, 0])
        return -np.ptp(angles), np.cross(x, (0, 0, 1)) * (angles - np.pi / 4)[:, None]

    optimizer_factory.Create(model, to_parameters(settings), analyzer := Analyzer({"f": spread})).Optimize()
    assert len({len(each) for each in analyzer.designs}) > 1 and max(misses) < 1e-5


def test_a_script_is_refused_as_the_command_is():
    with pytest.raises(SettingsError, match="bead_optimization"):
        optimizer_factory.Create(
            KM.Model(), to_parameters(problem(SURFACE, 1, method("bead_optimization", 1, 1), remeshing=True))
        )


def test_a_wall_keeps_its_thickness_across_remeshings():
    path = cantilever(algorithm="steepest_descent", counts=(4, 5, 5), minimum_thickness=0.6, remeshing=True)
    with editing(path) as settings:
        settings["constraints"] = []
        settings["optimization_algorithm"]["line_search"]["step_size"] = 0.2
    assert sum(not each.failure for each in cases.run(path, 16).remeshings) >= 2
    _model, design = cases.read_mdpa(results(path) / "final_design.mdpa")
    points = coordinates(design.GetSubModelPart("design_surface"))
    middle = points[np.abs(points[:, :2] - (1, 0.5)).max(axis=1) < 0.25, 2]
    thickness = middle[middle > 0.5].min() - middle[middle < 0.5].max()
    assert thickness == pytest.approx(0.6, rel=0.1)
