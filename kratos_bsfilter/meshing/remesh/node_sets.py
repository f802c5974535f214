"""What a bare set of nodes stands for: a volume, a face, a line, or only those nodes."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...fem.geometry import unit
from ...fem.simplices import as_cells, directions, touched
from ...fem.topology import hinges

_FLAT = np.cos(np.radians(20))


class Region(NamedTuple):
    """New nodes on these cells and facets belong to the set."""

    cells: Bools
    facets: Bools


def region_of(nodes: Bools, points: Floats, cells: Ints, facets: Ints, is_outer: Bools) -> Region:
    """The cells and facets that a set of nodes stands for.

    Having all its nodes in the set is not enough for a simplex: so has one that cuts a corner off. It must also touch a
    node that the set surrounds, or lie flat beside such a simplex.
    """
    on_cells = touched(cells, len(nodes))
    if nodes[on_cells].all():
        return Region(np.ones(len(cells), bool), np.zeros(len(facets), bool))
    surrounded = _surrounded(nodes, cells) & ~touched(facets[is_outer], len(nodes))
    near = touched(cells[surrounded[cells].any(axis=1)], len(nodes))
    in_cells = np.asarray(nodes[cells].all(axis=1) & near[cells].any(axis=1))
    outer = facets[is_outer]
    in_outer = np.asarray(_surrounded(nodes, outer)[outer].any(axis=1))
    if in_outer.any() and outer.shape[1] == 3:
        normals, pairs = unit(directions(points, outer)), hinges(as_cells(outer)).faces
        flat = pairs[(np.sum(normals[pairs[:, 0]] * normals[pairs[:, 1]], axis=1) > _FLAT)]
        in_outer[flat[in_outer[flat].any(axis=1)]] = True
    in_facets = np.zeros(len(facets), bool)
    in_facets[is_outer] = in_outer & nodes[outer].all(axis=1)
    return Region(in_cells, in_facets)


def _surrounded(nodes: Bools, rows: Ints) -> Bools:
    return nodes & touched(rows, len(nodes)) & ~touched(rows[~nodes[rows].all(axis=1)], len(nodes))
