"""Finds the nodes of the regions that a filter's settings name, on each mesh of a run."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._arrays import Bools, Floats
from ...fem.mesh import Mesh
from ...fem.topology import skin_at, touching
from ...filters.boundaries.blending import Blend
from ...filters.boundaries.building import Named
from ...filters.boundaries.links import Periodic
from ...filters.boundaries.wall_pieces import Surroundings, sliding_of
from ...filters.boundaries.walls import Sliding, Wall
from ...filters.regions import Region
from ..arrays import model
from .mapper_settings import MapperSettings, NamedRegion

_log = logging.getLogger(__name__)


class NamedBoundaries:
    def __init__(
        self, controls: Any, settings: MapperSettings, held: Sequence[NamedRegion], configuration: Any
    ) -> None:
        self._controls, self._root, self._settings = controls, controls.GetRootModelPart(), settings
        self._held, self._configuration = held, configuration
        self._walls: dict[str, list[Wall]] = defaultdict(list)  # They stay those of the first mesh.

    def nodes_of(self, mesh: Mesh, name: str, setting: str) -> Bools:
        nodes = model.marked(mesh.node_ids, model.sub_model_part(self._root, name, setting))
        if not nodes.any():
            _log.warning('"%s" has no effect: "%s" shares no node with "%s".', setting, name, self._controls.Name)
        return nodes

    def on(self, mesh: Mesh, support: Floats | float) -> Named:
        """The fixed, blended, periodic and sliding regions on this mesh. `support` is the filter's radius."""
        fixed = [Region(self.nodes_of(mesh, each.name, each.setting), each.components) for each in self._held]
        blends = [
            Blend(*region, support if each.blend_radius is None else each.blend_radius, each.blend_profile)
            for region, each in zip(fixed, self._held, strict=True)
            if each.blend_radius != 0
        ]
        periodic = [
            Periodic(self.nodes_of(mesh, first, setting), self.nodes_of(mesh, second, setting), transform, setting)
            for (first, second), transform, setting, _ in self._settings.periodic_regions
        ]
        walls = [self.nodes_of(mesh, each.name, each.setting) for each in self._settings.sliding_regions]
        return Named(fixed, blends, periodic, self._sliding(mesh) if walls else [], walls)

    def _sliding(self, mesh: Mesh) -> list[Sliding]:
        root, reader, dim = self._root, model.CellReader(self._root), model.domain_dim(self._root)
        points = model.read_points(root, self._configuration)
        elements, conditions = reader.elements(root), reader.conditions(root)
        design = mesh.faces.renumbered(model.positions(reader.node_ids, mesh.node_ids))
        rows, found = model.positions(mesh.node_ids, reader.node_ids), []
        for name, normal, setting in self._settings.sliding_regions:
            nodes = model.marked(reader.node_ids, model.sub_model_part(root, name, setting))
            if (rows[nodes] >= 0).any():
                faces = skin_at(elements.of_dim(dim), nodes) + touching((elements + conditions).of_dim(dim - 1), nodes)
                around = Surroundings(points, reader.node_ids, faces, design, dim)
                for wall, own in sliding_of(
                    around, nodes, np.array(normal) if normal else None, setting, self._walls[setting]
                ):
                    if len(controlled := rows[own][rows[own] >= 0]):
                        found.append(Sliding(wall, controlled))
        return found
