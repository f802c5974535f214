"""Reads JSON as Kratos does, with comments and `@include_json`, and as editors save it."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

from ..errors import SettingsError, suggestion

_INCLUDE = "@include_json"
_STRING_OR_COMMENT = re.compile(r'"(?:\\.|[^"\\\n])*"|//[^\n]*|/\*.*?\*/', re.DOTALL)


def require_file(path: Path, named_by: str = "") -> None:
    if not path.is_file():
        folder = path.parent
        others = [each.name for each in folder.glob(f"*{path.suffix}") if each.is_file()] if folder.is_dir() else []
        hint = suggestion(path.name, others) if others else "Check the path."
        origin = f', named by "{named_by}",' if named_by else ""
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise SettingsError(f'The file "{path.absolute()}"{origin} {problem}. {hint}')


def is_wide(data: bytes) -> bool:
    """Whether text is in UTF-16 or UTF-32."""
    return data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in data[:4]


def _text(path: Path) -> str:
    data = path.read_bytes()
    try:
        return data.decode(json.detect_encoding(data)).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SettingsError(f'"{path}" is not UTF-8 or UTF-16 text, in line {line}. Save it as UTF-8.') from None


def _blank_comment(match: re.Match[str]) -> str:
    """Keeps lines and columns as they are, for the messages."""
    return match[0] if match[0].startswith('"') else re.sub(r"[^\n]", " ", match[0])


def load(path: Path, files_read: list[Path], named_by: str = "", _including: tuple[Path, ...] = ()) -> dict[str, Any]:
    """Adds the file and all that it includes to `files_read`. Includes are relative to the working folder."""
    require_file(path, named_by)
    if path.resolve() in _including:
        raise SettingsError(f'"{path}" includes itself. Remove the circle of "{_INCLUDE}".')
    files_read.append(path)

    def as_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for key, value in pairs:
            is_include = key == _INCLUDE
            entries = (
                load(Path(str(value)), files_read, key, (*_including, path.resolve())) if is_include else {key: value}
            )
            for name, entry in entries.items():
                if name in content and content[name] != entry:
                    raise SettingsError(f'"{path}" gives "{name}" twice in one block, with different values. Keep one.')
                content[name] = entry
        return content

    def refuse(constant: str) -> None:
        raise SettingsError(f'"{path}" holds {constant}, which JSON does not allow. Write a number.')

    try:
        source = _STRING_OR_COMMENT.sub(_blank_comment, _text(path))
        content = json.loads(source, object_pairs_hook=as_object, parse_constant=refuse)
    except json.JSONDecodeError as error:
        raise SettingsError(
            f'"{path}" is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}. '
            "Look for a missing or extra comma, quote or bracket there."
        ) from None
    if not isinstance(content, dict):
        raise SettingsError(f'"{path}" must hold one object in {{ }}.')
    return content
