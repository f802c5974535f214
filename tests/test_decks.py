"""From a user's .inp to a case and back. CalculiX tells what each deck means."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import cases
import decks
import nastran_decks
import numpy as np
import pytest
import surveying
from cases import command
from decks import METAL, SOLID, Bar, energies, in_calculix, lines
from test_nastran_exports import CROSS_REFERENCE
from test_new import new, settings_of, summary_of
from test_new_problems import in_plain_kratos

from kratos_bsfilter.host.arrays.mesh_needs import read_grouped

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
@pytest.mark.parametrize(
    "name", [pytest.param(each, marks=[pytest.mark.slow] * (index > 3)) for index, each in enumerate(PROBLEMS)]
)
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


SHEET = METAL + "*SHELL SECTION, ELSET=near, MATERIAL=metal\n0.3\n*SHELL SECTION, ELSET=far, MATERIAL=metal\n0.2\n"


@needs_calculix
@pytest.mark.parametrize("card", ["*DLOAD\nfar, P", "*DSLOAD\nabove, P", "*DSLOAD\nbelow, P", "*DLOAD\nupper, P"])
def test_a_pressure_pushes_a_shell_to_the_side_that_calculix_does(card):
    """The force helps or hinders it."""
    sheet = Bar("quadrilateral4", (24, 6), arch=0.01)
    model = "*SURFACE, NAME=above\nfar, SPOS\n*SURFACE, NAME=below\nfar, SNEG\n*SURFACE, NAME=upper\nfar, S2\n"
    deck = sheet.deck(model + SHEET + "*BOUNDARY\nroot, 1, 6\n", f"{card}, 1e-4\n*CLOAD\ntip, 3, 5e-4")
    found, expected = energies(new(deck)), in_calculix(deck)
    Path(deck).write_text(Path(deck).read_text().replace("1e-4", "-1e-4"))
    assert found == pytest.approx(expected, rel=0.05) and not 0.5 < in_calculix(deck)[0] / expected[0] < 2


def test_a_shells_pressure_follows_the_order_of_each_elements_nodes():
    sheet, model = Bar("triangle3", (4, 2), arch=1), SHEET + "*BOUNDARY\nroot, 1, 6\n"
    expected = energies(new(sheet.deck(model, "*DLOAD\n15, P, 1.\n16, P, -2.\n*CLOAD\ntip, 3, 9.")))
    sheet.rows[15] = sheet.rows[15, ::-1]
    assert energies(
        new(sheet.deck(model, "*DLOAD\n15, P, 1.\n16, P, 2.\n*CLOAD\ntip, 3, 9."), folder="b")
    ) == pytest.approx(expected)


@needs_calculix
@pytest.mark.parametrize(
    ("kind", "type_name"), [("triangle3", "CPE3"), ("quadrilateral4", "CPS4"), ("quadrilateral4", "S4")]
)
def test_a_flat_deck_is_a_plane_model_and_comes_back_with_its_own_kind_of_element(kind, type_name):
    sheet, is_shell = Bar(kind, (8, 2), type_name), type_name == "S4"
    sheet.points[:, 2] = 3 * is_shell
    edges = [
        (row + 1, side + 1)
        for side in range(len(sheet.rows[0]))
        for row, own in enumerate(sheet.rows)
        if sheet.marks["back"][np.roll(own, -side)[:2]].all()
    ]
    model = "*SURFACE, NAME=rim\n" + lines((cell, f"S{side + 2 * is_shell}") for cell, side in edges)
    model += (SHEET if is_shell else SHEET.replace("SHELL", "SOLID")) + f"*BOUNDARY\nroot, 1, {2 + 4 * is_shell}\n"
    path = new(sheet.deck(model, "*DSLOAD\nrim, P, 0.1\n*CLOAD\ntip, 1, 0.5"), "--bound", 2)
    assert settings_of(path)["model_settings"]["domain_size"] == 2
    found = last_energies(path)
    assert command("export", "case", "own.inp") == 0 and f"TYPE={type_name[:-1]}" in Path("own.inp").read_text()
    assert in_calculix("own.inp") == pytest.approx(found, rel=0.02)


def assembly(*steps):
    """As Abaqus/CAE writes it. The instance is moved, and turned so that its x axis is the global y."""
    inner, lid = BAR.sets(", instance=Bar-1"), sorted({cell for cell, _ in BAR.faces("top")})
    text = f"*Heading\n*Part, name=Bar\n{BAR.cells()}*Solid Section, elset=bar, material=metal\n,\n*End Part\n"
    text += "*Assembly, name=Assembly\n*Instance, name=Bar-1, part=Bar\n1, 2, 3\n1, 2, 3, 1, 2, 4, 90\n*End Instance\n"
    text += f"*Node\n1, -4., 52., 8.\n*Nset, nset=pin\n1,\n{inner}*Elset, elset=_lid_S2, internal, instance=Bar-1\n"
    text += f"{lines([lid])}*Surface, type=ELEMENT, name=lid\n_lid_S2, S2\n*Rigid Body, ref node=pin, tie nset=tip\n"
    Path("cae.inp").write_text(
        f"{text}*End Assembly\n{METAL}*Boundary\nroot, ENCASTRE\n{''.join(map(decks.step, steps))}"
    )
    return "cae.inp"


@needs_calculix
def test_an_abaqus_assembly_has_abaqus_rules_and_comes_back_as_one():
    deck = assembly(
        "*Cload\npin, 1, -10.\npin, 5, 70.\n*Dsload\nlid, P, 0.2\n*Dload\n, GRAV, 9., 0., 0., -1.",
        "*STEP, name=aside, perturbation\n*Static\n*Load Case, name=a\n*Cload\nBar-1.23, 3, 4.\n*End Load Case\n"
        "*Load Case, name=b\n*Dsload\nlid, TRVEC, 0.2, 0., 0., -2.\n*End Load Case",
        "*Dsload, op=NEW\n*Dload\n, GRAV, 9., 0., 1., 0.",
    )
    loads = "*CLOAD, OP=NEW\n901, 2, 10.\n902, 1, 70.\n*DLOAD, OP=NEW\nbar, GRAV, 9., "
    steps = loads + "0, 0, -1\nlid, P, 0.2", "*CLOAD, OP=NEW\n23, 3, 4.\n*DLOAD, OP=NEW"
    same = BAR.deck(SOLID + CLAMP + PIN, *steps, "*CLOAD, OP=NEW\n*DLOAD\nlid, P, 0.2", loads + "1, 0, 0")
    np.testing.assert_allclose(energies(new(deck)), in_calculix(same), 1e-4)
    found = last_energies(new(deck, "--split", "--bound", 2, folder="split"))
    assert command("export", "split", "own.inp") == 0 and "*Instance, name=Bar-1" in Path("own.inp").read_text()
    np.testing.assert_allclose(energies(new("own.inp", folder="again")), found, 1e-5)


def test_a_case_with_couplings_runs_in_plain_kratos_too():
    model, step, _ = PROBLEMS["a rigid pin"]
    path = new(
        BAR.deck(model + "*TRANSFORM, NSET=top\n1, 0, 1, 0, 1, 0\n", step + f"\n*BOUNDARY\n{BAR.at(20, 5, 10)}, 1")
    )
    expected = decks.displacements(path)
    np.testing.assert_allclose(in_plain_kratos(path), expected, atol=1e-5 * np.abs(expected).max())


def test_a_rigid_body_stays_rigid_and_a_free_one_is_refused(capfd):
    moved = decks.displacements(new(BAR.deck(SOLID + CLAMP + PIN, "*CLOAD\n901, 3, 10.\n902, 1, 50.")))[
        BAR.marks["tip"]
    ]
    arms = BAR.points[BAR.marks["tip"]]
    stretches = np.sum((arms[:, None] - arms) * (moved[:, None] - moved), axis=2)
    assert np.abs(stretches).max() < 1e-9 * np.abs(moved).max() > 0
    assert command("new", BAR.deck(SOLID + PIN + "*BOUNDARY\n901, 1, 3\n", "*CLOAD\nroot, 1, 1."), "free") == 1
    assert "free to move" in capfd.readouterr().err


@pytest.mark.parametrize("numbered", [False, True])
def test_a_half_model_slides_on_its_plane_and_has_the_same_supports_by_set_and_by_number(numbered):
    bar = Bar("tetrahedron4")
    plane = np.setdiff1d(bar.ids("front"), bar.ids("root"))
    holds = (
        lines([n, 2] for n in plane) + lines([n, 1, 3] for n in bar.ids("root"))
        if numbered
        else "root, 1, 3\nfront, 2\n"
    )
    path = new(bar.deck(SOLID + "*BOUNDARY\n" + holds, "*DSLOAD\nend, P, 1."))
    (wall,) = settings_of(path)["design_variables"]["filter"]["sliding_regions"]
    options = "--support", "root", "--symmetry", "front", "--pressure", "end", 1, "--young", 7e4
    assert wall["normal"] == [0, 1, 0] and energies(path) == pytest.approx(
        energies(new("bar.inp", *options, folder="b"))
    )


@pytest.mark.parametrize(
    ("model", "step", "card"),
    [
        ("*PLASTIC\n200, 0\n", "", "*PLASTIC"),
        ("*CONTACT PAIR, INTERACTION=a\nlid, end\n", "", "*CONTACT PAIR"),
        ("*TIE, NAME=a\nlid, end\n", "", "*TIE"),
        (
            "*ELEMENT, TYPE=B31, ELSET=b\n99, 45, 901\n*BEAM SECTION, ELSET=b, MATERIAL=metal\n1, 1\n",
            "",
            "*BEAM SECTION",
        ),
        ("*ELEMENT, TYPE=T3D2, ELSET=b\n99, 1, 45\n*SOLID SECTION, ELSET=b, MATERIAL=metal\n1\n", "", "*SOLID SECTION"),
        ("*ELEMENT, TYPE=MASS, ELSET=m\n99, 45\n*MASS, ELSET=m\n1\n", "*DLOAD\nbar, GRAV, 0.001, 1, 0, 0\n", "*MASS"),
        ("", "*TEMPERATURE\nevery, 100\n", "*TEMPERATURE"),
        ("", "*DLOAD\nbar, CENTRIF, 1, 0, 0, 0, 1, 0, 0\n", "CENTRIF"),
        ("", "*CLOAD\n901, 1, 1.\n", "*CLOAD"),
        ("", "*CLOAD\ntipp, 1, 1.\n", "*CLOAD"),
        ("", "*CLOAD, USER\n", "USER"),
        ("", "*NEW KIND\n", "*NEW KIND"),
    ],
)
def test_what_would_change_the_answer_is_refused_with_its_line_and_can_be_left_out(model, step, card, capfd):
    text = Path(BAR.deck(SOLID + CLAMP + model, f"{PULL}\n{step}")).read_text()
    assert command("new", "bar.inp", "case") == 1 and not Path("case").exists()
    line = int(re.search(rf'{re.escape(card)} in "bar.inp", line (\d+)', said := capfd.readouterr().err)[1])
    assert (
        text.split("\n")[line - 1] in (model + step).split("\n") and f"--ignore {shlex.quote(card.lstrip('*'))}" in said
    )
    assert energies(new("bar.inp", "--ignore", card.lower())) == pytest.approx(
        [0.0239], rel=0.03
    )  # F²L / 2EA, and a bit
    assert f"warning: Left out, which changes the answer: {card}" in capfd.readouterr().out


def test_what_changes_nothing_is_passed_over(capfd):
    model = (
        "*ELEMENT, TYPE=MASS, ELSET=m\n99, 45\n*MASS, ELSET=m\n1\n*INITIAL CONDITIONS, TYPE=TEMPERATURE\nevery, 20\n"
    )
    new(BAR.deck(SOLID + CLAMP + model, "*STEP, NLGEOM=NO\n*FREQUENCY\n3", "", PULL + "\n*NODE FILE\nU"))
    said = capfd.readouterr().out
    assert '"step_1" is a *FREQUENCY' in said and '"step_2" has no load' in said and "warning" not in said
    assert command("new", "bar.inp", "other", "--ignore", "tie") == 1 and "not among" in capfd.readouterr().err


def test_options_that_state_a_problem_keep_their_meaning_and_are_told_of_the_decks(capfd):
    deck = BAR.deck(SOLID + "*PLASTIC\n1, 0\n*BOUNDARY\nroot, 1, 1\nfront, 2, 3\n", PULL)
    options = "--support", "root", "--load", "tip", 20, 0, 0, "--young", 100, "--poisson", 0
    assert energies(new(deck, *options)) == pytest.approx([20**2 * 40 / (2 * 100 * 100)])
    warnings = " ".join(re.findall("warning: .*", capfd.readouterr().out))
    assert all(each in warnings for each in ("--young is 70000", "leaves free", "add up to (90, 0, 0)", "*PLASTIC"))


def test_options_replace_one_part_of_a_deck():
    deck, pulled = BAR.deck(SOLID + CLAMP, "*DSLOAD\nend, P, -1."), 100**2 * 20 / (2 * 100)
    materials = "--poisson", 0, "--young", 100, "--young", "far=400"
    assert energies(new(deck, *materials)) == pytest.approx([pulled / 100 + pulled / 400])
    assert energies(new(deck, "--poisson", 0, "--load", "tip", 200, 0, 0, folder="b")) == pytest.approx(
        [8 * pulled / 7e4]
    )
    halfway = "--group", "middle", "box", 19, -1, -1, 21, 11, 11, "--support", "middle"
    assert energies(new(deck, "--poisson", 0, *halfway, "--design", "near", folder="c"))[0] < 1.01 * pulled / 7e4


def test_a_mesh_without_groups_gets_them_by_shape_or_by_suggestion(capfd):
    Path("bare.inp").write_text(BAR.cells().replace(", NSET=every", "").replace(", ELSET=bar", ""))
    assert command("new", "bare.inp") == 0
    (name,) = re.findall(r"(flat_\d) .* \(40, 5, 5\)", capfd.readouterr().out)
    groups = "--group", "wall", "plane", "x", 0, "--group", "soft", "box", -1, -1, -1, 20, 11, 11, "cells"
    options = "--support", "wall", "--load", name, 10, 0, 0, "--young", 4, "--young", "soft=1", "--poisson", 0
    path = new("bare.inp", *groups, *options, "--bound", 1)
    assert energies(path) == pytest.approx([10**2 * 20 / (2 * 100) * (1 + 1 / 4)])


@needs_calculix
def test_a_case_of_options_is_exported_as_a_complete_problem(capfd):
    options = "--symmetry", "front", "--young", 7e4, "--young", "far=2e5", "--density", 1e-3, "--support", "root:xz"
    loads = "--case", "a", "--load", "tip", 1, 0, 5, "--gravity", 0, 0, -9, "--case", "b", "--pressure", "lid", 0.1
    found = last_energies(
        new(Bar("tetrahedron4").deck(""), *options, *loads, "--moment", "tip", 0, 90, 0, "--bound", 2)
    )
    assert command("export", "case", "mesh.inp") == command("export", "case", "a.bdf") == 0
    assert "*STEP" not in Path("mesh.inp").read_text() and "--content problem" in capfd.readouterr().out
    assert command("export", "case", "a.inp", "--content", "problem") == 0
    np.testing.assert_allclose(in_calculix("a.inp"), found, 1e-3)
    np.testing.assert_allclose(energies(new("a.bdf", folder="again")), found, 1e-3)


@pytest.mark.slow
@needs_calculix
def test_a_deck_with_two_materials_two_steps_and_a_rigid_pin_is_remeshed_and_runs_unchanged():
    bar = Bar("tetrahedron4", (8, 3, 3))
    bar.marks["top"] &= bar.points[:, 0] <= 10
    pressure = lines((cell, f"P{side}", 2.0) for cell, side in bar.faces("top"))
    first, second = (
        "*CLOAD\n901, 3, -10.\n*DLOAD\nbar, GRAV, 9.81, 0, 0, -1",
        f"*CLOAD, OP=NEW\n902, 1, 200.\n*DLOAD\n{pressure}",
    )
    history = cases.verified(new(bar.deck(TWO_MATERIALS + CLAMP + PIN, first, second), "--bound", 2, "--radius", 10), 6)
    assert (
        history.remeshings and history.verification and history.final.objective < 0.9 * history.iterations[0].objective
    )
    assert command("export", "case", "light.inp") == command("export", "case", "light.bdf") == 0
    np.testing.assert_allclose(in_calculix("light.inp"), history.final.constraints, 0.005)
    joint = read_grouped(Path("light.inp"))
    np.testing.assert_allclose(joint.points[joint.groups["material_joints"].nodes, 0], 20)
    if python := os.environ.get("PYNASTRAN_PYTHON"):
        subprocess.run([python, "-I", "-c", CROSS_REFERENCE, "light.bdf"], check=True)


@pytest.mark.slow
@needs_calculix
def test_the_brackets_deck_converges_to_a_verified_design_within_its_walls_and_its_box():
    path = new(Path(__file__).parents[1] / "docs/bracket.inp", "--bound", 2, "--min-thickness", 4, "--inside", "box")
    assert command("run", path, "--max-iterations", 60) == 0
    mass, energy = (summary := summary_of(path))["responses"]
    assert summary["ending"] == "converged" and summary["verified"] and summary["constraints_met"]
    assert mass["final"] < 0.15 * mass["initial"]
    corners = surveying.triangles_of(cases.results(path) / "final_design.stl")
    assert np.mean(surveying.thicknesses(corners) < 3.6) < 0.01
    assert (corners > -0.1).all() and (corners < np.array([110, 60, 80]) + 0.1).all()
    assert command("export", path.parent, "light.inp") == 0
    assert in_calculix("light.inp") == pytest.approx([energy["final"]], rel=0.01)


PUBLIC = {
    "beam10p.inp": (0.39397, 0.02),
    "beam8p_mpc.inp": (0.35520, 0.02),
    "beamd.inp": (1.8961e-5, 0.02),
    "beamprot.inp": (4.0078e-5, 0.02),
    "segmentunsmooth.inp": (7.4107e-4, 0.02),
    "Plane_mesh.inp": (4.0233, 0.05),
    "problem.inp": (0.27846, 0.02),
    "plate.bdf": (3.7992e-5, 0.05),
    "solid_bending.bdf": (0.012376, 0.02),
}


@pytest.mark.slow
@pytest.mark.skipif("PUBLIC_DECKS" not in os.environ, reason="PUBLIC_DECKS is not set")
@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_deck_has_its_published_energy_or_displacement(name):
    path = new(Path(os.environ["PUBLIC_DECKS"], name), *["--order", 1] * name.startswith(("problem", "solid")))
    found = energies(path)[0] if name.endswith(".inp") else np.linalg.norm(decks.displacements(path), axis=1).max()
    assert found == pytest.approx(PUBLIC[name][0], rel=PUBLIC[name][1])


def test_the_gradient_knows_of_couplings_reduced_integration_and_a_part_with_weight(random):
    bar = Bar("hexahedron20", (2, 2, 2), "C3D20R")
    loads = "*CLOAD\n902, 1, 90.\n*DLOAD\nfar, GRAV, 9.81, 0, 1, 0\n*BOUNDARY\n901, 3, 3, 0.01"
    path = new(bar.deck(SOLID + CLAMP + PIN, loads))
    if shutil.which("ccx"):
        assert energies(path) == pytest.approx(in_calculix("bar.inp"), rel=1e-4)
    with decks.studying(path) as study:
        (energy,), points = study.measures, study.cases.points
        step = 1e-5 * random.normal(size=points.shape) * ~bar.marks["tip"][:, None]
        slope, values = np.sum(energy.gradient() * step), []
        for sign in (1, -1):
            study.cases.move_to(points + sign * step, 1)
            values.append(energy.value())
    assert slope == pytest.approx((values[0] - values[1]) / 2, rel=1e-4)


@needs_calculix
def test_a_half_model_with_a_rigid_pin_on_its_plane_is_one_of_symmetry():
    """The deck leaves the pin's nodes out of the plane, since they are dependent ones."""
    bar, holds = Bar("tetrahedron4"), SOLID + PIN + CLAMP + "901, 2, 2\n902, 1, 1\n902, 3, 3\n"
    loads = "*CLOAD\n901, 1, 10.\n*DSLOAD\nlid, P, 1."
    expected = energies(new(bar.deck(holds + "front, 2\n", loads), "--bound", 2, folder="whole"))
    bar.marks["front"] &= ~bar.marks["tip"]
    path = new(bar.deck(holds + "front, 2\n", loads), "--bound", 2)
    assert (
        energies(path) == pytest.approx(expected) and settings_of(path)["design_variables"]["filter"]["sliding_regions"]
    )
    found = last_energies(path)
    for content in ("deck", "problem"):
        assert command("export", "case", f"{content}.inp", "--content", content) == 0
        assert in_calculix(f"{content}.inp") == pytest.approx(found, rel=1e-3)


@needs_calculix
def test_sets_of_sets_and_of_one_name_and_a_buckling_step_follow_the_mesh():
    low, high = np.array_split(BAR.ids("root")[:, None], [3])
    sets = f"*NSET, NSET=a\n{lines(low)}*NSET, NSET=b\n{lines(high)}*NSET, NSET=ab\na, b\n*ELSET, ELSET=tip\n"
    sets += lines([cell] for cell, _ in BAR.faces("tip"))
    steps = (
        "*DLOAD\ntip, GRAV, 9.81, 0, 0, -1",
        "*STEP\n*BUCKLE\n1\n*CLOAD\ntip, 1, -1.",
    )
    found = last_energies(new(BAR.deck(sets + SOLID + "*BOUNDARY\nab, 1, 3\n", *steps), "--split", "--bound", 2))
    assert command("export", "case", "own.inp") == 0
    Path("static.inp").write_text(Path("own.inp").read_text().rpartition("*STEP")[0])  # It has no energy of a mode.
    assert in_calculix("static.inp") == pytest.approx(found, rel=1e-3)
    (buckling,) = read_grouped(Path("own.inp")).problem.other_cases
    assert sum(load.values[:, 0].sum() for _, load in buckling.loads) == pytest.approx(-9)


def test_plane_elements_make_a_plane_model_also_without_loads():
    deck = Bar("quadrilateral4", (8, 2), "CPS4").deck(SOLID + "*BOUNDARY\nroot, 1, 2\n", "*STEP\n*FREQUENCY\n3")
    assert settings_of(new(deck, "--min-frequency", 1))["model_settings"]["domain_size"] == 2


def test_where_the_dialects_differ_the_user_is_warned(capfd):
    new(BAR.deck(SOLID + CLAMP + "*RIGID BODY, NSET=tip, REF NODE=901\n", "*CLOAD\n901, 4, 10."))
    assert re.search("warning: .* node 901 .* needs a ROT NODE", capfd.readouterr().out)


def test_an_enforced_displacement_counts_beside_a_support_of_a_reference_node():
    part = nastran_decks.Part()
    tip, root = part.nodes(x=8), part.nodes(x=0)
    cards = [["SPC1", 1, 1, *tip], ["GRID", 900, "", -1.0, 1.0, 1.0], ["RBE2", 901, 900, 123, *root]]
    cards += [["SPC1", 1, 123456, 900], *(["SPCD", 2, each, 1, 0.01] for each in tip)]
    Path("a.bdf").write_text(nastran_decks.deck(part.cards + cards))
    path = new("a.bdf", "--order", 1, "--young", 100, "--poisson", 0)
    np.testing.assert_allclose(decks.displacements(path)[np.subtract(tip, 1), 0], 0.01)


def test_the_joint_of_two_materials_keeps_its_shape_unless_it_is_designed():
    deck = BAR.deck(TWO_MATERIALS + CLAMP, PULL)
    for folder, options, expected in (("a", (), 1), ("b", ("--design", "material_joints"), 0)):
        fixed = settings_of(new(deck, *options, folder=folder))["design_variables"]["filter"]["fixed_regions"]
        assert [each["sub_model_part_name"] for each in fixed].count("material_joints") == expected
    mesh = read_grouped(Path("a/mesh.mdpa"))
    assert (
        len(mesh.groups["material_joints"].faces) == 4
        and (mesh.points[mesh.groups["material_joints"].nodes, 0] == 20).all()
    )


@needs_calculix
@pytest.mark.parametrize("name", ["inp", "bdf"])
def test_a_stored_case_of_a_deck_still_runs_and_gives_its_deck_back(name, capfd):
    shutil.copytree(Path(__file__).with_name("deck_case") / name, "case")
    assert command("run", "case", "--max-iterations", 2, "--no-verify") == 0
    found = cases.history(Path("case", cases.FILE)).iterations[-1].constraints
    shutil.copyfile("case/Optimization_Results/final_design.mdpa", best := "case/Optimization_Results/best_design.mdpa")
    assert command("export", "case", f"a.{name}", "--content", "deck") == 0 and best in capfd.readouterr().out
    assert command("export", best, "b.inp") == 0 and "warning" not in capfd.readouterr().out
    np.testing.assert_allclose([in_calculix("b.inp"), energies(new(f"a.{name}", folder="again"))], [found] * 2, 1e-3)
