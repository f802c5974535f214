"""The .mdpa reader, against Kratos' own."""

import re
from pathlib import Path
from random import Random

import KratosMultiphysics as KM
import KratosMultiphysics.StructuralMechanicsApplication as SMA
import numpy as np
import pytest

from kratos_bsfilter.errors import MeshError, SettingsError
from kratos_bsfilter.formats import mdpa
from kratos_bsfilter.formats.mdpa import text as mdpa_text

FILE = Path("mesh.mdpa")
NAMES = {"variable_type": KM.KratosGlobals.GetVariableType, "is_law": KM.KratosGlobals.HasConstitutiveLaw}
MESH = """\
Begin ModelPartData
DELTA_TIME 0.25
End ModelPartData
Begin Table 1 TIME PRESSURE
0.0 1.5
2.0 3.5
End Table
Begin Properties 0
End Properties
Begin Properties 1
DENSITY 7850.0
IDENTIFIER End
CONSTITUTIVE_LAW LinearElastic3DLaw
VOLUME_ACCELERATION [3] ( 0.0 , 0.0 , -9.81 )
CONSTITUTIVE_MATRIX [2,2] ( ( 1.0 , 2.0 ) , ( 3.0 , 4.0 ) )
Begin Table TEMPERATURE YOUNG_MODULUS
20.0 210.0
End Table
End Properties
Begin Nodes
1 0.0 0.0 0.0
2 1.25 0.0 0.0
4 0.0 0.0 1.0
3 0.0 1.0 0.1
End Nodes
Begin Nodes
3 0.0 1.0 0.1
500 1.0 1.0 0.30000000000000004
6 -2.5 0.5 0.5
6 -2.5 0.5 0.5
End Nodes
Begin Elements SmallDisplacementElement3D4N
2 1 2 3 4 500
1 1 1 2 3 4
End Elements
Begin Elements SpringDamperElement3D
3 0 1 6
4 0 2 6
End Elements
Begin Conditions PointLoadCondition3D1N
1 0 500
2 0 6
2 0 6
End Conditions
Begin Geometries Triangle3D3
7 1 2 3
8 2 3 500
End Geometries
Begin Constraints LinearMasterSlaveConstraint DISPLACEMENT_Y DISPLACEMENT_Y DISPLACEMENT_Y
1 0.5 [0.25, 0.75] 6 1 2
End Constraints
Begin NodalData DISPLACEMENT_X
1 1 0.125
2 0 0.375
End NodalData
Begin NodalData BOUNDARY
3
500
End NodalData
Begin ElementalData THICKNESS
1 0.75
End ElementalData
Begin ConditionalData POINT_LOAD
1 [3] ( 0.0 , -1.5 , 0.0 )
2 [3] ( 4.5 , 0.0 , 0.0 )
End ConditionalData
Begin Mesh 1
Begin MeshNodes
2
End MeshNodes
Begin Notes
passed over
End Notes
End Mesh
Begin SubModelPart body
Begin SubModelPartData
PRESSURE 6.5
End SubModelPartData
Begin SubModelPartTables
1
End SubModelPartTables
Begin SubModelPartElements
2
1
End SubModelPartElements
Begin SubModelPart left
Begin SubModelPartNodes
4
1
4
End SubModelPartNodes
Begin SubModelPartGeometries
8
End SubModelPartGeometries
Begin SubModelPartProperties
1
End SubModelPartProperties
End SubModelPart
End SubModelPart
Begin SubModelPart loads.tip
Begin SubModelPartConditions
1
End SubModelPartConditions
End SubModelPart
"""
GAPS = [" ", "  ", "\t", "\n", "\r\n", " \r", " // End Nodes /* caf\xe9\n", "//\n", " /* Begin\nNodes // */", "/*/ "]
KINDS = ("Nodes", "Elements", "Conditions", "Geometries", "Properties")


def read(data, **look_ups):
    FILE.write_bytes(data if isinstance(data, bytes) else data.encode("latin-1"))
    return mdpa.read(FILE, **look_ups)


def changed(old, new):
    assert old in MESH
    return MESH.replace(old, new, 1)


def line_of(words):
    return MESH.count("\n", 0, MESH.index(words)) + 1


def respelt(word, chance):
    if re.fullmatch(r"-?\d+\.\d+", word):
        word = chance.choice([word, f"{float(word):+.17e}", f"{float(word):.17G}", f"{word}00"])
    elif word.isdigit() and int(word) > 1:  # 0 and 1 may be switches, which have one spelling.
        word = chance.choice([word] * 6 + [f"0{word}", f"+{word}", f"{word}.0"])
    cut = chance.randrange(len(word))
    return word[:cut] + "/* 1\n*/" * (chance.random() < 0.03) + word[cut:]


def rewritten(seed):
    """The same mesh in another layout. Only constraints keep their lines, as Kratos needs."""
    chance = Random(seed)
    gaps = [" ", *chance.sample(GAPS, chance.randrange(4))]
    keeps_lines = chance.random() < 0.3
    pieces = []
    for line in MESH.splitlines():
        if "MasterSlave" in line or "0.75]" in line:
            pieces.append(line + chance.choice(["\n", " \r\n"]))
        else:
            pieces += [respelt(word, chance) + chance.choice(gaps) for word in line.split()] + ["\n"] * keeps_lines
    return "".join(pieces).encode("latin-1")


def by_kratos(data):
    """What our reader gives too, and the values that it only carries along."""
    Path("stock.mdpa").write_bytes(data)
    model = KM.Model()
    root = model.CreateModelPart("root")
    root.AddNodalSolutionStepVariable(KM.DISPLACEMENT)
    KM.ModelPartIO("stock", KM.IO.READ | KM.IO.SKIP_TIMER).ReadModelPart(root)
    entities = {
        (kind, each.Id): (each.Properties.Id, [node.Id for node in each.GetGeometry()])
        for kind in ("Elements", "Conditions")
        for each in getattr(root, kind)
    }
    entities |= {("Geometries", each.Id): (None, [node.Id for node in each]) for each in root.Geometries}
    parts = {
        name.removeprefix("root."): {kind: sorted(each.Id for each in getattr(model[name], kind)) for kind in KINDS}
        for name in model.GetModelPartNames()
        if name != "root"
    }
    values = [
        [(node.GetSolutionStepValue(KM.DISPLACEMENT_X), node.IsFixed(KM.DISPLACEMENT_X)) for node in root.Nodes],
        [node.Is(KM.BOUNDARY) for node in root.Nodes],
        [list(condition.GetValue(SMA.POINT_LOAD)) for condition in root.Conditions],
        [root.GetProperties(1)[KM.DENSITY], root.NumberOfTables(), root.NumberOfMasterSlaveConstraints()],
    ]
    return ([(node.Id, [node.X, node.Y, node.Z]) for node in root.Nodes], sorted(entities.items()), parts), values


def contents(mesh):
    entities = [
        ((block.kind, number), (None if block.properties is None else block.properties[row], block.nodes[row].tolist()))
        for block in mesh.entities
        for row, number in enumerate(block.ids.tolist())
    ]
    parts = {name: {kind: part[kind].tolist() for kind in KINDS} for name, part in mesh.parts.items()}
    return list(zip(mesh.node_ids.tolist(), mesh.points.tolist(), strict=True)), sorted(entities), parts


@pytest.mark.parametrize("chunk_size", [7, mdpa_text._CHUNK_SIZE])
def test_any_layout_is_read_and_rewritten_as_kratos_reads_it(chunk_size, monkeypatch, random):
    monkeypatch.setattr(mdpa_text, "_CHUNK_SIZE", chunk_size)
    digests, values = read(MESH).digests(), by_kratos(MESH.encode())[1]
    for seed in range(chunk_size, chunk_size + 40):
        data = rewritten(seed)
        mesh = read(data, **NAMES if seed % 2 else {})
        assert (contents(mesh), values) == by_kratos(data) == by_kratos(mesh.data)
        assert mesh.digests() == digests
        ids, points = [500, 77, 3, 6], random.normal(size=(4, 3)) * 10.0 ** random.integers(-20, 20, (4, 3))
        moved = dict(zip(ids, points.tolist(), strict=True))
        nodes, *others = contents(mesh)
        expected = ([(number, moved.get(number, point)) for number, point in nodes], *others)
        assert by_kratos(mesh.with_points(np.array(ids), points)) == (expected, values)


def test_new_points_leave_all_else_as_it_is():
    text = "/* Begin Nodes 2 9 9 9 End Nodes */" + changed("2 1.25 0.0 0.0", "2\t1.25 /* y */ 0.00 0.0// caf\xe9 %s")
    mesh = read(text)
    assert not mesh.needs_copy
    expected = text.replace("1.25 /* y */ 0.00 0.0", f"{1 / 3!r} /* y */ 0.00 -1e-30")
    assert mesh.with_points(np.array([2]), np.array([[1 / 3, 0, -1e-30]])) == expected.encode("latin-1")
    with pytest.raises(MeshError, match="node 2"):
        mesh.with_points(np.array([2]), np.array([[np.nan, 0, 0]]))


@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [("utf-8-sig", "\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"), ("utf-32", "\n"), ("utf-8", "\r")],
)
def test_what_kratos_cannot_decode_is_converted(encoding, line_end):
    mesh = read(f"// größer\n{MESH}".replace("\n", line_end).encode(encoding))
    assert mesh.needs_copy
    assert by_kratos(mesh.data) == by_kratos(MESH.encode())
    assert mesh.blocks[1].line == line_of("Begin Table") + 1


@pytest.mark.parametrize(
    "text",
    [
        changed("2 1.25 0.0 0.0", "2, 1.25D+00, .0, 0."),
        changed("1 1 0.125", "1 true 0.125"),
        changed("0.0 )\nEnd ConditionalData", "0.0,)End ConditionalData"),
        changed("1 0.5 [0.25, 0.75] 6 1 2", "// first\n1 0.5\n[0.25,0.75] 6 1 2"),
        changed("SubModelPart left", "SubModelPart End"),
        changed("Begin Geometries", "Begin Geometries Triangle3D3 7 1 2 3 End Geometries Begin Geometries"),
        MESH.rstrip(),
        MESH + "\x1a",
        MESH + "/* the end",
    ],
    ids=range(9),
)
def test_oddities_that_kratos_reads_correctly_pass(text):
    assert contents(read(text, **NAMES)) == by_kratos(text.encode())[0]


def test_the_last_row_of_a_node_counts_with_a_warning(caplog):
    read(MESH)
    assert not caplog.records
    text = changed("6 -2.5 0.5 0.5", "6 9.0 0.5 0.5")
    assert contents(read(text)) == by_kratos(text.encode())[0]
    assert f"line {line_of('6 -2.5') + 1}: Node 6 is given twice" in caplog.text


def test_the_look_up_settles_rows_that_could_be_read_in_two_ways():
    text = changed("3 0 1 6\n4 0 2 6", "3 0 6 4 0 2 5 0 1 6 1 3")
    for count in (1, 4):
        mesh = read(text.replace("6 4 0 2 5", "6 4 1 2 5"), node_count=lambda kind, name, count=count: count)
        assert [block.nodes.shape[1] for block in mesh.entities] == [4, count, 1, 3]


def test_blocks_tell_their_place():
    mesh = read("// heading\n" + MESH)
    properties = mesh.blocks[3]
    (table,) = properties.children
    assert (properties.name, properties.arguments, table.arguments) == (
        "Properties",
        ("1",),
        ("TEMPERATURE", "YOUNG_MODULUS"),
    )
    assert table.line == line_of("Begin Table TEMPERATURE") + 1
    assert b"".join(mesh.data[slice(*block.span)] + b"\n" for block in mesh.blocks) == MESH.encode()


@pytest.mark.parametrize(
    ("old", "new", "names"),
    [
        ("1.25", "1.5", []),
        ("1 1 1 2 3 4", "1 1 1 2 3 6", []),
        ("1 1 0.125\n2 0 0.375", "2 0 0.375 End NodalData Begin NodalData DISPLACEMENT_X 1 1 0.125", []),
        ("7850.0", "2700", ["Properties 1"]),
        ("20.0 210.0", "20.0 70.0", ["Properties 1"]),
        ("2.0 3.5", "2.0 3.6", ["Table 1"]),
        ("1 1 0.125", "1 0 0.125", ["NodalData DISPLACEMENT_X"]),
        ("4.5", "-4.5", ["ConditionalData POINT_LOAD"]),
        ("4\n1\n4", "4", ["SubModelPart body", "SubModelPart body.left"]),
        ("6.5", "7", ["SubModelPart body"]),
        ("1 1 1 2 3 4", "1 0 1 2 3 4", ["Element and condition types"]),
        ("SmallDisplacement", "TotalLagrangian", ["Element and condition types"]),
        ("7 1 2 3", "7 1 2 4", ["Geometries"]),
        ("0.75]", "0.5]", ["Constraints"]),
    ],
)
def test_digests_name_what_changed(old, new, names):
    before, after = read(MESH).digests(), read(changed(old, new)).digests()
    assert sorted(name for name in before | after if before.get(name) != after.get(name)) == names


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("1.25", "1,25", "decimal comma"),
        ("7850.0", "7850,5", "decimal comma"),
        ("0.375", "0,375", "decimal comma"),
        ("4.5", "4,5", "decimal commas"),
        ("2 1.25 0.0 0.0", "2,1.25,0.0,0.0", "joins numbers by commas"),
        ("1.25", "nan", '"nan" stands where a number belongs'),
        ("1.25 0.0", "1.25\f0.0", r'"1.25\x0c0.0"'),
        ("1.25", "1.25D+03", "exponent"),
        ("1.25", "1e999", "too large"),
        ("7850.0", "steel", '"steel" stands where a number belongs'),
        ("500 1.0", "5.0e2 1.0", "digits only"),
        ("500 1.0", "4294967297 1.0", "node ids above"),
        ("8 2 3 500", "8 2 3 " + "9" * 30, "too large"),
        ("2 1.25 0.0 0.0", "2 1.25 0.0", "has 3 numbers, but needs 4"),
        ("2 1 2 3 4 500\n1 1 1 2 3 4", "2 1 2 3 4\n1 1 1 2 3", "has 5 numbers, but needs 6"),
        ("1 1 1 2 3 4", "1 1 1 2 3 5", "Element 1 names node 5"),
        ("1 1 1 2 3 4", "1 9 1 2 3 4", 'Add "Begin Properties 9"'),
        ("1 1 1 2 3 4", "2 1 1 2 3 4", "id 2 is given to more than one element"),
        ("3 0 1 6", "1 0 1 6", "id 1 is given to more than one element"),
        ("3 0.0 1.0 0.1\n500", "3 0.0 1.0 0.2\n500", "node 3 other coordinates"),
        ("Begin Nodes", "Begin Geometries Point3D 9 6 End Geometries Begin Nodes", "only further down"),
        ("8\nEnd", "9\nEnd", '"SubModelPart left" names geometry 9'),
        ("2 0 0.375", "9 0 0.375", "names node 9"),
        ("2 0 0.375", "2 0.375", "has 2 numbers, but needs 3"),
        ("loads.tip", "body", "exists already"),
        ("End Conditions", "End Elements", 'Write "End Conditions"'),
        ("End Conditions\n", "", 'Add "End Conditions"'),
        ("Begin Geometries", "Begin geometries", 'Did you mean "Geometries"'),
        ("Begin Geometries", "# faces\nBegin Geometries", '"#" stands where "Begin" belongs'),
        ("Begin Geometries", "/* Begin Geometries", "comment hides the rest"),
        ("Properties 0", "Properties", "lacks its id"),
        ("DELTA_TIME 0.25", "DELTA_TIME", "has no value"),
        ("[3] ( 4.5", "( 4.5", "no complete vector"),
        ("[3] ( 4.5 ,", "[2] (", 'does not fit "POINT_LOAD"'),
        ("1 1 0.125\n2 0 0.375", "1 0 [3](1,2,3)", "Write one number"),
        ("LinearElastic3DLaw", "LinearElastic", "no constitutive law"),
        ("6 1 2", "6 1 2 // tied", "end of its line"),
        ("Constraint DISPLACEMENT_Y", "Constraint DISPLACEMENT", "no scalar variable"),
        (MESH, " \n// nothing\n", "is empty"),
        (MESH, "Begin SubModelPart a " * 5000, "nested more than 100 deep"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_is_named_with_its_line(old, new, words):
    with pytest.raises(SettingsError) as caught:
        read(changed(old, new), **NAMES)
    assert str(caught.value).startswith(f'"mesh.mdpa", line {line_of(old)}: ') and words in str(caught.value)


def test_a_file_cut_anywhere_inside_a_block_is_called_truncated():
    for block in read(MESH).blocks:
        for length in range(block.span[1] - 1, block.span[0], -3):
            with pytest.raises(SettingsError, match="truncated"):
                read(MESH[:length])


def damaged(seed):
    chance = Random(seed)
    data = bytearray(rewritten(seed) if seed % 4 == 0 else MESH.encode())
    for _ in range(chance.choice([1, 1, 2, 5])):
        here, there, size = chance.randrange(len(data)), chance.randrange(len(data)), chance.choice([0, 1, 1, 3, 40])
        words = [b"/*", b"*/", b"//", b"(", b")", b"[", b",", b"-", b" ", b"\n", b"\0", b" End ", b" Begin ", b"e999"]
        garbage = [
            b"",
            chance.randbytes(size),
            data[there : there + size],
            chance.choice(words),
            b"9" * 10 ** (size % 7),
        ]
        data[here : here + size] = chance.choice(garbage)
    return bytes(data)


@pytest.mark.filterwarnings("error")
def test_damaged_text_is_read_or_refused_in_one_line():
    refused = 0
    for seed in range(500):
        try:
            mesh = read(damaged(seed), **NAMES if seed % 2 else {})
        except SettingsError as error:
            assert re.fullmatch(r'"mesh\.mdpa", line \d+: .{10,250}', str(error)), seed
            refused += 1
        else:
            assert read(mesh.with_points(mesh.node_ids, mesh.points + 1)).digests() == mesh.digests(), seed
    assert 250 < refused < 490
