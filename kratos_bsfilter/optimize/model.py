"""The model of a design's neighbourhood: linear responses and limits, and the curvature that past steps have shown."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Bools, Floats
from ..fem.geometry import lengths
from ..limits.rows import Rows
from .space import Responses, Space
from .subspace import Subspace

PAIRS = 6
MOST_WIDENINGS = 60  # of the subspace, in all of one model's steps
_GENTLY = 0.04  # of a limit's stiffness
_LEAST_COSINE = 1e-2  # between a step and the gradient's change; below it, the pair says too little


class Pair(NamedTuple):
    """A step belongs to the shape that it was taken on. So it is kept as the gradient a that made it, s = P a."""

    step: Floats  # a
    change: Floats  # y, of the Lagrangian's gradient


class Model:
    """It lives in a subspace of smooth motions, which a step widens until it holds that step."""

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
        self.rows, self.excess = _eased(rows, len(freedom)), float(rows.areas @ (-rows.slack).clip(min=0))  # a volume
        self.charge, self.charge_gradient = self.charge_after(np.zeros((len(freedom), 3)))
        peaks = np.tensordot(here.shares(0 * here.values), here.gradients, 1)
        breaches = (rows.matrix.T @ (rows.areas * (rows.slack < 0))).reshape(-1, 3)
        seeds = [*peaks, self.charge_gradient, breaches, *(vector for pair in pairs for vector in pair)]
        self.subspace = Subspace(space, freedom, len(seeds) + MOST_WIDENINGS)
        for each in seeds:
            self.subspace.add(each)
        motions = self.subspace.motions
        self._reduced = np.zeros((len(here.values) + 1 + len(self.rows.slack), 0))
        self._hessian: Floats = np.zeros((0, 0))
        self._steps_and_changes = [motions @ np.reshape(pair, (2, -1)).T for pair in pairs]

        slopes = peaks.reshape(len(peaks), -1) @ motions.T
        self.norms = np.linalg.norm(slopes, axis=1)  # of each response's gradient, in the filter's metric
        pulls = np.array([self.subspace.motion(each) for each in slopes])  # P g
        self.longest_pulls = np.array([lengths(each).max() for each in pulls])
        self.slopes_of_pulls = self.norms**2 / self.longest_pulls.clip(min=1e-300)  # per length of the longest motion
        swept = np.array([self.geometry.areas @ lengths(each) for each in pulls])
        self.pressures = np.divide(self.norms**2, swept, out=0 * swept, where=swept > 0)  # per area and length

    def charge_after(self, motion: Floats) -> tuple[float, Floats]:
        """What the ripples add to the objective after a motion, and its gradient."""
        value, gradient = self.geometry.roughness(motion)
        return self.scale * value, self.scale * gradient

    def slopes(self) -> tuple[Floats, Floats, Floats]:
        """Along the subspace's axes: of the responses' rows, of the charge, and of the limits' rows."""
        count, new = len(self.here.values), self.subspace.motions[self._reduced.shape[1] :].T
        if new.size:
            parts = self.here.gradients.reshape(count, -1), self.charge_gradient.reshape(1, -1), self.rows.matrix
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
        """With a multiplier for each of the responses' rows, and a force for each of the limits'."""
        weight = multipliers[self.here.owners == 0].sum()
        responses = np.tensordot(multipliers, self.here.gradients, 1)
        return responses + weight * self.charge_gradient + (self.rows.matrix.T @ forces).reshape(-1, 3)


def _eased(rows: Rows, node_count: int) -> Rows:
    """A broken limit must not get worse, and is gently pushed back. To force it would cost a whole smooth step."""
    gentle = rows._replace(areas=_GENTLY * rows.areas).select(rows.slack < 0)
    return Rows.joined([rows._replace(slack=rows.slack.clip(min=0)), gentle], node_count)
