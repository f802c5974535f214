"""The cells whose quality counts in a Kratos model."""

import logging
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._arrays import Floats
from ...fem.mesh import Cells
from ...fem.topology import distinct
from ...meshing.guard import Worst, worst_of
from ...meshing.remesh.distortion import Distortion, Grade, MeshQuality
from ...meshing.remesh.meaning import MESHABLE, splitting_remedy
from . import model

_log = logging.getLogger(__name__)


def watched_cells(part: Any, reader: model.CellReader) -> Cells:
    """A part's solids and shells, or its conditions if it has neither."""
    elements, dim = reader.elements(part), model.domain_dim(part)
    cells = elements.of_dim(3) + distinct(elements.of_dim(2))
    return cells or distinct((reader.conditions(part) + elements).of_dim(dim - 1))


def is_planar(part: Any, cells: Cells) -> bool:
    return model.domain_dim(part) == cells.dim == 2


class MeshWatch:
    """Watches the cells of a part. Points are those of all nodes of its root."""

    def __init__(self, part: Any) -> None:
        self._part, self._root = part, part.GetRootModelPart()
        self.renew()

    def renew(self) -> None:
        """Takes the present mesh for a new one."""
        self._topology = model.Topology(self._root)
        self.cells = watched_cells(self._part, model.CellReader(self._root))
        self.is_planar = is_planar(self._root, self.cells)
        self.first_points = model.read_points(self._root, model.INITIAL)
        self.guarded = np.zeros(len(self.first_points), bool)  # the guard marks nodes; the results take the marks

    def points(self) -> Floats:
        """The nodes' coordinates now. If the part was remeshed, `cells` first becomes a new object."""
        if self._topology.has_changed():
            self.renew()
        return model.read_points(self._root, model.INITIAL)

    @property
    def has_simplices(self) -> bool:
        """Whether all cells are of a type that can be remeshed."""
        return all(block.element.name in MESHABLE for block in self.cells)

    @property
    def remedy(self) -> str:
        """The advice to add to a message about a poor mesh that cannot be remeshed as it is; else ""."""
        return remedy_for([self])

    def worst(self) -> Worst | None:
        points = self.points()
        return worst_of(points, self.cells, self.is_planar) if self.cells else None

    def mesh_quality(self) -> MeshQuality:
        points = self.points()
        distortion = Distortion.of(self.first_points, points, self.cells, self.is_planar)
        return MeshQuality(Grade.of(points, self.cells, self.is_planar), distortion)

    def distortion(self) -> Distortion | None:
        """How far the cells have changed since the mesh was made; None without cells."""
        points = self.points()
        return Distortion.of(self.first_points, points, self.cells, self.is_planar) if self.cells else None

    def warn_of_distortion(self, host_can_remesh: bool) -> None:
        """Logs a warning of a distorted final mesh. A script's run has no other check of its figures."""
        if (distortion := self.distortion()) and (
            warning := distortion.warning(host_can_remesh and self.has_simplices, self.remedy)
        ):
            _log.warning(warning)


def remedy_for(watches: Iterable[MeshWatch]) -> str:
    return splitting_remedy([block.element for each in watches for block in each.cells])
