"""Small .inp decks as people write them, and what CalculiX and a case find for one."""

import re
import subprocess
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import meshes
import numpy as np
from test_new import settings_of

from kratos_bsfilter.cases.case import working_in
from kratos_bsfilter.formats import mdpa
from kratos_bsfilter.host.responses.structural.settings import parse
from kratos_bsfilter.host.responses.structural.study import Study

SIDES = {
    4: ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)),
    8: ((0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)),
}
TYPES = {"hexahedron8": "C3D8", "tetrahedron4": "C3D4", "quadrilateral4": "S4", "triangle3": "S3"}
METAL = "*MATERIAL, NAME=metal\n*ELASTIC\n7e4, 0.3\n*DENSITY\n2.7e-3\n"
SOLID = METAL + "*SOLID SECTION, ELSET=bar, MATERIAL=metal\n"


def lines(rows):
    return "".join(re.sub(r"((?:[^,]*,){16}) ", r"\1\n", ", ".join(map(str, row))) + "\n" for row in rows)


class Bar:
    """40 long, 10 wide and 10 high, with sets for its sides. Nodes 901 to 904 lie beyond its ends."""

    def __init__(self, kind="hexahedron8", counts=(4, 2, 2), type_name=None, arch=0.0):
        points, self.rows = meshes.grid(kind, counts)
        self.points = points * (40, 10, 10) + np.outer(arch * np.sin(np.pi * points[:, 1]), [0, 0, 1])
        if kind == "hexahedron20":  # Kratos has the upright edges before those of the top.
            self.rows = self.rows[:, [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]]
        self.type_name = type_name or TYPES[kind]
        x, y, z = np.round(points.T, 9)
        self.marks = {"root": x == 0, "tip": x == 1, "front": y == 0, "back": y == 1, "top": z == 1}
        self.is_near = self.points[self.rows].mean(axis=1)[:, 0] < 20

    def ids(self, name):
        return 1 + np.flatnonzero(self.marks[name])

    def at(self, *point):
        return 1 + int(np.linalg.norm(self.points - point, axis=1).argmin())

    def faces(self, name):
        """Each as an element's id and its side's number."""
        sides = enumerate(SIDES[min(self.rows.shape[1], 8)], 1)
        return [
            (1 + row, n) for n, side in sides for row in np.flatnonzero(self.marks[name][self.rows[:, side]].all(1))
        ]

    def cells(self):
        text = "*NODE, NSET=every\n" + lines([n, *point] for n, point in enumerate(self.points.round(9).tolist(), 1))
        return (
            text
            + f"*ELEMENT, TYPE={self.type_name}, ELSET=bar\n"
            + lines([n, *r] for n, r in enumerate(self.rows + 1, 1))
        )

    def sets(self, more=""):
        text = ""
        for name in (each for each in self.marks if self.marks[each].any()):
            text += f"*NSET, NSET={name}{more}\n" + lines(self.ids(name)[:, None])
        for name, own in (("near", self.is_near), ("far", ~self.is_near)):
            text += f"*ELSET, ELSET={name}{more}\n" + lines(1 + np.flatnonzero(own)[:, None])
        return text

    def surfaces(self):
        pairs = (("lid", "top"), ("end", "tip")) if self.type_name.startswith("C3D") else ()
        return "".join(
            f"*SURFACE, NAME={n}\n" + lines((e, f"S{side}") for e, side in self.faces(of)) for n, of in pairs
        )

    def deck(self, model, *steps, name="bar.inp"):
        lone = "*NODE\n901, 50, 5, 5\n902, 50, 5, 5\n903, -10, 5, 5\n904, -10, 5, 5\n"
        text = "*HEADING\nA bar\n" + self.cells() + lone + self.sets() + self.surfaces() + model
        Path(name).write_text(text + "".join(map(step, steps)))
        return name


def step(cards):
    return ("" if cards.startswith("*STEP") else "*STEP\n*STATIC\n") + f"{cards}\n*END STEP\n"


def in_calculix(path, cells="bar"):
    """The strain energy in each step."""
    text, request = Path(path).read_text(), f"*EL PRINT, ELSET={cells}, TOTALS=ONLY\nELSE\n*END STEP"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.inp").write_text(text if "ELSE\n" in text else re.sub(r"(?i)\*END STEP", request, text))
        done = subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, text=True, check=False)
        assert not done.returncode and "*ERROR" not in done.stdout, done.stdout[-2000:]
        return [float(e) for e in re.findall(r"total internal energy.*\s+(\S+)", Path(folder, "job.dat").read_text())]


def energies(path):
    """Of the initial design, in a case that has the default bound."""
    return [each["reference_value"] for each in settings_of(path)["constraints"]]


@contextmanager
def studying(path):
    """The first load case's strain energy."""
    given = settings_of(path)["constraints"][0]["response_settings"]
    with working_in(path.parent), closing(Study(mdpa.read(Path("mesh.mdpa")), [parse(given)])) as study:
        yield study


def displacements(path):
    """Of the first load case, on the analysed nodes."""
    with studying(path) as study:
        return study.analysed().load_cases[0].displacement
