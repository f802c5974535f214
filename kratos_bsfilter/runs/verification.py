"""Verifies a run's final design, by analysing it on a finer mesh of quadratic cells."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from .._arrays import Ints
from ..cases.case import Case, opened
from ..cases.finer import Finer, analyse_finer
from ..errors import MeshError, StorageError
from ..formats import mdpa
from ..host.adapter import Adapter
from ..host.arrays.mesh_needs import distortion_of, remedy_of
from ..host.events import Listener, Outcome
from ..meshing.remesh.distortion import Distortion
from ..meshing.remesh.remesher import Stage
from ..results import finer_mesh
from ..results.design import FINAL, stem_of
from ..results.page import write_results
from ..results.record import UNFINISHED, History, Record, Verification
from .checkpoint import CHECKPOINT, Checkpoint
from .folder import ResultsFolder
from .recorder import Recorder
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
        history.forget_verification()
        verify(case, folder.path, record, terminal)
        record.save(folder.path)
        terminal.say(write_results(folder.path, record))


def verify(case: Case, folder: Path, record: Record, terminal: Terminal) -> None:
    """Verifies the final design unless the run has, prints the result, and notes it in the record.

    Where there can be no finer mesh, only the warning of a distorted mesh is left.
    """
    history = record.history
    if not history.has_tried_verifying:
        stems = (stem_of(folder, FINAL, index, name) for index, name in enumerate(case.adapter.root_names))
        designs = [mdpa.read(Path(f"{stem}.mdpa")) for stem in stems]
        if history.distortion is None and (distortion := _distortion(case, designs)):  # a record of format 1
            (history.distortion, history.growth), history.mesh_warning = distortion, distortion.warning()
        _analyse(case, designs, history, terminal)
    if history.verification:
        terminal.say(f"On a finer mesh of {history.verification.cell_count:,} cells:")
        terminal.say(_aligned(finer_mesh.table(history)))
        remedy = remedy_of(case.inputs, case.adapter.root_names)
        cure = Adapter.cure_for_distortion + remedy if remedy else case.adapter.cure_for_distortion
        history.mesh_warning = finer_mesh.warning(history, cure)
    else:
        terminal.say(f"The design cannot be verified on a finer mesh. {history.not_verified}")
    if history.mesh_warning:
        terminal.say(f"warning: {history.mesh_warning}")


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    width = max(len(row[0]) for row in rows)
    return "\n".join(f"  {name:<{width}}" + "".join(f"{each:>14}" for each in rest) for name, *rest in rows)


def _analyse(case: Case, designs: Sequence[mdpa.Mdpa], history: History, terminal: Terminal) -> Finer | None:
    """Analyses the designs on a finer mesh, and notes the values in the history. Else None, and it notes why."""
    path = case.inputs.path
    try:
        with terminal.diverting(os.devnull), opened(path, 1) as first, opened(path, 1) as second:
            finer = analyse_finer(first, designs, second)
    except MeshError as error:
        history.not_verified = str(error)
        return None
    tolerances = [finer_mesh.tolerance(each.is_stress) for each in (case.adapter.objective, *case.adapter.constraints)]
    history.verification = Verification(finer.values, finer.cell_count, tolerances)
    return finer


def _distortion(case: Case, designs: Sequence[mdpa.Mdpa]) -> Distortion | None:
    """The worst distortion among the designs that still have their initial mesh."""
    return Distortion.worst(
        distortion_of(case.inputs, name, Stage(design, initial.points))
        for name, design in zip(case.adapter.root_names, designs, strict=True)
        for initial in case.inputs.meshes_of(name)[:1]
        if len(initial.points) == len(design.points)
    )


class LastCheck(Listener):
    """Verifies a design that is about to be final. If it then breaks a limit, the run goes on with a finer mesh."""

    def __init__(self, case: Case, recorder: Recorder, terminal: Terminal) -> None:
        self._case, self._recorder, self._terminal = case, recorder, terminal

    def iteration_ends(self, outcome: Outcome) -> None:
        if outcome.is_accepted:
            self._recorder.history.forget_verification()

    def run_would_end(self, refine: Callable[[Ints], None]) -> None:
        history, (design,) = self._recorder.history, self._recorder.designs
        if history.has_tried_verifying:
            return
        mesh = mdpa.read(design.mesh.source.path, data=design.files[".mdpa"])
        finer = _analyse(self._case, [mesh], history, self._terminal)
        if finer and finer.coarse_cells and (broken := finer_mesh.broken_limits(history)):
            found = finer_mesh.differences(history)
            amounts = ", ".join(f"{name} {found[name]:+.1%}" for name in (history.names[each] for each in broken))
            self._terminal.say(f"On a finer mesh the design breaks a limit ({amounts}), so the run goes on with one.")
            refine(np.concatenate([finer.coarse_cells[each] for each in broken]))
