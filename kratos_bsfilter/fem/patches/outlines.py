"""Finds straight lines and round holes among the free edges of a shell."""

import numpy as np

from ..._arrays import Floats, Ints, members_of
from ..geometry import lengths, unit
from ..simplices import as_cells
from ..topology import equal_pairs, groups, hinges
from .triangles import SHARP, Round, Straight, Triangles, degrees_of, is_hole, sums

_ROUND = np.radians(65)  # A bolt's hole often has only six edges.
_TOLERANCE = 0.02  # of the radius, since a hole in a curved shell is not plane


def _joints(points: Floats, lines: Ints) -> tuple[Ints, Ints, Floats, Floats, Floats]:
    """The pairs of lines that meet, their node, the vectors from there to both far ends, and the bend."""
    joints = hinges(as_cells(lines))
    nodes = joints.ends[:, 0]
    first, second = points[lines[joints.faces].sum(axis=2).T - nodes] - points[nodes]
    return joints.faces, nodes, first, second, np.arccos(-np.sum(unit(first) * unit(second), axis=1).clip(-1, 1))


def straight_edges(points: Floats, lines: Ints, rounding: float) -> list[Straight]:
    """The straight runs of `lines` that are no facets of a curve. `rounding` is that of the coordinates."""
    pairs, _, first, second, bends = _joints(points, lines)
    is_straight = (bends < np.radians(1)) & (bends * np.minimum(lengths(first), lengths(second)) <= 2 * rounding)
    run = groups(len(lines), *pairs[is_straight].T)
    sizes = np.bincount(run, lengths(points[lines[:, 1]] - points[lines[:, 0]]))
    # A lone line is a facet of a curve, unless it ends sharply or is the longer one. So is a run between its equals.
    smooth = run[pairs[~is_straight & (bends < _ROUND)]]
    own, other = np.vstack([smooth, smooth[:, ::-1]]).T
    is_facet = (np.bincount(run) == 1) & (np.bincount(own, sizes[own] < 2.5 * sizes[other], len(sizes)) > 0)
    gentle = run[pairs[~is_straight & (bends < np.radians(35))]]
    alike = gentle[np.abs(np.diff(np.log(sizes[gentle]))[:, 0]) < 0.2]
    is_facet[alike[(np.bincount(alike.ravel(), minlength=len(sizes)) == 2)[alike].any(axis=1)]] = True
    found, wanted = [], np.flatnonzero(~is_facet)
    for members, size in zip(members_of(run, wanted), sizes[wanted], strict=True):
        ends = points[lines[members].ravel()]
        _, spreads, directions = np.linalg.svd(ends - ends.mean(axis=0), full_matrices=False)
        if spreads[1] < rounding * len(ends) ** 0.5:
            found.append(Straight(members, directions[0], size))
    return found


def round_holes(surface: Triangles, lines: Ints, rounding: float) -> list[Round]:
    """The arcs of `lines` that bound round holes. `rounding` is that of the coordinates."""
    points = surface.points
    pairs, nodes, first, second, bends = _joints(points, lines)
    # From each node to the centre of the circle through it and its neighbours. The shell lies on the other side.
    normals = np.cross(first, second)
    towards = np.cross(lengths(first)[:, None] ** 2 * second - lengths(second)[:, None] ** 2 * first, normals)
    arms = sums(surface.nodes.ravel(), (surface.centres[:, None] - points[surface.nodes]).reshape(-1, 3))
    is_hollow = np.sum(unit(towards) * unit(arms[nodes]), axis=1) < -0.3
    rows = np.flatnonzero(is_hollow & (bends < _ROUND) & (bends * lengths(first) > 2 * rounding))
    if not len(rows):
        return []
    towards = towards[rows] / (2 * lengths(normals[rows])[:, None] ** 2)
    # Neighbouring nodes belong to one arc if their circles have about the same radius.
    one, other = equal_pairs(pairs[rows].ravel()) // 2
    agree = np.abs(np.log(lengths(towards[one]) / lengths(towards[other]))) < 0.3
    arc = groups(len(rows), one[agree], other[agree])
    sharp_ends = np.bincount(pairs[bends > SHARP].ravel(), minlength=len(lines))
    found = []
    for own in members_of(arc, np.flatnonzero(np.bincount(arc) > 1)):
        members = np.unique(pairs[rows[own]])
        centre, axis, radial = _fitted_circle(points[np.unique(lines[members])])
        radius, degrees = float(lengths(radial).mean()), degrees_of(radial, axis)
        fits = np.abs(lengths(radial) - radius).max() < rounding + _TOLERANCE * radius
        if fits and is_hole(degrees, sharp_ends[members].sum() >= 2):
            found.append(Round(members, centre, axis, radius, 0.0, degrees))
    return found


def _fitted_circle(points: Floats) -> tuple[Floats, Floats, Floats]:
    """The least-squares circle's centre and axis, and the vector in its plane from the centre to each point."""
    mean = points.mean(axis=0)
    frame = np.linalg.svd(points - mean, full_matrices=False)[2]
    flat = (points - mean) @ frame[:2].T
    terms = np.column_stack([2 * flat, np.ones(len(points))])
    centre = np.linalg.lstsq(terms, (flat**2).sum(axis=1), rcond=None)[0][:2]
    return mean + centre @ frame[:2], frame[2], (flat - centre) @ frame[:2]
