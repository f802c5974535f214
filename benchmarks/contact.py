"""Prints what the guard's contact check costs beside one filter iteration, at the paper's size and ten times that.

Times are CPU seconds. Run it with OMP_NUM_THREADS=1.
"""

import argparse
import atexit
import os
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from kratos_bsfilter.runs.terminal import Terminal, silence_farewell

DISTANCES = (0, 1, 2, 5)  # minimum_gap, and for the solid also minimum_thickness, in elements


def _seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def _row(name: str, refinement: float, quick: bool) -> list[str]:
    """Each step is smooth, and half an element long."""
    from cases import BULK, case_for
    from kratos_bsfilter.examples.timing import Contender, MeshFile

    from kratos_bsfilter.host.arrays.mesh_watch import MeshWatch
    from kratos_bsfilter.meshing.contact import Contact

    class OnTheProcessor(Contender):
        seconds: list[float]

        def iterate(self) -> None:
            self.seconds.append(_seconds(super().iterate))

    case = case_for(name, quick)
    case = case._replace(size=case.size / refinement ** (1 / 3 if name == BULK else 1 / 2))
    with MeshFile(case.module.mesh(case.size)) as path:
        contender = OnTheProcessor(path, case.settings(name))
    watch = MeshWatch(contender.root)
    points, contender.seconds = watch.points(), []
    contender.measure(6, case.size)
    wave = 2 * np.pi / np.ptp(points) * points[:, [1, 2, 0]]
    steps = [0.3 * case.size * np.sin(wave + phase) for phase in range(6)]
    times = [contender.seconds]
    for distance in np.multiply(DISTANCES, case.size):
        contact = Contact(points, watch.cells, False, distance, distance * (name == BULK))
        times.append([_seconds(partial(contact.approach, points, step)) for step in steps])
    return [name, str(len(watch.cells)), *(f"{np.median(each[1:]):.3g}" for each in times)]


def table(quick: bool, refinements: tuple[int, ...]) -> Iterator[list[str]]:
    from cases import BULK, SURFACE

    yield ["filter", "cells", "filter iteration [s]", *(f"contact, {each} elements apart [s]" for each in DISTANCES)]
    for name in (SURFACE, BULK):
        for refinement in refinements:
            yield _row(name, refinement, quick)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small meshes, only to see that it runs")
    parser.add_argument("--paper-size", action="store_true", help="without the tenfold meshes")
    options, terminal = parser.parse_args(), Terminal()
    atexit.register(silence_farewell)
    with terminal.diverting(os.devnull):  # Kratos prints as it is imported.
        for index, row in enumerate(table(options.quick, (1,) if options.paper_size else (1, 10))):
            terminal.say(f"| {' | '.join(row)} |" + f"\n{'|---' * len(row)}|" * (index == 0))


if __name__ == "__main__":
    main()
