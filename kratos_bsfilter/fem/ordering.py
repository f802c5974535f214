"""An order of points in which near ones stay together."""

import numpy as np

from .._arrays import Floats, Ints
from .._jit import helper, kernel


def spatial_order(points: Floats, leaf_size: int = 8) -> Ints:
    """A k-d ordering: each half, quarter and so on of the result is a compact cluster."""
    order = np.arange(len(points))
    _bisect(np.array(points, float, order="C"), order, leaf_size)
    return order


@helper
def _longest_axis(points: Floats, start: int, end: int) -> int:
    best, longest = 0, 0.0
    for axis in range(points.shape[1]):
        low = high = points[start, axis]
        for row in range(start, end):
            low, high = min(low, points[row, axis]), max(high, points[row, axis])
        if high - low > longest:
            best, longest = axis, high - low
    return best


@helper
def _select(points: Floats, order: Ints, axis: int, first: int, middle: int, last: int) -> None:
    """Hoare's quickselect: swaps rows until none before `middle` lies further along the axis than any after it."""
    while first < last:
        pivot, left, right = points[middle, axis], first, last
        while left <= right:
            while points[left, axis] < pivot:
                left += 1
            while pivot < points[right, axis]:
                right -= 1
            if left <= right:
                order[left], order[right] = order[right], order[left]
                for each in range(points.shape[1]):
                    points[left, each], points[right, each] = points[right, each], points[left, each]
                left, right = left + 1, right - 1
        first, last = left if right < middle else first, right if middle < left else last


@kernel
def _bisect(points: Floats, order: Ints, leaf_size: int) -> None:
    """Halves each part across its longest side, level by level. It reorders the points along with `order`."""
    count, parts = len(points), 1
    while count > parts * leaf_size:
        for part in range(parts):
            start, end = part * count // parts, (part + 1) * count // parts
            middle = (2 * part + 1) * count // (2 * parts)
            _select(points, order, _longest_axis(points, start, end), start, middle, end - 1)
        parts *= 2
