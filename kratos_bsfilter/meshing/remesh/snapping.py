"""Rounds what the mesher sees.

MMG breaks ties by the last digit, and a parallel analysis does not repeat its last digits. Unrounded, two runs of
one case get other meshes, and drift apart by several percent.
"""

import numpy as np

from ..._arrays import Floats, Ints, ascending
from ...fem.geometry import measures, unit
from ...fem.interpolation import nearest_simplices
from ...fem.simplices import as_cells, directions, touched
from ...fem.topology import hinges
from .labelled import Labelled

_STEPS_PER_ELEMENT, _MOST_REFINEMENTS = 256, 8


def coarse(values: Floats | float) -> Floats:
    """The values, rounded to eight binary digits."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.round(256 * mantissas) / 256, exponents)


def snapped(points: Floats, cells: Ints, least_size: float) -> Floats:
    """The points on a grid, which is finer at the cells whose size it would change by half."""
    step, sizes = 2.0 ** np.floor(np.log2(least_size / _STEPS_PER_ELEMENT)), measures(points, as_cells(cells))
    steps = np.full((len(points), 1), step)
    for _ in range(_MOST_REFINEMENTS):
        on_grid = np.round(points / steps) * steps
        is_hurt = np.abs(measures(on_grid, as_cells(cells)) - sizes) >= sizes / 2
        if not is_hurt.any():
            return on_grid
        steps[touched(cells[is_hurt], len(points))] /= 8
    return points


def restored(new: Labelled, old: Labelled, on_grid: Floats, least_size: float) -> Floats:
    """The new points, with flat faces and straight edges where they were before the rounding."""
    pulls, targets = np.zeros((len(new.points), 3, 3)), np.zeros(new.points.shape)
    for rows, old_rows in [(new.facets.rows, old.facets.rows)] + [(new.cells.rows, old.cells.rows)] * new.is_shell:
        if not (len(rows) and len(old_rows)):
            continue
        across = _across(old.points, old_rows)
        pairs = hinges(as_cells(old_rows)).faces
        is_flat = touched(
            pairs[np.abs(across[pairs[:, 0]] - across[pairs[:, 1]]).max(axis=(1, 2)) < 1e-9], len(old_rows)
        )
        if is_flat.any():
            parents = nearest_simplices(old.points, old_rows, new.points[rows].mean(axis=1))[0]
            misses = np.einsum("fij,fnj->fni", across[parents], old.points[old_rows[parents, :1]] - new.points[rows])
            is_on = is_flat[parents] & (np.abs(misses).max(axis=(1, 2)) < 3 * least_size / _STEPS_PER_ELEMENT)
            np.add.at(pulls, rows[is_on], across[parents[is_on], None])
            np.add.at(targets, rows[is_on], misses[is_on])
    points, on_flat = new.points.copy(), pulls.any(axis=(1, 2))
    points[on_flat] += np.einsum("nij,nj->ni", np.linalg.pinv(pulls[on_flat], 1e-4, hermitian=True), targets[on_flat])
    return _with_true_coordinates(points, new, old, on_grid, 1e-9 * least_size)


def _across(points: Floats, rows: Ints) -> Floats:
    """For each triangle or line, the projection onto the directions that lead off it."""
    along = unit(directions(points, rows))
    dyads = along[:, :, None] * along[:, None]
    return dyads if rows.shape[1] == 3 else np.eye(3) - dyads


def _with_true_coordinates(points: Floats, new: Labelled, old: Labelled, on_grid: Floats, rounding: float) -> Floats:
    """The points, with the unrounded coordinate of each plane that is normal to an axis, also on curved edges."""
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
    return ascending(np.concatenate(flat))
