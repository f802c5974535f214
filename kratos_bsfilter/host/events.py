"""What a host's adapter tells of a run, in the order in which it happens."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from .._arrays import Ints
from ..meshing.guard import Worst


class EndOfRun(Exception):
    """A listener raises it to leave the host's loop between two iterations. Its text says why."""


def ending_by(error: Exception) -> str:
    """The sentence that ends a run after a DistortionError."""
    return f"{error} The last design is valid; remesh it to go further."


@dataclass(frozen=True)
class Remeshed:
    """An attempt to remesh, at the start of an iteration."""

    iteration: int
    cells: list[int]  # before and after
    before: list[float] = field(default_factory=list)  # the responses of one shape, on the old mesh
    after: list[float] = field(default_factory=list)  # and on the new one
    failure: str | None = None

    def described(self, names: Sequence[str]) -> str:
        if self.failure:
            return f"Remeshing failed before iteration {self.iteration}, so the old mesh stays. {self.failure}"
        jumps = [
            f"; {name} {(new - old) / abs(old):+.2%}" if old else f"; {name} {new:+.4g}"
            for name, old, new in zip(names, self.before, self.after, strict=False)
        ]
        return f"Remeshed from {self.cells[0]:,} to {self.cells[1]:,} cells{''.join(jumps)}."


@dataclass(frozen=True)
class Outcome:
    """An analysed design. The model parts still have its shape."""

    number: int
    values: list[float]  # the objective's, then the constraints', as the responses give them
    references: list[float]  # the constraints' bounds, in the same units
    step_share: float  # of the step from this design that the guard allows
    worst: Worst | None
    remeshed: Remeshed | None = None
    is_accepted: bool = True  # or else the algorithm goes back to the last design that was


class Listener:
    """Hears of a run's events. Each method does nothing unless a subclass overrides it."""

    def iteration_starts(self, number: int) -> None:
        """Before the mesh moves."""

    def analysis_ends(self, values: Mapping[str, float]) -> None:
        """Gives the responses' values by name, also a combination's terms, before the algorithm uses them."""

    def iteration_ends(self, outcome: Outcome) -> None:
        """The host has logged the design."""

    def state_settles(self, number: int) -> None:
        """A run could go on from the adapter's state as it is now, with this iteration complete."""

    def run_would_end(self, refine: Callable[[Ints], None]) -> None:
        """The last accepted design is final, unless `refine` is given some element ids to go on with."""

    def activity_changes(self, activity: str) -> None:
        """The new one is "analysis", "filter", "mesh update", "remeshing", "verification", "output" or "algorithm"."""


class Events:
    """Tells the listeners, in their order."""

    def __init__(self) -> None:
        self.listeners: list[Listener] = []
        self._activity = "algorithm"

    def tell(self, event: Callable[..., None], *arguments: Any) -> None:
        """Calls `event`, a method of Listener, on each listener."""
        for listener in self.listeners:
            getattr(listener, event.__name__)(*arguments)

    @contextmanager
    def during(self, activity: str) -> Iterator[None]:
        """Books the block's time on an activity."""
        outer, self._activity = self._activity, activity
        self.tell(Listener.activity_changes, activity)
        try:
            yield
        finally:
            self._activity = outer
            self.tell(Listener.activity_changes, outer)

    def booking(self, activity: str) -> Callable[..., Any]:
        """An `around` function for `patches.wrap` that books a call's time on an activity."""

        def around(original: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
            with self.during(activity):
                return original(*arguments, **keywords)

        return around
