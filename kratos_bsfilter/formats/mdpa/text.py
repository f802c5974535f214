"""The text of an .mdpa as Kratos sees it: words between blanks, without comments."""

import codecs
import json
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from ..._arrays import Ints
from ...errors import SettingsError

Span = tuple[int, int]

BLANKS = b" \t\r\n"
WORD = re.compile(rb"[^ \t\r\n]+")
_BLANK = re.compile(rb"[ \t\r\n]")
_IS_BLANK = np.isin(np.arange(256), list(BLANKS))
# For Kratos "/*/" is a whole comment, and only a line feed ends "//".
_COMMENT = re.compile(rb"/(?:/[^\n]*|(?P<closed>(?=\*).*?\*/)|(?P<unclosed>\*.*))", re.DOTALL)
_CHUNK_SIZE = 1 << 20
_LONGEST_WORD = 256


class Text:
    """`data` is for Kratos. `words` is the same with blanks for comments, so that one position serves both."""

    def __init__(self, path: Path, on_disk: bytes) -> None:
        self.path = path
        self.data = self.words = as_plain_text(on_disk)
        self.needs_copy = self.data != on_disk
        if b"/" in self.data:
            self._blank_comments()

    def _blank_comments(self) -> None:
        words, moved = bytearray(self.data), None
        for comment in _COMMENT.finditer(self.data):
            start, stop = comment.span()
            words[start:stop] = b" " * (stop - start)
            if comment.lastgroup == "unclosed" and re.search(rb"\b(Begin|End)\b", comment[0]):
                raise self.error(start, 'This comment hides the rest of the file. Close it with "*/".')
            if comment.lastgroup == "closed" and start and not _BLANK.match(words, start - 1):
                if not WORD.match(self.data, stop, stop + 1):
                    continue
                # Kratos joins the halves of a word around a comment. Put the comment first, to keep them together.
                half = WORD.findall(words[max(start - _LONGEST_WORD, 0) : start])[-1]
                moved = moved or bytearray(self.data)
                moved[start - len(half) : stop] = comment[0] + half
                words[start - len(half) : stop] = b" " * (stop - start) + half
        self.words = bytes(words)
        self.data = bytes(moved or self.data)

    def place(self, position: int) -> str:
        line = self.data.count(b"\n", 0, position) + 1
        return f'"{self.path}", line {line}'

    def error(self, position: int, message: str) -> SettingsError:
        return SettingsError(f"{self.place(position)}: {message}")

    def chunks(self, span: Span) -> Iterator[Span]:
        """Pieces that end between words, and are small enough to be expanded in memory."""
        start, stop = span
        while start < stop:
            blank = _BLANK.search(self.words, start + _CHUNK_SIZE, stop)
            end = blank.start() if blank else stop
            yield start, end
            start = end

    def word_bounds(self, span: Span) -> Ints:
        """Where each word starts and stops, one row each."""
        blank = _IS_BLANK[np.frombuffer(self.words, np.uint8)[slice(*span)]]
        return span[0] + np.flatnonzero(np.diff(blank, prepend=True, append=True)).reshape(-1, 2)

    def word_position(self, span: Span, index: int) -> int:
        return next(islice(WORD.finditer(self.words, *span), index, None)).start()

    def line_lengths(self, span: Span) -> Ints:
        """The number of words in each line that has any."""
        starts = np.concatenate([np.zeros(0, int), *(self.word_bounds(chunk)[:, 0] for chunk in self.chunks(span))])
        ends = span[0] + np.flatnonzero(np.frombuffer(self.words, np.uint8)[slice(*span)] == ord("\n"))
        lengths = np.diff(np.searchsorted(starts, ends), prepend=0, append=len(starts))
        return lengths[lengths > 0]


def as_plain_text(data: bytes) -> bytes:
    encoding = json.detect_encoding(data)
    if not encoding.startswith("utf-8"):
        data = data.decode(encoding, "replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\r" in data and data.count(b"\r") > 2 * data.count(b"\n"):  # Its lines end as on old Macs.
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def as_name(word: bytes) -> str:
    return word.decode(errors="backslashreplace")


def quoted(word: bytes | str, most: int = 40) -> str:
    """For a message: short, and with invisible characters spelt out."""
    name = word if isinstance(word, str) else as_name(word[: 4 * most + 4])
    shown = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in name[: most + 1])
    return f'"{shown[:most]}{"..." * (len(shown) > most)}"'
