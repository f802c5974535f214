"""A mesh's skin as an STL, and what the writers of decks share."""

from collections.abc import Iterator

from ...errors import MeshError
from ...fem.topology import outer_triangles
from .. import stl as stl_format
from .grouped import GroupedMesh


def stl(mesh: GroupedMesh) -> Iterator[bytes]:
    yield stl_format.as_bytes(mesh.points, outer_triangles(mesh.cells).nodes)


def refuse(mesh: GroupedMesh, suffix: str, *names: str) -> None:
    if block := next((each for each in mesh.cells if each.element.name in names), None):
        raise MeshError(f"An {suffix} file has no element for a {block.element.name}. Write a .msh file.")
