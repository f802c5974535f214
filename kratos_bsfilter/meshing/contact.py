"""How much of a step the faces of a mesh can take before they meet, or come too close."""

from typing import NamedTuple

import numpy as np

from .._arrays import Bools, Floats, Ints
from ..errors import SettingsError
from ..fem.mesh import Cells, element_size
from ._pair_distances import INSIDE, NOT_FACING, OUTSIDE
from .surface import Surface

# In element sizes:
_TOUCHING = 1e-6
_TIED = 1e-4  # Faces as close as this at the start belong together.
_CLEARANCE = 1e-2  # at which faces stop that would touch

_TOLERANCE = 0.99  # of a distance. Faces stop at the whole one, which leaves them some play.


class Approach(NamedTuple):
    """Pairs of faces that a step brings too close."""

    nodes: Ints  # (pairs, 6)
    shares: Floats  # of the step, that each pair can take
    obstacle: str  # what the step would do to the pair with the least share


class Contact:
    """Watches the faces of cells. What is too close at `points` only must not get closer."""

    def __init__(
        self,
        points: Floats,
        cells: Cells,
        planar: bool = False,
        minimum_gap: float = 0.0,
        minimum_thickness: float = 0.0,
    ) -> None:
        if minimum_thickness and not planar and cells.dim < 3:
            raise SettingsError(
                '"minimum_thickness" is a distance across the inside of a solid or a 2D domain, and the guard sees '
                'only a shell or a surface here. Remove it; "minimum_gap" keeps the faces of a shell apart.'
            )
        self._surface = surface = Surface(points, cells, planar)
        self._size = element_size(points, surface.cells)
        self._max_gap = float(max(minimum_gap, minimum_thickness))
        self._least = np.empty((len(surface.faces), 2))  # the distance that each face keeps, on each side
        self._least[:, OUTSIDE], self._least[:, INSIDE] = minimum_gap, minimum_thickness
        self._is_tied = np.zeros(len(surface.faces), bool)

        start = points[surface.nodes]
        near = surface.near_pairs(start, start, _TIED * self._size, self._max_gap)
        pairs = near.may_touch[~surface.share_a_node(near.may_touch)]
        self._is_tied[pairs[surface.distances(start, pairs).lengths <= _TIED * self._size]] = True
        pairs, sides, lengths = self._facing(start, near.may_face)
        for faces in pairs.T:
            np.minimum.at(self._least, (faces, sides), lengths)

    def approach(self, points: Floats, step: Floats) -> Approach | None:
        """The pairs of faces that meet during the step or end too close, or None."""
        surface = self._surface
        start, motion = points.take(surface.nodes, axis=0), step.take(surface.nodes, axis=0)
        near = surface.near_pairs(start, start + motion, _TOUCHING * self._size, _TOLERANCE * self._max_gap)
        meeting, meeting_shares = self._meeting(start, motion, near.may_touch)
        close, sides, close_shares = self._too_close(start, motion, near.may_face)
        pairs, shares = np.vstack([close, meeting]), np.append(close_shares, meeting_shares)
        if not len(pairs):
            return None
        worst = int(shares.argmin())
        first, second = (int(each) for each in surface.owners[pairs[worst]])
        first_place, second_name = place(surface.cells, first, points), surface.cells.name(second)
        if worst >= len(close):
            obstacle = f"push {first_place} through {second_name}"
        else:
            setting = "minimum_gap" if sides[worst] == OUTSIDE else "minimum_thickness"
            obstacle = f'bring {first_place} closer to {second_name} than "{setting}"'
        return Approach(surface.nodes[surface.nodes_of(pairs)], shares, obstacle)

    def _meeting(self, start: Floats, motion: Floats, pairs: Ints) -> tuple[Ints, Floats]:
        """The pairs that meet during the step, and the share of it that each can take."""
        surface, is_tied = self._surface, self._is_tied[pairs].all(axis=1)
        pressed, parted = self._of_tied(start, motion, pairs[is_tied])
        pairs = np.vstack([pairs[~is_tied], parted])
        pairs = pairs[surface.times(start, motion, pairs, _TOUCHING * self._size, slack=0.999) < 1]
        shares = surface.times(start, motion, pairs, _CLEARANCE * self._size, slack=1.0)
        return np.vstack([pairs, pressed]), np.append(shares, np.zeros(len(pressed)))

    def _of_tied(self, start: Floats, motion: Floats, pairs: Ints) -> tuple[Ints, Ints]:
        """Of pairs that touched at first: those that the step presses into each other, and those that have parted.

        Only opposed faces of solids count.
        """
        surface = self._surface
        normals = surface.normals[pairs]
        opposed = surface.is_solid[pairs].all(axis=1) & (np.sum(normals[:, 0] * normals[:, 1], axis=1) < -0.5)
        pairs = pairs[opposed & ~surface.share_a_node(pairs)]
        touch = surface.distances(start, pairs).lengths <= _TIED * self._size
        pressed = self._sinks(start, motion, pairs) | self._sinks(start, motion, pairs[:, ::-1])
        return pairs[touch & pressed], pairs[~touch]

    def _sinks(self, start: Floats, motion: Floats, pairs: Ints) -> Bools:
        """Whether a node of each second face goes deeper behind the first than it was."""
        first, second = self._surface.faces[pairs.T]

        def heights(points: Floats) -> Floats:
            along, across = (points[first[:, k]] - points[first[:, 0]] for k in (1, 2))
            across[first[:, 1] == first[:, 2]] = 0.0, 0.0, 1.0
            normals = np.cross(along, across)
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            return np.einsum("pkj,pj->pk", points[second] - points[first[:, :1]], normals)

        return np.asarray((heights(start + motion) < np.minimum(heights(start), 0) - _TIED * self._size).any(axis=1))

    def _facing(self, points: Floats, pairs: Ints) -> tuple[Ints, Ints, Floats]:
        """The pairs that face each other too closely, their sides and their distances."""
        distances = self._surface.distances(points, pairs)
        near = (distances.lengths > 0) & (distances.lengths < self._max_gap)
        pairs, distances = pairs[near], distances.select(near)
        sides = self._surface.sides(points, pairs, distances)
        is_seam = self._is_tied[pairs].all(axis=1) & ((sides == OUTSIDE) | (distances.lengths <= _TIED * self._size))
        counts = (sides != NOT_FACING) & ~is_seam & (distances.lengths < self._least_of(pairs, sides))
        return pairs[counts], sides[counts], distances.lengths[counts]

    def _least_of(self, pairs: Ints, sides: Ints) -> Floats:
        return self._least[pairs, sides[:, None]].max(axis=1)

    def _too_close(self, start: Floats, motion: Floats, pairs: Ints) -> tuple[Ints, Ints, Floats]:
        """The pairs that the step brings too close, their sides, and the share of it that each can take."""
        pairs, sides, lengths = self._facing(start + motion, pairs)
        least, before = self._least_of(pairs, sides), self._surface.distances(start, pairs).lengths
        closing = lengths < np.minimum(_TOLERANCE * least, (1 - 1e-6) * before)
        pairs = pairs[closing]
        return pairs, sides[closing], self._surface.times(start, motion, pairs, least[closing], slack=1.0)


def touches_itself(points: Floats, cells: Cells, planar: bool) -> bool:
    """Whether faces without a common node touch or cross."""
    surface = Surface(points, cells, planar)
    start, margin = points[surface.nodes], _TOUCHING * element_size(points, surface.cells)
    pairs = surface.near_pairs(start, start, margin, 0.0).may_touch
    return bool((surface.distances(start, pairs[~surface.share_a_node(pairs)]).lengths <= margin).any())


def place(cells: Cells, index: int, points: Floats) -> str:
    """A cell's name and centre, for a message."""
    block, row = cells.locate(index)
    centre = ", ".join(f"{each:.6g}" for each in points[block.nodes[row]].mean(axis=0))
    return f"{cells.name(index)} at ({centre})"
