"""Groups from a box, a plane or a cylinder."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from test_simplices import grid

from kratos_bsfilter import SettingsError
from kratos_bsfilter.fem.geometry import measures
from kratos_bsfilter.formats.meshes.selecting import selected
from kratos_bsfilter.host.arrays.mesh_needs import read_grouped

BRACKET = Path(__file__).parents[1] / "docs/bracket.msh"


def size(mesh, words):
    """The dimension and the measure of the selection."""
    group = selected(mesh, [f" {each}" for each in words.split()])
    cells = group.faces or group.edges or mesh.cells.select(np.isin(np.arange(len(mesh.cells)), group.cells))
    return cells.dim, pytest.approx(measures(mesh.points, cells).sum() if cells else len(group.nodes), rel=1e-3)


def ring(kind, counts=(3, 8, 2)):
    """A quarter, between the radii 1 and 2."""
    mesh = grid(kind, counts[: 2 + kind.startswith(("hexa", "tetra"))])
    radius, angle = 1 + mesh.points[:, 0], np.pi / 2 * mesh.points[:, 1]
    return replace(mesh, points=np.column_stack([radius * np.cos(angle), radius * np.sin(angle), mesh.points[:, 2]]))


@pytest.mark.parametrize("kind", ["tetrahedron4", "hexahedron20"])
@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("plane x 0", (2, 1)),
        ("PLANE Z 1.0002", (2, 1)),
        ("plane 7 1 -3 0 -2 0", (2, 1)),
        ("box 0.5 2 2 -1 -1 -1", (2, 3)),
        ("box 0 0 1 0.6 0.5 1", (2, 0.25)),
        ("box 0 0 0 0.5 1 1 cells", (3, 0.5)),
        ("cylinder 0.5 0.5 0 0.5 0.5 0.25 9 cells", (3, 0.25)),
        ("cylinder 0.5 0.5 0.9 0.5 0.5 2 0.36", (2, 0.25)),
        ("box 1 1 1 2 2 2", (0, 1)),
    ],
)
def test_a_cube(kind, words, expected):
    assert size(grid(kind), words) == expected


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("plane z 0", (2, 0.75 * np.pi)),
        ("plane x 0", (1, 1)),
        ("plane 0 0 0 1 -1 0", (1, 1)),
        ("box 0 0 0 3 0.01 0", (1, 1)),
        ("cylinder 0 0 -1 0 0 1 1", (1, np.pi / 2)),
        ("cylinder 0 0 0 0 0 1 1.1", (1, np.pi / 2)),
        ("cylinder 0 0 0 0 0 1 2", (1, np.pi)),
        ("cylinder 0 0 0 0 0 1 2 cells", (2, 0.75 * np.pi)),
    ],
)
def test_a_flat_ring(words, expected):
    assert size(ring("quadrilateral8"), words) == expected


def test_a_bore_is_selected_by_its_own_radius_in_a_rounded_file():
    mesh = read_grouped(BRACKET)
    found = selected(replace(mesh, points=mesh.points.round(3)), ["cylinder", "88", "30", "0", "88", "30", "24", "8"])
    assert found.nodes.tolist() == mesh.groups["pin"].nodes.tolist() and len(found.faces) == 146


def test_the_bottom_of_a_blind_bore_needs_a_larger_radius():
    mesh = ring("hexahedron20", (2, 8, 2))
    is_bored = mesh.cells.within((np.hypot(*mesh.points.T[:2]) < 1.51) & (mesh.points[:, 2] >= 0.5))
    mesh.cells = mesh.cells.select(~is_bored)
    assert size(mesh, "cylinder 0 0 0.5 0 0 1 1.5") == (2, 0.375 * np.pi)
    assert size(mesh, "cylinder 0 0 0.5 0 0 1 1.55") == (2, (0.375 + 0.3125) * np.pi)


def test_the_other_side_of_a_thin_wall_stays_out():
    mesh = grid("tetrahedron4", (4, 4, 1))
    assert size(replace(mesh, points=mesh.points * (1, 1, 1e-4)), "plane z 0") == (2, 1)


def test_a_normal_with_few_digits_gives_the_whole_face():
    mesh = grid("hexahedron8", (2, 20, 2))
    turned = replace(mesh, points=mesh.points @ [[0.75**0.5, 0.5, 0], [-0.5, 0.75**0.5, 0], [0, 0, 1]])
    assert size(turned, "plane 0 0 0 0.87 0.5 0") == (2, 1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "Choose from: box"),
        ("cylindre 1", 'Did you mean "cylinder"'),
        ("box 0 0 0 1 1", "X0 Y0 Z0 X1 Y1 Z1"),
        ("box 0 0 0 1 1 nan", "X0 Y0 Z0 X1 Y1 Z1"),
        ("plane x 0,5", "plane x 0"),
        ("plane 0 0 0 0 0 0", "normal of length 0"),
        ("plane x 0 cells", "use a box"),
        ("cylinder 0 0 0 0 0 0 1", "two different ends"),
        ("cylinder 0 0 0 0 0 1 -1", "positive radius"),
        ("plane x 3", "is 2 away.*x from 0 to 1"),
        ("box 2 0 0 3 1 1 cells", "is 1.125 away"),
    ],
)
def test_bad_words_are_refused_with_their_cause(words, message):
    with pytest.raises(SettingsError, match=message):
        selected(grid("hexahedron8"), words.split())
