"""The guard holds what is in trouble, and the rest of the part goes on."""

from functools import partial
from pathlib import Path

import cases
import contacts
import KratosMultiphysics.ShapeOptimizationApplication as KSO
import meshes
import newer_cases as newer
import numpy as np
import pytest
from contacts import carved, cells_of, channel, crossings, distance, fork
from kratos_bsfilter.examples import case_files
from kratos_bsfilter.examples.mdpa import CaseMesh
from meshes import relative_error
from scenes import BULK, SURFACE, linear, logged, method, optimize, problem, shell_scene, values

from kratos_bsfilter import SettingsError, solvers
from kratos_bsfilter.host.shape import settings as shape_settings
from kratos_bsfilter.meshing.aims import Aims, Constraint
from kratos_bsfilter.meshing.guard import MeshGuard
from kratos_bsfilter.meshing.holding import Holder
from kratos_bsfilter.solvers import direct

QUALITY_LOG = "Optimization_Results/mesh_quality.csv"
FORKS = {"solid": partial(fork, "tetrahedron4"), "2D": partial(fork, "triangle3"), "shell": channel}


def pinching(body, algorithm="steepest_descent", iterations=14, name=None, constraints=(), **settings):
    """The objective draws the prongs' tips together, and the far end away."""
    mesh = contacts.case(*FORKS[body](), body)
    x, y, _ = mesh.points.T
    gradient = np.column_stack([0.5 * (x == 0), np.sign(y - 3) * (x > 9) * (abs(y - 3) == 1), 0 * x])
    name = name or (SURFACE if body == "shell" else BULK)
    case = problem(name, 3.0, method(algorithm, iterations, 0.4), constraints, **settings)
    case["model_settings"]["domain_size"] = 2 if body == "2D" else 3
    return mesh, case, {"f": linear(gradient)}


def slot_width(mesh, design):
    x, y, _ = mesh.points.T
    return distance(design, mesh.rows_of("design_surface"), (y == 2) & (x >= 6), (y == 4) & (x >= 6))


def last_move(run, nodes):
    return np.linalg.norm((run.designs[-1] - run.designs[-2])[nodes], axis=1).min()


def first_move(run, nodes):
    return np.linalg.norm((run.designs[1] - run.designs[0])[nodes], axis=1).min()


@pytest.mark.parametrize("body", FORKS)
def test_the_prongs_of_a_fork_do_not_pass_through_each_other(body):
    mesh, case, responses = pinching(body, mesh_guard=True)
    guarded, faces = optimize(mesh, case, responses), mesh.rows_of("design_surface")
    assert [crossings(each, faces) for each in guarded.designs[-8::2]] == [0] * 4
    assert slot_width(mesh, guarded.designs[-1]) < 0.06
    free = optimize(*pinching(body, mesh_guard=False))
    assert crossings(free.designs[-1], faces) > 0
    idle = np.argmax(np.abs(np.subtract(guarded.designs, free.designs)).max(axis=(1, 2)) > 0)
    assert idle >= 3 and slot_width(mesh, free.designs[idle - 1]) < 0.8  # Until the last step before they meet.


@pytest.mark.parametrize("can_factorize", [pytest.param(True, marks=pytest.mark.slow), False])
def test_prongs_that_are_pressed_flat_do_not_kill_the_run(can_factorize, monkeypatch, capfd):
    """Hundreds of cells at the guard's floor are too many for conjugate gradients."""
    monkeypatch.setattr(solvers, "DEFAULT_MAX_ITERATION", 300)  # They give up sooner, which saves time.
    monkeypatch.setattr(direct, "MOST_NODES", direct.MOST_NODES * can_factorize)
    points, cells = carved("tetrahedron4", (24, 12, 4), lambda x, y: (x > 12) & (abs(y - 6) < 2))
    mesh, (_, case, _) = contacts.case(points / 2, cells, "solid"), pinching("solid", iterations=60)
    x, y, _ = mesh.points.T
    run = optimize(mesh, case, {"f": linear(np.outer(np.sign(y - 3) * (x > 9), (0, 1, 0)))})
    assert ("A factorization solves" if can_factorize else "too distorted for the filter") in capfd.readouterr().out
    corners = run.designs[-1][cells]
    assert np.linalg.det(corners[:, 1:] - corners[:, :1]).min() > 0 and (np.diff(logged("f")) < 0).all()


def test_a_cell_that_is_flat_from_the_start_cannot_get_flat_enough_to_make_the_filter_singular():
    points = np.array([[0, 0, 0], [1, 0, 0], [0.5, 1e-4, 0]])
    guard = MeshGuard(points, cells_of("triangle3", [[0, 1, 2]]), planar=True)
    for _ in range(8):
        step = np.outer((0, 0, -0.8 * points[2, 1]), (0, 1, 0))
        points = points + guard.check(points, step).share * step
    assert 0.99e-6 < 4 / 3**0.5 * points[2, 1] < 2e-6  # the quality of such a flat triangle


@pytest.mark.parametrize("body", FORKS)
def test_a_closing_slot_stops_at_its_gap_while_the_rest_goes_on(body):
    mesh, case, responses = pinching(body, minimum_gap=0.8)
    run, far_end = optimize(mesh, case, responses), mesh.points[:, 0] == 0
    assert slot_width(mesh, run.designs[-1]) == pytest.approx(0.8, rel=0.02)
    assert len(run.designs) == 14 and last_move(run, far_end) > 0.7 * first_move(run, far_end)


@pytest.mark.parametrize("body", ["solid", "2D"])
def test_a_thinning_wall_stops_at_its_thickness_while_the_rest_goes_on(body):
    mesh = contacts.case(
        *(carved("tetrahedron4", (12, 2, 3)) if body == "solid" else carved("triangle3", (12, 2))), body
    )
    x, y, _ = mesh.points.T
    case = problem(BULK, 2.0, method("steepest_descent", 14, 0.4), minimum_thickness=1.2)
    case["model_settings"]["domain_size"] = 2 if body == "2D" else 3
    run = optimize(mesh, case, {"f": linear(np.column_stack([0.2 * (x == 0), (y - 1) * (x > 7), 0 * x]))})
    assert distance(run.designs[-1], mesh.rows_of("design_surface"), y == 0, y == 2) == pytest.approx(1.2, rel=0.02)
    assert logged("step_share", QUALITY_LOG)[-5:].max() < 1 and last_move(run, x == 0) > 0.7 * first_move(run, x == 0)


def pulling_apart(mesh):
    """A response to which the tips add, so that holding them changes it."""
    x, y, z = mesh.points.T
    return linear(np.column_stack([0 * x, np.sign(y - 3) * (z != 1) * ((x > 9) | (x < 3)), 0 * x]))


@pytest.mark.parametrize(
    ("algorithm", "relation", "variant"),
    [
        ("gradient_projection", "=", "plain"),
        ("gradient_projection", "=", "damped"),
        ("gradient_projection", "=", "mesh solver"),
        ("gradient_projection", ">=", "plain"),
        ("penalized_projection", "=", "plain"),
        ("trust_region", "=", "plain"),
    ],
)
def test_a_linear_constraint_stays_met_while_the_guard_acts(algorithm, relation, variant):
    name = SURFACE if variant == "mesh solver" else BULK
    mesh, case, responses = pinching("solid", algorithm, 9, name, [("c", relation)], minimum_gap=1.5)
    x, y, _ = mesh.points.T
    if relation != "=":  # The tips make it rise, and the far end fall.
        responses["c"] = linear(np.column_stack([1.0 * (x == 0), -np.sign(y - 3) * (x > 9), 0 * x]))
    if variant == "damped":
        mesh.add_nodes("corner", (x == 0) & (y == 0))
        case["model_settings"]["damping"] = case_files.damping(["corner"], 2.0)
    if variant == "mesh solver":
        case["model_settings"]["mesh_motion"] = case_files.mesh_motion()
    if algorithm == "penalized_projection":  # It would correct rounding errors by a share of its step.
        case["optimization_algorithm"]["correction_scaling"] = 1e-12
    run = optimize(mesh, case, {"c": pulling_apart(mesh), **responses})
    constraint, shares = responses.get("c", pulling_apart(mesh)), logged("step_share", QUALITY_LOG)
    changes = np.array([constraint(each)[0] - constraint(mesh.points)[0] for each in run.designs])
    assert len(shares) == 9 and shares.min() > 0 and shares[-4:].max() < 1
    assert slot_width(mesh, run.designs[-1]) == pytest.approx(1.5, rel=0.02)
    assert responses["f"](run.designs[-1])[0] < responses["f"](run.designs[-2])[0] - 0.1
    assert changes.min() > -1e-4 and abs(changes[-1]) < 1e-4 and (relation != "=" or changes.max() < 1e-4)
    if variant == "damped":
        assert np.array_equal(run.designs[-1][(x == 0) & (y == 0)], mesh.points[(x == 0) & (y == 0)])
    if variant == "mesh solver":
        assert relative_error(values(run.root, KSO.MESH_CHANGE), run.designs[-1] - mesh.points) < 1e-12


def test_one_bad_element_no_longer_ends_a_run():
    mesh = contacts.case(*carved("tetrahedron4", (12, 2, 2)), "solid")
    x, y, z = mesh.points.T
    corner = (x == 12) & (y == 0) & (z == 2)
    gradient = np.outer(corner, (3, -3, 3)) + np.outer(x == 0, (0.1, 0, 0))
    case = problem(BULK, 1.0, method("steepest_descent", 25, 0.5), mesh_guard_quality_ratio=0.5)
    run = optimize(mesh, case, {"f": linear(gradient)})
    assert logged("step_share", QUALITY_LOG)[-10:].max() < 1 and len(run.designs) == 25
    assert np.array_equal(run.designs[-1][corner], run.designs[-2][corner])
    assert last_move(run, x == 0) > 0.7 * first_move(run, x == 0)


def test_a_hold_on_one_side_is_mirrored():
    """The mesh's diagonals are not symmetric, so its cells get into trouble on one side first."""
    plane = {"plane_symmetry": True, "plane_symmetry_settings": {"point": [0, 3, 0], "normal": [0, 1, 0]}}
    mesh, case, responses = pinching("2D", iterations=6, mesh_guard_quality_ratio=0.95, **plane)
    design = optimize(mesh, case, responses).designs[-1] - (0, 3, 0)
    image = np.lexsort((-mesh.points[:, 1], mesh.points[:, 0]))
    assert 0 < logged("step_share", QUALITY_LOG).min() < 0.9
    assert design[image] * (1, -1, 1) == pytest.approx(design, abs=1e-9)


def test_a_hold_in_one_place_goes_around_the_axis():
    points, rows = meshes.grid("quadrilateral4", (12, 10))
    angle = np.pi / 6 * (np.round(12 * points[:, 0]) % 12)
    tube = np.column_stack([np.cos(angle), np.sin(angle), 5 * points[:, 1]])
    tube, index = np.unique(tube.round(12), axis=0, return_inverse=True)
    axis = {"revolution": True, "revolution_settings": {"point": [0, 0, 0], "normal": [0, 0, 1]}}
    core = shell_scene(tube, index.ravel()[rows], "quadrilateral4").mapper(SURFACE, 1.0, **axis).filter.core
    height, held = core.points[:, 2], np.ones(len(tube))
    held[np.argmax(height == 2.5)] = 0.25
    factor = core.symmetric_factor(held)
    assert factor[height == 2.5] == pytest.approx(0.25) and (factor[abs(height - 2.5) > 1.2] == 1).all()
    assert max(np.ptp(factor[height == each]) for each in height) < 1e-12


def crushing_one_end():
    points, rows = carved("triangle3", (20, 2))
    holder = Holder(MeshGuard(points, cells_of("triangle3", rows), planar=True), len(points))
    x = points[:, 0]
    return points, partial(holder.hold, points, widths=6.0), np.outer(np.where(x == 20, -1.5, 0.1), (1, 0, 0))


def test_the_factor_rises_smoothly_from_the_share_that_is_allowed():
    points, hold, step = crushing_one_end()
    held, way = hold(step), np.clip((19 - points[:, 0]) / 6 + 0.5, 0.5, 1)
    assert held.factor == pytest.approx(way**2 * (3 - 2 * way)) and held.holds_cells
    assert held.motion == pytest.approx(held.factor[:, None] * step)
    assert held.share == pytest.approx(np.linalg.norm(held.motion) / np.linalg.norm(step))


def test_the_whole_step_is_shortened_where_the_held_one_would_climb():
    points, hold, step = crushing_one_end()
    slope = np.outer(np.where(points[:, 0] == 20, 1.5, 1.0), (1, 0, 0))
    assert hold(step, aims=lambda: Aims(slope)).motion == pytest.approx(step / 2)


def test_a_broken_constraint_is_mended_where_nothing_can_be_gained():
    points, rows = fork("triangle3")
    x, y, _ = points.T
    holder = Holder(MeshGuard(points, cells_of("triangle3", rows), True, minimum_gap=2.0), len(points))
    tips, end = np.outer((y - 3) * (abs(y - 3) == 1) * (x > 9), (0, 1, 0)), np.outer(x == 0, (1.0, 0, 0))
    step = -0.2 * tips + 0.1 * end
    assert holder.hold(points, step, aims=lambda: Aims(tips + 0.1 * end)).share == 0
    held = holder.hold(points, step, aims=lambda: Aims(tips, [Constraint(0.35, False, -end, lambda: end)]))
    assert held.motion == pytest.approx(0.05 * end) and not held.holds_cells


@pytest.mark.parametrize("name", [BULK, SURFACE])
def test_a_run_resumes_exactly_while_the_guard_acts(name):
    with cases.editing(whole := cases.solid("whole")) as settings:
        settings["optimization_algorithm"] = method("gradient_projection", 5, 4.0)
        settings["design_variables"]["filter"].update(filter_function_type=name, mesh_guard=True)
        settings["design_variables"]["filter"]["mesh_guard_quality_ratio"] = 0.9
        if name == SURFACE:
            settings["design_variables"]["filter"]["fixed_regions"] = [{"sub_model_part_name": "bores"}]
            settings["model_settings"]["mesh_motion"] = case_files.mesh_motion()
    parts = cases.copy(whole, "parts")
    assert 0 < cases.run(parts, 2).iterations[-1].step_share < 1
    cases.run(parts, 4, "--resume")
    cases.run(whole, 4)
    assert cases.final_points(parts) == pytest.approx(cases.final_points(whole), abs=1e-4)


NEWER_CONTROLS = {
    "bulk": lambda **guard: [newer.bulk(**guard)],
    "two controls": lambda **guard: [newer.bulk("a", **guard), newer.bulk("b")],
    "mesh solver": lambda **guard: [newer.with_mesh_solver(**guard)],
}


@pytest.mark.parametrize("controls", NEWER_CONTROLS.values(), ids=NEWER_CONTROLS)
def test_the_newer_host_keeps_a_thickness_and_resumes_exactly(controls):
    chosen = controls(minimum_thickness=0.9)
    content = newer.steered(newer.solid(*chosen), objective="mass", last=4, step=0.1 / len(chosen))
    diary, (points, cells) = newer.drive(content), meshes.grid("tetrahedron4", 2)
    faces = meshes.boundary({"tetrahedron4": cells})["triangle3"]
    widths = [distance(diary.shapes[-1][0], faces, each == 0, each == 1) for each in points.T]
    shares = np.array([each.step_share for each in diary.outcomes])
    assert min(widths) == pytest.approx(0.9, rel=0.1) and shares[-1] < 1
    resumed = newer.drive(content, checkpoint=diary.checkpoints[np.argmax(shares < 1)])
    assert resumed.final_shape[0] == pytest.approx(diary.final_shape[0], abs=1e-6)


@pytest.mark.parametrize("controls", NEWER_CONTROLS.values(), ids=NEWER_CONTROLS)
def test_the_newer_host_keeps_a_constraint_to_first_order(controls):
    """A quality of all but the initial one makes the guard act on a step that is short enough to be linear."""
    content = newer.solid(*controls(mesh_guard=True, mesh_guard_quality_ratio=1 - 5e-5), counts=4)
    diary = newer.drive(
        newer.steered(content, "gradient_projection", constraints=[newer.bound("mass", "=")], last=1, step=1e-3)
    )
    (energy, mass), (new_energy, new_mass) = diary.values
    moved = np.abs(diary.shapes[1][0] - diary.shapes[0][0]).max()
    assert 0 < diary.outcomes[0].step_share < 1 and new_energy < energy
    assert abs(new_mass / mass - 1) < 10 * moved**2


def test_a_body_that_is_stuck_does_not_stop_another():
    content = newer.two_solids()
    content["controls"][0]["settings"]["filter_settings"]["minimum_thickness"] = 2.0
    diary = newer.drive(content)
    (stuck, free), (was_stuck, was_free) = diary.shapes[-1], diary.shapes[-2]
    assert len(diary.shapes) == 4 and np.array_equal(stuck, was_stuck) and np.abs(free - was_free).max() > 1e-3


def test_a_distance_switches_the_guard_on_and_bad_ones_are_refused():
    def parsed(**given):
        return shape_settings.parse({"filter_function_type": SURFACE, "filter_radius": 1.0, **given})

    assert not parsed().mesh_guard and parsed(minimum_gap=0.5).resolved()["mesh_guard"]
    assert parsed(minimum_thickness=2).resolved()["minimum_thickness"] == 2
    with pytest.raises(SettingsError, match='minimum_gap.*"mesh_guard" is false'):
        parsed(minimum_gap=0.5, mesh_guard=False)
    for bad in (-1, "wide", True):
        with pytest.raises(SettingsError, match="minimum_thickness"):
            parsed(minimum_thickness=bad)
    with pytest.raises(SettingsError, match="minimum_thickness.*shell"):
        optimize(*pinching("shell", minimum_thickness=0.5))


def test_a_constraint_is_corrected_within_the_plane_of_in_plane_morphing():
    mesh = contacts.case(*fork("triangle3"), "shell")
    x, y, _ = mesh.points.T
    CaseMesh(mesh.points, mesh.element_name, mesh.cells[:0], mesh.conditions).write(Path("plane.mdpa"))
    background = {"model_import_settings": {"input_type": "mdpa", "input_filename": "plane"}}
    plane = {"in_plane_morphing": True, "in_plane_morphing_settings": background}
    case = problem(SURFACE, 3.0, method("gradient_projection", 4, 0.2), [("c", "=")], **plane)
    case["design_variables"]["filter"].update(mesh_guard=True, mesh_guard_quality_ratio=0.97)
    case["design_variables"]["filter"]["fixed_regions"] = [{"sub_model_part_name": "rim"}]
    mesh.add_nodes("rim", np.isin(np.arange(len(x)), meshes.boundary({"triangle3": mesh.cells})["line2"]))
    constraint = linear(np.column_stack([np.sin(y), 1 + 0 * x, 1 + 0 * x]))
    run = optimize(mesh, case, {"f": linear(np.column_stack([np.cos(x), x / 6, 0 * x])), "c": constraint})
    assert 0 < logged("step_share", QUALITY_LOG)[-2] < 1 and np.abs(run.designs[-1][:, 2]).max() < 1e-12
    assert constraint(run.designs[-1])[0] == pytest.approx(constraint(mesh.points)[0], abs=1e-5)
