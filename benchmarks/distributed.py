"""The distributed filter against the number of ranks: scripts/distributed.sh benchmark [CELLS ALONG AN EDGE].

The unit is one design iteration on a cube of tetrahedra: `update`, two `inverse_map`s and one `map`.
"""

import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

BULK, RANKS, ITERATIONS = "helmholtz_bulk_surface", (1, 2, 4, 8), 2
SCRIPT = Path(__file__).parents[1] / "scripts" / "distributed.sh"


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(count: int, is_distributed: bool) -> None:
    """On each rank. Memory is what a process grows by once it has loaded the libraries and the kernels."""
    from kratos_bsfilter.examples.partitioned import piece_of_cube
    from mpi4py import MPI

    import kratos_bsfilter
    from kratos_bsfilter import distributed

    comm = MPI.COMM_WORLD
    for edge in (6, count):
        idle, (points, ids, cells, faces) = peak_megabytes(), piece_of_cube(edge, comm.rank, comm.size)
        arguments, design = (BULK, points, cells, 10 / edge), faces[points[faces, 2].max(axis=1) > 0]
        marks = [time.perf_counter()]
        smoothing: Any
        if is_distributed:
            smoothing = distributed.Filter(*arguments, design_faces=design, global_ids=ids)
        else:
            smoothing = kratos_bsfilter.Filter(*arguments, design_faces=design)
        random, counts = np.random.default_rng(comm.rank), []
        for step in range(2 if comm.size > (os.cpu_count() or 1) else ITERATIONS + 1):
            smoothing.update(points + 0.1 / edge * step * np.sin(3 * points[:, ::-1]))
            controls = [smoothing.inverse_map(each) for each in random.normal(size=(2, *points.shape))]
            counts.append(getattr(smoothing, "iterations", 0))
            smoothing.map(controls[0] + controls[1])
            comm.barrier()
            marks.append(time.perf_counter())
    peaks, seconds = comm.allgather((peak_megabytes() - idle, peak_megabytes())), np.diff(marks)
    if comm.rank == 0:
        print(json.dumps([np.median(seconds[1:]), seconds[0], *np.max(peaks, axis=0), np.mean(counts)]))


def main(count: int = 70) -> None:
    cores = os.cpu_count() or 1
    print(f"{6 * count**3:,} tetrahedra, {cores} cores, one thread for each rank\n")
    print("| ranks | iteration [s] | set-up and first one [s] | growth of a rank [MB] | its peak [MB] | iterations |")
    print("|---" * 6 + "|")
    for label, ranks, kind in [("one-process filter", 1, "whole"), *((each, each, "piece") for each in RANKS)]:
        command = [str(SCRIPT), "run", str(ranks), __file__, str(count), kind]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        seconds, first, growth, peak, iterations = json.loads(output.splitlines()[-1])
        times = f"{seconds:.1f} | {first:.1f}" if ranks <= cores else " | "  # Ranks that share a core only wait.
        print(f"| {label} | {times} | {growth:.0f} | {peak:.0f} | {iterations or '':.3} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) > 2:
        measure(int(sys.argv[1]), sys.argv[2] == "piece")
    else:
        main(*map(int, sys.argv[1:]))
