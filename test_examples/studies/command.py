"""The command line and the output that all studies share."""

import argparse
import atexit
import csv
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from kratos_bsfilter.runs.terminal import Terminal, silence_farewell

KERNELS = {
    "helmholtz_surface": "Helmholtz",
    "regularized_green": "regularized Green",
    "explicit_gaussian": "Gaussian",
    "explicit_linear": "linear",
}


class Result(NamedTuple):
    figure: Figure
    rows: list[dict[str, Any]]


def main(name: str, study: Callable[[bool], Result], arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=study.__doc__)
    parser.add_argument("--quick", action="store_true", help="a coarse mesh and few iterations: seconds, not minutes")
    parser.add_argument("--output", type=Path, default=Path("study_results"), metavar="DIR")
    options = parser.parse_args(arguments)
    options.output.mkdir(parents=True, exist_ok=True)
    stem = options.output / name
    with Terminal().diverting(stem.with_suffix(".log")):
        figure, rows = study(options.quick)
    figure.savefig(stem.with_suffix(".png"), dpi=100)
    table = [
        list(rows[0]),
        *([f"{each:.4g}" if isinstance(each, float) else str(each) for each in row.values()] for row in rows),
    ]
    with stem.with_suffix(".csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(table)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    print(f"Wrote {stem}.png, .csv and .log")
    atexit.register(silence_farewell)
