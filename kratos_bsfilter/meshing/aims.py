"""What a step is meant to do, to first order, and how a step that is held in places can still do it."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints


class Constraint(NamedTuple):
    """`value` = 0, or `value` ≤ 0."""

    value: float
    is_equality: bool
    gradient: Floats
    direction: Callable[[], Floats]  # the motion that the filter makes of the gradient, in any scale and sign


class Corrected(NamedTuple):
    motion: Floats
    slope: Floats | None  # the objective's gradient, less what it costs to correct the constraints


class Aims:
    """The linearized objective and constraints of a step.

    Gradients have the shape of a step. Without the objective's, more motion counts as more gain.
    """

    def __init__(self, objective: Floats | None = None, constraints: Sequence[Constraint] = ()) -> None:
        self.objective = objective
        self.constraints = constraints = [each for each in constraints if each.gradient.any()]
        self._values = np.array([each.value for each in constraints])
        self._is_equality = np.array([each.is_equality for each in constraints], bool)
        self._sizes = np.array([np.abs(each.gradient).sum() for each in constraints])
        self._direction = cache(lambda index: constraints[index].direction())  # Each costs a filter solve or two.

    def changes(self, motion: Floats) -> Floats:
        return np.array([np.sum(each.gradient * motion) for each in self.constraints])

    def allowed_by(self, step: Floats) -> Floats:
        """How far each constraint may change: as `step` changes it, or an inequality by its slack."""
        changes = self.changes(step)
        return np.where(self._is_equality, changes, np.maximum(changes, -self._values))

    def restored_by(self, step: Floats) -> Floats:
        """The same, but only as far as the changes restore broken constraints."""
        changes = np.clip(self.changes(step), np.minimum(-self._values, 0), np.maximum(-self._values, 0))
        return np.where(self._is_equality, changes, np.maximum(changes, -self._values))

    def corrected(self, motion: Floats, factor: Floats, allowed: Floats) -> Corrected | None:
        """The motion plus what keeps the constraints' changes `allowed`, by an active-set method; or else None.

        The correction follows the constraints' directions, which `factor` holds as it does the motion.
        """
        result, active = Corrected(motion, self.objective), np.zeros(len(allowed), bool)
        while True:
            excess = self.changes(result.motion) - allowed
            rounding = 1e-9 * (self._sizes * np.abs(result.motion).max() + np.abs(allowed))
            broken = np.where(self._is_equality, np.abs(excess), excess) > rounding
            if not broken.any():
                return result
            if (broken & active).any():
                return None
            active |= broken | self._is_equality
            result = self._with_active_set(np.flatnonzero(active), motion, factor, allowed)

    def _with_active_set(self, active: Ints, motion: Floats, factor: Floats, allowed: Floats) -> Corrected:
        """The motion, corrected so that the `active` constraints change by exactly what is `allowed`."""
        directions = np.array([self._direction(index) for index in active.tolist()])
        directions *= factor[:, None] / np.maximum(np.abs(directions).max(axis=(1, 2), keepdims=True), 1e-300)
        gradients = np.array([self.constraints[index].gradient / self._sizes[index] for index in active])
        # Least squares, so that dependent constraints do no harm.
        inverse = np.linalg.pinv(np.einsum("ink,jnk->ij", gradients, directions), rcond=1e-12)
        weights = inverse @ ((allowed - self.changes(motion)) / self._sizes)[active]
        slope = self.objective
        if slope is not None:
            slope = slope - np.einsum("i,ink->nk", np.einsum("nk,jnk->j", slope, directions) @ inverse, gradients)
        return Corrected(motion + np.einsum("j,jnk->nk", weights, directions), slope)
