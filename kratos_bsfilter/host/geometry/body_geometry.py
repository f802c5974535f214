"""A body's present shape as the quasi-Newton method sees it. `optimize.space.Geometry` describes the methods."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from ...fem.quality import quality
from ...limits.fairing import Fairing, edge_rows
from ...limits.projection import projection
from ...limits.ripples import Ripples
from ...limits.rows import Rows
from ...limits.skin import Shape
from ...optimize.space import Geometry
from ...settings import SUPPORT_PER_HELMHOLTZ
from ..arrays.mesh_watch import MeshWatch
from ..filtering.model_filter import ModelFilter
from .body_limits import BodyLimits

_CREASE = 30.0  # in degrees
# The shares of the objective that are charged for a shell's ripples, and for each relative growth of a solid's area.
_PER_RIPPLE, _PER_AREA = 3.0, 0.3
_ROUNDING = 0.125  # of the radius
_KEPT_QUALITY, _HALVINGS = 0.5, 3  # the share of its quality that a cell keeps in a fairing or a projection


class BodyGeometry:
    """The geometry of one body. `conform` turns a motion of its surface into one that the filter's boundaries allow."""

    def __init__(
        self,
        limits: BodyLimits,
        watch: MeshWatch,
        filters: Sequence[ModelFilter],
        radius: float,
        conform: Callable[[Floats], Floats],
    ) -> None:
        self._limits, self._watch, self._conform = limits, watch, conform
        self._shape = shape = limits.shape()
        skin, count = shape.skin, len(shape.points)
        self.areas: Floats = shape.node_areas
        in_design = np.zeros(count, bool)
        for each in filters:
            in_design[each.rows_in_root()] |= each.core.mesh.faces.touched_nodes(len(each.core.points))
        self._is_design_facet = skin.is_free & in_design[skin.facets].all(axis=1)
        creases = Shape(skin, watch.first_points).hinge_angles > _CREASE
        rounds_edges = not skin.is_shell and all(each.settings.rounds_edges for each in filters)
        self._is_rounded_edge = np.asarray(self._is_design_facet[skin.hinges.faces].all(axis=1) & rounds_edges)
        creases &= ~self._is_rounded_edge
        # Quadrilaterals are measured as two triangles, whose diagonals must not leave their mark on the shape.
        self._is_faired_facet = self._is_design_facet & (watch.has_simplices or skin.is_planar)
        edge_radius = _ROUNDING * radius if rounds_edges else 0.0
        self._fairing = Fairing(skin, self._is_faired_facet, creases | ~skin.hinges.agree, edge_radius)
        self._ripples = (
            Ripples(shape, self._is_design_facet, creases, radius / SUPPORT_PER_HELMHOLTZ) if skin.is_shell else None
        )

    def rows(self, max_motion: float) -> Rows:
        return self._limits.rows(self._shape, max_motion)

    def roughness(self, motion: Floats) -> tuple[float, Floats]:
        if self._ripples:
            value, gradient = self._ripples.after(motion)
            return _PER_RIPPLE * value, _PER_RIPPLE * gradient
        moved = Shape(self._shape.skin, self._shape.points + motion)
        weights = _PER_AREA * self._is_faired_facet / (self._shape.areas @ self._is_faired_facet or 1.0)
        return float(weights @ moved.areas), moved.on_nodes(weights[:, None, None] * moved.area_slopes)

    def fairing(self, motion: Floats) -> Floats:
        return self._admissible(self._fairing.along_with(self._shape, motion))

    def projection(self, motion: Floats) -> Floats:
        """Projects twice onto all limits, and last onto the barriers alone, which so win where two limits conflict."""
        shape, total = self._shape, np.zeros_like(motion)
        max_motion = 0.1 * float(np.median(shape.sizes))

        def all_rows(moved: Shape, max_motion: float) -> Rows:
            parts = [self._limits.rows(moved, max_motion), edge_rows(moved, self._is_rounded_edge)]
            return Rows.joined(parts, len(motion))

        for rows_of in (all_rows, all_rows, self._limits.barrier_rows):
            moved = Shape(shape.skin, shape.points + motion + total)
            total += projection(moved, rows_of(moved, max_motion))
        return self._admissible(total)

    @cached_property
    def _least_quality(self) -> Floats:
        return _KEPT_QUALITY * quality(self._shape.points, self._watch.cells, self._watch.is_planar)

    def _admissible(self, correction: Floats) -> Floats:
        """A correction of the surface, halved and then dropped around cells that it flattens, and made to conform.

        The inner nodes do not follow a correction, as they do a filtered step.
        """
        cells, points = self._watch.cells, self._shape.points
        if not correction.any():
            return correction
        for factor in (0.5,) * _HALVINGS + (0.0,) * _HALVINGS:
            is_hurt = quality(points + correction, cells, self._watch.is_planar) < self._least_quality
            if not is_hurt.any():
                break
            correction[cells.select(is_hurt).touched_nodes(len(points))] *= factor
        return self._conform(correction) if correction.any() else correction


class BareNodes:
    """The geometry of a body without faces."""

    def __init__(self, count: int) -> None:
        self.areas: Floats = np.ones(count)

    def rows(self, max_motion: float) -> Rows:
        return Rows.joined([], len(self.areas))

    def roughness(self, motion: Floats) -> tuple[float, Floats]:
        return 0.0, 0 * motion

    def fairing(self, motion: Floats) -> Floats:
        return 0 * motion

    def projection(self, motion: Floats) -> Floats:
        return 0 * motion


class Geometries:
    """The geometries of several bodies as one, with their nodes one after the other."""

    def __init__(self, bodies: Sequence[Geometry]) -> None:
        self._bodies, self._ends = bodies, np.cumsum([len(each.areas) for each in bodies])[:-1]
        self.areas = np.concatenate([each.areas for each in bodies])

    def _split(self, motion: Floats) -> list[tuple[Geometry, Floats]]:
        return list(zip(self._bodies, np.split(motion, self._ends), strict=True))

    def rows(self, max_motion: float) -> Rows:
        matrices, *columns = zip(*(each.rows(max_motion) for each in self._bodies), strict=True)
        return Rows(sparse.block_diag(matrices, format="csr"), *map(np.concatenate, columns))

    def roughness(self, motion: Floats) -> tuple[float, Floats]:
        values, gradients = zip(*(each.roughness(part) for each, part in self._split(motion)), strict=True)
        return float(np.mean(values)), np.vstack(gradients) / len(values)

    def fairing(self, motion: Floats) -> Floats:
        return np.vstack([each.fairing(part) for each, part in self._split(motion)])

    def projection(self, motion: Floats) -> Floats:
        return np.vstack([each.projection(part) for each, part in self._split(motion)])
