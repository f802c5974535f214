"""The quasi-Newton method on arrays, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize

from kratos_bsfilter.limits.rows import Rows
from kratos_bsfilter.optimize.method import QuasiNewton
from kratos_bsfilter.optimize.model import Model, Pair
from kratos_bsfilter.optimize.space import Admitted, Responses
from kratos_bsfilter.optimize.stop import CONVERGED, PROBE

NODES = 5


class FreeSpace:
    """A dense filter, and no mesh to hold a step."""

    radius, areas = 4.0, np.ones(NODES)

    def __init__(self, random):
        self.matrix = np.eye(3 * NODES) + 0.05 * random.normal(size=(3 * NODES,) * 2)
        self.mass = random.uniform(0.7, 1.4, 3 * NODES)

    def control_of(self, gradient):
        return self.matrix.T @ gradient.ravel() / self.mass

    def weighted(self, control):
        return self.mass * control

    def motion_of(self, control):
        return (self.matrix @ control).reshape(-1, 3)

    def geometry(self):
        return self

    def rows(self, max_motion):
        return Rows.joined([], NODES)

    def roughness(self, motion):
        return 0.0, 0 * motion

    def fairing(self, motion):
        return 0 * motion

    projection = fairing

    def admit(self, motion, *_):
        return Admitted(motion, np.ones(NODES))

    def reason_to_stop(self):
        return None


def solve(space, functions, is_equality=(), max_step=None, bound=1.0):
    """Functions of a flat x return a value and a gradient. Returns the final x, the reason, and the steps."""

    def analyse(x):
        values, gradients = zip(*(each(x) for each in functions), strict=True)
        return Responses(np.array(values), np.reshape(gradients, (-1, NODES, 3)))

    x, method, steps = np.zeros(3 * NODES), QuasiNewton(space, np.array(is_equality, bool), max_step), []
    method.begin(analyse(x), np.full(len(is_equality), bound))
    while step := method.propose():
        steps.append(step.motion)
        assert len(steps) < 60
        if method.accepts(analyse(x + step.motion.ravel())):
            x = x + step.motion.ravel()
    return x, method.reason, steps


def bowl(random):
    centre, weights = random.normal(size=3 * NODES), random.uniform(1, 10, 3 * NODES)
    return lambda x: (1 + weights @ (x - centre) ** 2, 2 * weights * (x - centre))


def plane(normal, offset):
    return lambda x: (normal @ x - offset, normal)


def ball(centre, radius):
    return lambda x: (np.sum((x - centre) ** 2) / radius**2 - 1, 2 * (x - centre) / radius**2)


@pytest.mark.parametrize("seed", range(12))
def test_it_finds_scipys_optimum_from_a_start_that_breaks_dependent_constraints(seed):
    random = np.random.default_rng(seed)
    first, second, centre = random.normal(size=(3, 3 * NODES))
    distinct = [plane(first, first @ centre), plane(second, second @ centre + 0.5), ball(centre, 2.0)]
    copies = [plane(3 * first, 3 * first @ centre), plane(second, second @ centre + 0.5)]
    objective = bowl(random)
    x, reason, _ = solve(FreeSpace(random), [objective, *distinct, *copies], [True, False, False, True, False])
    sides = [
        {"type": kind, "fun": lambda x, each=each: -each(x)[0]}
        for each, kind in zip(distinct, ("eq", "ineq", "ineq"), strict=True)
    ]
    expected = minimize(objective, centre, jac=True, method="SLSQP", constraints=sides, tol=1e-10)
    assert reason == CONVERGED and objective(x)[0] == pytest.approx(expected.fun, rel=2e-3)
    assert abs(distinct[0](x)[0]) < 1e-3 and max(each(x)[0] for each in distinct) < 1e-3


def test_contradicting_constraints_are_not_called_converged(random):
    normal = random.normal(size=3 * NODES)
    _, reason, _ = solve(FreeSpace(random), [bowl(random), plane(normal, -1.0), plane(-normal, -1.0)], [False, False])
    assert "contradict" in reason


def test_a_wrong_gradient_moves_nothing_and_is_named(random):
    true = bowl(random)
    x, reason, steps = solve(FreeSpace(random), [lambda x: (true(x)[0], -true(x)[1])])
    assert not x.any() and "gradients promise" in reason and len(steps) < 8


def test_an_optimal_start_needs_no_step(random):
    assert solve(FreeSpace(random), [lambda x: (x @ x, 2 * x)])[1:] == (CONVERGED, [])


def test_max_step_bounds_each_node(random):
    _, reason, steps = solve(FreeSpace(random), [bowl(random), ball(np.ones(3 * NODES), 3.0)], [True], max_step=0.3)
    assert reason == CONVERGED and np.linalg.norm(steps, axis=2).max() == pytest.approx(0.3)


def test_the_hessian_in_the_subspace_is_the_dense_bfgs_update(random):
    space, hessian = FreeSpace(random), np.diag(random.uniform(1, 3, 3 * NODES))
    metric = space.matrix / space.mass @ space.matrix.T
    combinations, gradient = random.normal(size=(3, 3 * NODES)), random.normal(size=(1, NODES, 3))
    steps = combinations @ metric
    changes = steps @ hessian
    dense = metric * np.sqrt(combinations[-1] @ steps[-1] / (changes[-1] @ metric @ changes[-1]))
    for step, change in zip(steps, changes, strict=True):
        projector = np.eye(3 * NODES) - np.outer(step, change) / (step @ change)
        dense = projector @ dense @ projector.T + np.outer(step, step) / (step @ change)
    pairs = [Pair(a.reshape(-1, 3), y.reshape(-1, 3)) for a, y in zip(combinations, changes, strict=True)]
    model = Model(space, Responses(np.zeros(1), gradient), np.zeros(0, bool), pairs, np.ones(NODES), 1.0, 1.0)
    newton = model.subspace.motion(np.linalg.solve(model.hessian(), model.slopes()[0][0]))
    np.testing.assert_allclose(newton.ravel(), dense @ gradient.ravel())


def test_a_penalty_that_is_flat_wherever_it_is_met_stops_each_node_at_its_wall(random):
    walls = random.uniform(1, 2, 3 * NODES)

    def penalty(x):
        depths = (x - walls).clip(min=0)
        return depths @ depths, 2 * depths

    x, _, _ = solve(FreeSpace(random), [lambda x: (-x.sum(), -np.ones(len(x))), penalty], [False], bound=0.0)
    np.testing.assert_allclose(x, walls, atol=0.1)


def test_a_constraint_out_of_reach_ends_the_run_at_its_least_violation(random):
    centre = random.normal(size=3 * NODES)
    x, reason, steps = solve(
        FreeSpace(random), [bowl(random), lambda x: (ball(centre, 1)(x)[0] + 2, 2 * (x - centre))], [False]
    )
    assert "contradict" in reason and len(steps) < 30 and np.abs(x - centre).max() < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_it_minimizes_the_largest_of_several_rows_under_the_largest_of_others(seed):
    random = np.random.default_rng(seed)
    space, centre = FreeSpace(random), random.normal(size=3 * NODES)
    rows = [*(bowl(random) for _ in range(3)), ball(centre, 4), plane(random.normal(size=3 * NODES), 0.5)]

    def analyse(x):
        values, gradients = zip(*(each(x) for each in rows), strict=True)
        return Responses(np.array(values), np.reshape(gradients, (-1, NODES, 3)), (3, 2))

    x, method = np.zeros(3 * NODES), QuasiNewton(space, np.array([False]))
    method.begin(analyse(x), np.ones(1))
    while step := method.propose():
        x = x + step.motion.ravel() * method.accepts(analyse(x + step.motion.ravel()))
    bounds = {"type": "ineq", "fun": lambda y: np.array([y[-1]] * 3 + [0] * 2) - analyse(y[:-1]).values}
    best = minimize(lambda y: y[-1], np.append(centre, 500), constraints=bounds, options={"maxiter": 500}).fun
    objective, constraint = analyse(x).levels()
    assert method.reason == CONVERGED and objective == pytest.approx(best, rel=0.03) and constraint < 1e-3


def test_a_broken_constraint_is_not_called_converged_at_the_objectives_optimum(random):
    _, reason, _ = solve(FreeSpace(random), [lambda x: (x @ x, 2 * x), lambda x: (1.0, 0 * x)], [False])
    assert "closer to its constraints" in reason


@pytest.mark.parametrize("seed", range(4))
def test_it_finds_scipys_optimum_under_many_linear_limits(seed):
    random = np.random.default_rng(seed)
    space, objective, x = FreeSpace(random), bowl(random), np.zeros(3 * NODES)
    matrix, bounds = random.normal(size=(200, 3 * NODES)) / 4, random.uniform(0.3, 1, 200)
    space.rows = lambda max_motion: Rows(
        sparse.csr_array(matrix), bounds - matrix @ x, np.ones(200), np.zeros((200, 3))
    )

    def analyse(x):
        value, gradient = objective(x)
        return Responses(np.array([value]), gradient.reshape(1, NODES, 3))

    method = QuasiNewton(space, np.zeros(0, bool))
    method.begin(analyse(x), np.zeros(0))
    while step := method.propose():
        x += step.motion.ravel() * method.accepts(analyse(x + step.motion.ravel()))
    best = minimize(objective, 0 * x, jac=True, constraints={"type": "ineq", "fun": lambda y: bounds - matrix @ y}).fun
    assert method.reason == CONVERGED and objective(x)[0] == pytest.approx(best, rel=0.02)
    assert (matrix @ x - bounds).max() < 0.01


def test_the_noise_that_stalled_it_on_one_mesh_does_not_shorten_the_step_on_the_next(random):
    space, slope = FreeSpace(random), random.normal(size=(NODES, 3))
    gradients, method = np.array([slope, random.normal(size=(NODES, 3)) - slope]), QuasiNewton(space, np.zeros(1, bool))
    method.begin(Responses(np.zeros(2), gradients), np.ones(1))
    while np.abs(method.propose().motion).max() > PROBE * space.radius / 4:
        assert not method.accepts(Responses(np.array([0.0, 0.01]), gradients))
    method.accepts(Responses(np.array([0.0, 1.0]), gradients))
    method.move_to_mesh(Responses(np.array([0.0, 1.0]), gradients), lambda gradient: gradient)
    assert np.linalg.norm(method.propose().motion, axis=1).max() == pytest.approx(PROBE * space.radius, rel=1e-3)
