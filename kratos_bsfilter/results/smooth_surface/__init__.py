"""The smooth surface through a mesh's outer nodes, as fine triangles for an STL file."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats
from ...fem.mesh import Cells
from ...host.geometry.confinement import Confinement
from ..record import Surface
from .fitting import fitted_bends
from .patches import Patches, facets_of
from .subdivision import subdivided

_TOLERANCE = 1e-4  # of the part's diagonal
_BACKINGS = (0.5, 0.5, 0.0, 0.0)  # what each try leaves of the bends of a facet that they fold over


class Smoothing(NamedTuple):
    """What a run knows of a body's surface beyond its mesh."""

    rounds_edges: bool = False  # between faces that have moved
    confinement: Confinement | None = None


PLAIN = Smoothing()


def smooth_surface(points: Floats, cells: Cells, has_moved: Bools, smoothing: Smoothing) -> Surface:
    """A fine surface through the outer nodes. A mesh with curved edges gives its own. `has_moved` marks nodes."""
    triangles, bends = facets_of(points, cells)
    if not len(triangles):
        return Surface(points, triangles)
    if not (is_given := bends.any()):
        bends = fitted_bends(points, triangles, has_moved & smoothing.rounds_edges)
    patches = Patches(points, triangles, bends)
    tolerance = _TOLERANCE * float(np.linalg.norm(np.ptp(points, axis=0)))
    fine = subdivided(patches, tolerance)
    for share in () if is_given else _BACKINGS:
        if not len(folded := fine.folded_facets()):
            break
        fine = subdivided(patches := patches.flattened(folded, share), tolerance)
    if smoothing.confinement is None:
        return Surface(fine.points, fine.triangles)
    is_on_moved = np.zeros(len(fine.points), bool)
    is_on_moved[fine.triangles[has_moved[triangles[fine.facets]].any(axis=1)]] = True
    return Surface(smoothing.confinement(fine.points, fine.flat_points, is_on_moved), fine.triangles)
