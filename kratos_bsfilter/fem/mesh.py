"""Meshes as arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from .._arrays import Bools, Floats, Ints
from .elements import Element


@dataclass(frozen=True, eq=False)
class Block:
    """Cells of one type. `noun` and `ids` name them in messages as the user knows them."""

    element: Element
    nodes: Ints
    ids: Ints
    noun: str = "cell"

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", np.ascontiguousarray(self.nodes, dtype=np.int32))

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def corners(self) -> Ints:
        return self.nodes[:, : self.element.corner_count]

    def select(self, rows: Ints | Bools) -> "Block":
        return replace(self, nodes=self.nodes[rows], ids=self.ids[rows])


class Cells:
    """Blocks of cells. Per-cell arrays run through the blocks in order."""

    def __init__(self, *blocks: Block) -> None:
        self.blocks = tuple(block for block in blocks if len(block))

    def __len__(self) -> int:
        return sum(map(len, self.blocks))

    def __iter__(self) -> Iterator[Block]:
        return iter(self.blocks)

    def __add__(self, other: "Cells") -> "Cells":
        return Cells(*self, *other)

    @property
    def dim(self) -> int:
        """The highest dimension among the cells; 0 where there are none."""
        return max((block.element.dim for block in self), default=0)

    def of_dim(self, dim: int) -> "Cells":
        return Cells(*(block for block in self if block.element.dim == dim))

    def spans(self) -> Iterator[tuple[Block, slice]]:
        """Each block with its place in a per-cell array."""
        start = 0
        for block in self:
            yield block, slice(start, start + len(block))
            start += len(block)

    def select(self, keep: Bools) -> "Cells":
        return Cells(*(block.select(keep[span]) for block, span in self.spans()))

    def within(self, nodes: Bools) -> Bools:
        """Which cells have only marked nodes."""
        return np.concatenate([np.zeros(0, bool), *(nodes[block.nodes].all(axis=1) for block in self)])

    def only_within(self, nodes: Bools) -> "Cells":
        return self.select(self.within(nodes))

    def centres(self, points: Floats) -> Floats:
        """The mean of each cell's corners."""
        return np.vstack([points[block.corners].mean(axis=1) for block in self])

    def touched_nodes(self, node_count: int) -> Bools:
        touched = np.zeros(node_count, bool)
        for block in self:
            touched[block.nodes] = True
        return touched

    def mean_of(self, nodal: Floats) -> Floats:
        """Each cell's mean of nodal values."""
        return np.concatenate([np.zeros(0), *(nodal[block.nodes].mean(axis=1) for block in self)])

    def renumbered(self, new_index: Ints) -> "Cells":
        return Cells(*(replace(block, nodes=new_index[block.nodes]) for block in self))

    def numbered(self, first: int = 0) -> "Cells":
        """The cells, with ids that count through all blocks."""
        return Cells(*(replace(block, ids=first + np.arange(span.start, span.stop)) for block, span in self.spans()))

    def mirrored(self, turned: Bools) -> "Cells":
        """The cells, with the marked ones turned over."""
        blocks = []
        for block, span in self.spans():
            nodes = np.where(turned[span, None], block.nodes[:, block.element.mirrored], block.nodes)
            blocks.append(replace(block, nodes=nodes))
        return Cells(*blocks)

    def joined(self) -> "Cells":
        """The cells, in one block for each type and noun."""
        alike: dict[tuple[str, str], list[Block]] = {}
        for block in self:
            alike.setdefault((block.element.name, block.noun), []).append(block)
        blocks = []
        for same in alike.values():
            nodes, ids = np.vstack([each.nodes for each in same]), np.concatenate([each.ids for each in same])
            blocks.append(replace(same[0], nodes=nodes, ids=ids))
        return Cells(*blocks)

    def sorted_by_node(self) -> "Cells":
        """The same cells, in the order that walks through the nodes once."""
        return Cells(*(block.select(np.argsort(block.nodes.min(axis=1), kind="stable")) for block in self))

    def locate(self, index: int) -> tuple[Block, int]:
        """The block of the cell with this index, and its row there."""
        return next((block, index - span.start) for block, span in self.spans() if index < span.stop)

    def name(self, index: int) -> str:
        block, row = self.locate(index)
        return f"{block.noun} {block.ids[row]}"

    def simplices(self) -> Ints:
        """All cells, split into lines, triangles or tetrahedra."""
        parts = [block.nodes[:, block.element.simplices] for block in self]
        return np.vstack([part.reshape(-1, part.shape[2]) for part in parts])


@dataclass(frozen=True, eq=False)
class Mesh:
    """What a filter works on: the design faces and, for the bulk filter, the volume behind them."""

    points: Floats
    node_ids: Ints
    faces: Cells
    volume: Cells = Cells()

    @property
    def domain(self) -> Cells:
        """The cells on which the controls live."""
        return self.volume or self.faces

    def reordered(self, order: Ints) -> "Mesh":
        """The mesh whose node `i` is this one's node `order[i]`."""
        new_index = np.argsort(order).astype(np.int32)
        faces, volume = (cells.renumbered(new_index).sorted_by_node() for cells in (self.faces, self.volume))
        return Mesh(self.points[order], self.node_ids[order], faces, volume)


def element_size(points: Floats, cells: Cells) -> float:
    """The median edge length, from a sample of the cells; without cells, the median distance of nodes."""
    if not cells:
        return float(np.median(cKDTree(points).query(points, k=2)[0][:, 1]))
    lengths = []
    for block in cells:
        ends = points[block.nodes[:: 1 + len(cells) // 50_000, np.array(block.element.shape.edges)]]
        lengths.append(np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2).ravel())
    return float(np.median(np.concatenate(lengths)))
