"""What the method needs of a design: its filter, and what its mesh can take."""

from typing import NamedTuple, Protocol

from .._arrays import Bools, Floats


class Responses(NamedTuple):
    """The objective, to be minimized, and then the constraints, each to be at most 0 or equal to 0."""

    values: Floats
    gradients: Floats  # (responses, nodes, 3)


class Admitted(NamedTuple):
    motion: Floats
    factor: Floats  # the share of the proposed motion that each node takes
    obstacle: str | None = None  # why the run cannot go on as it would, if the mesh has held anything


class Space(Protocol):
    """Gradients and motions have the shape (nodes, 3). Controls are flat, and the filter's own."""

    radius: float  # the filter's, or the part's size if that is less

    def control_of(self, gradient: Floats) -> Floats:
        """M⁻¹ Aᵀ g"""

    def weighted(self, control: Floats) -> Floats:
        """M s"""

    def motion_of(self, control: Floats) -> Floats:
        """A s"""

    def admit(self, motion: Floats, here: Responses, is_equality: Bools, pulls: Floats) -> Admitted:
        """What the mesh can take of a motion. `pulls` are motions that change each constraint."""

    def exhaustion(self) -> str | None:
        """Why the present shape should not be taken further, if so."""
