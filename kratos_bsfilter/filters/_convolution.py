"""The compiled sum over neighbours of the explicit filters."""

import numpy as np

from .._arrays import Floats, Ints
from .._jit import helper, kernel, prange

GREEN, LINEAR, GAUSSIAN = range(3)
COUNT, COMPUTE, REUSE = range(3)
Pair = tuple[float, float]
Vector = tuple[float, float, float]
_ROOT_12 = 12**0.5
# The kernels jump at R. On a regular mesh nodes lie just there, and rounding must not decide on them.
_CUTOFF = 1 + 1e-7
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
    return value if u2 <= _CUTOFF else 0.0


@kernel
def profile(kind: int, distance: Floats, radius: Floats, ratio: float, length: float, out: Floats) -> None:
    for i in prange(len(out)):
        out[i] = _weight(kind, distance[i] ** 2, 1.0 / radius[i], ratio, length)


@helper
def _weigh(
    kind: int, near: Floats, count: int, point: Vector, scale: float, green: Pair, weights: Floats, start: int
) -> None:
    for j in range(count):
        square = (near[0, j] - point[0]) ** 2 + (near[1, j] - point[1]) ** 2 + (near[2, j] - point[2]) ** 2
        weights[np.uint64(start + j)] = _weight(kind, square, scale * near[3, j], green[0], green[1])


@helper
def _sum(near: Floats, count: int, weights: Floats, start: int) -> Vector:
    a = b = c = 0.0
    for j in range(count):
        weight = weights[np.uint64(start + j)]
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
    max_radii: Floats,
    transposed: bool,
    mode: int,
    starts: Ints,
    store: Floats,
    field: Floats,
    out: Floats,
) -> None:
    """out += W field, or Wᵀ field, where row i of W has node i's radius.

    The points are in k-d order. `low`, `high` and `max_radii` are the boxes and the largest radii of a
    binary heap over them. Each leaf gathers the points that can reach its box into dense rows.

    A leaf's weights stand in `store` from its entry in `starts`; where that is negative, they are not
    kept. COMPUTE writes them, REUSE reads them, and COUNT only sets `starts` to how many there are.
    """
    size, leaves = len(points), len(low) // 2
    for turn in prange(leaves):
        # Scattered in runs of 16, so that threads share a refined region and still reuse their caches.
        leaf = (np.int64(turn) // 16 * 40503 * 16 + np.int64(turn) % 16) % leaves
        box, first, last = leaves + leaf, leaf * size // leaves, (leaf + 1) * size // leaves
        x0, y0, z0, x1, y1, z1 = low[box, 0], low[box, 1], low[box, 2], high[box, 0], high[box, 1], high[box, 2]
        near = np.empty((7, _BUFFER + _LEAF_SIZE + 1))
        is_kept = starts[leaf] >= 0
        weights = store if is_kept else np.empty(_BUFFER + _LEAF_SIZE)
        position = max(starts[leaf], 0)
        stack = np.empty(64, np.int64)
        stack[0], depth, count = 1, 1, 0
        while depth:
            depth -= 1
            node = stack[depth]
            gap = 0.0
            for axis in range(3):
                gap += max(low[node, axis] - high[box, axis], low[box, axis] - high[node, axis], 0.0) ** 2
            limit = _CUTOFF * (max_radii[node] if transposed else max_radii[box]) ** 2
            if gap <= limit and node < leaves:
                stack[depth], stack[depth + 1] = 2 * node + 1, 2 * node
                depth += 2
            elif gap <= limit:
                for signed in range((node - leaves) * size // leaves, (node - leaves + 1) * size // leaves):
                    j, k = np.uint64(signed), np.uint64(count)
                    x, y, z = points[j, 0], points[j, 1], points[j, 2]
                    near[0, k], near[1, k], near[2, k] = x, y, z
                    near[3, k] = 1.0 / radius[j] if transposed else 1.0
                    near[4, k], near[5, k], near[6, k] = field[j, 0], field[j, 1], field[j, 2]
                    gap = max(x - x1, x0 - x, 0.0) ** 2 + max(y - y1, y0 - y, 0.0) ** 2 + max(z - z1, z0 - z, 0.0) ** 2
                    count += gap <= limit
            if count < _BUFFER and depth > 0:
                continue
            for i in range(first, last):
                if mode == COMPUTE or (mode == REUSE and not is_kept):
                    point, scale = (points[i, 0], points[i, 1], points[i, 2]), 1.0 if transposed else 1.0 / radius[i]
                    # A constant `kind` in each call gives each kernel a loop without branches.
                    if kind == GREEN:
                        _weigh(GREEN, near, count, point, scale, (ratio, length), weights, position)
                    elif kind == LINEAR:
                        _weigh(LINEAR, near, count, point, scale, (ratio, length), weights, position)
                    else:
                        _weigh(GAUSSIAN, near, count, point, scale, (ratio, length), weights, position)
                if mode != COUNT:
                    a, b, c = _sum(near, count, weights, position)
                    out[i, 0] += a
                    out[i, 1] += b
                    out[i, 2] += c
                position += count * is_kept
            count = 0
        if mode == COUNT:
            starts[leaf] = position
