"""Reads JSON as Kratos does, with comments and `@include_json`, and as editors save it."""

import json
import logging
import math
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import SettingsError, suggestion

Trail = tuple[str | int, ...]

MAX_DEPTH = 100

_log = logging.getLogger(__name__)
_INCLUDE = "@include_json"
_TOKEN = re.compile(
    r"""(?P<gap>[ \t\n]+|//[^\n]*|/\*.*?\*/)
    |(?P<scalar>"[^"\\\n]*(?:\\.[^"\\\n]*)*"|true|false|null)
    |(?P<number>-?(?:0|[1-9][0-9]*)(?P<fraction>(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?))
    |-?Infinity|NaN|/\*|.|\Z""",
    re.DOTALL | re.VERBOSE,
)
_SURROGATE = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True, eq=False)
class Entry:
    """A key of an object, or a scalar in a list, where it is written.

    For a scalar in a list, `key` and `siblings` are those of the list, and `trail` ends with its index.
    """

    file: Path
    line: int
    key: str
    value: Any
    trail: Trail
    siblings: dict[str, Any]


def require_file(path: Path, named_by: str = "") -> None:
    """Raises SettingsError, with a suggestion, unless the path is a file. `named_by` is the key that gave it."""
    if not path.is_file():
        folder = path.parent
        others = [each.name for each in folder.glob(f"*{path.suffix}") if each.is_file()] if folder.is_dir() else []
        hint = suggestion(path.name, others) if others else "Check the path."
        origin = f', named by "{named_by}",' if named_by else ""
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise SettingsError(f'The file "{path.absolute()}"{origin} {problem}. {hint}')


def read_bytes(path: Path, named_by: str = "") -> bytes:
    try:
        require_file(path, named_by)
        return path.read_bytes()
    except OSError as error:
        raise SettingsError(f'"{path}" cannot be read: {error.strerror}. Check its path and permissions.') from None


def load(path: Path, files_read: list[Path], named_by: str = "") -> dict[str, Any]:
    """The file's content, with its includes resolved from the working folder. Adds all files to `files_read`."""
    return _load(path, read_bytes(path, named_by), files_read, (), 0)


def find(files: Iterable[Path]) -> list[Entry]:
    """All entries of the files, as written and in that order. Files that are not readable JSON give none."""
    entries = []
    for path in dict.fromkeys(files):
        with suppress(SettingsError):
            entries += _File(path, read_bytes(path)).entries()
    return entries


def _load(path: Path, data: bytes, files_read: list[Path], including: tuple[Path, ...], depth: int) -> dict[str, Any]:
    files_read.append(path)
    file = _File(path, data, depth)
    for line, key in file.repeated_keys:
        _log.warning(f'"{path}", line {line}: "{key}" is given twice in one block. As in Kratos, the last counts.')
    including = (*including, path.resolve())
    for block, level in list(_includers(file.content, depth + 1)):
        name, place = block.pop(_INCLUDE), f'"{path}", line {file.include_lines[id(block)]}'
        if not isinstance(name, str) or "\0" in name:
            raise SettingsError(f'{place}: "{_INCLUDE}" needs the name of a file. Write it in quotes.')
        other = Path(os.path.expanduser(name))
        try:
            other_data = read_bytes(other, _INCLUDE)
        except SettingsError as error:
            raise SettingsError(f"{place}: {error}") from None
        if other.resolve() in including:
            raise SettingsError(f'{place}: "{other}" includes itself. Remove the circle of "{_INCLUDE}".')
        for key, value in _load(other, other_data, files_read, including, level).items():
            block.setdefault(key, value)  # A key beside the include wins, wherever it stands.
    return file.content


def _includers(value: Any, level: int) -> Iterator[tuple[dict[str, Any], int]]:
    """The objects whose include Kratos resolves. It does not look into a list within a list."""
    if isinstance(value, dict):
        if not isinstance(value.get(_INCLUDE, []), list | dict):
            yield value, level
        for entry in value.values():
            for inner in entry if isinstance(entry, list) else [entry]:
                yield from _includers(inner, level + 1 + isinstance(entry, list))


def _decoded(path: Path, data: bytes) -> str:
    """The text, with plain line ends. Bytes that are not UTF-8 become surrogates: Kratos allows them in comments."""
    encoding = json.detect_encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "strict")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SettingsError(f'"{path}" is not UTF-8 or UTF-16 text, in line {line}. Save it as UTF-8.') from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


class _File:
    """Parses one file, and keeps the line of each entry, which Python's own parser would not tell."""

    def __init__(self, path: Path, data: bytes, depth: int = 0) -> None:
        self._path, self._depth, self._text = path, depth, _decoded(path, data)
        self._tokens = (token for token in _TOKEN.finditer(self._text) if token.lastgroup != "gap")
        self._line, self._counted = 1, 0
        self._entries: list[Entry | None] = []
        self.repeated_keys: list[tuple[int, str]] = []
        self.include_lines: dict[int, int] = {}  # by the id of the object
        self._advance()
        self.content: dict[str, Any] = self._value((), {})
        if self._token[0] not in ("", "\0"):  # For Kratos the text ends at a zero byte.
            raise self._invalid("Extra data")
        if not isinstance(self.content, dict):
            raise SettingsError(f'"{path}" must hold one object in {{ }}.')

    def entries(self) -> list[Entry]:
        return [entry for entry in self._entries if entry]

    def _advance(self) -> None:
        self._token = next(self._tokens)
        self._line += self._text.count("\n", self._counted, self._token.start())
        self._counted = self._token.start()

    def _takes(self, mark: str) -> bool:
        if is_next := self._token[0] == mark:
            self._advance()
        return is_next

    def _value(self, trail: Trail, holder: dict[str, Any]) -> Any:
        if self._token[0] in ("{", "[") and self._depth + len(trail) >= MAX_DEPTH:
            includes = ", counting the includes that lead here" * (self._depth > 0)
            raise self._error(f"The nesting is deeper than the limit of {MAX_DEPTH} levels{includes}. Flatten it.")
        if self._takes("{"):
            return self._object(trail)
        if self._takes("["):
            return self._list(trail, holder)
        value = self._scalar()
        self._advance()
        return value

    def _members(self, closer: str) -> Iterator[None]:
        """Yields once for each member of an object or a list, and takes the commas and the closing bracket."""
        if self._takes(closer):
            return
        yield
        while not self._takes(closer):
            if not self._takes(","):
                raise self._invalid(f'Expecting "," or "{closer}"')
            yield

    def _object(self, trail: Trail) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for _ in self._members("}"):
            if not self._token[0].startswith('"'):
                raise self._invalid("Expecting a key in double quotes")
            line, key = self._line, self._scalar()
            self._advance()
            if not self._takes(":"):
                raise self._invalid('Expecting ":"')
            if key in content:
                self.repeated_keys.append((line, key))
            if key == _INCLUDE:
                self.include_lines[id(content)] = line
            slot = len(self._entries)  # A key comes before what its value holds.
            self._entries.append(None)
            content[key] = self._value((*trail, key), content)
            self._entries[slot] = Entry(self._path, line, key, content[key], (*trail, key), content)
        return content

    def _list(self, trail: Trail, holder: dict[str, Any]) -> list[Any]:
        content: list[Any] = []
        key = next((step for step in reversed(trail) if isinstance(step, str)), "")
        for index, _ in enumerate(self._members("]")):
            line = self._line
            content.append(value := self._value((*trail, index), holder))
            if not isinstance(value, dict | list):
                self._entries.append(Entry(self._path, line, key, value, (*trail, index), holder))
        return content

    def _scalar(self) -> Any:
        word = self._token[0]
        if self._token.lastgroup == "number":
            if not math.isfinite(number := float(word)):
                raise self._error(f"The number {word[:24]}{'...' * (len(word) > 24)} is too large. Correct it.")
            # Kratos keeps an integer only if it fits 64 bits.
            return int(word) if not self._token["fraction"] and -(2**63) <= int(word) < 2**64 else number
        if word in ("NaN", "Infinity", "-Infinity"):
            raise self._error(f"JSON does not allow {word}. Write a number.")
        if self._token.lastgroup != "scalar":
            raise self._invalid("Unterminated string" if word == '"' else "Expecting a value")
        try:
            value = json.loads(word)
        except json.JSONDecodeError:
            raise self._error(r"This text holds a tab or a lone \. Write paths with / or with \\.") from None
        if isinstance(value, str) and _SURROGATE.search(value):
            raise self._error("This text is not UTF-8, or holds half a character. Save the file as UTF-8.")
        return value

    def _error(self, message: str) -> SettingsError:
        return SettingsError(f'"{self._path}", line {self._line}: {message}')

    def _invalid(self, problem: str) -> SettingsError:
        start = self._token.start()
        column = start - self._text.rfind("\n", 0, start)
        advice = "Look for a missing or extra comma, quote or bracket there."
        if self._token[0] == "/*":
            problem, advice = "Unterminated comment", 'Close it with "*/".'
        elif not self._token[0]:
            advice = "The file is empty or truncated, or lacks a closing bracket."
        return SettingsError(
            f'"{self._path}" is not valid JSON at line {self._line}, column {column}: {problem}. {advice}'
        )
