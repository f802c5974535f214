"""Smooth stand-ins for the largest of many values."""

import numpy as np

from .._arrays import Floats, Ints
from ..fem.geometry import lengths

_NEGLIGIBLE = 1e-7  # of the largest value's weight
_HEAT = 4  # the power of the value with which a place draws the regions' centres


def norm(values: Floats, power: float) -> tuple[float, Floats]:
    """The p-norm of values that are not negative, and its derivative by each. Infinity gives the largest.

    Values that tie for the largest, as in a symmetric part, share its derivative.
    """
    largest = float(values.max(initial=0))
    if not largest > 0:
        return largest, np.zeros(len(values))
    if np.isinf(power):
        is_top = values > largest * (1 - 1e-7)
        return largest, is_top / is_top.sum()
    total = np.sum((values / largest) ** power) ** (1 / power)
    slopes = (values / (largest * total)) ** (power - 1)
    return float(largest * total), np.where(slopes > _NEGLIGIBLE * slopes.max(), slopes, 0.0)


def regions(points: Floats, values: Floats, count: int) -> Ints:
    """Labels up to `count` compact regions, which are small where the values are high."""
    heat, labels = (values / (values.max() or 1.0)) ** _HEAT, np.zeros(len(values), int)
    distances = lengths(points - points[np.round(heat, 4).argmax()])
    for label in range(1, count):
        draw = heat * distances
        if not draw.max() > 0:
            break
        # Rounding lets no last digit choose among the twins of a symmetric part.
        own = lengths(points - points[np.round(draw / draw.max(), 4).argmax()])
        labels[own < distances * (1 - 1e-6)] = label
        distances = np.minimum(distances, own)
    return labels
