"""What a host's adapter tells of a run, in the order in which it happens."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ..meshing.guard import Worst


class EndOfRun(Exception):
    """A listener raises it to leave the host's loop between two iterations. Its text says why."""


@dataclass(frozen=True)
class Outcome:
    """An analysed design. The model parts still have its shape."""

    number: int
    values: list[float]  # the objective's, then the constraints', as the responses give them
    references: list[float]  # the constraints' bounds, in the same units
    step_share: float  # of the step from this design that the guard allows
    worst: Worst | None


class Listener:
    def iteration_starts(self, number: int) -> None:
        """Before the mesh moves."""

    def analysis_ends(self, values: Mapping[str, float]) -> None:
        """The responses' values by name, also a combination's terms, before the algorithm uses them."""

    def iteration_ends(self, outcome: Outcome) -> None:
        """The host has logged the design."""

    def state_settles(self, number: int) -> None:
        """A run could go on from the adapter's state as it is now, with this iteration complete."""

    def activity_changes(self, activity: str) -> None:
        """To "analysis", "filter", "mesh update", "output" or "algorithm"."""


class Events:
    """Tells the listeners, in their order."""

    def __init__(self) -> None:
        self.listeners: list[Listener] = []
        self._activity = "algorithm"

    def tell(self, event: Callable[..., None], *arguments: Any) -> None:
        """`event` is a method of Listener."""
        for listener in self.listeners:
            getattr(listener, event.__name__)(*arguments)

    @contextmanager
    def during(self, activity: str) -> Iterator[None]:
        outer, self._activity = self._activity, activity
        self.tell(Listener.activity_changes, activity)
        try:
            yield
        finally:
            self._activity = outer
            self.tell(Listener.activity_changes, outer)

    def booking(self, activity: str) -> Callable[..., Any]:
        """An `around` function that only books the time of a call."""

        def around(original: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
            with self.during(activity):
                return original(*arguments, **keywords)

        return around
