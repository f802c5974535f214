"""The verdict on an analysed step: its gain in a merit function, over the gain that the model predicted.

The merit is the objective, the charge for ripples, and a price on each constraint's violation.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Bools, Floats
from .model import Model
from .step import Solution

_MARKUP, _LEAST_PRICE = 1.2, 0.3  # of a multiplier, and of the ratio of the gradients' sizes
_POOR, _GOOD = 0.25, 0.5  # shares of the predicted gain


def violations(levels: Floats, is_equality: Bools) -> Floats:
    """`levels` are the objective's and then the constraints'."""
    return np.where(is_equality, np.abs(levels[1:]), levels[1:].clip(min=0))


class Merit:
    """For the steps from one design. `allowance` is how far each response may exceed 0 for now."""

    def __init__(self, model: Model, solution: Solution, allowance: Floats, touch_up: Floats, descends: bool) -> None:
        self._model, self._solution, self._allowance, self._weight = model, solution, allowance, float(descends)
        norms, multipliers = model.norms, np.bincount(model.here.owners, np.abs(solution.multipliers))
        ratios = np.divide(norms[0] or 1.0, norms, out=0 * norms, where=norms > 0)
        self.prices = np.maximum(_MARKUP * multipliers, _LEAST_PRICE * ratios)[1:]
        # Rounding an edge or mending a wall is not a choice, so what it costs is no fault of the step.
        gradient = model.lagrangian_gradient(solution.multipliers, solution.forces)
        self._excused = max(float(np.sum(gradient * touch_up)), 0.0)

    def violation(self, levels: Floats) -> float:
        return float(self.prices @ violations(levels - self._allowance, self._model.is_equality))

    def gain(self, motion: Floats, changes: Floats, charge: float) -> float:
        """Of a motion that changes the responses and the charge by so much. Mending a limit is worth its force."""
        levels, solution = self._model.here.levels(), self._solution
        mended = solution.excess.clip(min=0) - (solution.excess + self._model.rows.matrix @ motion.ravel()).clip(min=0)
        restored = self.violation(levels) - self.violation(levels + changes)
        return float(restored + solution.forces @ mended + self._excused - self._weight * (changes[0] + charge))

    def predicted_gain(self, motion: Floats, errors: Floats | float = 0.0) -> float:
        """`errors` are those that the responses' linear models will probably make."""
        model = self._model
        return self.gain(motion, model.here.changes(motion) + errors, float(np.sum(model.charge_gradient * motion)))


class Verdict(NamedTuple):
    is_accepted: bool
    trust_radius: float


def judge(ratio: float, length: float, trust_radius: float, is_cut_short: bool) -> Verdict:
    """`ratio` is the gain over the predicted one, and `length` the longest motion of a node."""
    if ratio <= 0:
        return Verdict(False, length * max(0.5 / (1 - ratio), 0.2))  # the least of the parabola
    if ratio < _POOR:
        return Verdict(True, 0.6 * length)
    return Verdict(True, 1.5 * trust_radius if ratio > _GOOD and is_cut_short else trust_radius)
