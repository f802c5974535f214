"""The sharp edges and corners of a surface, where MMG's own test of their angle does not do."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...fem.geometry import unit
from ...fem.simplices import as_cells, directions, edges_of, find, touched
from ...fem.topology import Hinges, groups, hinges
from .labelled import RIDGE_ANGLE

_LEAST_ANGLE, _LEAST_CONTRAST, _LEAST_EDGES = 12.0, 10, 3
_ANGLE_STEP = 5.0  # The mesher sees rounded nodes, and two runs must give it the same angle.


def creases(points: Floats, triangles: Ints) -> Ints:
    """Chains of edges at which the surface bends far more than at the other edges of their triangles."""
    joints, angles = _hinge_angles(points, triangles)
    first, second = joints.faces.T
    is_bent = angles > _LEAST_ANGLE
    # A triangle in a corner has two sharp edges, so only the blunt ones tell how curved the faces are.
    blunt = np.bincount(joints.faces.ravel(), np.repeat(angles * ~is_bent, 2), len(triangles))
    count = np.bincount(joints.faces.ravel(), np.repeat(~is_bent, 2), len(triangles))
    beside = np.where(count > 0, blunt / count.clip(min=1), 180.0)
    ends = joints.ends[is_bent & (angles > _LEAST_CONTRAST * np.maximum(beside[first], beside[second]))]
    chain = groups(len(points), *ends.T)[ends[:, 0]]
    return ends[np.bincount(chain)[chain] >= _LEAST_EDGES] if len(ends) else ends


class Features(NamedTuple):
    ridges: Ints  # edges; a plane model has none
    corners: Ints  # nodes
    ridge_angle: float = RIDGE_ANGLE  # in degrees; no two smooth facets turn by as much


def features(points: Floats, facets: Ints, labels: Ints, is_smooth: Bools, blunt: Ints) -> Features:
    """The `blunt` ridges and all that MMG would find by itself, except between smooth facets."""
    joints, angles = _hinge_angles(points, facets)
    is_rounded = is_smooth[joints.faces].all(axis=1)
    largest = angles[is_rounded].max(initial=0)
    ridge_angle = float(np.clip(_ANGLE_STEP * (np.ceil(largest / _ANGLE_STEP - 0.5) + 1), RIDGE_ANGLE, 180))
    is_sharp = ((angles > RIDGE_ANGLE) | (find(blunt, joints.ends) >= 0)) & ~is_rounded
    if facets.shape[1] == 2:
        return Features(np.zeros((0, 2), int), joints.ends[is_sharp, 0], ridge_angle)
    # Ridges, borders between labels and the rims of interfaces form lines, whose kinks are corners.
    edges, is_plain = edges_of(facets), ~is_sharp & np.equal(*labels[joints.faces.T])
    kinks, turns = _hinge_angles(points, edges[find(joints.ends[is_plain], edges) < 0])
    corners = kinks.ends[turns > RIDGE_ANGLE, 0]
    return Features(joints.ends[is_sharp], corners[touched(facets[~is_smooth], len(points))[corners]], ridge_angle)


def _hinge_angles(points: Floats, rows: Ints) -> tuple[Hinges, Floats]:
    """Where two triangles or lines meet, and by how many degrees they turn there."""
    if not len(rows):
        return Hinges(np.zeros((0, 2), int), np.zeros((0, 2), int), np.zeros(0, bool)), np.zeros(0)
    joints = hinges(as_cells(rows))
    return joints, joints.angles(unit(directions(points, rows)))
