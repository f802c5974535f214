"""Reads the files that a case names, and hands Kratos copies that it can read as they are meant."""

import copy
import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import SettingsError
from ...formats import json_files, mdpa
from . import versions

_JSON_KEYS = ("primal_settings", "adjoint_settings", "materials_filename")
_SWITCHES = {"in_plane_morphing_settings": "in_plane_morphing", "sliding_morphing_settings": "sliding_morphing"}


class Block(NamedTuple):
    """An object in one of the case's JSON files."""

    content: dict[str, Any]
    key: str  # under which it stands, or its list does
    parent: dict[str, Any]
    file: Path


def mdpa_path(input_filename: str) -> Path:
    """The file that an "input_filename" means. Kratos adds the extension, but a user may have written it too."""
    path = Path(f"{input_filename}.mdpa")
    return Path(input_filename) if input_filename.endswith(".mdpa") and not path.exists() else path


def _with_home(value: Any) -> Any:
    """The settings with ~ expanded. Kratos would take it for a folder of that name."""
    if isinstance(value, dict):
        return {key: _with_home(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_with_home(each) for each in value]
    return os.path.expanduser(value) if isinstance(value, str) and value[:2] in ("~", "~/", "~\\") else value


def _blocks(value: Any, key: str, parent: dict[str, Any], file: Path) -> Iterator[Block]:
    """All JSON objects in a value, except those that are switched off."""
    if isinstance(value, list):
        for entry in value:
            yield from _blocks(entry, key, parent, file)
    elif isinstance(value, dict) and value.get("apply_mesh_solver", True):
        yield Block(value, key, parent, file)
        for name, entry in value.items():
            is_external = name == "response_settings" and value.get("analyzer") != "kratos"
            if not is_external and (name not in _SWITCHES or value.get(_SWITCHES[name])):
                yield from _blocks(entry, name, value, file)


class Inputs:
    """The JSON, mesh and STL files of a case. The working folder must be the case's.

    `content` is the main file's. Kratos gets it after `stage`.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._folder = path, Path.cwd()
        self.json_files: list[Path] = []
        self.documents: dict[Path, dict[str, Any]] = {}
        self.blocks: list[Block] = []
        self.meshes: dict[Path, mdpa.Mdpa] = {}
        self.surfaces: list[Path] = []  # the STL files of the limits
        self._mesh_blocks: list[Block] = []
        self._staged: dict[str, str] = {}  # each name that Kratos gets, and the user's own for it

    @classmethod
    def of(cls, content: dict[str, Any]) -> "Inputs":
        """The inputs of settings that a script has read itself."""
        inputs = cls(Path("the settings"))
        inputs.documents[inputs.path] = inputs.content = copy.deepcopy(content)
        inputs.read_other_files()
        return inputs

    def with_mesh(self, root_name: str, mesh: mdpa.Mdpa) -> "Inputs":
        """A copy in which the optimization and its analyses read this mesh for the root. Call it before `stage`."""
        twin = copy.deepcopy(self, {id(each): each for each in self.meshes.values()})
        replaced = self.meshes_of(root_name)
        name = f"{replaced[0].path.stem}, remeshed"
        twin.meshes[mdpa_path(name)] = mesh
        for block in twin._mesh_blocks:
            if _owner(block) and twin.meshes[mdpa_path(block.content["input_filename"])] in replaced:
                block.content["input_filename"] = name
        return twin

    def read_main_file(self) -> dict[str, Any]:
        self.content = self._load(self.path)
        return self.content

    def _load(self, path: Path, named_by: str = "") -> dict[str, Any]:
        self.documents[path] = _with_home(json_files.load(path, self.json_files, named_by))
        return self.documents[path]

    def read_other_files(self) -> None:
        self._visit(self.path)
        for block in self.blocks:
            if block.content.get("adjoint_settings") == "auto":
                self._add_adjoint_mesh(block)

    def _visit(self, file: Path) -> None:
        for block in list(_blocks(self.documents[file], "", {}, file)):
            self.blocks.append(block)
            name = block.content.get("input_filename")
            if isinstance(name, str) and block.content.get("input_type", "mdpa") == "mdpa":
                # A user's own process may give this key another meaning.
                is_certain = block.key.endswith("import_settings") or "domain_size" in block.content
                if is_certain or mdpa_path(name).is_file():
                    self._add_mesh(block)
            for key, surface in _named_surfaces(block):
                json_files.require_file(Path(surface), key)
                self.surfaces.append(Path(surface))
            for key, path in _named_documents(block):
                if path not in self.documents:
                    self._load(path, key)
                    self._visit(path)

    def _add_mesh(self, block: Block) -> None:
        path = mdpa_path(block.content["input_filename"])
        if path not in self.meshes:
            json_files.require_file(path, "input_filename")
            same = next((mesh for other, mesh in self.meshes.items() if other.samefile(path)), None)
            self.meshes[path] = same or mdpa.read(path, variable_type=versions.variable_type, is_law=versions.is_law)
        self._mesh_blocks.append(block)

    def _add_adjoint_mesh(self, response: Block) -> None:
        """Adds the mesh that an automatic adjoint analysis reads, also where its primal analysis reads none."""
        primal = Path(str(response.content.get("primal_settings")))
        for block in self.blocks:
            if block.file == primal and block.content.get("input_type") == "use_input_model_part":
                name = block.content.setdefault("input_filename", block.parent.get("model_part_name"))
                if not mdpa_path(str(name)).is_file():
                    raise SettingsError(
                        f'"{primal}": the adjoint analysis reads its own copy of the mesh, and "{name}.mdpa" does '
                        'not exist. Name the mesh as "input_filename" in "model_import_settings".'
                    )
                self._add_mesh(block)

    @property
    def files(self) -> list[Path]:
        return [*self.json_files, *self.meshes, *self.surfaces]

    @property
    def analyses(self) -> list[Block]:
        return [block for block in self.blocks if {"problem_data", "solver_settings"} <= block.content.keys()]

    @property
    def root_names(self) -> set[str]:
        names = (block.content.get("model_part_name") for block in self.blocks)
        return {name.partition(".")[0] for name in names if isinstance(name, str)}

    @property
    def imported_roots(self) -> set[str]:
        """The model parts that are made to read a mesh into."""
        packagings = (block.content.get("packaging_model_part_name") for block in self.blocks)
        is_read = any(block.key == "packaging_model_import_settings" for block in self._mesh_blocks)
        return {name for name in (*map(_owner, self._mesh_blocks), *(packagings if is_read else ())) if name}

    def meshes_of(self, root_name: str) -> list[mdpa.Mdpa]:
        """The files that are read into model parts of this name. The optimization's own comes first."""
        names = [
            self.as_written(block.content["input_filename"])
            for block in self._mesh_blocks
            if _owner(block) == root_name
        ]
        return list({id(mesh := self.meshes[mdpa_path(name)]): mesh for name in names}.values())

    def stage(self, folder: Path) -> None:
        """Copies into `folder` what Kratos must read, and points the settings there.

        That makes the inputs independent of the working folder, of their encoding, and of later edits.
        """

        def place(written: str, path: Path) -> str:
            target = folder / str(len(self._staged)) / path.name
            target.parent.mkdir(parents=True)
            self._staged[str(target)] = written
            return str(target)

        def absolute(written: str) -> str:
            self._staged[name := str(self._folder / written)] = written
            return name

        for block in {id(block.content): block for block in self._mesh_blocks}.values():
            written = block.content["input_filename"]
            path = mdpa_path(written)
            mesh, name = self.meshes[path], str(self._folder / path).removesuffix(".mdpa")
            if mesh.needs_copy:
                name = place(written, Path(path.stem))
                Path(f"{name}.mdpa").write_bytes(mesh.data)
            block.content["input_filename"], self._staged[name] = name, written
        copies = {path: place(str(path), path) for path in self.documents if path != self.path}
        for block in self.blocks:
            for key in dict(_named_documents(block)):
                _rename(block, key, lambda name: copies.get(Path(name), name))
            for key in dict(_named_surfaces(block)):
                _rename(block, key, absolute)
        for path, name in copies.items():
            Path(name).write_text(json.dumps(self.documents[path], indent=1), encoding="ascii")

    def staged_name(self, path: Path) -> str:
        """The name under which Kratos gets one of the JSON files."""
        return next((staged for staged, written in self._staged.items() if written == str(path)), str(path))

    def as_written(self, value: Any) -> Any:
        """Settings or a text, with the user's file names in place of the staged ones."""
        if isinstance(value, dict):
            return {key: self.as_written(each) for key, each in value.items()}
        if isinstance(value, list):
            return [self.as_written(each) for each in value]
        if isinstance(value, str):
            for staged in sorted(self._staged, key=len, reverse=True):
                value = value.replace(staged, self._staged[staged])
        return value


def _owner(block: Block) -> str | None:
    """The model part that a mesh is read into; None for one that only bounds or guides the design."""
    if block.key == "packaging_model_import_settings":
        return None
    return block.content.get("model_part_name", block.parent.get("model_part_name"))


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _rename(block: Block, key: str, renamed: Callable[[str], str]) -> None:
    given = block.content[key]
    names = [renamed(each) if isinstance(each, str) else each for each in _as_list(given)]
    block.content[key] = names if isinstance(given, list) else names[0]


def _named_surfaces(block: Block) -> list[tuple[str, str]]:
    keys = ("inside", "outside") if block.key in ("filter", "filter_settings") else ()
    names = [(key, name) for key in keys for name in _as_list(block.content.get(key))]
    return [(key, name) for key, name in names if isinstance(name, str) and name.lower().endswith(".stl")]


def _named_documents(block: Block) -> list[tuple[str, Path]]:
    names = [(key, name) for key in _JSON_KEYS for name in _as_list(block.content.get(key))]
    return [(key, Path(name)) for key, name in names if isinstance(name, str) and name not in ("", "auto")]
