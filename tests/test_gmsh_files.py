"""The groups of a .msh, on the way in and on the way out."""

import re
from pathlib import Path

import meshio
import numpy as np
import pytest
from test_mesh_files import SAMPLES, read, written
from test_simplices import grid, with_groups

from kratos_bsfilter import BSFilterError
from kratos_bsfilter.fem.topology import distinct, edges_at
from kratos_bsfilter.formats.meshes import Group
from kratos_bsfilter.formats.meshes.groups import Groups
from kratos_bsfilter.host.arrays.mesh_needs import read_grouped


def overlapping(kinds):
    """Some cells are in two groups, and some in none."""
    mesh = with_groups(grid(kinds))
    groups, (x, y, _) = Groups(mesh), mesh.points.T
    low = Group(np.flatnonzero(y <= 0.25), np.flatnonzero(mesh.cells.within(y <= 0.25)))
    half, end = mesh.groups["half"], mesh.groups["end"]
    mesh.groups = {name.replace(" ", "_"): each for name, each in mesh.groups.items()} | {
        "low": low,
        "skin": groups.with_sides(groups.boundary),
        "rim": groups.with_sides(distinct(edges_at(mesh.cells, (x == 1) & (y == 0) | (x == 1) & (y == 0.25)))),
        "mixed": Group(np.union1d(half.nodes, end.nodes), half.cells, end.faces, end.edges),
    }
    return mesh


def contents(mesh):
    return {
        name: (mesh.node_ids[each.nodes].tolist(), sorted(mesh.cell_ids[each.cells]), len(each.faces), len(each.edges))
        for name, each in mesh.groups.items()
    }


KINDS = ["hexahedron8 prism6 pyramid5", "tetrahedron10", "triangle3 quadrilateral4"]


@pytest.mark.parametrize("kinds", KINDS)
def test_each_cell_is_written_once_and_all_groups_come_back(kinds):
    mesh = overlapping(kinds)
    again = written(mesh, "a.msh")
    assert contents(again) == contents(mesh) and not again.notes
    other = meshio.read("a.msh", "gmsh")
    assert sum(len(each) for each in other.cells if each.dim == mesh.cells.dim) == len(mesh.cells)
    for name in mesh.groups.keys() - {"mixed"}:  # meshio knows one dimension for each name.
        nodes = [block.data[rows].ravel() for block, rows in zip(other.cells, other.cell_sets[name], strict=True)]
        assert np.unique(np.concatenate(nodes)).tolist() == mesh.groups[name].nodes.tolist()


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("kinds", KINDS)
def test_gmsh_saves_all_cells_and_groups_again(kinds, version):
    gmsh = pytest.importorskip("gmsh", exc_type=(ImportError, OSError))
    written(mesh := overlapping(kinds), "a.msh")
    gmsh.initialize(interruptible=False)
    try:
        gmsh.open("a.msh")
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.write("b.msh")
    finally:
        gmsh.finalize()
    again = read_grouped(Path("b.msh"))
    assert len(again.cells) == len(mesh.cells)
    for name, group in mesh.groups.items():
        assert str(again.groups[name]) == str(group)
        assert again.points[again.groups[name].nodes].sum(axis=0) == pytest.approx(mesh.points[group.nodes].sum(axis=0))


def tetrahedron(names, tags=(1, 2, 3, 4)):
    """With a group each for an edge, two faces and the volume."""
    return f"""$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n{len(names)}\n{chr(10).join(names)}
$EndPhysicalNames\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 0 1 0\n4 0 0 1\n$EndNodes\n$Elements\n4
1 1 1 {tags[0]} 1 2\n2 2 1 {tags[1]} 1 2 3\n3 2 1 {tags[2]} 1 2 4\n4 4 1 {tags[3]} 1 2 3 4\n$EndElements\n"""


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (['2 2 "a"', '3 4 "a"'], {"a_surface": 3, "a_volume": 4}),
        (['2 2 "a"', '2 3 "a"'], {"a": 4, "a_surface_2": 3, "a_surface_3": 3}),
        (['1 1 "a"', '2 2 "a"', '2 3 "a_curve"'], {"a": 3, "a_curve_2": 2, "a_surface": 3, "a_curve": 3}),
    ],
)
def test_groups_that_share_a_name_are_told_apart(names, expected):
    mesh = read("a.msh", tetrahedron(names))
    assert {name: len(each.nodes) for name, each in mesh.groups.items() if name[0] == "a"} == expected
    assert mesh.notes[0].startswith('2 physical groups are named "a".')


@pytest.mark.parametrize(
    ("names", "tags", "expected"),
    [
        (['1 1 "a"', '2 1 "b"'], (1, 1, -2, 1), {"a": 2, "b": 3, "surface_2": 3, "volume_1": 4}),
        (['1 1 "surface_2"'], (1, 2, 0, 0), {"surface_2": 2, "surface_2_2": 3}),
        (['2 "a"', "3 4 b"], (0, 2, 0, 4), {"a": 3, "b": 4}),
    ],
)
def test_a_group_is_known_by_its_dimension_and_its_tag(names, tags, expected):
    mesh = read("a.msh", tetrahedron(names, tags))
    assert {name: len(each.nodes) for name, each in mesh.groups.items()} == expected


def damaged(data, random):
    words = list(re.finditer(rb"\S+", data))
    start, end = words[random.integers(len(words) if random.random() < 0.6 else 80)].span()
    odd = b"0 -1 -3 1 2 15 0.5 nan inf 1e308 4294967296 9223372036854775807 $Nodes $EndElements \0 \xff".split(b" ")
    place = random.integers(len(data))
    return [
        data[:start] + odd[random.integers(len(odd))] + data[end:],
        data[:start] + data[end + random.integers(30) :],
        data[:place] + random.bytes(1) + data[place + 1 :],
        data[:place] + b"\xff" * 4 + data[place + 4 :],
    ][random.integers(4)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name", ["2.2.msh", "2.2_binary.msh", "4.0.msh", "4.1.msh", "4.1_binary.msh", "partitioned.msh"]
)
def test_a_damaged_file_is_read_or_refused(name, random):
    data, refused = (SAMPLES / name).read_bytes(), 0
    for _ in range(100):
        try:
            read(name, damaged(data, random))
        except BSFilterError as error:
            assert name in str(error)
            refused += 1
    assert refused > 20
