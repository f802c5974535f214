"""The sharp edges of a surface that are too blunt for MMG to find, such as a chamfer's."""

import numpy as np

from ..._arrays import Floats, Ints
from ...fem.geometry import unit
from ...fem.topology import groups, hinges
from .simplices import as_cells, directions

_LEAST_ANGLE, _LEAST_CONTRAST, _LEAST_EDGES = np.radians(12), 10, 3


def creases(points: Floats, triangles: Ints) -> Ints:
    """Chains of edges at which the surface bends far more than at the other edges of their triangles."""
    joints, normals = hinges(as_cells(triangles)), unit(directions(points, triangles))
    first, second = joints.faces.T
    cosines = np.sum(normals[first] * normals[second], axis=1) * np.where(joints.agree, 1, -1)
    angles = np.arccos(cosines.clip(-1, 1))
    is_bent = angles > _LEAST_ANGLE
    # A triangle in a corner has two sharp edges, so only the blunt ones tell how curved the faces are.
    blunt = np.bincount(joints.faces.ravel(), np.repeat(angles * ~is_bent, 2), len(triangles))
    count = np.bincount(joints.faces.ravel(), np.repeat(~is_bent, 2), len(triangles))
    beside = np.where(count > 0, blunt / count.clip(min=1), np.pi)
    ends = joints.ends[is_bent & (angles > _LEAST_CONTRAST * np.maximum(beside[first], beside[second]))]
    chain = groups(len(points), *ends.T)[ends[:, 0]]
    return ends[np.bincount(chain)[chain] >= _LEAST_EDGES] if len(ends) else ends
