"""The part of the guard that looks at each cell alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..fem.mesh import Cells
from ..fem.quality import quality, quality_and_jacobian, up_directions
from .contact import place

DEFAULT_QUALITY_RATIO = 1e-4
_LEAST_QUALITY = 1e-6  # The filter's condition number grows with the inverse square; each new mesh resets the ratio.
_LEAST_JACOBIAN_RATIO = 0.1  # of one step
_LEAST_USEFUL_STEP = 1e-3  # of the element size, or of the proposed step where that is shorter
_HALVINGS = 10  # A cell that takes less of a step than this leaves is held still.


class Trouble(NamedTuple):
    """What the guard objects to in a step."""

    shares: Floats  # of the step, that each node can take
    obstacle: str
    is_of_cells: bool  # or else of faces that come too close


class _Bounds(NamedTuple):
    """The least that each cell must keep in one step."""

    up: Floats
    quality: Floats
    jacobian: Floats


def least_useful(element_size: float, longest: float) -> float:
    """The motion below which it is not worth taking a part of a step."""
    return _LEAST_USEFUL_STEP * min(element_size, longest)


class CellGuard:
    """Keeps each cell's quality above a share of what it is at `points`."""

    def __init__(self, points: Floats, cells: Cells, planar: bool, quality_ratio: float) -> None:
        self.cells, self._planar = cells, planar
        initial = quality(points, cells, planar)
        floor = np.maximum(quality_ratio * initial, np.minimum(initial / 2, _LEAST_QUALITY))
        # A corner that is collapsed or reflex from the start only must not get worse.
        self._floor = np.where(initial > 1e-12, floor, 1.5 * initial - 1e-9)
        self._is_regular = initial > 1e-12

    def judge(self, points: Floats) -> Callable[[Floats], Trouble | None]:
        """A function that tells what a step from `points` does wrong to the cells, or None."""
        up = up_directions(points, self.cells, self._planar)
        shape, jacobian = quality_and_jacobian(points, self.cells, up)
        floor = np.minimum(self._floor, shape * (1 - 1e-9 * np.sign(shape)))
        bounds = _Bounds(up, floor, np.where(self._is_regular, _LEAST_JACOBIAN_RATIO * jacobian, -np.inf))
        return lambda step: self._collapse(points, step, bounds)

    def _collapse(self, points: Floats, step: Floats, bounds: _Bounds) -> Trouble | None:
        """The trouble with a step, if any. Each failing cell's share is halved until that cell passes."""
        cells, shares, obstacle = self.cells, np.ones(len(points)), ""
        for share in 0.5 ** np.arange(_HALVINGS + 1):
            shape, jacobian = quality_and_jacobian(points + share * step, cells, bounds.up)
            fails = ~((shape >= bounds.quality) & (jacobian >= bounds.jacobian))
            if not fails.any():
                break
            if not obstacle:
                cell = int(np.where(fails, shape, np.inf).argmin())
                obstacle = f"{'invert' if shape[cell] <= 0 else 'nearly collapse'} {place(cells, cell, points)}"
            cells, bounds = cells.select(fails), _Bounds(*(each[fails] for each in bounds))
            shares[cells.touched_nodes(len(points))] = share / 2 if share > 0.5**_HALVINGS else 0.0
        return Trouble(shares, obstacle, is_of_cells=True) if obstacle else None
