"""The keywords of an .inp, with its included files in their places."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ...._arrays import Ints
from ....errors import MeshError
from ...mdpa.text import as_plain_text
from ..problem import Origin
from ..text import Source, decoded

_STARRED = re.compile(rb"\*[^\n]*")
_COMMENT = re.compile(rb"\*\*[^\n]*")
_MORE_OPTIONS = re.compile(
    rb"(?i)\n[ \t]*([a-z][^\n]*=|(GENERATE|INTERNAL|UNSORTED|NLGEOM|PERTURBATION|FIXED)\b)[^\n]*"
)
_INPUT = re.compile(rb',\s*INPUT\s*=\s*("[^"]*"|[^,\r\n]*)', re.IGNORECASE)
_WITH_INPUT = ("NODE", "ELEMENT", "EQUATION", "AMPLITUDE")
_BLANKS = bytes.maketrans(b",dD", b" ee")


class Text(Source):
    """One text for a file and all that it includes. Errors name the file that a line came from."""

    def __init__(self, path: Path, data: bytes) -> None:
        self._pieces: list[bytes] = []
        self._starts, self._places = [0], list[tuple[Path, int]]()  # of the pieces; each one's file and first line
        self._add(Source(path, as_plain_text(data)))
        super().__init__(path, b"".join(self._pieces))
        self._pieces.clear()

    def _add(self, source: Source) -> None:
        data, start, line = source.data.rstrip(b"\x1a"), 0, 1
        for begin, end in _heads(data) if re.search(rb"(?i)input|include", data) else ():
            name, options = _parsed(data[begin:end])
            if _key(name) == "INCLUDE" or (_key(name) in _WITH_INPUT and "INPUT" in options):
                own_line = line + data.count(b"\n", start, begin)
                if not options.get("INPUT"):
                    raise source.error_in_line(own_line, f"*{name} lacks INPUT=. Add it.")
                head = b"" if _key(name) == "INCLUDE" else _INPUT.sub(b"", data[begin:end])
                self._append(data[start:begin] + head, source.path, line)
                self._add(source.included(options["INPUT"], own_line))
                start, line = end + 1, own_line + data.count(b"\n", begin, end) + 1
        self._append(data[start:], source.path, line)

    def _append(self, piece: bytes, path: Path, line: int) -> None:
        if piece:
            self._pieces.append(piece if piece.endswith(b"\n") else piece + b"\n")
            self._starts.append(self._starts[-1] + len(self._pieces[-1]))
            self._places.append((path, line))

    @cached_property
    def _line_ends(self) -> Ints:
        return np.flatnonzero(np.frombuffer(self.data, np.uint8) == ord("\n"))

    def place(self, position: int) -> str:
        piece = min(bisect_right(self._starts, position), len(self._places)) - 1
        (path, line), (before, at) = self._places[piece], self._line_ends.searchsorted([self._starts[piece], position])
        return f'"{path}", line {line + at - before}'

    def error(self, position: int, message: str) -> MeshError:
        return MeshError(f"{self.place(position)}: {message}")


class Fault(MeshError):
    """A mistake in one keyword. `reason` says it without the place, for an `Omission`."""

    def __init__(self, keyword: "Keyword", reason: str, fix: str = "Correct it.") -> None:
        super().__init__(f"{keyword.origin.place}: *{keyword.name} {reason}. {fix}")
        self.reason = f"it {reason}"


@dataclass(eq=False)
class Keyword:
    """A keyword line and its data lines, by positions in the text.

    `key` is its name without blanks, which CalculiX skips, and the options' names have none either.
    """

    text: Text
    start: int
    body_start: int
    end: int
    name: str
    key: str
    options: dict[str, str]

    @property
    def origin(self) -> Origin:
        return Origin(f"*{self.name}", self.text.place(self.start))

    @property
    def head(self) -> bytes:
        return self.text.data[self.start : self.body_start].rstrip() + b"\n"

    @property
    def body(self) -> bytes:
        """Its data lines, with blanks in place of comments."""
        return _COMMENT.sub(lambda each: b" " * len(each[0]), self.text.data[self.body_start : self.end])

    @property
    def comments(self) -> bytes:
        return b"".join(each.rstrip() + b"\n" for each in _COMMENT.findall(self.text.data, self.body_start, self.end))

    def option(self, key: str) -> str:
        """The value of an option that must be given."""
        if not self.options.get(key):
            raise Fault(self, f"lacks {key}=", "Add it.")
        return self.options[key]

    def choice(self, key: str, default: str = "") -> str:
        """The value of an option, in capitals and without blanks."""
        return _key(self.options.get(key, default))

    def numbers(self, kind: type) -> np.ndarray:
        return self.text.numbers(self.body_start, self.body.translate(_BLANKS), kind)

    def counts(self) -> Ints:
        """The number of words in each data line that has any."""
        codes = np.frombuffer(self.body.translate(_BLANKS) + b"\n", np.uint8)
        is_blank = codes <= ord(" ")
        word_ends, line_ends = np.flatnonzero(is_blank[1:] & ~is_blank[:-1]), np.flatnonzero(codes == ord("\n"))
        counts = np.diff(word_ends.searchsorted(line_ends), prepend=0)
        return counts[counts > 0]

    def lines(self) -> list[list[str]]:
        """The words of each data line that has any."""
        lines = (line.rstrip(", \t\r") for line in decoded(self.body).split("\n"))
        return [[word.strip(' \t\r"') for word in line.split(",")] for line in lines if line]

    def words(self) -> list[str]:
        return [word for line in self.lines() for word in line]

    def first_line(self) -> list[str]:
        return next(iter(self.lines()), [])

    def real(self, words: list[str], index: int, default: float | None = None) -> float:
        """The number in one of the words. Without a `default`, it must be there."""
        word = words[index].replace(" ", "") if index < len(words) else ""
        if not word and default is not None:
            return default
        try:  # Fortran may leave out the E of an exponent.
            if np.isfinite(value := float(re.sub(r"[dD]|(?<=[\d.])(?=[+-])", "e", word))):
                return value
        except ValueError:
            pass
        raise Fault(self, f'has "{word}" where a number belongs' if word else "lacks a number")


def keywords_of(text: Text) -> list[Keyword]:
    heads = list(_heads(text.data))
    found = []
    for (start, body_start), (end, _) in zip(heads, [*heads[1:], (len(text.data), 0)], strict=False):
        name, options = _parsed(text.data[start:body_start])
        found.append(Keyword(text, start, body_start, end, name, _key(name), options))
    return found


def _heads(data: bytes) -> Iterator[tuple[int, int]]:
    """The span of each keyword line, with the lines that continue its options."""
    for head in _STARRED.finditer(data):
        start, end = head.span()
        if head[0][:2] != b"**" and not data[data.rfind(b"\n", 0, start) + 1 : start].strip():
            last = head[0]  # After a comma, a line of data may follow as well as more options.
            while last.rstrip().endswith(b",") and (more := _MORE_OPTIONS.match(data, end)):
                last, end = more[0], more.end()
            yield start, end


def _key(name: str) -> str:
    return "".join(name.upper().split())


def _parsed(head: bytes) -> tuple[str, dict[str, str]]:
    name, *words = re.findall(r'(?:[^,"]|"[^"]*")+', decoded(head[1:])) or [""]
    pairs = (each.partition("=") for each in words if each.strip())
    return " ".join(name.upper().split()), {_key(key): value.strip(' \t\r\n"') for key, _, value in pairs}
