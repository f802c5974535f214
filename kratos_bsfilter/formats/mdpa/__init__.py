"""The one reader of .mdpa files. It accepts what Kratos reads correctly, and names what Kratos would misread."""

from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...errors import MeshError, listing
from ...fem.elements import Element
from ..json_files import read_bytes
from .blocks import Block, find_blocks
from .contents import Contents, Entities, NodeCount
from .data import DATA_KINDS, Data, data_of
from .digests import digests
from .text import Text
from .values import Names

__all__ = ["Block", "Data", "Entities", "Mdpa", "ShapeOf", "read"]

ShapeOf = Callable[[Entities], Element | None]  # Only Kratos knows what a type's name means.


class Mdpa:
    """A checked .mdpa.

    Attributes
    ----------
    data : bytes
        The text in a form that Kratos reads correctly. The blocks' spans refer to it.
    needs_copy : bool
        Whether Kratos must be given `data`, since it would misread the file on disk.
    node_ids, points : arrays
        Each node once, by ascending id.
    entities : list of Entities
        The blocks of elements, conditions and geometries, in the file's order.
    parts : dict
        For each sub model part's dotted name, and each kind such as "Nodes", the ascending ids.
        A part holds those of its own parts too.
    blocks : list of Block
        The blocks at the top level, each with its children.
    """

    def __init__(self, text: Text, blocks: list[Block], contents: Contents) -> None:
        self._text, self._contents = text, contents
        self.path, self.data, self.needs_copy = text.path, text.data, text.needs_copy
        self.node_ids, self.points = contents.node_ids, contents.points
        self.entities, self.parts = contents.entities, contents.parts
        self.blocks = blocks

    def with_points(self, node_ids: Ints, points: Floats) -> bytes:
        """The file with other coordinates for some nodes, and all else as it is. Ids that it lacks are ignored."""
        node_ids, points = np.asarray(node_ids), np.asarray(points, float)
        if not len(node_ids):
            return self.data
        if (unusable := ~np.isfinite(points).all(axis=1)).any():
            nodes = listing("node", node_ids[unusable].tolist())
            raise MeshError(f"The coordinates of {nodes} are not finite, so the mesh cannot be written.")
        order = np.argsort(node_ids)
        pieces, position = [], 0
        for block, rows in self._contents.node_rows.items():
            ids = rows[:, 0].astype(np.int64)
            found = order.take(np.searchsorted(node_ids[order], ids), mode="clip")
            values = np.column_stack([ids, points[found]])
            is_new = (node_ids[found] == ids)[:, None] & (values != rows)
            pieces += [self.data[position : block.body[0]], *self._rewritten(block, values.ravel(), is_new.ravel())]
            position = block.body[1]
        return b"".join([*pieces, self.data[position:]])

    def _rewritten(self, block: Block, values: Floats, is_new: Bools) -> Iterator[bytes]:
        """A block's body, with some of its words replaced by numbers."""
        count = 0
        for start, stop in self._text.chunks(block.body):
            bounds = self._text.word_bounds((start, stop))
            here = slice(count, count := count + len(bounds))
            cuts = [start, *bounds[is_new[here]].ravel().tolist(), stop]
            between = map(self.data.__getitem__, map(slice, cuts[::2], cuts[1::2]))
            numbers = " ".join(map(repr, values[here][is_new[here]].tolist())).encode().split()
            yield b"".join(chain.from_iterable(zip(between, [*numbers, b""], strict=True)))

    def data_blocks(self) -> list[Data]:
        """The values that the file gives to nodes, elements and conditions, as they are written."""
        blocks = [block for block in self.blocks if block.name in DATA_KINDS]
        return [data_of(block, self._text.words, self._contents.rows[block]) for block in blocks]

    def constrained_nodes(self) -> Ints:
        """The ids of the nodes in master-slave constraints."""
        tables = [table for block in self.blocks if block.name == "Constraints" for table in self._contents.rows[block]]
        # A row has an id, a constant, a weight for each master, the slave and the masters.
        return np.concatenate([np.zeros(0), *(each[:, (each.shape[1] + 1) // 2 :].ravel() for each in tables)]).astype(
            int
        )

    def digests(self) -> dict[str, str]:
        """Short hashes, by readable names, of all but the nodes and the elements' and conditions' connectivity."""
        return digests(self.blocks, self._contents)


def read(
    path: Path,
    node_count: NodeCount | None = None,
    *,
    variable_type: Callable[[str], str] | None = None,
    is_law: Callable[[str], bool] | None = None,
    data: bytes | None = None,
) -> Mdpa:
    """Reads and checks a file. Raises SettingsError with the file, the line, the cause and the fix.

    Parameters
    ----------
    node_count : callable, optional
        Gives the number of nodes for a kind, such as "Elements", and a type whose name does not tell it.
        Without an answer, the layout of the rows decides.
    variable_type, is_law : callable, optional
        `GetVariableType` and `HasConstitutiveLaw` of Kratos' `KratosGlobals`, once the applications are imported.
        With them, a value that does not fit its variable and an unknown law are refused. Kratos crashes on both.
    data : bytes, optional
        The text, where it is not on disk. `path` then only names it in messages.
    """
    text, names = Text(path, read_bytes(path) if data is None else data), Names(variable_type, is_law)
    blocks = find_blocks(text, names)
    mesh = Mdpa(text, blocks, Contents(text, blocks, node_count, names))
    mesh.needs_copy |= data is not None
    return mesh
