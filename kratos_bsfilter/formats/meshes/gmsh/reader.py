"""Reads gmsh's .msh: versions 2, 4.0 and 4.1, as text or binary."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...._arrays import Ints, members_of
from ....fem.elements import ELEMENTS
from ...mdpa.text import as_plain_text
from .. import orders
from ..grouped import Draft, Members, Rows, unused_name
from ..text import Source, decoded

POINT = 15
OWN_COMMENT = b"Written by kratos-bsfilter. A physical group without a name holds the cells that are in no other."
_SECTION = re.compile(rb"\s*\$(\w+)[ \t]*\r?\n")
_FORMAT = re.compile(rb"\$MeshFormat\s+(\d+(?:\.\d+)?)\s+([01])\s+(\d+)[ \t]*\r?\n")
_NAME = re.compile(rb'^[ \t]*(?:([0-3])[ \t]+)?-?(\d{1,10})[ \t]+(?:"(.*)"|([^\s"]+)[ \t\r]*$)', re.MULTILINE)
_UNNAMED = ("point", "curve", "surface", "volume")
_FARTHEST = 1e50  # Only damage gives more, and volumes would overflow.
_SAVE_AGAIN = "Save the mesh again."


class _CutShort(Exception):
    """A section ends early, or its counts do not fit its contents."""

    pass


def _whole(values: np.ndarray) -> Ints:
    if values.dtype.kind == "f" and not ((np.abs(values) < 2**53) & (values == np.floor(values))).all():
        raise _CutShort
    return values.astype(np.int64, copy=False)


class _Text:
    """The numbers of a section, to be taken in turn. A `kind` is "int", "size" or "real"."""

    def __init__(self, values: np.ndarray) -> None:
        self._values, self._taken = values, 0

    def rest(self, kind: str) -> np.ndarray:
        return self._values[self._taken :]

    def take(self, kind: str, count: int) -> np.ndarray:
        values = self.rest(kind)[:count]
        if len(values) != count:
            raise _CutShort
        self._taken += count
        return values if kind == "real" else _whole(values)

    def count_line(self) -> int:
        """The count that starts a section of version 2. It is text in a binary file too."""
        return int(self.take("int", 1)[0])

    def nodes(self, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        """The ids and the points of `count` rows, each of an id and `width` real numbers."""
        rows = self.take("real", count * (1 + width)).reshape(count, 1 + width)
        return _whole(rows[:, 0]), rows[:, 1:4]


class _Binary:
    """As `_Text`, for a binary section. `position` is that of the next number."""

    def __init__(self, data: bytes, position: int, types: dict[str, np.dtype]) -> None:
        self._data, self.position, self._types = data, position, types

    def rest(self, kind: str) -> np.ndarray:
        dtype = self._types[kind]
        return np.frombuffer(self._data, dtype, (len(self._data) - self.position) // dtype.itemsize, self.position)

    def _take(self, dtype: np.dtype, count: int) -> np.ndarray:
        if not 0 <= count * dtype.itemsize <= len(self._data) - self.position:
            raise _CutShort
        values = np.frombuffer(self._data, dtype, count, self.position)
        self.position += values.nbytes
        return values

    def take(self, kind: str, count: int) -> np.ndarray:
        return self._take(self._types[kind], count).astype(float if kind == "real" else np.int64)

    def count_line(self) -> int:
        if not (line := re.compile(rb"\s*(\d{1,18})\r?\n").match(self._data, self.position)):
            raise _CutShort
        self.position = line.end()
        return int(line[1])

    def nodes(self, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        rows = self._take(np.dtype([("id", self._types["int"]), ("at", self._types["real"], (width,))]), count)
        return rows["id"], rows["at"][:, :3].astype(float)


_Values = _Text | _Binary


def read(path: Path, data: bytes) -> Draft:
    header = _FORMAT.search(data)
    if header is None or header[2] == b"0":
        header = _FORMAT.search(data := as_plain_text(data))
    if header is None or not 2 <= float(header[1]) < 4.2:
        raise Draft(path).error(
            "It is no gmsh mesh of version 2 or 4; other programs name their files .msh too. Save it from gmsh."
        )
    return _Reader(Source(path, data), header).draft()


class _Reader:
    def __init__(self, source: Source, header: re.Match[bytes]) -> None:
        self._source, self._draft = source, Draft(source.path)
        self._version, self._is_binary, self._start = float(header[1]), header[2] == b"1", header.start()
        order = ">" if source.data[header.end() : header.end() + 4] == b"\0\0\0\1" else "<"
        codes = {"int": "i4", "size": "u4" if header[3] == b"4" else "u8", "real": "f8"}
        self._types = {kind: np.dtype(order + code) for kind, code in codes.items()}
        self._names: dict[tuple[int | None, int], str] = {}  # Version 2.0 gives no dimension.
        self._physicals: dict[tuple[int, int], list[int]] = {}  # of each entity
        self._members: dict[tuple[int, int], list[Rows | Ints]] = defaultdict(list)  # of each physical group

    def draft(self) -> Draft:
        data, position = self._source.data, self._start
        while section := _SECTION.match(data, position):
            name = section[1].decode()
            try:
                position = self._read_section(name, section.end())
            except (_CutShort, IndexError):
                damage = "It may have been copied as text. " * self._is_binary
                message = f"The section ${name} is cut short, or its counts are wrong. {damage}{_SAVE_AGAIN}"
                raise self._source.error(section.end() - 1, message) from None
        if data[position:].strip(b" \t\r\n\x1a"):
            raise self._source.error(position + 1, f"Text stands outside of any section. {_SAVE_AGAIN}")
        self._draft.points = [np.where(np.abs(each) < _FARTHEST, each, np.nan) for each in self._draft.points]
        self._add_groups(is_own=OWN_COMMENT in data[self._start : self._start + 200])
        return self._draft

    def _add_groups(self, is_own: bool) -> None:
        """Makes a group of each physical group. Those of one name are one group in a file that we wrote."""
        named: dict[str, list[tuple[int, int]]] = defaultdict(list)
        for dim, tag in sorted(self._members):
            if name := self._names.get((dim, tag)) or self._names.get((None, tag)):
                named[name].append((dim, tag))
            elif not is_own:
                named[self._unused(f"{_UNNAMED[dim]}_{tag}")].append((dim, tag))
        for name, keys in named.items():
            if len(keys) == 1 or is_own:
                self._add_group(name, keys)
            else:
                self._add_namesakes(name, keys)

    def _add_namesakes(self, name: str, keys: list[tuple[int, int]]) -> None:
        """Makes a group of each physical group that has this name, and one of them all if that may be meant.

        A body and a face of it are hardly meant as one, unless they share their tag too.
        """
        dims, tags = zip(*keys, strict=True)
        is_one = len(set(dims)) == 1 or len(set(tags)) == 1 or max(dims) < max(self._members)[0]
        if is_one:
            self._add_group(name, keys)
        parts = [self._unused(f"{name}_{_UNNAMED[dim]}" + f"_{tag}" * (dims.count(dim) > 1)) for dim, tag in keys]
        for part, key in zip(parts, keys, strict=True):
            self._add_group(part, [key])
        whole = f', and "{name}" is all of them together' * is_one
        self._draft.notes.append(f'{len(keys)} physical groups are named "{name}". They are {", ".join(parts)}{whole}.')

    def _unused(self, name: str) -> str:
        return unused_name(name, self._names.values())

    def _add_group(self, name: str, keys: list[tuple[int, int]]) -> None:
        members = [each for key in keys for each in self._members[key]]
        nodes = [each for each in members if not isinstance(each, Rows)]
        self._draft.groups[name] = Members(nodes, [each for each in members if isinstance(each, Rows)])

    def _read_section(self, name: str, start: int) -> int:
        """Reads the section whose body begins at `start`. Returns the position after its end."""
        data, end_mark = self._source.data, f"$End{name}".encode()
        readers = {
            "Entities": self._entities,
            "PartitionedEntities": self._partitioned_entities,
            "Nodes": self._nodes if self._version >= 4 else self._old_nodes,
            "Elements": self._elements if self._version >= 4 else self._old_elements,
        }
        if name == "ParametricNodes":
            raise self._source.error(start - 1, "Its nodes are parametric. Save it with Mesh.SaveParametric = 0.")
        if self._is_binary and name in readers:
            readers[name](binary := _Binary(data, start, self._types))
            end = data.find(end_mark, binary.position, binary.position + len(end_mark) + 4)
        elif (end := data.find(end_mark, start)) >= 0 and name in readers:
            text = _Text(self._source.numbers(start, data[start:end], int if name == "Elements" else float))
            readers[name](text)
            if len(text.rest("real")):
                raise _CutShort
        elif name == "PhysicalNames":
            for dim, tag, quoted, bare in _NAME.findall(data, start, end):
                self._names[int(dim) if dim else None, int(tag)] = decoded(quoted or bare)
        if end < 0:
            raise _CutShort
        return end + len(end_mark)

    def _partitioned_entities(self, values: _Values) -> None:
        values.take("int", 2 * int(values.take("size", 2)[1]))
        self._entities(values, are_partitioned=True)

    def _entities(self, values: _Values, are_partitioned: bool = False) -> None:
        def listed() -> list[int]:
            return values.take("int", int(values.take("size", 1)[0])).tolist()

        for dim, count in enumerate(values.take("size", 4).tolist()):
            for _ in range(count):
                tag, parent_dim = int(values.take("int", 1)[0]), dim
                if are_partitioned:
                    parent_dim = int(values.take("int", 2)[0])
                    listed()  # its partitions
                values.take("real", 6 if dim or self._version < 4.1 else 3)  # its bounding box, or its point
                physicals = [abs(each) for each in listed()]  # The sign is an orientation.
                self._physicals[dim, tag] = physicals if parent_dim == dim else []  # A cut inherits its body's.
                if dim:
                    listed()  # the entities that bound it

    def _blocks(self, values: _Values) -> Iterator[tuple[int, int, int, int]]:
        """Each block's dimension, entity, kind and length."""
        is_new = self._version >= 4.1
        for _ in range(int(values.take("size", 4 if is_new else 2)[0])):
            first, second, kind = values.take("int", 3).tolist()
            dim, entity = (first, second) if is_new else (second, first)
            yield dim, entity, kind, int(values.take("size", 1)[0])

    def _nodes(self, values: _Values) -> None:
        for dim, _, is_parametric, count in self._blocks(values):
            if not 0 <= dim <= 3 or is_parametric not in (0, 1):
                raise _CutShort
            if self._version >= 4.1:
                width, ids = 3 + dim * is_parametric, values.take("size", count)
                self._draft.add_nodes(ids, values.take("real", count * width).reshape(count, width)[:, :3])
            else:
                self._draft.add_nodes(*values.nodes(count, 3 + dim % 3 * is_parametric))

    def _elements(self, values: _Values) -> None:
        for dim, entity, kind, count in self._blocks(values):
            width = 1 + self._node_count(kind)
            rows = values.take("size" if self._version >= 4.1 else "int", count * width).reshape(count, width)
            members = self._add(kind, rows[:, 0], rows[:, 1:])
            if self._physicals and (dim, entity) not in self._physicals and not self._draft.notes:
                self._draft.notes.append(f"Some elements are in no group, since $Entities lacks their entity {entity}.")
            for tag in self._physicals.get((dim, entity), ()):
                self._members[dim, tag].append(members)

    def _old_nodes(self, values: _Values) -> None:
        self._draft.add_nodes(*values.nodes(values.count_line(), 3))

    def _old_elements(self, values: _Values) -> None:
        """Reads the elements of version 2, where each row names its type, and its first tag is its physical group."""
        left, tables = values.count_line(), defaultdict(list)
        while left > 0:
            head = values.rest("int")[:3].tolist()
            kind, tag_count = head[0 if self._is_binary else 1], head[2]
            width = 1 + tag_count + self._node_count(kind)
            if not 0 <= tag_count < len(values.rest("int")) or (self._is_binary and head[1] < 1):
                raise _CutShort
            if not self._is_binary:
                rows = np.delete(_run(values, width + 2, slice(1, 3), left), (1, 2), axis=1)
            elif head[1] == 1:  # gmsh itself heads each row.
                rows = _run(values, width + 3, slice(0, 3), left)[:, 3:]
            else:
                rows = values.take("int", 3 + head[1] * width)[3:].reshape(-1, width)
            if not len(rows):
                raise _CutShort
            tags = np.abs(rows[:, 1]) if tag_count else 0 * rows[:, 0]
            tables[kind].append(np.column_stack([tags, rows[:, 0], rows[:, 1 + tag_count :]]))
            left -= len(rows)
        for kind, parts in tables.items():
            rows = np.vstack(parts)
            members = self._add(kind, rows[:, 1], rows[:, 2:])
            tags = np.setdiff1d(rows[:, 0], [0])
            for tag, own in zip(tags.tolist(), members_of(rows[:, 0], tags), strict=True):
                if isinstance(members, Rows):
                    self._members[members.element.dim, tag].append(members.select(own))
                else:
                    self._members[0, tag].append(members[own])

    def _node_count(self, kind: int) -> int:
        if kind != POINT and kind not in orders.GMSH_TYPES:
            raise self._draft.error(
                f"Kratos has no element for gmsh's type {kind}. Mesh with order 1 or 2, "
                "and for prisms and pyramids with Mesh.SecondOrderIncomplete = 1."
            )
        return 1 if kind == POINT else ELEMENTS[orders.GMSH_TYPES[kind]].node_count

    def _add(self, kind: int, ids: Ints, nodes: Ints) -> Rows | Ints:
        """Adds elements of one type to the draft, and returns them. Of points it only returns the nodes."""
        if kind == POINT:
            return nodes.ravel()
        element = ELEMENTS[orders.GMSH_TYPES[kind]]
        self._draft.cells.append(Rows(element, ids, nodes[:, orders.from_file(element, orders.GMSH)]))
        return self._draft.cells[-1]


def _run(values: _Values, width: int, head: slice, most: int) -> Ints:
    """Takes up to `most` rows whose columns `head` equal the first one's.

    It looks ahead in growing steps, to stay linear.
    """
    rest = values.rest("int")
    rows = rest[: min(len(rest) // width, most) * width].reshape(-1, width)[:, head]
    ahead = 16
    while ahead < len(rows) and (rows[:ahead] == rows[0]).all():
        ahead *= 4
    count = int(np.append((rows[:ahead] == rows[0]).all(axis=1), False).argmin())
    return values.take("int", count * width).reshape(count, width)
