"""CalculiX's view of an exported .inp of quadratic tetrahedra or plane triangles. It uses none of our code.

result = analyse("light.inp", clamp="bolts", forces={"pin": (0, 0, -1000)}, young=7e4, poisson=0.3)
result.energy, result.largest_displacement, result.peak_stress(), result.peak_stress(beyond=5)
"""

import re
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

# The sides S1, S2, ... by the element's number of nodes: first the corners, then the middles.
_SIDES = {
    10: [(0, 1, 2, 4, 5, 6), (0, 3, 1, 7, 8, 4), (1, 3, 2, 8, 9, 5), (2, 3, 0, 9, 7, 6)],
    6: [(0, 1, 3), (1, 2, 4), (2, 0, 5)],
}


class Mesh:
    """Arrays have a row for each node, in the order of `ids`. Cells and sets hold such rows."""

    def __init__(self, text):
        nodes, cells, sets, self.surfaces = [], {}, {}, {}
        for head, body in re.findall(r"^\*(.*)\n([^*]*)", text.upper(), re.MULTILINE):
            keyword, name = head.split(",")[0], re.search(r"(?:NSET|NAME)=([^,]*)|$", head)[1]
            lines = [line.replace(",", " ").split() for line in body.splitlines()]
            if keyword == "NODE":
                nodes += lines
            elif keyword == "ELEMENT":
                assert re.search("C3D10|CP[SE]6", head), f"Only quadratic simplices are known, not {head}"
                cells |= {int(line[0]): list(map(int, line[1:])) for line in lines}
            elif keyword == "NSET":
                sets[name] = [int(word) for line in lines for word in line]
            elif keyword == "SURFACE":
                self.surfaces[name] = [(int(cell), int(side[1:])) for cell, side in lines]
        table = np.array(sorted(nodes, key=lambda line: int(line[0])), float)
        self.ids, self.points = table[:, 0].astype(int), table[:, 1:]
        self.cells = {number: np.searchsorted(self.ids, own) for number, own in cells.items()}
        self.sets = {name: np.searchsorted(self.ids, own) for name, own in sets.items()}

    def shares(self, group):
        """The integral of each node's shape function over a group's sides, over their area or length."""
        sides = np.array([self.cells[n][list(_SIDES[len(self.cells[n])][s - 1])] for n, s in self.surfaces[group]])
        totals = np.zeros(len(self.ids))
        for place, weight in _quadrature(sides.shape[1] // 3):
            steps = 1e-3 * np.eye(len(place))  # Central differences are exact for a parabola.
            tangents = np.array([_shape(place + each) - _shape(place - each) for each in steps]) @ self.points[sides]
            sizes = np.sqrt(np.linalg.det(tangents @ tangents.transpose(0, 2, 1)))
            np.add.at(totals, sides, weight * np.outer(sizes, _shape(place)))
        return totals / totals.sum()


def _quadrature(dim):
    places, weights = np.polynomial.legendre.leggauss(4)
    line = list(zip((places + 1) / 2, weights / 2, strict=True))
    if dim == 1:
        return [(np.array([a]), v) for a, v in line]
    return [(np.array([a, b * (1 - a)]), v * w * (1 - a)) for a, v in line for b, w in line]


def _shape(place):
    own = np.array([1 - place.sum(), *place])
    return np.array([*own * (2 * own - 1), *(4 * own * np.roll(own, -1))[: 2 * len(place) - 1]])


@dataclass
class Result:
    mesh: Mesh
    clamped: np.ndarray
    energy: float
    displacements: np.ndarray
    stresses: np.ndarray  # von Mises, of the tensors averaged at the nodes
    frequency: float | None

    @property
    def largest_displacement(self):
        return np.linalg.norm(self.displacements, axis=1).max()

    def peak_stress(self, beyond=None):
        """Outside the elements that touch the clamp, or else further than `beyond` from its nodes."""
        if beyond is not None:
            return self.stresses[KDTree(self.mesh.points[self.clamped]).query(self.mesh.points)[0] > beyond].max()
        cells = np.array(list(self.mesh.cells.values()))
        return np.delete(self.stresses, cells[np.isin(cells, self.clamped).any(axis=1)].ravel()).max()


def analyse(path, clamp, young, poisson=0.3, forces=(), pressures=(), gravity=None, density=None, thickness=None):
    """One load case. Total forces and pressures are given by group. With a density, it also finds the frequency.

    CalculiX makes a plane model a layer of wedges, which is in plane stress only if it is thin.
    """
    mesh, dim = Mesh(text := Path(path).read_text()), 2 if thickness else 3
    lines = [text.rstrip(), "*ELSET, ELSET=CCX_CELLS", *map(str, mesh.cells), "*MATERIAL, NAME=OWN"]
    lines += ["*ELASTIC", f"{young:.9e}, {poisson}", *(["*DENSITY", f"{density:.9e}"] if density else [])]
    lines += ["*SOLID SECTION, ELSET=CCX_CELLS, MATERIAL=OWN", *([f"{thickness:.9e}"] if thickness else [])]
    lines += ["*BOUNDARY", f"{clamp}, 1, {dim}", "*STEP", "*STATIC"]
    if forces:
        nodal = sum(np.outer(mesh.shares(group.upper()), total[:dim]) for group, total in forces.items())
        lines += ["*CLOAD", *(f"{mesh.ids[n]}, {axis + 1}, {nodal[n, axis]:.9e}" for n, axis in np.argwhere(nodal))]
    for group, value in dict(pressures).items():
        lines += ["*DLOAD", *(f"{cell}, P{side}, {value:.9e}" for cell, side in mesh.surfaces[group.upper()])]
    if gravity:
        size = np.linalg.norm(gravity)
        lines += ["*DLOAD", "CCX_CELLS, GRAV, " + ", ".join(f"{each:.9e}" for each in (size, *gravity / size))]
    lines += ["*NODE FILE, OUTPUT=2D", "U", "*EL FILE", "S", "*EL PRINT, ELSET=CCX_CELLS, TOTALS=ONLY", "ELSE"]
    lines += ["*END STEP", *(["*STEP", "*FREQUENCY", "3", "*END STEP"] if density else [])]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.inp").write_text("\n".join(lines) + "\n")
        done = subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, text=True, check=False)
        assert not done.returncode and "*ERROR" not in done.stdout, done.stdout[-2000:]
        printed, fields = (Path(folder, f"job.{each}").read_text() for each in ("dat", "frd"))
    xx, yy, zz, *shear = _field(fields, "STRESS", mesh.ids).T
    stresses = np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * np.square(shear).sum(axis=0))
    energy = float(re.search(r"total internal energy.*\s+(\S+)", printed)[1])
    frequency = float(re.search(r"^ +1 +\S+ +\S+ +(\S+)", printed, re.MULTILINE)[1]) if density else None
    return Result(mesh, mesh.sets[clamp.upper()], energy, _field(fields, "DISP", mesh.ids), stresses, frequency)


def _field(text, name, ids):
    """The first step's. Columns in an .frd have fixed widths."""
    lines = re.findall(r"^ -1(.{10})(.*)", text.split(f"\n -4  {name}", 1)[1].split("\n -3", 1)[0], re.MULTILINE)
    rows = {int(node): re.findall(".{12}", values) for node, values in lines}
    return np.array([rows[each] for each in ids], float)
