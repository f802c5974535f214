"""The thickness of walls and the width of gaps, along a ray from the centre of each facet."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints
from .rows import Rows
from .skin import Shape

INWARDS, OUTWARDS = -1.0, 1.0
_LEAST_FACING = 0.5  # the cosine between a ray and the normal where it ends; below it, the two form an edge


class Spans(NamedTuple):
    """The rays that meet a facing surface."""

    facets: Ints  # at which they start
    widths: Floats
    cosines: Floats
    nodes: Ints  # at both ends
    slopes: Floats  # of those nodes' motions: how fast the width falls, times the cosine


def spans(shape: Shape, side: float, max_width: float = 1e299) -> Spans:
    """The widths under `max_width`, to one side. A ray that meets a mirror first ends at its own facet's image."""
    skin, directions = shape.skin, side * shape.normals
    hits = shape.tree.cast(shape.centres, directions, max_width)
    widths, normals, weights = hits.distances, shape.normals[hits.facets], hits.weights
    rates, is_mirrored = np.ones(len(widths)), np.zeros(len(widths), bool)
    for point, normal in skin.mirrors:
        heights, approach = (point - shape.centres) @ normal, directions @ normal
        halves = np.divide(heights, approach, out=np.full(len(widths), np.inf), where=heights * approach > 0)
        is_first = (halves < widths / (1 + is_mirrored)) & (2 * approach**2 - 1 > _LEAST_FACING)
        widths[is_first], normals[is_first], weights[is_first], rates[is_first] = 2 * halves[is_first], normal, 0, 2
        is_mirrored |= is_first
    cosines = np.sum(normals * directions, axis=1)
    (own,) = np.nonzero((widths < max_width) & (np.abs(cosines) > _LEAST_FACING))
    at_start = np.repeat(rates[own, None] / skin.facets.shape[1], skin.facets.shape[1], axis=1)
    slopes = np.hstack([at_start, -weights[own]])[:, :, None] * (normals * np.sign(cosines)[:, None])[own, None]
    nodes = np.hstack([skin.facets[own], skin.facets[np.where(is_mirrored[own], own, hits.facets[own])]])
    return Spans(own, widths[own], np.abs(cosines[own]), nodes, slopes)


def width_rows(shape: Shape, side: float, least: float, max_change: float, kept_share: float = 0.0) -> Rows:
    """Rows that keep each span as wide as `least`, and as `kept_share` of its present width.

    `max_change` is the most by which one step can change a width.
    """
    found = spans(shape, side, max(least + 2 * max_change, 2 * max_change / (1 - kept_share)))
    slack = (found.widths - np.maximum(least, kept_share * found.widths)) * found.cosines
    facets = found.facets
    return Rows.of(found.nodes, found.slopes, slack, shape.areas[facets], shape.centres[facets], len(shape.points))
