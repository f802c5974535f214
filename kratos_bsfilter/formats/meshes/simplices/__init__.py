"""Splits cells into those that can be remeshed, and quadratic shells into those that Kratos has."""

from dataclasses import replace

import numpy as np

from ....errors import MeshError, listing
from ....fem.elements import element_with
from ....fem.mesh import Block, Cells
from ....fem.quality import quality_and_jacobian, up_directions
from ..grouped import GroupedMesh
from .diagonals import Diagonals
from .pieces import Pieces, in_pieces

# The spots of the linear pieces, by the number of corners.
_LINEAR = {
    2: ("00 01", "01 11"),
    3: ("00 01 20", "01 11 12", "20 12 22", "01 12 20"),
    4: ("00 01 44 30", "01 11 12 44", "44 12 22 23", "30 44 23 33"),
}


def as_simplices(mesh: GroupedMesh) -> GroupedMesh:
    """The mesh split into conforming tetrahedra or triangles, of the order of the cells that they fill."""
    others = Cells(*(block for block in mesh.cells if block.element.corner_count > block.element.dim + 1))
    if not others:
        return mesh
    diagonals = Diagonals(mesh.points, mesh.cells)
    new = in_pieces(mesh, diagonals.pieces, diagonals.pieces)
    found = quality_and_jacobian(new.points, new.cells, up_directions(new.points, new.cells), at_nodes=False)[0]
    if (is_bad := ~(found > 1e-13)).any():
        nodes = new.node_ids[new.cells.select(is_bad).blocks[0].corners[0]]
        raise MeshError(
            f"The cell at {listing('node', nodes.tolist())} is too warped to be split. "
            "Mesh the part finer there, or with tetrahedra."
        )
    return _noted(new, mesh, others, "")


def as_linear(mesh: GroupedMesh) -> GroupedMesh:
    """The mesh with four linear cells for each quadratic triangle or quadrilateral."""
    quadratic = Cells(*(block for block in mesh.cells.of_dim(2) if block.element.extra_nodes))
    if not quadratic:
        return mesh
    return _noted(in_pieces(mesh, _linear, _linear), mesh, quadratic, ", since Kratos has no quadratic shell")


def _linear(block: Block) -> Pieces | None:
    element = block.element
    if not element.extra_nodes:
        return None
    spots = np.array([[list(map(int, spot)) for spot in each.split()] for each in _LINEAR[element.corner_count]])
    parents = np.arange(len(block)).repeat(len(spots))
    return Pieces(element_with(element.dim, element.corner_count), parents, np.tile(spots, (len(block), 1, 1)))


def _noted(new: GroupedMesh, old: GroupedMesh, split: Cells, reason: str) -> GroupedMesh:
    """The new mesh, with a note on the cells that were `split`."""
    kinds = " and ".join(f"{len(block):,} {block.element.name}" for block in split)
    count, names = len(new.cells) - len(old.cells) + len(split), " and ".join(e.element.name for e in new.cells)
    return replace(new, notes=[*old.notes, f"Split: {kinds} into {count:,} {names}{reason}."])
