"""Runs a checked case to its end, however that comes, and writes the design and the report."""

import gc
import traceback

from ..errors import BSFilterError
from ..results.page import write_report
from ..results.record import History
from . import results
from .case import Case
from .checkpoint import CHECKPOINT, Checkpoint
from .design import DESIGN
from .kratos_output import Terminal, explained
from .monitor import Monitor

_RESUME = 'Continue with "--resume".'


def _prepare_folder(case: Case, terminal: Terminal, resume: bool, overwrite: bool) -> Checkpoint | None:
    driver, folder = case.driver, case.driver.results
    if resume and (folder / CHECKPOINT).exists():
        checkpoint = Checkpoint.load(folder)
        checkpoint.require_fit(case.mesh, driver.problem)
        written, afresh = driver.prepare_resume(checkpoint)
        results.move_aside(written, folder / f"until_iteration_{checkpoint.iteration}")
        terminal.say(f"Resuming from iteration {checkpoint.iteration}. {afresh}".rstrip())
        return checkpoint
    if resume:
        terminal.say(f'There is no checkpoint in "{folder.absolute()}", so the run starts from the beginning.')
    if kept := results.start_afresh(folder, driver.outside_results, overwrite):
        terminal.say(f'The earlier results are now in "{kept}".')
    return None


def run_case(case: Case, terminal: Terminal, resume: bool = False, overwrite: bool = False) -> None:
    """Raises KeyboardInterrupt or a BSFilterError only after all is written."""
    driver, folder = case.driver, case.driver.results
    checkpoint = _prepare_folder(case, terminal, resume, overwrite)
    history = History(case.name, driver.objective, driver.constraints, {}, case.summary.rows)
    if checkpoint:
        history.iterations, history.seconds = checkpoint.history.iterations, checkpoint.history.seconds
    monitor = Monitor(terminal, folder, history, case.mesh, driver.problem)
    log = folder.absolute() / results.LOG
    terminal.say(f'Kratos writes its output to "{log}".')
    failure: BaseException | None = None
    with terminal.diverting(log), results.protected(folder):
        gc.collect()  # The check's copy of the model is as large as the run's.
        try:
            history.status = driver.run(monitor, checkpoint)
        except KeyboardInterrupt as interrupt:
            history.status, failure = f"The run was interrupted. {_RESUME}", interrupt
        except Exception as error:
            traceback.print_exc()
            history.status = f"The run failed: {explained(error)}"
            failure = BSFilterError(
                f'{explained(error)}\nThe details are in "{log}". Once that is mended: {_RESUME.lower()}'
            )
        if monitor.design is not None:
            monitor.stopwatch.switch("output")
            monitor.design.write(folder)
            record = monitor.record()
            record.save(folder)
            report = write_report(folder, record)
            if not isinstance(failure, BSFilterError):
                terminal.say(history.status)
            terminal.say(f"design  {folder.absolute() / DESIGN}.mdpa and .vtu\nreport  {report.absolute()}")
    if failure is not None:
        raise failure
