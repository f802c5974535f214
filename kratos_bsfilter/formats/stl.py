"""Writes triangles as a binary STL file."""

import numpy as np

from .._arrays import Floats, Ints
from ..fem.geometry import unit

# Readers take a file that starts with "solid" for text.
_HEADER = b"Binary STL from kratos-bsfilter, in the units of the mesh".ljust(80)
_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("unused", "<u2")])


def as_bytes(points: Floats, triangles: Ints) -> bytes:
    corners = points[triangles]
    rows = np.zeros(len(triangles), _TRIANGLE)
    rows["normal"] = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    rows["corners"] = corners
    return _HEADER + len(rows).to_bytes(4, "little") + rows.tobytes()
