"""Lets the shape leave a fixed region tangentially.

The motion vanishes on the region. Times a factor that vanishes there too, so does its slope.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..._arrays import Bools, Floats

# From 0 on the region to 1 at the blend's radius. The names are those of Kratos' damping functions.
PROFILES: dict[str, Callable[[Floats], Floats]] = {
    "cosine": lambda share: (1 - np.cos(np.pi * share)) / 2,
    "linear": lambda share: share,
    "quartic": lambda share: 1 - (1 - share) ** 4,
    "gaussian": lambda share: (1 - np.exp(-4.5 * share**2)) / (1 - np.exp(-4.5)),
}


class Blend(NamedTuple):
    nodes: Bools
    components: tuple[bool, ...]
    radius: Floats | float  # one number, or one for each node
    profile: str = "cosine"


def blend_factors(points: Floats, blends: Sequence[Blend], images: Callable[[Floats], Floats]) -> Floats:
    """For each node and component. Distances are the present ones, so a face that nears a region slows down."""
    factors = np.ones(points.shape)
    for nodes, components, radius, profile in blends:
        if nodes.any():
            distance = cKDTree(images(points[nodes])).query(points, distance_upper_bound=np.max(radius))[0]
            own = PROFILES[profile](np.minimum(distance / radius, 1))
            factors[:, components] = np.minimum(factors[:, components], own[:, None])
    return factors
