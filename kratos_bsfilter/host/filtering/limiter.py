"""The mesh guard in a run."""

import logging
from collections.abc import Callable, Sequence

import numpy as np

from ..._arrays import Floats
from ...errors import SettingsError
from ...meshing.aims import Aims
from ...meshing.guard import MeshGuard
from ...meshing.holding import Holder, Step
from ..arrays.mesh_watch import MeshWatch
from ..events import EndOfRun, Listener, Outcome
from .model_filter import ModelFilter

_log = logging.getLogger(__name__)
_BACKSTOP = 0.4  # of a gap or a thickness; the guard sees only half of a wall at a plane of symmetry


class Limiter(Listener):
    """Limits the steps of one body, and ends the run when no useful one is left.

    `filters` are all of ours that move the body. It is on if one of them asks for it, and the strictest decides.
    """

    share: float  # of the last step: below 1 if the guard acted, and 0 if nothing useful was left
    holds_cells: bool  # whether it acted for the quality of cells, and not only because faces came too close
    may_end_run: bool  # not while other bodies go on

    def __init__(self, watch: MeshWatch, filters: Sequence[ModelFilter]) -> None:
        guarded = [each for each in filters if each.settings.mesh_guard]
        self.is_on, self._watch, self._filters = bool(guarded), watch, filters
        self._settings = [each.settings for each in guarded]
        if guarded and not watch.cells:
            raise SettingsError('"mesh_guard" needs elements or faces to watch, and finds none. Set it to false.')
        self._distance_share = 1.0
        self.renew()
        for each in guarded:
            each.guard_corners()

    def stand_back(self) -> None:
        """Guards only a share of the least gap and thickness, for an algorithm that keeps these limits itself."""
        self._distance_share = _BACKSTOP
        if any(each.limits.minimum_gap or each.limits.minimum_thickness for each in self._settings):
            self.renew()

    def renew(self) -> None:
        """Makes the present mesh the guard's reference, and forgets the last step."""
        self.share, self.holds_cells, self.may_end_run, self.obstacle = 1.0, False, True, ""
        if self.is_on:
            points = self._watch.points()
            limits = [
                (each.mesh_guard_quality_ratio, each.limits.minimum_gap, each.limits.minimum_thickness)
                for each in self._settings
            ]
            strictest = np.max(limits, axis=0) * (1, self._distance_share, self._distance_share)
            guard = MeshGuard(points, self._watch.cells, self._watch.is_planar, *strictest.tolist())
            guard.finished = self.finished
            self._holder = Holder(guard, len(points))

    def limit(self, proposed: Floats, aims: Callable[[], Aims] | None = Aims) -> Step:
        """What the mesh can take of a step on all nodes of the root. With `aims=None` it is shortened as a whole."""
        step = Step(proposed, np.ones(len(proposed)))
        if self.is_on and np.any(proposed):
            points = self._watch.points()
            if self._watch.cells is not self._holder.guard.cells:
                self.renew()
            if aims is None:
                step = self._holder.shorten(points, proposed)
            else:
                step = self._holder.hold(points, proposed, self._widths(len(points)), aims, self._symmetric)
            self._watch.guarded[step.troubled] = True
        self.share, self.holds_cells, self.obstacle = step.share, step.holds_cells, step.obstacle
        return step

    def finished(self, motion: Floats) -> Floats:
        """A step on all nodes of the root, corrected to keep the filters' periodic sides, seams and walls."""
        for each in (each for each in self._filters if each.core.admissible.has_conditions):
            rows, motion = each.rows_in_root(), motion.copy()
            motion[rows] = each.core.finished(self._watch.points()[rows], motion[rows])
        return motion

    def _widths(self, node_count: int) -> Floats:
        """Half the filter's radius at each node, or half the least radius where no filter has the node."""
        radii = np.full(node_count, min(np.min(each.core.support) for each in self._filters))
        for each in self._filters:
            rows = each.rows_in_root()
            radii[rows] = np.maximum(radii[rows], each.core.support)
        return radii / 2

    def _symmetric(self, factor: Floats) -> Floats:
        """The nodes' shares of a step, made equal at nodes that a symmetry ties together."""
        factor = factor.copy()
        for each in self._filters:
            rows = each.rows_in_root()
            factor[rows] = each.core.symmetric_factor(factor[rows])
        return factor

    @property
    def remedy(self) -> str:
        return self._watch.remedy

    @property
    def stop_reason(self) -> str | None:
        if self.share > 0 or not self.may_end_run:
            return None
        advice = f"; remesh it to go further.{self.remedy}" if self.holds_cells else "."
        return (
            f"The mesh guard ended the optimization: any useful step would {self.obstacle}. "
            f"The last design is valid{advice}"
        )

    def iteration_starts(self, number: int) -> None:
        if self.stop_reason:
            raise EndOfRun(self.stop_reason)

    def iteration_ends(self, outcome: Outcome) -> None:
        if outcome.worst is not None:
            _log.info("Worst element quality: %.4g, in %s.", *outcome.worst)
        if self.stop_reason:
            _log.warning(self.stop_reason)
        elif self.share < 1:
            _log.info("The mesh guard takes %.3g of the step: more would %s.", self.share, self.obstacle)
