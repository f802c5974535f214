"""The compiled halves of a multigrid cycle on one level, in single precision. `Level` describes the arrays."""

import numpy as np

from .._arrays import Floats, Ints
from .._jit import helper, kernel, prange
from .._lanes import converted, load3, load4, spread, store3, store4

LOWER, UPPER, FOREIGN, PROLONGATION, RESTRICTION = range(5)


@helper
def _add(starts: Ints, part: int, chunks: Ints, values: Floats, x: Floats, y: Floats) -> None:
    """y += A x over one part of one matrix. Where y is x, that is a Gauss-Seidel sweep."""
    for k in range(np.uint64(starts[part]), np.uint64(starts[part + 1])):
        total = load4(y, chunks[k, 4]) + spread(values[k, 0]) * load4(x, chunks[k, 0])
        rest = spread(values[k, 1]) * load4(x, chunks[k, 1]) + spread(values[k, 2]) * load4(x, chunks[k, 2])
        store4(y, chunks[k, 4], total + rest + spread(values[k, 3]) * load4(x, chunks[k, 3]))


@kernel
def load_matrix(
    starts: Ints, chunks: Ints, slots: Ints, scalar: Floats, diagonal: Floats, values: Floats, pivots: Floats
) -> None:
    """Fills the sweeps' values. `pivots` must be zero at first.

    The smoother is Gauss-Seidel within a part and Jacobi between parts. It converges as long as twice
    its pivot exceeds the true diagonal plus the couplings to other parts.
    """
    for part in prange(starts.shape[1] - 1):
        for k in range(starts[FOREIGN, part], starts[FOREIGN, part + 1]):
            for i in range(4):
                pivots[chunks[k, 4] // 4] += abs(scalar[slots[k, i]]) * (slots[k, i] >= 0)
    for row in prange(len(pivots)):
        pivots[row] = max(diagonal[row], 0.6 * (diagonal[row] + pivots[row]))
    for k in prange(len(slots)):
        factor = -1.0 / pivots[np.uint32(chunks[k, 4] // 4)]
        for i in range(4):
            values[k, i] = factor * scalar[slots[k, i]] * (slots[k, i] >= 0)


@kernel
def descend(
    bounds: Ints,
    starts: Ints,
    chunks: Ints,
    values: Floats,
    factors: Floats,
    work: Floats,
    coarse: Floats,
    coarse_bounds: Ints,
    rhs: Floats,
    coarse_rhs: Floats,
) -> None:
    """One forward sweep from zero, and the residual that it leaves, on the coarse level."""
    scaled_rhs, x, residual = work[0], work[1], work[2]
    for part in prange(len(bounds) - 1):
        rows = range(np.uint64(bounds[part]), np.uint64(bounds[part + 1]))
        for row in rows:
            start = converted(load3(rhs, 3 * row), work) * spread(factors[0, row])
            store4(scaled_rhs, 4 * row, start)
            store4(x, 4 * row, start)
        _add(starts[LOWER], part, chunks, values, x, x)
        for row in rows:
            store4(residual, 4 * row, spread(factors[1, row]) * load4(x, 4 * row))
        _add(starts[UPPER], part, chunks, values, x, residual)
    for part in prange(len(bounds) - 1):
        _add(starts[FOREIGN], part, chunks, values, x, residual)
        for row in range(np.uint64(bounds[part]), np.uint64(bounds[part + 1])):
            store4(residual, 4 * row, spread(factors[2, row]) * load4(residual, 4 * row))
    for part in prange(len(bounds) - 1):
        rows = range(np.uint64(coarse_bounds[part]), np.uint64(coarse_bounds[part + 1]))
        for row in rows:
            store4(coarse, 4 * row, spread(np.float32(0)))
        _add(starts[RESTRICTION], part, chunks, values, residual, coarse)
        for row in rows:
            store3(coarse_rhs, 3 * row, converted(load4(coarse, 4 * row), coarse_rhs))


@kernel
def ascend(
    bounds: Ints,
    starts: Ints,
    chunks: Ints,
    values: Floats,
    factors: Floats,
    work: Floats,
    coarse: Floats,
    scale: float,
    coarse_x: Floats,
    out: Floats,
) -> None:
    """Adds the coarse level's answer, and sweeps backwards: the transpose of `descend`."""
    new, x = work[0], work[1]
    for row in prange(len(coarse)):
        store4(coarse, 4 * row, converted(spread(scale) * load3(coarse_x, 3 * row), coarse))
    for part in prange(len(bounds) - 1):
        _add(starts[PROLONGATION], part, chunks, values, coarse, x)
    for part in prange(len(bounds) - 1):
        rows = range(np.uint64(bounds[part]), np.uint64(bounds[part + 1]))
        for row in rows:
            store4(new, 4 * row, load4(new, 4 * row) + spread(factors[1, row]) * load4(x, 4 * row))
        _add(starts[LOWER], part, chunks, values, x, new)
        _add(starts[FOREIGN], part, chunks, values, x, new)
        _add(starts[UPPER], part, chunks, values, new, new)
        for row in rows:
            store3(out, 3 * row, spread(1 / scale) * converted(load4(new, 4 * row), out))


@kernel
def find_waves(chunks: Ints, written: Ints, waves: Ints) -> None:
    """For each chunk of a sweep: how long a chain of chunks it must wait for. `written` is zero at first."""
    for k in range(len(chunks)):
        wave = 0
        for i in range(5):
            wave = max(wave, written[chunks[k, i] // 4])
        waves[k] = written[chunks[k, 4] // 4] = wave + 1
