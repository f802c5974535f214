"""The figures in summary.json hold in another solver, on the exported design."""

import json
import shutil

import calculix
import cases
import pytest
from test_new import new
from test_new_problems import grid

pytestmark = pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX's ccx: install Debian's calculix-ccx")
COMMON = {"clamp": "x0", "young": 1e4, "density": 2}


def exported(mesh, options):
    """The responses' final values."""
    path = new(mesh, *f"--support x0 --young 1e4 --density 2 --bound 2 --min-frequency 0.9 {options}".split())
    cases.run(path, 3, "--no-verify")
    assert cases.command("export", path.parent, "light.inp", "--content", "mesh") == 0
    responses = json.loads((cases.results(path) / "summary.json").read_text("utf-8"))["responses"]
    assert responses[0]["final"] < 0.9 * responses[0]["initial"]
    return {each["name"]: each["final"] for each in responses}


def assert_agrees(final, case="", **settings):
    theirs = calculix.analyse("light.inp", **COMMON, **settings)
    assert final[f"strain_energy{case}"] == pytest.approx(theirs.energy, rel=0.01)
    assert final[f"displacement{case}"] == pytest.approx(theirs.largest_displacement, rel=0.01)
    assert final[f"frequency{case}"] == pytest.approx(theirs.frequency, rel=0.01)
    assert final[f"stress{case}"] == pytest.approx(theirs.peak_stress(), rel=0.03)


def test_a_solid_with_two_load_cases():
    mesh = grid("tetrahedron4", (6, 2, 2), top=lambda x, y, z: (z == 1) & (x > 0.6))
    loads = "--case bend --load x1 0 0.3 -1 --case press --pressure top 1 --gravity 0 0.05 -0.05"
    final = exported(mesh, f"--max-stress 60 --max-displacement 0.05 {loads}")
    assert_agrees(final, "_bend", forces={"x1": (0, 0.3, -1)})
    assert_agrees(final, "_press", pressures={"top": 1}, gravity=(0, 0.05, -0.05))


def test_a_plane_model():
    options = "--max-stress 60 --max-displacement 0.1 --thickness 0.01 --load x1 0.006 -0.02 0"
    assert_agrees(exported(grid("triangle3", (9, 3)), options), forces={"x1": (0.006, -0.02, 0)}, thickness=0.01)
