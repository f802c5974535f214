"""How far a surface has folds that are finer than the filter's radius."""

import numpy as np

from .._arrays import Floats
from ..fem.geometry import NodalNormals, lengths, unit
from ..fem.mesh import Mesh
from ..filters.core import FilterCore
from ..settings import SURFACE, FilterSettings


class Folds:
    """A fold turns the normal away from its mean over the radius. A sphere's or a rod's curvature does not."""

    def __init__(self, mesh: Mesh, support: Floats | float) -> None:
        self._nodes = nodes = np.flatnonzero(mesh.faces.touched_nodes(len(mesh.points)))
        new_index = np.cumsum(mesh.faces.touched_nodes(len(mesh.points))) - 1
        surface = Mesh(mesh.points[nodes], mesh.node_ids[nodes], mesh.faces.renumbered(new_index))
        self._support = support[nodes] if isinstance(support, np.ndarray) else support
        self._normals = NodalNormals(surface.faces)
        self._smoothing = FilterCore(surface, np.zeros((len(nodes), 3), bool), self._support, FilterSettings(SURFACE))

    def angle(self, points: Floats) -> float:
        """Its root mean square over the area, in degrees. `points` are all of the mesh's."""
        self._smoothing.update(points := points[self._nodes], self._support)
        normals = self._normals(points)
        cosines = np.sum(unit(normals) * unit(self._smoothing.map(unit(normals))), axis=1)
        return float(np.sqrt(np.average(np.degrees(np.arccos(cosines.clip(-1, 1))) ** 2, weights=lengths(normals))))
