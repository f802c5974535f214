"""The mesh guard: how much of a step a mesh can take."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..fem.geometry import integrate, lengths, unit
from ..fem.mesh import Cells, element_size
from ..fem.quality import quality, quality_and_jacobian, up_directions
from ..fem.topology import hinges

DEFAULT_QUALITY_RATIO = 1e-4
_LEAST_JACOBIAN_RATIO = 0.1  # of one step
_LEAST_USEFUL_STEP = 1e-3  # of the element size, or of the proposed step where that is shorter


class Verdict(NamedTuple):
    share: float  # of the step that may be taken; 0 when no useful step is left
    obstacle: str = ""  # what a longer step would do, and where


class Worst(NamedTuple):
    quality: float
    name: str


def worst_of(points: Floats, cells: Cells, planar: bool = False) -> Worst:
    values = quality(points, cells, planar)
    return Worst(float(values.min()), cells.name(int(values.argmin())))


class MeshGuard:
    """Watches cells, whose state at `points` is the reference."""

    def __init__(
        self, points: Floats, cells: Cells, planar: bool = False, quality_ratio: float = DEFAULT_QUALITY_RATIO
    ) -> None:
        self._cells, self._planar = cells, planar
        self._element_size = element_size(points, cells)
        initial = quality(points, cells, planar)
        # A corner that is collapsed or reflex from the start only must not get worse.
        self._floor = np.where(initial > 1e-12, quality_ratio * initial, 1.5 * initial - 1e-9)
        self._is_regular = initial > 1e-12
        self._sheets = Cells() if planar else cells.of_dim(min(cells.dim, 2))
        if self._sheets:
            self._hinges = hinges(self._sheets)
            self._least_opening = np.minimum(0.1, 0.5 * self._folds(points)[0])

    def check(self, points: Floats, step: Floats) -> Verdict:
        """Halves the step until the mesh that it gives is sound."""
        up = up_directions(points, self._cells, self._planar)
        shape, jacobian = quality_and_jacobian(points, self._cells, up)
        floor = np.minimum(self._floor, shape * (1 - 1e-9 * np.sign(shape)))
        least_jacobian = np.where(self._is_regular, _LEAST_JACOBIAN_RATIO * jacobian, -np.inf)
        folds = self._folds(points) if self._sheets else None
        longest = lengths(step).max()
        share, obstacle = 1.0, ""
        while share * longest >= _LEAST_USEFUL_STEP * min(self._element_size, longest):
            trial = points + share * step
            shape, jacobian = quality_and_jacobian(trial, self._cells, up)
            failing = np.flatnonzero(~((shape >= floor) & (jacobian >= least_jacobian)))
            if len(failing):
                cell = int(failing[shape[failing].argmin()])
                verb = "invert" if shape[cell] <= 0 else "nearly collapse"
                obstacle = f"{verb} {_place(self._cells, cell, points)}"
            elif folds is not None and (face := self._folded_face(folds, trial)) is not None:
                obstacle = f"fold {_place(self._sheets, face, points)} onto its neighbour"
            else:
                return Verdict(share, obstacle)
            share /= 2
        return Verdict(0.0, obstacle)

    def _folds(self, points: Floats) -> tuple[Floats, Floats]:
        """For each hinge: how far it is open (2 when flat, 0 when shut), and to which side it bends."""
        normals = unit(integrate(points, self._sheets)[1])
        first, second = normals[self._hinges.faces[:, 0]], normals[self._hinges.faces[:, 1]]
        second[~self._hinges.agree] *= -1
        start, end = self._hinges.ends.T
        axis = points[end] - points[start] if self._sheets.dim == 2 else np.array([0.0, 0.0, 1.0])
        return lengths(first + second), np.sign(np.sum(np.cross(first, second) * axis, axis=1))

    def _folded_face(self, before: tuple[Floats, Floats], trial: Floats) -> int | None:
        opening, side = self._folds(trial)
        shut = opening < np.minimum(self._least_opening, before[0] - 1e-9)
        passed_through = (side * before[1] < 0) & (np.maximum(opening, before[0]) < 2**0.5)
        folded = np.flatnonzero(shut | passed_through)
        return int(self._hinges.faces[folded[0], 0]) if len(folded) else None


def _place(cells: Cells, index: int, points: Floats) -> str:
    block, row = cells.locate(index)
    centre = ", ".join(f"{each:.6g}" for each in points[block.nodes[row]].mean(axis=0))
    return f"{cells.name(index)} at ({centre})"
