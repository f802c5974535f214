"""The compiled sum over neighbours of the explicit filters. It stores no weights."""

import numpy as np

from .._arrays import Floats
from .._jit import helper, kernel, prange

GREEN, LINEAR, GAUSSIAN = range(3)
_ROOT_12 = 12**0.5
# The kernels jump at R. On a regular mesh nodes lie just there, and rounding must not decide on them.
_REACH = 1 + 1e-7
_BUFFER = 1024
_LEAF_SIZE = 32


def leaf_count(node_count: int) -> int:
    return 2 ** max(0, int(np.ceil(np.log2(node_count / _LEAF_SIZE))))


@helper
def _decay(x: float) -> float:
    """exp(−x) to 1e-12 for x up to 4.5. Unlike the library's, it vectorizes."""
    t = (2.25 - x) * 0.125
    p = 1 / 5040 + t * (1 / 40320 + t * (1 / 362880 + t * (1 / 3628800)))
    p = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * (1 / 720 + t * p))))))
    p *= p
    p *= p
    return p * p * 0.10539922456186433  # exp(−2.25)


@helper
def _weight(kind: int, square: float, inverse_radius: float, ratio: float, length: float) -> float:
    """F at a squared distance. The Green kernel's ℓ/r is `ratio`, or follows from ℓ = `length`."""
    u2 = square * inverse_radius * inverse_radius
    if kind == GAUSSIAN:
        value = _decay(4.5 * u2)
    elif kind == LINEAR:
        value = max(1.0 - np.sqrt(u2), 0.0)
    else:
        x = _ROOT_12 * np.sqrt(u2)
        value = _decay(x) / (1.0 + 4 * np.pi * (ratio + length * _ROOT_12 * inverse_radius) * x)
    return value if u2 <= _REACH else 0.0


@kernel
def profile(kind: int, distance: Floats, radius: Floats, ratio: float, length: float, out: Floats) -> None:
    for i in prange(len(out)):
        out[i] = _weight(kind, distance[i] ** 2, 1.0 / radius[i], ratio, length)


@helper
def _sum_buffer(
    kind: int, near: Floats, count: int, x: float, y: float, z: float, scale: float, ratio: float, length: float
) -> tuple[float, float, float]:
    a = b = c = 0.0
    for j in range(count):
        square = (near[0, j] - x) ** 2 + (near[1, j] - y) ** 2 + (near[2, j] - z) ** 2
        weight = _weight(kind, square, scale * near[3, j], ratio, length)
        a += weight * near[4, j]
        b += weight * near[5, j]
        c += weight * near[6, j]
    return a, b, c


@kernel
def convolve(
    kind: int,
    points: Floats,
    radius: Floats,
    ratio: float,
    length: float,
    low: Floats,
    high: Floats,
    reach: Floats,
    transposed: bool,
    field: Floats,
    out: Floats,
) -> None:
    """out += W field, or Wᵀ field, where row i of W has node i's radius.

    The points are in k-d order. `low`, `high` and `reach` are the boxes and the largest radii of a
    binary heap over them. Each leaf gathers the points that can reach its box into dense rows.
    """
    size, leaves = len(points), len(low) // 2
    for turn in prange(leaves):
        leaf = np.int64(turn) * 40503 % leaves  # Scattered, so that threads share a refined region.
        box = leaves + leaf
        near = np.empty((7, _BUFFER + _LEAF_SIZE + 1))
        stack = np.empty(64, np.int64)
        stack[0], depth, count = 1, 1, 0
        while depth:
            depth -= 1
            node = stack[depth]
            gap = 0.0
            for axis in range(3):
                gap += max(low[node, axis] - high[box, axis], low[box, axis] - high[node, axis], 0.0) ** 2
            limit = _REACH * (reach[node] if transposed else reach[box]) ** 2
            if gap <= limit and node < leaves:
                stack[depth], stack[depth + 1] = 2 * node + 1, 2 * node
                depth += 2
            elif gap <= limit:
                for j in range((node - leaves) * size // leaves, (node - leaves + 1) * size // leaves):
                    gap = 0.0
                    for axis in range(3):
                        here = points[j, axis]
                        gap += max(here - high[box, axis], low[box, axis] - here, 0.0) ** 2
                        near[axis, count], near[4 + axis, count] = here, field[j, axis]
                    near[3, count] = 1.0 / radius[j] if transposed else 1.0
                    count += gap <= limit
            if count >= _BUFFER or depth == 0:
                for i in range(leaf * size // leaves, (leaf + 1) * size // leaves):
                    x, y, z = points[i, 0], points[i, 1], points[i, 2]
                    scale = 1.0 if transposed else 1.0 / radius[i]
                    # A constant `kind` in each call gives each kernel a loop without branches.
                    if kind == GREEN:
                        a, b, c = _sum_buffer(GREEN, near, count, x, y, z, scale, ratio, length)
                    elif kind == LINEAR:
                        a, b, c = _sum_buffer(LINEAR, near, count, x, y, z, scale, ratio, length)
                    else:
                        a, b, c = _sum_buffer(GAUSSIAN, near, count, x, y, z, scale, ratio, length)
                    out[i, 0] += a
                    out[i, 1] += b
                    out[i, 2] += c
                count = 0
