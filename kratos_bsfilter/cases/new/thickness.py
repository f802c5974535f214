"""The least thickness of a new case's walls, where the user gives none."""

import math

import numpy as np

from ...filters.boundaries.walls import Plane
from ...formats.meshes import GroupedMesh
from ...limits.skin import Shape, Skin
from ...limits.walls import INWARDS, spans
from .regions import Regions

_OF_THE_RADIUS, _OF_THIN_WALLS, _OF_TYPICAL_WALLS = 0.2, 0.9, 0.5
_THIN_SHARE = 0.005  # of the surface; half of what may break the limit


def default_thickness(mesh: GroupedMesh, regions: Regions, radius: float) -> float:
    """A thickness of two digits that the first design keeps, and that leaves most free walls room to thin."""
    shape, thickness = _first_shape(mesh, regions), _OF_THE_RADIUS * radius
    found = spans(shape, INWARDS)
    order = np.argsort(found.widths)
    widths, areas = found.widths[order], shape.areas[found.facets[order]]
    if (is_beyond := np.cumsum(areas) > _THIN_SHARE * shape.areas.sum()).any():
        thickness = min(thickness, _OF_THIN_WALLS * widths[is_beyond.argmax()])
    if (free := np.cumsum(areas * shape.skin.is_free[found.facets[order]])).any():
        thickness = min(thickness, _OF_TYPICAL_WALLS * widths[np.searchsorted(free, free[-1] / 2)])
    digit = 10.0 ** (math.floor(math.log10(thickness)) - 1)
    return float(f"{math.floor(thickness / digit + 1e-6) * digit:.2g}")


def _first_shape(mesh: GroupedMesh, regions: Regions) -> Shape:
    is_movable = regions.design.touched_nodes(len(mesh.points)) & ~regions.groups.nodes_of(*regions.fixed)
    cuts = [regions.groups.nodes_of(each.group) for each in regions.planes]
    mirrors = [Plane(mesh.points[cut][0], each.normal) for cut, each in zip(cuts, regions.planes, strict=True)]
    return Shape(Skin.of(mesh.points, mesh.cells, bool(mesh.plane), is_movable, cuts, mirrors), mesh.points)
