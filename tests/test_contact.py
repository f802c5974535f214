"""The guard's view of contact, on arrays."""

import meshes
import numpy as np
import pytest
from contacts import carved, cells_of, channel, crossings, fork
from scipy.spatial.transform import Rotation

from kratos_bsfilter import SettingsError
from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.meshing.contact import Contact
from kratos_bsfilter.meshing.guard import MeshGuard

SOLIDS = ["tetrahedron4", "tetrahedron10", "hexahedron8", "hexahedron20", "hexahedron27", "prism6", "pyramid5"]
FLAT = ["triangle3", "triangle6", "quadrilateral4", "quadrilateral8"]
BODIES = [*((kind, False) for kind in SOLIDS + FLAT), *((kind, True) for kind in FLAT)]


def share_of(contact, points, step):
    approach = contact.approach(points, step)
    return 1.0 if approach is None else approach.shares.min()


def along_y(values):
    return np.outer(values, (0.0, 1.0, 0.0))


def closing(points):
    """The fork's tips, which are 2 apart, each move by 1 towards the other."""
    return along_y(np.sign(3 - points[:, 1]) * np.maximum(points[:, 0] - 6, 0) / 6)


@pytest.mark.parametrize(("kind", "planar"), BODIES)
def test_prongs_stop_where_they_would_meet_or_at_their_gap(kind, planar):
    """Without `planar`, the flat fork is a shell whose slot closes edge to edge."""
    points, rows = fork(kind)
    cells, step = cells_of(kind, rows), closing(points)
    touching, apart = Contact(points, cells, planar), Contact(points, cells, planar, minimum_gap=0.5)
    assert share_of(touching, points, 0.99 * step) == 1 == share_of(apart, points, 0.75 * step)
    assert share_of(touching, points, 2 * step) == pytest.approx(0.5, rel=0.01)
    assert share_of(apart, points, 0.9 * step) == pytest.approx(0.75 / 0.9, rel=0.002)
    assert "minimum_gap" in apart.approach(points, 0.9 * step).obstacle


@pytest.mark.parametrize(("kind", "planar"), [each for each in BODIES if each[0] in SOLIDS or each[1]])
@pytest.mark.parametrize("mirror", [1, -1])
def test_a_wall_keeps_its_thickness_and_a_gap_is_none(kind, planar, mirror):
    points, rows = carved(kind, (5, 2, 4)[: ELEMENTS[kind].dim])
    points[:, 0] *= mirror if planar else 1  # A 2D domain may run clockwise.
    cells, step = cells_of(kind, rows), along_y(-0.8 * points[:, 1])
    assert share_of(Contact(points, cells, planar, minimum_thickness=1.2), points, step) == pytest.approx(0.5, rel=0.01)
    assert share_of(Contact(points, cells, planar, minimum_gap=1.2), points, step) == 1


def test_a_slot_is_no_wall():
    points, rows = fork("tetrahedron4")
    contact = Contact(points, cells_of("tetrahedron4", rows), minimum_thickness=1.0)
    assert share_of(contact, points, 0.9 * closing(points)) == 1


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e5])
def test_a_body_that_would_jump_over_another_is_seen_in_any_unit_and_place(scale, random):
    points, rows = meshes.sphere(3)
    rows = np.vstack([rows, rows + len(points)])
    turned = random.random(len(rows)) < 0.5
    rows[turned] = rows[turned, ::-1]
    step = np.repeat([(20.0, 0, 0), (0, 0, 0)], len(points), axis=0)
    front, rotation = points[:, 0].max(), Rotation.random(rng=random).as_matrix()
    points = scale * (np.vstack([points, points + np.array([10, 0, 0])]) @ rotation + 1e3)
    share, obstacle = MeshGuard(points, cells_of("triangle3", rows)).check(points, scale * step @ rotation)
    assert share == pytest.approx((10 - 2 * front) / 20, abs=1e-3) and "through element" in obstacle


def test_a_notch_does_not_close_beyond_its_root():
    """Its two faces have a node in common."""
    points = np.array([(0, 0, 0), (2, 0.5, 0), (1, 2, 0), (2, -0.5, 0), (1, -2, 0.0)])
    step = along_y([0, -1, 0, 1, 0])
    for rows, planar in (([[0, 1, 2], [0, 4, 3]], each) for each in (False, True)):
        contact = Contact(points, cells_of("triangle3", rows), planar)
        assert share_of(contact, points, 0.45 * step) == 1
        assert share_of(contact, points, step) == pytest.approx(0.5, abs=0.015)


@pytest.mark.parametrize("kind", ["tetrahedron4", "hexahedron8", "triangle3"])
def test_neighbours_and_ordinary_edges_do_not_count_at_a_distance_of_several_elements(kind):
    points, rows = meshes.grid(kind, 8)
    is_flat = kind == "triangle3"
    points = meshes.warped(points, 0.02) * (1, 1, not is_flat)
    contact = Contact(points, cells_of(kind, rows), is_flat, minimum_gap=0.5, minimum_thickness=0.5)
    assert share_of(contact, points, -0.4 * points) == 1 > share_of(contact, points, -0.6 * points)


def test_a_shell_that_shrinks_counts_only_its_diameter():
    points, rows = meshes.dome(counts=12)
    assert share_of(Contact(points, cells_of("triangle3", rows), minimum_gap=0.4), points, -0.9 * points) == 1
    points, rows = meshes.sphere(8)
    share = share_of(Contact(points, cells_of("triangle3", rows), minimum_gap=1.0), points, -0.6 * points)
    assert 2 * (1 - 0.6 * share) == pytest.approx(1.0, rel=0.1)


def test_what_is_too_close_at_the_start_may_slide_and_open_but_not_close():
    points, rows = channel()
    contact, upper = Contact(points, cells_of("triangle3", rows), minimum_gap=3.0), points[:, 1] > 3
    assert share_of(contact, points, np.outer(upper, (0.3, 0, 0.4))) == 1
    assert share_of(contact, points, -closing(points)) == 1
    assert share_of(contact, points - closing(points), closing(points)) == 1
    assert share_of(contact, points, 0.1 * closing(points)) < 1e-9


def test_tied_solids_move_together_and_part_but_do_not_sink_into_each_other():
    (lower, first), (upper, second) = meshes.grid("hexahedron8", 2), meshes.grid("hexahedron8", 3)
    points, rows = np.vstack([lower, upper + np.array([0, 1, 0])]), np.vstack([first, second + len(lower)])
    contact = Contact(points, cells_of("hexahedron8", rows), minimum_gap=0.3, minimum_thickness=0.3)
    lifting = along_y(0.1 * (np.arange(len(points)) >= len(lower)))
    turning = Rotation.from_rotvec((0.1, 0.2, 0.1)).apply(points) - points
    assert share_of(contact, points, turning) == 1 == share_of(contact, points, lifting)
    assert share_of(contact, points, -lifting) == 0
    assert share_of(contact, points + lifting, -2 * lifting) == pytest.approx(0.5, abs=0.03)


def test_a_seam_that_was_never_merged_holds_nothing():
    points, rows = meshes.grid("triangle3", 4)
    points, rows = np.vstack([points, points + np.array([1, 0, 0])]), np.vstack([rows, rows + len(points)])
    contact = Contact(points, cells_of("triangle3", rows), minimum_gap=0.6)
    assert share_of(contact, points, meshes.warped(points) - points) == 1


@pytest.mark.parametrize("is_flat", [False, True])
def test_a_crumpling_surface_never_crosses_itself(is_flat, random):
    points, rows = fork("triangle3") if is_flat else meshes.dome(counts=6)
    faces = meshes.boundary({"triangle3": rows})["line2"] if is_flat else rows
    contact, prevented = Contact(points, cells_of("line2" if is_flat else "triangle3", faces)), 0
    for _ in range(25):
        step = random.normal(size=points.shape) * ((0.6, 0.6, 0) if is_flat else 0.1)
        prevented += crossings(points + step, faces) > 0
        while approach := contact.approach(points, step):
            step[approach.nodes] *= 0.5 * approach.shares[:, None, None]
        assert crossings(points + step / 2, faces) == 0 == crossings(points := points + step, faces)
    assert prevented > 15


def test_a_shell_has_no_thickness_to_keep():
    points, rows = meshes.dome()
    with pytest.raises(SettingsError, match="minimum_thickness.*shell.*minimum_gap"):
        MeshGuard(points, cells_of("triangle3", rows), minimum_thickness=0.1)
