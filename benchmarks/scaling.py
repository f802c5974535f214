"""Time and memory as the mesh grows, each in a process of its own. Memory is read from Linux's /proc."""

import ctypes
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cases import BULK, GREEN, SURFACE, Case, case_for
from kratos_bsfilter.examples import connector
from kratos_bsfilter.examples.timing import Contender, MeshFile

from kratos_bsfilter.cases.summary import expected_bytes


def _megabytes(key: str) -> float:
    return int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def _measure_here(
    path: Path, warm_up: Path, settings: dict[str, Any], size: float, iterations: int
) -> dict[str, float]:
    """The filter's own peak: what the process grows by, once Kratos holds the mesh and the kernels are loaded."""
    if warm_up != path:
        Contender(warm_up, {**settings, "filter_radius": 20.0}).measure(2, 1e-3)
    contender = Contender(path, settings)
    ctypes.CDLL("libc.so.6").malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _megabytes("VmRSS")
    timing = contender.measure(iterations, size)
    return {
        "median": timing.median,
        "start": timing.set_up + timing.iterations[0],
        "memory": _megabytes("VmHWM") - before,
        "expected": expected_bytes(contender.mapper.filter.core) / 1e6,
        "process": _megabytes("VmHWM"),
    }


def _measure(path: Path, warm_up: Path, name: str, case: Case, iterations: int, **environment: str) -> dict[str, float]:
    job = json.dumps([str(path), str(warm_up), case.settings(name), case.size, iterations])
    done = subprocess.run(
        [sys.executable, __file__, job], env=os.environ | environment, capture_output=True, text=True, check=True
    )
    return dict(json.loads(done.stderr.splitlines()[-1]))


_COLUMNS = [
    "filter",
    "cells",
    "median [s]",
    "set-up and first iteration [s]",
    "peak [MB]",
    "expected [MB]",
    "process [MB]",
]


def _rows(names: tuple[str, ...], case: Case) -> Iterator[tuple[list[str], dict[str, float]]]:
    mesh = case.module.mesh(case.size)
    count = len(mesh.cells)
    with MeshFile(mesh) as path, MeshFile(case.module.mesh(case_for(names[0], quick=True).size)) as warm_up:
        del mesh
        for name in names:
            result = _measure(path, warm_up, name, case, 12 if count < 500_000 else 6)
            memory = (f"{result[key]:,.0f}" for key in ("memory", "expected", "process"))
            yield [name, f"{count:,}", f"{result['median']:.3f}", f"{result['start']:.2f}", *memory], result


def tenfold(quick: bool) -> Iterator[list[str]]:
    yield [*_COLUMNS, "growth of time", "of memory"]
    for names, refinement in (((SURFACE, GREEN), 10**0.5), ((BULK,), 10 ** (1 / 3))):
        case = case_for(names[0], quick)
        small, large = (list(_rows(names, each)) for each in (case, Case(case.module, case.size / refinement)))
        for (small_row, before), (large_row, after) in zip(small, large, strict=True):
            yield [*small_row, "", ""]
            yield [*large_row, *(f"{after[key] / max(before[key], 1e-9):.1f}×" for key in ("median", "memory"))]


def one_solid(size: float) -> Iterator[list[str]]:
    yield _COLUMNS
    yield from (row for row, _ in _rows((BULK,), Case(connector, size)))


def cold_start(quick: bool) -> Iterator[list[str]]:
    yield ["set-up and first iteration in a new process [s]", "kernels not yet compiled", "kernels cached"]
    for name in (SURFACE, GREEN, BULK):
        case = case_for(name, quick)
        with MeshFile(case.module.mesh(case.size)) as path, tempfile.TemporaryDirectory() as cache:
            yield [
                name,
                *(f"{_measure(path, path, name, case, 2, NUMBA_CACHE_DIR=cache)['start']:.1f}" for _ in range(2)),
            ]


if __name__ == "__main__":
    mesh_file, warm_up_file, *rest = json.loads(sys.argv[1])
    print(json.dumps(_measure_here(Path(mesh_file), Path(warm_up_file), *rest)), file=sys.stderr)
