"""An .mdpa as simplices: its cells and their facets, and where each of its entities lies among them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...fem.elements import Element
from ...fem.mesh import Block, Cells
from ...fem.simplices import facets_of, find, touched, with_middles
from ...formats.mdpa import Data, Entities, Mdpa, ShapeOf


class Placed(NamedTuple):
    """A block of entities. Those that lie on no cell or facet, such as point loads and beams, stay as they are."""

    entities: Entities
    shape: Element | None
    nodes: Ints  # as indices
    layer: str | None  # "cells" or "facets"
    places: Ints  # in that layer, or -1


@dataclass(frozen=True)
class SourceMesh:
    source: Mdpa
    data: Sequence[Data]
    placed: Sequence[Placed]
    points: Floats
    cells: Cells
    facets: Ints  # each once, by its corners
    is_outer: Bools
    is_named: Bools  # the facets that the mesher must know: the outer ones, and those that bear an entity

    @property
    def corners(self) -> Ints:
        return self.cells.blocks[0].corners

    def marked(self, node_ids: Ints | Sequence[int]) -> Bools:
        return np.isin(self.source.node_ids, node_ids)

    def nodes_of_entities(self, part: Mapping[str, Ints]) -> Bools:
        rows = [each.nodes[np.isin(each.entities.ids, part[each.entities.kind])].ravel() for each in self.placed]
        return touched(np.concatenate(rows), len(self.points))

    def with_middles(self, rows: Ints) -> Ints:
        """Adds the middle nodes that the mesh has on the edges of these simplices."""
        (block,) = self.cells
        if block.element.is_affine or not len(rows):
            return rows
        return with_middles(rows, *middle_nodes(block))


def source_mesh(source: Mdpa, points: Floats, cells: Cells, shape_of: ShapeOf) -> SourceMesh:
    corners = cells.blocks[0].corners
    facets, counts = facets_of(corners)

    def place(entities: Entities) -> Placed:
        nodes, shape = np.searchsorted(source.node_ids, entities.nodes), shape_of(entities)
        if shape is None or shape.corner_count != shape.dim + 1 or shape.dim < cells.dim - 1:
            return Placed(entities, shape, nodes, None, np.full(len(nodes), -1))
        layer, rows = ("cells", corners) if shape.dim == cells.dim else ("facets", facets)
        return Placed(entities, shape, nodes, layer, find(rows, nodes[:, : shape.corner_count]))

    placed, is_named = [place(each) for each in source.entities if len(each.ids)], counts == 1
    for block in (each for each in placed if each.layer == "facets"):
        is_named[block.places[block.places >= 0]] = True
    return SourceMesh(source, source.data_blocks(), placed, points, cells, facets, counts == 1, is_named)


def middle_nodes(block: Block) -> tuple[Ints, Ints]:
    """The ends of each edge of quadratic cells, and its middle node."""
    element = block.element
    ends = block.nodes[:, np.array(element.shape.edges)].reshape(-1, 2)
    middles, first = np.unique(block.nodes[:, element.corner_count :], return_index=True)
    return ends[first], middles


def rows_in(ids: Ints, wanted: Ints) -> Ints:
    """The last place of each wanted id in `ids`, or -1."""
    order = np.append(np.argsort(ids, kind="stable"), -1)
    found = order[np.searchsorted(ids[order[:-1]], wanted, "right") - 1]
    return np.where(np.append(ids, -1)[found] == wanted, found, -1)


def strata(places: Ints) -> Iterator[Ints]:
    """Splits the placed rows of a block so that no two of a group share a place, as two loads on a face do."""
    rest = np.flatnonzero(places >= 0)
    while len(rest):
        first = np.unique(places[rest], return_index=True)[1]
        yield rest[first]
        rest = np.delete(rest, first)
