"""Reads the rows of an .mdpa's blocks, and checks that each id is given once, before it is used."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Bools, Floats, Ints, ascending
from ...errors import SettingsError
from . import numbers as mdpa_numbers
from . import values as mdpa_values
from .blocks import DATA_BLOCKS, ENTITY_KINDS, LISTS, MAX_DEPTH, PART_KINDS, Block, walk
from .numbers import identifier, real
from .text import Text, quoted
from .values import Names

NodeCount = Callable[[str, str], int | None]

_log = logging.getLogger(__name__)
_NOUNS = dict(
    zip(PART_KINDS, ("node", "element", "condition", "geometry", "Properties", "table", "constraint"), strict=True)
)
_NODE_ROW = "an id, x, y and z"
_LARGEST_NODE_ID = 2**31 - 1  # Kratos wraps larger ones around.
_SAME_NODE_DISTANCE = 1000 * np.finfo(float).eps  # Kratos aborts if a later block moves a node further.
_MOST_NODES = 27
_NOWHERE = np.iinfo(np.int64).max


@dataclass(frozen=True, eq=False)
class Entities:
    """One block of elements, conditions or geometries. `nodes` holds node ids, one row each."""

    kind: str
    type_name: str
    ids: Ints
    properties: Ints | None
    nodes: Ints

    def select(self, rows: Bools) -> "Entities":
        properties = None if self.properties is None else self.properties[rows]
        return Entities(self.kind, self.type_name, self.ids[rows], properties, self.nodes[rows])


def _joined(arrays: Iterable[Ints]) -> Ints:
    return np.concatenate([np.zeros(0, np.int32), *arrays])


class _Definitions:
    """The ids that some blocks define. Rows are counted through all of these blocks."""

    def __init__(self, blocks: Sequence[Block], ids: Sequence[Ints]) -> None:
        self._offsets = np.cumsum([0, *map(len, ids)])
        self._order = np.argsort(every := _joined(ids), kind="stable")
        ordered = every[self._order]
        self._is_first = np.diff(ordered, prepend=-1) != 0
        self.ids = ordered[self._is_first]
        starts = np.array([block.span[0] for block in blocks], np.int64)
        self._origins = np.append(starts[self.locate(self._order[self._is_first])[0]], _NOWHERE)
        self._by_id = None
        if len(self.ids) and self.ids[-1] < 8 * len(self.ids):
            self._by_id = np.full(int(self.ids[-1]) + 2, _NOWHERE)
            self._by_id[self.ids] = self._origins[:-1]

    def locate(self, rows: Ints) -> tuple[Ints, Ints]:
        """The blocks, and the rows within them."""
        blocks = np.searchsorted(self._offsets, rows, "right") - 1
        return blocks, rows - self._offsets[blocks]

    def repeats(self) -> tuple[Ints, Ints]:
        """The rows whose id was given before, and for each the row that last gave it."""
        later = np.flatnonzero(~self._is_first)
        return self._order[later], self._order[later - 1]

    def origins(self, wanted: Ints) -> Ints:
        """Where the first block that defines each id starts."""
        if self._by_id is not None:
            return self._by_id.take(wanted, mode="clip")
        if not len(self.ids):
            return np.full(wanted.shape, _NOWHERE)
        found = np.searchsorted(self.ids, wanted)
        return np.where(self.ids.take(found, mode="clip") == wanted, self._origins[found], _NOWHERE)

    def unknown(self, wanted: Ints, block: Block) -> Bools:
        """Which ids Kratos has not met when it reaches a block."""
        unknown = np.empty(wanted.shape, bool)
        for start in range(0, len(wanted), step := 1 << 16):
            unknown[start : start + step] = self.origins(wanted[start : start + step]) >= block.span[0]
        return unknown


class Contents:
    def __init__(self, text: Text, blocks: list[Block], node_count: NodeCount | None, names: Names) -> None:
        self._text, self._blocks, self._node_count, self._names = text, blocks, node_count, names
        self._defined: dict[str, _Definitions] = {}
        self.rows: dict[Block, list[Floats]] = {}  # of tables, constraints and data blocks
        self.lists: dict[Block, Ints] = {}
        self.node_rows = {block: self._read_nodes(block) for block in self._named("Nodes")}
        self.node_ids, self.points = self._merge_nodes()
        self._define_numbered("Properties", self._named("Properties"))
        self._define_numbered("Tables", self._named("Table"))
        entities = {block: self._read_entities(block) for block in self._named(*ENTITY_KINDS)}
        for kind in ENTITY_KINDS:
            entities |= self._without_repeats(kind, {block: entities[block] for block in self._named(kind)})
        self.entities = list(entities.values())
        self._read_constraints()
        for block in walk(blocks):
            self._read_other(block)
        self.parts: dict[str, dict[str, Ints]] = {}
        self.part_blocks: dict[str, Block] = {}
        self._collect_parts()

    def _named(self, *names: str) -> list[Block]:
        return [block for block in self._blocks if block.name in names]

    def _error_at(self, block: Block, word: int, message: str) -> SettingsError:
        return self._text.error(self._text.word_position(block.body, word), message)

    def _read_nodes(self, block: Block) -> Floats:
        rows = mdpa_values.table(self._text, block.body, [identifier, real, real, real], _NODE_ROW)
        if (large := rows[:, 0] > _LARGEST_NODE_ID).any():
            message = f"Kratos misreads node ids above {_LARGEST_NODE_ID}. Renumber the mesh from 1."
            raise self._error_at(block, 4 * int(large.argmax()), message)
        return rows

    def _merge_nodes(self) -> tuple[Ints, Floats]:
        """In one block the last row of a node counts; a later block must agree with it."""
        blocks = list(self.node_rows)
        ids = [rows[:, 0].astype(np.int32) for rows in self.node_rows.values()]
        defined = self._defined["Nodes"] = _Definitions(blocks, ids)
        if not len(defined.ids):
            problem = "has no nodes, so it may be truncated" if self._blocks else "is empty"
            raise self._text.error(0, f"The file {problem}. Export the mesh again.")
        rows = np.vstack(list(self.node_rows.values()))
        later, earlier = defined.repeats()
        is_replaced = defined.locate(later)[0] == defined.locate(earlier)[0]
        if (moved := later[is_replaced & (rows[later] != rows[earlier]).any(axis=1)]).size:
            index, row = defined.locate(moved.min())
            mdpa_values.require_even_lines(self._text, blocks[index].body, 4, _NODE_ROW)
            place = self._text.place(self._text.word_position(blocks[index].body, 4 * int(row)))
            _log.warning(f"{place}: Node {ids[index][row]} is given twice. As in Kratos, the last row counts.")
        kept = np.delete(np.arange(len(rows)), earlier[is_replaced])
        node_ids, first, inverse = np.unique(_joined(ids)[kept], return_index=True, return_inverse=True)
        points = rows[kept[first], 1:]
        if len(kept) > len(node_ids):
            with np.errstate(over="ignore"):
                is_apart = np.linalg.norm(rows[kept, 1:] - points[inverse], axis=1) > _SAME_NODE_DISTANCE
            if is_apart.any():
                index, row = defined.locate(kept[is_apart.argmax()])
                message = f"An earlier block gives node {ids[index][row]} other coordinates. Renumber or remove one."
                raise self._error_at(blocks[index], 4 * int(row), message)
        return node_ids, points

    def _define_numbered(self, kind: str, blocks: list[Block]) -> None:
        defined = self._defined[kind] = _Definitions(blocks, [np.array([int(each.arguments[0])]) for each in blocks])
        for later, earlier in zip(*defined.repeats(), strict=True):
            this, other = (self._text.words[slice(*blocks[index].body)].split() for index in (later, earlier))
            if this != other:
                place, title = self._text.place(blocks[later].span[0]), blocks[later].title
                _log.warning(f"{place}: {title} is given twice, and Kratos uses only one of them. Merge them.")
                break

    def _require_known(self, kind: str, wanted: Ints, block: Block, user: Callable[[int], tuple[int, str]]) -> None:
        """`user` gives the position and the name of what uses an id, from its index in the flattened array."""
        defined = self._defined[kind]
        if not (unknown := defined.unknown(wanted, block)).any():
            return
        index = int(unknown.argmax())
        number = wanted.flat[index]
        is_later = defined.origins(np.array([number]))[0] != _NOWHERE
        if kind == "Nodes" and not is_later:
            for nodes in self.node_rows:
                mdpa_values.require_even_lines(self._text, nodes.body, 4, _NODE_ROW)
        position, name = user(index)
        if is_later:
            problem = "is defined only further down. Move its block above this one."
        elif kind == "Properties":
            problem = f'the file does not define. Add "Begin Properties {number}" and "End Properties" above.'
        else:
            problem = "the file does not define. Add it, or correct the id."
        raise self._text.error(position, f"{name} names {_NOUNS[kind]} {number}, which {problem}")

    def _read_entities(self, block: Block) -> Entities:
        kind, type_name = block.name, block.arguments[0]
        values = mdpa_numbers.ids(self._text, block.body)
        leading = 1 if kind == "Geometries" else 2
        count = _count_in_name(kind, type_name)
        if count is None and self._node_count:
            count = self._node_count(kind, type_name)
        width = self._width_by_layout(block, values, leading) if count is None else leading + count
        row = f"an id{', a Properties id' * (leading - 1)} and {width - leading} nodes"
        mdpa_values.require_whole_rows(self._text, block.body, len(values), width, row)
        rows = values.reshape(-1, width)

        def user(row_index: int, column: int) -> tuple[int, str]:
            mdpa_values.require_even_lines(self._text, block.body, width, row)
            position = self._text.word_position(block.body, row_index * width + column)
            return position, f"{_NOUNS[kind].capitalize()} {rows[row_index, 0]}"

        nodes = rows[:, leading:]
        self._require_known("Nodes", nodes, block, lambda i: user(i // nodes.shape[1], leading + i % nodes.shape[1]))
        if kind == "Geometries":
            return Entities(kind, type_name, rows[:, 0], None, nodes)
        self._require_known("Properties", rows[:, 1], block, lambda i: user(i, 1))
        return Entities(kind, type_name, rows[:, 0], rows[:, 1], nodes)

    def _width_by_layout(self, block: Block, values: Ints, leading: int) -> int:
        """The usual length of a line if that gives sound rows, or else the shortest length that does."""

        def is_sound(width: int) -> bool:
            if len(values) % width:
                return False
            rows = values.reshape(-1, width)
            nodes = np.sort(rows[:, leading:])
            return not (
                self._defined["Properties"].unknown(rows[:, 1:leading], block).any()
                or self._defined["Nodes"].unknown(nodes, block).any()
                or (np.diff(nodes) == 0).any()
                or len(ascending(rows[:, 0])) < len(rows)
            )

        usual = max(int(np.bincount(self._text.line_lengths(block.body), minlength=1).argmax()), leading)
        widths = [usual] * (usual > leading) + [*range(leading + 1, leading + _MOST_NODES + 1)]
        return next(filter(is_sound, widths), usual)

    def _without_repeats(self, kind: str, found: dict[Block, Entities]) -> dict[Block, Entities]:
        """Kratos drops a repeated row in silence. Only of geometries may another block repeat one."""
        blocks, entities = list(found), list(found.values())
        defined = self._defined[kind] = _Definitions(blocks, [each.ids for each in entities])
        later, earlier = defined.repeats()
        if not len(later):
            return found
        (indices, rows), (other_indices, other_rows) = defined.locate(later), defined.locate(earlier)
        kept = [np.ones(len(each.ids), bool) for each in entities]
        for index, other_index in sorted(set(zip(indices.tolist(), other_indices.tolist(), strict=True))):
            pairs = (indices == index) & (other_indices == other_index)
            this, other, here, there = entities[index], entities[other_index], rows[pairs], other_rows[pairs]
            same = np.zeros(len(here), bool)
            is_alike = this.type_name == other.type_name and this.nodes.shape[1] == other.nodes.shape[1]
            if this is other or (kind == "Geometries" and is_alike):
                same |= (this.nodes[here] == other.nodes[there]).all(axis=1)
            if this.properties is not None and other.properties is not None:
                same &= this.properties[here] == other.properties[there]
            if not same.all():
                row, width = int(here[~same].min()), this.nodes.shape[1] + 1 + (this.properties is not None)
                message = f"The id {this.ids[row]} is given to more than one {_NOUNS[kind]}. Give each its own."
                raise self._error_at(blocks[index], row * width, message)
            kept[index][here] = False
        return {block: each.select(keep) for block, each, keep in zip(blocks, entities, kept, strict=True)}

    def _read_constraints(self) -> None:
        blocks, ids, positions = self._named("Constraints"), [], []
        for block in blocks:
            rows = list(mdpa_values.constraint_rows(self._text, block.body, len(block.arguments) - 1))
            ids.append(np.array([numbers[0] for _, numbers, _ in rows], np.int64))
            positions += [position for position, _, _ in rows]
            self.rows[block] = [np.array([[*numbers, *nodes] for _, numbers, nodes in rows], float)] if rows else []
            users = [(position, "This constraint") for position, _, nodes in rows for _ in nodes]
            nodes = np.array([node for _, _, nodes in rows for node in nodes], np.int64)
            self._require_known("Nodes", nodes, block, users.__getitem__)
        self._defined["Constraints"] = _Definitions(blocks, ids)
        if len(repeats := self._defined["Constraints"].repeats()[0]):
            raise self._text.error(positions[repeats.min()], "Another constraint has this id. Give each its own.")

    def _read_other(self, block: Block) -> None:
        text = self._text
        if block.name == "Table":
            self.rows[block] = [mdpa_values.table(text, block.body, [real, real], "an argument and a value")]
        elif block.name in LISTS:
            ids = self.lists[block] = mdpa_numbers.ids(text, block.body)
            self._require_known(
                LISTS[block.name], ids, block, lambda i: (text.word_position(block.body, i), self._owner(block))
            )
        elif block.name in DATA_BLOCKS:
            is_nodal = block.name == "NodalData"
            tables = self.rows[block] = mdpa_values.data_rows(
                text, block.body, block.arguments[0], is_nodal, self._names
            )
            if is_nodal:  # Of other ids that are missing, Kratos only warns.
                ids = _joined(table[:, 0].astype(np.int64) for table in tables)
                self._require_known("Nodes", ids, block, lambda i: (self._data_row(block, i), quoted(block.title)))

    def _owner(self, block: Block) -> str:
        return quoted(next(each for each in walk(self._blocks) if block in each.children).title)

    def _data_row(self, block: Block, index: int) -> int:
        """The position of a row of a data block."""
        words = self._text.words
        if words.find(b"(", *block.body) < 0:
            return self._text.word_position(block.body, index * self.rows[block][0].shape[1])
        return [match.start() for match in re.compile(rb"\[").finditer(words, *block.body)][index]

    def _collect_parts(self) -> None:
        """As in Kratos, a part also holds all that its own parts hold."""
        members: dict[str, dict[str, list[Ints]]] = {}
        for path, block in _part_blocks(self._blocks):
            name = ".".join(path)
            if name in members or not all(path) or len(path) > MAX_DEPTH:
                problem = "exists already" if name in members else "has an empty name or too many dots"
                raise self._text.error(block.span[0], f"The sub model part {quoted(name)} {problem}. Rename it.")
            self.part_blocks[name] = block
            for depth in range(1, len(path) + 1):
                lists = members.setdefault(".".join(path[:depth]), {kind: [] for kind in PART_KINDS})
                for child in block.children:
                    if child.name in LISTS:
                        lists[LISTS[child.name]].append(self.lists[child])
        for name, lists in members.items():
            self.parts[name] = {kind: ascending(_joined(ids)) for kind, ids in lists.items()}


def _part_blocks(blocks: list[Block], parent: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Block]]:
    for block in blocks:
        if block.name == "SubModelPart":
            path = (*parent, *block.arguments[0].split("."))
            yield path, block
            yield from _part_blocks(block.children, path)


def _count_in_name(kind: str, type_name: str) -> int | None:
    if kind == "Geometries" and type_name in ("Point2D", "Point3D"):
        return 1
    match = re.search(r"[123]D([0-9]{1,3})$" if kind == "Geometries" else r"[123]D([0-9]{1,3})N", type_name)
    return int(match[1]) if match else None
