"""The user's wait, from the first command to the verified design. Each command is a process of its own."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from kratos_bsfilter._jit import thread_count
from kratos_bsfilter.cases.templates import MAIN_FILE
from kratos_bsfilter.results.record import History, Record

DECK = Path(__file__).parents[1] / "docs" / "bracket.inp"
LIMITS = "--bound", "2", "--min-thickness", "4", "--inside", "box"
EXAMPLE_ITERATIONS = 12


def _seconds(folder: str, *words: object) -> float:
    start, environment = time.perf_counter(), {**os.environ, "OMP_NUM_THREADS": str(thread_count())}
    subprocess.run(list(map(str, words)), cwd=folder, env=environment, check=True)
    return time.perf_counter() - start


def _command(folder: str, *words: object) -> float:
    return _seconds(folder, sys.executable, "-m", "kratos_bsfilter", *words)


def _history(folder: str, case: str) -> History:
    return Record.load(Path(folder, case, "Optimization_Results")).history


def beside_calculix(quick: bool) -> Iterator[list[str]]:
    """CalculiX solves the exported deck: the last design, on the quadratic mesh that we analysed."""
    if not shutil.which("ccx"):
        yield ["This needs CalculiX's ccx. Install Debian's calculix-ccx."]
        return
    with tempfile.TemporaryDirectory() as folder:
        for case, iterations in (("warm_up", 4), ("bracket", 4 if quick else 100)):  # The first compiles the kernels.
            new = _command(folder, "new", DECK, case, *LIMITS)
            run = _command(folder, "run", f"{case}/{MAIN_FILE}", "--max-iterations", iterations)
        _command(folder, "export", "bracket", "light.inp")
        static = median(_seconds(folder, "ccx", "light") for _ in range(5))
        history = _history(folder, "bracket")
    yield ["the bracket", "seconds", "in static analyses of CalculiX"]
    rows = {"CalculiX": static, "new": new, f"run, with {len(history.iterations)} analyses": run}
    rows |= {f"of that, {activity}": seconds for activity, seconds in history.seconds.items()}
    for name, seconds in (rows | {"new and run": new + run}).items():
        yield [name, f"{seconds:.1f}", f"{seconds / static:.1f}"]


def shares(quick: bool) -> Iterator[list[str]]:
    """Of the examples at the paper's size. The verification on a finer mesh counts as an analysis."""
    yield ["example", "algorithm", "iterations", "run [s]", "all but the analyses", "by activity [s]"]
    for name in ("half_cylinder", "connector"):
        for algorithm in ("gradient_projection", "quasi_newton"):
            with tempfile.TemporaryDirectory() as folder:
                _command(folder, "example", name, name, "--algorithm", algorithm, *["--paper-size"] * (not quick))
                run = _command(folder, "run", f"{name}/{MAIN_FILE}", "--max-iterations", EXAMPLE_ITERATIONS)
                history = _history(folder, name)
            rest = 1 - (history.seconds["analysis"] + history.seconds.get("verification", 0.0)) / run
            parts = ", ".join(f"{activity} {seconds:.1f}" for activity, seconds in history.seconds.items())
            yield [name, algorithm, str(len(history.iterations)), f"{run:.1f}", f"{rest:.0%}", parts]
