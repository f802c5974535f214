"""The draw: the two halves of a mould come off along one line, so each facet must face its own half."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from .._arrays import Bools, Floats, Ints
from ..fem.topology import groups
from .rows import Rows
from .skin import Shape

_MARGIN = 1.0  # in degrees; facets scatter about a smooth wall
_DEPTH = 0.25  # in facet sizes; a wall's own roughness must not decide its half


class Drafts(NamedTuple):
    """The draft of the free facets, but for those that the parting line crosses."""

    facets: Ints
    halves: Floats  # 1 for the half that comes off along the direction, and -1 for the other
    sines: Floats  # of the draft angle; negative on an undercut
    demands: Floats  # the share of the draft angle that each needs


def drafts(shape: Shape, direction: Floats, seat: float) -> Drafts:
    """The facets' drafts. A facet above the middle of the material behind it belongs to the upper half.

    Within the width `seat` of a kept node a facet needs no draft, since a kept rim does not follow one.
    """
    rises = shape.normals @ direction
    outwards, is_sheet = _sides(shape, rises)
    behind = shape.centres - (_DEPTH * shape.sizes * outwards)[:, None] * shape.normals
    above, below = (shape.tree.cast(behind, side * direction).farthest for side in (1, -1))
    rises, is_beside = outwards * rises, np.isinf(above) & np.isinf(below)
    heights = np.subtract(below, above, out=np.zeros(len(rises)), where=~is_beside) / 2
    halves = np.where(is_sheet, 1.0, np.where(is_beside, np.sign(rises), np.sign(heights)))
    is_parted = np.abs(heights) < np.ptp(shape.corners @ direction, axis=1) / 2
    (facets,) = np.nonzero(shape.skin.is_free & (is_sheet | ~is_parted))
    kept = shape.points[shape.skin.nodes[~shape.skin.is_movable[shape.skin.nodes]]]
    demands = (cKDTree(kept).query(shape.centres[facets])[0] / seat - 1).clip(0, 1)
    return Drafts(facets, (halves * outwards)[facets], (halves * rises)[facets], demands)


def _sides(shape: Shape, rises: Floats) -> tuple[Floats, Bools]:
    """1 where a normal points out of its patch, else -1; and whether that is a sheet, not a tube or a vessel."""
    if not shape.skin.is_shell:
        return np.ones(len(rises)), np.zeros(len(rises), bool)
    patches = groups(len(rises), *shape.skin.hinges.faces.T)

    def total(values: Floats) -> Floats:
        return np.bincount(patches, shape.areas * values)[patches].astype(float)

    middles = np.column_stack([total(each) for each in shape.centres.T]) / total(np.ones(len(rises)))[:, None]
    is_sheet = np.abs(total(rises)) > total(np.abs(rises)) / 2
    convexity = total(np.sum((shape.centres - middles) * shape.normals, axis=1))
    return np.where(np.where(is_sheet, total(rises), convexity) < 0, -1.0, 1.0), is_sheet


def draw_rows(shape: Shape, direction: Floats, angle: float, seat: float) -> Rows:
    """Rows that keep each facet's draft above `angle`, in degrees. Each is a sine times the facet's size."""
    facets, halves, sines, demands = drafts(shape, direction, seat)
    sizes = shape.sizes[facets]
    slopes = -(halves * sizes)[:, None, None] * shape.normal_slopes(direction)[facets]
    slack = sizes * (sines - np.sin(np.radians(angle * demands + _MARGIN)))
    nodes = shape.skin.facets[facets]
    return Rows.of(nodes, slopes, slack, shape.areas[facets], shape.centres[facets], len(shape.points))
