"""The verdict on an analysed step: its gain in a merit function, over the gain that the model predicted.

The merit function is an exact L1 penalty: the objective, its regularizer, and each constraint's weighted violation.
"""

import numpy as np

from .._arrays import Bools, Floats
from .model import Model
from .step import Solution

_MARKUP, _LEAST_WEIGHT = 1.2, 0.3  # of a multiplier, and of the ratio of the gradients' sizes
_POOR, _GOOD = 0.25, 0.5  # shares of the predicted gain


def violations(levels: Floats, is_equality: Bools) -> Floats:
    """By how much each constraint is broken. `levels` are the objective's and then the constraints'."""
    return np.where(is_equality, np.abs(levels[1:]), levels[1:].clip(min=0))


class Merit:
    """The merit function for the steps from one design. `allowance` is how far each response may exceed 0 for now."""

    def __init__(
        self, model: Model, solution: Solution, allowance: Floats, touch_up: Floats, minimizes_objective: bool
    ) -> None:
        self._model, self._solution, self._allowance = model, solution, allowance
        self._weight = float(minimizes_objective)
        norms, multipliers = model.norms, np.bincount(model.here.owners, np.abs(solution.multipliers))
        ratios = np.divide(norms[0] or 1.0, norms, out=0 * norms, where=norms > 0)
        self.penalty_weights = np.maximum(_MARKUP * multipliers, _LEAST_WEIGHT * ratios)[1:]
        # Rounding an edge or restoring a wall is not a choice, so what it costs is no fault of the step.
        gradient = model.lagrangian_gradient(solution.multipliers, solution.forces)
        self._touch_up_cost = max(float(np.sum(gradient * touch_up)), 0.0)

    def violation(self, levels: Floats) -> float:
        return float(self.penalty_weights @ violations(levels - self._allowance, self._model.is_equality))

    def gain(self, motion: Floats, changes: Floats, regularizer: float) -> float:
        """The fall in merit by a motion that changes the responses and the regularizer by so much.

        What it restores of a broken limit counts with that limit's multiplier.
        """
        levels, solution = self._model.here.levels(), self._solution
        excess_after = solution.excess + self._model.rows.matrix @ motion.ravel()
        of_limits = solution.forces @ (solution.excess.clip(min=0) - excess_after.clip(min=0))
        of_constraints = self.violation(levels) - self.violation(levels + changes)
        return float(of_constraints + of_limits + self._touch_up_cost - self._weight * (changes[0] + regularizer))

    def predicted_gain(self, motion: Floats, errors: Floats | float = 0.0) -> float:
        """The gain by the linear models. `errors` are those that they will probably make."""
        model = self._model
        return self.gain(
            motion, model.here.changes(motion) + errors, float(np.sum(model.regularizer_gradient * motion))
        )


def judge(ratio: float, length: float, trust_radius: float, is_on_boundary: bool) -> tuple[bool, float]:
    """Whether to accept a step, and the next trust radius.

    `ratio` is the gain over the predicted one, and `length` the longest motion of a node.
    """
    if ratio <= 0:
        return False, length * max(0.5 / (1 - ratio), 0.2)  # the minimum of the parabola
    if ratio < _POOR:
        return True, 0.6 * length
    return True, 1.5 * trust_radius if ratio > _GOOD and is_on_boundary else trust_radius
