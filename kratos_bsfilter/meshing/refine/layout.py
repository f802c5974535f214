"""Which entities of an .mdpa are its cells, and which lie on these."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Ints
from ...errors import MeshError
from ...fem.elements import Element
from ...fem.mesh import Block, Cells
from ...fem.simplices import touched
from ...fem.topology import among, distinct, facets, keys_of, set_keys, skin
from ...formats.mdpa import Entities, Mdpa, ShapeOf

_MARKER = re.compile(r"(Line|Surface)?Element[23]D")  # Kratos' elements without physics
_NODE_COUNT = re.compile(r"(?<=[23]D)\d+")


class Placed(NamedTuple):
    entities: Entities
    shape: Element | None
    nodes: Ints  # as indices

    @property
    def cells(self) -> Cells:
        return Cells(Block(self.shape, self.nodes, self.entities.ids)) if self.shape else Cells()

    @property
    def has_stiffness(self) -> bool:
        return self.entities.kind == "Elements" and not _MARKER.match(self.entities.type_name)


class Layout:
    """`cells` holds the `solids` and the `sheets`, which are shells or the cells of a plane model; each once."""

    def __init__(self, source: Mdpa, shape_of: ShapeOf, is_planar: bool) -> None:
        self.source, self.is_planar, self._shape_of = source, is_planar, shape_of
        self.placed = [
            Placed(each, shape_of(each), self.index(each.nodes)) for each in source.entities if len(each.ids)
        ]
        self.solids = distinct(sum((each.cells.of_dim(3) for each in self.placed), Cells()))
        sheets = Cells()
        for each in self.placed:
            if (faces := each.cells.of_dim(2)) and each.entities.kind != "Conditions":
                sheets += faces if each.has_stiffness else faces.select(~among(faces, facets(self.solids)))
        self.sheets = distinct(sheets)
        self.cells = self.solids + self.sheets

    def index(self, node_ids: Ints) -> Ints:
        return np.searchsorted(self.source.node_ids, node_ids)

    def marked(self, nodes: Ints) -> Bools:
        return touched(nodes, len(self.source.node_ids))

    @property
    def has_shells(self) -> bool:
        return bool(self.sheets) and not self.is_planar

    @cached_property
    def surface(self) -> Cells:
        """The skin of the solids, and the sheets."""
        return distinct(skin(self.solids) + self.sheets)

    @cached_property
    def keys(self) -> Ints:
        return closure(self.cells)

    def type_name(self, entities: Entities, shape: Element) -> str:
        """What Kratos calls the like of these entities with another shape. Raises MeshError where it has none."""
        name = _NODE_COUNT.sub(str(shape.node_count), entities.type_name)
        # Element3D6N is a prism, and SurfaceElement3D6N the triangle.
        names = [name, f"Line{name}", f"Surface{name}", name.replace("Pyramid", "Tetrahedra")]
        for each in names if name != entities.type_name else ():
            sample = replace(entities, type_name=each, nodes=np.ones((1, shape.node_count), int))
            with suppress(RuntimeError, MeshError):
                if self._shape_of(sample) is shape:
                    return each
        raise MeshError(f"Kratos has no {entities.type_name} in the shape of a {shape.name}, which refining needs.")


def edge_keys(block: Block) -> Ints:
    """Indexed [cell, edge]."""
    ends = block.nodes[:, np.array(block.element.shape.edges)]
    return set_keys(ends.reshape(-1, 2)).reshape(len(block), -1)


def closure(cells: Cells) -> Ints:
    """The keys of the cells and of all their faces and edges, with repeats."""
    edges = (edge_keys(block).ravel() for block in cells)
    return np.concatenate([keys_of(cells), keys_of(facets(cells.of_dim(3))), *edges])
