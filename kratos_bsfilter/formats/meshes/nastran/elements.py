"""The element cards that are cells."""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._arrays import Ints
from ....fem.elements import element_with
from ..collapsed import in_true_shapes
from ..grouped import Rows
from .cards import Card

# The dimension, the number of corners, and the most nodes.
SHAPES = {
    "CTETRA": (3, 4, 10),
    **dict.fromkeys(("CPYRAM", "CPYRA"), (3, 5, 13)),
    "CPENTA": (3, 6, 15),
    "CHEXA": (3, 8, 20),
    **dict.fromkeys(("CTRIA3", "CTRIAR"), (2, 3, 3)),
    "CTRIA6": (2, 3, 6),
    **dict.fromkeys(("CQUAD4", "CQUADR"), (2, 4, 4)),
    "CQUAD8": (2, 4, 8),
    **dict.fromkeys(("CQUAD", "CQUAD9"), (2, 4, 9)),
    **dict.fromkeys(("CBAR", "CBEAM", "CROD"), (1, 2, 2)),
}
# The fields of a shell's material direction, offset and kind of thicknesses. Those start in field 10.
_SHELL_FIELDS = {
    **dict.fromkeys(("CTRIA3", "CTRIAR"), (5, 6, 9)),
    **dict.fromkeys(("CQUAD4", "CQUADR"), (6, 7, 9)),
    "CTRIA6": (8, 9, 13),
    "CQUAD8": (14, 15, 16),
}


class Batch(NamedTuple):
    """Elements as cards of one name list them. A missing middle node is 0."""

    name: str
    cells: Rows
    properties: Ints
    rows: Ints

    def select(self, places: np.ndarray) -> "Batch":
        return Batch(self.name, self.cells.select(places), self.properties[places], self.rows[places])


class Elements:
    def __init__(self) -> None:
        self._values: dict[tuple[str, int], array[int]] = defaultdict(lambda: array("q"))
        # The first shell with each property and options, as a card of: direction, offset, TFLAG, thicknesses.
        self.options: dict[tuple[int, tuple[str, ...]], Card] = {}
        self.orienting: list[int] = []  # the nodes that turn beams about their axes

    def add(self, card: Card) -> None:
        name, fields = card.name, card.fields
        dim, corners, most = SHAPES[name]
        values = [card.row, int(fields[0]), int(fields[1].strip() or fields[0]), *map(int, fields[2 : 2 + corners])]
        if len(values) != 3 + corners:
            raise ValueError
        if "".join(middles := fields[2 + corners : 2 + most]).strip(" 0"):
            try:
                values += [*map(int, middles)]
            except ValueError:
                values += [int(each.strip() or 0) for each in middles]
            values += [0] * (3 + most - len(values))
            if most == 9 and not values[-1]:
                values.pop()
        self._values[name, len(values) - 3].extend(values)
        if dim == 1 and card.word(4).isdecimal():
            self.orienting.append(card.integer(4))
        elif name in _SHELL_FIELDS and "".join(fields[2 + most :]).strip():
            words = [card.word(index) for index in (*_SHELL_FIELDS[name], *range(10, 10 + corners))]
            words[0] = "1" if words[0].strip("0.") else ""
            self.options.setdefault((values[2], tuple(words)), Card(name, words, card.row))

    def batches(self) -> Iterator[Batch]:
        for (name, count), values in self._values.items():
            table = np.array(values).reshape(-1, 3 + count)
            cells = Rows(element_with(SHAPES[name][0], count), table[:, 1], table[:, 3:])
            yield Batch(name, cells, table[:, 2], table[:, 0])


def without_collapsed(batch: Batch) -> Iterator[Batch]:
    return (batch.select(places)._replace(cells=cells) for cells, places in in_true_shapes(batch.cells))


def with_all_middles(batches: list[Batch], first_id: int) -> tuple[list[Batch], Ints]:
    """The batches with a node on every edge, and the two ends of each new node, whose ids count from `first_id`.

    Linear elements get them too, so that no gaps open.
    """
    ends, given = [], []
    for element, _, nodes in (each.cells for each in batches):
        edges = np.array(element.shape.edges)
        ends.append(np.sort(nodes[:, edges], axis=2).reshape(-1, 2))
        middles = nodes[:, element.corner_count :][:, : len(edges)]
        given.append(middles.ravel() if element.extra_nodes else np.zeros(len(ends[-1]), int))
    pairs, listed = np.vstack(ends), np.concatenate(given)
    corners, local = np.unique(pairs, return_inverse=True)
    keys = local.reshape(-1, 2) @ [len(corners), 1]
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    shared = np.zeros(len(firsts), int)
    np.maximum.at(shared, places, listed)
    is_new = shared == 0
    shared[is_new] = first_id + np.arange(is_new.sum())
    parts = np.split(np.where(listed > 0, listed, shared[places]), np.cumsum([len(each) for each in given]))
    filled = []
    for batch, middles in zip(batches, parts, strict=False):
        element, ids, nodes = batch.cells
        count = element.corner_count + len(element.shape.edges)
        nodes = np.hstack([nodes[:, : element.corner_count], middles.reshape(len(ids), -1), nodes[:, count:]])
        filled.append(batch._replace(cells=Rows(element_with(element.dim, nodes.shape[1]), ids, nodes)))
    return filled, pairs[firsts[is_new]]
