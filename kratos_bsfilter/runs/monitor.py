"""Follows a run: its progress on the terminal, its times, its record and its checkpoints."""

import math
import time
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import FieldError
from ..results.record import History, Iteration, Record
from .checkpoint import Checkpoint
from .design import Design
from .kratos_output import Terminal


class Stopwatch:
    """Books each moment to the innermost activity."""

    def __init__(self, seconds: dict[str, float]) -> None:
        self._seconds, self._activity, self._since = seconds, "set-up", time.perf_counter()

    def switch(self, activity: str) -> str:
        now, previous = time.perf_counter(), self._activity
        self._seconds[previous] = self._seconds.get(previous, 0.0) + now - self._since
        self._activity, self._since = activity, now
        return previous

    def booking(self, activity: str) -> Callable[..., Any]:
        """Returns a function that calls its first argument with the others, and books the time."""

        def call(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
            outer = self.switch(activity)
            try:
                return function(*arguments, **keywords)
            finally:
                self.switch(outer)

        return call


class Monitor:
    def __init__(self, terminal: Terminal, folder: Path, history: History, mesh: str, problem: dict[str, Any]) -> None:
        self._terminal, self._folder, self.history = terminal, folder, history
        self._mesh, self._problem = mesh, problem
        self.stopwatch = Stopwatch(history.seconds)
        self.design: Design | None = None
        self._failures: set[str] = set()
        self._times: list[float] = []

    def begin(self, design: Design, last_iteration: int | None) -> None:
        self.design, self._last_iteration = design, last_iteration
        names = [self.history.objective, *(name for name, _ in self.history.constraints)]
        self._widths = [max(len(name), 12) for name in names]
        self._say("iteration", names, "change", "quality", "time left")
        self.stopwatch.switch("algorithm")
        self._times.append(time.perf_counter())

    def _say(self, number: str, values: list[str], change: str, quality: str, left: str, note: str = "") -> None:
        first, *others = (value.rjust(width) for value, width in zip(values, self._widths, strict=True))
        cells = [number.rjust(9), first, change.rjust(8), *others, quality.rjust(8), left.rjust(9), note]
        self._terminal.say("  ".join(cells).rstrip())

    def iteration_done(
        self, number: int, objective: float, constraints: list[float], references: list[float], step_share: float
    ) -> None:
        assert self.design is not None
        names = [self.history.objective, *(name for name, _ in self.history.constraints)]
        for name, value in zip(names, [objective, *constraints], strict=True):
            if not math.isfinite(value):
                raise FieldError(f'The response "{name}" is {value}. Check its analysis: supports, material and mesh.')
        quality = self.stopwatch.booking("output")(self.design.accept)
        rows = self.history.iterations
        rows[:] = [row for row in rows if row.number < number]
        rows.append(Iteration(number, objective, constraints, references, quality, step_share))
        self._store("record", lambda: self.record().save(self._folder))

        self._times.append(time.perf_counter())
        pace = float(np.median(np.diff(self._times[-6:])))
        first, last = rows[0].objective, self._last_iteration
        self._say(
            f"{number}" if last is None else f"{number}/{last}",
            [f"{value:.5e}" for value in (objective, *constraints)],
            f"{(objective - first) / abs(first):+.2%}" if first else "",
            "" if quality is None else f"{quality:.3g}",
            "" if last is None else str(timedelta(seconds=round(pace * (last - number)))),
            f"step x {step_share:.3g}" if step_share < 1 else "",
        )

    def record(self) -> Record:
        assert self.design is not None
        return Record(self.history, self.design.initial_surface, self.design.surface(), self.design.surface_change())

    def save_checkpoint(self, iteration: int, state: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        assert self.design is not None
        mesh = "remeshed" if self.design.is_remeshed else self._mesh
        checkpoint = Checkpoint(
            iteration, mesh, self._problem, self.history, state, {"points": self.design.points, **arrays}
        )
        self._store("checkpoint", lambda: checkpoint.save(self._folder))

    def _store(self, name: str, save: Callable[[], None]) -> None:
        """A full disk may be a passing one, and must not cost the run."""
        try:
            self.stopwatch.booking("output")(save)
            self._failures.discard(name)
        except OSError as error:
            if name not in self._failures:
                self._terminal.say(
                    f"warning: The {name} could not be written: {error.strerror}. "
                    "The run goes on, and the last one written stays valid."
                )
            self._failures.add(name)
