"""Joins loose triangles into closed pieces that face outwards."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from .._arrays import Bools, Floats, Ints
from ..fem.elements import ELEMENTS
from ..fem.geometry import lengths, unit
from ..fem.mesh import Block, Cells
from ..fem.topology import equal_pairs, groups, orientation_signs, set_keys

_ROUNDING = 2e-5  # of the largest coordinate, in a text file of six digits
_MOST_CRACK = 1e-3  # of the surface's size
_SPLITS = 12  # each halves the number of corners that lie on another triangle's edge
_PROBES = 64


class Joined(NamedTuple):
    corners: Floats  # (triangles, 3, 3)
    open_edges: Floats  # (edges, 2, 3)
    is_oriented: bool


def joined(corners: Floats) -> Joined:
    """The surface without repeated and collapsed triangles, and with cracks from rounding closed."""
    points, index = np.unique(corners.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    hair = min(_ROUNDING * np.abs(points).max(), _MOST_CRACK * np.ptp(points, axis=0).max())
    triangles = _distinct(index.reshape(-1, 3))
    loose = np.unique(_sides(triangles)[_is_open(triangles)])
    if len(loose):
        pairs = loose[cKDTree(points[loose]).query_pairs(hair, output_type="ndarray")]
        _, first, label = np.unique(groups(len(points), *pairs.T), return_index=True, return_inverse=True)
        triangles = _without_t_junctions(points, _distinct(first[label][triangles]), hair)
    if (is_open := _is_open(triangles)).any() or not len(triangles):
        return Joined(points[triangles], points[_sides(triangles)[is_open]], False)
    triangles, is_oriented = _outwards(points, triangles)
    return Joined(points[triangles[lengths(_normals(points[triangles])) > 0]], np.zeros((0, 2, 3)), is_oriented)


def _sides(triangles: Ints) -> Ints:
    return triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def _sharers(triangles: Ints) -> Ints:
    """How many triangles share each side."""
    _, edge, counts = np.unique(set_keys(_sides(triangles)), return_inverse=True, return_counts=True)
    return counts[edge]


def _is_open(triangles: Ints) -> Bools:
    """For each side of each triangle, whether it lacks a partner."""
    return _sharers(triangles) % 2 == 1


def _pieces(triangles: Ints) -> Ints:
    """A label for each triangle, which is the same within a piece that edges connect."""
    return groups(len(triangles), *equal_pairs(set_keys(_sides(triangles))) // 3)


def _normals(corners: Floats) -> Floats:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def _distinct(triangles: Ints) -> Ints:
    """The triangles without collapsed and repeated ones, and without the wall that two solids share."""
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    _, first, counts = np.unique(set_keys(triangles), return_index=True, return_counts=True)
    triangles, repeated = triangles[first], np.flatnonzero(counts > 1)
    if not len(repeated):
        return triangles
    patches, forks = _pieces(triangles[repeated]), (_sharers(triangles).reshape(-1, 3)[repeated] == 3).any(axis=1)
    return np.delete(triangles, repeated[np.isin(patches, patches[forks])], axis=0)


def _without_t_junctions(points: Floats, triangles: Ints, hair: float) -> Ints:
    """Splits each open side at the corners of other open sides that lie on it."""
    for _ in range(_SPLITS):
        if not len(sides := np.flatnonzero(_is_open(triangles))):
            break
        ends = _sides(triangles)[sides]
        loose, middles = np.unique(ends), points[ends].mean(axis=1)
        halves = points[ends[:, 1]] - middles
        near = cKDTree(points[loose]).query_ball_point(middles, lengths(halves))
        row, node = np.repeat(np.arange(len(sides)), [len(e) for e in near]), loose[np.concatenate(near).astype(int)]
        arms = points[node] - middles[row]
        is_on = lengths(np.cross(arms, unit(halves)[row])) < hair
        (found,) = np.nonzero(is_on & (triangles[sides[row] // 3] != node[:, None]).all(axis=1))
        if not len(found):
            break
        found = found[np.argsort(lengths(arms[found]))]
        split, first = np.unique(sides[row[found]] // 3, return_index=True)
        start, end, apex = (triangles[split, (sides[row[found[first]]] + step) % 3] for step in range(3))
        parts = (np.column_stack([*each, apex]) for each in ((start, node[found[first]]), (node[found[first]], end)))
        triangles = np.vstack([np.delete(triangles, split, axis=0), *parts])
    return triangles


def _outwards(points: Floats, triangles: Ints) -> tuple[Ints, bool]:
    """The triangles turned to face out of the solid, and whether that was possible.

    A piece within another is a cavity, unless the file has both facing the same way throughout.
    """
    is_turned = orientation_signs(Cells(Block(ELEMENTS["triangle3"], triangles, np.arange(len(triangles))))) < 0
    triangles = np.where(is_turned[:, None], triangles[:, ::-1], triangles)
    sides = _sides(triangles)
    if np.bincount(np.unique(set_keys(sides), return_inverse=True)[1], np.sign(sides[:, 1] - sides[:, 0])).any():
        return triangles, False
    corners, piece = points[triangles] - points.mean(axis=0), _pieces(triangles)
    volumes, is_mixed = np.bincount(piece, np.linalg.det(corners)), np.bincount(piece, is_turned) > 0
    parts = np.split(corners[np.argsort(piece)], np.cumsum(np.bincount(piece))[:-1])
    lows, highs = (np.array([bound(each, axis=(0, 1)) for each in parts]) for bound in (np.min, np.max))
    given, wanted, order = np.where(volumes < 0, -1, 1), np.ones(len(parts), int), np.argsort(-np.abs(volumes))
    for rank, own in enumerate(order):
        larger = order[:rank][::-1]
        for other in larger[((lows[larger] <= lows[own]) & (highs[own] <= highs[larger])).all(axis=1)]:
            if _encloses(parts[other], parts[own], given[own]):
                is_alike = given[own] == given[other] and not is_mixed[[own, other]].any()
                wanted[own] = wanted[other] * (1 if is_alike else -1)
                break
    return np.where((wanted != given)[piece, None], triangles[:, ::-1], triangles), True


def _encloses(outer: Floats, inner: Floats, facing: int) -> bool:
    """Whether `inner` lies within `outer`.

    That is told by the solid angle that `outer` fills, seen from just behind some corners of `inner`, among them the
    outermost.
    """
    behind = facing * 1e-4 * np.ptp(inner, axis=(0, 1)).max() * unit(_normals(inner))
    probes = (0.99 * inner + (0.01 * inner.mean(axis=1) - behind)[:, None]).reshape(-1, 3)
    outermost, stride = probes[[*probes.argmin(axis=0), *probes.argmax(axis=0)]], 1 + len(probes) // _PROBES
    for probe in (*outermost, *probes[::stride]):
        rays = unit((outer - probe).reshape(-1, 3)).reshape(-1, 3, 3)
        halves = np.arctan2(np.linalg.det(rays), 1 + np.sum(rays * np.roll(rays, 1, axis=1), axis=(1, 2)))
        if abs(halves.sum()) < np.pi:
            return False
    return True
