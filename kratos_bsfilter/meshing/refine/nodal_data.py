"""Carries the values and fixities of nodes over to the added ones."""

import re
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..._arrays import Ints
from ...formats.mdpa import Data
from ..remesh.source_mesh import rows_in
from .layout import Layout
from .node_sets import NodeSets

_CONCENTRATED = re.compile(r"POINT_|NODAL_|REACTION|(EXTERNAL_)?(FORCE|MOMENT)(_[XYZ])?$")
_WHOLE = re.compile(r"IS_.*|.*_(ID|INDEX)")
_NUMBER = re.compile(rb"[^\s(),]+")


def added_rows(blocks: Sequence[Data], layout: Layout, weights: sparse.csr_array, sets: NodeSets, ids: Ints) -> Data:
    """A block for the added nodes, which have the `ids`, from all blocks of one variable.

    A field is interpolated, with zero where it is not given. Fixities and flags spread as a set of nodes does.
    """
    block, values = blocks[0].block, [value for each in blocks for value in each.values]
    if not values or _CONCENTRATED.match(block.arguments[0]):
        return Data(block, ids[:0], ids[:0], [])
    starts = np.cumsum([0, *(len(each.values) for each in blocks)])
    choices = np.concatenate([*(each.choices + start for each, start in zip(blocks, starts, strict=False)), [-1]])
    choices = choices[rows_in(np.concatenate([each.ids for each in blocks]), layout.source.node_ids)]
    is_listed = choices >= 0
    # A value is written as its fixity, perhaps a size in brackets, and numbers.
    tails = [value[max(value.find(b"]") + 1, 1) :] for value in values]
    numbers = [_NUMBER.findall(tail) for tail in tails]
    is_field = len(set(map(len, numbers))) == 1 and re.match(rb"[-+.\d]", b"".join(numbers[0]))
    if not is_field or _WHOLE.fullmatch(block.arguments[0]):
        rows = np.flatnonzero(sets.gained(is_listed))
        return Data(block, ids[rows], choices[weights.indices[weights.indptr[rows]]], values)

    is_held = is_listed & np.array([value.startswith(b"1") for value in values])[choices]
    rows = np.flatnonzero(sets.gained(is_listed) if is_held.any() else abs(weights) @ is_listed)
    field = weights[rows] @ (np.array(numbers, float)[choices] * is_listed[:, None])
    table, places = np.unique(np.column_stack([sets.gained(is_held)[rows], field]), axis=0, return_inverse=True)
    form = b"%d" + values[0][1 : -len(tails[0])] + _NUMBER.sub(b"%r", tails[0])
    return Data(block, ids[rows], places.ravel(), [form % tuple(row) for row in table.tolist()])
