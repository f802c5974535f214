"""A small convex quadratic program with its inequalities as quadratic penalties, solved by semismooth Newton."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats

_MOST_STEPS = 200


class Springs(NamedTuple):
    """Penalty terms. Each is stretched by `slopes` @ x + `offsets`.

    Its force, which is its multiplier, is its stiffness times the stretch, within its two bounds.
    """

    slopes: Floats
    offsets: Floats
    stiffness: Floats
    least: Floats  # 0 for an inequality
    most: Floats

    def forces(self, stretches: Floats) -> Floats:
        return np.clip(self.stiffness * stretches, self.least, self.most)

    def states(self, stretches: Floats) -> Floats:
        """The active set: -1 where the force is at its lower bound, 1 at its upper one, and 0 in between."""
        trial = self.stiffness * stretches
        return 1.0 * (trial > self.most) - (trial < self.least)


def minimize(hessian: Floats, gradient: Floats, springs: Springs, start: Floats) -> tuple[Floats, Floats]:
    """The x with the least ½ xᵀ H x + g · x and energy in the springs, and their forces. H is positive definite."""
    x, stretches = start, springs.slopes @ start + springs.offsets
    for _ in range(_MOST_STEPS):
        states, smooth = springs.states(stretches), hessian @ x + gradient
        (elastic,), forces = np.nonzero(states == 0), springs.forces(stretches)
        active, loaded = springs.slopes[elastic] * np.sqrt(springs.stiffness[elastic])[:, None], np.flatnonzero(forces)
        direction = -np.linalg.solve(hessian + active.T @ active, smooth + forces[loaded] @ springs.slopes[loaded])
        rates = springs.slopes @ direction
        is_final = np.array_equal(springs.states(stretches + rates), states)
        slope, curvature = float(smooth @ direction), float(direction @ hessian @ direction)
        length = 1.0 if is_final else _line_minimum(springs, stretches, rates, slope, curvature)
        x, stretches = x + length * direction, stretches + length * rates
        if is_final or not length > 1e-14:
            break
    return x, springs.forces(stretches)


def _line_minimum(springs: Springs, stretches: Floats, rates: Floats, slope: float, curvature: float) -> float:
    """The exact line search's step length. The slope is piecewise linear, so its zero follows from the sorted kinks."""
    forces, at_full_step = springs.forces(stretches), springs.forces(stretches + rates)
    is_within_step = slope + curvature + at_full_step @ rates > 0
    slope += float(forces @ rates)
    moves = np.flatnonzero(forces != at_full_step if is_within_step else springs.stiffness * rates)
    stiffness, stretches, rates = springs.stiffness[moves], stretches[moves], rates[moves]
    ends = (np.array([springs.least[moves], springs.most[moves]]) / stiffness - stretches) / rates
    enters, leaves, added = ends.min(axis=0).clip(min=0), ends.max(axis=0), stiffness * rates**2
    kinks, jumps = np.append(enters[leaves > 0], leaves[leaves > 0]), np.append(added[leaves > 0], -added[leaves > 0])
    order = np.argsort(kinks)[: np.isfinite(kinks).sum()]
    kinks, curvatures = np.append(0, kinks[order]), curvature + np.append(0, np.cumsum(jumps[order])).clip(min=0)
    slopes = slope + np.append(0, np.cumsum(curvatures[:-1] * np.diff(kinks)))
    last = max(int(np.searchsorted(slopes, 0)) - 1, 0)
    return float(kinks[last] - slopes[last] / curvatures[last])
