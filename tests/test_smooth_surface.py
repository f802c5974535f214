"""The STL's smooth surface, against closed forms."""

from pathlib import Path

import cases
import meshes
import numpy as np
import pytest
from contacts import cells_of
from scipy.spatial import ConvexHull
from test_new import BRACKETS, PULL, SAMPLES, new
from test_stl_files import box

from kratos_bsfilter.formats import stl
from kratos_bsfilter.host.arrays.mesh_needs import read_grouped
from kratos_bsfilter.host.geometry.confinement import Confinement
from kratos_bsfilter.limits.barriers import Enclosure
from kratos_bsfilter.limits.settings import LimitSettings
from kratos_bsfilter.limits.skin import Shape, Skin
from kratos_bsfilter.results.smooth_surface import PLAIN, Smoothing, smooth_surface


def smoothed(points, cells, smoothing=PLAIN):
    """The triangles' corners, once they are known to be watertight."""
    fine, triangles = smooth_surface(points, cells, np.ones(len(points), bool), smoothing)
    edges = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    assert np.array_equal(np.unique(edges, axis=0), np.unique(edges[:, ::-1], axis=0))
    assert len(np.unique(edges, axis=0)) == len(edges)
    return fine[triangles]


def volume(corners):
    return abs(np.linalg.det(corners).sum()) / 6


def ball(count):
    heights, angles = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    points = np.column_stack([np.sqrt(1 - heights**2) * each(angles) for each in (np.cos, np.sin)] + [heights])
    return points, cells_of("triangle3", ConvexHull(points).simplices)


def prism(outline, layers=4):
    """Of height 4, around the z axis."""
    count = len(outline)
    points = np.array([[*xy, z] for z in np.linspace(0, 4, layers + 1) for xy in [*outline, (0, 0)]])
    base = np.column_stack([np.arange(count), (np.arange(count) + 1) % count, np.full(count, count)])
    rows = [np.hstack([base, base + count + 1]) + layer * (count + 1) for layer in range(layers)]
    return points, cells_of("prism6", np.vstack(rows))


def circle(degrees):
    return np.column_stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def wall(nose=(-90, -30, 30, 90)):
    """Two thick, between two round noses."""
    half = np.vstack([[(-2, -1), (0, -1), (2, -1)], circle(nose) + (4, 0)])
    return prism(np.vstack([half, -half]))


def test_a_coarse_sphere_becomes_round_and_a_fine_one_stays():
    corners = smoothed(*ball(150))
    assert abs(np.linalg.norm(corners, axis=2) - 1).max() < 1e-3
    assert volume(corners) == pytest.approx(4 / 3 * np.pi, rel=3e-3)  # The facets lack 4%.
    assert len(smoothed(*(fine := ball(20_000)))) < 1.1 * len(fine[1])


@pytest.mark.parametrize("layers", [1, 4])
def test_a_cylinder_follows_its_circle_and_keeps_its_rims(layers):
    corners = smoothed(*prism(circle(np.arange(0, 360, 30)), layers))
    on_cap = (abs(corners[..., 2] - 2) > 2 - 1e-9).all(axis=1)
    assert abs(np.linalg.norm(corners[~on_cap][..., :2], axis=2) - 1).max() < 2e-3
    assert volume(corners) == pytest.approx(4 * np.pi, rel=3e-3)


@pytest.mark.parametrize("kind", ["tetrahedron4", "tetrahedron10", "hexahedron8", "hexahedron20"])
def test_a_cube_stays_as_it_is(kind):
    points, rows = meshes.grid(kind, 2)
    corners = smoothed(points, cells_of(kind, rows), Smoothing(rounds_edges=True))
    assert len(corners) == 48 and volume(corners) == pytest.approx(1)


@pytest.mark.parametrize("kind", ["tetrahedron10", "hexahedron20", "hexahedron27", "prism15"])
def test_curved_middle_nodes_are_followed(kind):
    points, rows = meshes.grid(kind, 1)
    points[:, 2] += points[:, 0] * (1 - points[:, 1]) - points[:, 0] ** 2
    x, y, z = (corners := smoothed(points, cells_of(kind, rows))).reshape(-1, 3).T
    depth = np.array([x, y, z - x * (1 - y) + x**2])
    assert len(corners) > 100 and abs(np.minimum(depth, 1 - depth).min(axis=0)).max() < 1e-12


def test_a_nose_is_round_unless_edges_are_kept_and_its_wall_stays_flat():
    assert smoothed(*wall())[..., 0].max() == pytest.approx(4 + np.sqrt(3) / 2)
    corners = smoothed(*wall(), Smoothing(rounds_edges=True))
    x, y, z = corners.reshape(-1, 3).T
    on_nose = (abs(x) > 4) & (abs(z - 2) < 1)
    assert abs(np.hypot(abs(x) - 4, y)[on_nose] - 1).max() < 0.03 and abs(y).max() < 1 + 1e-9  # Facets miss by 0.13.


@pytest.mark.parametrize(
    "limit", [{"inside": "box"}, {"inside": "a.stl"}, {"outside": ["b.stl"]}, {"maximum_growth": 0}]
)
def test_smoothing_crosses_no_barrier(limit):
    points, cells = wall()
    tip, first = points[:, 0].max(), Shape(Skin.of(points, cells, False, np.ones(len(points), bool)), points)
    files = {"a.stl": box(-9, (tip, 9, 9)), "b.stl": box((tip, -9, -9), 9)}
    confinement = Confinement([LimitSettings(**limit)], first, lambda _, file: Enclosure(files[file], True))
    assert smoothed(points, cells, Smoothing(True))[..., 0].max() > tip + 0.1
    assert smoothed(points, cells, Smoothing(True, confinement))[..., 0].max() < tip + 1e-6


def test_the_brackets_bores_follow_their_circles():
    mesh = read_grouped(BRACKETS[0])
    corners = smoothed(mesh.points, mesh.cells)
    assert np.ptp(corners, axis=(0, 1)) == pytest.approx((110, 60, 80)) and len(corners) < 20_000
    x, y, z = corners.mean(axis=1).T
    radii = np.hypot(abs(y - 30) - 14, z - 60)[(abs(x - 10) < 9.999)]
    assert abs(radii[radii < 7] - 6).max() < 0.1  # The facets miss by over 0.4.


def test_an_export_is_the_runs_surface():
    cases.run(path := new(SAMPLES / "4.1.msh", *PULL), 1)
    assert cases.command("export", path.parent, "a.stl") == 0
    assert Path("a.stl").read_bytes() == (own := cases.results(path) / "final_design.stl").read_bytes()
    own.unlink()
    assert cases.command("export", path.parent, "b.stl") == 0
    assert volume(stl.read_closed(Path("b.stl"), "inside")[0]) == pytest.approx(3)
