"""Numbers and names in a mesh file, and errors that give their line."""

import os
import re
import warnings
from pathlib import Path

import numpy as np

from ...errors import MeshError
from ..json_files import read_bytes
from ..mdpa.text import as_plain_text, quoted


class Source:
    """A file's text. `including` are the files that led to it, from the main one on."""

    def __init__(self, path: Path, data: bytes, including: tuple[Path, ...] = ()) -> None:
        self.path, self.data, self._including = path, data, (*including, path.resolve())

    def error(self, position: int, message: str) -> MeshError:
        return self.error_in_line(self.data.count(b"\n", 0, position) + 1, message)

    def error_in_line(self, line: int, message: str) -> MeshError:
        return MeshError(f'"{self.path}", line {line}: {message}')

    def included(self, name: str, line: int) -> "Source":
        """The file that a line includes. Its name is relative to this file, or else to the main one."""
        name = name.strip("'\" ").replace("\\", "/").replace("\0", "")
        path = self.path.parent / name
        if not os.path.exists(path) and os.path.exists(self._including[0].parent / name):
            path = self._including[0].parent / name
        if path.resolve() in self._including:
            raise self.error_in_line(line, f'"{path.name}" includes itself. Remove this line.')
        return Source(path, as_plain_text(read_bytes(path, self.path.name)), self._including)

    def numbers(self, start: int, text: bytes, kind: type) -> np.ndarray:
        """The blank-separated numbers of `text`, which stands at `start` in the file."""
        if not text.strip():
            return np.zeros(0, kind)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")  # Older NumPy only warns of a word that it cannot read.
                return np.fromstring(text, kind, sep=" ")
        except (ValueError, DeprecationWarning):
            word = next((each for each in re.finditer(rb"\S+", text) if not _is_of(kind, each[0])), None)
        expected = "a number with a decimal point" if kind is float else "a whole number"
        found = quoted(word[0]) if word else "Something else"
        raise self.error(start + (word.start() if word else 0), f"{found} stands where {expected} belongs. Correct it.")


def _is_of(kind: type, word: bytes) -> bool:
    try:
        kind(word)
    except (ValueError, OverflowError):
        return False
    return b"_" not in word


def decoded(name: bytes) -> str:
    """The text as UTF-8, or else in the code page that programs on Windows write."""
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", "replace")
