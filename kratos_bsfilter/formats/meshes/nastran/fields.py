"""The fields of a line, small, large or free, and what they hold."""

import re
from collections.abc import Iterable

import numpy as np

from ...._arrays import Ints

Spans = list[tuple[int, int]]  # ranges of ids, with both ends
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")
_DATUM = re.compile(r"[-.\d]|\+\d*\.|THRU|=", re.IGNORECASE)


def split(line: str) -> tuple[str, list[str], str]:
    """The first field, the data fields, and the marker of a continuation."""
    if "," in line and len(line.partition(",")[0].strip()) <= 8:
        name, *fields = line.split(",")
        count, marker = 4 if "*" in name else 8, ""
        while len(fields) > count + 1 and not fields[-1].strip():
            fields.pop()
        if len(fields) == count + 1 and not _DATUM.match(fields[-1].strip()):
            marker = fields.pop()
        return name.strip().upper(), fields + [""] * (-len(fields) % count), marker
    if "\t" in line:
        line = line.expandtabs(8)
    name = line[:8].strip().upper()
    if "*" in name:
        return name, [line[8:24], line[24:40], line[40:56], line[56:72]], line[72:80]
    fields = [line[8:16], line[16:24], line[24:32], line[32:40], line[40:48], line[48:56], line[56:64], line[64:72]]
    return name, fields, line[72:80]


def real(field: str) -> float:
    """The number in a field; 0 for a blank. Nastran may leave out the E of an exponent."""
    try:
        return float(field)
    except ValueError:
        return float(_BARE_EXPONENT.sub("E", field.strip().upper().replace("D", "E")) or 0)


def identifier(field: str) -> int:
    if not 0 < (number := int(field)) < 2**62:
        raise ValueError
    return number


def spans(fields: Iterable[str]) -> Spans:
    """The ids and the THRU ranges that the fields list."""
    found: Spans = []
    words = (word for each in fields if (word := each.strip().upper()) not in ("", "0"))
    for word in words:
        if word == "THRU" and found:
            first, last = sorted((found.pop()[0], identifier(next(words, ""))))
            found.append((first, last))
        else:
            found.append((number := identifier(word), number))
    return found


def places_within(ascending: Ints, ranges: Spans) -> tuple[Ints, Ints]:
    """The indices of the ids that lie in each range, and that range's index. Nastran skips ids that do not exist."""
    firsts, lasts = np.array(ranges, np.int64).reshape(-1, 2).T
    starts = np.searchsorted(ascending, firsts)
    counts = np.searchsorted(ascending, lasts, "right") - starts
    owners = np.repeat(np.arange(len(ranges)), counts)
    return np.arange(len(owners)) + (starts - np.cumsum(counts) + counts)[owners], owners


def within(ascending: Ints, ranges: Spans) -> Ints:
    """Those of the ascending ids that lie in any range."""
    apart: Spans = []  # so that ranges that overlap cost nothing
    for first, last in sorted(ranges):
        if not apart or last > apart[-1][1]:
            apart.append((max(first, apart[-1][1] + 1) if apart else first, last))
    return ascending[places_within(ascending, apart)[0]]
