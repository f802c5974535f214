"""Boundaries that move in a constrained way: periodic sides, sliding walls, seams, and nodes on no face.

All are linear conditions on the motion. `Boundaries` lists them, and `Projector` makes one matrix of them.
"""

from dataclasses import dataclass, field

from .blending import Blend
from .links import Links, Transform
from .walls import Sliding


@dataclass
class Boundaries:
    links: Links = field(default_factory=Links)  # the Helmholtz filters solve with these, and with `sliding`
    sliding: list[Sliding] = field(default_factory=list)
    followers: Links = field(default_factory=Links)
    blends: list[Blend] = field(default_factory=list)
    periods: list[Transform] = field(default_factory=list)
    tied_count: int = 0  # of the nodes on seams
