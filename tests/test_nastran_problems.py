"""What the cards of a Nastran deck mean, and what is reported as left out."""

import numpy as np
import pytest
from nastran_decks import STATIC, STEEL, Part, bracket, deck, free, held, read, resultant

from kratos_bsfilter.formats.meshes.problem import ALWAYS, BENDING, INERTIA, Weight

BLOCK, SHEET = Part(), Part("quadrilateral4")
(TIP,) = BLOCK.nodes(x=8, y=2, z=0)
PULL = ["FORCE", 2, TIP, "", 1.0, 1.0]
CYLINDER = ["CORD2C", 3, "", 8.0, 0.0, 0.0, 8.0, 0.0, 1.0, 9.0]


def solved(part, *cards, control=STATIC):
    mesh = read(deck([*part.clamped, *cards], control))
    assert not mesh.problem.omissions
    return mesh, mesh.problem.cases[0]


def test_the_subcases_of_a_deck_have_their_own_loads_and_inherit_the_rest():
    control, cards = bracket(BLOCK)
    mesh = read(deck(cards, control))
    problem, (pull, push) = mesh.problem, mesh.problem.cases
    assert (pull.name, push.name, problem.unlike_type) == ("pull", "push", "CHEXA")
    assert not problem.omissions and not problem.notes and pull.supports == push.supports and pull.equations
    assert [(e.young, e.poisson, len(e.element_ids)) for e in problem.sections] == [(2e5, 0.25, 8), (7e4, 0.25, 8)]
    assert held(pull) == {(-9001, each): 0 for each in range(1, 7)} | {(problem.systems[0].node_ids[0], 1): 0.001}
    assert resultant(mesh, pull) == pytest.approx([0, 30 - 15, 60, 15 + 30 + 30, -540, 270 - 60])
    assert resultant(mesh, push) == pytest.approx([0, 0, 32, 32, -128, 0])
    assert [(factor, *e.values) for factor, e in pull.loads if isinstance(e, Weight)] == [(2, 0, 0, -1e7)]
    assert [(e.group, e.kind, e.reference, len(e.node_ids)) for e in problem.couplings] == [
        ("rbe2_8001", "rigid", -9001, 9),
        ("rbe3_8002", "distributing", -9002, 9),
    ]
    assert problem.other_element_ids.tolist() == [8001, 8002]


@pytest.mark.parametrize("constants", [(2e5, "", 0.25), (2e5, 8e4, ""), ("", 8e4, 0.25), (2e5, 80100.0, 0.25)])
def test_two_constants_give_the_third(constants):
    cards = [*BLOCK.cards[:-1], ["MAT1", 1, *constants, 4.0], ["PARAM", "WTMASS", 0.5]]
    (section,) = read(free(cards)).problem.sections
    assert (section.young, section.poisson, section.density, section.group) == (2e5, 0.25, 2, "property_1")


@pytest.mark.parametrize(
    ("card", "expected"),
    [
        (["FORCE", 2, TIP, 3, 2.0, 1.0, 3.0, 0.5], [-6, 2, 1, 0, 0, 0]),
        (["MOMENT", 2, TIP, 3, 2.0, 1.0], [0, 0, 0, 0, 2, 0]),
        (["FORCE1", 2, TIP, 3.0, 1, 3], [0, 0, 3, 0, 0, 0]),
        (["MOMENT2", 2, TIP, 3.0, 1, 3, 1, 7], [0, 0, 0, -3, 0, 0]),
    ],
)
def test_loads_on_nodes_are_global(card, expected):
    assert solved(BLOCK, card, CYLINDER)[1].loads[0][1].values[0] == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["tetrahedron10", "hexahedron8", "prism6", "pyramid5"])
def test_a_pressure_pushes_into_a_solid_and_a_traction_has_its_own_direction(kind):
    part = Part(kind, (2, 1, 1))
    pressures = [*part.pressure(2, 3.0, z=2), *part.pressure(2, 5.0, 0, 0.0, 2.0, 0.0, x=8)]
    along_normals = [["PLOAD", 2, 1.0, *corners] for _, corners in part.faces(x=0)]
    assert resultant(*solved(part, *pressures, *along_normals))[:3] == pytest.approx([-4, 20, -48])


@pytest.mark.parametrize(
    "cards",
    [
        [["PLOAD2", 2, 3.0, 1, "THRU", 10**15]],
        [["PLOAD4", 2, 1, 3.0, "", "", "", "THRU", 8]],
        [["PLOAD4", 2, number, 1.0, 2.0, 4.0, 5.0] for number in range(1, 9)],
        [["PLOAD", 2, -3.0, *row[::-1]] for row in SHEET.rows.tolist()],
    ],
)
def test_a_pressure_pushes_along_the_normal_of_a_shell(cards):
    mesh, case = solved(SHEET, *cards)
    assert resultant(mesh, case)[:3] == pytest.approx([0, 0, 48]) and bool(mesh.problem.notes) == (cards[0][-1] == 5.0)


@pytest.mark.parametrize("kind", ["hexahedron8", "tetrahedron4"])
def test_a_plane_of_symmetry_keeps_its_one_component_and_its_whole_face(kind):
    part = Part(kind, (4, 3, 3))
    planes = ["SPC1", 1, 2, *set(part.nodes(y=0)) - set(part.nodes(x=0))], ["SPC1", 1, 3, *part.nodes(z=2)]
    _, case = solved(part, *planes, PULL)
    found = {each.group: each.node_ids.tolist() for each in case.supports}
    assert found == {
        "spc_1_2": part.nodes(y=0),
        "spc_1_3": part.nodes(z=2),
        "spc_1_23": part.nodes(y=0, z=2),
        "spc_1_123456": part.nodes(x=0),
    }


def test_an_enforced_displacement_replaces_the_value_of_its_support():
    cards = ["SPC", 1, TIP, 13, 0.5], ["SPCD", 2, TIP, 3, 0.0], ["LOAD", 4, 2.0, 3.0, 5], ["SPCD", 5, TIP, 1, 0.25]
    mesh, _ = solved(BLOCK, *cards, control=STATIC + "SUBCASE 1\nSUBCASE 2\nLOAD = 4\n")
    assert [(held(e)[TIP, 1], held(e)[TIP, 3]) for e in mesh.problem.cases] == [(0.5, 0), (1.5, 0.5)]
    assert "SPCD" in mesh.problem.notes[0]


def test_a_grdset_fills_only_blank_fields():
    grids = [[*BLOCK.grids[0], 0, 0], [*BLOCK.grids[1], "", 12], *BLOCK.grids[2:]]
    problem = read(free([*grids, *BLOCK.elements, CYLINDER, ["GRDSET", "", "", "", "", "", 3, 3]])).problem
    assert problem.systems[0].node_ids.tolist() == list(range(2, 46))
    assert set(held(problem.cases[0])) == {(2, 1), (2, 2), *((node, 3) for node in range(3, 46))}


def test_couplings_have_their_weights_and_components():
    spider = ["RBE3", 90, "", TIP, 123, 2.0, 123, 10, "THRU", 11, "", 0.5, 12, 12, "ALPHA", 1e-5]
    mesh, _ = solved(BLOCK, PULL, spider, ["RBAR", 91, 20, 21, "", 123456, 13], ["RBE2", 92, 22, 2, 23, 1e-5])
    spread, bar, rigid = mesh.problem.couplings
    assert spread.weights.tolist() == [2, 2, 0.5] and spread.components.sum(axis=1).tolist() == [3, 3, 2]
    assert (bar.reference, *bar.node_ids, *bar.components[0, :3]) == (21, 20, 1, 0, 1) and [*rigid.node_ids] == [23]


def test_a_subcom_adds_the_loads_of_its_subcases():
    control = STATIC + "SUBCASE 1\nSUBCASE 2\nLOAD = 3\nSUBCOM 3\nSUBSEQ = 2.0,\n -1.0\n"
    mesh, _ = solved(BLOCK, PULL, ["FORCE", 3, TIP, "", 5.0, 0.0, 1.0], control=control)
    assert resultant(mesh, mesh.problem.cases[2])[:3] == pytest.approx([2, -5, 0])


def test_bulk_data_alone_are_taken_unless_the_supports_are_in_doubt():
    cards = [*BLOCK.clamped, PULL, ["GRAV", 3, "", 1.0, 1.0], ["LOAD", 4, 1.0, 2.0, 3]]
    problem = read(free(cards)).problem
    assert [each.name for each in problem.cases] == ["load_2", "load_4"] and problem.notes and not problem.omissions
    assert "SPC sets 1, 5" in read(free([*cards, ["SPC", 5, 1, 1]])).problem.omissions[0].reason


def test_plane_strain_makes_a_plane_model():
    mesh = read(free([*SHEET.grids, *SHEET.elements, ["PSHELL", 1, 1, 2.0, -1], STEEL]))
    assert mesh.plane == "plane strain" and mesh.problem.sections[0].thickness == 2 and not mesh.problem.omissions


def test_what_no_subcase_selects_changes_nothing():
    idle = ["RFORCE", 7, 1], ["TEMP", 8, 1, 9.0], ["FORCE", 9, 999, 44], ["FORCE", 6, 1, "", 1.0, 1.0], ["MAT8", 5]
    mesh, case = solved(BLOCK, PULL, *idle, ["MATS1", 5], ["EIGRL", 1], control=STATIC + "TEMP(INIT) = 8\n")
    assert len(case.loads) == 1 and [each.label for each in mesh.problem.spare] == [6]


@pytest.mark.parametrize(
    ("more", "card", "words"),
    [
        ("CBAR,90,5,1,2,3\nPBAR,5,1", "CBAR", "beams"),
        ("CELAS2,90,1.,1,1,2,1", "CELAS2", "springs"),
        ("CQUAD4,90,5,1,2,5,4\nPSHELL,5,1,.1", "CQUAD4", "beside solids"),
        ("BCTSET,1,2,3", "BCTSET", "contact"),
        ("MATS1,1,,PLASTIC", "MATS1", "nonlinear"),
        ("MAT1,1,1.,,.3", "MAT1", "other values"),
        ("RFORCE,2,1,,1.,1.", "RFORCE", "centrifugal"),
        ("PARAM,INREL,-2", "PARAM", "inertia relief"),
        ("PARAM,NOVEL,1", "PARAM", "NOVEL"),
        ("CNOVEL,1", "CNOVEL", "not analysed"),
        ("FORCE,2,1,,1.O", "FORCE", "lacks a number"),
        ("FORCE,2,1,8,1.,1.", "FORCE", "system 8"),
        ("SPC,1,999,1", "SPC1", "node 999"),
        ("SPC,1,20,1,1.,20,1,2.", "SPC1", "two values"),
        ("PLOAD4,2,1,1.,,,,1,2", "PLOAD4", "no face"),
        ("PLOAD4,2,1,1.,,,,10,14", "PLOAD4", "inside the part"),
        ("RBE3,90,,1,123,1.,123,2\n,UM,2,123", "RBE3", "UM"),
        ("RBAR,90,1,2,123,456", "RBAR", "one end"),
        ("GRID,999,,,,,,,4", "GRID", "superelements"),
        ("SOL 106", "SOL", "106"),
        ("ANALYSIS NLSTAT", "ANALYSIS", "NLSTAT"),
        ("TEMP(LOAD) = 3", "TEMPERATURE", "temperatures"),
        ("BGSET = 3", "BGSET", "contact"),
        ("MPC = 3", "MPC", "no card defines"),
    ],
)
def test_what_would_change_the_answer_is_reported_and_the_rest_stays(more, card, words):
    text = deck([*BLOCK.clamped, PULL])
    place = "BEGIN BULK" if " " in more else "ENDDATA"
    problem = read(text := text.replace(place, f"{more}\n{place}")).problem
    ((origin, reason, matters),) = problem.omissions
    assert (origin.card, matters) == (card, ALWAYS) and words in reason
    assert text.splitlines()[int(origin.place.removeprefix('"a.bdf", line ')) - 1].startswith(card[:4])
    assert problem.sections and problem.cases[0].supports and problem.cases[0].loads


@pytest.mark.parametrize(
    ("old", "new", "card", "matters"),
    [
        ("0.1,1,,1", "0.1", "PSHELL", BENDING),
        ("0.1,1,,1", "0.1,1,2.,1", "PSHELL", BENDING),
        ("0.1,1,,1", "0.1,1,,1,,3.", "PSHELL", INERTIA),
        ("PSHELL", "PCOMP", "PCOMP", ALWAYS),
        ("MAT1", "MAT8", "MAT8", ALWAYS),
        (",,0.25", ",,", "MAT1", ALWAYS),
        (",,0.25", ",6e4,0.25", "MAT1", ALWAYS),
        ("\nPSHELL", ",,0.05\nPSHELL", "CQUAD4", ALWAYS),
        ("\nPSHELL", "\n,,,.1,.1,.2,.2\nPSHELL", "CQUAD4", ALWAYS),
        ("\nPSHELL", ",30.,0.\n,,,.1,.1,.1,.1\nCONM2,90,4,,1.\nPSHELL", "CONM2", INERTIA),
    ],
)
def test_a_shell_that_is_no_plain_sheet_is_reported(old, new, card, matters):
    (omission,) = read(free(SHEET.cards).replace(old, new)).problem.omissions
    assert (omission.origin.card, omission.matters) == (card, matters)


def test_the_nodes_of_left_out_elements_are_kept():
    problem = read(free([*BLOCK.cards, ["CBAR", 90, 5, 1, 2, 3], ["PBAR", 5], ["CONM2", 91, 7]])).problem
    assert [each.node_ids.tolist() for each in problem.attached] == [[1, 2, 3], [7]]
    assert np.array_equal(problem.other_element_ids, [90, 91])
