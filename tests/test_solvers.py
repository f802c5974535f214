import os
import subprocess
import sys

import meshes
import numpy as np
import pytest
from meshes import relative_error
from scenes import BULK, SURFACE
from scipy.sparse.linalg import spsolve

from kratos_bsfilter import Filter, SolverError, solvers
from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.fem.mesh import Block, Cells
from kratos_bsfilter.fem.quality import quality
from kratos_bsfilter.solvers import ConfiguredSolver
from kratos_bsfilter.solvers.amgcl import AmgclSolver
from kratos_bsfilter.solvers.conjugate_gradient import MultigridSolver


def operator_of(name, radius=0.8):
    points, cells = meshes.grid("tetrahedron4", 9) if name == BULK else meshes.dome(counts=70)
    fixed = (points == 0) & (True, True, False)
    return Filter(name, meshes.warped(points), cells, radius, fixed=fixed)._core.operator


def directly(matrix, rhs, free):
    free, solution, whole = free.ravel(), np.zeros(rhs.size), matrix.by_components()
    solution[free] = spsolve(whole[free][:, free], rhs.ravel()[free])
    return solution.reshape(-1, 3)


@pytest.mark.parametrize("name", [SURFACE, BULK])
@pytest.mark.parametrize(
    ("settings", "backend"),
    [
        ({}, MultigridSolver),
        ({"solver_type": "amgcl"}, AmgclSolver),
        ({"solver_type": "amgcl", "krylov_type": "gmres", "smoother_type": "spai0", "block_size": 3}, AmgclSolver),
    ],
)
def test_solvers_agree_with_a_direct_one(name, settings, backend, random):
    operator = operator_of(name)
    free, rhs = operator.free(scalar=False), 1e-200 * random.normal(size=operator.mesh.points.shape)
    solver = ConfiguredSolver(free, settings)
    assert relative_error(solver.solve(operator.system, rhs), directly(operator.system, rhs, free)) < 1e-5
    assert isinstance(solver.backend, backend)


@pytest.mark.parametrize("settings", [{}, {"solver_type": "amgcl"}])
def test_a_solve_that_does_not_converge_is_an_error(settings, random):
    points, cells = meshes.dome(counts=50)
    smoothing = Filter(SURFACE, points, cells, 1.0, linear_solver_settings={**settings, "max_iteration": 2})
    with pytest.raises(SolverError, match='did not converge.*"max_iteration"'):
        smoothing.map(random.normal(size=points.shape))


def test_amgcl_takes_over_where_the_default_solver_gives_up(random, caplog):
    points, cells = meshes.grid("tetrahedron4", 4)  # small enough for AMGCL to solve at once
    control = random.normal(size=points.shape)
    hurried = Filter(BULK, points, cells, 1.0, linear_solver_settings={"max_iteration": 3})
    assert relative_error(hurried.map(control), Filter(BULK, points, cells, 1.0).map(control)) < 1e-5
    assert "AMGCL solves this system" in caplog.text


@pytest.mark.parametrize("name", [SURFACE, BULK])
def test_a_factorization_takes_over_under_the_default_settings(name, random, caplog, monkeypatch):
    points, cells = meshes.grid("tetrahedron4" if name == BULK else "triangle3", 8)
    regions = {"fixed": points[:, 0] == 0, "sliding_regions": [{"nodes": points[:, 1] == 0}]}
    control = random.normal(size=points.shape)
    expected = Filter(name, points, cells, 1.0, **regions).map(control)
    monkeypatch.setattr(solvers, "DEFAULT_MAX_ITERATION", 1)
    assert relative_error(Filter(name, points, cells, 1.0, **regions).map(control), expected) < 1e-5
    assert "A factorization solves this system" in caplog.text


def iterations_after(squeeze, random):
    """Of two solves on a squeezed dome by a solver that was set up before, and of one by a new solver."""
    operator, counts = operator_of(SURFACE), []
    free, points = operator.free(scalar=False), operator.mesh.points
    old, rhs = ConfiguredSolver(free, {}), random.normal(size=points.shape)
    old.solve(operator.system, rhs)
    for solver in (old, old, ConfiguredSolver(free, {})):
        operator.update(points * (1, squeeze, squeeze), 0.8)
        assert relative_error(solver.solve(operator.system, rhs), directly(operator.system, rhs, free)) < 1e-5
        counts.append(solver.backend.iterations)
    return counts


def test_an_old_hierarchy_is_renewed_once_it_slows(random):
    # The old one stalls here. A new one is too quick to seek collapsed cells, so all three do the same arithmetic.
    first, second, fresh = iterations_after(0.1, random)
    assert first == second == fresh


def test_a_hierarchy_that_is_slow_but_converges_is_renewed_for_the_next_solve(random):
    first, second, _ = iterations_after(0.3, random)
    assert second < 0.6 * first


@pytest.mark.parametrize("aspect_ratio", [1e3, 1e4])
@pytest.mark.parametrize("kind", ["hexahedron8", "prism6", "tetrahedron4"])
def test_boundary_layers_converge_and_survive(kind, aspect_ratio):
    points, cells, heights = meshes.layered(kind, aspect_ratio)
    wall = points[:, 2] == points[:, 2].max()
    smoothing = Filter(BULK, points, cells, 0.6, design_faces=meshes.boundary({kind: cells}, wall))
    moved = points.copy()
    for _ in range(8):
        control = smoothing.inverse_map(np.outer(wall, (0, 0, -1.0)))
        moved += smoothing.map(0.02 * control / np.abs(control).max())
        smoothing.update(moved)
    operator = smoothing._core.operator
    rhs, free = operator.mass @ np.ones_like(points), operator.free(scalar=False)
    assert relative_error(operator.backward(rhs, False), directly(operator.system, rhs, free)) < 1e-5
    # It takes up to 33 iterations; the rest is room for the aggregates of other PyAMG releases.
    assert isinstance(operator.solver().backend, MultigridSolver) and operator.solver().backend.iterations < 50

    assert np.abs(moved - points).max() > 100 * (heights[-1] - heights[-2])
    assert quality(moved, Cells(Block(ELEMENTS[kind], cells, np.arange(len(cells))))).min() > 0
    first_layer = np.linalg.norm(moved[wall] - moved[np.flatnonzero(wall) - 1], axis=1)
    # Stiffening makes the thin layer nearly rigid, not quite: the wall moves by over 100 times its thickness.
    assert first_layer == pytest.approx(heights[-1] - heights[-2], rel=0.01)


@pytest.mark.parametrize("kind", ["hexahedron8", "prism6", "hexahedron20", "hexahedron27", "prism15", "tetrahedron10"])
def test_layers_that_end_on_free_faces_converge(kind, random):
    points, cells, _ = meshes.layered(kind, 1e3, count=4)
    operator = Filter(BULK, points, cells, 0.6)._core.operator
    rhs = operator.mass @ random.normal(size=points.shape)
    assert relative_error(operator.backward(rhs, False), directly(operator.system, rhs, operator.free(False))) < 1e-5
    # Quadratic cells take up to 84 iterations.
    assert isinstance(operator.solver().backend, MultigridSolver) and operator.solver().backend.iterations < 110


SCRIPT = """
import sys, hashlib, numba, numpy as np, meshes
from kratos_bsfilter import Filter
points, cells = meshes.dome(counts=70)
result = Filter("helmholtz_surface", points, cells, 0.3).map(points)
points, cells = meshes.grid("tetrahedron4", 16)
result = np.vstack([result, Filter("helmholtz_bulk_surface", points, cells, 0.3).map(points)])
assert "KratosMultiphysics" not in sys.modules
import KratosMultiphysics as KM
print("RESULT", numba.get_num_threads(), KM.ParallelUtilities.GetNumThreads(), hashlib.sha1(result).hexdigest())
"""


@pytest.mark.skipif(os.cpu_count() < 2, reason="needs two cores")
def test_omp_num_threads_is_respected_and_changes_no_digit():
    # Numba's fresh code rounds differently from its cached code, so neither process may be the one that compiles.
    for name, (points, cells) in ((SURFACE, meshes.dome(counts=70)), (BULK, meshes.grid("tetrahedron4", 16))):
        Filter(name, points, cells, 0.3).map(points)
    digests = {}
    for count in "12":
        environment = {**os.environ, "OMP_NUM_THREADS": count, "PYTHONPATH": os.pathsep.join(sys.path)}
        output = subprocess.run(
            [sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, check=True
        )
        ours, kratos, digest = output.stdout.split("RESULT")[1].split()[:3]
        assert ours == kratos == count
        digests[count] = digest
    assert digests["1"] == digests["2"]


@pytest.mark.parametrize("move", [(0, 0.99, 0.99), (0.495, -0.495, 0)], ids=["short edges", "flat cells"])
def test_nearly_collapsed_cells_cost_few_iterations_once_they_are_noticed(move, random):
    points, cells = meshes.grid("tetrahedron4", 12)
    inner = np.isin(np.round(12 * points), (4, 8)).all(axis=1)
    smoothing, counts = Filter(BULK, points, cells, 0.8), []
    smoothing.map(random.normal(size=points.shape))
    fair = smoothing._core.operator.solver().backend.iterations
    points[inner] += np.divide(move, 12)
    smoothing.update(points)
    operator, rhs = smoothing._core.operator, random.normal(size=points.shape)
    solver = ConfiguredSolver(operator.free(scalar=False), {})
    for _ in range(2):
        assert relative_error(solver.solve(operator.system, rhs), directly(operator.system, rhs, solver.free)) < 1e-5
        counts.append(solver.backend.iterations)
    assert counts[1] < 0.6 * counts[0] and counts[1] < 2 * fair


@pytest.mark.parametrize("kind", ["hexahedron8", "prism6", "tetrahedron4"])
def test_the_thinnest_boundary_layers_converge(kind, random):
    points, cells, _ = meshes.layered(kind, 1e5, count=10)
    operator = Filter(BULK, points, cells, 0.6)._core.operator
    rhs, solver = operator.mass @ random.normal(size=points.shape), MultigridSolver(operator.free(False), 1e-7, 60)
    solution = solver.solve(operator.system, rhs)
    assert relative_error(operator.system.by_components() @ solution.ravel(), rhs.ravel()) < 1e-6


@pytest.mark.parametrize("name", [SURFACE, BULK])
@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_single_precision_in_the_multigrid_limits_neither_accuracy_nor_units(name, unit, random):
    points, cells = meshes.grid("tetrahedron4", 6) if name == BULK else meshes.dome(counts=30)
    operator = Filter(name, unit * points, cells, unit * 0.5)._core.operator
    free, rhs = operator.free(scalar=False), random.normal(size=points.shape)
    solution = MultigridSolver(free, 1e-14, 50).solve(operator.system, rhs)
    assert relative_error(solution, directly(operator.system, rhs, free)) < 1e-11
