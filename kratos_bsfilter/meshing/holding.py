"""Holds a step where the guard objects to it, and lets the rest of the mesh go on."""

from collections.abc import Callable
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints
from ..fem.geometry import lengths
from .aims import Aims
from .cell_guard import Trouble
from .guard import MeshGuard
from .ramp import Ramp

_LOCAL_ROUNDS = 20  # Later ones halve the whole held step.
# What a node keeps of its allowed share, by how often it has been in trouble in this step. So the rounds end.
_KEPT_SHARES = np.array([1.0, 1.0, 1.0, 0.5, 0.25, 0.0])
_NO_NODES = np.zeros(0, int)
_NEARLY_ALL = 0.999  # the highest share of a step that was held, so that it does not print as 1


class Step(NamedTuple):
    """What is taken of a proposed step: `factor` times it, and a correction for the constraints."""

    motion: Floats
    factor: Floats  # on each node
    scale: float = 1.0  # the share of the constraints' proposed changes that is made; `factor` includes it
    share: float = 1.0  # of the proposed motion's root mean square; 1 only if all is taken, 0 if nothing
    obstacle: str = ""
    holds_cells: bool = False  # for their quality, and not only because faces come too close
    troubled: Ints = _NO_NODES  # where the guard objected

    def scaled(self, share: float) -> "Step":
        return self._replace(
            motion=share * self.motion, factor=share * self.factor, scale=share * self.scale, share=share * self.share
        )


class Holder:
    """Makes a safe step of a proposed one."""

    def __init__(self, guard: MeshGuard, node_count: int) -> None:
        self.guard, self._node_count = guard, node_count

    @cached_property
    def _ramp(self) -> Ramp:
        return Ramp(self.guard.cells, self._node_count)

    def shorten(self, points: Floats, step: Floats) -> Step:
        """The largest safe share of the whole step."""
        share, obstacle = self.guard.check(points, step)
        trouble = self.guard.judge(points)(step) if share < 1 else None
        whole = Step(step, np.ones(len(step)), obstacle=obstacle)
        if trouble is not None:
            whole = whole._replace(holds_cells=trouble.is_of_cells, troubled=np.flatnonzero(trouble.shares < 1))
        return whole.scaled(share)

    def hold(
        self,
        points: Floats,
        step: Floats,
        widths: Floats | float = 0.0,
        aims: Callable[[], Aims] = Aims,
        symmetric: Callable[[Floats], Floats] = lambda factor: factor,
    ) -> Step:
        """The best safe step: this one, one that is held in places, or a share of the whole.

        A hold fades out over `widths`. `symmetric` lowers a nodal factor so that it has the filter's symmetry.
        `aims` is called only if the guard objects.
        """
        judge, whole = self.guard.judge(points), Step(step, np.ones(len(step)))
        if (trouble := judge(step)) is None:
            return whole
        # A rise that is short beside the step would itself crush the cells on it.
        spans = self._ramp.spans(points, np.maximum(widths, 2 * lengths(step).max()))

        def ramp(ceiling: Floats) -> Floats:
            return symmetric(self._ramp.below(symmetric(ceiling), spans))

        search = _HoldSearch(judge, ramp, aims(), step, trouble, self.guard.least_useful(step))
        (held, gain), obstacle = search.descending(), trouble.obstacle
        if gain <= trouble.shares.min():  # The whole step can take no more than its worst node.
            verdict = self.guard.check(points, step)
            if verdict.share >= gain or held is None:
                held = whole.scaled(verdict.share) if verdict.share else search.restoring()
                obstacle = verdict.obstacle
        troubled = np.flatnonzero(trouble.shares < 1)
        return (held or whole.scaled(0.0))._replace(
            obstacle=obstacle, holds_cells=search.holds_cells, troubled=troubled
        )


class _HoldSearch:
    """Lowers the factor at the nodes in trouble until there are none. Holding some can put others in trouble."""

    def __init__(
        self,
        judge: Callable[[Floats], Trouble | None],
        ramp: Callable[[Floats], Floats],
        aims: Aims,
        step: Floats,
        trouble: Trouble,
        least_useful: float,
    ) -> None:
        self._judge, self._ramp, self._aims, self._step, self._least_useful = judge, ramp, aims, step, least_useful
        self._trouble, self.holds_cells = trouble, trouble.is_of_cells

    def descending(self) -> tuple[Step | None, float]:
        """The held step, and the share of the proposed gain that it makes."""
        held, slope = self._settle(1.0, self._aims.allowed_by(self._step))
        if held is None:
            return None, 0.0
        proposed = 0.0 if slope is None else np.sum(slope * self._step)
        # A step that is not meant to descend, as with momentum, is judged by its length.
        gain = float(np.sum(slope * held.motion) / proposed) if slope is not None and proposed < 0 else held.share
        is_useful = gain * lengths(self._step).max() >= self._least_useful
        return (held, gain) if is_useful else (None, 0.0)

    def restoring(self) -> Step | None:
        """A step that only restores broken constraints, for where nothing can be gained."""
        return self._settle(0.0, self._aims.restored_by(self._step))[0] if self._aims.constraints else None

    def _settle(self, weight: float, allowed: Floats) -> tuple[Step | None, Floats | None]:
        """A safe held step and the corrected objective's gradient, or two Nones.

        `weight` is 1 to take the proposed motion, and 0 for the constraints' correction alone.
        """
        step, trouble, longest = self._step, self._trouble, lengths(self._step).max()
        factor: Floats = np.ones(len(step))
        ceiling, strikes, shortening = factor.copy(), np.zeros(len(step), int), 1.0
        for number in count():
            if number < _LOCAL_ROUNDS:
                nodes = np.flatnonzero(trouble.shares < 1)
                ceiling[nodes] = factor[nodes] * trouble.shares[nodes] * _KEPT_SHARES.take(strikes[nodes], mode="clip")
                strikes[nodes] += 1
                factor = self._ramp(ceiling)
            else:
                shortening /= 2
            corrected = self._aims.corrected(weight * factor[:, None] * step, factor, allowed)
            length = lengths(corrected.motion).max() if corrected else 0.0
            if corrected is None or shortening * length < self._least_useful:
                break
            scale = shortening * min(1.0, float(longest / length))  # A correction must not lengthen the step.
            motion = scale * corrected.motion
            if (next_trouble := self._judge(motion)) is None:
                share = min(float(np.sqrt(np.sum(motion**2) / np.sum(step**2))), _NEARLY_ALL)
                return Step(motion, weight * scale * factor, scale, share), corrected.slope
            trouble = next_trouble
            self.holds_cells |= trouble.is_of_cells
        return None, None
