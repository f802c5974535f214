"""Finds the pairs of faces that a step may bring together. Cheap tests rule out nearly all others.

A face is three nodes; a line repeats its last. A box has its low corner at the start and at the end of the
step, and then its high corner at both. Nodes move straight, so two boxes that lie apart along one axis at both
times never meet, however far they travel together. Box i of the tree holds boxes 2i and 2i + 1.
"""

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._jit import helper, kernel, prange
from ..fem._vectors import Vector, cross, dot, minus, row_of

MAY_TOUCH, MAY_FACE = 1, 2
Triangle = tuple[Vector, Vector, Vector]


@helper
def _motion(balls: Floats, face: int) -> Vector:
    return balls[face, 3], balls[face, 4], balls[face, 5]


@helper
def _triangle(points: Floats, faces: Ints, face: int) -> Triangle:
    return row_of(points, faces[face, 0]), row_of(points, faces[face, 1]), row_of(points, faces[face, 2])


@helper
def _separation(first: Triangle, second: Triangle, axis: Vector) -> float:
    highest = max(dot(first[0], axis), dot(first[1], axis), dot(first[2], axis))
    return min(dot(second[0], axis), dot(second[1], axis), dot(second[2], axis)) - highest


@helper
def _apart(boxes: Floats, a: int, b: int) -> bool:
    apart = False
    for k in range(3):
        apart |= (boxes[a, k] > boxes[b, 6 + k]) & (boxes[a, 3 + k] > boxes[b, 9 + k])
        apart |= (boxes[b, k] > boxes[a, 6 + k]) & (boxes[b, 3 + k] > boxes[a, 9 + k])
    return apart


@kernel
def measure_faces(start: Floats, end: Floats, faces: Ints, normals: Floats, balls: Floats, tilt: Floats) -> None:
    """Each face's unit normal at the end, and the sine of the most that it turns. Its ball holds it at all times.

    A ball is a centre at the end, the centre's motion, and a radius.
    """
    for face in prange(len(faces)):
        old, new = _triangle(start, faces, face), _triangle(end, faces, face)
        u0, v0, u1, v1 = minus(old[1], old[0]), minus(old[2], old[0]), minus(new[1], new[0]), minus(new[2], new[0])
        if faces[face, 1] == faces[face, 2]:
            v0 = v1 = (0.0, 0.0, 1.0)
        last = cross(u1, v1)
        scale = 1 / np.sqrt(dot(last, last) + 1e-300)
        normal = (scale * last[0], scale * last[1], scale * last[2])
        # The normal is quadratic in time, so it stays between these two and the last.
        least = 1.0
        for earlier in (cross(u0, v0), minus(cross(u0, v1), cross(v0, u1))):
            along = dot(earlier, normal)
            least = min(least, max(along, 0.0) * along / (dot(earlier, earlier) + 1e-300))
        tilt[face] = np.sqrt(1 - least)
        for k in range(3):
            normals[face, k], balls[face, k] = normal[k], (new[0][k] + new[1][k] + new[2][k]) / 3
            balls[face, 3 + k] = balls[face, k] - (old[0][k] + old[1][k] + old[2][k]) / 3
        square = 0.0
        for k in range(3):
            arm = minus(new[k], row_of(balls, face))
            old_arm = minus(old[k], minus(row_of(balls, face), _motion(balls, face)))
            square = max(square, dot(arm, arm), dot(old_arm, old_arm))
        balls[face, 6] = np.sqrt(square)


@kernel
def measure_nodes(
    first_at: Ints, around: Ints, normals: Floats, tilt: Floats, on_rim: Bools, bent: Floats, flat: Bools
) -> None:
    """The sine of the largest angle between a node's normal and its faces' at the end, or 1 from 90° on.

    The faces around a `flat` node show one side to one direction all through the step, so they cannot meet.
    """
    for node in prange(len(bent)):
        x = y = z = most_tilt = 0.0
        for place in range(first_at[node], first_at[node + 1]):
            face = around[place]
            x, y, z = x + normals[face, 0], y + normals[face, 1], z + normals[face, 2]
            most_tilt = max(most_tilt, tilt[face])
        least, scale = 1.0, 1 / np.sqrt(x * x + y * y + z * z + 1e-300)
        for place in range(first_at[node], first_at[node + 1]):
            least = min(least, scale * dot(row_of(normals, around[place]), (x, y, z)))
        least = 0.0 if on_rim[node] else max(least, 0.0)
        bent[node], flat[node] = np.sqrt(1 - least * least), least > most_tilt


@kernel
def build_tree(
    start: Floats,
    end: Floats,
    faces: Ints,
    normals: Floats,
    bent: Floats,
    sine: float,
    max_gap: float,
    margin: float,
    leaves: Ints,
    cones: Floats,
    boxes: Floats,
) -> None:
    """Fills the tree, and the faces' boxes behind it. At the end, a box holds half the `max_gap` of its face.

    A face can face only what lies in a double cone about its normal, whose cosine goes to `cones`.
    """
    count = len(leaves) - 1
    for leaf in prange(count):
        for face in range(leaves[leaf], leaves[leaf + 1]):
            a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
            most = max(bent[a], bent[b], bent[c])
            # The cone's half angle: that of `sine`, and twice the bend, which leads to any neighbour's normal.
            cosine = (1 - 2 * most * most) * np.sqrt(1 - sine * sine) - 2 * most * np.sqrt(1 - most * most) * sine
            cones[face] = cosine = max(cosine, 0.0)
            box, width = 2 * count + face, np.sqrt(1 - cosine * cosine)
            for k in range(3):
                along = min(abs(normals[face, k]), 1.0)
                far = 1.0 if along >= cosine else along * cosine + np.sqrt(1 - along * along) * width
                boxes[box, k] = min(start[a, k], start[b, k], start[c, k]) - margin
                boxes[box, 3 + k] = min(end[a, k], end[b, k], end[c, k]) - margin - far * max_gap / 2
                boxes[box, 6 + k] = max(start[a, k], start[b, k], start[c, k]) + margin
                boxes[box, 9 + k] = max(end[a, k], end[b, k], end[c, k]) + margin + far * max_gap / 2
    for box in range(2 * count - 1, 0, -1):
        first, last = 2 * box, 2 * box + 2
        if box >= count:
            first, last = 2 * count + leaves[box - count], 2 * count + leaves[box - count + 1]
        for k in range(12):
            boxes[box, k] = boxes[first, k]
        for child in range(first + 1, last):
            for k in range(6):
                boxes[box, k] = min(boxes[box, k], boxes[child, k])
                boxes[box, 6 + k] = max(boxes[box, 6 + k], boxes[child, 6 + k])


@helper
def _may_touch(old: tuple[Triangle, Triangle], new: tuple[Triangle, Triangle], axis: Vector, margin: float) -> bool:
    """False if an axis separates two faces all through the step. It tries `axis`, and then the edges' normals."""
    for attempt in range(7):
        apart = min(_separation(old[0], old[1], axis), _separation(new[0], new[1], axis))
        if apart > 0 and apart * apart > margin * margin * dot(axis, axis):
            return False
        face, corner = new[attempt % 2], attempt % 3
        edge = minus(face[(corner + 1) % 3], face[corner])
        normal = cross(edge, minus(face[(corner + 2) % 3], face[corner]))
        axis = cross(normal, edge) if attempt % 2 else cross(edge, normal)
    return True


@helper
def _in_cone(origin: Vector, normal: Vector, other: Triangle, least_height: float, max_gap: float) -> bool:
    base = dot(origin, normal)
    a, b, c = dot(other[0], normal) - base, dot(other[1], normal) - base, dot(other[2], normal) - base
    low, high = min(a, b, c), max(a, b, c)
    return max(high, -low) >= least_height and max(low, -high) < max_gap


@helper
def _far_aside(balls: Floats, normals: Floats, cones: Floats, f: int, g: int, margin: float) -> bool:
    """Whether the balls never meet, and one ends outside the other's cone."""
    link, drift = minus(row_of(balls, g), row_of(balls, f)), minus(_motion(balls, g), _motion(balls, f))
    length, agreement = np.sqrt(dot(link, link)), dot(row_of(normals, f), row_of(normals, g))
    apart, slant = length - balls[f, 6] - balls[g, 6], np.sqrt(abs(1 - agreement * agreement))
    return ((apart - margin) * length > max(dot(link, drift), 0.0)) & (
        (abs(dot(link, row_of(normals, f))) + slant * balls[g, 6] < cones[f] * apart)
        | (abs(dot(link, row_of(normals, g))) + slant * balls[f, 6] < cones[g] * apart)
    )


@kernel
def search(
    start: Floats,
    end: Floats,
    faces: Ints,
    normals: Floats,
    balls: Floats,
    cones: Floats,
    flat: Bools,
    max_gap: float,
    margin: float,
    leaves: Ints,
    boxes: Floats,
    found: Ints,
    counts: Ints,
) -> None:
    """Each branch of the tree lists its pairs as (face, face, kind), and counts also those that do not fit."""
    count, branches = len(leaves) - 1, len(counts)
    for task in prange(branches):
        branch = np.int64(task)
        stack, size, listed = np.empty((branches + 128, 2), np.int64), 0, 0
        for other in range(branch, branches):
            stack[size, 0], stack[size, 1] = branches + branch, branches + other
            size += 1
        while size:
            size -= 1
            one, two = stack[size, 0], stack[size, 1]
            if one < count:
                for a in range(2 * one, 2 * one + 2):
                    for b in range(max(a, 2 * two), 2 * two + 2):
                        stack[size, 0], stack[size, 1] = a, b
                        size += not _apart(boxes, a, b)
                continue
            for f in range(leaves[one - count], leaves[one - count + 1]):
                if _apart(boxes, 2 * count + f, two):
                    continue
                for g in range(max(f + 1, leaves[two - count]), leaves[two - count + 1]):
                    if _apart(boxes, 2 * count + f, 2 * count + g):
                        continue
                    if max_gap > 0 and _far_aside(balls, normals, cones, f, g, margin):
                        continue
                    shared, is_flat = 0, False
                    for k in range(3):
                        node = faces[f, k]
                        is_shared = (node == faces[g, 0]) | (node == faces[g, 1]) | (node == faces[g, 2])
                        shared, is_flat = shared + is_shared, is_flat | (is_shared & flat[node])
                    # Faces with an edge in common, or lines with a node, meet only if their neighbours do.
                    if is_flat or shared > (faces[f, 1] != faces[f, 2]):
                        continue
                    kind = MAY_TOUCH
                    if not shared:
                        old = _triangle(start, faces, f), _triangle(start, faces, g)
                        new = _triangle(end, faces, f), _triangle(end, faces, g)
                        axis = minus(row_of(balls, g), row_of(balls, f))
                        kind = MAY_TOUCH * _may_touch(old, new, axis, margin)
                        if max_gap > 0:
                            apart = _separation(new[0], new[1], axis) / np.sqrt(dot(axis, axis) + 1e-300)
                            kind += MAY_FACE * (
                                apart < max_gap
                                and _in_cone(new[0][0], row_of(normals, f), new[1], cones[f] * apart, max_gap)
                                and _in_cone(new[1][0], row_of(normals, g), new[0], cones[g] * apart, max_gap)
                            )
                    if kind and listed < found.shape[1]:
                        found[branch, listed, 0], found[branch, listed, 1], found[branch, listed, 2] = f, g, kind
                    listed += kind > 0
        counts[branch] = listed
