"""Keeps a smoothed surface as far within a design's barriers as its flat facets are."""

from collections.abc import Callable, Sequence

import numpy as np

from .._arrays import Bools, Floats
from ..limits.barriers import Enclosure, Sheet
from ..limits.settings import BOX, LimitSettings
from ..limits.skin import Shape

_ROUNDS = 2  # In a corner of the barriers, one push may cross the other side.


class Confinement:
    """`first` is the first design, and `enclosure_of` reads the file that a key names."""

    def __init__(
        self, limits: Sequence[LimitSettings], first: Shape, enclosure_of: Callable[[str, str], Enclosure]
    ) -> None:
        self._box = None
        if any(each.inside == BOX for each in limits):
            self._box = first.corners.min(axis=(0, 1)), first.corners.max(axis=(0, 1))
        self._files = [(enclosure_of("inside", e.inside), 1.0) for e in limits if e.inside and e.inside != BOX]
        self._files += [(enclosure_of("outside", file), -1.0) for each in limits for file in each.outside]
        offsets = [pair for e in limits for pair in ((1.0, e.maximum_growth), (-1.0, e.maximum_shrinkage))]
        self._offsets = [(side, most) for side, most in offsets if most is not None]
        if self._offsets:
            skin = first.skin
            self._first = Sheet(first.corners) if skin.is_shell else Enclosure.of(first)

    def __call__(self, points: Floats, flat_points: Floats, has_moved: Bools) -> Floats:
        """Where the design has not moved, its smooth surface is the first one, and has neither grown nor shrunk."""
        points, is_lifted = points.copy(), (points != flat_points).any(axis=1)
        barriers: list[tuple[Enclosure | Sheet, float, float, Bools]]
        barriers = [(self._first, side, most, is_lifted & has_moved) for side, most in self._offsets]
        barriers += [(each, side, 0.0, is_lifted) for each, side in self._files]
        for barrier, side, most, rows in barriers * _ROUNDS:
            levels, slopes = barrier.level(points[rows])
            allowed = np.maximum(most, side * barrier.level(flat_points[rows])[0])
            points[rows] -= side * np.maximum(side * levels - allowed, 0)[:, None] * slopes
        if self._box:
            points = points.clip(np.minimum(self._box[0], flat_points), np.maximum(self._box[1], flat_points))
        return points
