"""What the method needs of a design: its responses, its filter, its geometry, and what its mesh can take."""

from typing import NamedTuple, Protocol

import numpy as np

from .._arrays import Bools, Floats, Ints
from ..limits.rows import Rows


class Responses(NamedTuple):
    """The objective, to be minimized, and then the constraints, each to be at most 0 or equal to 0.

    A response may be the largest of several smooth rows, such as the stresses of several regions.
    """

    values: Floats
    gradients: Floats  # (rows, nodes, 3)
    counts: tuple[int, ...] | None = None  # of each response's rows; None for one each

    @property
    def owners(self) -> Ints:
        """The response of each row."""
        return np.repeat(np.arange(len(self.counts or self.values)), self.counts or 1)

    def levels(self, changes: Floats | float = 0.0) -> Floats:
        """Each response's value, after these changes of the rows."""
        return np.maximum.reduceat(self.values + changes, np.flatnonzero(np.diff(self.owners, prepend=-1)))

    def changes(self, motion: Floats) -> Floats:
        """The change of each response by a motion, as its rows' gradients predict it."""
        below = self._replace(values=self.values - self.levels()[self.owners])  # A small change keeps its digits.
        return below.levels(np.einsum("ink,nk->i", self.gradients, motion))

    def shares(self, weights: Floats) -> Floats:
        """The matrix that blends each response's rows by these weights. Without any, its largest row stands for it."""
        is_own = self.owners == np.arange(self.owners[-1] + 1)[:, None]
        weighted, tops = is_own * np.abs(weights), is_own * (self.values == self.levels()[self.owners])
        shares = np.where(weighted.any(axis=1, keepdims=True), weighted, tops)
        return shares / shares.sum(axis=1, keepdims=True)


class Admitted(NamedTuple):
    motion: Floats
    factor: Floats  # the share of the proposed motion that each node takes
    obstacle: str | None = None  # why the run cannot go on as it would, if the mesh has held anything


class Geometry(Protocol):
    """The present shape. None of this costs an analysis."""

    areas: Floats  # of the surface at each node

    def rows(self, max_motion: float) -> Rows:
        """The limits that can become active in a step in which no node moves further than `max_motion`."""

    def roughness(self, motion: Floats) -> tuple[float, Floats]:
        """The share of the objective that is added for ripples after a motion, and its gradient."""

    def fairing(self, motion: Floats) -> Floats:
        """What to add to a smooth motion, to round edges and to even out single nodes."""

    def projection(self, motion: Floats) -> Floats:
        """What to add to a motion that leaves limits slightly broken, so that it meets them."""


class Space(Protocol):
    """The filter and the mesh. Gradients and motions have the shape (nodes, 3); controls are flat."""

    radius: float  # the filter's, or the part's size if that is less

    def control_of(self, gradient: Floats) -> Floats:
        """M⁻¹ Aᵀ g"""

    def weighted(self, control: Floats) -> Floats:
        """M s"""

    def motion_of(self, control: Floats) -> Floats:
        """A s"""

    def geometry(self) -> Geometry: ...

    def admit(self, motion: Floats, here: Responses, is_equality: Bools, directions: Floats) -> Admitted:
        """What the mesh can take of a motion. `directions` are motions that change each constraint."""

    def reason_to_stop(self) -> str | None:
        """Why the present shape should not be taken further, or None."""
