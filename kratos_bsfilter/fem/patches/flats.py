"""Tells flat faces from the facets of curved ones."""

import numpy as np

from ..._arrays import Bools, Floats, Ints, members_of
from ..geometry import lengths, unit
from ..topology import groups
from .triangles import SHARP, Straight, Triangles, sums

BY_CHANCE = 6  # So many triangles of a curved face may lie in one plane.
_COPLANAR = np.radians(1)
_FACETED = np.radians(35)  # the most by which the facets of a curved face turn
_WIDER, _ALIKE = 1.7, 1.2  # ratios of widths: above the first one is wider, and below the second both are alike


def flats(surface: Triangles, rounding: float) -> list[Straight]:
    """The flat faces: patches of triangles in one plane, up to the `rounding` of the coordinates."""
    neighbours, areas = surface.neighbours, surface.areas
    offsets = np.abs(surface.rises)
    rows, sides = np.nonzero((np.abs(surface.bends) < _COPLANAR) & (offsets <= rounding))
    patch = groups(len(areas), rows, neighbours[rows, sides])

    area = np.bincount(patch, areas)
    normals = unit(sums(patch, areas[:, None] * surface.normals))
    centres = sums(patch, areas[:, None] * surface.centres) / area[:, None]
    corners = surface.points[surface.nodes] - centres[patch, None]
    heights = np.einsum("tcx,tx->tc", corners, normals[patch])
    roughness = np.sqrt(np.bincount(patch, areas * (heights**2).mean(axis=1)) / area)
    moments = np.einsum("tcx,tcy->txy", corners, corners) + np.einsum("tx,ty->txy", *[corners.sum(axis=1)] * 2)
    spreads = sums(patch, areas[:, None, None] * moments) / area[:, None, None]  # 12 times the covariance

    noise = np.where(np.bincount(patch) > BY_CHANCE, roughness, rounding)
    is_flat = (roughness < rounding / 2) & ~_are_facets(surface, patch, spreads, noise)
    found = np.flatnonzero(is_flat)
    return [Straight(own, normals[e], area[e]) for e, own in zip(found, members_of(patch, found), strict=True)]


def _are_facets(surface: Triangles, patch: Ints, spreads: Floats, noise: Floats) -> Bools:
    """Which patches are only facets of a curved face.

    A patch that goes on smoothly is a flat face only if it is wider there than a cell, or than what follows it.
    """
    rows, sides = np.nonzero((patch[surface.neighbours] != patch[:, None]) & (np.abs(surface.bends) < SHARP))
    others, along, bends = surface.neighbours[rows, sides], surface.sides[rows, sides], surface.bends[rows, sides]
    own, other, length = patch[rows], patch[others], lengths(along)

    def widths(triangles: Ints) -> Floats:
        across = unit(np.cross(surface.normals[triangles], along))
        return np.sqrt(np.einsum("hx,hxy,hy->h", across, spreads[patch[triangles]], across).clip(min=0))

    def share(marked: Bools) -> Floats:
        """Of each patch's smooth border."""
        return np.bincount(own, length * marked, len(spreads)) / total.clip(min=np.finfo(float).tiny)

    total, counts = np.bincount(own, length, len(spreads)), np.bincount(patch)
    width, other_width, height = widths(rows), widths(others), 2 * surface.areas[rows] / length
    is_wide = (width > _WIDER * height) | ((width > _WIDER * other_width) & (counts[own] > 1))
    is_wide &= np.abs(surface.rises[rows, sides]) > 10 * noise[own]  # Else it may be as curved as what follows.
    is_facet = (total > 0) & (share(is_wide) < 0.7)

    # Facets that were meshed finer are wide too, but stand in a row of equals.
    is_alike = (np.abs(bends) < _FACETED) & (width < _ALIKE * other_width) & (other_width < _ALIKE * width)
    least, most = np.full(len(spreads), len(spreads)), np.zeros(len(spreads), int)
    np.minimum.at(least, own[is_alike], other[is_alike])
    np.maximum.at(most, own[is_alike], other[is_alike])
    is_inner = (least < most) & (share(is_alike) > 0.7)
    return is_facet | is_inner | (share(is_alike & is_inner[other]) > 0.4)
