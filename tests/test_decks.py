"""From a user's .inp to a case and back. CalculiX tells what each deck means."""

import shutil
from pathlib import Path

import cases
import numpy as np
import pytest
from cases import command
from decks import METAL, SOLID, Bar, energies, in_calculix, lines
from test_new import new

needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
BAR = Bar()
CLAMP = "*BOUNDARY\nroot, 1, 3\n"
PULL = "*CLOAD\ntip, 1, 10."
PIN = "*RIGID BODY, NSET=tip, REF NODE=901, ROT NODE=902\n"
TWO_MATERIALS = (
    METAL + "*MATERIAL, NAME=steel\n*ELASTIC\n21e4, 0.28\n*DENSITY\n7.8e-3\n"
    "*SOLID SECTION, ELSET=near, MATERIAL=metal\n*SOLID SECTION, ELSET=far, MATERIAL=steel\n"
)


def coupling(kind, surface="end", node=901):
    return f"*COUPLING, REF NODE={node}, SURFACE={surface}, CONSTRAINT NAME=c{node}\n*{kind}\n"


def on_faces(name, value):
    return lines((cell, f"P{side}", value(cell)) for cell, side in BAR.faces(name))


def on_nodes(name, row):
    return lines([n, *row(*BAR.points[n - 1])] for n in BAR.ids(name))


PROBLEMS = {
    "what carries over": (
        TWO_MATERIALS + CLAMP + "*AMPLITUDE, NAME=ramp\n0, 0, 4, 8\n",
        "*CLOAD\ntip, 3, 1.\ntip, 3, 2.\n*DSLOAD\nlid, P, 0.2\n*DLOAD\nbar, GRAV, 9.81, 0, 0, -2",
        f"*CLOAD, AMPLITUDE=ramp\n{BAR.at(40, 0, 0)}, 3, 5.\n*DLOAD\n{on_faces('top', lambda n: 0.1 * (n % 2))}"
        "far, GRAV, 20., 0, 1, 0",
        f"*CLOAD, OP=NEW\n{BAR.at(20, 0, 5)}, 2, 30.\n*DLOAD, OP=NEW\n{on_faces('front', lambda n: 0.5)}*CLOAD, OP=NEW"
        "\n*BOUNDARY\ntip, 1, 1, 0.002",
        "*BOUNDARY, OP=NEW\nroot, 1, 1\nfront, 2, 2\ntop, 3\n*DSLOAD\nend, P, 2.",
    ),
    "values by node": (
        SOLID + "*BOUNDARY\n" + on_nodes("root", lambda *_: (1, 3)),
        "*CLOAD\n" + on_nodes("tip", lambda x, y, z: (1, 1 + y * z / 7)),
        "*CLOAD, OP=NEW\n*BOUNDARY\n" + on_nodes("tip", lambda x, y, z: (2, 2, 1e-3 * z)),
    ),
    "local systems": (
        SOLID + "*TRANSFORM, NSET=tip, TYPE=C\n0, 4, 4, 1, 4, 4\n*TRANSFORM, NSET=root\n1, 1, 0, 0, 1, 1\n" + CLAMP,
        "*CLOAD\ntip, 2, 3.\ntip, 3, 5.",
        "*BOUNDARY\ntip, 1, 1, 1e-4\nroot, 2, 2, 1e-3",
    ),
    "a rigid pin": (
        SOLID + PIN + "*RIGID BODY, NSET=root, REF NODE=903, ROT NODE=904\n*BOUNDARY\n903, 1, 3\n904, 1, 3\n",
        "*CLOAD\n901, 3, 10.\n902, 1, 200.",
        "*BOUNDARY, OP=NEW\n903, 1, 3\n904, 1, 1\n904, 3, 3\n901, 3, 3, 0.01\n*DSLOAD\nlid, P, 1.",
    ),
    "a kinematic coupling": (
        SOLID + CLAMP + coupling("KINEMATIC") + "1, 3\n",
        "*CLOAD\n901, 2, 10.\n901, 5, 300.",
        "*BOUNDARY\n901, 5, 5",
    ),
    "a distributing coupling": (
        SOLID + CLAMP + coupling("DISTRIBUTING") + "1, 6\n",
        "*CLOAD\n901, 2, 10.\n901, 4, 300.",
    ),
    "a weighted mean": (
        SOLID
        + CLAMP
        + "*ELEMENT, TYPE=DCOUP3D, ELSET=d\n99, 901\n*DISTRIBUTING COUPLING, ELSET=d\n"
        + on_nodes("tip", lambda *_: [2.0]),
        "*CLOAD\n901, 3, 10.",
        "*BOUNDARY\n901, 2, 2, 0.01",
    ),
    "equations": (
        SOLID + CLAMP + "*EQUATION\n" + "".join(f"2\n{n}, 1, 1., 901, 1, -1.\n" for n in BAR.ids("tip")),
        f"*CLOAD\n901, 1, 100.\n{BAR.at(20, 0, 0)}, 3, 20.",
    ),
}


def last_energies(path):
    return cases.run(path, 2).iterations[-1].constraints


@needs_calculix
@pytest.mark.parametrize("name", PROBLEMS)
def test_each_step_has_the_energy_that_calculix_finds(name):
    deck = BAR.deck(*PROBLEMS[name])
    np.testing.assert_allclose(energies(new(deck)), in_calculix(deck), 2e-4)


@needs_calculix
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_exported_decks_have_the_last_energies_on_other_nodes_and_cells(name):
    model, *steps = PROBLEMS[name]
    deck = BAR.deck("** my words\n" + model, *steps)
    path = new(deck, "--split", "--bound", 2)
    found = last_energies(path)
    assert command("export", "case", "own.inp") == command("export", "case", "plain.inp", "--content", "problem") == 0
    assert command("export", "case", "other.bdf") == 0
    assert "** my words" in Path("own.inp").read_text() and "C3D10" in Path("own.inp").read_text()
    np.testing.assert_allclose(in_calculix("own.inp"), found, 2e-3)
    np.testing.assert_allclose(in_calculix("plain.inp"), found, 2e-3)
    if "far, GRAV" not in "".join(steps):  # That becomes forces on all its nodes, which leave nothing to design.
        np.testing.assert_allclose(energies(new("other.bdf", folder="again")), found, 2e-3)
