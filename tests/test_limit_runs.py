"""The quasi-Newton algorithm under limits on the geometry. The results are measured on their nodes alone."""

import cases
import meshes
import numpy as np
import pytest
from cases import results
from kratos_bsfilter.examples.mdpa import CaseMesh
from scenes import BULK, GREEN, SURFACE, coordinates, optimize, problem
from test_limit_options import saved
from test_new import block, new
from test_quasi_newton import egg, method, surface, towards

from kratos_bsfilter.errors import SettingsError
from kratos_bsfilter.formats import mdpa


def cube(count):
    points, cells = meshes.grid("tetrahedron4", count)
    mesh = CaseMesh(points, "Element3D4N", cells)
    mesh.add_conditions("design_surface", "SurfaceCondition3D3N", meshes.boundary({"tetrahedron4": cells})["triangle3"])
    return mesh


def cube_towards(factors, iterations=12, **limits):
    mesh = cube(5)
    target = (mesh.points - 0.5) * factors + 0.5
    run = optimize(mesh, problem(BULK, 0.6, method(iterations), remeshing=False, **limits), {"f": towards(target)})
    return mesh.points, coordinates(run.root)


@pytest.mark.parametrize(("wish", "least"), [(0.3, 0.7), (1.0, 1.2)], ids=["thins", "is mended"])
def test_a_wall_ends_at_its_limit(wish, least):
    first, points = cube_towards((1, 1, wish), 20, minimum_thickness=least)
    top, bottom = (points[(first[:, 2] == z) & (np.abs(first[:, :2] - 0.5) < 0.4).all(axis=1), 2] for z in (1, 0))
    assert top - bottom == pytest.approx(least, rel=0.05)


def test_bare_nodes_run_and_refuse_limits():
    mesh = CaseMesh(points := meshes.sphere(3)[0], "Element3D1N", np.arange(len(points))[:, None])
    mesh.add_nodes("design_surface", np.ones(len(points), bool))
    run = optimize(mesh, problem(GREEN, 1.0, method(6)), {"f": towards(1.2 * points)})
    np.testing.assert_allclose(coordinates(run.root), 1.2 * points, atol=0.05)
    with pytest.raises(SettingsError, match='"inside" is measured on faces'):
        optimize(mesh, problem(GREEN, 1.0, method(6), inside="box"), {})


def test_growth_and_shrinkage_count_from_the_first_surface():
    """Under a harder pull an inner cell nearly collapses, and rounding decides where the guard stops the run."""
    first, points = cube_towards((1.2, 1, 0.6), maximum_growth=0.05, maximum_shrinkage=0.1)
    middle = np.abs(first - 0.5) < 0.15
    assert points[:, 0].max() == pytest.approx(1.05, abs=0.005)
    assert points[(first[:, 2] == 1) & middle[:, 0] & middle[:, 1], 2] == pytest.approx(0.9, abs=0.01)


def test_a_shell_fills_its_design_space_and_leaves_an_obstacle_that_it_starts_in():
    mesh, _ = egg(6)
    limits = {
        "inside": saved("room.stl", (-1.5, -3, -3), (1.5, 3, 3)),
        "outside": [saved("lid.stl", (-3, -3, 0.6), (3, 3, 2))],
    }
    run = optimize(
        mesh, problem(SURFACE, 1.0, method(15), remeshing=False, **limits), {"f": towards(1.3 * mesh.points)}
    )
    assert coordinates(run.root).max(axis=0) == pytest.approx([1.5, 1.3, 0.6], abs=0.02)


def test_two_sheets_stop_at_their_gap():
    points, faces = meshes.grid("triangle3", 6)
    mesh = surface(np.vstack([points, points + (0.01, 0.02, 0.5)]), np.vstack([faces, faces + len(points)]))
    target = mesh.points * (1, 1, 0.1) + (0, 0, 0.2)
    run = optimize(mesh, problem(SURFACE, 0.6, method(8), remeshing=False, minimum_gap=0.3), {"f": towards(target)})
    lower, upper = coordinates(run.root)[:, 2].reshape(2, -1)
    assert np.median(upper - lower) == pytest.approx(0.3, rel=0.05)


@pytest.mark.parametrize(("limits", "waist"), [({}, 0.3), ({"draw_direction": [0, 0, 1]}, 0.0)])
def test_a_draw_keeps_a_waist_from_forming(limits, waist):
    mesh = cube(6)
    x, _, z = mesh.points.T
    target = mesh.points - np.outer(0.15 * (2 * x - 1) * np.sin(np.pi * z), (1, 0, 0))
    run = optimize(mesh, problem(BULK, 0.5, method(12), remeshing=False, **limits), {"f": towards(target)})
    widths = [np.ptp(coordinates(run.root)[z == height, 0]) for height in (0, 0.5)]
    assert widths[0] - widths[1] == pytest.approx(waist, abs=0.06)


def strip(*options):
    """It measures 3 by 1, and is pulled by a force of 1."""
    mesh = block("triangle3", (15, 5))
    return new(mesh, "--support", "left", "--load", "right", 1, 0, 0, "--young", 1e4, "--radius", 0.6, *options)


def test_a_strip_keeps_its_thickness_through_new_meshes_and_a_resume():
    path = strip("--bound", 20, "--min-thickness", 0.3, "--max-growth", 0)
    cases.run(path, 5)
    history = cases.run(path, 12, "--resume")
    points = mdpa.read(results(path) / "final_design.mdpa").points
    assert history.remeshings
    assert np.ptp(points[np.abs(points[:, 0] - 1.5) < 0.2, 1]) == pytest.approx(0.3, rel=0.1)
    assert np.abs(points[:, 1] - 0.5).max() < 0.5 + 3e-3


def test_a_design_over_its_limit_becomes_feasible_first():
    rows = [each for each in cases.run(strip("--bound", 0.8), 8).iterations if each.is_accepted]
    first = next(index for index, each in enumerate(rows) if each.constraints[0] < 1.02 * each.references[0])
    assert first < 6 and (np.diff([each.objective for each in rows[: first + 1]]) > -1e-3).all()
