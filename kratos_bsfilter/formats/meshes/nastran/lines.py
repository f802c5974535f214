"""The lines of a deck, with its included files in place and its replicated lines written out."""

import os
import re
from array import array
from pathlib import Path

from ....errors import MeshError
from ...mdpa.text import as_plain_text, quoted
from ..problem import Origin
from ..text import Source, decoded
from .fields import real, split

_BEGIN = re.compile(r"\s*BEGIN?\s+(BULK|SUPER)", re.IGNORECASE)
_REPEAT = re.compile(r"=\(?(\d{1,5})\)?")


def flattened(path: Path, data: bytes) -> bytes:
    """The deck as one file."""
    return "".join(f"{line}\n" for line in Lines(path, data).text).encode()


class Lines:
    """A row is a place in `text`. The bulk data are the rows from `begin` up to `end`."""

    def __init__(self, path: Path, data: bytes) -> None:
        self.text: list[str] = []
        self.early_end: tuple[int, Origin] | None = None  # the first ENDDATA of an included file, which is dropped
        self._main = Source(path, as_plain_text(data))
        self._sources: list[Source] = []
        self._numbers = array("q")
        self.begin, self.end = -1, -1
        self._add(self._main)
        if self.end < 0:
            self.end = len(self.text)
            if self.early_end:
                self._append("ENDDATA", self._main, 0)
        self.begin = max(self.begin, 0)
        self._replicate()

    def error(self, row: int, message: str) -> MeshError:
        return self._sources[row].error_in_line(self._numbers[row], message)

    def origin(self, card: str, row: int) -> Origin:
        return _origin(card, self._sources[row], self._numbers[row])

    def _append(self, line: str, source: Source, number: int) -> None:
        self.text.append(line)
        self._sources.append(source)
        self._numbers.append(number)

    def _add(self, source: Source) -> None:
        lines = enumerate(decoded(source.data).removesuffix("\n").split("\n"), 1)
        for number, line in lines:
            line = line.rstrip(" \t\r\x1a")
            start = line.lstrip()[:7].upper() if self.end < 0 else ""
            if start == "INCLUDE":
                name = line.lstrip()[7:]
                parts = [name if "'" in name.partition("$")[0] else name.partition("$")[0]]
                while parts[0].count("'") == 1 and (len(parts) == 1 or "'" not in parts[-1]):  # A long name goes on.
                    parts.append(next(lines, (0, "'"))[1].strip())
                self._add(self._included(source, "".join(parts), number))
                continue
            if start == "ENDDATA":
                if source is not self._main:
                    self.early_end = self.early_end or (len(self.text), _origin(start, source, number))
                    return
                self.end = len(self.text)
            elif self.begin < 0 and start[:4] == "BEGI" and _BEGIN.match(line):
                self.begin = len(self.text)
            self._append(line, source, number)

    def _included(self, source: Source, text: str, number: int) -> Source:
        """The file that an INCLUDE names: from the including file or from the main one, since programs differ."""
        name = (text.split("'")[1] if "'" in text else text.strip('", \t')).strip().replace("\\", "/")
        if any(os.path.isfile(each.path.parent / name) for each in (source, self._main)):
            return source.included(name, number)
        raise source.error_in_line(number, f"The included file {quoted(name, 200)} does not exist. Check its path.")

    def _replicate(self) -> None:
        rows = {row for row in range(self.begin, self.end) if "=" in self.text[row] and _is_replica(self.text[row])}
        if not rows:
            return
        listed = zip(self.text, self._sources, self._numbers, strict=True)
        self.text, self._sources, self._numbers = [], [], array("q")
        last, rule = "", ""
        for row, (line, source, number) in enumerate(listed):
            if row not in rows:
                self._append(line, source, number)
                last = line.partition("$")[0].rstrip() or last
                continue
            repeat = _REPEAT.fullmatch(split(line := line.partition("$")[0])[0])
            rule, count = (rule, int(repeat[1])) if repeat else (line, 1)
            for _ in range(count):
                try:
                    self._append(last := _replica(last, rule), source, number)
                except ValueError:
                    raise source.error_in_line(number, "This line cannot be replicated. Write it in full.") from None
            self.end += count - 1


def _origin(card: str, source: Source, number: int) -> Origin:
    return Origin(card, f'"{source.path}", line {number}')


def _is_replica(line: str) -> bool:
    name, fields, _ = split(line.partition("$")[0])
    return name[:1] == "=" or any(each.strip() in ("=", "==") for each in fields)


def _replica(last: str, rule: str) -> str:
    """The line that a rule makes of the last one: = copies a field, == all that are left, and * adds to one."""
    (last_name, before, _), (name, fields, _) = split(last), split(rule)
    made: list[str] = []
    for old, new in zip(map(str.strip, before), map(str.strip, fields), strict=False):
        if "==" in (new, name):
            made += map(str.strip, before[len(made) :])
            break
        if new[:1] == "*":
            step = new.strip("*()")
            new = f"{real(old) + real(step):.9E}" if "." in old + step else str(int(old) + int(step))
        made.append(old if new == "=" else new)
    return ",".join([last_name if name[:1] == "=" else name, *made]).rstrip(",")
