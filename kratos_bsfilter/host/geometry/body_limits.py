"""The limits on the geometry of a Kratos model, through all of its meshes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._arrays import Bools
from ...errors import SettingsError
from ...filters.boundaries.images import bounding_planes
from ...formats import stl
from ...limits.barriers import Enclosure, section
from ...limits.limits import Limits, Measured
from ...limits.rows import Rows
from ...limits.settings import GUARDED_KEYS
from ...limits.skin import Shape, Skin
from ..arrays import model
from ..arrays.mesh_watch import MeshWatch
from ..filtering.model_filter import ModelFilter


class BodyLimits:
    """The limits of all our `filters` that move a body. It must be made while the body has its first shape."""

    def __init__(self, watch: MeshWatch, filters: Sequence[ModelFilter]) -> None:
        self._watch, self._filters = watch, filters
        self._enclosures: dict[str, Enclosure] = {}
        if not watch.cells:
            _refuse_limits(filters, "faces, and the model has only nodes or lines")
        self._cells, self._skin = watch.cells, self._present_skin()
        shells = watch.cells.of_dim(2).touched_nodes(len(self._skin.is_movable)) & self._skin.is_movable
        if not np.isin(np.flatnonzero(shells), self._skin.nodes).all() and watch.cells.dim == 3:
            _refuse_limits(filters, "the solids of a model that has any, and here a shell moves too")
        first = self.shape()
        self._height = float(first.points[0, 2]) if first.skin.is_planar else None
        self._limits = [
            Limits(each.settings.limits, first, float(np.mean(each.core.support)), self.enclosure) for each in filters
        ]

    def enclosure(self, key: str, file: str) -> Enclosure:
        """The closed surface in an STL file, or its section with a plane model. `key` is the setting that names it."""
        if file not in self._enclosures:
            self._enclosures[file] = self._read_enclosure(key, file)
        return self._enclosures[file]

    def _read_enclosure(self, key: str, file: str) -> Enclosure:
        triangles, is_oriented = stl.read_closed(Path(file).expanduser(), key)
        corners = triangles if self._height is None else section(triangles, self._height)
        if not len(corners):
            raise SettingsError(
                f'"{key}": "{file}" does not reach the plane of the model, z = {self._height:g}. Move it.'
            )
        return Enclosure.union(corners, is_oriented)

    def _present_skin(self) -> Skin:
        """The present mesh's surface, with the nodes that can move, and without periodic sides and mirror planes."""
        watch, points = self._watch, self._watch.points()
        is_movable, cuts, mirrors = np.zeros(len(points), bool), list[Bools](), []
        for each in self._filters:
            each.update()
            rows = each.rows_in_root()
            is_movable[rows] |= ~each.core.fixed.all(axis=1)
            for region in (region for region in each.damped if all(region.components)):
                part = model.sub_model_part(each.root, region.name, region.setting)
                is_movable &= ~model.marked(each.root.Nodes.IdsList(), part)
            cuts += [np.isin(np.arange(len(points)), rows[side]) for side in each.periodic_sides]
            mirrors += bounding_planes(points, each.core.admissible.boundaries.sliding)
        cuts += [np.abs(each.level(points)[0]) < 1e-4 * np.ptp(points, axis=0).max() for each in mirrors]
        return Skin.of(points, watch.cells, watch.is_planar, is_movable, cuts, mirrors)

    def shape(self) -> Shape:
        """The body's surface as it is now."""
        points = self._watch.points()
        if self._watch.cells is not self._cells:
            self._cells, self._skin = self._watch.cells, self._present_skin()
        return Shape(self._skin, points)

    def rows(self, shape: Shape, max_motion: float) -> Rows:
        return Rows.joined([each.rows(shape, max_motion) for each in self._limits], len(shape.points))

    def barrier_rows(self, shape: Shape, max_motion: float) -> Rows:
        return Rows.joined([each.barrier_rows(shape, max_motion) for each in self._limits], len(shape.points))

    def measured(self, shape: Shape) -> list[Measured]:
        """Each limit that is set, measured on this shape."""
        return [found for each in self._limits for found in each.measured(shape)]


def _refuse_limits(filters: Sequence[ModelFilter], measured_on: str) -> None:
    keys = [key for each in filters for key in each.settings.limits.resolved() if key not in GUARDED_KEYS]
    if keys:
        raise SettingsError(f'"{keys[0]}" is measured on {measured_on}. Remove it.')
