"""Hexahedra, prisms, pyramids and quadrilaterals are split, and their groups follow."""

from dataclasses import replace

import meshes
import numpy as np
import pytest

from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.fem.geometry import integrate, measures
from kratos_bsfilter.fem.mesh import Block, Cells
from kratos_bsfilter.fem.quality import quality
from kratos_bsfilter.fem.topology import among, skin
from kratos_bsfilter.formats.meshes import Group, GroupedMesh
from kratos_bsfilter.formats.meshes.groups import Groups
from kratos_bsfilter.formats.meshes.problem import Problem
from kratos_bsfilter.formats.meshes.simplices import as_linear, as_simplices


def grid(kinds, counts=4):
    """The unit square or cube, numbered at random."""
    points, rows = meshes.mixed_grid(kinds.split(), counts)
    order = np.random.default_rng(0).permutation(len(points))
    cells = Cells(*(Block(ELEMENTS[kind], np.argsort(order)[each], each[:, 0]) for kind, each in rows.items()))
    return GroupedMesh(points[order], 3 + 2 * np.arange(len(points)), cells.numbered(5), {}, [])


def with_groups(mesh):
    groups, x = Groups(mesh), mesh.points[:, 0]
    mesh.groups = {
        "end": groups.with_sides(groups.boundary.select(groups.boundary.within(x == 1))),
        "half": Group(np.flatnonzero(x <= 0.5), np.flatnonzero(mesh.cells.within(x <= 0.5))),
        "bare end": Group(np.flatnonzero(x == 0)),
        "bare half": Group(np.flatnonzero(x >= 0.5)),
    }
    return mesh


def shaken(mesh, random, amount):
    """The corners move within the square or the cube, and the edges stay straight."""
    points = mesh.points + amount * random.uniform(-1, 1, mesh.points.shape) * (mesh.points % 0.5 > 0)
    for block in mesh.cells:
        for node, parents in enumerate(block.element.extra_nodes, block.element.corner_count):
            points[block.nodes[:, node]] = points[block.nodes[:, parents]].mean(axis=1)
    return replace(mesh, points=points)


def assert_fills_the_unit_cube(mesh):
    dim = mesh.cells.dim
    assert (integrate(mesh.points, mesh.cells)[1][:, 0 if dim == 3 else 2] > 0).all()
    assert measures(mesh.points, mesh.cells).sum() == pytest.approx(1)
    assert measures(mesh.points, skin(mesh.cells)).sum() == pytest.approx(2 * dim)
    assert len(np.unique(mesh.points.round(9), axis=0)) == len(mesh.points)
    assert len(set(mesh.cell_ids)) == len(mesh.cells) and (np.diff(mesh.node_ids) > 0).all()
    assert mesh.cells.touched_nodes(len(mesh.points)).all()


def assert_groups_follow(old, new):
    x, end, half = new.points[:, 0].round(12), new.groups["end"], new.groups["half"]
    for name, expected in {"end": x == 1, "half": x <= 0.5, "bare end": x == 0, "bare half": x >= 0.5}.items():
        assert new.groups[name].nodes.tolist() == np.flatnonzero(expected).tolist()
    assert half.cells.tolist() == np.flatnonzero(new.cells.within(x <= 0.5)).tolist()
    sides = end.faces or end.edges
    assert among(sides, skin(new.cells), all_nodes=True).all()
    np.testing.assert_allclose(integrate(new.points, sides)[1].sum(0), np.eye(3)[int(not end.faces)], atol=1e-12)
    stays = new.node_ids <= old.node_ids[-1]
    assert (new.points[stays] == old.points[old.places(new.node_ids[stays])]).all()


@pytest.mark.parametrize("amount", [0, 0.08])
@pytest.mark.parametrize(
    "kinds",
    [
        "hexahedron8",
        "hexahedron27",
        "hexahedron8 prism6 pyramid5",
        "hexahedron20 prism15 pyramid13",
        "quadrilateral4 triangle3",
        "triangle6 quadrilateral8 quadrilateral9",
    ],
)
def test_the_simplices_conform_and_keep_the_groups(kinds, amount, random):
    old = shaken(with_groups(grid(kinds)), random, amount / (1 + ("pyramid" in kinds)))
    new = as_simplices(old)
    assert_fills_the_unit_cube(new)
    assert_groups_follow(old, new)
    assert len(new.cells.blocks) == 1 and as_simplices(new) is new and not old.notes and "Split" in new.notes[0]
    assert quality(new.points, new.cells).min() > 0.1


def test_a_cube_gives_six_equal_tetrahedra_however_it_is_numbered():
    new = as_simplices(grid("hexahedron8"))
    assert new.notes == ["Split: 64 hexahedron8 into 384 tetrahedron4."]
    assert quality(new.points, new.cells) == pytest.approx((12 * 0.5 ** (2 / 3) / 10) ** 1.5)


def test_a_rhombus_is_split_along_its_short_diagonal():
    for shear in (0.5, -0.5):
        mesh = grid("quadrilateral4")
        new = as_simplices(replace(mesh, points=mesh.points @ [[1, 0, 0], [shear, 0.75**0.5, 0], [0, 0, 1]]))
        assert quality(new.points, new.cells) == pytest.approx(1)


@pytest.mark.parametrize("kind", ["hexahedron20", "prism15", "quadrilateral8"])
def test_added_nodes_lie_on_the_curved_cells(kind):
    mesh = grid(kind, 2)
    x, y, _ = mesh.points.T
    new = as_simplices(replace(mesh, points=mesh.points + np.outer(0.3 * x * x + 0.2 * x * y, [0, 0, 1])))
    x, y, z = new.points.T
    steps = 48 * (z - 0.3 * x * x - 0.2 * x * y)
    assert len(x) > len(mesh.points) and steps == pytest.approx(steps.round())


@pytest.mark.parametrize("layers", [1, 3])
def test_a_thin_twisted_wall_stays_upright(layers):
    mesh = grid("hexahedron8", (12, 4, layers))
    x, y, z = (mesh.points - 0.5).T
    across = np.exp(4j * x) * (y + 0.01j * z)
    new = as_simplices(replace(mesh, points=np.column_stack([3 * x, across.real, across.imag])))
    assert quality(new.points, new.cells).min() > 0 and len(skin(new.cells)) == 2 * len(skin(mesh.cells))


@pytest.mark.parametrize(
    ("kind", "written_as", "columns"),
    [
        ("prism6", "hexahedron8", [0, 1, 2, 2, 3, 4, 5, 5]),
        ("prism15", "hexahedron20", [0, 1, 2, 2, 3, 4, 5, 5, 6, 7, 2, 8, 9, 10, 11, 11, 12, 13, 5, 14]),
        ("triangle3", "quadrilateral4", [0, 1, 2, 2]),
    ],
)
def test_cells_that_are_collapsed_on_purpose_give_no_flat_pieces(kind, written_as, columns):
    mesh = grid(kind, 3)
    (block,) = mesh.cells
    mesh.cells = Cells(Block(ELEMENTS[written_as], block.nodes[:, columns], block.ids))
    assert_fills_the_unit_cube(as_simplices(mesh))


@pytest.mark.parametrize("kinds", ["hexahedron8 tetrahedron4", "hexahedron20 tetrahedron10"])
def test_a_face_takes_the_diagonal_of_the_tetrahedra_on_it(kinds):
    mesh = grid(kinds)
    turned = replace(mesh, points=mesh.points * (1, -1, 1) + (0, 1, 0))
    turned.cells = mesh.cells.mirrored(np.ones(len(mesh.cells), bool))
    assert_fills_the_unit_cube(as_simplices(turned))


@pytest.mark.parametrize("kinds", ["triangle6", "quadrilateral8", "triangle6 quadrilateral8 quadrilateral9"])
def test_a_quadratic_shell_becomes_four_times_as_many_linear_cells(kinds):
    old = with_groups(grid(kinds))
    new = as_linear(old)
    assert_fills_the_unit_cube(new)
    assert_groups_follow(old, new)
    assert len(new.cells) == 4 * len(old.cells) and len(new.points) == 81 and as_linear(new) is new


def test_new_ids_leave_those_of_the_deck_alone():
    problem = Problem(other_node_ids=np.array([900]), other_element_ids=np.array([70]))
    new = as_simplices(replace(grid("quadrilateral8", 1), problem=problem, plane="plane strain", names={"A": "a"}))
    assert (new.node_ids[-1], new.cell_ids.tolist()) == (901, [5, 71])
    assert (new.problem, new.plane, new.names) == (problem, "plane strain", {"A": "a"})
