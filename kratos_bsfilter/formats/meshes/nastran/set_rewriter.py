"""Lists a deck's sets again, with the ids of a new mesh."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...._arrays import Ints
from ..grouped import GroupedMesh
from . import bulk
from .cards import Card
from .control import Command
from .fields import within
from .reader import Reading
from .sets import ELEMENTS, NODES, Listing

_REQUESTS = {
    NODES: ("DISP", "VECT", "VELO", "ACCE", "SPCF", "MPCF", "OLOA", "GPFO"),
    ELEMENTS: ("STRE", "ELST", "STRA", "FORC", "ELFO", "ESE", "EKE"),
}
_FIRST_MEMBER = {"SET1": 1, "SET3": 2, "SET": 8}


def relisted(
    reading: Reading, old: GroupedMesh, new: GroupedMesh, other_elements: Ints
) -> Iterator[tuple[list[int], bytes]]:
    """The rows of each set that can follow, and its new text. The others are noted."""
    assert old.problem
    others, commands = {NODES: old.problem.other_node_ids, ELEMENTS: other_elements}, reading.control.commands

    def members(listing: Listing) -> Ints:
        ids = within(others[listing.kind], listing.ranges)
        if not (group := new.groups.get(old.names.get(listing.group, ""))):
            return ids
        return np.union1d(ids, new.node_ids[group.nodes] if listing.kind == NODES else new.cell_ids[group.cells])

    by_row: dict[int, list[Listing]] = defaultdict(list)
    for each in reading.listings:
        by_row[each.source.row if isinstance(each.source, Card) else each.source.rows[0]].append(each)
    requests = {(each.name[:4], each.value.strip()) for each in commands}
    unread = (each for each in commands if each.name == "SET" and each.rows[0] not in by_row)
    stale = [f"SET {e.value.partition('=')[0].strip()}" for e in unread if "EXCEPT" in e.value.upper()]
    for row, listings in by_row.items():
        source, number = listings[0][:2]
        # Only its use tells what the ids of a set in the case control mean.
        meant = [e for e in listings if any((name, str(number)) in requests for name in _REQUESTS[e.kind])]
        found = [ids for each in meant or listings if len(ids := members(each))]
        if len(found) != 1:
            stale.append(f"{source.name} {number}")
        elif isinstance(source, Command):
            yield source.rows, _control_set(number, found[0])
        else:
            count = _FIRST_MEMBER[source.name] + (source.word(1) == "SKIN")
            first = [source.word(index) if index < 3 else "" for index in range(count)]
            yield [row], bulk.listed(source.name, first, found[0])
    if stale:
        new.notes.append(f"Check these sets, which still have the ids of the old mesh: {', '.join(stale)}.")


def _control_set(number: int, ids: Ints) -> bytes:
    starts = np.flatnonzero(np.diff(ids, prepend=-1) > 1)
    ends = zip(ids[starts].tolist(), ids[np.append(starts[1:], len(ids)) - 1].tolist(), strict=True)
    words = [str(first) if first == last else f"{first} THRU {last}" for first, last in ends]
    lines = (", ".join(words[start : start + 2]) for start in range(0, len(words), 2))
    return (f"SET {number} = " + ",\n    ".join(lines) + "\n").encode()
