"""Lets the shape leave a fixed region tangentially.

The motion vanishes on the region. Times a factor that vanishes there too, so does its slope.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..._arrays import Bools, Floats, Ints

# From 0 on the region to 1 at the blend's radius. The names are those of Kratos' damping functions.
PROFILES: dict[str, Callable[[Floats], Floats]] = {
    "cosine": lambda share: (1 - np.cos(np.pi * share)) / 2,
    "linear": lambda share: share,
    "quartic": lambda share: 1 - (1 - share) ** 4,
    "gaussian": lambda share: (1 - np.exp(-4.5 * share**2)) / (1 - np.exp(-4.5)),
}
_MARGIN = 0.5  # of the radius, that the nodes may move before all are searched again


class Blend(NamedTuple):
    nodes: Bools
    components: tuple[bool, ...]
    radius: Floats | float  # one number, or one for each node
    profile: str = "cosine"


class Blending:
    """Computes the blends' factors. Distances are the present ones, so a face that nears a region slows down."""

    def __init__(self, blends: Sequence[Blend], images: Callable[[Floats], Floats]) -> None:
        self._blends, self._images = [each for each in blends if each.nodes.any()], images
        self._near: dict[int, tuple[Floats, Ints]] = {}  # the nodes that were near each region at some points

    def factors(self, points: Floats) -> Floats:
        """The factor, from 0 to 1, on each node and component."""
        factors = np.ones(points.shape)
        for index, (nodes, components, radius, profile) in enumerate(self._blends):
            tree, max_radius = cKDTree(self._images(points[nodes])), float(np.max(radius))
            if index not in self._near or np.abs(points - self._near[index][0]).max() > _MARGIN * max_radius / 12**0.5:
                is_near = tree.query(points, distance_upper_bound=(1 + _MARGIN) * max_radius)[0] < np.inf
                self._near[index] = points, np.flatnonzero(is_near)
            near = self._near[index][1]
            distances = tree.query(points[near], distance_upper_bound=max_radius)[0]
            shares = (distances / np.broadcast_to(radius, len(points))[near]).clip(max=1)
            factors[near] = np.minimum(factors[near], np.where(components, PROFILES[profile](shares)[:, None], 1))
        return factors
