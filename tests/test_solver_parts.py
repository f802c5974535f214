import numpy as np
import pytest
from meshes import relative_error
from scipy import sparse
from scipy.sparse.linalg import spsolve, spsolve_triangular

from kratos_bsfilter._arrays import row_of_each
from kratos_bsfilter.fem.half_pattern import HalfPattern, part_bounds
from kratos_bsfilter.solvers.level import Level
from kratos_bsfilter.solvers.patches import PatchSolver
from kratos_bsfilter.solvers.renewal import Renewal
from kratos_bsfilter.solvers.system import NodalMatrix, SymmetricBlocks

SIZES = [1, 7, 300, 9000]  # The last has four parts.


def scattered(shape, random):
    """Rows of any length, some of them empty."""
    count = 3 * shape[0]
    places = random.integers(shape[0], size=count), random.integers(shape[1], size=count)
    return sparse.csr_array((random.normal(size=count), places), shape=shape)


def positive_definite(size, random):
    half = scattered((size, size), random)
    return NodalMatrix.of(half + half.T + sparse.diags_array(abs(half + half.T).sum(axis=1) + 0.1))


@pytest.mark.parametrize("size", SIZES)
def test_a_scalar_product_equals_scipys(size, random):
    matrix, field = scattered((size + 2, size), random), random.normal(size=(size, 3))
    assert relative_error(NodalMatrix.of(matrix) @ field, matrix @ field) < 1e-14


@pytest.mark.parametrize("size", SIZES)
def test_half_the_blocks_stand_for_all(size, random):
    pattern = positive_definite(size, random)
    half = sparse.bsr_array((random.normal(size=(len(pattern.indices), 3, 3)), pattern.indices, pattern.indptr))
    whole = sparse.bsr_array(half + half.T, blocksize=(3, 3))
    whole.sort_indices()
    stored = HalfPattern(pattern.indptr, pattern.indices)
    blocks, field = SymmetricBlocks(stored, whole.data[stored.slots]), random.normal(size=(size, 3))
    assert np.array_equal(blocks[:], whole.data)
    assert relative_error((NodalMatrix(*pattern.arrays, blocks) @ field).ravel(), whole @ field.ravel()) < 1e-14


@pytest.mark.parametrize("size", SIZES)
def test_a_level_sweeps_as_the_formulas_say(size, random):
    matrix, free = positive_definite(size, random), np.arange(size) % 5 != 3
    mask = sparse.diags_array(1.0 * free)
    prolongation, whole = sparse.csr_array(mask @ scattered((size, 1 + size // 4), random)), matrix.to_scipy()
    reduced, part = (mask @ whole @ mask).tocoo(), row_of_each(part_bounds(size))
    is_near = part[reduced.row] == part[reduced.col]
    foreign = np.bincount(reduced.row, abs(reduced.data) * ~is_near, size)
    pivots = np.maximum(whole.diagonal(), 0.6 * (whole.diagonal() + foreign))
    near = sparse.csr_array((reduced.data * is_near, (reduced.row, reduced.col)), shape=whole.shape)
    lower = sparse.csr_array(sparse.tril(near, -1) + sparse.diags_array(pivots))

    rhs, coarse_x = random.normal(size=(size, 3)), random.normal(size=(prolongation.shape[1], 3))
    level, coarse_rhs, out = Level(matrix, free, prolongation), np.empty_like(coarse_x), np.empty_like(rhs)
    level.descend(rhs, coarse_rhs)
    level.ascend(coarse_x, out)
    x = spsolve_triangular(lower, mask @ rhs)
    assert coarse_rhs == pytest.approx(prolongation.T @ (rhs - reduced @ x), abs=1e-4)
    x = x + prolongation @ coarse_x
    assert relative_error(out, x + spsolve_triangular(lower.T.tocsr(), mask @ rhs - reduced @ x, lower=False)) < 1e-5


def test_patches_solve_their_nodes_before_and_after(random):
    matrix, nodes, rhs = positive_definite(60, random), np.arange(3, 60, 2), random.normal(size=(60, 3))
    whole, out, residual = matrix.to_scipy(), np.empty((60, 3)), rhs.copy()
    patches = PatchSolver(matrix, np.ones(60, bool), nodes)
    patches.around(lambda r, x: np.divide(r, whole.diagonal()[:, None], out=x), residual, out)
    x = np.zeros((60, 3))
    x[nodes] = spsolve(whole[nodes][:, nodes], rhs[nodes])
    x += (rhs - whole @ x) / whole.diagonal()[:, None]
    x[nodes] += spsolve(whole[nodes][:, nodes], (rhs - whole @ x)[nodes])
    assert relative_error(out, x) < 1e-13 and relative_error(residual, rhs) < 1e-14


@pytest.mark.parametrize(
    ("counts", "events"),
    [
        ([10, 11, 12], ["build", None, 40, 40]),
        ([10, 20, 10], ["build", None, 40, "build", None]),
        ([10, 99, 15, 15], ["build", None, 40, "build", None, 55]),
    ],
    ids=["it works", "it slows", "it fails"],
)
def test_a_multigrid_is_kept_while_it_works(counts, events):
    renewal, left, seen = Renewal(), list(counts), []

    def iterate(limit):
        seen.append(limit)
        count = left.pop(0)
        return None if limit and count > limit else "solved", count

    while left:
        renewal.is_fresh = False
        assert renewal.solve(lambda: seen.append("build"), iterate) == "solved"
    assert seen == events
