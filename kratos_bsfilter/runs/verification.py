"""Analyses a run's final design again on a fresh mesh."""

import os
from collections.abc import Mapping
from pathlib import Path

from ..cases.case import Case, opened
from ..cases.kratos_errors import explained
from ..cases.rehearsal import rehearsing
from ..errors import MeshError, StorageError
from ..formats import mdpa
from ..host.events import EndOfRun, Listener
from ..host.mesh_needs import distortion_of, remesher_for
from ..meshing.remesh.distortion import Distortion
from ..meshing.remesh.remesher import Stage
from ..results import truth
from ..results.design import FINAL, stem_of
from ..results.page import write_results
from ..results.record import UNFINISHED, Record, Verification
from .checkpoint import CHECKPOINT, Checkpoint
from .folder import ResultsFolder
from .terminal import Terminal


def verify_case(case: Case, terminal: Terminal) -> None:
    """The command `verify`."""
    folder = ResultsFolder(case)
    with folder.locked():
        record = Record.load(folder.path)
        history, names = record.history, [each.name for each in (case.adapter.objective, *case.adapter.constraints)]
        if history.status == UNFINISHED or not history.iterations or not (folder.path / f"{FINAL}.mdpa").exists():
            raise StorageError(f'The run in "{folder.path}" has left no final design. End it with "run --resume".')
        checkpoint = Checkpoint.load(folder.path) if (folder.path / CHECKPOINT).exists() else None
        changed = checkpoint.changed(case.conditions) if checkpoint else []
        if changed or names != history.names:
            raise StorageError(
                f"The case has changed since the run: {(changed or ['the list of responses'])[0]}. "
                'Undo that, or go on with "run --resume".'
            )
        verify(case, folder.path, record, terminal)
        terminal.say(write_results(folder.path, record))


def verify(case: Case, folder: Path, record: Record, terminal: Terminal) -> None:
    """Tells the result, and stores it in the record. Where there can be no fresh mesh, the distortion decides."""
    history = record.history
    with terminal.diverting(os.devnull), opened(case.inputs.path, max_iterations=1) as again:
        stages = [_final_stage(again, folder, record, index) for index in range(len(again.adapter.root_names))]
        if history.distortion is None and (distortion := _distortion(again, stages)):  # a record of format 1
            (history.distortion, history.growth), history.mesh_warning = distortion, distortion.warning()
        try:
            history.verification = _on_fresh_meshes(again, stages)
        except MeshError as error:
            history.not_verified = str(error)
            terminal.say(f"The design cannot be verified on a fresh mesh. {error}")
        else:
            terminal.say(f"On a fresh mesh of {history.verification.cell_count:,} cells:")
            rows = truth.table(history)
            width = max(len(row[0]) for row in rows)
            terminal.say(
                "\n".join(f"  {name:<{width}}" + "".join(f"{each:>14}" for each in rest) for name, *rest in rows)
            )
            history.mesh_warning = truth.warning(history, case.adapter.cure_for_distortion)
    if history.mesh_warning:
        terminal.say(f"warning: {history.mesh_warning}")
    record.save(folder)


def _final_stage(case: Case, folder: Path, record: Record, index: int) -> Stage | None:
    """None where the run's nodes are not those of an .mdpa."""
    name = case.adapter.root_names[index]
    final = mdpa.read(Path(f"{stem_of(folder, FINAL, index, name)}.mdpa"))
    if record.reference is not None:
        return Stage(final, record.reference) if len(record.reference) == len(final.points) else None
    initial = next(iter(case.inputs.meshes_of(name)), None)
    return Stage(final, initial.points) if initial and len(initial.points) == len(final.points) else None


def _distortion(case: Case, stages: list[Stage | None]) -> Distortion | None:
    named = zip(case.adapter.root_names, stages, strict=True)
    return Distortion.worst(distortion_of(case.inputs, name, stage) for name, stage in named if stage)


class _FirstAnalysis(Listener):
    values: Mapping[str, float]

    def analysis_ends(self, values: Mapping[str, float]) -> None:
        self.values = values
        raise EndOfRun


def _on_fresh_meshes(case: Case, stages: list[Stage | None]) -> Verification:
    """Raises MeshError with the reason where that cannot be done."""
    adapter, count, listener = case.adapter, 0, _FirstAnalysis()
    if not adapter.changes_only_shapes:
        raise MeshError("A control changes more than the shape, and its field fits only this mesh.")
    for name, stage in zip(adapter.root_names, stages, strict=True):
        if stage is None:
            raise MeshError(f'The final design of "{name}" has other nodes than the run has recorded.')
        fresh = remesher_for(case.inputs, name).of_same_resolution(stage)
        case.replace_mesh(name, fresh.stage.source)
        count += fresh.cell_count
    try:
        with rehearsing(case):
            case.adapter.run([listener])
    except Exception as error:
        raise MeshError(f"The analysis failed on it: {explained(error)}") from error
    responses = (adapter.objective, *adapter.constraints)
    return Verification([float(listener.values[e.name]) if e.is_of_the_shape else None for e in responses], count)
