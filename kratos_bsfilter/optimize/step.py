"""The step: the model's optimum under the linearized constraints and limits, within a trust radius.

The constraints and the limits are penalties, so there is a step even where they cannot be met. The trust radius bounds
each node's motion, through a Levenberg-Marquardt shift of the Hessian.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import brentq

from .._arrays import Floats
from ..fem.geometry import lengths
from .model import MOST_EXPANSIONS, Model
from .penalized import Springs, minimize

# These are in the units in which each gradient, and a step along it to the trust radius, have the size 1.
_PRIORITY = 100.0  # the largest multiplier: so much more than the objective counts a broken constraint
_STIFFNESS = 1e6  # of a constraint
_LEAST_SHIFT, _MOST_SHIFT = 1e-4, 1e8

_COMPLIANCE = 1e-4  # in filter radii: how far a limit yields to the responses' mean pressure
_RESTORED_SHARE = 0.3  # of the trust radius, by which one step is to restore a broken limit
_ACCURACY = 0.2  # of a step, in the filter's metric


class Request(NamedTuple):
    """What a step is asked for."""

    trust_radius: float
    values: Floats  # of the responses' rows, from which their linear models start
    slack: Floats  # of the limits' rows
    minimizes_objective: bool = True  # or else it only restores the constraints
    is_linear: bool = False  # leaves out the curvature


class Solution(NamedTuple):
    coordinates: Floats  # in the model's subspace
    motion: Floats
    multipliers: Floats  # of the responses' rows
    forces: Floats  # the multipliers of the limits' rows
    excess: Floats  # by which those rows were broken before the step, as far as it was to restore them
    is_on_boundary: bool  # of the trust region
    is_restoring: bool  # whether it cannot meet the constraints, and so does little else than approach them


def solve(
    model: Model, request: Request, most_expansions: int = MOST_EXPANSIONS // 2, start: Solution | None = None
) -> Solution:
    """The step. It expands the subspace by the Lagrangian's gradient until that is nearly in it: a Krylov method."""
    problem = _Problem(model, request, start)
    for _ in range(most_expansions):
        found = problem.approach_radius()
        if not problem.needs_expansion(model.subspace.add(model.lagrangian_gradient(found.multipliers, found.forces))):
            break
    return problem.within_radius()


class _Problem:
    """The scaled trust-region subproblem.

    Its unknowns are a level for each response, which bounds that response's rows, and the step's coordinates.
    Two scales give all of them a size near 1, in any units and on any mesh:

    - Coordinates count in `_length`: the norm, in the filter's metric, of a step along a response's gradient that
      takes the fastest node to the trust radius. Of the responses' lengths it is the least.
    - Each response counts in its `_units`: its change over that length, along its own gradient.
    """

    def __init__(self, model: Model, request: Request, start: Solution | None) -> None:
        self._model, self._request, self._count, owners = model, request, len(model.norms), model.here.owners
        acts = model.direction_lengths > 0
        # The norm of a step along each gradient, per longest motion of a node.
        per_motion = model.norms[acts] / model.direction_lengths[acts] if acts.any() else 1 / model.subspace.longest()
        self._length = request.trust_radius * (per_motion.min() if len(per_motion) else 1.0)
        self._units = np.where(acts, model.norms, 1.0) * self._length  # of each response
        self._values = (request.values - request.values[owners == 0].max() * (owners == 0)) / self._units[owners]
        self._excess = np.minimum(-request.slack, _RESTORED_SHARE * request.trust_radius)
        self._shift = 1.0
        self._x = np.append(np.zeros(self._count), [] if start is None else start.coordinates / self._length)
        self._update_pressure(1.0 * (np.arange(len(owners)) == 0) if start is None else start.multipliers)

    def _update_pressure(self, multipliers: Floats) -> None:
        """Sets the pressure of the responses on the surface, by which the limits' stiffness is scaled."""
        weights = np.bincount(self._model.here.owners, np.abs(multipliers))
        idle = self._units[0] / (self._request.trust_radius * self._model.geometry.areas.sum())
        self._pressure = max(weights @ self._model.pressures, self._model.pressures[0] or idle)

    def _springs(self) -> Springs:
        """The penalties: between each response's rows and its level, on the constraints' levels, and on the limits."""
        model, count, owners = self._model, self._count, self._model.here.owners
        (responses, _, limits), rows = model.slopes(), len(self._excess)
        on_levels = np.vstack([-np.eye(count)[owners], np.eye(count)[1:], np.zeros((rows, count))])
        on_step = np.vstack([responses / self._units[owners, None], np.zeros((count - 1, limits.shape[1])), limits])
        of_limits = model.rows.areas * self._pressure / (_COMPLIANCE * model.radius * self._units[0])
        least_of_rows = np.where(np.append(False, model.is_equality)[owners], -math.inf, 0)
        return Springs(
            np.hstack([on_levels, on_step * self._length]),
            np.concatenate([self._values, np.zeros(count - 1), self._excess]),
            np.append(np.full(len(owners) + count - 1, _STIFFNESS), of_limits),
            np.concatenate([least_of_rows, -_PRIORITY * model.is_equality, np.zeros(rows)]),
            np.concatenate([np.full(len(owners), math.inf), np.full(count - 1, _PRIORITY), np.full(rows, math.inf)]),
        )

    def _at(self, shift: float) -> Solution:
        """The solution with this shift of the Hessian."""
        model, request, count, length, unit = self._model, self._request, self._count, self._length, self._units[0]
        size, owners = model.subspace.size, model.here.owners
        curvature = 0.0 if request.is_linear else model.hessian() * length**2 / unit
        self._hessian = curvature + shift * np.eye(size)
        hessian = block_diag(_LEAST_SHIFT**2 * np.eye(count), self._hessian)
        gradient = request.minimizes_objective * np.append(np.eye(count)[0], model.slopes()[1] * length / unit)
        self._x, forces = minimize(
            hessian, gradient, self._springs(), np.pad(self._x, (0, count + size - len(self._x)))
        )
        of_rows, of_levels, of_limits = np.split(forces, [len(owners), len(owners) + count - 1])
        coordinates = self._x[count:] * length
        return Solution(
            coordinates,
            model.subspace.motion(coordinates),
            of_rows * unit / self._units[owners],
            of_limits * unit,
            self._excess,
            shift > _LEAST_SHIFT,
            bool((np.abs(of_levels) >= _PRIORITY).any()),
        )

    def _overshoot(self, found: Solution) -> float:
        """The longest motion of a node, in trust radii."""
        return float(lengths(found.motion).max() / self._request.trust_radius)

    def approach_radius(self) -> Solution:
        """Solves with the present shift, and takes one step of a fixed-point iteration for it."""
        found = self._at(self._shift)
        y = self._x[self._count :]
        curvature = (y @ self._hessian @ y) / (y @ y) if y.any() else 0.0
        self._shift = float(np.clip(self._shift + curvature * (self._overshoot(found) - 1), _LEAST_SHIFT, _MOST_SHIFT))
        self._update_pressure(found.multipliers)
        return found

    def needs_expansion(self, residual: float) -> bool:
        """Whether a gradient of this size outside of the subspace would change the last solution much."""
        return bool(
            residual * self._length / self._units[0]
            > _ACCURACY * np.linalg.norm(self._hessian @ self._x[self._count :])
        )

    def within_radius(self) -> Solution:
        """The solution with the least shift that keeps it within the trust radius."""

        @cache  # Rounding must not move the bracket.
        def miss(log_shift: float) -> float:
            return self._overshoot(self._at(math.exp(log_shift))) - 1

        log_shift, ends = math.log(self._shift), (math.log(_LEAST_SHIFT), math.log(_MOST_SHIFT))
        sign = 1 if miss(log_shift) > 0 else -1
        while (other := float(np.clip(log_shift + sign, *ends))) != log_shift:
            if (miss(other) > 0) != (sign > 0):
                return self._at(math.exp(brentq(miss, log_shift, other, xtol=1e-8)))
            log_shift = other
        return self._at(_MOST_SHIFT if sign > 0 else _LEAST_SHIFT)
