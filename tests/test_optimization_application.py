import json
import os

import cases
import dense
import KratosMultiphysics as KM
import KratosMultiphysics.OptimizationApplication as KOA
import meshes
import newer_cases
import numpy as np
import pytest
from kratos_bsfilter.examples import half_cylinder, meshing
from KratosMultiphysics.OptimizationApplication.filtering import filter as filters
from KratosMultiphysics.OptimizationApplication.optimization_analysis import OptimizationAnalysis
from meshes import relative_error
from scenes import BULK, EXPLICIT, GREEN, MAPPERS, SURFACE, shell_scene, solid_scene

from kratos_bsfilter import Filter, SettingsError
from kratos_bsfilter.host.arrays import model

NODAL = KM.Globals.DataLocation.NodeHistorical


def filter_of(scene, variable=KOA.SHAPE, location=NODAL, **settings):
    made = filters.Factory(scene.model, "root.design", variable, location, model.to_parameters(settings))
    for step in (made.Initialize, made.Check):
        step()
    return made


def through(scene, call, field):
    order = np.argsort(scene.ids)
    return np.array(call(model.tensor(scene.root.Nodes, field[order])).data)[np.argsort(order)]


@pytest.mark.parametrize("name", [SURFACE, BULK, *EXPLICIT])
def test_the_whole_filter_interface(name, random):
    points, cells = meshes.grid("tetrahedron4", 3) if name == BULK else meshes.dome(counts=5)
    scene = solid_scene(points, {"tetrahedron4": cells}) if name == BULK else shell_scene(points, cells)
    edge = scene.part("edge", points[:, 0] == 0)
    made = filter_of(
        scene, filter_type=name, filter_radius=0.33, filtering_boundary_conditions={"root.edge": [True, False, True]}
    )
    assert isinstance(made, filters.Filter)
    assert [[part.Name for part in parts] for parts in made.GetBoundaryConditions()] == [[edge.Name], [], [edge.Name]]

    reference = Filter(name, points, cells, 0.33, fixed=np.outer(points[:, 0] == 0, [True, False, True]))
    points, field = meshes.warped(points), random.normal(size=points.shape)
    scene.move(points)
    made.Update()
    reference.update(points)
    if name == BULK:
        mass = dense.bulk(points, cells, meshes.boundary({"tetrahedron4": cells})["triangle3"], 1.0)[1][::3, ::3]
    else:
        mass = dense.triangle_matrices(points, cells)[0]
    shape = through(scene, made.ForwardFilterField, field)
    assert relative_error(shape, reference.map(field)) < 1e-5
    assert (
        relative_error(through(scene, made.BackwardFilterIntegratedField, field), reference.inverse_map(field)) < 1e-5
    )
    assert relative_error(through(scene, made.BackwardFilterField, field), reference.inverse_map(mass @ field)) < 1e-5
    assert relative_error(reference.map(through(scene, made.UnfilterField, shape)), shape) < 1e-4
    made.Finalize()


def test_the_settings_of_the_explicit_filter_carry_over_for_a_scalar(random, capfd):
    points, cells = meshes.dome()
    scene, field = shell_scene(points, cells), random.normal(size=len(points))
    scene.part("edge", points[:, 0] == 0)
    boundary = {"damping_type": "nearest_entity", "damped_model_part_settings": {"root.edge": [True]}}
    radius = {"filter_radius_type": "constant", "filter_radius": 0.3}
    made = filter_of(
        scene,
        KM.THICKNESS,
        filter_type=GREEN,
        filter_function_type="linear",
        filter_radius_settings=radius,
        filtering_boundary_conditions=boundary,
    )
    expected = Filter(GREEN, points, cells, 0.3, fixed=points[:, 0] == 0, blend_radius=0.3).map(field)
    assert relative_error(through(scene, made.ForwardFilterField, field), expected) < 1e-9
    assert "damping_type, filter_function_type" in capfd.readouterr().out
    with pytest.raises(SettingsError, match="nodal fields"):
        filter_of(scene, KM.THICKNESS, KM.Globals.DataLocation.Element, filter_type=GREEN, filter_radius=0.3)


def case_for(name, *arguments, **settings):
    return cases.for_optimization_application(
        cases.solid() if name == BULK else cases.shell(), name, *arguments, **settings
    )


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [(name, "algorithm_gradient_projection") for name in MAPPERS]
    + [(name, "algorithm_relaxed_gradient_projection") for name in (SURFACE, BULK)],
)
def test_a_projected_step_keeps_the_mass_to_first_order(name, algorithm):
    """In a user's own script."""
    path, changes = case_for(name, algorithm), {}
    if name != BULK:
        flat = meshing.staggered_rectangle(half_cylinder.LENGTH, np.pi * half_cylinder.RADIUS, 1.6)
        triangles = meshing.delaunay(flat)
        flat[:, 0] -= 2.6 * np.sin(np.pi * flat[:, 0] / 10)  # graded 10:1
        half_cylinder.rolled(flat, triangles).write(path.with_name("mesh.mdpa"))
    with cases.editing(path) as content:
        settings = content["algorithm_settings"]["settings"]
        settings["line_search"]["init_step"] *= 1e-3
        settings["conv_settings"]["max_iter"] = 1
        settings.update({"max_inner_iter": 1} if "relaxed" in algorithm else {})
    os.chdir(path.parent)
    analysis = OptimizationAnalysis(KM.Model(), KM.Parameters(json.dumps(content)))
    analysis.Run()
    for routine in analysis.optimization_problem.GetListOfResponseRoutines():
        changes[routine.GetResponseName()] = routine.GetValue() / routine.GetValue(1) - 1
    assert changes["energy"] < 0 and abs(changes["mass"]) < 2e-4 * -changes["energy"], changes


@pytest.mark.parametrize(
    ("algorithm", "line_search"),
    [
        ("algorithm_steepest_descent", "BB_step"),
        ("algorithm_adam", "const_step"),
        ("algorithm_nesterov_accelarated_gradient", "const_step"),
        ("algorithm_momentum_relaxed_gradient_projection", "const_step"),
        ("algorithm_relaxed_gradient_projection", "QNBB_step"),
    ],
)
@pytest.mark.parametrize("name", MAPPERS)
def test_the_command_runs_each_algorithm(name, algorithm, line_search):
    path = case_for(name, algorithm, mesh_guard=True)
    with cases.editing(path) as content:
        content["algorithm_settings"]["settings"]["line_search"].update(
            {"type": line_search, "max_step": 0.1} if "BB" in line_search else {}
        )
    rows = cases.run(path, 2).iterations
    assert [row.number for row in rows] == [0, 1, 2] and rows[1].objective < rows[0].objective
    if "relaxed" in algorithm and rows[1].constraints[0] > rows[1].references[0]:
        # However slight the excess, Kratos then weighs the correction as much as the objective; see the next test.
        assert rows[2].constraints[0] < rows[2].references[0] and rows[2].objective < rows[0].objective
    else:
        assert rows[2].objective < rows[1].objective
    if name == BULK:
        _model, start = cases.read_mdpa(path.with_name("mesh.mdpa"))
        moved = (cases.final_points(path) != model.read_points(start)).any(axis=1)
        assert np.array_equal(moved, ~model.marked(start.Nodes.IdsList(), start.GetSubModelPart("bores")))


@pytest.mark.parametrize("algorithm", ["relaxed_gradient_projection", "momentum_relaxed_gradient_projection"])
@pytest.mark.parametrize(("ours", "stock"), [(SURFACE, "implicit_filter"), ("explicit_linear", "explicit_filter")])
def test_the_second_relaxed_step_corrects_as_with_the_stock_filter(ours, stock, algorithm):
    """The first step breaks the bound to second order. The buffer zone is twice that excess, whatever its size."""
    path = case_for(ours, f"algorithm_{algorithm}")
    os.chdir(path.parent)
    content = model.to_json(KM.Parameters(path.read_text()))
    actual = np.diff(newer_cases.drive(content).values, axis=0)
    block = content["controls"][0]["settings"]["filter_settings"]
    block["filter_type"], radius = stock, float(block.pop("filter_radius"))
    if stock == "implicit_filter":
        block["filter_radius"] = radius / 12**0.5
    else:
        block["filter_radius_settings"] = {"filter_radius_type": "constant", "filter_radius": radius}
        held = block["filtering_boundary_conditions"]
        block["filtering_boundary_conditions"] = {"damping_type": "nearest_entity", "damped_model_part_settings": held}
    expected = np.diff(newer_cases.drive(content).values, axis=0)
    assert 0 < actual[0, 1] < -1e-3 * actual[1, 1]
    # The two filters integrate differently, which shows with three elements to a radius.
    assert actual[1, 1] == pytest.approx(expected[1, 1], rel=0.05)
    assert np.sign(actual[1, 0]) == np.sign(expected[1, 0])


def test_the_guard_shortens_steps_and_ends_the_run():
    path = case_for(BULK, "algorithm_steepest_descent", mesh_guard_quality_ratio=0.5)
    with cases.editing(path) as content:
        content["algorithm_settings"]["objective"]["response_expression"] = "mass"
        content["algorithm_settings"]["settings"]["line_search"]["init_step"] = 100.0
    history = cases.run(path, 100)
    assert "mesh guard ended" in history.status and len(history.iterations) < 100
    assert (
        history.iterations[-1].quality > 0 and history.iterations[-1].objective < 0.9 * history.iterations[0].objective
    )


def test_a_solid_needs_filter_based_mesh_motion(capfd):
    path = case_for(BULK)
    with cases.editing(path) as content:
        del content["controls"][0]["settings"]["mesh_motion_solver_type"]
    assert cases.command("check", path) == 1
    assert 'Set "mesh_motion_solver_type" to "filter_based"' in capfd.readouterr().err


@pytest.mark.parametrize("name", [SURFACE, GREEN])
def test_scipy_needs_the_plain_gradient(name, capfd):
    for mass_scaling, status in ((True, 1), (False, 0)):
        path = case_for(name, "SciPy_algorithms", mass_scaling=mass_scaling)
        with cases.editing(path) as content:
            del content["algorithm_settings"]["settings"]
            options = {
                "method": "CG",
                "lower_bound": -1e9,
                "upper_bound": 1e9,
                "options": {"maxiter": 2, "disp": False},
            }
            content["algorithm_settings"]["SciPy_settings"] = options
        assert cases.command("run", path, "--max-iterations", 1) == status
    assert 'Set "mass_scaling" and "mesh_guard" to false' in capfd.readouterr().err
    first, last = cases.history(path).iterations[:2]
    assert last.objective < first.objective


def test_resume_goes_on_from_the_last_shape_with_the_first_reference(capfd):
    whole = case_for(SURFACE)
    parts = cases.copy(whole, "parts")
    expected = cases.run(whole, 4).iterations
    cases.run(parts, 2)
    rows = cases.run(parts, 4, "--resume").iterations
    assert "start afresh" in capfd.readouterr().out
    assert [row.objective for row in rows] == pytest.approx([row.objective for row in expected], rel=1e-5)
    assert rows[-1].references == pytest.approx(expected[0].constraints, rel=1e-14)
