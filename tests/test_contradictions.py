"""What `new` says where options replace the whole problem of a deck."""

from pathlib import Path

import pytest
from decks import SOLID, Bar

from kratos_bsfilter.cases.new.contradictions import contradictions
from kratos_bsfilter.cases.new.regions import Regions
from kratos_bsfilter.cases.new.request import Entry, Request
from kratos_bsfilter.host.arrays.mesh_needs import read_grouped

CLAMP = "*BOUNDARY\nroot, 1, 3\n"


def warnings(model, loads, option):
    mesh = read_grouped(Path(Bar().deck(SOLID + model + CLAMP, loads)))
    request = Request([Entry("--support", "root"), option], young=7e4, density=2.7e-3)
    return "\n".join(contradictions(mesh, mesh.problem, request, Regions(mesh, request)))


@pytest.mark.parametrize(("gravity", "differs"), [((0, -9810, 0), False), ((9810, 0, 0), True), ((0, -9.81, 0), True)])
def test_gravity_is_compared_in_all_components(gravity, differs):
    said = warnings("", "*DLOAD\nbar, GRAV, 9810., 0, -1, 0", Entry("--gravity", "", gravity))
    assert "it has other gravity" in said if differs else not said


def test_a_pressure_beside_the_part_is_reported():
    sheet = "*NODE\n905, 50, 0, 0\n906, 50, 9, 0\n*ELEMENT, TYPE=S3, ELSET=sheet\n800, 901, 905, 906\n"
    said = warnings(sheet, "*CLOAD\ntip, 1, 10.\n*DLOAD\nsheet, P, 2.", Entry("--load", "tip", (90, 0, 0)))
    assert "1 face that the part lacks" in said
