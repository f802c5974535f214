"""Nastran's meshes, as they are really saved."""

import re
from pathlib import Path

import numpy as np
import pytest
from nastran_decks import Part, bracket, contents, deck, free, held, read, resultant, saved

from kratos_bsfilter import BSFilterError
from kratos_bsfilter.fem.geometry import measures
from kratos_bsfilter.formats.meshes import nastran

DECK = """SOL 101
CEND
SET 7 = 1 THRU 3,
        99
$HMSET        7        1 "base"
BEGIN BULK
$ANSA_NAME_COMMENT;4;PSOLID;the part;~
CORD2C  3               0.      0.      1.      0.      0.      2.
+       1.      0.      1.
GRID    1
GRID\t2\t\t10.-1\t0.\t0.
GRID,3,3,1.,90.,-1.
GRID*   4               3               0.              0.
*       0.
ctetra  12      4       1       2       3       4
SPC1    2       123     1       THRU    2
PLOAD4  5       12      1.                              2       1
ENDDATA
"""


def nodes_of(mesh):
    return {name: mesh.node_ids[each.nodes].tolist() for name, each in mesh.groups.items()}


def test_a_deck_has_groups_for_sets_properties_supports_and_loads():
    mesh = read(DECK)
    np.testing.assert_allclose(mesh.points, np.eye(4, 3, -1), atol=1e-12)
    assert nodes_of(mesh) == {"the_part": [1, 2, 3, 4], "base": [1, 2, 3], "spc_2": [1, 2], "load_5": [2, 3, 4]}
    assert measures(mesh.points, mesh.groups["load_5"].faces) == pytest.approx([3**0.5 / 2]) and not mesh.notes


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("GRID,3,3", "GRID,3,8", "coordinate system 8"),
        ("CORD2C  3       ", "CORD2C  3       3", "coordinate system 3"),
        ("3       4\nSPC", "3\nSPC", "line 15: This CTETRA lacks a number"),
        ("ctetra  12      4  ", "ctetra 12 4 ", "CTETRA 1"),
        ("GRID\t2", "GRID\t1", "two places for node 1"),
        ("1.,90.,-1.", "1,0,90,0,-1,0,0,0", "decimal points"),
        ("SPC1", "INCLUDE 'a.bdf'\nSPC1", "includes itself"),
        ("SPC1", "INCLUDE 'b.bdf'\nSPC1", 'line 16: The included file "b.bdf" does not exist'),
    ],
)
def test_a_mesh_that_cannot_be_read_is_refused_with_its_cause(old, new, words):
    with pytest.raises(BSFilterError, match=re.escape(words)):
        read(DECK.replace(old, new))


def test_surplus_numbers_and_replicated_lines_are_read():
    text = "GRID,1,,0.,0.\n=,*1,=,*(1.),==\n=(2)\nGRID,5,,0.,1.,,,,,7,7\n=,*(1),,*1.,=\n=2\n"
    mesh = read(text + "CQUAD4,1,1,1,2,6,5\nCQUAD4  *1      =       *1      *1      *1      *1\n=1\n")
    assert mesh.points.tolist() == [[x, y, 0] for y in (0, 1) for x in range(4)] and mesh.cell_ids.tolist() == [1, 2, 3]


def test_systems_may_stand_on_nodes_that_stand_in_other_systems():
    systems = "CORD2S,1,,1.,0.,0.,1.,0.,1.\n,2.,0.,0.\nCORD1R,3,1,2,3,2,1,3,2\nGRDSET,,1\n"
    grids = "GRID,1\nGRID,2,,2.,90.,90.\nGRID,3,,3.\nGRID,4,2,0.,5.\nCTETRA,1,1,1,2,3,4\n"
    np.testing.assert_allclose(read(systems + grids).points, [[1, 0, 0], [1, 2, 0], [1, 0, 3], [-4, 0, 0]], atol=1e-12)


@pytest.mark.parametrize(
    ("card", "corners", "kind", "size"),
    [
        ("CHEXA", "12335677", "prism6", 0.5),
        ("CHEXA", "12345588", "prism6", 0.5),
        ("CHEXA", "12345555", "pyramid5", 1 / 3),
        ("CHEXA", "12335555", "tetrahedron4", 1 / 6),
        ("CPENTA", "123555", "tetrahedron4", 1 / 6),
        ("CPENTA", "123167", "pyramid5", 1 / 3),
        ("CQUAD4", "1231", "triangle3", 0.5),
    ],
)
def test_a_collapsed_element_has_its_true_shape(card, corners, kind, size):
    cube = [(x, y, z) for z in (0.0, 1.0) for x, y in ((0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0))]
    mesh = read(free([*(["GRID", number, "", *point] for number, point in enumerate(cube, 1)), [card, 1, 1, *corners]]))
    assert mesh.cells.blocks[0].element.name == kind and measures(mesh.points, mesh.cells) == pytest.approx([size])
    assert not any("Turned" in each for each in mesh.notes)


def test_missing_middle_nodes_are_added_once_and_held_between_held_corners():
    part = Part("tetrahedron10", (2, 1, 1))
    lacking = set(part.nodes(x=0)) - set(part.rows[:, :4].ravel().tolist())
    elements = [[*each[:3], *("" if node in lacking else node for node in each[3:])] for each in part.elements]
    grids = [each for each in part.grids if each[1] not in lacking]
    root = ["SPC1", 1, 123, *(set(part.nodes(x=0)) - lacking)]
    mesh = read(deck([*grids, elements[0][:7], *elements[1:], root, *part.pressure(2, 1.0, x=8)]))
    assert len(mesh.points) == len(part.points) and len(mesh.cells.blocks) == 1 and "Added: 5 nodes" in mesh.notes[0]
    assert len(held(mesh.problem.cases[0])) == 3 * 9
    assert resultant(mesh, mesh.problem.cases[0])[:3] == pytest.approx([-4, 0, 0])


def test_a_cquad_may_have_nine_nodes():
    part = Part("quadrilateral8", (1, 1))
    mesh = read(free([*part.grids, ["GRID", 9, "", 4.0, 1.0], ["CQUAD", *part.elements[0][1:], 9]]))
    assert mesh.cells.blocks[0].element.name == "quadrilateral9"


def test_things_that_share_a_name_or_an_id_stay_apart():
    sets = '$HMNAME LOADCOL 2"base"\nFORCE,2,4,,1.,1.\nSET1,8,1\nSET3,8,GRID,2\nSET1,9,1,THRU,99999999999\nENDDATA'
    nodes = nodes_of(read(DECK.replace("ENDDATA", sets)))
    assert [nodes[name] for name in ("base", "base_2", "base_3")] == [[1, 2, 3], [1, 2], [4]]
    assert [nodes[name] for name in ("set_8", "set_8_2", "set_9")] == [[1], [2], [1, 2, 3, 4]]


def test_a_superelement_has_ids_of_its_own():
    mesh = read(DECK.replace("ENDDATA", "BEGIN SUPER=1\nGRID,1,,7.\nCTETRA,12,4,1,2,3,5\nENDDATA"))
    assert len(mesh.cells) == 1 and [each.origin.card for each in mesh.problem.omissions] == ["BEGIN"]


def test_cards_after_the_end_of_an_included_file_are_reported():
    Path("mesh.bdf").write_text(DECK.partition("BEGIN BULK")[2])
    assert not read("INCLUDE 'mesh.bdf'\n").problem.omissions
    assert read("INCLUDE 'mesh.bdf'\nPARAM,POST,0").problem.omissions[0].origin == ("ENDDATA", '"mesh.bdf", line 13')


@pytest.mark.parametrize("seed", range(12))
def test_every_spelling_gives_one_problem(seed):
    random, part = np.random.default_rng(seed), Part(["hexahedron8", "tetrahedron4"][seed % 2])
    control, cards = bracket(part)
    root = [["SPC1", 11, 123, *part.nodes(x=0)], ["SPC1", 11, 2, *part.nodes(y=0)]]
    expected = contents(read(deck(cards + root, control)))
    root = [["SPC", 11, node, int(each)] for _, _, word, *nodes in root for node in nodes for each in str(word)]
    if seed % 3:
        control = control.replace("101", "sestatic").replace("SUBCASE", "subc").replace("LABEL =", " labe")
        control = control.replace("SPC = 9\n", "").replace("LOAD", "spc=9 $ both\nDISP(PLOT) = ALL\n  LOAD")
    text = saved(control, cards + root, random)
    assert contents(read(text)) == expected and not expected[0]["omissions"]
    assert contents(read(nastran.flattened(Path("a.bdf"), text.encode()), "flat.bdf")) == expected


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_damaged_text_gives_a_mesh_or_one_of_our_errors(seed):
    random = np.random.default_rng(seed)
    control, cards = bracket(Part(["hexahedron8", "tetrahedron10"][seed % 2], (4, 1, 1)))
    words = re.split(r"([,\n])", deck(cards, control))
    others = ["", "0", "-1", "1.", "nan", "1e99", "9" * 30, "THRU", "=", "*", "+A", "\n", "\n,", "\0", "²", "INCLUDE '"]
    for _ in range(60):
        damaged = list(words)
        for _ in range(random.integers(1, 4)):
            place = int(
                len(words) * random.choice([random.random(), 0.03 * random.random(), 1 - 0.3 * random.random()])
            )
            damaged[place] = str(random.choice(others if random.random() < 0.6 else words))
        try:
            read("".join(damaged))
        except BSFilterError as error:
            assert "a.bdf" in str(error)
