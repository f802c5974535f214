"""Rounds what the mesher sees.

MMG breaks ties by the last digit, and a parallel analysis does not repeat its last digits. Unrounded, two runs of
one case get other meshes, and drift apart by several percent.
"""

import numpy as np

from ..._arrays import Floats, Ints
from ...fem.geometry import measures
from .simplices import Labelled, as_cells, touched

_STEPS_PER_ELEMENT, _MOST_REFINEMENTS = 256, 8


def coarse(values: Floats | float) -> Floats:
    """To eight binary digits."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.round(256 * mantissas) / 256, exponents)


def snapped(points: Floats, cells: Ints, least_size: float) -> Floats:
    """On a grid. It is finer at the cells whose size it would change by half."""
    step, sizes = 2.0 ** np.floor(np.log2(least_size / _STEPS_PER_ELEMENT)), measures(points, as_cells(cells))
    steps = np.full((len(points), 1), step)
    for _ in range(_MOST_REFINEMENTS):
        on_grid = np.round(points / steps) * steps
        is_hurt = np.abs(measures(on_grid, as_cells(cells)) - sizes) >= sizes / 2
        if not is_hurt.any():
            return on_grid
        steps[touched(cells[is_hurt], len(points))] /= 8
    return points


def with_true_planes(new: Labelled, old: Labelled, on_grid: Floats, rounding: float) -> Floats:
    """The new points. A face that is normal to an axis gets its exact coordinate back."""
    points = new.points.copy()
    for axis in range(3):
        nodes = _in_planes(old, axis, rounding)
        if len(nodes):
            nodes, flat = nodes[np.argsort(on_grid[nodes, axis])], _in_planes(new, axis, rounding)
            nodes = nodes.take(np.searchsorted(on_grid[nodes, axis], points[flat, axis] - rounding), mode="clip")
            is_same = np.abs(on_grid[nodes, axis] - points[flat, axis]) <= rounding
            points[flat[is_same], axis] = old.points[nodes[is_same], axis]
    return points


def _in_planes(mesh: Labelled, axis: int, rounding: float) -> Ints:
    layers = (mesh.facets, mesh.cells)
    flat = [each.rows[np.ptp(mesh.points[each.rows, axis], axis=1) <= rounding].ravel() for each in layers]
    return np.unique(np.concatenate(flat))
