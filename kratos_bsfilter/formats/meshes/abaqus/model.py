"""The nodes, elements, sets and surfaces of an .inp, also of its parts' instances."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._arrays import Floats, Ints, ascending, concatenated
from ....errors import MeshError, listing
from ....fem.elements import Element
from ....fem.frames import CYLINDRICAL, Frame
from ..collapsed import in_true_shapes
from ..grouped import Rows
from . import tables
from .element_types import element_of, side, side_number
from .keywords import Fault, Keyword, Text, keywords_of
from .placement import GLOBAL, instance_frame, system_frame

NSET, ELSET, SURFACE = "NSET", "ELSET", "SURFACE"
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
# The order in which keywords are read, since a set may stand before its members.
_ORDER = {"NODE": 0, "SYSTEM": 0, "ELEMENT": 1, ELSET: 2, NSET: 3, SURFACE: 4}
_ONLY_ABAQUS = ("PART", "ASSEMBLY", "PREPRINT")
_MOST_REPEATS = 4
_NONE: Ints = np.zeros(0, np.int64)


@dataclass(eq=False)
class Scope:
    """An instance, or what lies outside all. Its ids are shifted, so that they differ from all earlier ones."""

    name: str = ""
    shifts: dict[str, int] = field(default_factory=lambda: {NSET: 0, ELSET: 0})
    frame: Frame = GLOBAL  # of its placement


class Elements(NamedTuple):
    """The elements of one *ELEMENT."""

    keyword: Keyword
    element: Element | None
    ids: Ints
    nodes: Ints  # in rows, if the element is known


class Definition(NamedTuple):
    """What one keyword adds to a set."""

    keyword: Keyword
    scope: Scope
    kind: str
    name: str
    ids: Ints


class Surface(NamedTuple):
    keyword: Keyword
    nodes: Ints  # of a surface of nodes
    sides: dict[str, Ints]  # the elements' ids for each label


class Model:
    """A deck's mesh. A `kind` is NSET for nodes or ELSET for elements. Sets go by their full names in lower case."""

    def __init__(self, text: Text) -> None:
        self.keywords = keywords_of(text)
        self.is_abaqus = any(
            each.key in _ONLY_ABAQUS or (each.key == "OUTPUT" and each.options.keys() & {"FIELD", "HISTORY"})
            for each in self.keywords
        )
        self.nodes: dict[Keyword, list[tuple[Ints, Floats]]] = {}  # ids and points, once for each instance
        self.elements: list[Elements] = []
        self.incomplete_sets: list[str] = []  # those that list ids which the file lacks
        self.definitions: list[Definition] = []
        self.sets: dict[str, dict[str, list[Ints]]] = {NSET: {}, ELSET: {}}
        self.surfaces: dict[str, Surface] = {}
        self.spellings: dict[str, str] = {}  # of the full names, as the file first has them
        self.instances: dict[str, Scope] = {}
        self.placed: list[tuple[Keyword, Scope]] = []  # the keywords; a part's once for each of its instances
        self._ids: dict[str, list[Ints]] = {NSET: [], ELSET: []}
        self._sorted: dict[str, Ints] = {}
        self._read_all(text)

    def _read_all(self, text: Text) -> None:
        parts: dict[str, list[Keyword]] = {}
        outside, stream = [], iter(self.keywords)
        for keyword in stream:
            if keyword.key == "PART":
                parts[keyword.option("NAME").casefold()] = list(_until("END PART", keyword, stream))
            elif keyword.key == "INSTANCE":
                if (part := parts.get(keyword.option("PART").casefold())) is None:
                    reason = f'places "{keyword.option("PART")}", which no *PART before it defines'
                    raise Fault(keyword, reason, "Add it.")
                scope = self.instances[keyword.option("NAME").casefold()] = self._next_scope(keyword.option("NAME"))
                scope.frame = instance_frame(keyword)
                self._read([*part, *_until("END INSTANCE", keyword, stream)], scope)
            else:
                outside.append(keyword)
        if not self.instances and len(parts) > 1:
            raise MeshError(f'"{text.path}" has several parts, and no *INSTANCE places them. Write its assembly too.')
        if not self.instances and parts:
            outside = [*next(iter(parts.values())), *outside]
        # CalculiX knows no instances, and so takes a plain number for a node of the only one.
        has_own = len(self.instances) > 1 or any(each.key in ("NODE", "ELEMENT") for each in outside)
        self.outside = self._next_scope("") if has_own else Scope()
        self._read(outside, self.outside)

    def _next_scope(self, name: str) -> Scope:
        return Scope(name, {kind: int(self.ids(kind).max(initial=0)) for kind in self._ids})

    def ids(self, kind: str) -> Ints:
        """The ids of all nodes or elements so far, ascending."""
        if kind not in self._sorted:
            self._sorted[kind] = ascending(concatenated(self._ids[kind]))
        return self._sorted[kind]

    def _read(self, keywords: list[Keyword], scope: Scope) -> None:
        self.placed += [(each, scope) for each in keywords]
        for each in keywords:
            if each.key in self.sets and each.options.get(each.key):
                self.full(each.options[each.key], scope)  # The first spelling counts.
        system = GLOBAL
        for keyword in sorted(keywords, key=lambda each: _ORDER.get(each.key, len(_ORDER))):
            if keyword.key in _GENERATORS or (keyword.key == "NODE" and keyword.choice("SYSTEM", "R") not in "RC"):
                raise Fault(keyword, "makes or moves nodes or elements", "List them all, in global x, y and z.")
            if keyword.key == "SYSTEM":
                system = system_frame(keyword)
            elif keyword.key == "NODE":
                self._read_nodes(keyword, scope, system)
            elif keyword.key == "ELEMENT":
                self.elements.append(found := self._elements(keyword, scope))
                self._define(keyword, ELSET, found.ids, scope)
            elif keyword.key in self.sets:
                self._read_set(keyword, scope)
            elif keyword.key == SURFACE and _lists_members(keyword):
                self._read_surface(keyword, scope)

    def _read_nodes(self, keyword: Keyword, scope: Scope, system: Frame) -> None:
        rows = tables.node_rows(keyword)
        local = system._replace(kind=CYLINDRICAL) if keyword.choice("SYSTEM") == "C" else system
        ids, points = rows[:, 0].astype(np.int64) + scope.shifts[NSET], rows[:, 1:]
        for frame in (local, scope.frame):
            if frame is not GLOBAL:
                points = frame.placed(points)
        self.nodes.setdefault(keyword, []).append((ids, points))
        self._define(keyword, NSET, ids, scope)

    def _read_set(self, keyword: Keyword, scope: Scope) -> None:
        name, ids = keyword.option(keyword.key), concatenated(self._listed(keyword, scope))
        if len(unknown := self.unknown(keyword.key, ids)):  # CalculiX skips them too.
            self.incomplete_sets.append(name)
        self._add(keyword, keyword.key, ids[~np.isin(ids, unknown)], scope)

    def _define(self, keyword: Keyword, kind: str, ids: Ints, scope: Scope) -> None:
        """Records new nodes or elements, and adds them to the set that their keyword names."""
        self._ids[kind].append(ids)
        self._sorted.pop(kind, None)
        if keyword.options.get(kind):
            self._add(keyword, kind, ids, scope)

    def _add(self, keyword: Keyword, kind: str, ids: Ints, scope: Scope) -> None:
        self.definitions.append(Definition(keyword, scope, kind, name := self.full(keyword.options[kind], scope), ids))
        self.sets[kind].setdefault(name, []).append(ids)

    def _elements(self, keyword: Keyword, scope: Scope) -> Elements:
        if element := element_of(keyword):
            ids, nodes = tables.element_rows(keyword, element)
            return Elements(keyword, element, ids + scope.shifts[ELSET], nodes + scope.shifts[NSET])
        lines = [line for line in keyword.lines() if _is_id(line[0])]
        used = [_NONE]
        for word in (word for line in lines for word in line[1:]):
            with suppress(Fault):
                used.append(self.named(keyword, NSET, word, scope))
        ids = np.array([int(line[0]) for line in lines], np.int64) + scope.shifts[ELSET]
        return Elements(keyword, None, ids, np.concatenate(used))

    def full(self, name: str, scope: Scope) -> str:
        """The full name of a set or a surface, with its instance's and in lower case. Records its spelling."""
        full = f"{scope.name}.{name}" if scope.name else name
        self.spellings.setdefault(full.casefold(), full)
        return full.casefold()

    def _listed(self, keyword: Keyword, scope: Scope) -> list[Ints]:
        """The ids that an *NSET or an *ELSET lists."""
        kind = keyword.key
        if "INSTANCE" in keyword.options:
            if keyword.options["INSTANCE"].casefold() not in self.instances:
                raise Fault(keyword, f'names the instance "{keyword.options["INSTANCE"]}", which is not defined')
            scope = self.instances[keyword.options["INSTANCE"].casefold()]
        if kind == NSET and ELSET in keyword.options:
            ids = self.named(keyword, ELSET, keyword.options[ELSET], scope)
            return [ascending(each.nodes[np.isin(each.ids, ids)]) for each in self.elements if each.element]
        if "GENERATE" in keyword.options:
            return [_generated(keyword, line, self.ids(kind), scope.shifts[kind]) for line in keyword.lines()]
        with suppress(MeshError):
            return [keyword.numbers(int) + scope.shifts[kind]]
        found = [self.named(keyword, kind, word, scope) for line in keyword.lines() for word in line if word]
        is_huge = sum(map(len, found)) > _MOST_REPEATS * len(self.ids(kind))  # Sets of sets may double each time.
        return [ascending(np.concatenate(found))] if is_huge else found

    def find(self, kind: str, word: str, scope: Scope) -> str | None:
        """The full name of a set or a surface, which may be given with or without its instance's."""
        known = self.surfaces if kind == SURFACE else self.sets[kind]
        names = f"{scope.name}.{word}", word, *(f"{only}.{word}" for only in self.instances if len(self.instances) == 1)
        return next((name for name in map(str.casefold, names) if name in known), None)

    def named(self, keyword: Keyword, kind: str, word: str, scope: Scope) -> Ints:
        """The ids that a word stands for."""
        owner, _, number = word.casefold().rpartition(".")
        if _is_id(number) and (not owner or owner in self.instances):
            return np.array([int(number) + self.instances.get(owner, scope).shifts[kind]])
        if (name := self.find(kind, word, scope)) is None:
            raise Fault(keyword, f'lists "{word}", which is no id and no earlier *{kind}')
        return self.members(kind, name)

    def members(self, kind: str, name: str) -> Ints:
        """The ids of a set as the file lists them, perhaps with repeats."""
        return concatenated(self.sets[kind][name])

    def _read_surface(self, keyword: Keyword, scope: Scope) -> None:
        kind = NSET if keyword.choice("TYPE") == "NODE" else ELSET
        old = self.surfaces.get(name := self.full(keyword.option("NAME"), scope), Surface(keyword, _NONE, {}))
        listed = {label: [ids] for label, ids in old.sides.items()}
        for word, *rest in keyword.lines():
            label = "" if kind == NSET else "".join(rest[:1]).upper()
            listed.setdefault(label, []).append(self.named(keyword, kind, word, scope))
        nodes = np.concatenate([old.nodes, *listed.pop("", [])]) if kind == NSET else old.nodes
        self.surfaces[name] = Surface(old.keyword, nodes, {key: np.concatenate(e) for key, e in listed.items()})

    @cached_property
    def blocks(self) -> list[tuple[str, Rows]]:
        """Once all is read: the cells of each type, by ascending id, with the type's name."""
        alike: dict[tuple[str, Element], list[Elements]] = {}
        for each in self.elements:
            if each.element:
                alike.setdefault((each.keyword.choice("TYPE"), each.element), []).append(each)
        joined = [
            (name, Rows(element, np.concatenate([e.ids for e in own]), np.vstack([e.nodes for e in own])))
            for (name, element), own in alike.items()
        ]
        return [(name, rows.select(np.argsort(rows.ids, kind="stable"))) for name, rows in joined if len(rows.ids)]

    @property
    def dim(self) -> int:
        """The highest dimension among the cells: that of the part."""
        return max((rows.element.dim for _, rows in self.blocks), default=0)

    def unknown(self, kind: str, ids: Ints) -> Ints:
        """Those of the ids that the file does not define."""
        known = self.ids(kind)
        return ids[known.take(known.searchsorted(ids), mode="clip") != ids] if len(known) else ids

    def cells(self, keyword: Keyword, ids: Ints) -> Iterator[tuple[str, Rows, Ints]]:
        """For each type among these elements: its name, its cells, and their rows among the `ids`."""
        if len(unknown := self.unknown(ELSET, ids)):
            reason = f"lists {listing('element', unknown.tolist())}, which the file lacks"
            raise Fault(keyword, reason, "Write it again.")
        for name, rows in self.blocks:
            places = rows.ids.searchsorted(ids).clip(max=len(rows.ids) - 1)
            if len(found := np.flatnonzero(rows.ids[places] == ids)):
                yield name, rows.select(places[found]), found

    def faces(self, surface: Surface) -> Iterator[Rows]:
        for label, ids in surface.sides.items():
            for name, rows, _ in self.cells(surface.keyword, ascending(ids)):
                number = side_number(surface.keyword, name, rows.element, label)
                yield from (each for each, _ in in_true_shapes(side(rows, number)))


def _lists_members(surface: Keyword) -> bool:
    return surface.choice("TYPE", "ELEMENT") in ("ELEMENT", "NODE") and "COMBINE" not in surface.options


def _is_id(word: str) -> bool:
    return word.isascii() and word.isdecimal() and len(word) < 18


def _until(end: str, start: Keyword, stream: Iterator[Keyword]) -> Iterator[Keyword]:
    """The keywords of the stream up to the one that ends `start`."""
    for keyword in stream:
        if keyword.key == end.replace(" ", ""):
            return
        yield keyword
    raise Fault(start, f"has no *{end}", "The file may be cut short: write it again.")


def _generated(keyword: Keyword, line: list[str], known: Ints, shift: int) -> Ints:
    if len(line) < 2 or not all(map(_is_id, line[:3])):
        raise Fault(keyword, "needs a first id, a last one and perhaps a step in each line, for GENERATE")
    first, last, step = map(int, [*line, "1"][:3])
    own = known[slice(*known.searchsorted([first + shift, last + shift + 1]))]
    return own[(own - shift - first) % (step or 1) == 0]
