"""The mesh guard: how much of a step a mesh can take."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..fem.geometry import integrate, lengths, unit
from ..fem.mesh import Cells, element_size
from ..fem.quality import quality
from ..fem.topology import hinges
from .cell_guard import DEFAULT_QUALITY_RATIO, CellGuard, Trouble, least_useful
from .contact import Contact, place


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
    """Watches cells, whose state at `points` is the reference. A distance of 0 only keeps faces from meeting."""

    def __init__(
        self,
        points: Floats,
        cells: Cells,
        planar: bool = False,
        quality_ratio: float = DEFAULT_QUALITY_RATIO,
        minimum_gap: float = 0.0,
        minimum_thickness: float = 0.0,
    ) -> None:
        self.cells = cells
        self.finished: Callable[[Floats], Floats] = lambda step: step  # what is made of a step once it is allowed
        self._element_size = element_size(points, cells)
        self._of_cells = CellGuard(points, cells, planar, quality_ratio)
        self._sheets = Cells() if planar else cells.of_dim(min(cells.dim, 2))
        if self._sheets:
            self._hinges = hinges(self._sheets)
            self._least_opening = np.minimum(0.1, 0.5 * self._folds(points)[0])
        self._contact = Contact(points, cells, planar, minimum_gap, minimum_thickness)

    def check(self, points: Floats, step: Floats) -> Verdict:
        """Shortens the whole step until the mesh that it gives is sound."""
        judge, least = self.judge(points), self.least_useful(step)
        share, obstacle, longest = 1.0, "", lengths(step).max()
        while share * longest >= least:
            if (trouble := judge(share * step)) is None:
                return Verdict(share, obstacle)
            share *= 0.5 if trouble.is_of_cells else min(float(trouble.shares.min()), 0.9)
            obstacle = trouble.obstacle
        return Verdict(0.0, obstacle)

    def least_useful(self, step: Floats) -> float:
        """The motion below which it is not worth taking a part of this step."""
        return least_useful(self._element_size, float(lengths(step).max()))

    def judge(self, points: Floats) -> Callable[[Floats], Trouble | None]:
        """A function that tells what is wrong with a step from `points`: with its cells, or else with its faces."""
        collapse = self._of_cells.judge(points)
        folds = self._folds(points) if self._sheets else None

        def trouble(step: Floats) -> Trouble | None:
            step = self.finished(step)
            return (
                collapse(step) or (self._fold(points, step, folds) if folds else None) or self._approach(points, step)
            )

        return trouble

    def _approach(self, points: Floats, step: Floats) -> Trouble | None:
        if (approach := self._contact.approach(points, step)) is None:
            return None
        shares = np.ones(len(points))
        np.minimum.at(shares, approach.nodes.ravel(), np.repeat(approach.shares, approach.nodes.shape[1]))
        return Trouble(shares, approach.obstacle, is_of_cells=False)

    def _folds(self, points: Floats) -> tuple[Floats, Floats]:
        """For each hinge: how far it is open (2 when flat, 0 when shut), and to which side it bends."""
        normals = unit(integrate(points, self._sheets)[1])
        first, second = normals[self._hinges.faces[:, 0]], normals[self._hinges.faces[:, 1]]
        second[~self._hinges.agree] *= -1
        start, end = self._hinges.ends.T
        axis = points[end] - points[start] if self._sheets.dim == 2 else np.array([0.0, 0.0, 1.0])
        return lengths(first + second), np.sign(np.sum(np.cross(first, second) * axis, axis=1))

    def _fold(self, points: Floats, step: Floats, before: tuple[Floats, Floats]) -> Trouble | None:
        """The trouble with a step that folds two faces of a shell onto or through each other, or None."""
        opening, side = self._folds(points + step)
        shut = opening < np.minimum(self._least_opening, before[0] - 1e-9)
        passed_through = (side * before[1] < 0) & (np.maximum(opening, before[0]) < 2**0.5)
        folded = self._hinges.faces[shut | passed_through]
        if not len(folded):
            return None
        nodes = self._sheets.select(np.isin(np.arange(len(self._sheets)), folded)).touched_nodes(len(points))
        obstacle = f"fold {place(self._sheets, int(folded[0, 0]), points)} onto its neighbour"
        return Trouble(np.where(nodes, 0.5, 1.0), obstacle, is_of_cells=True)
