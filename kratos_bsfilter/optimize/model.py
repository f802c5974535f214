"""The quadratic model at a design: linear responses and limits, and a BFGS Hessian from past steps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Bools, Floats
from ..fem.geometry import lengths
from ..limits.rows import Rows
from .space import Responses, Space
from .subspace import Subspace

PAIRS = 6  # that BFGS remembers
MOST_EXPANSIONS = 60  # of the subspace, in all of one model's steps
_SOFTENING = 0.04  # of a broken limit's stiffness
_LEAST_COSINE = 1e-2  # between a step and the gradient's change; below it, the pair says too little


class Pair(NamedTuple):
    """A BFGS pair (s, y). A step suits only the shape that it was taken on, so s = P a is kept as the gradient a."""

    step: Floats  # a
    change: Floats  # y, of the Lagrangian's gradient


class Model:
    """The model, reduced to a subspace of smooth motions. Solving for a step expands that subspace."""

    def __init__(
        self,
        space: Space,
        here: Responses,
        is_equality: Bools,
        pairs: Sequence[Pair],
        freedom: Floats,
        scale: float,
        max_motion: float,
    ) -> None:
        """`scale` is the objective's, and `max_motion` the longest motion that will be asked of the model."""
        self.here, self.is_equality, self.radius, self.scale = here, is_equality, space.radius, scale
        self.geometry = space.geometry()
        rows = self.geometry.rows(max_motion)
        self.rows = _relaxed(rows, len(freedom))
        self.excess = float(rows.areas @ (-rows.slack).clip(min=0))  # the volume beyond the limits
        self.regularizer, self.regularizer_gradient = self.regularizer_after(np.zeros((len(freedom), 3)))
        peaks = np.tensordot(here.shares(0 * here.values), here.gradients, 1)
        violated = (rows.matrix.T @ (rows.areas * (rows.slack < 0))).reshape(-1, 3)
        seeds = [*peaks, self.regularizer_gradient, violated, *(vector for pair in pairs for vector in pair)]
        self.subspace = Subspace(space, freedom, len(seeds) + MOST_EXPANSIONS)
        for each in seeds:
            self.subspace.add(each)
        motions = self.subspace.motions
        self._reduced = np.zeros((len(here.values) + 1 + len(self.rows.slack), 0))
        self._hessian: Floats = np.zeros((0, 0))
        self._steps_and_changes = [motions @ np.reshape(pair, (2, -1)).T for pair in pairs]

        slopes = peaks.reshape(len(peaks), -1) @ motions.T
        self.norms = np.linalg.norm(slopes, axis=1)  # of each response's gradient, in the filter's metric
        directions = np.array([self.subspace.motion(each) for each in slopes])  # P g
        self.direction_lengths = np.array([lengths(each).max() for each in directions])
        # How much each response changes along its direction: per longest motion, and per volume swept.
        self.slopes_per_length = self.norms**2 / self.direction_lengths.clip(min=1e-300)
        swept = np.array([self.geometry.areas @ lengths(each) for each in directions])
        self.pressures = np.divide(self.norms**2, swept, out=0 * swept, where=swept > 0)

    def regularizer_after(self, motion: Floats) -> tuple[float, Floats]:
        """The term that ripples add to the objective after a motion, and its gradient."""
        value, gradient = self.geometry.roughness(motion)
        return self.scale * value, self.scale * gradient

    def slopes(self) -> tuple[Floats, Floats, Floats]:
        """The gradients in the subspace: of the responses' rows, of the regularizer, and of the limits' rows."""
        count, new = len(self.here.values), self.subspace.motions[self._reduced.shape[1] :].T
        if new.size:
            parts = self.here.gradients.reshape(count, -1), self.regularizer_gradient.reshape(1, -1), self.rows.matrix
            self._reduced = np.hstack([self._reduced, np.vstack([each @ new for each in parts])])
        return self._reduced[:count], self._reduced[count], self._reduced[count + 1 :]

    def hessian(self) -> Floats:
        """Limited-memory BFGS, starting from the filter's metric. It is 0 if the last step has shown no curvature."""
        if len(self._hessian) != self.subspace.size:
            self._hessian = self._bfgs(self.subspace.size)
        return self._hessian

    def _bfgs(self, size: int) -> Floats:
        pairs = [np.pad(each, ((0, size - len(each)), (0, 0))).T for each in self._steps_and_changes]
        curved = [s @ y > _LEAST_COSINE * np.linalg.norm(s) * np.linalg.norm(y) for s, y in pairs]
        if not (pairs and curved[-1]):
            return np.zeros((size, size))
        result = np.eye(size) * np.linalg.norm(pairs[-1][1]) / np.linalg.norm(pairs[-1][0])
        for step, change in (each for each, is_curved in zip(pairs, curved, strict=True) if is_curved):
            known = result @ step
            result += np.outer(change, change) / (step @ change) - np.outer(known, known) / (step @ known)
        return result

    def lagrangian_gradient(self, multipliers: Floats, forces: Floats) -> Floats:
        """On all nodes. `multipliers` are those of the responses' rows, and `forces` those of the limits' rows."""
        weight = multipliers[self.here.owners == 0].sum()
        responses = np.tensordot(multipliers, self.here.gradients, 1)
        return responses + weight * self.regularizer_gradient + (self.rows.matrix.T @ forces).reshape(-1, 3)


def _relaxed(rows: Rows, node_count: int) -> Rows:
    """Replaces each broken row by two: a stiff one that keeps it from getting worse, and a soft one that restores it.

    To restore it at once would cost a whole smooth step.
    """
    gentle = rows._replace(areas=_SOFTENING * rows.areas).select(rows.slack < 0)
    return Rows.joined([rows._replace(slack=rows.slack.clip(min=0)), gentle], node_count)
