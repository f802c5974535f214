"""Keeps what a run has found: its history, its designs and its checkpoints."""

from collections.abc import Callable
from pathlib import Path

from .._arrays import Floats
from ..cases.case import Case
from ..host.adapter import State
from ..host.events import Listener, Outcome
from ..results import verdict
from ..results.design import BEST, FINAL, Design
from ..results.page import write_report
from ..results.record import History, Iteration, Record
from .checkpoint import Checkpoint, points_key, problem_of
from .signals import uninterrupted
from .terminal import Terminal


class Recorder(Listener):
    def __init__(self, case: Case, folder: Path, terminal: Terminal, seconds: dict[str, float]) -> None:
        self._case, self._adapter, self._folder, self._terminal = case, case.adapter, folder, terminal
        adapter = case.adapter
        constraints = [(each.name, each.relation) for each in adapter.constraints]
        settings = case.inputs.as_written(adapter.settings)
        self.history = History(case.name, adapter.objective.name, constraints, settings, case.summary.rows)
        self.history.seconds, self.history.warnings = seconds, list(dict.fromkeys(case.summary.doubts))
        self._designs = [Design(body, case.source_of(body.root)) for body in adapter.bodies]
        self._best: tuple[Iteration, list[Floats]] | None = None
        self._changes: list[str] = []
        self._failures: set[str] = set()
        self._has_news = False

    def resume(self, checkpoint: Checkpoint) -> None:
        checkpoint.require_fit(self._adapter)
        arrays, history, bodies = checkpoint.arrays, self.history, range(len(self._designs))
        points = [arrays[points_key(body)] for body in bodies]
        afresh = self._adapter.restore(checkpoint.iteration, points, State(checkpoint.state, arrays))
        self._terminal.say(f"Resuming from iteration {checkpoint.iteration}. {afresh}".rstrip())
        history.iterations, self._changes = checkpoint.history.iterations, checkpoint.changes
        for activity, seconds in checkpoint.history.seconds.items():
            history.seconds[activity] = history.seconds.get(activity, 0.0) + seconds
        for design in self._designs:
            design.accept()
        if change := checkpoint.change_since(self._case.conditions):
            self._changes.append(change)
            self._terminal.say(f"warning: {change}")
        elif checkpoint.best is not None:
            row = next(row for row in history.iterations if row.number == checkpoint.best)
            self._best = row, [arrays[points_key(body, "best")] for body in bodies]
        elif checkpoint.conditions is None and history.iterations:
            self._terminal.say("note: This checkpoint's format cannot show a change of loads, supports or materials.")
            self._consider(history.iterations[0], [design.initial_points for design in self._designs])
            self._consider(history.iterations[-1], points)
        history.warnings += self._changes

    def _consider(self, row: Iteration, points: list[Floats]) -> None:
        maximizes = self._adapter.objective.relation == "maximization"
        if verdict.is_better(self.history, row, self._best[0] if self._best else None, maximizes):
            self._best = row, points

    def iteration_ends(self, outcome: Outcome) -> None:
        quality = outcome.worst.quality if outcome.worst else None
        objective, *constraints = outcome.values
        row = Iteration(outcome.number, objective, constraints, outcome.references, quality, outcome.step_share)
        with uninterrupted():  # The row and the shape belong together.
            rows = self.history.iterations
            rows[:] = [*(each for each in rows if each.number < row.number), row]
            for design in self._designs:
                design.accept()
            if any(design.is_remeshed for design in self._designs):
                self._best = None
            self._consider(row, [design.points for design in self._designs])
            self._has_news = True
        self._store("record", lambda: self._record().save(self._folder))

    def state_settles(self, number: int) -> None:
        if not self._has_news:
            return
        state, adapter, designs = self._adapter.state(), self._adapter, self._designs
        arrays = state.arrays | {points_key(body): design.points for body, design in enumerate(designs)}
        if self._best:
            arrays |= {points_key(body, "best"): points for body, points in enumerate(self._best[1])}
        mesh = "remeshed" if any(design.is_remeshed for design in designs) else adapter.bodies[0].fingerprint
        checkpoint = Checkpoint(number, mesh, problem_of(adapter), self.history, state.values, arrays)
        checkpoint.conditions, checkpoint.changes = self._case.conditions, self._changes
        checkpoint.best = self._best[0].number if self._best else None
        self._store("checkpoint", lambda: checkpoint.save(self._folder))

    def _record(self) -> Record:
        return Record.of(self.history, [(d.initial_surface, d.surface(), d.surface_change()) for d in self._designs])

    def _store(self, name: str, save: Callable[[], None]) -> None:
        """A full disk may be a passing one, and must not cost the run."""
        try:
            save()
            self._failures.discard(name)
        except OSError as error:
            if name not in self._failures:
                self._terminal.say(
                    f"warning: The {name} could not be written: {error.strerror}. "
                    "The run goes on, and the last one written stays valid."
                )
            self._failures.add(name)

    def conclude(self, status: str) -> list[str]:
        """Judges the result, and writes the designs and the report. Returns the lines that tell of them."""
        history = self.history
        history.status = status
        broken = verdict.violations(history, history.iterations[-1])
        best = self._best if broken and self._best and not verdict.violations(history, self._best[0]) else None
        if broken:
            advice = "No design of this run is known to meet all constraints."
            if best:
                advice = (
                    f"{BEST} holds the best one that meets all constraints: iteration {best[0].number}, "
                    f"with {history.objective} {best[0].objective:.6g}."
                )
            history.warnings.append(f"The final design breaks the constraint {'; and '.join(broken)}. {advice}")
        if len(history.iterations) > 1 and len({row.objective for row in history.iterations}) == 1:
            history.warnings.append(
                f'"{history.objective}" never changed. Check that it depends on the design, and that its gradient '
                "is not zero on the design surface."
            )
        lines = [f"warning: {each}" for each in history.warnings]
        for body, design in enumerate(self._designs):
            final, other = (self._folder / f"{name}{f'_{design.root.Name}' * bool(body)}" for name in (FINAL, BEST))
            design.write(final)
            lines.append(f"design  {final}.mdpa and .vtu")
            if best:
                design.write(other, best[1][body])
                lines.append(f"best    {other}.mdpa and .vtu")
            else:
                for suffix in (".mdpa", ".vtu"):
                    other.with_name(other.name + suffix).unlink(missing_ok=True)
        record = self._record()
        record.save(self._folder)
        return [*lines, f"report  {write_report(self._folder, record)}"]
