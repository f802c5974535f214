"""A run's progress on the terminal, and where its time goes."""

import time
from datetime import timedelta

import numpy as np

from .._jit import CompileWatch
from ..host.events import Listener, Outcome
from ..results.record import History
from .terminal import Terminal


class Stopwatch(Listener):
    """Adds up the seconds of each activity."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._activity, self._since = "set-up", time.perf_counter()

    def activity_changes(self, activity: str) -> None:
        now = time.perf_counter()
        self.seconds[self._activity] = self.seconds.get(self._activity, 0.0) + now - self._since
        self._activity, self._since = activity, now


class Progress(Listener):
    """Prints a row for each iteration."""

    def __init__(
        self, terminal: Terminal, history: History, last_iteration: int | None, compiling: CompileWatch
    ) -> None:
        self._terminal, self._history, self._last, self._compiling = terminal, history, last_iteration, compiling
        names = history.names
        self._widths = [max(len(name), 12) for name in names]
        self._say("iteration", names, "change", "quality", "time left")
        self._times = [self._now()]

    def _now(self) -> float:
        """A clock that stands still while kernels compile, for the estimate of the time left."""
        return time.perf_counter() - self._compiling.seconds

    def _say(self, number: str, values: list[str], change: str, quality: str, left: str, note: str = "") -> None:
        first, *others = (value.rjust(width) for value, width in zip(values, self._widths, strict=True))
        cells = [number.rjust(9), first, change.rjust(8), *others, quality.rjust(8), left.rjust(9), note]
        self._terminal.say("  ".join(cells).rstrip())

    def iteration_ends(self, outcome: Outcome) -> None:
        self._times.append(self._now())
        pace = float(np.median(np.diff(self._times[-6:])))
        number, first, last = outcome.number, self._history.iterations[0].objective, self._last
        if news := outcome.remeshed:
            self._terminal.say(("warning: " if news.failure else "") + news.described(self._history.names))
        notes = [f"step x {outcome.step_share:.3g}"] if outcome.step_share < 1 else []
        if not outcome.is_accepted:
            notes.append("taken back")
        self._say(
            f"{number}" if last is None else f"{number}/{last}",
            [f"{value:.5e}" for value in outcome.values],
            f"{(outcome.values[0] - first) / abs(first):+.2%}" if first else "",
            "" if outcome.worst is None else f"{outcome.worst.quality:.3g}",
            "" if last is None else str(timedelta(seconds=round(pace * max(0, last - number)))),
            " ".join(notes),
        )
