"""Keeps a smoothed surface as far within a design's barriers as its flat facets are."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._arrays import Bools, Floats
from ...limits.barriers import Enclosure, barriers_of
from ...limits.settings import BOX, LimitSettings
from ...limits.skin import Shape

_ROUNDS = 2  # In a corner of the barriers, one push may cross the other side.
_PRECEDENCE = {"inside": 1, "outside": 2}  # The files push after the first surface, so they win.


class Confinement:
    """`first` is the first design, and `enclosure_of` reads the file that a key names."""

    def __init__(
        self, limits: Sequence[LimitSettings], first: Shape, enclosure_of: Callable[[str, str], Enclosure]
    ) -> None:
        self._box = None
        if any(each.inside == BOX for each in limits):
            self._box = first.corners.min(axis=(0, 1)), first.corners.max(axis=(0, 1))
        barriers = (barrier for each in limits for barrier in barriers_of(each, first, enclosure_of))
        self._barriers = sorted(barriers, key=lambda each: _PRECEDENCE.get(each.key, 0))

    def __call__(self, points: Floats, flat_points: Floats, has_moved: Bools) -> Floats:
        """Pushes back the smooth surface's points that lie further beyond a barrier than their `flat_points`.

        Growth and shrinkage count only where the design `has_moved`: elsewhere its smooth surface is the first one.
        """
        points, is_lifted = points.copy(), (points != flat_points).any(axis=1)
        for key, _, barrier, side, most in self._barriers * _ROUNDS:
            rows = is_lifted if key in _PRECEDENCE else is_lifted & has_moved
            levels, slopes = barrier.level(points[rows])
            allowed = np.maximum(most, side * barrier.level(flat_points[rows])[0])
            points[rows] -= side * np.maximum(side * levels - allowed, 0)[:, None] * slopes
        if self._box:
            points = points.clip(np.minimum(self._box[0], flat_points), np.maximum(self._box[1], flat_points))
        return points
