"""Makes linear cells quadratic."""

import numpy as np

from ...fem.elements import element_with
from ...fem.topology import is_in, keys_of
from ...formats.mdpa import Mdpa, ShapeOf
from .carrying import Refined, carried, unchanged
from .division import Pieces, divided
from .layout import Layout


def raised(source: Mdpa, shape_of: ShapeOf, is_planar: bool) -> Refined:
    """The mesh with a node in the middle of each edge. One with quadratic cells or with shells stays as it is.

    Conditions and markers on the cells follow. Beams and trusses do not, and so stay joined at their ends.
    """
    layout = Layout(source, shape_of, is_planar)
    if not layout.cells or layout.has_shells or any(block.element.extra_nodes for block in layout.cells):
        return unchanged(source)
    pieces = {}
    for index, block in enumerate(layout.placed):
        if (shape := block.shape) is None or shape.extra_nodes or (shape.dim == 1 and block.has_stiffness):
            continue
        if len(rows := np.flatnonzero(is_in(keys_of(block.cells), layout.keys))):
            quadratic = element_with(shape.dim, shape.node_count + len(shape.shape.edges))
            pieces[index] = [Pieces(quadratic, rows, 0 * rows, np.eye(shape.node_count)[None])]
    return carried(layout, divided(layout, pieces))
