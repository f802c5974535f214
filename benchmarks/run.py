"""Prints the benchmark tables. Run it with nothing else on the machine.

The unit is one design iteration: Update on a moved mesh, two InverseMaps and one Map.
"""

import argparse
import atexit
import os
from collections.abc import Callable, Iterator

from kratos_bsfilter.runs.terminal import Terminal, silence_farewell

Table = Callable[[bool], Iterator[list[str]]]


def main() -> None:
    terminal = Terminal()
    with terminal.diverting(os.devnull):
        import boundaries
        import crushed
        import files
        import hardware
        import peers
        import responses
        import scaling
        import whole_runs

    tables: dict[str, Table] = {
        "peers": peers.against_peers,
        "radius": peers.against_radius,
        "crushed": crushed.against_mass,
        "scaling": scaling.tenfold,
        "cold": scaling.cold_start,
        "bandwidth": hardware.bandwidth,
        "bracket": whole_runs.beside_calculix,
        "examples": whole_runs.shares,
        "boundaries": boundaries.cost,
        "files": files.reading_and_writing,
        "responses": responses.costs,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(tables)}; all by default")
    parser.add_argument("--quick", action="store_true", help="small meshes, only to see that it runs")
    parser.add_argument("--solid-size", type=float, metavar="H", help="only the connector at this element size")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(tables):
        parser.error(f"no such table: {', '.join(unknown)}")
    if options.solid_size:
        tables = {"one solid": lambda _: scaling.one_solid(options.solid_size)}
    atexit.register(silence_farewell)
    terminal.say(hardware.description())
    for name in options.tables or tables:
        terminal.say(f"\n{name}\n")
        with terminal.diverting(os.devnull):
            for index, row in enumerate(tables[name](options.quick)):
                terminal.say(f"| {' | '.join(row)} |" + f"\n{'|---' * len(row)}|" * (index == 0))


if __name__ == "__main__":
    main()
