"""A filter that follows a Kratos model part as it moves or is remeshed. Both hosts use it."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Floats, Ints
from ...errors import MeshError
from ...fem.geometry import NodalNormals
from ...fem.mesh import Mesh
from ...filters.boundaries.building import build
from ...filters.core import FilterCore
from ...filters.design_faces import warn_of_holes
from ...filters.helmholtz import BulkSurfaceHelmholtz
from ...filters.regions import with_local_radius
from ..arrays import model
from ..arrays.design_mesh import DesignMesh
from .adaptive_radius import AdaptiveRadius
from .mapper_settings import MapperSettings, NamedRegion
from .named_boundaries import NamedBoundaries

_log = logging.getLogger(__name__)


class ModelFilter:
    """A `FilterCore` on a model part. Fields live on `controls`: the root for the bulk filter, else the surface.

    `damped` are the regions that the host's damping or mesh solver holds.
    """

    design: DesignMesh

    def __init__(
        self,
        surface: Any,
        settings: MapperSettings,
        damped: Sequence[NamedRegion] = (),
        configuration: Any = model.CURRENT,
    ) -> None:
        self.surface, self.settings, self.damped = surface, settings, damped
        self.root = surface.GetRootModelPart()
        self.controls = self.root if settings.filter.is_bulk else surface
        # In a volume, a solve that let damped nodes move would push their neighbours against them.
        held = (*settings.fixed_regions, *(damped if settings.filter.is_bulk else ()))
        self._named = NamedBoundaries(self.controls, settings, held, configuration)
        self._configuration = configuration
        self._core: FilterCore | None = None
        self._normals: NodalNormals | None = None
        self._guards_corners = False
        settings.log_keys_without_effect()

    @property
    def core(self) -> FilterCore:
        if self._core is None:  # Kratos' own mappers also initialize at their first use.
            self.update()
        assert self._core is not None
        return self._core

    def rows_in_root(self) -> Ints:
        """The positions of the controls' nodes among those of the root."""
        return model.positions(self.root.Nodes.IdsList(), self.controls.Nodes.IdsList())

    def update(self) -> None:
        """Follows the nodes to their present places, or builds the filter anew if the mesh is another."""
        if self._core is None or self.design.topology.has_changed():
            self._build()
        else:
            points = model.read_points(self.controls, self._configuration)
            if np.array_equal(points, self._core.points):
                return
            self._core.update(points, self._radius(points))
        if self._adaptive is not None:
            self._adaptive.publish(self.controls)

    def _build(self) -> None:
        settings = self.settings.filter
        design = DesignMesh(self.surface, settings.is_bulk)
        mesh = replace(design.mesh, points=model.read_points(self.controls, self._configuration))
        if self._core is not None and settings.is_bulk:  # ℓ stays that of the first mesh.
            settings = replace(settings, reference_length=self._core.operator.reference_length)
        adaptive = None if self.settings.radius else AdaptiveRadius(mesh, self.settings.adaptive)
        radius = self._radius_function(mesh, adaptive)
        radii = radius(mesh.points)
        named = self._named.on(mesh, radii * settings.support_per_radius)
        mesh, held, boundaries = build(mesh, design.in_design, named, settings, is_first=self._core is None)
        if not settings.is_bulk:
            warn_of_holes(mesh, design.at_holes, held)
        if boundaries.tied_count and self._core is None:
            _log.info(
                '%d coincident nodes are tied, so that their seams stay closed. "tie_seams": false frees them.',
                boundaries.tied_count,
            )
        self._core = FilterCore(mesh, held, radii, settings, boundaries)
        self.periodic_sides = [side for each in named.periodic for side in each[:2]]
        self.design, self._adaptive, self._radius, self._normals = design, adaptive, radius, None
        if self._guards_corners:
            self.guard_corners()

    def guard_corners(self) -> None:
        """For a run under the mesh guard: stiffens the cells whose corners start to collapse."""
        self._guards_corners = True
        if isinstance(self.core.operator, BulkSurfaceHelmholtz):
            self.core.operator.guard_corners()

    def _radius_function(self, mesh: Mesh, adaptive: AdaptiveRadius | None) -> Callable[[Floats], Floats | float]:
        regions = [
            (self._named.nodes_of(mesh, name, f"radius_regions[{index}]"), local)
            for index, (name, local) in enumerate(self.settings.radius_regions)
        ]

        def radius_at(points: Floats) -> Floats | float:
            radius: Any = adaptive(points) if adaptive else self.settings.radius
            for nodes, local in regions:
                radius = with_local_radius(points, radius, nodes, local)
            return radius

        return radius_at

    def require_normals(self, needed_by: str) -> None:
        if not self.core.mesh.faces:
            raise MeshError(f"{needed_by} needs surface normals, and the design surface has no faces. Add its faces.")

    def normals(self) -> Floats:
        """Area-weighted normals on the controls' nodes; zero off the design surface."""
        self.require_normals("The algorithm")
        self._normals = self._normals or NodalNormals(self.core.mesh.faces)
        return self.core.admissible.whole_normals(self._normals(self.core.points))
