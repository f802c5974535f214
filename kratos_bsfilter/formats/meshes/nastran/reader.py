"""Reads the mesh of a Nastran deck. Its groups are the sets, the properties, and where supports and loads act."""

import re
from array import array
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...._arrays import Floats, Ints
from ....fem.elements import Element, element_with
from ....fem.geometry import unit
from ...mdpa.text import as_plain_text
from .. import orders
from ..grouped import Draft, Rows
from ..text import Source
from .cards import Card, cards, real

# The dimension, the number of corners, and the most nodes.
_ELEMENTS = {
    "CTETRA": (3, 4, 10),
    **dict.fromkeys(("CPYRAM", "CPYRA"), (3, 5, 13)),
    "CPENTA": (3, 6, 15),
    "CHEXA": (3, 8, 20),
    **dict.fromkeys(("CTRIA3", "CTRIAR"), (2, 3, 3)),
    "CTRIA6": (2, 3, 6),
    **dict.fromkeys(("CQUAD4", "CQUADR"), (2, 4, 4)),
    **dict.fromkeys(("CQUAD8", "CQUAD", "CQUAD9"), (2, 4, 8)),
    **dict.fromkeys(("CBAR", "CBEAM", "CROD"), (1, 2, 2)),
}
_SYSTEMS = ("CORD2R", "CORD2C", "CORD2S")
_HARMLESS = ("PARAM", "PSOLID", "SPCADD", "LOAD")
# Preprocessors keep names in comments.
_HYPERMESH = re.compile(r'HM(?:NAME\s+(PROP|LOADCOL)\w*\s*(\d+)|SET\s+(\d+)\s+(\d+))\s*"([^"]*)"')
_ANSA = re.compile(r"ANSA_NAME_COMMENT;(\d+);(\w+);([^;]+);")
_CONTROL_SET = re.compile(r"^\s*SET\s+(\d+)\s*=((?:.*,\s*\n)*.*)", re.MULTILINE | re.IGNORECASE)

_Key = tuple[str, int]  # such as ("set", 3)
_Spans = list[tuple[int, int]]


def read(path: Path, data: bytes) -> Draft:
    return _Reader(path).draft(Source(path, as_plain_text(data)))


class _Reader:
    def __init__(self, path: Path) -> None:
        self._draft = Draft(path)
        self._grids, self._coordinates = array("q"), array("d")  # Each grid has an id and a system.
        self._rows: dict[tuple[int, int], array[int]] = defaultdict(lambda: array("q"))
        self._systems: dict[int, Card] = {}
        self._names: dict[_Key, str] = {}
        self._nodes: dict[_Key, _Spans] = defaultdict(list)
        self._cells: dict[_Key, _Spans] = defaultdict(list)
        self._pressures: dict[_Key, list[list[int]]] = defaultdict(list)
        self._set_kinds: dict[int, str] = {}
        self._control: list[str] = []
        self._default_system = 0

    def draft(self, source: Source) -> Draft:
        readers: dict[str, Callable[[Card], None]] = {
            "GRID": self._grid,
            "$": self._comment,
            "CONTROL": lambda card: self._control.extend(card.fields),
            **dict.fromkeys(_ELEMENTS, self._element),
            **dict.fromkeys((*_SYSTEMS, "GRDSET"), self._system),
            **dict.fromkeys(("SET1", "SET3", "SET", "SPC", "SPC1", "FORCE", "PLOAD2", "PLOAD4"), self._members),
        }
        unread = set()
        for card in cards(source):
            try:
                readers[card.name](card) if card.name in readers else unread.add(card.name)
            except (ValueError, IndexError, OverflowError):
                raise card.error(
                    f"This {card.name} lacks a number, or has one outside its field. "
                    "Fields are 8 wide, 16 after a *, or between commas, and numbers have decimal points."
                ) from None
        if odd := next(
            (name for name in sorted(unread) if re.match(r"(GRID|CTETRA|CHEXA|CTRIA3|CQUAD4)\W|=", name)), None
        ):
            raise self._draft.error(f'A card starts with "{odd}". Write each one in full, in fields or with commas.')
        self._draft.note_unread("cards", unread.difference(_HARMLESS))
        self._add_mesh()
        return self._with_groups()

    def _grid(self, card: Card) -> None:
        fields = card.fields + [""]
        if "".join(fields[8:]).strip() or not fields[4].strip() + fields[3].strip() + fields[2].strip():
            raise ValueError
        self._grids.extend((int(fields[0]), int(fields[1].strip() or -1)))
        self._coordinates.extend(map(real, fields[2:5]))

    def _element(self, card: Card) -> None:
        dim, corners, most = _ELEMENTS[card.name]
        fields, count = card.fields, corners
        if "".join(fields[2 + corners : 2 + most]).strip(" 0"):
            count = most
        row = [int(fields[0]), int(fields[1].strip() or fields[0]), *map(int, fields[2 : 2 + count])]
        if len(row) != 2 + count:
            raise ValueError
        self._rows[dim, count].extend(row)

    def _system(self, card: Card) -> None:
        if card.name == "GRDSET":
            self._default_system = int(card.fields[1].strip() or 0)
        else:
            self._systems[int(card.fields[0])] = card
            _frame_points(card)

    def _comment(self, card: Card) -> None:
        if match := _HYPERMESH.match(card.fields[0]):
            kinds = {"PROP": ["property"], "LOADCOL": ["spc", "load"], None: ["set"]}[match[1]]
            self._names |= {(kind, int(match[2] or match[3])): match[5] for kind in kinds}
            if match[3]:
                self._set_kinds[int(match[3])] = match[4]
        elif match := _ANSA.match(card.fields[0]):
            kinds = ["set"] * match[2].startswith("SET") + ["property"] * (match[2] in ("PSHELL", "PSOLID"))
            self._names |= {(kind, int(match[1])): match[3] for kind in kinds}

    def _members(self, card: Card) -> None:
        name, fields = card.name, [each.strip().upper() for each in card.fields]
        number = int(fields[0])
        if name == "SET1":
            self._nodes["set", number] += _spans(fields[1:])
        elif (
            name in ("SET3", "SET") and fields[1] in ("GRID", "ELEM") and (name == "SET3" or fields[2] in ("", "LIST"))
        ):
            (self._nodes if fields[1] == "GRID" else self._cells)["set", number] += _spans(fields[2:])
        elif name in ("SPC", "SPC1"):
            self._nodes["spc", number] += _spans(fields[2:] if name == "SPC1" else fields[1:5:3])
        elif name == "FORCE":
            self._nodes["load", number] += _spans(fields[1:2])
        elif name == "PLOAD2":
            self._cells["load", number] += _spans(fields[2:])
        elif name == "PLOAD4" and fields[6] not in ("", "THRU"):
            self._pressures["load", number].append([int(fields[1]), int(fields[6]), int(fields[7] or 0)])
        elif name == "PLOAD4":
            self._cells["load", number] += _spans([fields[1], *fields[6:8]])

    def _add_mesh(self) -> None:
        ids, systems = np.array(self._grids).reshape(-1, 2).T
        points = np.array(self._coordinates).reshape(-1, 3)
        systems = np.where(systems < 0, self._default_system, systems)
        for system in np.setdiff1d(systems, [0]).tolist():
            points[systems == system] = self._in_basic(points[systems == system], system)
        self._draft.add_nodes(ids, points)
        for (dim, count), values in self._rows.items():
            rows = np.array(values).reshape(-1, 2 + count)
            self._draft.cells.append(cells := Rows(element_with(dim, count), rows[:, 0], rows[:, 2:]))
            for number in np.unique(rows[:, 1]).tolist():
                self._draft.groups[self._name(("property", number))].cells.append(cells.select(rows[:, 1] == number))

    def _in_basic(self, points: Floats, system: int, depth: int = 0) -> Floats:
        if system == 0:
            return points
        if system not in self._systems or depth > len(self._systems):
            raise self._draft.error(
                f"Nodes lie in the coordinate system {system}, which no CORD2R, CORD2C or CORD2S defines. "
                "Write them in the basic system."
            )
        card = self._systems[system]
        reference, corners = _frame_points(card)
        origin, up, across = self._in_basic(corners, reference, depth + 1)
        z, y = unit(np.array([up - origin, np.cross(up - origin, across - origin)]))
        first, second, third = points.T
        if card.name == "CORD2S":
            first, second, third = first * np.sin(np.radians(second)), third, first * np.cos(np.radians(second))
        if card.name != "CORD2R":
            first, second = first * np.cos(np.radians(second)), first * np.sin(np.radians(second))
        return origin + np.column_stack([first, second, third]) @ np.array([np.cross(y, z), y, z])

    def _name(self, key: _Key) -> str:
        return self._names.get(key) or f"{key[0]}_{key[1]}"

    def _read_control_sets(self) -> None:
        """They do not say what their ids mean, unless a comment does."""
        for word, listed in _CONTROL_SET.findall("\n".join(self._control)):
            number, words = int(word), listed.upper().replace(",", " ").split()
            if all(each.isdecimal() or each == "THRU" for each in words) and "THRU" not in words[:1] + words[-1:]:
                for code, kind, target in (("1", "nodes", self._nodes), ("2", "elements", self._cells)):
                    if number not in self._set_kinds:
                        self._names[kind, number] = f"{self._name(('set', number))}_{kind}"
                        target[kind, number] += _spans(words)
                    elif self._set_kinds[number] == code:
                        target["set", number] += _spans(words)

    def _with_groups(self) -> Draft:
        draft = self._draft
        self._read_control_sets()
        for key, spans in self._nodes.items():
            draft.groups[self._name(key)].nodes.append(draft.node_ids[0][_within(draft.node_ids[0], spans)])
        for key, spans in self._cells.items():
            draft.groups[self._name(key)].cells += [each.select(_within(each.ids, spans)) for each in draft.cells]
        for key, rows in self._pressures.items():
            faces = [face for each in draft.cells for face in _pressed(each, np.array(rows))]
            if sum(len(each.ids) for each in faces) < len(rows):
                raise draft.error(f"A PLOAD4 of the load {key[1]} names no face of an element. Correct its nodes.")
            draft.groups[self._name(key)].cells += faces
        return draft


def _frame_points(card: Card) -> tuple[int, Floats]:
    return int(card.fields[1].strip() or 0), np.reshape(
        [real(each) for each in [*card.fields, *[""] * 3][2:11]], (3, 3)
    )


def _spans(fields: list[str]) -> _Spans:
    spans: _Spans = []
    words = iter(each for each in fields if each not in ("", "SKIN", "LIST"))
    for word in words:
        spans.append((spans.pop()[0], int(next(words, ""))) if word == "THRU" else (int(word), int(word)))
    return spans


def _within(ids: Ints, spans: _Spans) -> np.ndarray:
    """Nastran skips the ids of a range that do not exist."""
    firsts, lasts = np.sort(np.sort(np.reshape(spans, (-1, 2)), axis=1), axis=0).T
    return np.searchsorted(firsts, ids, "right") > np.searchsorted(lasts, ids, "left")


def _pressed(cells: Rows, pressures: Ints) -> list[Rows]:
    """`pressures` are rows of an element and two of its nodes."""
    order = np.argsort(cells.ids)
    places = order.take(np.searchsorted(cells.ids, pressures[:, 0], sorter=order), mode="clip")
    is_here = cells.ids[places] == pressures[:, 0]
    cells, (_, first, second) = cells.select(places[is_here]), pressures[is_here].T
    element: Element = cells.element
    faces = [] if element.dim == 3 else [cells]
    for face in element.shape.facets if element.dim == 3 else ():
        is_named = np.zeros(len(first), bool)
        for one, other in orders.pressure_corners(element, face):
            is_named |= (cells.nodes[:, one] == first) & (second == (0 if other is None else cells.nodes[:, other]))
        faces.append(Rows(element_with(2, len(face)), cells.ids[is_named], cells.nodes[is_named][:, face]))
    return faces
