"""Other programs' meshes: files that gmsh wrote, decks as preprocessors write them, and our own exports."""

import codecs
import re
from pathlib import Path

import meshes
import meshio
import numpy as np
import pytest

from kratos_bsfilter import BSFilterError
from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.fem.geometry import integrate, measures
from kratos_bsfilter.fem.mesh import Block, Cells
from kratos_bsfilter.fem.topology import skin
from kratos_bsfilter.formats.meshes import Group, GroupedMesh, writer_for
from kratos_bsfilter.host.arrays.mesh_needs import read_grouped

SAMPLES = Path(__file__).with_name("mesh_files")
BEAMS = sorted(each.name for each in SAMPLES.iterdir() if each.stem not in ("bracket", "hole", "cavity", "README"))
TEXTS = ("4.1.msh", "2.2.msh", "gmsh.inp", "small_fields.bdf", "free_fields.bdf")
SOLIDS = [name for name, each in ELEMENTS.items() if each.dim == 3]


def read(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_grouped(Path(name))


def area(mesh, name):
    return measures(mesh.points, mesh.groups[name].faces).sum()


def assert_is_the_beam(mesh):
    assert integrate(mesh.points, mesh.cells)[1][:, 0].sum() == pytest.approx(3, rel=1e-5)
    tip = mesh.groups.get("tip") or mesh.groups["property_2"]
    np.testing.assert_allclose(integrate(mesh.points, tip.faces)[1].sum(axis=0), [1, 0, 0], atol=1e-5)
    assert tip.nodes.tolist() == np.flatnonzero(np.isclose(mesh.points[:, 0], 3)).tolist()


@pytest.mark.parametrize("name", BEAMS)
def test_each_file_that_gmsh_writes_gives_the_beam(name):
    mesh = read_grouped(SAMPLES / name)
    assert_is_the_beam(mesh)
    assert not [each for each in mesh.notes if "no cell uses" not in each]
    assert name.endswith(".bdf") or (area(mesh, "ends"), area(mesh, "Clamped_end")) == pytest.approx((2, 1))


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "  \n").rstrip().encode(),
        lambda text: (text if text.startswith("$Mesh") else text.lower()).encode(),
    ],
)
def test_text_is_read_however_it_was_saved(name, saved):
    assert_is_the_beam(read(name.upper(), saved((SAMPLES / name).read_text())))


@pytest.mark.parametrize("name", [each for each in BEAMS if each[0] in "24g"])
def test_a_file_that_is_cut_short_is_refused_or_lacks_only_groups(name):
    data = (SAMPLES / name).read_bytes()
    for length in np.random.default_rng(0).integers(len(data) - 14, size=40):
        try:
            mesh = read(name, data[:length])
        except BSFilterError as error:
            assert name in str(error)
        else:
            assert name.endswith(".inp") and not {"beam", "tip"} <= mesh.groups.keys() or len(mesh.cells) == 44


def two_cubes(kind):
    points, rows = meshes.grid(kind, (2, 1, 1)[: ELEMENTS[kind].dim])
    points, cells = meshes.warped(points, 0.02), Cells(Block(ELEMENTS[kind], rows, 7 + 3 * np.arange(len(rows))))
    sides = skin(cells)
    sides = sides.select(np.arange(len(sides)) % 3 > 0)
    nodes = np.flatnonzero(sides.touched_nodes(len(points)))
    groups = {
        "Größe-1": Group(nodes, faces=sides) if cells.dim == 3 else Group(nodes, edges=sides),
        "first": Group(np.sort(rows[0]), np.array([0])),
        "all": Group(np.arange(len(points)), np.arange(len(rows))),
        "lone": Group(np.array([0, len(points) - 1])),
    }
    return GroupedMesh(points, 5 + 10 * np.arange(len(points)), cells, groups, [])


def written(mesh, name):
    return read(name, b"".join(writer_for(Path(name))(mesh)))


@pytest.mark.parametrize("suffix", [".msh", ".inp", ".bdf"])
@pytest.mark.parametrize("kind", [*SOLIDS, "triangle3", "triangle6", "quadrilateral4", "quadrilateral8"])
def test_a_written_mesh_is_read_back_with_its_ids_and_groups(kind, suffix):
    mesh = two_cubes(kind)
    if (kind, suffix) in (("hexahedron27", ".inp"), ("hexahedron27", ".bdf"), ("pyramid13", ".inp")):
        with pytest.raises(BSFilterError, match=f"no element for a {kind}"):
            written(mesh, f"a{suffix}")
        return
    again = written(mesh, f"a{suffix}")
    np.testing.assert_allclose(again.points, mesh.points, atol=1e-9)
    (own,), (other,) = mesh.cells, again.cells
    assert again.notes == [] and again.node_ids.tolist() == mesh.node_ids.tolist()
    assert other.nodes[np.argsort(other.ids)].tolist() == own.nodes.tolist() and set(other.ids) == set(own.ids)
    for name, group in mesh.groups.items():
        found = again.groups[name]
        assert found.nodes.tolist() == group.nodes.tolist() and set(other.ids[found.cells]) == set(own.ids[group.cells])
        assert area(again, name) == pytest.approx(area(mesh, name))


@pytest.mark.parametrize("suffix", [".msh", ".inp"])
@pytest.mark.parametrize("kind", ["tetrahedron4", "tetrahedron10", "hexahedron8", "hexahedron20"])
def test_meshio_finds_the_same_cells_in_a_written_mesh(kind, suffix):
    """Its node order is VTK's, which has the top edges of a hexahedron before the upright ones."""
    mesh = two_cubes(kind)
    mesh.groups.clear()
    written(mesh, f"a{suffix}")
    other = meshio.read(f"a{suffix}", {".msh": "gmsh", ".inp": "abaqus"}[suffix])
    order = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15] if kind == "hexahedron20" else slice(None)
    np.testing.assert_allclose(
        other.points[other.cells[0].data], mesh.points[mesh.cells.blocks[0].nodes[:, order]], atol=1e-9
    )


@pytest.mark.parametrize("kind", [*SOLIDS, "triangle3", "quadrilateral8"])
def test_cells_of_the_other_orientation_and_middle_nodes_in_another_order_are_mended(kind, random):
    points, rows = meshes.grid(kind, 3)
    element, corners = ELEMENTS[kind], ELEMENTS[kind].corner_count
    cells = Cells(Block(element, rows, 1 + np.arange(len(rows)))).mirrored(np.arange(len(rows)) % 3 == 0)
    cells.blocks[0].nodes[:, corners:] = cells.blocks[0].nodes[
        :, corners + random.permutation(element.node_count - corners)
    ]
    mesh = written(GroupedMesh(points, 1 + np.arange(len(points)), cells, {}, []), "a.msh")
    assert mesh.cells.blocks[0].nodes.tolist() == rows.tolist() and "Turned over" in mesh.notes[-1]


def test_a_tangled_mesh_is_not_taken_for_one_of_mixed_orientation():
    points, rows = meshes.grid("tetrahedron4", 2)
    points[13] += 0.45, -0.3, 0.1
    cells = Cells(Block(ELEMENTS["tetrahedron4"], rows, 1 + np.arange(len(rows))))
    with pytest.raises(BSFilterError, match="inverted, and overlapping"):
        written(GroupedMesh(points, 1 + np.arange(len(points)), cells, {}, []), "a.msh")


CUBE = "".join(f"{i}, {x / 2}, {y / 2}, {z / 2}\n" for i, (x, y, z) in enumerate(meshes.CUBE, 1))
ASSEMBLY = f"""*Heading
** Job name: two cubes
*Part, name=Cube
*Node
{CUBE}*Element, type=C3D8R
1, 1, 2, 3, 4,
   5, 6, 7, 8
*Elset, elset=Body, generate
 1, 1, 1
*Solid Section, elset=Body, material=Steel
,
*End Part
*Assembly, name=Assembly
*Instance, name=Left, part=Cube
*End Instance
*Instance, name=Right, part=CUBE
  5., 0., 0.
  5., 0., 0., 5., 0., 1., 90.
*End Instance
*Nset, nset="Set 1", instance=Right
 1, 2, 3, 4
*Elset, elset="SET 1", instance=Right
 1,
*Elset, elset=_Top_S2, internal, instance=Left
 1,
*Surface, type=ELEMENT, name=Top
_Top_S2, S2
right.body, s4
*End Assembly
*Node Output
U,
"""


def test_an_abaqus_assembly_is_placed_and_its_sets_keep_their_meaning():
    mesh = read("a.inp", ASSEMBLY)
    assert set(mesh.groups) == {"Set_1", "Left_Body", "Right_Body", "Top"}
    np.testing.assert_allclose(
        mesh.points[mesh.groups["Set_1"].nodes], [[5, 0, 0], [5, 1, 0], [4, 1, 0], [4, 0, 0]], atol=1e-12
    )
    np.testing.assert_allclose(integrate(mesh.points, mesh.groups["Top"].faces)[1].sum(axis=0), [0, 1, 1], atol=1e-12)


def test_included_files_are_read():
    Path("parts").mkdir()
    Path("parts/nodes.txt").write_text(CUBE.replace("1.0", "1.D0"))
    mesh = read("a.inp", "*NODE, NSET=all\n*INCLUDE, INPUT=parts\\nodes.txt\n*ELEMENT,\n TYPE=C3D8\n9,1,2,3,4,5,6,7,8")
    assert len(mesh.groups["all"].nodes) == 8 and measures(mesh.points, mesh.cells) == pytest.approx([1])


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.step", "ISO", "Save it as gmsh"),
        ("a.msh", '(0 "Fluent")', "no gmsh mesh"),
        ("a.inp", "", "lists no nodes"),
        ("a.inp", f"*NODE\n{CUBE}", "neither solid nor shell"),
        ("a.inp", f"*NODE\n{CUBE.replace('.', ',')}", "decimal points"),
        ("a.inp", ASSEMBLY.replace("3, 1.0,", "3, 1.O,"), 'line 7: "1.O"'),
        ("a.inp", ASSEMBLY.replace("6, 7, 8", "6, 7, 80"), "Elements use nodes 80"),
        ("a.inp", ASSEMBLY.replace("6, 7, 8", "6, 7"), "cut short"),
        ("a.inp", ASSEMBLY.replace("1, 2, 3, 4,", "1, 2, 4, 3,").replace("6, 7, 8", "6, 8, 7"), "unknown order"),
        ("a.inp", ASSEMBLY.replace("C3D8R", "CAX4"), "no element for the type CAX4"),
        ("a.inp", ASSEMBLY.replace("s4", "S7"), 'no face "S7"'),
        ("a.inp", ASSEMBLY.replace("*Elset, elset=Body", "*NGEN\n*Elset, elset=Body"), "makes or moves"),
        ("a.inp", "*INCLUDE, INPUT=a.inp", "includes itself"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_with_its_cause(name, content, words):
    with pytest.raises(BSFilterError, match=re.escape(words)):
        read(name, content)
