"""Master-slave constraints for the added nodes that hang, or that lie between tied ones."""

import numpy as np
from scipy import sparse

from ..._arrays import Bools, Floats, Ints
from ...fem.topology import is_in, skin
from ...formats.mdpa.writer import Constraints, constraint_block, constraints_of
from .division import Division
from .layout import Layout, closure

_DISPLACEMENTS = ("DISPLACEMENT_X", "DISPLACEMENT_Y", "DISPLACEMENT_Z")


def added_ties(layout: Layout, division: Division, node_ids: Ints, hangs: Bools) -> bytes:
    """Blocks that tie such nodes to the interpolation of their parents.

    Kratos resolves no chains, so a parent that is a slave gives way to its masters.
    """
    blocks = list(constraints_of(layout.source))
    if not blocks and not hangs.any():
        return b""
    moving = _DISPLACEMENTS[: 3 - layout.is_planar]
    variables = list(dict.fromkeys([*moving, *(name for each in blocks for name in each.variables)]))
    count = len(layout.source.node_ids)
    size = count * len(variables)
    relation, constants = sparse.csr_array((size, size)), np.zeros(size)
    is_slave, is_tied = np.zeros((2, size), bool)
    for each in blocks:
        dofs = layout.index(each.nodes) + count * np.array([variables.index(name) for name in each.variables])
        places = np.repeat(dofs[:, 0], dofs.shape[1] - 1), dofs[:, 1:].ravel()
        relation += sparse.csr_array((each.weights.ravel(), places), shape=relation.shape)
        np.add.at(constants, dofs[:, 0], each.constants)
        is_slave[dofs[:, 0]] = is_tied[dofs] = True
    relation += sparse.diags_array(1.0 * ~is_slave)

    is_outer = is_in(division.homes, closure(skin(layout.sheets) if layout.is_planar else layout.surface))
    first_id, texts = 1 + max((int(each.ids.max()) for each in blocks), default=0), []
    for index, variable in enumerate(variables):
        own = slice(index * count, (index + 1) * count)
        is_between = is_outer & (abs(division.weights) @ ~is_tied[own] == 0)
        rows = np.flatnonzero(is_between | (hangs & (variable in moving)))
        matrix, offsets = division.weights[rows] @ relation[own], division.weights[rows] @ constants[own]
        matrix.sort_indices()
        for alike, dofs, weights in _alike(matrix, count):
            names = [variable, *(variables[each] for each in dofs[0] // count)]
            nodes = node_ids[np.column_stack([count + rows[alike], dofs % count])]
            ids, first_id = first_id + np.arange(len(alike)), first_id + len(alike)
            texts.append(constraint_block(Constraints(names, ids, offsets[alike], weights, nodes)))
    return b"".join(texts)


def _alike(matrix: sparse.csr_array, count: int) -> list[tuple[Ints, Ints, Floats]]:
    """The rows, their columns and their values, in groups whose masters have the same variables."""
    found, widths = [], np.diff(matrix.indptr)
    for width in np.unique(widths[widths > 0]):
        rows = np.flatnonzero(widths == width)
        slots = matrix.indptr[rows, None] + np.arange(width)
        sorts = np.unique(matrix.indices[slots] // count, axis=0, return_inverse=True)[1].ravel()
        for same in sorts == np.unique(sorts)[:, None]:
            found.append((rows[same], matrix.indices[slots[same]], matrix.data[slots[same]]))
    return found
