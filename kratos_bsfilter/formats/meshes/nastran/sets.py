"""Groups and their names: the properties and the sets."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._arrays import Ints, ascending, concatenated
from ..grouped import Members, Rows
from .cards import Card
from .control import Command, Control
from .deck import Deck
from .fields import Spans, spans, within
from .sections import by_property

SETS = ("SET1", "SET3", "SET")
NODES, ELEMENTS = "nodes", "elements"
# Preprocessors keep names in comments.
_HYPERMESH = re.compile(r'HM(?:NAME\s+(PROP|LOADCOL)[A-Z]*\s*(\d{1,16})|SET\s+(\d{1,16})\s+(\d+))\s*"([^"]*)"')
_ANSA = re.compile(r"ANSA_NAME_COMMENT;(\d{1,16});(\w+);([^;]+);")


class Listing(NamedTuple):
    """A set as the deck lists it. One of the case control that may mean nodes or elements has a listing for each."""

    source: Card | Command
    number: int
    kind: str
    ranges: Spans
    group: str


class Names:
    """Makes the draft's groups. Things that share a name are one group only if they have the same nodes."""

    def __init__(self, deck: Deck) -> None:
        self._deck = deck
        self._given: dict[tuple[str, int], str] = {}
        self._set_kinds: dict[int, str] = {}
        self._uses = Counter[str]()
        for line in deck.lines.text[: deck.lines.end]:
            if "$" in line:
                self._comment(line.partition("$")[2])

    def of(self, kind: str, number: int) -> str:
        """The name that a preprocessor's comment gives to a property or a set, or else one such as load_3."""
        return self._given.get((kind, number)) or f"{kind}_{number}"

    def add(self, name: str, nodes: Ints | None = None, cells: Sequence[Rows] = ()) -> str:
        """Adds a group, and returns its name: the given one, with a number if a different group has that."""
        groups, ids, listed = self._deck.draft.groups, self._deck.grids.ids, []
        if nodes is not None and len(ids):
            listed.append(nodes[ids.take(np.searchsorted(ids, nodes), mode="clip") == nodes])
        members, wanted = Members(listed, [each for each in cells if len(each.ids)]), name
        if name in groups and self._are_alike(groups[name], members):
            groups[name].nodes += members.nodes
            groups[name].cells = groups[name].cells or members.cells
            return name
        while name in groups:
            self._uses[wanted] += 1
            name = f"{wanted}_{self._uses[wanted] + 1}"
        groups[name] = members
        return name

    def properties(self) -> dict[int, str]:
        """Adds a group for each property, and returns their names."""
        return {
            number: self.add(self.of("property", number), cells=[each.cells for each in batches])
            for number, batches in by_property(self._deck.batches).items()
        }

    def sets(self, control: Control) -> Iterator[Listing]:
        """Adds a group for each set. One that cannot be read is skipped, since it changes no answer."""
        for card in self._deck.named(*SETS):
            with suppress(ValueError):
                if card.name == "SET1":
                    words = [each for each in card.fields[1:] if each.strip().upper() != "SKIN"]
                    yield self._listing(card, card.id(), NODES, spans(words))
                elif card.word(1) in ("GRID", "ELEM") and (card.name == "SET3" or card.word(2) in ("", "LIST")):
                    kind = NODES if card.word(1) == "GRID" else ELEMENTS
                    yield self._listing(card, card.id(), kind, spans(card.fields[2 + (card.name == "SET") :]))
        for command in (each for each in control.commands if each.name == "SET"):
            with suppress(ValueError):
                word, listed = command.value.split("=")
                number, ranges = int(word), spans(listed.replace(",", " ").split())
                for code, kind in (("1", NODES), ("2", ELEMENTS)):
                    if self._set_kinds.get(number, code) == code:
                        yield self._listing(command, number, kind, ranges, f"_{kind}" * (number not in self._set_kinds))

    def _listing(self, source: Card | Command, number: int, kind: str, ranges: Spans, suffix: str = "") -> Listing:
        deck, name = self._deck, self.of("set", number) + suffix
        if kind == NODES:
            name = self.add(name, deck.with_middles(ascending(within(deck.grids.ids, ranges)))[0])
        else:
            ids = within(deck.element_ids, ranges)
            name = self.add(name, cells=[each.cells.select(np.isin(each.cells.ids, ids)) for each in deck.batches])
        return Listing(source, number, kind, ranges, name)

    def _comment(self, text: str) -> None:
        if match := _HYPERMESH.match(text):
            kinds = {"PROP": ["property"], "LOADCOL": ["spc", "load"], None: ["set"]}[match[1]]
            self._given |= {(kind, int(match[2] or match[3])): match[5] for kind in kinds}
            if match[3]:
                self._set_kinds[int(match[3])] = match[4]
        elif match := _ANSA.match(text):
            kinds = ["set"] * match[2].startswith("SET") + ["property"] * (match[2] in ("PSHELL", "PSOLID"))
            self._given |= {(kind, int(match[1])): match[3] for kind in kinds}

    @cached_property
    def _middles(self) -> Ints:
        """The ids of all middle nodes. Groups may differ in these, since faces list only their corners."""
        cells = [each.cells for each in self._deck.batches]
        return _united([each.nodes[:, each.element.corner_count :] for each in cells])

    def _are_alike(self, one: Members, other: Members) -> bool:
        first, second = (_united([*each.nodes, *(rows.nodes for rows in each.cells)]) for each in (one, other))
        if not one.cells and not other.cells:
            return np.array_equal(first, second)
        if one.cells and other.cells and _kinds_and_ids(one) != _kinds_and_ids(other):
            return False
        return bool(np.isin(np.setxor1d(first, second), self._middles).all())


def _united(parts: list[Ints]) -> Ints:
    return ascending(concatenated(parts))


def _kinds_and_ids(members: Members) -> tuple[set[int], bytes]:
    return {each.element.dim for each in members.cells}, _united([each.ids for each in members.cells]).tobytes()
