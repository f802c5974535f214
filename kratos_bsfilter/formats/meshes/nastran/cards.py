"""The cards of a Nastran deck, in small, large and free fields."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ....errors import MeshError
from ..text import Source, decoded

_BULK = re.compile(rb"^[ \t]*BEGIN[ \t]+BULK", re.MULTILINE | re.IGNORECASE)
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")


class Card(NamedTuple):
    """A comment is a card named "$". So is each line before the bulk data, named "CONTROL"."""

    name: str
    fields: list[str]
    source: Source
    line: int

    def error(self, message: str) -> MeshError:
        return self.source.error_in_line(self.line, message)


def real(field: str) -> float:
    """Nastran may leave out the E of an exponent."""
    try:
        return float(field)
    except ValueError:
        return float(_BARE_EXPONENT.sub("E", field.strip().upper().replace("D", "E")) or 0)


def cards(source: Source) -> Iterator[Card]:
    bulk = _BULK.search(source.data)
    first = source.data.count(b"\n", 0, bulk.start()) + 1 if bulk else 0
    card: Card | None = None
    lines = enumerate(decoded(source.data).split("\n"), 1)
    for number, line in lines:
        if "$" in line:
            line, _, comment = line.partition("$")
            yield Card("$", [comment], source, number)
        if not (line := line.rstrip(" \t\r\x1a")) or number == first:
            continue
        if line.lstrip()[:7].upper() == "INCLUDE":
            while line.count("'") == 1:  # A long name goes on in the next line.
                line += next(lines, (0, "'"))[1].strip()
            yield from [card] if card else []
            yield from cards(source.included(line.lstrip()[7:], number))
            card = None
        elif number < first:
            yield Card("CONTROL", [line], source, number)
        else:
            name, fields = _split(line)
            if name[:1] not in "+*":
                yield from [card] if card else []
                card = Card(name.rstrip("* "), fields, source, number)
                if card.name == "ENDDATA":
                    return
            elif card:
                card.fields.extend(fields)
    yield from [card] if card else []


def _split(line: str) -> tuple[str, list[str]]:
    """The first field, and the data fields up to the mark of a continuation."""
    if "," in line[:24]:
        name, *fields = line.split(",")
        count = 4 if "*" in name else 8
        if len(fields) == count + 1 and not fields[-1].strip()[:1].isdigit():
            fields.pop()
        return name.strip().upper(), fields + [""] * (-len(fields) % count if fields else count)
    if "\t" in line:
        line = line.expandtabs(8)
    name = line[:8].strip().upper()
    if "*" in name:
        return name, [line[8:24], line[24:40], line[40:56], line[56:72]]
    return name, [line[8:16], line[16:24], line[24:32], line[32:40], line[40:48], line[48:56], line[56:64], line[64:72]]
