"""The rows of *NODE and *ELEMENT."""

import re

import numpy as np

from ...._arrays import Floats, Ints
from ....fem.elements import Element
from .. import orders
from .keywords import Fault, Keyword

_LARGEST = 2.0**53
_LONGEST_LINE = 16  # numbers


def node_rows(keyword: Keyword) -> Floats:
    """Rows of an id and three coordinates. One that is left out is 0, and what follows them is ignored."""
    body, counts = keyword.body, keyword.counts()
    if len(counts) and (counts > 5).all() and b"." not in body and not re.search(rb"\d[eEdD]", body):
        raise Fault(keyword, "has more than three coordinates in its lines", "Write decimal points, not commas.")
    values = keyword.numbers(float)
    if (counts == 4).all() and not re.search(rb",[ \t]*,", body):
        rows = values.reshape(-1, 4)
    else:
        lines = ([part for word in words for part in word.split() or [""]] for words in keyword.lines())
        rows = np.array([[keyword.real(words, index, 0.0) for index in range(4)] for words in lines]).reshape(-1, 4)
    if not (np.abs(rows) < _LARGEST).all():
        raise Fault(keyword, "has a number that is not finite, or is too large")
    if not (rows[:, 0] == np.round(rows[:, 0])).all():
        raise Fault(keyword, "has a line that does not start with a node's id")
    return rows


def element_rows(keyword: Keyword, element: Element) -> tuple[Ints, Ints]:
    """The ids, and the nodes in Kratos' order. Each element starts a line, and numbers beyond its own are skipped."""
    values, counts, width = keyword.numbers(int), keyword.counts(), 1 + element.node_count
    ends = np.cumsum(counts)
    if len(values) % width or np.count_nonzero(ends % width == 0) != len(values) // width:
        starts, first, is_continued = [], 0, False
        for count, end in zip(counts.tolist(), ends.tolist(), strict=True):
            if is_continued and count < _LONGEST_LINE:
                first, is_continued = end, False
            elif end - first >= width:
                starts.append(first)
                first, is_continued = end, count == _LONGEST_LINE > width
        if first != len(values):
            kind = keyword.option("TYPE").upper()
            raise Fault(keyword, f"has a {kind} without an id and {width - 1} nodes", "Is the file cut short?")
        values = values[np.add.outer(np.array(starts, int), np.arange(width))]
    rows = values.reshape(-1, width)
    order = [0, 2, 1] if element.name == "line3" else orders.from_file(element, orders.ABAQUS)
    return rows[:, 0], rows[:, 1:][:, order]
