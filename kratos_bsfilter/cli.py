"""The `kratos-bsfilter` command."""

import argparse
import atexit
import os
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from importlib import import_module, metadata
from pathlib import Path
from typing import TYPE_CHECKING

from .cases.kratos_errors import explained
from .cases.new.options import add_options, prepared, request_of
from .cases.templates import MAIN_FILE, require_unused
from .runs.process import tune_process
from .runs.signals import terminating_as_interrupt
from .runs.terminal import Terminal, silence_farewell
from .settings import number

if TYPE_CHECKING:  # Loading it imports Kratos, whose greeting must be diverted first.
    from .cases.case import Case

_EXAMPLES = ("half_cylinder", "connector", "duct")
_ALGORITHMS = ("gradient_projection", "quasi_newton")
_RESPONSES = ("bsfilter", "kratos")
_INTERRUPTED = 130
_NEW_EXAMPLE = "example: kratos-bsfilter new part.inp case --bound 2; for a mesh, add --support, --load and --young"


def _count(value: str) -> int:
    if not value.isdecimal() or int(value) < 1:
        raise argparse.ArgumentTypeError(f'"{value}" is not a whole number of at least 1')
    return int(value)


def _path(value: str) -> Path:
    return Path(os.path.expanduser(value))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="kratos-bsfilter", description="Shape optimization with Kratos, from a JSON file."
    )
    parser.add_argument("--version", action="version", version=metadata.version("kratos-bsfilter"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    new = commands.add_parser(
        "new", help="make a case of your own deck or mesh, or list what it has", epilog=_NEW_EXAMPLE
    )
    new.add_argument("mesh", type=_path, metavar="FILE", help="Abaqus or CalculiX .inp, Nastran .bdf, .msh or .mdpa")
    new.add_argument("folder", type=_path, metavar="DIR", nargs="?", help="must be new or empty")
    add_options(new)
    new.set_defaults(command=_new)

    example = commands.add_parser("example", help="write a complete case into a new folder")
    example.add_argument("name", choices=_EXAMPLES, metavar="NAME", help=", ".join(_EXAMPLES))
    example.add_argument("folder", type=_path, metavar="DIR", help="must be new or empty")
    size = example.add_mutually_exclusive_group()
    size.add_argument("--paper-size", action="store_true", help="73,000 triangles, or about 200,000 tetrahedra")
    size.add_argument("--element-size", type=float, metavar="H", help="the mesh's edge length")
    example.add_argument("--algorithm", choices=_ALGORITHMS, default=_ALGORITHMS[0], help="default: %(default)s")
    example.add_argument(
        "--responses", choices=_RESPONSES, default=_RESPONSES[0], help="ours, the default, or Kratos' slower ones"
    )
    example.set_defaults(command=_example)

    check = commands.add_parser("check", help="validate a case and show what the filter will use")
    check.add_argument("file", type=_path, metavar="FILE", help="the optimization's JSON file")
    check.set_defaults(command=_check)

    run = commands.add_parser("run", help="check a case, run it, and write its design and report")
    run.add_argument("file", type=_path, metavar="FILE", help="the optimization's JSON file")
    run.add_argument("--max-iterations", type=_count, metavar="N", help="in place of the file's limit")
    start = run.add_mutually_exclusive_group()
    start.add_argument("--resume", action="store_true", help="go on from the last checkpoint")
    start.add_argument("--overwrite", action="store_true", help="delete earlier results instead of keeping them")
    run.add_argument("--no-verify", action="store_true", help="do not analyse the final design on a finer mesh")
    run.set_defaults(command=_run)

    verify = commands.add_parser("verify", help="analyse a run's final design again on a finer mesh")
    verify.add_argument("file", type=_path, metavar="FILE", help="the optimization's JSON file")
    verify.set_defaults(command=_verify)

    report = commands.add_parser("report", help="write a run's report.html and summary.json again")
    report.add_argument("folder", type=_path, metavar="DIR", help="the results folder")
    report.set_defaults(command=_report)

    export = commands.add_parser("export", help="write a run's final design as a deck, a mesh or an STL")
    export.add_argument(
        "folder", type=_path, metavar="DIR", help="the results folder, the case's, or a best_design.mdpa"
    )
    export.add_argument("file", type=_path, metavar="FILE", help="a new .inp, .msh, .bdf or .stl")
    export.add_argument(
        "--content",
        choices=("deck", "problem", "mesh"),
        help="of an .inp or a .bdf: your own deck, the case's problem, or the mesh alone; default: the first there is",
    )
    export.set_defaults(command=_export)
    return parser


def _new(options: argparse.Namespace, terminal: Terminal) -> None:
    request = request_of(options)
    with terminating_as_interrupt(), _without_kratos_output(terminal):
        from .cases.new.create import create

        path = create(options.mesh, options.folder, request, terminal.say)
    if path:
        terminal.say(f"\nWrote the case. Run it with:\n  kratos-bsfilter run {shlex.quote(str(path))}")


def _export(options: argparse.Namespace, terminal: Terminal) -> None:
    with _without_kratos_output(terminal):
        from .results.export import export

        export(options.folder, options.file, terminal.say, options.content)


def _example(options: argparse.Namespace, terminal: Terminal) -> None:
    folder: Path = options.folder
    require_unused(folder, "an example")
    case = import_module(f"kratos_bsfilter.examples.{options.name}")
    size = case.PAPER_SIZE if options.paper_size else case.QUICK_SIZE
    if options.element_size is not None:
        size = number("--element-size", options.element_size, at_least=case.PAPER_SIZE / 5, at_most=case.LARGEST_SIZE)
    path = case.write(folder, size)
    if options.responses == _RESPONSES[0]:
        # quasi_newton refines until a limit on the energy is verified. Linear cells would grow twentyfold in number.
        is_raised = options.algorithm != _ALGORITHMS[0] and options.name == "connector"
        case.files.use_our_responses(path, element_order=2 if is_raised else 1)
    if options.algorithm != _ALGORITHMS[0]:
        case.files.use_quasi_newton(path)
    terminal.say(f"Wrote {options.name}. Run it with:\n  kratos-bsfilter run {shlex.quote(str(path))}")


def _without_kratos_output(terminal: Terminal) -> AbstractContextManager[None]:
    if "KratosMultiphysics" not in sys.modules:
        atexit.register(silence_farewell)
    return terminal.diverting(os.devnull)


@contextmanager
def _opened(path: Path, max_iterations: int | None, terminal: Terminal) -> Iterator["Case"]:
    """The case of a JSON file, or of a folder that `new` wrote. Kratos is silent while it is read."""
    path = path / MAIN_FILE if (path / MAIN_FILE).is_file() else path
    with ExitStack() as stack:
        with _without_kratos_output(terminal):
            from .cases.case import opened

            case = stack.enter_context(opened(path, max_iterations))
        yield case


def _check(options: argparse.Namespace, terminal: Terminal) -> None:
    with _opened(options.file, None, terminal) as case:
        from .runs.run import check_case

        check_case(case, terminal)


def _run(options: argparse.Namespace, terminal: Terminal) -> None:
    with terminating_as_interrupt(), _opened(options.file, options.max_iterations, terminal) as case:
        from .runs.run import Run

        Run(case, terminal, options.resume, options.overwrite, not options.no_verify).to_its_end()


def _verify(options: argparse.Namespace, terminal: Terminal) -> None:
    with terminating_as_interrupt(), _opened(options.file, None, terminal) as case:
        from .runs.verification import verify_case

        verify_case(case, terminal)


def _report(options: argparse.Namespace, terminal: Terminal) -> None:
    from .results.page import write_results
    from .results.record import Record

    terminal.say(write_results(options.folder, Record.load(options.folder)))


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        tune_process()
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words[:1] == ["new"]:
        words = list(map(prepared, words))
    options = _parser().parse_args(words)
    try:
        options.command(options, Terminal())
    except KeyboardInterrupt:
        return _INTERRUPTED
    except OSError as error:
        place = f'"{error.filename}": ' if error.filename else ""
        fix = "Check the path, its permissions and the free space."
        print(f"error: {place}{error.strerror or error}. {fix}", file=sys.stderr)
        return 1
    except Exception as error:
        if os.environ.get("KRATOS_BSFILTER_TRACEBACK"):
            raise
        print(f"error: {explained(error)}", file=sys.stderr)
        return 1
    return 0
