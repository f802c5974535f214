"""Prints the analyses and the wall time that it takes to reach a design, beside stock Kratos.

KRATOS_EXAMPLES names the folder with Kratos' public cases; without it only our own two run. Each run is a process
of its own, and its time counts from its start to the end of the iteration that reaches the target.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from kratos_bsfilter.examples import connector, half_cylinder
from kratos_bsfilter.examples.studies.traces import with_vertex_morphing

from kratos_bsfilter.fem.geometry import unit
from kratos_bsfilter.fem.simplices import as_cells, directions
from kratos_bsfilter.fem.topology import hinges
from kratos_bsfilter.formats import json_files
from kratos_bsfilter.results.record import Iteration, Record

FACTORS = (1, 2, 4, 8)  # of the published step


class Case(NamedTuple):
    write: Callable[[Path], Path]
    filter_name: str
    target: float
    most_analyses: int  # that stock Kratos gets
    held: str | None = None  # where stock Kratos needs damping that our case does not have


class Result(NamedTuple):
    analyses: int | None  # None if it never gets there
    seconds: float
    angle: float  # of the last design


def _public(prefix: str) -> Callable[[Path], Path]:
    def write(folder: Path) -> Path:
        source = next(Path(os.environ["KRATOS_EXAMPLES"]).glob(f"{prefix}*"))
        shutil.copytree(source, folder, copy_function=shutil.copyfile).chmod(0o700)
        return folder / "optimization_parameters.json"

    return write


CASES = {
    "02": Case(_public("02"), "helmholtz_surface", 0.136, 100),
    "half_cylinder": Case(half_cylinder.write, "helmholtz_surface", 3.47, 50, "edges"),
    "04": Case(_public("04"), "helmholtz_bulk_surface", 167.6, 110),
    "connector": Case(connector.write, "helmholtz_bulk_surface", 0.2, 60, "bores"),
}


def _settings(case: Case, settings: dict[str, Any], factor: int | None) -> dict[str, Any]:
    """Stock Kratos with this factor on its step, or else ours."""
    settings["output"]["design_output_mode"] = "none"
    if factor is None:
        settings["design_variables"]["filter"]["filter_function_type"] = case.filter_name
        return {**settings, "optimization_algorithm": {"name": "quasi_newton"}}
    method = settings["optimization_algorithm"]
    method["max_iterations"], method["relative_tolerance"] = case.most_analyses, 0.0
    method["line_search"]["step_size"] *= factor
    return with_vertex_morphing(settings, case.held, "bulk" in case.filter_name) if case.held else settings


def _is_there(row: Iteration, first: Iteration, case: Case, relations: list[str]) -> bool:
    """With the constraints within 0.1%, and no inverted element."""
    excesses = np.divide(row.constraints, row.references) - 1
    is_feasible = all(
        (abs(each) if kind == "=" else each) <= 1e-3 for each, kind in zip(excesses, relations, strict=True)
    )
    has_passed = (row.objective - case.target) * (first.objective - case.target) <= 0
    return has_passed and is_feasible and row.is_accepted and (row.quality or 0) > 0


def _angle(record: Record) -> float:
    """The root mean square between neighbouring faces, in degrees."""
    points, triangles = record.final.points, record.final.triangles
    angles = hinges(as_cells(triangles)).angles(unit(directions(points, triangles)))
    return float(np.sqrt(np.mean(angles**2)))


def _run(case: Case, factor: int | None, most_analyses: int) -> Result:
    """Stock Kratos is stopped at the target, at an inverted element or after `most_analyses`; ours ends by itself."""
    with tempfile.TemporaryDirectory() as folder:
        path = case.write(Path(folder, "case"))
        settings = _settings(case, json_files.load(path, [])["optimization_settings"], factor)
        path.write_text(json.dumps({"optimization_settings": settings}))
        results, relations = path.with_name("Optimization_Results"), [e["type"] for e in settings["constraints"]]
        command, start = [sys.executable, "-m", "kratos_bsfilter", "run", str(path), "--no-verify"], time.perf_counter()
        analyses, seconds, may_stop = None, 0.0, factor is not None
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
            for line in process.stdout or ():
                if analyses or not (number := line.split("/")[0].strip()).isdecimal():
                    continue
                seconds, rows = time.perf_counter() - start, Record.load(results).history.iterations
                row = rows[int(number) - 1]
                analyses = row.number if _is_there(row, rows[0], case, relations) else None
                if may_stop and (analyses or (row.quality or 0) <= 0 or row.number >= most_analyses):
                    process.terminate()
                    may_stop = False
        return Result(analyses, seconds, _angle(Record.load(results)))


def _cell(result: Result) -> str:
    return f"{result.analyses}, {result.seconds:.0f} s" if result.analyses else "never"


def main() -> None:
    known = [name for name in CASES if not name.isdecimal() or "KRATOS_EXAMPLES" in os.environ]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(known)}; all by default")
    names = parser.parse_args().cases or known
    if unknown := set(names) - set(known):
        parser.error(f"no such case: {', '.join(unknown)}")
    print("| case | target | stock | stock, best step | `quasi_newton` | angle: stock, ours |\n" + "|---" * 6 + "|")
    for name in names:
        case, stock = CASES[name], dict[int, Result]()
        for factor in FACTORS:  # A longer step gets no more analyses than the best one so far has needed.
            limit = min([case.most_analyses, *(each.analyses for each in stock.values() if each.analyses)])
            stock[factor] = _run(case, factor, limit)
        best = min(stock, key=lambda factor: stock[factor].analyses or np.inf)
        ours = _run(case, None, case.most_analyses)
        cells = [_cell(stock[1]), _cell(stock[best]) + f" ({best}×)" * bool(stock[best].analyses), _cell(ours)]
        print(
            f"| {name} | {case.target} | {' | '.join(cells)} | {stock[1].angle:.1f}°, {ours.angle:.1f}° |", flush=True
        )


if __name__ == "__main__":
    main()
