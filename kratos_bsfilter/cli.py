"""The `kratos-bsfilter` command."""

import argparse
import atexit
import os
import shlex
import signal
import sys
import threading
from collections.abc import Sequence
from importlib import import_module, metadata
from pathlib import Path

from .errors import StorageError
from .runs.kratos_output import Terminal, explained, silence_farewell
from .settings import number

_EXAMPLES = ("half_cylinder", "connector")
_INTERRUPTED = 130


def _count(value: str) -> int:
    if not value.isdecimal() or int(value) < 1:
        raise argparse.ArgumentTypeError(f'"{value}" is not a whole number of at least 1')
    return int(value)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="kratos-bsfilter", description="Shape optimization with Kratos, from a JSON file."
    )
    parser.add_argument("--version", action="version", version=metadata.version("kratos-bsfilter"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    example = commands.add_parser("example", help="write a complete case into a new folder")
    example.add_argument("name", choices=_EXAMPLES, metavar="NAME", help=" or ".join(_EXAMPLES))
    example.add_argument("folder", type=Path, metavar="DIR", help="must be new or empty")
    size = example.add_mutually_exclusive_group()
    size.add_argument("--paper-size", action="store_true", help="73,000 triangles or 200,000 tetrahedra")
    size.add_argument("--element-size", type=float, metavar="H", help="the mesh's edge length")
    example.set_defaults(command=_example)

    check = commands.add_parser("check", help="validate a case and show what the filter will use")
    check.add_argument("file", type=Path, metavar="FILE", help="the optimization's JSON file")
    check.set_defaults(command=_check, max_iterations=None)

    run = commands.add_parser("run", help="check a case, run it, and write its design and report")
    run.add_argument("file", type=Path, metavar="FILE", help="the optimization's JSON file")
    run.add_argument("--max-iterations", type=_count, metavar="N", help="in place of the file's limit")
    start = run.add_mutually_exclusive_group()
    start.add_argument("--resume", action="store_true", help="go on from the last checkpoint")
    start.add_argument("--overwrite", action="store_true", help="delete earlier results instead of keeping them")
    run.set_defaults(command=_run)

    report = commands.add_parser("report", help="write a run's report.html again")
    report.add_argument("folder", type=Path, metavar="DIR", help="the results folder")
    report.set_defaults(command=_report)
    return parser


def _example(options: argparse.Namespace, terminal: Terminal) -> None:
    folder: Path = options.folder
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise StorageError(f'"{folder}" exists already, and an example overwrites nothing. Name a new or empty folder.')
    case = import_module(f"kratos_bsfilter.examples.{options.name}")
    size = case.PAPER_SIZE if options.paper_size else case.QUICK_SIZE
    if options.element_size is not None:
        size = number("--element-size", options.element_size, at_least=case.PAPER_SIZE / 5, at_most=case.LARGEST_SIZE)
    path = case.write(folder, size)
    terminal.say(f"Wrote {options.name}. Run it with:\n  kratos-bsfilter run {shlex.quote(str(path))}")


def _check(options: argparse.Namespace, terminal: Terminal, then_run: bool = False) -> None:
    if "KratosMultiphysics" not in sys.modules:
        atexit.register(silence_farewell)
    with terminal.diverting(os.devnull):
        from .runs.case import Case, in_folder_of
    with in_folder_of(options.file) as path:
        with terminal.diverting(os.devnull):
            case = Case(path, options.max_iterations)
        terminal.say("\n".join(case.lines()))
        if then_run:
            from .runs.run import run_case

            terminal.say()
            run_case(case, terminal, options.resume, options.overwrite)
        else:
            terminal.say("The case is ready to run.")


def _run(options: argparse.Namespace, terminal: Terminal) -> None:
    if threading.current_thread() is not threading.main_thread():
        return _check(options, terminal, then_run=True)
    # A batch system ends a job with SIGTERM, which is treated as Ctrl-C.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _check(options, terminal, then_run=True)
    finally:
        signal.signal(signal.SIGTERM, previous)


def _report(options: argparse.Namespace, terminal: Terminal) -> None:
    from .results.page import write_report
    from .results.record import Record

    terminal.say(f"report  {write_report(options.folder, Record.load(options.folder)).absolute()}")


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        options.command(options, Terminal())
    except KeyboardInterrupt:
        return _INTERRUPTED
    except OSError as error:
        place = f'"{error.filename}": ' if error.filename else ""
        print(
            f"error: {place}{error.strerror or error}. Check the path, its permissions and the free space.",
            file=sys.stderr,
        )
        return 1
    except Exception as error:
        if os.environ.get("KRATOS_BSFILTER_TRACEBACK"):
            raise
        print(f"error: {explained(error)}", file=sys.stderr)
        return 1
    return 0
