"""The flat faces, straight edges and bores that are suggested as groups."""

from dataclasses import replace

import meshes
import numpy as np
import pytest
from test_selecting import BRACKET, ring
from test_simplices import grid

from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.fem.geometry import measures
from kratos_bsfilter.fem.mesh import Block, Cells
from kratos_bsfilter.formats.meshes import GroupedMesh
from kratos_bsfilter.formats.meshes.features import suggested
from kratos_bsfilter.host.arrays.mesh_needs import read_grouped


def described(mesh):
    return {name: words for name, (_, words) in suggested(mesh).items()}


def test_the_bracket_has_eight_flats_and_three_bores_but_its_fillet_is_neither():
    found = suggested(mesh := read_grouped(BRACKET))
    assert list(found) == [*(f"flat_{each}" for each in range(1, 9)), "bore_1", "bore_2", "bore_3"]
    areas = [measures(mesh.points, found[f"flat_{each}"][0].faces).sum() for each in range(1, 9)]
    side, pin, bolts = 110 * 24 + 20 * 56 + 144 * (1 - np.pi / 4), 64 * np.pi, 72 * np.pi
    expected = [6600 - pin, 4800 - bolts, 78 * 60 - pin, side, side, 44 * 60 - bolts, 24 * 60, 20 * 60]
    assert areas == pytest.approx(expected, rel=0.01)
    assert [found[each][1] for each in ("flat_4", "flat_5", "bore_1", "bore_2")] == [
        "normal (0, -1, 0)",
        "normal (0, 1, 0)",
        "diameter 16, axis (0, 0, 1), depth 24",
        "diameter 12, axis (1, 0, 0), depth 20",
    ]
    assert str(found["bore_1"][0]) == str(mesh.groups["pin"])
    assert (
        np.union1d(found["bore_2"][0].nodes, found["bore_3"][0].nodes).tolist() == mesh.groups["bolts"].nodes.tolist()
    )


def test_neither_numbering_nor_rounding_changes_a_name(random):
    mesh = read_grouped(BRACKET)
    mesh.points = mesh.points @ np.linalg.qr(random.normal(size=(3, 3)))[0] + 200
    order, (block,) = random.permutation(len(mesh.points)), mesh.cells
    cells = Cells(block.select(random.permutation(len(block)))).renumbered(np.argsort(order))
    other = suggested(replace(mesh, points=mesh.points[order].round(3), cells=cells))
    assert {name: set(order[group.nodes]) for name, (group, _) in other.items()} == {
        name: set(group.nodes) for name, (group, _) in suggested(mesh).items()
    }


@pytest.mark.parametrize("kind", ["hexahedron8", "hexahedron20", "tetrahedron4", "tetrahedron10"])
@pytest.mark.parametrize("counts", [(1, 4, 1), (3, 8, 2)])
def test_a_quarter_of_a_tube(kind, counts):
    assert described(ring(kind, counts)) == {
        "flat_1": "normal (0, 0, -1)",
        "flat_2": "normal (0, 0, 1)",
        "flat_3": "normal (-1, 0, 0)",
        "flat_4": "normal (0, -1, 0)",
        "bore_1": "diameter 2, axis (0, 0, 1), depth 1, 90° of it",
    }


@pytest.mark.parametrize("kind", ["triangle3", "quadrilateral8"])
def test_a_quarter_of_a_flat_ring(kind):
    mesh = ring(kind)
    mesh.groups["Edge_1"] = suggested(mesh)["edge_1"][0]
    assert described(mesh) == {
        "edge_1_2": "length 1, along (0, 1, 0)",
        "edge_2": "length 1, along (1, 0, 0)",
        "bore_1": "diameter 2, axis (0, 0, 1), 90° of it",
    }


@pytest.mark.parametrize(("kind", "counts", "count"), [("hexahedron8", (2, 12, 3), 4), ("quadrilateral4", (2, 12), 2)])
def test_facets_that_are_meshed_finer_are_no_flats(kind, counts, count):
    mesh = grid(kind, counts)
    x, y, z = mesh.points.T
    arc = (1 + x) * np.interp(y, np.linspace(0, 1, 5), np.exp(0.5j * np.pi * np.linspace(0, 1, 5)))
    assert len(suggested(replace(mesh, points=np.column_stack([arc.real, arc.imag, z])))) == count


def test_a_roof_has_two_flats():
    mesh = grid("triangle3")
    mesh.points[:, 2] = 0.2 * np.abs(mesh.points[:, 0] - 0.5)
    found = suggested(mesh)
    assert [len(found[each][0].cells) for each in ("flat_1", "flat_2")] == [16, 16] and len(found) == 2 + 6


def test_an_organic_surface_has_none():
    points, rows = meshes.sphere(24)
    cells = Cells(Block(ELEMENTS["triangle3"], rows, 1 + np.arange(len(rows))))
    assert not suggested(GroupedMesh(meshes.warped(points, 0.1), 1 + np.arange(len(points)), cells, {}, []))
