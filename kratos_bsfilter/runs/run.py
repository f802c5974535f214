"""A run from its start to its end, however that comes."""

import math
import os
import traceback
from collections.abc import Callable, Mapping
from contextlib import ExitStack

from .._jit import CompileWatch
from ..cases.case import Case
from ..cases.diagnosis import diagnosed
from ..cases.kratos_errors import explained
from ..cases.rehearsal import rehearsing
from ..errors import BSFilterError, FieldError, SettingsError
from ..host.adapter import Adapter
from ..host.arrays.mesh_watch import remedy_for
from ..host.events import Listener, Outcome
from ..host.seams import patches
from ..meshing.remesh.distortion import Distortion
from ..results.page import write_results
from ..results.record import Record
from .checkpoint import CHECKPOINT, Checkpoint
from .folder import ResultsFolder
from .progress import Progress, Stopwatch
from .recorder import Recorder
from .signals import uninterrupted
from .terminal import Terminal
from .verification import LastCheck, verify

_COMPILING = "Compiling the filter's kernels. This takes about half a minute, and only in the first run."
_RESUME = 'Continue with "--resume".'


def check_case(case: Case, terminal: Terminal) -> None:
    """The command `check`."""
    ResultsFolder(case)
    with terminal.diverting(os.devnull), rehearsing(case):
        terminal.say("\n".join(case.summary.lines()))
    if case.adapter.obstacle:
        terminal.say(f"The case is in order as far as it can be checked. {case.adapter.obstacle}")
    elif case.summary.doubts:
        terminal.say("The case will start, but its results may mean nothing: see the warnings.")
    else:
        terminal.say("The case is ready to run.")


class _Plausibility(Listener):
    """Refuses responses with which going on would mean nothing."""

    def __init__(self, adapter: Adapter) -> None:
        responses = (adapter.objective, *adapter.constraints, *adapter.terms)
        self._energies = {each.name for each in responses if each.is_strain_energy}

    def analysis_ends(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            if not math.isfinite(value):
                raise FieldError(f'The response "{name}" is {value}. Check its analysis: supports, material and mesh.')
            if name in self._energies and value <= 0:
                cause = "no load acts on an element" if value == 0 else "a support is missing, or an element inverted"
                raise FieldError(f'The strain energy "{name}" is {value:.6g}, so {cause}. Check its analysis.')


class _AfterEachIteration(Listener):
    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action

    def iteration_ends(self, outcome: Outcome) -> None:
        self._action()


class Run:
    """The command `run`."""

    def __init__(self, case: Case, terminal: Terminal, resumes: bool, overwrites: bool, verifies: bool) -> None:
        self._case, self._terminal = case, terminal
        self._resumes, self._overwrites, self._verifies = resumes, overwrites, verifies
        self._folder, self._stopwatch = ResultsFolder(case), Stopwatch()
        self._checkpoint: Checkpoint | None = None
        self._has_started = False
        self._compiling = CompileWatch(lambda: terminal.say(_COMPILING))

    def to_its_end(self) -> None:
        """Runs the case. It raises KeyboardInterrupt or a BSFilterError only after the results are written."""
        folder = self._folder
        with folder.locked():
            if self._resumes and (folder.path / CHECKPOINT).exists():
                self._checkpoint = Checkpoint.load(folder.path)
            try:
                with uninterrupted():
                    folder.make_way(resumes=self._checkpoint is not None)
                with self._terminal.diverting(folder.log), self._case.closing(), self._compiling.installed():
                    self._iterate(self._set_up())
            except BaseException as error:
                if folder.is_committed:
                    raise
                self._roll_back(error)

    def _set_up(self) -> Recorder:
        case, say = self._case, self._terminal.say
        case.set_up()
        if case.adapter.obstacle:
            raise SettingsError(f'"{case.inputs.path}": {case.adapter.obstacle}')
        say("\n".join([*case.summary.lines(), ""]))
        recorder = Recorder(case, self._folder.path, self._terminal, self._stopwatch.seconds)
        if self._checkpoint:
            recorder.resume(self._checkpoint)
        elif self._resumes:
            say(f'There is no checkpoint in "{self._folder.path}", so the run starts from the beginning.')
        say(f'Kratos writes its output to "{self._folder.log}".')
        return recorder

    def _iterate(self, recorder: Recorder) -> None:
        adapter, terminal, self._has_started = self._case.adapter, self._terminal, True
        progress = Progress(terminal, recorder.history, adapter.last_iteration, self._compiling)
        listeners = [self._stopwatch, _Plausibility(adapter), _AfterEachIteration(self._commit), recorder, progress]
        if self._verifies:
            listeners.append(LastCheck(self._case, recorder, terminal))
        self._stopwatch.activity_changes("algorithm")
        try:
            with patches.sparing_folders(self._folder.spares):
                status = adapter.run(listeners)
            self._commit()
        except KeyboardInterrupt:
            self._conclude(recorder, f"The run was interrupted. {_RESUME}")
            raise
        except Exception as error:
            traceback.print_exc()
            if not self._folder.is_committed:
                raise
            cause = self._case.inputs.as_written(str(explained(error)))
            self._conclude(recorder, f"The run failed: {cause}", says_status=False)
            raise BSFilterError(
                f'{cause}\nThe details are in "{self._folder.log}". Once that is mended: {_RESUME.lower()}'
            ) from error
        self._conclude(recorder, status, verifies=self._verifies)

    def _conclude(self, recorder: Recorder, status: str, says_status: bool = True, verifies: bool = False) -> None:
        """Writes the designs and the report, and verifies the design if that is due. `status` is why the run ended."""
        history, folder, say = recorder.history, self._folder.path, self._terminal.say
        if not (self._folder.is_committed and history.iterations):
            return
        self._stopwatch.activity_changes("output")
        watches = [body.watch for body in self._case.adapter.bodies]
        distortion = Distortion.worst(each.distortion() for each in watches)
        remeshes = any(each.settings.remeshing for each in self._case.adapter.filters)
        if distortion:
            history.distortion, history.growth = distortion
            remedy = " Or resume the run, which remeshes." if remeshes and _RESUME in status else remedy_for(watches)
            history.mesh_warning = distortion.warning(remedy=remedy)
        with ExitStack() as stack:
            with uninterrupted():  # New designs must not stay beside an old summary.
                files, record = recorder.conclude(status), recorder.record()
                stack.callback(self._report, files, record)
                if says_status:
                    say(status)
            for warning in history.warnings:
                say(f"warning: {warning}")
            is_due = self._case.adapter.is_verified_by_default or remeshes
            if verifies and (is_due or (distortion and distortion.is_notable)):
                self._stopwatch.activity_changes("verification")
                verify(self._case, folder, record, self._terminal)
                self._stopwatch.activity_changes("output")
                record.save(folder)
            elif history.mesh_warning:
                say(f"warning: {history.mesh_warning}")

    def _report(self, files: list[str], record: Record) -> None:
        """Writes the report and the summary, and names them after the designs' `files`."""
        with uninterrupted():
            self._terminal.say("\n".join([*files, write_results(self._folder.path, record)]))

    def _roll_back(self, error: BaseException) -> None:
        """Puts the earlier results back after an error before the first iteration's end, and raises it again."""
        failed = self._has_started and isinstance(error, Exception)
        with uninterrupted():
            log = self._folder.roll_back(keeps_log=failed)
        if isinstance(error, Exception) and failed:
            details = f'The details are in "{log}". No earlier result was changed.'
            raise BSFilterError(f"{diagnosed(error, self._case.inputs)}\n{details}") from error
        if isinstance(error, KeyboardInterrupt):
            self._terminal.say("The run was interrupted before its first result. No earlier result was changed.")
        raise error

    def _commit(self) -> None:
        """Gives the folder to this run for good. Only the first call does anything."""
        if self._folder.is_committed:
            return
        with uninterrupted():
            if self._checkpoint:
                self._folder.commit_resumed(self._checkpoint.iteration)
            elif kept := self._folder.commit_afresh(self._overwrites):
                self._terminal.say(f'The earlier results are now in "{kept}".')
