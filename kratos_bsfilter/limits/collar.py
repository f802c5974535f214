"""The wall behind the kept faces, such as the boss around a bore.

A ray that runs along a free face does not see it, so at a bore's rim it would learn too late that the face closes in.
Instead, the part must contain fixed points behind its kept faces.
"""

from itertools import product

import numpy as np

from .._arrays import Floats
from ..fem.geometry import unit
from ..fem.simplices import touched
from .barriers import Enclosure
from .rows import Rows
from .sectors import Sectors
from .skin import Shape
from .tree import FacetTree

_CREASE = 55.0  # in degrees; a coarse bore has seven facets around
# In thicknesses: each layer's depth, and how far it stays from the rim. That leaves room to round the boss's edge.
# The last two lie only at the rim, where the free face would else sink in before it reaches the first.
_LAYERS, _SPACING = ((0.94, 0.16), (0.7, 0.05), (0.35, 0.03)), 0.5
_MOST_DIVISIONS = 5  # of a facet's edge


class Collar:
    """The points that the part must contain. They all lie in the `first` design."""

    def __init__(self, first: Shape, thickness: float) -> None:
        kept, corner_count = ~first.skin.is_free, first.corners.shape[1]
        corners, sizes = first.corners[kept], first.sizes[kept]
        normals = Sectors(first.skin, first.hinge_angles > _CREASE).normals(first)[kept]
        count = min(int(np.ceil(sizes.mean() / (_SPACING * thickness))), _MOST_DIVISIONS)
        grid = np.array([each for each in product(range(count + 1), repeat=corner_count) if sum(each) == count]) / count
        on_rim = touched(first.skin.facets[~kept], len(first.points))[first.skin.facets[kept]] @ grid.T > 1 - 1e-9
        points, areas = [], []
        for (depth, inset), is_used in zip(_LAYERS, (np.ones_like(on_rim), on_rim, on_rim), strict=True):
            least = np.minimum(inset * thickness / sizes, 1 / corner_count)[:, None, None]
            weights = (1 - corner_count * least) * grid + least
            flat = weights @ corners
            # Phong's tessellation lifts a point off its facet, onto the curved face.
            heights = np.einsum("fpcx,fcx->fpc", corners[:, None] - flat[:, :, None], normals)
            curved = flat + (weights * heights) @ normals / 2
            points.append(curved[is_used] - depth * thickness * unit((weights @ normals)[is_used]))
            areas.append(first.areas[kept][np.nonzero(is_used)[0]] / len(grid))
        is_inside = Enclosure.of(first).contains(np.vstack(points))
        self._points, self._areas = np.vstack(points)[is_inside], np.concatenate(areas)[is_inside]

    def rows(self, shape: Shape) -> Rows:
        """One row for each point, on the free facet that is nearest to it."""
        (free,) = np.nonzero(shape.skin.is_free)
        found, ways = FacetTree(shape.corners[free]).nearest(self._points)
        facets, places = free[found], self._points + ways
        arms, normals = (places - shape.centres[facets]) / shape.areas[facets, None], shape.normals[facets]
        weights = 1 / shape.corners.shape[1] + np.einsum("fcx,fx->fc", shape.area_slopes[facets], arms)
        slopes, depths = -weights[:, :, None] * normals[:, None], _depths(ways, normals)
        return Rows.of(shape.skin.facets[facets], slopes, depths, self._areas, places, len(shape.points))


def _depths(ways: Floats, normals: Floats) -> Floats:
    """How deep each point lies behind its nearest facet; negative outside.

    A way that ends on a facet's edge, far from its normal, does not tell the side. The point then counts as inside.
    """
    along, distances = np.sum(ways * normals, axis=1), np.linalg.norm(ways, axis=1)
    return np.where(along < -distances / 2, along, distances)
