"""Keeps what a run has found: its history, its designs and its checkpoints."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from .._archive import replacing
from ..cases.case import Case
from ..errors import StorageError
from ..host.adapter import Body, State
from ..host.events import Listener, Outcome
from ..meshing.remesh.distortion import Grade
from ..results import comparison, feasibility
from ..results.best import Best
from ..results.design import BEST, FINAL, INITIAL_VIEW, Design, Designs, frame_of, stem_of, write
from ..results.frames import Frame, thinned
from ..results.record import History, Iteration, Record
from ..results.smooth_surface import Smoothing
from .checkpoint import Checkpoint, points_key, problem_of
from .signals import uninterrupted
from .terminal import Terminal


def _smoothing(case: Case, body: Body) -> Smoothing:
    own = [each.settings for each in case.adapter.filters_of(body)]
    is_solid, survey = body.watch.cells.dim == 3, case.surveys.get(body.root.Name)
    rounds = case.adapter.steers_by_limits and all(each.rounds_edges for each in own)
    return Smoothing(is_solid and rounds, survey.confinement if survey else None)


class Recorder(Listener):
    def __init__(self, case: Case, folder: Path, terminal: Terminal, seconds: dict[str, float]) -> None:
        self._case, self._adapter, self._folder, self._terminal = case, case.adapter, folder, terminal
        adapter = case.adapter
        constraints = [(each.name, each.relation) for each in adapter.constraints]
        settings = case.inputs.as_written(adapter.settings)
        self.history = History(case.name, adapter.objective.name, constraints, settings, case.summary.rows)
        self.history.seconds, self.history.warnings = seconds, list(dict.fromkeys(case.summary.doubts))
        self._bodies = [
            Designs(body, case.source_of(body.root), case.nodes_by_role, _smoothing(case, body))
            for body in adapter.bodies
        ]
        self._best = Best(self.history, adapter.objective.relation == "maximization")
        self._frames: list[Frame] = []
        self._changes: list[str] = []
        self._failures: set[str] = set()
        self._has_news = False  # whether an iteration has ended since the run started or resumed

    @property
    def designs(self) -> list[Design]:
        return [each.last for each in self._bodies]

    def _accept(self) -> None:
        """Takes the model's present shapes as the last designs."""
        for designs, body in zip(self._bodies, self._adapter.bodies, strict=True):
            designs.accept(self._adapter.stage_of(body), self._adapter.analysed(body))
        self.history.limits = self._case.limit_findings()  # By the run's end, the model may hold a rejected design.

    def resume(self, checkpoint: Checkpoint) -> None:
        checkpoint.require_fit(self._adapter)
        arrays, history = checkpoint.arrays, self.history
        points = [arrays[points_key(body)] for body in range(len(self._bodies))]
        change = checkpoint.change_since(self._case.conditions)
        afresh = self._adapter.restore(
            checkpoint.iteration, points, State(checkpoint.state, arrays), change is not None
        )
        self._terminal.say(f"Resuming from iteration {checkpoint.iteration}. {afresh}".rstrip())
        history.iterations, history.remeshings = checkpoint.history.iterations, checkpoint.history.remeshings
        self._changes = checkpoint.changes
        for activity, seconds in checkpoint.history.seconds.items():
            history.seconds[activity] = history.seconds.get(activity, 0.0) + seconds
        self._accept()
        for body, designs in enumerate(self._bodies):
            designs.restore(body, arrays)
        self._resume_frames(checkpoint.iteration)
        if change:
            self._changes.append(change)
            self._terminal.say(f"warning: {change}")
        elif checkpoint.best is not None:
            self._best.restore(checkpoint.best, arrays, self._bodies)
        elif checkpoint.conditions is None and history.iterations:
            self._terminal.say("note: This checkpoint's format cannot show a change of loads, supports or materials.")
            self._best.consider(history.iterations[0], [each.initial for each in self._bodies])
            self._best.consider(history.iterations[-1], self.designs)
        history.warnings += self._changes

    def _resume_frames(self, last: int) -> None:
        """Takes the frames up to this iteration from the record, if it can be read. Only the report needs them."""
        with suppress(StorageError):
            self._frames = [each for each in Record.load(self._folder).frames if each.number <= last]
        counts = [len(each.guard) for each in self._bodies]
        if self._frames and len(self._frames[-1].guard) == sum(counts):
            for designs, marks in zip(
                self._bodies, np.split(self._frames[-1].guard, np.cumsum(counts)[:-1]), strict=True
            ):
                designs.guard = marks

    def iteration_ends(self, outcome: Outcome) -> None:
        quality = outcome.worst.quality if outcome.worst else None
        objective, *constraints = outcome.values
        row = Iteration(outcome.number, objective, constraints, outcome.references, quality, outcome.step_share)
        row.is_accepted = outcome.is_accepted
        with uninterrupted():  # The row and the shape belong together.
            rows = self.history.iterations
            rows[:] = [*(each for each in rows if each.number < row.number), row]
            self.history.remeshings += filter(None, [outcome.remeshed])
            if row.is_accepted:
                self._accept()
                if self.history.meets_limits:
                    self._best.consider(row, self.designs)
                if frame := frame_of(row.number, self._bodies):
                    self._frames = thinned([*(each for each in self._frames if each.number < row.number), frame])
            self._has_news = True
        self._store("record", lambda: self.record().save(self._folder))

    def state_settles(self, number: int) -> None:
        if not self._has_news:
            return
        state, adapter, designs = self._adapter.state(), self._adapter, self.designs
        arrays = state.arrays | {points_key(body): design.points for body, design in enumerate(designs)}
        is_lost = any(each.is_remeshed_by_kratos for each in self._bodies)
        mesh = "remeshed" if is_lost else adapter.bodies[0].fingerprint
        arrays |= self._best.arrays(self._bodies)
        for body, each in enumerate(self._bodies):
            arrays |= each.arrays(body)
        checkpoint = Checkpoint(number, mesh, problem_of(adapter), self.history, state.values, arrays)
        checkpoint.conditions, checkpoint.changes = self._case.conditions, self._changes
        checkpoint.best = self._best.row.number if self._best.row else None
        self._store("checkpoint", lambda: checkpoint.save(self._folder))

    def record(self) -> Record:
        shapes = [(each.initial.surface(), each.last.surface(), each.last.surface_change()) for each in self._bodies]
        record, body = Record.of(self.history, shapes), self._bodies[0]
        if body.last.mesh is not body.initial.mesh and not body.is_remeshed_by_kratos:
            record.reference = body.last.mesh.reference
        record.frames = self._frames
        # Only a ShapeOptimizationApplication case has load cases, and it has one body.
        self.history.load_cases = comparison.load_cases(body.first, body.last)
        record.fields = comparison.surface_fields(body.first, body.last)
        return record

    def _store(self, name: str, save: Callable[[], None]) -> None:
        """Saves, or warns once that it cannot. A disk may be full only for a while, and must not cost the run."""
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
        """Judges the result, and writes the designs and the record. Returns the lines that tell of the designs."""
        history = self.history
        history.status = status
        if len(values := np.concatenate([each.quality() for each in self.designs])):
            history.grade, history.cell_count = list(Grade.among(values)), len(values)
        best = self._better_than_final()
        history.warnings += self._final_warnings(best)
        lines = [f"limit   {each.limit}: {each.value}{'' if each.is_met else '; not met'}" for each in history.limits]
        lines += self._write_designs(with_best=best is not None)
        self.record().save(self._folder)
        return lines

    def _better_than_final(self) -> Iteration | None:
        """The best feasible iteration, if the final design breaks a constraint."""
        history, best = self.history, self._best.row
        is_needed = feasibility.violations(history, history.final)
        return best if is_needed and best and not feasibility.violations(history, best) else None

    def _final_warnings(self, best: Iteration | None) -> Iterator[str]:
        history = self.history
        if broken := feasibility.violations(history, history.final):
            advice = "No design of this run is known to meet all constraints."
            if best:
                advice = (
                    f"{BEST} holds the best one that meets all constraints: iteration {best.number}, "
                    f"with {history.objective} {best.objective:.6g}."
                )
            yield f"The final design breaks the constraint {'; and '.join(broken)}. {advice}"
        yield from (each.breach("final") for each in history.limits if not each.is_met)
        if len(history.iterations) > 1 and len({row.objective for row in history.iterations}) == 1:
            yield (
                f'"{history.objective}" never changed. Check that it depends on the design, and that its gradient '
                "is not zero on the design surface."
            )

    def _write_designs(self, with_best: bool) -> list[str]:
        """Returns the lines that name the files."""
        lines = []
        if (first := self._bodies[0].first).load_cases:
            with replacing(path := self._folder / INITIAL_VIEW) as file:
                file.write(first.view())
            lines.append(f"initial {path}")
        for index, body in enumerate(self._adapter.bodies):
            final, best = (stem_of(self._folder, name, index, body.root.Name) for name in (FINAL, BEST))
            lines.append(f"design  {write(final, self.designs[index].files)}")
            if with_best:
                lines.append(f"best    {write(best, self._best.files(index))}")
            else:
                write(best, {})  # This removes the files of an earlier part of the run.
        return lines
