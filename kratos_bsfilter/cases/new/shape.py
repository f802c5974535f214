"""The filter of a new case."""

import numpy as np

from ..._arrays import Floats
from ...fem.mesh import element_size
from ...fem.rigid import bodies
from ...formats.meshes import GroupedMesh
from ...settings import BULK, SURFACE
from ..templates import Json
from .model_file import ModelFile
from .regions import Regions
from .supports import plane_settings

_DIAGONAL_IN_RADII, _LEAST_ELEMENTS_IN_RADIUS = 8, 2.5
_PATCH_IN_RADII = 2  # A notch changes as a whole; a finer filter only dents it.
_LOCAL = 0.5  # of the part's diagonal


def shape_filter(mesh: GroupedMesh, regions: Regions, file: ModelFile, radius: float, thickness: float) -> Json:
    """The filter's settings. Fixed regions blend over the least `thickness`, or without one over the radius.

    That wide blend leaves a wall around a bore, which would otherwise end in a knife edge.
    """
    blend = min(thickness, radius) or radius
    settings = {
        "filter_function_type": SURFACE if mesh.is_shell else BULK,
        "filter_radius": radius,
        "fixed_regions": [{"sub_model_part_name": name, "blend_radius": blend} for name in file.fixed],
    }
    moving = (regions.design if mesh.is_shell else mesh.cells).touched_nodes(len(mesh.points))
    walls = [plane_settings(each) for each in regions.planes if moving[mesh.groups[each.group].nodes].any()]
    return settings | ({"sliding_regions": walls} if walls else {})


def default_radius(mesh: GroupedMesh, regions: Regions) -> float:
    """A radius from the part's size; or, for a notch or a hole, from the design surface's largest patch."""
    patches = bodies(len(mesh.points), [block.nodes for block in regions.design])
    diagonal, cells = max(_diagonal(mesh.points[each]) for each in patches), regions.design
    radius = diagonal / _PATCH_IN_RADII
    if diagonal > _LOCAL * _diagonal(mesh.points):
        radius, cells = _diagonal(mesh.points) / _DIAGONAL_IN_RADII, mesh.cells
    radius = max(radius, _LEAST_ELEMENTS_IN_RADIUS * element_size(mesh.points, cells))
    return float(f"{radius:.2g}")


def _diagonal(points: Floats) -> float:
    return float(np.linalg.norm(np.ptp(points, axis=0)))
