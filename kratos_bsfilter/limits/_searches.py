"""Kernels that walk a tree of boxes around triangles. Box i has the children 2i and 2i + 1; box 1 is the root."""

from typing import Any

import numpy as np

from .._arrays import Floats, Ints
from .._jit import helper, kernel, prange
from ..fem._vectors import Vector, cross, dot, minus, row_of

_DEPTH = 64
_HUGE = 1e300
_ON_EDGE = 1e-9  # A ray through an edge must not slip between its two triangles.


@helper
def _entry(boxes: Floats, box: Any, origin: Vector, way: Vector) -> float:
    """How far along the ray it enters the box, or _HUGE."""
    near, far = 0.0, _HUGE
    for axis in range(3):
        low, high = boxes[box, axis] - origin[axis], boxes[box, 3 + axis] - origin[axis]
        if abs(way[axis]) < 1e-30:
            if low > 0 or high < 0:
                return _HUGE
        else:
            near = max(near, min(low / way[axis], high / way[axis]))
            far = min(far, max(low / way[axis], high / way[axis]))
    return near if near <= far else _HUGE


@helper
def _crossing(corners: Floats, origin: Vector, way: Vector) -> tuple[float, float, float, float]:
    """The distance to a triangle or -1, the weights of its last two corners, and 1 if met from behind, else -1."""
    base = row_of(corners, 0)
    first, second, offset = minus(row_of(corners, 1), base), minus(row_of(corners, 2), base), minus(origin, base)
    normal = cross(first, second)
    rate = dot(way, normal)
    if rate * rate <= 1e-24 * dot(normal, normal):
        return -1.0, 0.0, 0.0, 0.0
    turn = cross(way, offset)
    u, v = dot(second, turn) / rate, -dot(first, turn) / rate
    if u < -_ON_EDGE or v < -_ON_EDGE or u + v > 1 + _ON_EDGE:
        return -1.0, 0.0, 0.0, 0.0
    return -dot(offset, normal) / rate, u, v, 1.0 if rate > 0 else -1.0


@kernel
def cast(
    corners: Floats,
    boxes: Floats,
    leaves: Ints,
    origins: Floats,
    ways: Floats,
    least: float,
    most: float,
    firsts: Ints,
    results: Floats,
) -> None:
    """Of each ray's crossings between two distances: the first one's triangle, or -1, and in `results` its distance
    and two weights, the last one's distance, their number, and the sum of their signs."""
    first_leaf = len(leaves) - 1
    for ray in prange(len(origins)):
        origin, way, found = row_of(origins, ray), row_of(ways, ray), results[ray]
        stack, height = np.empty(_DEPTH, np.int64), 1
        stack[0], firsts[ray] = 1, -1
        while height:
            height -= 1
            box = stack[height]
            if _entry(boxes, box, origin, way) >= most:
                continue
            if box < first_leaf:
                stack[height], stack[height + 1] = 2 * box, 2 * box + 1
                height += 2
                continue
            for triangle in range(leaves[box - first_leaf], leaves[box - first_leaf + 1]):
                distance, u, v, sign = _crossing(corners[triangle], origin, way)
                if least < distance < most:
                    if firsts[ray] < 0 or distance < found[0]:
                        firsts[ray], found[0], found[1], found[2] = triangle, distance, u, v
                    found[3], found[4], found[5] = max(found[3], distance), found[4] + 1, found[5] + sign


@helper
def _squared_gap(boxes: Floats, box: Any, point: Vector) -> float:
    total = 0.0
    for axis in range(3):
        total += max(boxes[box, axis] - point[axis], point[axis] - boxes[box, 3 + axis], 0.0) ** 2
    return total


@helper
def _towards(corners: Floats, point: Vector) -> Vector:
    """From a point to the nearest one of a triangle."""
    a, b, c = minus(row_of(corners, 0), point), minus(row_of(corners, 1), point), minus(row_of(corners, 2), point)
    normal = cross(minus(b, a), minus(c, a))
    if min(dot(cross(a, b), normal), dot(cross(b, c), normal), dot(cross(c, a), normal)) > 0:
        share = dot(a, normal) / dot(normal, normal)
        return share * normal[0], share * normal[1], share * normal[2]
    best = a
    for start, end in ((a, b), (b, c), (c, a)):
        edge = minus(end, start)
        share = min(max(-dot(start, edge) / max(dot(edge, edge), 1e-300), 0.0), 1.0)
        way = start[0] + share * edge[0], start[1] + share * edge[1], start[2] + share * edge[2]
        if dot(way, way) < dot(best, best):
            best = way
    return best


@kernel
def nearest(corners: Floats, boxes: Floats, leaves: Ints, points: Floats, found: Ints, ways: Floats) -> None:
    """Each point's nearest triangle, and the way to it."""
    first_leaf = len(leaves) - 1
    for index in prange(len(points)):
        point, best = row_of(points, index), _HUGE
        stack, height = np.empty(_DEPTH, np.int64), 1
        stack[0] = 1
        while height:
            height -= 1
            box = stack[height]
            if _squared_gap(boxes, box, point) >= best:
                continue
            if box < first_leaf:  # The nearer child goes on top.
                is_first_nearer = _squared_gap(boxes, 2 * box, point) < _squared_gap(boxes, 2 * box + 1, point)
                stack[height], stack[height + 1] = 2 * box + is_first_nearer, 2 * box + 1 - is_first_nearer
                height += 2
                continue
            for triangle in range(leaves[box - first_leaf], leaves[box - first_leaf + 1]):
                way = _towards(corners[triangle], point)
                if dot(way, way) < best:
                    best, found[index] = dot(way, way), triangle
                    ways[index, 0], ways[index, 1], ways[index, 2] = way
