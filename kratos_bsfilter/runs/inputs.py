"""Finds the files and the model parts that a case names, so that a wrong name shows before Kratos trips on it."""

import codecs
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ..cases import json_files
from ..errors import SettingsError
from ..host import model

_JSON_KEYS = ("primal_settings", "adjoint_settings", "materials_filename")
_SWITCHES = {"in_plane_morphing_settings": "in_plane_morphing", "sliding_morphing_settings": "sliding_morphing"}


def mdpa_path(input_filename: str) -> Path:
    return Path(input_filename if input_filename.endswith(".mdpa") else f"{input_filename}.mdpa")


def _blocks(value: Any) -> Iterator[dict[str, Any]]:
    """All objects, but those that are switched off."""
    if isinstance(value, list):
        for entry in value:
            yield from _blocks(entry)
    elif isinstance(value, dict) and value.get("apply_mesh_solver", True) and value.get("analyzer") != "external":
        yield value
        for key, entry in value.items():
            if key not in _SWITCHES or value.get(_SWITCHES[key]):
                yield from _blocks(entry)


class Inputs:
    def __init__(self, content: dict[str, Any], files: list[Path]) -> None:
        self.files = files
        self._part_names: list[tuple[str, Path]] = []
        self._visit(content, files[0])

    def _visit(self, content: dict[str, Any], source: Path) -> None:
        for block in _blocks(content):
            if isinstance(name := block.get("model_part_name"), str):
                self._part_names.append((name, source))
            if isinstance(name := block.get("input_filename"), str) and block.get("input_type", "mdpa") == "mdpa":
                self._add_mesh(mdpa_path(name))
            for key in _JSON_KEYS:
                if (
                    isinstance(name := block.get(key), str)
                    and name not in ("", "auto")
                    and Path(name) not in self.files
                ):
                    count = len(self.files)
                    nested = json_files.load(Path(name), self.files, key)
                    for path in self.files[count:]:
                        _require_narrow(path)
                    self._visit(nested, Path(name))

    def _add_mesh(self, path: Path) -> None:
        json_files.require_file(path, "input_filename")
        if _require_narrow(path).startswith(codecs.BOM_UTF8):
            raise SettingsError(
                f'"{path}" starts with a byte-order mark, which Kratos cannot read. Save it as UTF-8 without one.'
            )
        self.files.append(path)

    def require_known_parts(self, root: Any) -> None:
        """Refuses only near misses: a process may yet create a part with another name."""
        known = [part.FullName().partition(".")[2] for part in model.descendants(root)]
        for name, source in self._part_names:
            owner, _, inner = name.partition(".")
            if owner == root.Name and inner not in known and (near := get_close_matches(inner, known, 1, 0.7)):
                raise SettingsError(
                    f'"model_part_name" in "{source}" names "{name}", which does not exist. '
                    f'Did you mean "{owner}.{near[0]}"?'
                )


def _require_narrow(path: Path) -> bytes:
    with path.open("rb") as file:
        start = file.read(4)
    if json_files.is_wide(start):
        raise SettingsError(f'"{path}" is saved as UTF-16, and Kratos reads this file itself. Save it as UTF-8.')
    return start
