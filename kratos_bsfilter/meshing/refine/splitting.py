"""Halves the edges of some or all cells."""

import re

import numpy as np

from ..._arrays import Ints, also_in
from ...errors import MeshError, listing
from ...fem.mesh import Cells
from ...fem.topology import among, is_in, keys_of
from ...formats.mdpa import Mdpa, ShapeOf
from .bisection import Bisection
from .carrying import Refined, carried, unchanged
from .division import divided
from .halving import halves
from .layout import Layout, closure
from .rounding import surface_offsets

_DISCRETE = re.compile("Spring|Bushing")  # Two of these in a row are half as stiff.


def split(source: Mdpa, shape_of: ShapeOf, is_planar: bool, element_ids: Ints | None = None) -> Refined:
    """The mesh with the listed elements divided, or all. Raises MeshError where that cannot be done.

    Among triangles and tetrahedra, neighbours are divided as far as they must. Among hexahedra and prisms,
    or plane quadrilaterals, nodes hang and are tied, which may be done only once. Other meshes are split as a whole.
    """
    layout = Layout(source, shape_of, is_planar)
    if not (cells := layout.cells):
        raise MeshError("The mesh has no solid, plane or shell elements that could be split.")
    is_listed = np.ones(len(cells), bool) if element_ids is None else among(cells, _elements(layout, element_ids))
    if not is_listed.any():
        return unchanged(source)
    is_simplex = [block.element.corner_count == block.element.dim + 1 for block in cells]
    bisection = None
    if all(is_simplex) and not is_listed.all():
        bisection = Bisection(source.points, cells, cells.select(is_listed))
    if any(is_simplex) or layout.has_shells or any(block.element.shape.apex for block in cells):
        is_listed[:] = True

    keys, pieces = closure(cells.select(is_listed)), {}
    for index, block in enumerate(layout.placed):
        entities, shape, nodes = block
        rows = np.flatnonzero(is_in(keys_of(block.cells), keys))
        if shape is None or not len(rows) or _DISCRETE.search(entities.type_name):
            continue
        if bisection:
            pieces[index] = bisection.pieces(block.cells.blocks[0], rows)
        else:
            pieces[index] = halves(shape, rows, source.points[nodes[rows, : shape.corner_count]])
    division = divided(layout, pieces)
    hangs = is_in(division.homes, closure(cells.select(~is_listed)))
    return carried(layout, division, hangs, surface_offsets(layout, division.homes) if layout.has_shells else 0.0)


def _elements(layout: Layout, ids: Ints) -> Cells:
    """The elements with these ids; in a mesh without elements, the geometries."""
    kind = "Elements" if any(each.entities.kind == "Elements" for each in layout.placed) else "Geometries"
    blocks = [each for each in layout.placed if each.entities.kind == kind]
    if len(unknown := also_in(ids, np.concatenate([each.entities.ids for each in blocks]), invert=True)):
        raise MeshError(f"The mesh has no {listing('element', unknown.tolist())} to split.")
    return Cells(*(block.select(np.isin(block.ids, ids)) for each in blocks for block in each.cells))
