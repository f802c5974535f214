"""Meshes with named groups, in the formats of other programs.

A reader gives a `Draft`, of which `cleaning` makes a `GroupedMesh`. A deck's reader also gives a `problem`.
"""

from collections.abc import Callable, Iterable
from pathlib import Path
from types import ModuleType

from ...errors import SettingsError
from ...fem.topology import outer_triangles
from .. import mdpa, stl
from ..json_files import read_bytes
from . import abaqus, gmsh, kratos, nastran
from .cleaning import cleaned
from .grouped import Draft, Group, GroupedMesh

__all__ = ["Group", "GroupedMesh", "deck_name", "flattened", "read", "rewritten", "writer_for"]

_NASTRAN = (".bdf", ".nas", ".dat", ".fem", ".bulk")
_READERS: dict[str, Callable[[Path, bytes], Draft]] = {
    ".msh": gmsh.read,
    ".inp": abaqus.read,
    **dict.fromkeys(_NASTRAN, nastran.read),
}
Writer = Callable[[GroupedMesh], Iterable[bytes]]
_WRITERS: dict[str, Writer] = {
    ".msh": gmsh.write,
    ".inp": abaqus.write,
    **dict.fromkeys(_NASTRAN, nastran.write),
    ".stl": lambda mesh: [stl.as_bytes(mesh.points, outer_triangles(mesh.cells).nodes)],
}


def read(path: Path, shape_of: mdpa.ShapeOf) -> GroupedMesh:
    """The solid cells of a file, or else its shell cells. `shape_of` knows the types of an .mdpa."""
    data, suffix = read_bytes(path), path.suffix.lower()
    if suffix == ".mdpa":
        return cleaned(kratos.draft_of(mdpa.read(path), shape_of))
    if suffix not in _READERS:
        raise SettingsError(
            f'"{path.name}" is not named like a mesh that can be read. '
            "Save it as gmsh .msh, Abaqus .inp, Nastran .bdf or Kratos .mdpa."
        )
    return cleaned(_READERS[suffix](path, data))


def _dialect(path: Path) -> ModuleType:
    return nastran if path.suffix.lower() in _NASTRAN else abaqus


def deck_name(path: Path) -> str:
    """The name under which a case keeps its copy of a deck of this file's format."""
    return "deck" + (".bdf" if path.suffix.lower() in _NASTRAN else path.suffix.lower())


def flattened(path: Path) -> bytes:
    """A deck with its included files in their places."""
    return _dialect(path).flattened(path, read_bytes(path))


def rewritten(path: Path, old: GroupedMesh, new: GroupedMesh) -> bytes:
    """The flattened deck that `old` was read from, with the mesh `new`, which must have the same groups."""
    return b"".join(_dialect(path).rewrite(path, read_bytes(path), old, new))


def writer_for(path: Path) -> Writer:
    if path.suffix.lower() not in _WRITERS:
        raise SettingsError(f'"{path.name}" names no format that can be written. End it in {", ".join(_WRITERS)}.')
    return _WRITERS[path.suffix.lower()]
