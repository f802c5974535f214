"""The mesh guard and the quality measure on a Kratos model."""

import logging
from typing import Any

import numpy as np

from .._arrays import Floats
from ..errors import SettingsError
from ..fem.mesh import Cells
from ..fem.topology import distinct
from ..meshing.guard import DEFAULT_QUALITY_RATIO, MeshGuard, Worst
from . import model
from .model_filter import ModelFilter

_log = logging.getLogger(__name__)


def watched_cells(part: Any, reader: model.CellReader) -> Cells:
    """Solids and shells; a model without them is watched by its conditions."""
    elements, dim = reader.elements(part), model.domain_dim(part)
    cells = elements.of_dim(3) + distinct(elements.of_dim(2))
    return cells or distinct((reader.conditions(part) + elements).of_dim(dim - 1))


def is_planar(part: Any, cells: Cells) -> bool:
    return model.domain_dim(part) == cells.dim == 2


class MeshWatch:
    """Watches the cells of a part. Points and steps are on all nodes of its root."""

    def __init__(self, part: Any, quality_ratio: float = DEFAULT_QUALITY_RATIO) -> None:
        self._part, self._root, self._quality_ratio = part, part.GetRootModelPart(), quality_ratio
        self._read()

    def _read(self) -> None:
        self._topology = model.Topology(self._root)
        self.cells = cells = watched_cells(self._part, model.CellReader(self._root))
        points = model.read_points(self._root, model.INITIAL)
        self.is_planar = planar = is_planar(self._root, cells)
        self.guard = MeshGuard(points, cells, planar, self._quality_ratio) if cells else None

    def points(self) -> Floats:
        if self._topology.has_changed():
            self._read()
        return model.read_points(self._root, model.INITIAL)

    def worst(self) -> Worst | None:
        points = self.points()
        return self.guard.worst(points) if self.guard else None


class StepLimiter:
    """What a run does about its mesh: it logs the quality and, with the guard on, limits the steps."""

    def __init__(self, shape_filter: ModelFilter, watched_part: Any) -> None:
        settings = shape_filter.settings
        self.is_on = settings.mesh_guard
        self._watch = MeshWatch(watched_part, settings.mesh_guard_quality_ratio)
        if self.is_on and self._watch.guard is None:
            raise SettingsError('"mesh_guard" needs elements or faces to watch, and finds none. Set it to false.')
        if self.is_on:
            shape_filter.guard_corners()
        self.share, self._obstacle = 1.0, ""

    def limit(self, step: Floats) -> float:
        """The share of a step that the mesh can take."""
        points = self._watch.points()
        if self._watch.guard is not None and np.any(step):
            self.share, self._obstacle = self._watch.guard.check(points, step)
        else:
            self.share = 1.0
        return self.share

    @property
    def stop_reason(self) -> str | None:
        if self.share > 0:
            return None
        return (
            f"The mesh guard ended the optimization: any useful step would {self._obstacle}. "
            "The last design is valid; remesh it to go further."
        )

    def log(self) -> Worst | None:
        worst = self._watch.worst()
        if worst is not None:
            _log.info("Worst element quality: %.4g, in %s.", *worst)
        if 0 < self.share < 1:
            _log.info("The mesh guard takes %.3g of the step: more would %s.", self.share, self._obstacle)
        if self.stop_reason:
            _log.warning(self.stop_reason)
        return worst
