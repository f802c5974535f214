"""The mesh guard in a run."""

import logging
from collections.abc import Sequence

import numpy as np

from .._arrays import Floats
from ..errors import SettingsError
from ..meshing.guard import MeshGuard
from .events import EndOfRun, Listener, Outcome
from .mesh_watch import MeshWatch
from .model_filter import ModelFilter

_log = logging.getLogger(__name__)


class Limiter(Listener):
    """Limits the steps of one body, and ends the run when no useful one is left.

    `filters` are all of ours that move the body. It is on if one of them asks for it, and the strictest decides.
    """

    def __init__(self, watch: MeshWatch, filters: Sequence[ModelFilter]) -> None:
        guarded = [each for each in filters if each.settings.mesh_guard]
        self.is_on, self._watch = bool(guarded), watch
        self.share, self._obstacle = 1.0, ""
        if guarded:
            if not watch.cells:
                raise SettingsError('"mesh_guard" needs elements or faces to watch, and finds none. Set it to false.')
            self._quality_ratio = max(each.settings.mesh_guard_quality_ratio for each in guarded)
            self._guard = self._new_guard()
        for each in guarded:
            each.guard_corners()

    def _new_guard(self) -> MeshGuard:
        points, self._cells = self._watch.points(), self._watch.cells
        return MeshGuard(points, self._cells, self._watch.is_planar, self._quality_ratio)

    def renew(self) -> None:
        """Makes the present mesh the guard's reference, and forgets the last step."""
        self.share, self._obstacle = 1.0, ""
        if self.is_on:
            self._guard = self._new_guard()

    @property
    def holds_cells(self) -> bool:
        """Whether the quality of cells, and not only contact, made the guard act on the last step."""
        return self.share < 1

    def limit(self, step: Floats) -> float:
        """The share that the mesh can take of a step on all nodes of the root."""
        self.share = 1.0
        if self.is_on and np.any(step):
            points = self._watch.points()
            if self._watch.cells is not self._cells:
                self._guard = self._new_guard()
            self.share, self._obstacle = self._guard.check(points, step)
        return self.share

    @property
    def stop_reason(self) -> str | None:
        if self.share > 0:
            return None
        return (
            f"The mesh guard ended the optimization: any useful step would {self._obstacle}. "
            "The last design is valid; remesh it to go further."
        )

    def iteration_starts(self, number: int) -> None:
        if self.stop_reason:
            raise EndOfRun(self.stop_reason)

    def iteration_ends(self, outcome: Outcome) -> None:
        if outcome.worst is not None:
            _log.info("Worst element quality: %.4g, in %s.", *outcome.worst)
        if 0 < self.share < 1:
            _log.info("The mesh guard takes %.3g of the step: more would %s.", self.share, self._obstacle)
        if self.stop_reason:
            _log.warning(self.stop_reason)
