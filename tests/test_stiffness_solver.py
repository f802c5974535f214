"""The solver of the analyses, against SciPy's direct one on scikit-fem's matrices."""

import meshes
import numpy as np
import pytest
import skfem
from scipy import sparse
from scipy.sparse.linalg import eigsh, spsolve
from skfem.models.elasticity import lame_parameters, linear_elasticity

from kratos_bsfilter.errors import SolverError
from kratos_bsfilter.solvers.stiffness import Layouts, Supported, Ties, lowest_modes
from kratos_bsfilter.solvers.stiffness.blocks import matmul
from kratos_bsfilter.solvers.stiffness.cholesky import Cholesky, Dissection


def solid(counts, size, order):
    """The matrix, its nodes, and what interpolates them from the corners."""
    points, cells = meshes.grid("tetrahedron4", counts)
    mesh = skfem.MeshTet(np.ascontiguousarray((meshes.warped(points, 0.02) * size).T), np.ascontiguousarray(cells.T))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTetP2() if order == 2 else skfem.ElementTetP1()))
    matrix = sparse.bsr_array(linear_elasticity(*lame_parameters(2e11, 0.3)).assemble(basis), blocksize=(3, 3))
    matrix.sort_indices()
    edges = mesh.edges.T
    middles = sparse.csr_array((np.full(edges.size, 0.5), edges.ravel(), 2 * np.arange(len(edges) + 1)))
    corners = sparse.vstack([sparse.eye_array(len(points)), middles], format="csr") if order == 2 else None
    is_held = np.repeat((points[:, 0] if corners is None else corners @ points[:, 0]) == 0, 3)
    return matrix, basis.doflocs.T[::3], corners, is_held


def solver_of(matrix, points, corners, is_held, ties=None):
    return Supported(matrix, is_held, ties, points, Layouts(points, True, corners))


@pytest.mark.parametrize(("counts", "order"), [((24, 6, 6), 1), ((12, 3, 3), 2)])
def test_the_multigrid_solves_any_number_of_loads_in_few_iterations(counts, order, random):
    matrix, _, _, is_held = parts = solid(counts, (4, 1, 1), order)
    loads, solver = random.normal(size=(len(is_held), 6)) * [1, 0, 1e-20, 1, 1e20, 1], solver_of(*parts)
    expected = spsolve(sparse.csc_array(matrix)[~is_held][:, ~is_held], loads[~is_held])
    found = solver.solve(loads, 1e-10)
    assert (np.abs(found[~is_held] - expected).max(axis=0) <= 1e-7 * np.abs(expected).max(axis=0)).all()
    assert not found[is_held].any() and 5 < solver.iterations < 60


def test_a_thin_wall_is_factorized_once_the_multigrid_is_slow(random):
    matrix, _, _, is_held = parts = solid((16, 6, 1), (200, 30, 0.2), 2)
    loads, solver = random.normal(size=(len(is_held), 1)), solver_of(*parts)
    residual = (matrix @ solver.solve(loads, 1e-9) - loads)[~is_held]
    assert np.linalg.norm(residual) < 1e-3 * np.linalg.norm(loads) and solver.iterations < 10


@pytest.mark.parametrize(("counts", "order"), [((1, 1, 1), 1), ((9, 7, 5), 1), ((10, 4, 1), 2)])
@pytest.mark.parametrize("is_scattered", [False, True])
def test_cholesky_solves_wherever_the_nodes_lie(counts, order, is_scattered, random):
    matrix, points, _, _ = solid(counts, (4, 1, 1), order)
    matrix = sparse.block_diag([matrix, matrix]) + 1e7 * sparse.eye_array(2 * matrix.shape[0])
    matrix, points = sparse.bsr_array(matrix, blocksize=(3, 3)), np.vstack([points, points + (9, 0, 0)])
    dissection = Dissection(matrix, random.permutation(points) if is_scattered else points)
    loads = random.normal(size=(matrix.shape[0], 3))
    assert meshes.relative_error(matrix @ Cholesky(matrix, dissection)(loads), loads) < 1e-9
    with pytest.raises(np.linalg.LinAlgError):
        Cholesky(-matrix, dissection)


def test_the_product_of_block_matrices_is_scipys(random):
    left, right = (
        sparse.bsr_array(sparse.random_array(shape, density=0.02, random_state=random), blocksize=(3, 3))
        for shape in ((60, 90), (90, 30))
    )
    np.testing.assert_allclose(matmul(left, right).toarray(), (left @ right).toarray(), atol=1e-14)


def test_ties_hold_in_the_multigrid(random):
    matrix, points, _, is_held = parts = solid((12, 3, 3), (4, 1, 1), 2)
    master, *slaves = 3 * np.flatnonzero(points[:, 0] > 3.9) + 2
    columns, is_slave = np.arange(len(is_held)), np.isin(np.arange(len(is_held)), slaves)
    columns[slaves] = master
    relation = sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)), matrix.shape)
    loads, free = random.normal(size=(len(is_held), 1)), relation[:, ~is_held & ~is_slave]
    expected = free @ spsolve(sparse.csc_array(free.T @ matrix @ free), free.T @ loads)
    found = solver_of(*parts, Ties(relation, 0.0 * columns, is_slave)).solve(loads, 1e-10)
    assert meshes.relative_error(found[:, 0], expected) < 1e-7


@pytest.mark.parametrize("counts", [(3, 2, 2), (24, 6, 6)])
def test_a_node_without_stiffness_stays_at_rest(counts, random):
    matrix, points, _, is_held = solid(counts, (4, 1, 1), 1)
    loads = random.normal(size=(len(is_held) + 3, 1))
    expected = spsolve(sparse.csc_array(matrix)[~is_held][:, ~is_held], loads[:-3][~is_held])
    padded = sparse.bsr_array(sparse.block_diag([matrix, sparse.csr_array((3, 3))]), blocksize=(3, 3))
    solver = solver_of(padded, np.vstack([points, np.zeros(3)]), None, np.pad(is_held, (0, 3)))
    found = solver.solve(loads, 1e-10)[:, 0]
    assert meshes.relative_error(found[:-3][~is_held], expected) < 1e-7 and not found[-3:].any()


def test_a_free_body_is_an_error(random):
    matrix, points, corners, is_held = solid((3, 2, 2), (4, 1, 1), 1)
    with pytest.raises(SolverError):
        solver_of(matrix, points, corners, is_held & False).solve(random.normal(size=(len(is_held), 1)), 1e-9)


def test_the_modes_are_arpacks_also_where_some_dofs_have_no_mass(random):
    matrix, _, _, is_held = parts = solid((12, 3, 3), (4, 1, 1), 2)
    masses = random.uniform(size=len(is_held)) * (random.uniform(size=len(is_held)) < 0.5)
    values, modes = lowest_modes(matrix.__matmul__, lambda x: masses[:, None] * x, solver_of(*parts).solve, len(masses))
    expected = eigsh(sparse.csc_array(matrix)[~is_held][:, ~is_held], 4, sparse.diags_array(masses[~is_held]), sigma=0)[
        0
    ]
    np.testing.assert_allclose(values, np.sort(expected), rtol=1e-3)
    np.testing.assert_allclose(values[:2], np.sort(expected)[:2], rtol=1e-8)
    np.testing.assert_allclose(modes.T @ (masses[:, None] * modes), np.eye(4), atol=1e-8)
