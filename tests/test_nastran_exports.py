"""Decks that are written anew, and the user's own with a new mesh."""

import os
import subprocess
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
from nastran_decks import STEEL, Part, bracket, deck, held, read, remeshed, resultant

from kratos_bsfilter.formats.meshes import nastran
from kratos_bsfilter.formats.meshes.problem import MEAN

BLOCK, SHEET = Part(), Part("quadrilateral4")
CROSS_REFERENCE = """import sys
from pyNastran.bdf.bdf import read_bdf
for name in sys.argv[1:]:
    model = read_bdf(name, xref=True, debug=None)
    assert not model.reject_count, model.reject_count
    print(len(model.nodes), len(model.elements), len(model.rigid_elements))
"""


def bracket_deck():
    control, cards = bracket(BLOCK)
    control = control.replace("SPC = 9", "SET 1 = 1 THRU 9,\n 9002\nDISP = 1\nSPC = 9")
    sets = ["SET3", 31, "ELEM", 1, "THRU", 8, 8001], ["CORD1R", 4, 1, 2, 4], ["GRDSET", "", "", "", "", "", "", 0]
    return deck([["$ mine"], *cards, *sets], control)


def sheet_deck():
    loads = (
        ["PLOAD2", 2, 3.0, 1, "THRU", 4],
        ["PLOAD4", 2, 5, 2.0, "", "", "", "THRU", 8, "", 1.0],
        ["SPCD", 2, 1, 3, 0.5],
    )
    return deck([*SHEET.clamped, *loads, ["GRDSET", "", "", "", "", "", "", 6]])


def rewritten(text, kind):
    old = read(text)
    new = remeshed(old, kind, (8, 2, 2))
    return old, new, b"".join(nastran.rewrite(Path("a.bdf"), text.encode(), old, new)).decode()


def written(mesh):
    return b"".join(nastran.write(mesh)).decode()


def assert_has_the_loads_of(old, again):
    assert not again.problem.omissions
    for one, other in zip(old.problem.cases, again.problem.cases, strict=True):
        assert one.name == other.name and resultant(again, other) == pytest.approx(resultant(old, one), abs=1e-6)


def test_a_written_deck_has_the_whole_problem():
    old = read(bracket_deck())
    again = read(written(old))
    assert_has_the_loads_of(old, again)
    assert held(again.problem.cases[0]) == held(old.problem.cases[0]) and not old.notes[1:]
    for name, group in old.groups.items():
        assert np.array_equal(again.groups[name].nodes, group.nodes) and len(again.groups[name].cells) == len(
            group.cells
        )
    assert [(e.young, e.density) for e in again.problem.sections] == [(2e5, 8e-9), (7e4, 3e-9)]
    assert [(e.kind, e.reference) for e in again.problem.couplings] == [("rigid", -9001), ("distributing", -9002)]
    assert again.problem.cases[1].equations[0].coefficients.tolist() == [1, -2]
    np.testing.assert_allclose(again.problem.systems[0].frame.axes, old.problem.systems[0].frame.axes, atol=1e-9)


def test_a_mean_becomes_equations_and_a_name_stays_text():
    mesh = read(bracket_deck())
    mesh.problem.couplings[1] = replace(mesh.problem.couplings[1], kind=MEAN)
    mesh.problem.cases[0].name = "größer $\nLOAD = 1," + "x" * 80
    case = read(text := written(mesh)).problem.cases[0]
    assert case.name.startswith("gr__er __LOAD = 1_x") and max(map(len, text.splitlines())) <= 72
    assert case.equations[0].coefficients[2:] == pytest.approx([1, *[-1 / 9] * 9] * 3)


def test_a_plane_model_is_held_in_its_plane():
    cards = [*SHEET.grids, *SHEET.elements, ["PSHELL", 1, 1, 2.0, -1], STEEL, ["SPC1", 1, 12, 1, 2, 3]]
    again = read(written(read(deck([*cards, ["FORCE", 2, 15, "", 1.0, 1.0]]))))
    assert again.plane == "plane strain" and len(held(again.problem.cases[0])) == 6 + 4 * 15


@pytest.mark.parametrize("kind", ["tetrahedron4", "tetrahedron10", "hexahedron8", "hexahedron20"])
def test_a_mesh_alone_can_be_included(kind):
    """meshio has VTK's node order, with the top edges of a hexahedron before the upright ones."""
    part = Part(kind, (2, 1, 1))
    text = written(replace(read(deck(part.cards, "")), problem=None, groups={}))
    assert "BEGIN" not in text and "ENDDATA" not in text
    Path("b.bdf").write_text(f"BEGIN BULK\n{text}ENDDATA\n")
    other = meshio.read("b.bdf")
    order = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15] if kind == "hexahedron20" else slice(None)
    np.testing.assert_allclose(other.points[other.cells[0].data], part.points[part.rows[:, order] - 1])


@pytest.mark.parametrize("kind", ["hexahedron8", "tetrahedron10"])
def test_the_users_deck_follows_a_new_mesh(kind):
    old, new, text = rewritten(original := bracket_deck(), kind)
    again = read(text)
    assert_has_the_loads_of(old, again)
    assert np.array_equal(again.node_ids, new.node_ids) and np.allclose(again.points, new.points) and not new.notes
    starts = "SOL", "SUB", "LOAD", "MAT1", "PSOLID", "SPCADD", "GRAV", "CORD2R,", "GRID,900", "$", "END"
    before, after = ([line for line in each.splitlines() if line.startswith(starts)] for each in (original, text))
    assert before == after and "CORD1R" not in text
    for name in ("property_1", "property_2", "load_5", "rbe2_8001", "set_1_nodes", "set_31"):
        assert np.array_equal(again.groups[name].nodes, new.groups[name].nodes)
    assert held(again.problem.cases[0]) == held(old.problem.cases[0]) and "9002" in text.partition("BEGIN")[0]
    assert again.problem.systems[0].node_ids == old.problem.systems[0].node_ids


def test_a_shell_keeps_its_pressures_and_the_supports_of_its_grid_points():
    old, new, text = rewritten(sheet_deck(), "triangle6")
    assert_has_the_loads_of(old, again := read(text))
    found = held(again.problem.cases[0])
    assert len(found) == len(new.points) + 5 * 5 and found[1, 3] == 0.5


def test_cards_that_cannot_follow_are_named():
    more = ["TEMP", 8, 1, 9.0], ["PLOTEL", 90, 1, 2], ["CONM2", 91, 1, "", 1.0], ["FORCE", 2, 45, "", 0.0]
    _, new, text = rewritten(deck([*BLOCK.clamped, *more]), "tetrahedron4")
    assert "only marked" in new.notes[0] and new.notes[1].endswith(": TEMP.") and "PLOTEL" not in text
    assert "CONM2,91" in text and [each.origin.card for each in read(text).problem.omissions] == ["CONM2"]


def test_a_mass_whose_node_has_gone_is_named():
    old = read(text := deck([*BLOCK.clamped, ["CONM2", 91, 15, "", 1.0], ["FORCE", 2, 45, "", 1.0, 1.0]]))
    new = remeshed(old, "hexahedron8", (2, 2, 2))
    assert b"CONM2,91" in b"".join(nastran.rewrite(Path("a.bdf"), text.encode(), old, new))
    assert new.notes == ["The new mesh lacks node 15. Give each CONM2 there another one."]


@pytest.mark.skipif("PYNASTRAN_PYTHON" not in os.environ, reason="PYNASTRAN_PYTHON names no Python with pyNastran")
def test_pynastran_reads_and_cross_references_the_decks():
    texts = [rewritten(bracket_deck(), "tetrahedron10")[2], rewritten(sheet_deck(), "triangle6")[2]]
    texts += [written(read(each)) for each in texts]
    names, expected = [f"{number}.bdf" for number in range(len(texts))], []
    for name, text in zip(names, texts, strict=True):
        mesh = read(text, name)
        expected += [len(mesh.points) + len(mesh.problem.references), len(mesh.cells), len(mesh.problem.couplings)]
    line = [os.environ["PYNASTRAN_PYTHON"], "-I", "-c", CROSS_REFERENCE, *names]
    done = subprocess.run(line, capture_output=True, text=True)
    assert done.stdout.split() == list(map(str, expected)), done.stderr
