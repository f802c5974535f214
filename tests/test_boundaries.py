"""Periodic sides, sliding walls, seams, blends and nodes on no face, on arrays."""

import logging
import re

import meshes
import numpy as np
import pytest
from meshes import relative_error
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from kratos_bsfilter import BSFilterError, Filter

SURFACE, BULK, GREEN = "helmholtz_surface", "helmholtz_bulk_surface", "regularized_green"
TIGHT = {"linear_solver_settings": {"tolerance": 1e-10}}
TILT = Rotation.from_rotvec([0.3, -0.5, 0.4])
AXIS = TILT.apply([0, 0, 1])


def turned(degrees):
    return Rotation.from_rotvec(np.radians(degrees) * AXIS)


def options(name):
    return {} if name == GREEN else TIGHT


def merged(points, cells):
    """Also returns where each of the given points is now."""
    same = cKDTree(points).query(points, k=12, distance_upper_bound=1e-9)[1].min(axis=1)
    kept, index = np.unique(same, return_inverse=True)
    return points[kept], index[cells], index


def sector(name, degrees=60, inner=1.0, counts=(4, 6, 3)):
    """A piece of a wavy disc or ring, about a tilted axis. Returns its reference coordinates too."""
    grid, cells = meshes.grid("hexahedron8" if name == BULK else "quadrilateral4", counts[: 2 + (name == BULK)])
    radius, angle = inner + grid[:, 0], np.radians(degrees) * grid[:, 1] + 0.3 * grid[:, 0]
    height = 0.5 * grid[:, 2] + 0.1 * radius * np.sin(2 * np.pi * grid[:, 1])
    return TILT.apply(np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])), cells, grid


def period(grid, degrees=60):
    return [{"nodes": (grid[:, 1] == 0, grid[:, 1] == 1), "axis": AXIS, "angle": degrees}]


def pair(smoothing, gradient):
    return smoothing.map(smoothing.inverse_map(gradient))


def assert_is_adjoint(smoothing, random, count, shape=(3,)):
    gradient, control = random.normal(size=(2, count, *shape))
    expected = np.sum(gradient * smoothing.map(control))
    assert smoothing.inner(smoothing.inverse_map(gradient), control) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", [SURFACE, BULK, GREEN])
@pytest.mark.parametrize("solver", [{}, {"solver_type": "amgcl"}])
def test_one_sector_gives_the_motion_of_the_full_ring(name, solver, random):
    points, cells, grid = sector(name)
    gradient, turns = random.normal(size=points.shape), [turned(60 * each) for each in range(6)]
    copies = np.vstack([cells + len(points) * each for each in range(6)])
    ring, ring_cells, index = merged(np.vstack([each.apply(points) for each in turns]), copies)
    ring_gradient = np.zeros(ring.shape)
    np.add.at(ring_gradient, index, np.vstack([each.apply(gradient) for each in turns]))
    settings = {} if name == GREEN else {"linear_solver_settings": solver}
    smoothing = Filter(name, points, cells, 0.9, periodic_regions=period(grid), **settings)
    expected = pair(Filter(name, ring, ring_cells, 0.9, **options(name)), ring_gradient)[index[: len(points)]]
    assert relative_error(pair(smoothing, gradient), expected) < 1e-5


@pytest.mark.parametrize("name", [SURFACE, BULK, GREEN])
def test_matching_sides_agree_to_rounding_after_a_hundred_steps(name, random):
    points, cells, grid = sector(name)
    smoothing, first = Filter(name, points, cells, 0.9, periodic_regions=period(grid)), points.copy()
    for _ in range(100):
        step = pair(smoothing, random.normal(size=points.shape))
        smoothing.update(points := points + 0.004 * step / np.abs(step).max())
    assert np.abs(points - first)[grid[:, 1] == 0].max() > 0.005
    assert np.abs(turned(60).apply(points[grid[:, 1] == 0]) - points[grid[:, 1] == 1]).max() < 1e-13


@pytest.mark.parametrize("name", [SURFACE, GREEN])
def test_a_node_on_the_axis_moves_only_along_it(name, random):
    points, cells, grid = sector(SURFACE, inner=0.0)
    points, cells, index = merged(points, np.vstack([cells[:, :3], cells[:, [0, 2, 3]]]))
    cells = cells[(cells != np.roll(cells, 1, axis=1)).all(axis=1)]
    sides = [{"nodes": (index[grid[:, 1] == 0], index[grid[:, 1] == 1]), "axis": AXIS, "angle": 60}]
    smoothing = Filter(name, points, cells, 0.9, periodic_regions=sides, **options(name))
    motion = pair(smoothing, random.normal(size=points.shape))[index[0]]
    assert np.abs(np.cross(motion, AXIS)).max() < 1e-12 * np.abs(motion).max()
    assert_is_adjoint(smoothing, random, len(points))


@pytest.mark.parametrize("name", [SURFACE, BULK, GREEN])
@pytest.mark.parametrize("shear", [0.0, 0.05])
def test_two_periods_share_their_edges_and_their_nodes_need_not_match(name, shear, random):
    grid, cells = meshes.grid("tetrahedron4", (12, 12, 2)) if name == BULK else meshes.grid("triangle3", 24)
    x, y, z = grid.T
    points = np.column_stack([x + shear * y * np.sin(2 * np.pi * x), y + shear * x * np.sin(2 * np.pi * y), 0.2 * z])
    sides = [{"nodes": (grid[:, k] == 0, grid[:, k] == 1), "translation": np.eye(3)[k]} for k in (0, 1)]
    smoothing = Filter(name, points, cells, 0.4, periodic_regions=sides, **options(name))
    motion = pair(smoothing, random.normal(size=points.shape))
    for k in (0, 1):
        first, second = ((grid[:, k] == end) & (z == 0) for end in (0, 1))
        expected = [np.interp(points[second, 1 - k], points[first, 1 - k], each) for each in motion[first].T]
        assert relative_error(motion[second], np.transpose(expected)) < 1e-9
    for shape in ((3,), ()):
        assert_is_adjoint(smoothing, random, len(points), shape)
    if name == SURFACE:  # A wave across the sides keeps the share that it would on a plane without end.
        wave = np.sin(2 * np.pi * points[:, 0] + 1)
        assert relative_error(smoothing.map(wave), wave / (1 + 4 * np.pi**2 * 0.4**2 / 12)) < 0.02


@pytest.mark.parametrize("name", [SURFACE, BULK, GREEN])
def test_a_half_model_on_an_inclined_plane_gives_the_full_models_motion(name, random):
    grid, cells = meshes.grid("hexahedron8", 4) if name == BULK else meshes.grid("quadrilateral4", 8)
    half = grid + np.outer(0.3 * np.cos(2 * grid[:, 0]) * np.sin(3 * grid[:, 1]), [0, 0, 1])
    mirrored = cells[:, [1, 0, 3, 2, 5, 4, 7, 6][: cells.shape[1]]] + len(half)
    full, full_cells, index = merged(np.vstack([half, half * (-1, 1, 1)]), np.vstack([cells, mirrored]))
    gradient, full_gradient = random.normal(size=half.shape), np.zeros(full.shape)
    np.add.at(full_gradient, index, np.vstack([gradient, gradient * (-1, 1, 1)]))
    smoothing = Filter(
        name, TILT.apply(half), cells, 0.6, sliding_regions=[{"nodes": grid[:, 0] == 0}], **options(name)
    )
    expected = pair(Filter(name, full, full_cells, 0.6, **options(name)), full_gradient)[index[: len(half)]]
    motion = TILT.inv().apply(pair(smoothing, TILT.apply(gradient)))
    assert (
        relative_error(motion, expected) < 1e-7
        and np.abs(motion[grid[:, 0] == 0, 0]).max() < 1e-13 * np.abs(motion).max()
    )


def tube(kind, counts, ellipse=1.0):
    grid, cells = meshes.grid(kind, counts)
    radius, angle = 1 + grid[:, 0], 1.5 * np.pi * grid[:, 1]
    return np.column_stack([ellipse * radius * np.cos(angle), radius * np.sin(angle), grid[:, 2]]), cells, grid


@pytest.mark.parametrize(
    ("name", "kind", "counts"),
    [
        (BULK, "tetrahedron4", (3, 12, 3)),
        (BULK, "hexahedron8", (3, 12, 1)),
        (BULK, "hexahedron20", (2, 8, 2)),
        (BULK, "triangle3", (3, 12)),
        (SURFACE, "triangle3", (3, 12)),
        (GREEN, "quadrilateral4", (3, 12)),
    ],
)
def test_nodes_stay_on_a_cylinder_while_they_slide_five_elements_and_beyond_its_mesh(name, kind, counts, caplog):
    points, cells, grid = tube(kind, counts)
    width, on_bore = 2 if name == BULK and len(counts) == 2 else 3, grid[:, 0] == 0
    points = first = points[:, :width]
    smoothing = Filter(name, points, cells, 0.8, sliding_regions=[{"nodes": on_bore}])
    with caplog.at_level(logging.WARNING):
        while np.sum(points * first, axis=1)[on_bore & (grid[:, 2] == 0)].max() > np.cos(5 * 1.5 * np.pi / 12):
            step = smoothing.map(np.cross([0, 0, 1], np.pad(points, ((0, 0), (0, 3 - width))))[:, :width])
            smoothing.update(
                points := points + smoothing.onto_walls(0.1 * step / np.linalg.norm(step[on_bore], axis=1).max())
            )
    assert np.abs(np.hypot(*points[on_bore, :2].T) - 1).max() < 1e-5 and not caplog.records


def test_a_wall_that_is_no_quadric_is_followed_and_a_loop_that_drifts_is_told(caplog):
    grid, cells = meshes.grid("tetrahedron4", (24, 4, 3))

    def height(points):
        return 0.1 * np.sin(5 * points[:, 0])

    points, floor = grid + np.outer(height(grid), [0, 0, 1]), grid[:, 2] == 0
    smoothing = Filter(BULK, points, cells, 0.4, fixed=grid[:, 0] % 1 == 0, sliding_regions=[{"nodes": floor}])
    push = np.outer(np.sin(np.pi * grid[:, 0]), [1, 0, 0])
    for _ in range(10):
        smoothing.update(points := points + smoothing.onto_walls(0.012 * smoothing.map(push)))
    assert np.abs(points[:, 2] - height(points))[floor].max() < 2e-4 and np.abs(points - grid)[floor, 0].max() > 0.07
    smoothing.update(points + 0.15 * smoothing.map(push))
    assert "onto_walls" in caplog.text


@pytest.mark.parametrize("lists", [1, 3])
def test_where_two_walls_meet_nodes_slide_along_the_edge(lists, random):
    grid, cells = meshes.grid("tetrahedron4", 4)
    walls = (grid == 0).T
    regions = [{"nodes": each} for each in (walls if lists == 3 else [walls.any(axis=0)])]
    smoothing = Filter(BULK, TILT.apply(grid), cells, 0.5, sliding_regions=regions, **TIGHT)
    motion = TILT.inv().apply(pair(smoothing, random.normal(size=grid.shape)))
    assert np.array_equal(np.abs(motion) < 1e-12 * np.abs(motion).max(), walls.T)
    assert_is_adjoint(smoothing, random, len(grid))


def two_patches(kind):
    points, cells = meshes.grid(kind, 5)
    return np.vstack([points, points + (1, 0, 0)]), np.vstack([cells, cells + len(points)])


@pytest.mark.parametrize(("name", "kind"), [(SURFACE, "triangle3"), (BULK, "hexahedron8")])
def test_a_seam_moves_like_a_merged_mesh_unless_it_is_freed(name, kind, random):
    points, cells = two_patches(kind)
    whole, whole_cells, index = merged(points, cells)
    gradient, whole_gradient = random.normal(size=points.shape), np.zeros(whole.shape)
    np.add.at(whole_gradient, index, gradient)

    def top(points, cells):
        return {"design_faces": meshes.boundary({kind: cells}, points[:, 2] == 1)} if name == BULK else {}

    expected = pair(Filter(name, whole, whole_cells, 0.5, **top(whole, whole_cells), **TIGHT), whole_gradient)[index]
    tied, freed = (
        Filter(name, points, cells, 0.5, tie_seams=each, **top(points, cells), **TIGHT) for each in (True, False)
    )
    assert (
        relative_error(pair(tied, gradient), expected) < 1e-8 and relative_error(pair(freed, gradient), expected) > 0.1
    )


@pytest.mark.parametrize("name", [SURFACE, BULK, GREEN])
def test_a_blend_leaves_the_fixed_region_tangentially(name, random):
    points, cells = meshes.grid("hexahedron8", (40, 1, 1)) if name == BULK else meshes.grid("quadrilateral4", (40, 1))
    points, line = points * (20, 1, 1), (points[:, 1:] == 0).all(axis=1)

    def first_slope(**blend):
        smoothing = Filter(name, points, cells, 4.0, fixed=points[:, 0] <= 5, **blend, **options(name))
        assert_is_adjoint(smoothing, random, len(points))
        slopes = np.diff(smoothing.map(np.outer(np.ones(len(points)), [0, 0, 1]))[line, 2])[10:]
        return slopes[0] / slopes.max()

    assert first_slope() > 0.9 and first_slope(blend_radius=4.0) < 0.15


@pytest.mark.parametrize("name", [SURFACE, GREEN])
def test_a_node_on_no_face_follows_the_nearest_point_of_the_surface(name, random, caplog):
    points, cells = meshes.grid("triangle3", 4)
    points = np.vstack([points, [[0.375, 0.5, 3.0]]])
    smoothing = Filter(name, points, cells, 0.5, **options(name))
    motion = pair(smoothing, random.normal(size=points.shape))
    np.testing.assert_allclose(motion[-1], (motion[7] + motion[12]) / 2)
    assert "node 25. They follow" in caplog.text
    assert_is_adjoint(smoothing, random, len(points))


@pytest.mark.parametrize("kind", ["triangle3", "quadrilateral4"])
def test_a_plane_mesh_of_mixed_orientation_is_filtered_alike_but_a_tangled_one_is_refused(kind, random):
    points, cells = meshes.grid(kind, 4)
    mixed = np.where(random.random((len(cells), 1)) < 0.5, cells, cells[:, ::-1])
    gradient = random.normal(size=(len(points), 2))
    expected, found = (pair(Filter(BULK, points[:, :2], each, 0.5, **TIGHT), gradient) for each in (cells, mixed))
    assert relative_error(found, expected) < 1e-8
    points[12, :2] += 0.45
    with pytest.raises(BSFilterError, match="inverted"):
        Filter(BULK, points[:, :2], mixed, 0.5)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"periodic_regions": [{"translation": [1.25, 0, 0]}]}, "lands 0.25 from the other side"),
        ({"periodic_regions": [{"translation": [-1, 0, 0]}]}, "lands 2 from"),
        ({"periodic_regions": [{"translation": [1, 0, 0], "angle": 9}]}, 'either a "translation"'),
        ({"periodic_regions": [{"axis": [0, 0, 0], "angle": 9}]}, "is zero"),
        ({"periodic_regions": [{"axis": [0, 0, 1]}]}, 'angle" is missing'),
        ({"sliding_regions": [{"nodes": [12]}]}, "no wall is known there"),
        ({"sliding_regions": [{"nodes": [0, 12], "normal": [1, 0, 0]}]}, "0.25 off a plane"),
        ({"sliding_regions": [{"nodes": [99]}]}, "indices from 0 to 24"),
        ({"blend_radius": 1.0}, 'without "fixed"'),
    ],
)
def test_a_mistake_is_named(settings, words):
    points, cells = meshes.grid("triangle3", 4)
    for entry in settings.get("periodic_regions", ()):
        entry["nodes"] = points[:, 0] == 0, points[:, 0] == 1
    with pytest.raises(BSFilterError, match=re.escape(words)):
        Filter(SURFACE, points, cells, 0.5, **settings)
