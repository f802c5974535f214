"""Finds concave cylinders: each grows from the triangles whose surroundings fit one."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints, members_of
from ..geometry import lengths, unit
from ..topology import groups
from .triangles import SHARP, Round, Triangles, degrees_of, is_hole, sums

_RIDGE = np.radians(30)  # Coarse triangles in a bore may meet in one, but a chamfer is steeper.
_TOLERANCE = 2e-3  # of the radius
_FACING = 0.7  # the least cosine between a triangle's normal and the way to the axis
_CHUNK = 10_000


class _Cylinders(NamedTuple):
    centres: Floats
    axes: Floats
    radii: Floats

    def radial(self, points: Floats) -> Floats:
        """The vectors from the axes to points that are indexed [cylinder, point]."""
        offsets = points - self.centres[:, None]
        return offsets - (offsets @ self.axes[:, :, None]) * self.axes[:, None]

    def misses(self, points: Floats) -> Floats:
        return np.abs(np.linalg.norm(self.radial(points), axis=2) - self.radii[:, None])


def bores(surface: Triangles, is_curved: Bools, rounding: float) -> list[Round]:
    """The bores among the curved triangles. `rounding` is that of the coordinates."""
    seeds, cylinders = _seeds(surface, is_curved, rounding)
    if not len(seeds):
        return []
    cluster = _clusters(surface, seeds, cylinders)
    # A cluster is worth growing if its normals fan out, or if its triangles are coarse.
    is_turning = lengths(sums(cluster, surface.normals[seeds])) < 0.97 * np.bincount(cluster)
    is_coarse = np.bincount(cluster, surface.bends[seeds].max(axis=1) > 0.25) > 0
    wanted = np.flatnonzero(is_turning | is_coarse)
    found, is_free, was_tried = [], is_curved.copy(), np.zeros(len(is_curved), bool)
    for rows in sorted(members_of(cluster, wanted), key=len, reverse=True):
        if was_tried[seeds[rows]].mean() > 0.5:
            continue
        members = seeds[rows][is_free[seeds[rows]]]
        middle = rows[np.argsort(cylinders.radii[rows])[len(rows) // 2]]
        cylinder = _Cylinders(*(each[middle, None] for each in cylinders))
        for _ in range(2):
            if len(nodes := np.unique(surface.nodes[members])) >= 8:
                cylinder = _fitted(surface.points[None, nodes], cylinder.axes)
            members = _grown(surface, members, is_free, cylinder, rounding)
        was_tried[members] = True
        if len(members) and (bore := _bore(surface, members, cylinder)):
            is_free[members] = False
            found.append(bore)
    return found


def _seeds(surface: Triangles, is_curved: Bools, rounding: float) -> tuple[Ints, _Cylinders]:
    """The triangles that lie on one concave cylinder with all within two steps of them, and those cylinders."""
    is_open = (surface.bends > -_RIDGE) & (surface.bends < SHARP) & is_curved[surface.neighbours]
    beside = np.where(is_open, surface.neighbours, np.arange(len(is_open))[:, None])
    across = np.where(is_open, surface.across, surface.nodes)
    is_hollow = (is_open & (surface.rises > rounding)).any(axis=1)
    rows, found = np.flatnonzero(is_curved & is_hollow[beside].any(axis=1)), []
    for some in np.array_split(rows, 1 + len(rows) // _CHUNK):
        nodes = np.hstack([surface.nodes[some], across[some], across[beside[some]].reshape(-1, 9)])
        is_enough = np.count_nonzero(np.diff(np.sort(nodes)), axis=1) >= 6
        some, points = some[is_enough], surface.points[nodes[is_enough]]
        normals = surface.normals[beside[beside[some]].reshape(-1, 9)]
        cylinders = _fitted(points, np.linalg.eigh(normals.swapaxes(1, 2) @ normals)[1][:, :, 0])
        size = np.minimum(cylinders.radii, np.sqrt(surface.areas[some]))
        fits = cylinders.misses(points).max(axis=1) < rounding + _TOLERANCE * size
        inwards = -unit(cylinders.radial(surface.centres[some, None])[:, 0])
        fits &= np.sum(inwards * surface.normals[some], axis=1) > _FACING
        found.append([each[fits] for each in (some, *cylinders)])
    seeds, *parts = map(np.concatenate, zip(*found, strict=True))
    return seeds, _Cylinders(*parts)


def _fitted(points: Floats, axes: Floats) -> _Cylinders:
    """The least-squares cylinders through sets of points, starting from these axes.

    Each step solves x² + y² = 2 x (a + α z) + 2 y (b + β z) + c about the last axis; the first without a tilt.
    """
    centres = means = points.mean(axis=1)
    for step in range(6):
        first = unit(np.cross(axes, np.eye(3)[np.abs(axes).argmin(axis=1)]))
        frames = np.stack([first, np.cross(axes, first), axes], axis=2)
        local = (points - centres[:, None]) @ frames
        scale = np.abs(local).max(axis=(1, 2))
        x, y, z = np.moveaxis(local / scale[:, None, None], 2, 0)
        terms = np.stack([2 * x, 2 * y, 2 * x * z * bool(step), 2 * y * z * bool(step), np.ones_like(x)], axis=1)
        matrices = terms @ terms.swapaxes(1, 2) + 1e-13 * points.shape[1] * np.eye(5)
        solution = np.linalg.solve(matrices, terms @ (x * x + y * y)[..., None])
        centres = centres + scale[:, None] * (frames[..., :2] @ solution[:, :2])[..., 0]
        axes = unit(axes + (frames[..., :2] @ solution[:, 2:4])[..., 0])
        centres += axes * np.sum((means - centres) * axes, axis=1, keepdims=True)
    radial = _Cylinders(centres, axes, scale).radial(points)
    return _Cylinders(centres, axes, np.linalg.norm(radial, axis=2).mean(axis=1))


def _clusters(surface: Triangles, seeds: Ints, cylinders: _Cylinders) -> Ints:
    """Labels the seeds. Neighbours with about the same cylinder share a label."""
    place = np.full(len(surface.nodes), -1)
    place[seeds] = np.arange(len(seeds))
    first, sides = np.nonzero(place[surface.neighbours[seeds]] >= 0)
    second, (_, axes, radii) = place[surface.neighbours[seeds[first], sides]], cylinders
    agree = np.abs(np.sum(axes[first] * axes[second], axis=1)) > 0.995
    agree &= np.abs(radii[first] - radii[second]) < 0.1 * radii[first]
    return groups(len(seeds), first[agree], second[agree])


def _grown(surface: Triangles, front: Ints, is_free: Bools, cylinder: _Cylinders, rounding: float) -> Ints:
    """All free triangles on the cylinder that can be reached from these."""
    rings = [front[:0]]
    while len(front):
        misses = cylinder.misses(surface.points[None, surface.nodes[front].ravel()]).reshape(-1, 3).max(axis=1)
        inwards = -unit(cylinder.radial(surface.centres[None, front])[0])
        is_facing = np.sum(inwards * surface.normals[front], axis=1) > _FACING
        rings.append(front[is_facing & (misses < rounding + _TOLERANCE * cylinder.radii)])
        is_free[rings[-1]] = False
        front = np.unique(surface.neighbours[rings[-1]])
        front = front[is_free[front]]
    is_free[members := np.concatenate(rings)] = True
    return members


def _bore(surface: Triangles, members: Ints, cylinder: _Cylinders) -> Round | None:
    """The bore that these triangles form, or None if they are a fillet or a band of another shape."""
    (centre,), (axis,), (radius,) = cylinder
    points = surface.points[np.unique(surface.nodes[members])]
    along, degrees = (points - centre) @ axis, degrees_of(cylinder.radial(points[None])[0], axis)
    is_border = ~np.isin(surface.neighbours[members], members)
    is_lengthwise = np.abs(unit(surface.sides[members][is_border]) @ axis) > 0.7
    ends = np.abs(surface.bends[members][is_border][is_lengthwise])
    # A band of a cone or a ball fits too, but only within the tolerance, and goes on smoothly on both sides.
    is_band = np.ptp(along) < 0.5 * radius and (np.abs(surface.bends[members][is_border]) < _RIDGE).all()
    if is_band or not is_hole(degrees, bool(len(ends) and ends.min() > SHARP)):
        return None
    return Round(members, centre + axis * (along.min() + along.max()) / 2, axis, radius, np.ptp(along), degrees)
