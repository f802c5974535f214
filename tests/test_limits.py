"""Limits on the geometry as arrays, against closed forms and finite differences."""

import meshes
import numpy as np
import pytest
from test_stl_files import box

from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.fem.mesh import Block, Cells
from kratos_bsfilter.filters.boundaries.walls import Plane
from kratos_bsfilter.limits.barriers import Enclosure, level_rows, section
from kratos_bsfilter.limits.collar import Collar
from kratos_bsfilter.limits.draw import drafts, draw_rows
from kratos_bsfilter.limits.fairing import Fairing, edge_rows
from kratos_bsfilter.limits.projection import projection
from kratos_bsfilter.limits.ripples import Ripples
from kratos_bsfilter.limits.skin import Shape, Skin
from kratos_bsfilter.limits.tree import FacetTree
from kratos_bsfilter.limits.walls import INWARDS, OUTWARDS, spans, width_rows

UP = np.array([0.0, 0.0, 1.0])


def slab(kind, sizes, counts=4, is_kept=lambda points: points[:, 0] < -1, **more):
    points, rows = meshes.grid(kind, counts)
    cells = Cells(Block(ELEMENTS[kind], rows, np.arange(len(rows))))
    return Shape(Skin.of(points, cells, cells.dim == 2, ~is_kept(points), **more), points * sizes)


def surface(points, faces, is_shell=False):
    return Shape(Skin(faces, faces[:0], np.ones(len(points), bool), is_shell), points)


def everywhere(shape):
    return np.ones(len(shape.areas), bool), np.zeros(len(shape.hinge_angles), bool)


@pytest.mark.parametrize(
    "kind", ["tetrahedron4", "tetrahedron10", "hexahedron8", "hexahedron20", "prism6", "triangle3"]
)
def test_a_slab_is_as_thick_as_its_sides_are_long(kind):
    shape, sizes = slab(kind, (3, 2, 0.5)), np.array([3, 2, 0.5])
    np.testing.assert_allclose(spans(shape, INWARDS).widths, sizes[np.abs(shape.normals).argmax(axis=1)])
    assert not len(spans(shape, OUTWARDS).widths)


def test_a_wall_at_a_mirror_is_twice_as_thick_as_its_half():
    points = meshes.grid("hexahedron8", 4)[0]
    shape = slab("hexahedron8", (3, 2, 0.5), cuts=[points[:, 2] == 0], mirrors=[Plane(0 * UP, UP)])
    found, rows = spans(shape, INWARDS), width_rows(shape, INWARDS, 0.4, 9.0)
    is_top = shape.normals[found.facets, 2] > 0.9
    assert is_top.sum() == 32 and found.widths[is_top] == pytest.approx(1.0)
    assert (rows.matrix @ (-0.1 * shape.points * UP).ravel())[is_top] == pytest.approx(0.1)


def test_the_nearest_points_and_the_inside_are_those_of_a_box(random):
    points, half = random.uniform(-2, 2, (300, 3)), np.array([1.0, 0.5, 1.5])
    beyond = np.abs(points) - half
    expected = np.linalg.norm(beyond.clip(min=0), axis=1) + beyond.max(axis=1).clip(max=0)
    corners = np.array(box(-half, half), float)
    for turned, is_oriented in (
        (corners, True),
        (corners[:, ::-1], True),
        (np.vstack([corners[:5, ::-1], corners[5:]]), False),
    ):
        np.testing.assert_allclose(Enclosure(turned, is_oriented).level(points)[0], expected, atol=1e-12)
    flat = points * (1, 1, 0) - (0, 0, 1.5)
    in_plane = np.linalg.norm(beyond[:, :2].clip(min=0), axis=1) + beyond[:, :2].max(axis=1).clip(max=0)
    np.testing.assert_allclose(Enclosure(section(corners, -1.5), True).level(flat)[0], in_plane, atol=1e-12)


def test_faces_that_are_buried_in_another_piece_are_no_walls():
    corners = np.vstack([box((0, 0, 0), (3, 3, 3)), box((1, 1, 1), (4, 4, 4))]).astype(float)
    levels = Enclosure.union(corners, True).level(np.array([[2.99, 2, 2], [0.5, 2, 2], [5, 2, 2]]))[0]
    assert levels == pytest.approx([-1.0, -0.5, 1.0], abs=0.03)


def test_a_ray_ends_where_its_weights_say(random):
    points, faces = meshes.sphere(5)
    origins, ways = random.uniform(-0.3, 0.3, (100, 3)), random.normal(size=(100, 3))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    hits = FacetTree(points[faces]).cast(origins, ways)
    ends = np.einsum("rc,rcx->rx", hits.weights, points[faces[hits.facets]])
    np.testing.assert_allclose(ends, origins + hits.distances[:, None] * ways, atol=1e-12)


def test_a_wall_at_its_limit_may_move_as_a_whole_but_not_thin():
    shape = slab("tetrahedron4", (3, 2, 0.5))
    rows = width_rows(shape, INWARDS, 0.5, 0.1)
    bent, thinned = np.outer(shape.points[:, 0] ** 2, UP), -0.1 * shape.points * UP
    assert len(rows.slack) == 64 and np.abs(rows.slack).max() < 1e-12
    assert np.abs(rows.matrix @ bent.ravel()).max() < 1e-12 and rows.matrix @ thinned.ravel() == pytest.approx(0.05)


@pytest.mark.parametrize(
    "rows_of",
    [
        lambda shape: level_rows(shape, Enclosure(np.array(box((-2, -3, -4), (1.5, 3, 4)), float), True), 1.0, 0.0),
        lambda shape: edge_rows(shape, everywhere(shape)[0][shape.skin.hinges.faces[:, 0]]),
        lambda shape: draw_rows(shape, UP, 0.0, 1.0),
    ],
)
def test_rows_predict_their_slack_at_the_limit(rows_of, random):
    points, faces = meshes.sphere(2)
    points = points * (1, 0.9, 0.5) + 0.01 * random.normal(size=points.shape)
    motion = 1e-7 * random.normal(size=points.shape)
    before, after = rows_of(surface(points, faces)), rows_of(surface(points + motion, faces))
    predicted = before.matrix @ motion.ravel()
    # A row's scale changes with the shape too, in proportion to its slack.
    misses = np.abs(before.slack - after.slack - predicted) - 1e-6 * np.abs(before.slack)
    assert len(predicted) > 5 and misses.max() < 1e-3 * np.abs(predicted).max()


def test_a_waist_is_an_undercut_and_a_belly_is_none():
    for bulge, expected in ((0.2, 1), (-0.2, -1)):
        shape = slab("hexahedron8", (1, 1, 1), 8)
        x, _, z = shape.points.T
        shape = Shape(shape.skin, shape.points + np.outer(bulge * (2 * x - 1) * (1 - np.abs(2 * z - 1)), (1, 0, 0)))
        found = drafts(shape, UP, 1.0)
        is_side = np.abs(shape.normals[found.facets, 0]) > 0.5
        assert is_side.sum() > 150 and found.sines[is_side] == pytest.approx(expected * np.sin(np.arctan(0.4)))


def test_a_collar_stops_a_side_that_leans_in_beside_a_kept_face():
    shape = slab("hexahedron8", (4, 1, 1), 8, lambda points: points[:, 0] == 0)
    rows = Collar(shape, 0.5).rows(shape)
    tapered = -np.outer(shape.points[:, 0] * shape.points[:, 1], (0, 0.2, 0))
    assert rows.slack.min() > 0 and (rows.matrix @ tapered.ravel() > rows.slack).any()
    assert not (rows.matrix @ (-tapered).ravel() > rows.slack).any()


def test_mending_takes_nodes_back_behind_a_barrier():
    points, faces = meshes.sphere(6)
    barrier = Enclosure(np.array(box((-2, -2, -2), (2, 2, 0.97)), float), True)
    motion = projection(shape := surface(points, faces), level_rows(shape, barrier, 1.0, 0.0))
    assert (points + motion)[:, 2].max() == pytest.approx(0.97, abs=1e-3) and not motion[points[:, 2] < 0.8].any()


def test_fairing_removes_noise_from_a_sphere_and_keeps_its_size(random):
    points, faces = meshes.sphere(8)
    noisy = points * random.normal(1, 0.01, (len(points), 1))
    shape, shift = surface(noisy, faces), np.tile(0.2 * UP, (len(points), 1))
    radii = np.linalg.norm(noisy + Fairing(shape.skin, *everywhere(shape), 0.0).along_with(shape, shift), axis=1)
    assert radii.std() < 0.005 and radii.mean() == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("kind", ["tetrahedron4", "triangle3"])
def test_fairing_rounds_the_edges_of_a_cube_unless_they_are_creases(kind):
    shape = slab(kind, (1, 1, 1), 8)
    (counted, none), shift = everywhere(shape), np.tile((0.2, 0, 0), (len(shape.points), 1))
    assert np.abs(Fairing(shape.skin, counted, shape.hinge_angles > 30, 0.0).along_with(shape, shift)).max() < 1e-12
    for _ in range(3):
        shape = Shape(shape.skin, shape.points + Fairing(shape.skin, counted, none, 0.0).along_with(shape, shift))
    assert shape.hinge_angles.max() < 60


def test_ripples_are_those_of_a_sine_wave_and_their_gradient_is_exact(random):
    points, faces = meshes.grid("quadrilateral4", (200, 2))
    faces = np.vstack([faces[:, :3], faces[:, [0, 2, 3]]])
    wave, radius, slope = 20 * np.pi, 0.02, 0.05
    points = points * (1, 0.01, 1) + np.outer(slope / wave * np.sin(wave * points[:, 0]), UP)
    shape = surface(points, faces, is_shell=True)
    ripples, motion = Ripples(shape, *everywhere(shape), radius), 1e-8 * random.normal(size=points.shape)
    value, gradient = ripples.after(0 * points)
    assert value == pytest.approx(slope**2 / 2 / (1 + (radius * wave) ** -2) ** 2, rel=0.3)
    assert np.sum(gradient * motion) == pytest.approx(
        (ripples.after(motion)[0] - ripples.after(-motion)[0]) / 2, rel=1e-4
    )
