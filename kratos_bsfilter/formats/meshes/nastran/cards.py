"""The cards of the bulk data, each with its continuations."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from .fields import identifier, real, split
from .lines import Lines

_BEGIN = re.compile(r"\s*BEGIN?\s+(?:BULK\s*)?(SUPER|AUXMODEL|ARBMODEL|AFPM|MODULE|MASSID|TRMC|FLXBDY)?", re.IGNORECASE)
_LARGEST = 1e100


class Unsupported(ValueError):
    """A card that cannot be taken. Its text is the reason of the omission."""


class Card(NamedTuple):
    """Its fields count from 0 after its name, eight to a line. Reading one may raise a ValueError."""

    name: str
    fields: list[str]
    row: int

    def word(self, index: int) -> str:
        return self.fields[index].strip().upper() if index < len(self.fields) else ""

    def id(self, index: int = 0) -> int:
        return identifier(self.word(index))

    def integer(self, index: int) -> int:
        return int(self.word(index) or 0)

    def real(self, index: int, default: float = 0.0) -> float:
        if not abs(value := real(self.word(index)) if self.word(index) else default) < _LARGEST:
            raise ValueError
        return value

    def reals(self, start: int, count: int = 3) -> list[float]:
        return [self.real(index) for index in range(start, start + count)]


class Cards:
    """The cards of a deck. After iterating, `firsts` has for each row the row in which its card starts."""

    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        self.firsts = array("q", range(len(lines.text)))

    def __iter__(self) -> Iterator[Card]:
        """Yields the cards of the first mesh.

        A section with ids of its own, such as a superelement, is a card BEGIN.
        """
        card, marker, has_grids, is_apart = None, "", False, False
        for row in range(self._lines.begin, self._lines.end):
            if not (line := self._data(row)):
                continue
            name, fields, next_marker = split(line)
            if name[:4] == "BEGI" and (begin := _BEGIN.match(line)):
                if begin[1]:
                    yield Card("BEGIN", [begin[1]], row)
                is_apart = bool(begin[1]) and has_grids
            elif is_apart:
                continue
            elif name[:1] not in "+*":
                if card:
                    yield self._completed(card, marker) if marker else card
                card, marker = Card(name.rstrip("* "), fields, row), next_marker
                has_grids = has_grids or card.name == "GRID"
            elif card:
                if (key := _key(name)) != _key(marker):
                    if key and key in self._marked:  # It continues another card.
                        continue
                    self._completed(card, marker)
                self._extend(card, fields, row)
                marker = next_marker
        if card:
            yield self._completed(card, marker)

    def _data(self, row: int) -> str:
        """A row without its comment."""
        line = self._lines.text[row]
        if "$" in line:
            line = line.partition("$")[0].rstrip()
        return "" if line.startswith(("#", "//")) else line

    def _extend(self, card: Card, fields: list[str], row: int) -> None:
        if len(fields) != 4 and len(card.fields) % 8:  # A large line may lack its second half.
            card.fields.extend([""] * 4)
        card.fields.extend(fields)
        self.firsts[row] = card.row

    def _completed(self, card: Card, marker: str) -> Card:
        """Extends the card by the continuations that its marker leads to, which may stand anywhere. Returns it."""
        while (key := _key(marker)) and (row := self._marked.get(key)) is not None and self.firsts[row] == row:
            _, fields, marker = split(self._data(row))
            self._extend(card, fields, row)
        return card

    @cached_property
    def _marked(self) -> dict[str, int]:
        """The rows of the continuations whose markers have just one parent."""
        rows, starts, ends = {}, Counter[str](), Counter[str]()
        for row in range(self._lines.begin, self._lines.end):
            name, _, marker = split(self._data(row))
            ends[_key(marker)] += 1
            if name[:1] in "+*" and (key := _key(name)):
                rows[key] = row
                starts[key] += 1
        return {key: row for key, row in rows.items() if starts[key] == ends[key] == 1}


def _key(marker: str) -> str:
    return marker.strip().lstrip("+*").strip().upper()
