"""Long optimizations, held against the figures in the manual: scripts/test.sh benchmarks/optimizations

Their paths are chaotic and some margins are thin, so a miss asks for a look and need not be a bug.
The tests keep short forms on coarse meshes, which check less.
"""

import shutil
from pathlib import Path

import calculix
import cases
import pytest
from kratos_bsfilter.examples import bracket, case_files, connector
from kratos_bsfilter.examples.studies import mass_removal, mesh_independence
from scenes import BULK, SURFACE
from test_new import BRACKETS, PIN, new
from test_public_examples import by_quasi_newton, gain
from test_public_examples import pytestmark as needs_public_examples
from test_true_designs import BRACKET, CONNECTOR, assert_remeshed_soundly, energy_on_a_fresh_mesh, prepared


@pytest.mark.parametrize(("part", "projects"), [("connector", True), ("connector", False), ("bracket", False)])
def test_a_remeshed_design_holds(part, projects, note):
    is_connector, folder = part == "connector", Path(part).absolute()
    path = prepared(connector.write(folder) if is_connector else bracket.write(folder, 5.0), projects, True)
    history = cases.run(path, 200 if is_connector else 60)
    last, true = history.iterations[-1], energy_on_a_fresh_mesh(path, *(CONNECTOR if is_connector else BRACKET))
    note(mass=last.objective, logged=last.constraints[0], independent=true)
    note(remeshings=len(history.remeshings), cells=history.cell_count)
    assert true == pytest.approx(last.constraints[0], rel=0.03)
    assert_remeshed_soundly(path, history)
    assert last.objective <= 0.2 or not is_connector


def test_without_remeshing_the_exploited_mesh_is_found_out(note):
    history = cases.verified(path := prepared(connector.write(Path("connector").absolute()), False, False), 200)
    last, true = history.iterations[-1], energy_on_a_fresh_mesh(path, *CONNECTOR)
    note(mass=last.objective, logged=last.constraints[0], independent=true)
    assert true > 1.5 * last.constraints[0] and "distorted mesh" in history.mesh_warning
    assert history.verification.values[1] > true  # Linear cells are too stiff, also on a fresh mesh.


def test_quasi_newton_needs_twenty_analyses_for_a_connector_that_holds(note):
    path = case_files.use_quasi_newton(connector.write(Path("connector").absolute()))
    mass, true = cases.run(path, 20).final.objective, energy_on_a_fresh_mesh(path, *CONNECTOR)
    note(mass=mass, independent=true)
    assert mass <= 0.2 and true == pytest.approx(200, rel=0.03)


def test_quasi_newton_takes_a_bracket_past_its_sharpening_edges(note):
    path = case_files.use_quasi_newton(bracket.write(Path("bracket").absolute(), 6.7))
    history, true = cases.run(path, 30), energy_on_a_fresh_mesh(path, *BRACKET)
    note(mass_left=(left := history.final.objective / history.iterations[0].objective), independent=true)
    assert left < 0.25 and true <= 1.03 * 600


def test_the_half_cylinder_needs_eight_analyses_at_most(note):
    assert cases.command("example", "half_cylinder", "case", "--algorithm", "quasi_newton") == 0
    last = cases.run(Path("case", cases.FILE).absolute(), 8).final
    note(energy=last.objective)
    assert last.objective <= 3.47 and last.constraints == pytest.approx(last.references, rel=1e-3)


def test_the_bracket_takes_the_same_steps_from_both_formats(note):
    paths = [new(each, *PIN, "--minimize", "mass", "--bound", 2, folder=each.suffix) for each in BRACKETS]
    first, second = (cases.run(each, 5) for each in paths)
    note(mass_from_msh=first.final.objective, mass_from_inp=second.final.objective)
    assert first.iterations[1].values == pytest.approx(second.iterations[1].values, rel=1e-3)
    # Later steps are solved inexactly: rounding one file's coordinates to 14 digits moves these values by 2.4%.
    assert first.remeshings and first.final.values == pytest.approx(second.final.values, rel=0.06)


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX's ccx: install Debian's calculix-ccx")
def test_the_bracket_sheds_mass_along_its_stress_limit(note):
    history = cases.run(path := new(BRACKETS[0], *PIN, "--max-stress", 40), 14)
    masses = [each.objective for each in history.iterations if each.constraints[0] < 1.05 * 40]
    assert cases.command("export", path.parent, "light.inp", "--content", "mesh") == 0
    theirs = calculix.analyse("light.inp", clamp="bolts", forces={"pin": (0, 0, -1000)}, young=7e4, poisson=0.3)
    note(mass_left=min(masses) / masses[0], stress=history.final.constraints[0], calculix=theirs.peak_stress(beyond=5))
    assert min(masses) < 0.6 * masses[0]
    assert theirs.peak_stress(beyond=5) < 1.05 * history.final.constraints[0]


@needs_public_examples
def test_the_surface_filter_catches_up_with_the_stock_one(note):
    stock, ours = (gain("02", name, 60) for name in ("linear", SURFACE))
    note(share=ours / stock)
    assert ours > 0.98 * stock > 0


@needs_public_examples
@pytest.mark.parametrize(("prefix", "name", "most", "target"), [("02", SURFACE, 14, 0.136), ("04", BULK, 20, 167.6)])
def test_quasi_newton_passes_the_published_design_in_few_analyses(prefix, name, most, target, note):
    first, later = by_quasi_newton(prefix, name, most)
    beyond = [each for each in later if (first.objective - target) * (each.objective - target) < 0]
    beyond = [each for each in beyond if each.constraints == pytest.approx(each.references, rel=1e-3)]
    assert beyond
    note(analyses=beyond[0].number)


def test_three_meshes_end_within_two_percent(note):
    runs = [mesh_independence.energies(shell, 20) for shell in mesh_independence.three_meshes(0.6).values()]
    ends = [run[-1] for run in runs]
    note(spread=max(ends) / min(ends) - 1)
    assert max(ends) < 1.02 * min(ends) and max(ends) < 0.5 * runs[0][0]


def test_the_connector_loses_96_percent_with_default_settings(note):
    run = mass_removal.remove_mass(connector.mesh(5.0), mass_removal.DEFAULT, 400, 1.0)
    note(mass_left=(left := run.values["mass"][-1] / run.values["mass"][0]))
    assert not run.inverted and left < 0.04


@pytest.mark.parametrize("hexahedral", [False, True])
def test_a_bracket_keeps_at_most_half_of_what_stock_kratos_leaves(hexahedral, note):
    stock, ours = (
        mass_removal.remove_mass(bracket.mesh(5.0, hexahedral), each, 100, 1.0)
        for each in (mass_removal.STOCK, mass_removal.DEFAULT)
    )
    note(share=(share := ours.values["mass"][-1] / stock.values["mass"][-1]))
    assert stock.inverted and not ours.inverted and share < 0.5
