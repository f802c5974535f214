"""Exact distances in pairs of faces. A face is three nodes; a line repeats its last.

A place on a face is told by three bits, one for each corner of the edge or node that it lies on.
"""

from typing import Any

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._jit import helper, kernel, prange
from ..fem._vectors import Vector, cross, dot, minus, row_of

OUTSIDE, INSIDE, NOT_FACING = 0, 1, -1
_INTERIOR = 7
_AT_END = 1e-3  # of an edge
_OVERSHOOT = 0.998  # A little past the distance asked for, so that a few advances reach it.
_MOST_ADVANCES = 64
Triangle = tuple[Vector, Vector, Vector]


@helper
def _plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@helper
def _unit(a: Vector) -> Vector:
    return _plus((0.0, 0.0, 0.0), 1 / np.sqrt(dot(a, a) + 1e-300), a)


@helper
def _triangle(points: Floats, nodes: tuple[Any, Any, Any]) -> Triangle:
    return row_of(points, nodes[0]), row_of(points, nodes[1]), row_of(points, nodes[2])


@helper
def _moved(face: Triangle, time: float, motion: Triangle) -> Triangle:
    return _plus(face[0], time, motion[0]), _plus(face[1], time, motion[1]), _plus(face[2], time, motion[2])


@helper
def _in_plane(x: Vector, u: Vector, v: Vector) -> tuple[float, float]:
    """The a and b for which a u + b v is nearest to x; negative where u and v span no plane."""
    normal = cross(u, v)
    square = dot(normal, normal)
    if square <= 1e-24 * dot(u, u) * dot(v, v):
        return -1.0, -1.0
    return dot(cross(x, v), normal) / square, dot(cross(u, x), normal) / square


@helper
def _place(corner: int, share: float) -> int:
    return (share < 1 - _AT_END) * (1 << corner) + (share > _AT_END) * (1 << (corner + 1) % 3)


@helper
def _nearest(first: Triangle, second: Triangle) -> tuple[Vector, float, int, int]:
    """The direction from the first to the second, how far they lie apart along it, and the nearest places.

    The distance of faces that cross is negative.
    """
    least, link, here, there = np.inf, (0.0, 0.0, 0.0), _INTERIOR, _INTERIOR
    for i in range(3):
        u = minus(first[(i + 1) % 3], first[i])
        for j in range(3):
            v, w = minus(second[(j + 1) % 3], second[j]), minus(second[j], first[i])
            s = min(max(_in_plane(w, u, v)[0], 0.0), 1.0)
            t = min(max(dot(_plus(w, -s, u), v) / -(dot(v, v) + 1e-300), 0.0), 1.0)
            s = min(max(dot(_plus(w, t, v), u) / (dot(u, u) + 1e-300), 0.0), 1.0)
            between = _plus(_plus(w, t, v), -s, u)
            if dot(between, between) < least:
                least, link, here, there = dot(between, between), between, _place(i, s), _place(j, t)
    for k in range(6):
        corner, face = (first[k], second) if k < 3 else (second[k - 3], first)
        u, v, w = minus(face[1], face[0]), minus(face[2], face[0]), minus(corner, face[0])
        s, t = _in_plane(w, u, v)
        between = _plus(_plus(w, -s, u), -t, v)
        if min(s, t, 1 - s - t) > 0 and dot(between, between) < least:
            least, link, here, there = dot(between, between), between, _INTERIOR, 1 << k % 3
            if k < 3:
                link, here, there = minus((0.0, 0.0, 0.0), between), there, here
    axis, apart = _unit(link), np.inf
    for k in range(9):
        apart = min(apart, dot(minus(second[k % 3], first[k // 3]), axis))
    return axis, apart, here, there


@helper
def _time_to(
    first: Triangle, second: Triangle, first_motion: Triangle, second_motion: Triangle, distance: float, slack: float
) -> float:
    """The time of impact, by conservative advancement: as far as a separating plane allows, again and again."""
    time, level = 0.0, distance
    for advance in range(_MOST_ADVANCES):
        one, two = _moved(first, time, first_motion), _moved(second, time, second_motion)
        axis, apart, _, _ = _nearest(one, two)
        if advance == 0:
            if apart <= 1e-4 * distance and slack < 1:
                return 1.0  # They touch already, and cannot come closer.
            level = min(distance, slack * apart)
        if apart <= level:
            return time
        further = np.inf
        for k in range(9):
            speed = dot(minus(first_motion[k // 3], second_motion[k % 3]), axis)
            if speed > 0:
                further = min(further, (dot(minus(two[k % 3], one[k // 3]), axis) - _OVERSHOOT * level) / speed)
        time += further
        if time >= 1:
            return 1.0
    return time


@kernel
def times_of_impact(start: Floats, step: Floats, nodes: Ints, distances: Floats, slack: float, times: Floats) -> None:
    """The share of the step at which each pair, as six nodes, first comes as close as its distance, or else 1.

    A pair that is closer already may come to `slack` times its present distance.
    """
    for pair in prange(len(nodes)):
        f, g = (nodes[pair, 0], nodes[pair, 1], nodes[pair, 2]), (nodes[pair, 3], nodes[pair, 4], nodes[pair, 5])
        first, second = _triangle(start, f), _triangle(start, g)
        times[pair] = _time_to(first, second, _triangle(step, f), _triangle(step, g), distances[pair], slack)


@helper
def _leans(corners: Triangle, at: int, to: int, axis: Vector, sine: float) -> bool:
    """Whether a face runs towards `axis` from its corner `at`, or from its edge between `at` and another `to`."""
    u = _unit(minus(corners[(at + 1) % 3], corners[at]))
    v = _unit(minus(corners[(at + 2) % 3], corners[at]))
    if to != at:
        edge, other = (u, v) if to == (at + 1) % 3 else (v, u)
        return dot(_unit(_plus(other, -dot(other, edge), edge)), axis) > sine
    s, t = _in_plane(axis, u, v)
    if min(s, t) > 0:
        return s * dot(u, axis) + t * dot(v, axis) > sine * sine
    return max(dot(u, axis), dot(v, axis)) > sine


@kernel
def measure(points: Floats, nodes: Ints, distances: Floats, axes: Floats, places: Ints) -> None:
    """For each pair, as six nodes: the distance, its direction, and its two places."""
    for pair in prange(len(nodes)):
        f, g = (nodes[pair, 0], nodes[pair, 1], nodes[pair, 2]), (nodes[pair, 3], nodes[pair, 4], nodes[pair, 5])
        axis, distances[pair], places[pair, 0], places[pair, 1] = _nearest(_triangle(points, f), _triangle(points, g))
        axes[pair, 0], axes[pair, 1], axes[pair, 2] = axis


@kernel
def facing_sides(
    points: Floats,
    faces: Ints,
    normals: Floats,
    rim_edges: Bools,
    first_at: Ints,
    around: Ints,
    sine: float,
    chosen: Ints,
    places: Ints,
    axes: Floats,
    sides: Ints,
) -> None:
    """OUTSIDE or INSIDE for each chosen face that faces along its axis at its place, or else NOT_FACING.

    It does so if the axis is nearly normal to it or to its rim, or if no face there runs towards the axis.
    """
    for each in prange(len(chosen)):
        face, place, axis = chosen[each], places[each], row_of(axes, each)
        outward = dot(row_of(normals, face), axis)
        is_facing = outward * outward >= 1 - sine * sine
        own = _triangle(points, (faces[face, 0], faces[face, 1], faces[face, 2]))
        for k in range(3):
            if rim_edges[face, k] and not place & (1 << (k + 2) % 3):
                along = dot(_unit(minus(own[(k + 1) % 3], own[k])), axis)
                is_facing |= abs(along) <= sine and not _leans(own, k, (k + 1) % 3, axis, sine)
        if not is_facing and place != _INTERIOR:
            low = faces[face, 0 if place & 1 else 1 if place & 2 else 2]
            high = faces[face, 2 if place & 4 else 1 if place & 2 else 0]
            is_facing, outward = True, 0.0
            for entry in range(first_at[low], first_at[low + 1]):
                other, at, to = around[entry], -1, -1
                for k in range(3):
                    at, to = k if faces[other, k] == low else at, k if faces[other, k] == high else to
                if to < 0:
                    continue
                corners = _triangle(points, (faces[other, 0], faces[other, 1], faces[other, 2]))
                is_line = faces[other, 1] == faces[other, 2]
                if not (is_line and at != to) and _leans(corners, at, to, axis, sine):
                    is_facing = False
                    break
                angle = 1.0
                if at == to and not is_line:  # Weighted by angle, a node's normal tells the side at any corner.
                    u, v = minus(corners[(at + 1) % 3], corners[at]), minus(corners[(at + 2) % 3], corners[at])
                    angle = np.arccos(min(max(dot(_unit(u), _unit(v)), -1.0), 1.0))
                outward += angle * dot(row_of(normals, other), axis)
        sides[each] = NOT_FACING if not is_facing else OUTSIDE if outward > 0 else INSIDE
