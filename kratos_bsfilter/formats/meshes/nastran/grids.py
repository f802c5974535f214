"""The grid points, and the coordinate systems that place them."""

from array import array

import numpy as np

from ...._arrays import Floats, Ints, also_in
from ....fem.frames import CYLINDRICAL, RECTANGULAR, SPHERICAL, Frame
from .cards import Card, Unsupported
from .fields import real

KINDS = {"R": RECTANGULAR, "C": CYLINDRICAL, "S": SPHERICAL}
SYSTEMS = tuple(f"CORD{form}{letter}" for form in "12" for letter in KINDS)
_BASIC = Frame(RECTANGULAR, np.zeros(3), np.eye(3))
_DEEPEST = 100


class Grids:
    """`add` them all, and then `place` them. The arrays are then in the order of the ids, which may repeat."""

    def __init__(self) -> None:
        self._numbers, self._coordinates = array("q"), array("d")
        self._definitions: dict[int, list[tuple[Card, int]]] = {}  # A CORD1 may define a second one in field 4.
        self._frames = {0: _BASIC}
        self._options: dict[tuple[str, ...], int] = {}

    def add(self, card: Card) -> None:
        fields = card.fields
        if len(fields) > 8 and "".join(fields[8:]).strip() and "." not in "".join(fields):
            raise ValueError  # It has decimal commas.
        option = self._options.setdefault(tuple(fields[5:8]), len(self._options))
        self._numbers.extend((int(fields[0]), int(fields[1].strip() or -1), option, card.row))
        self._coordinates.extend((real(fields[2]), real(fields[3]), real(fields[4]) if len(fields) > 4 else 0.0))

    def define(self, card: Card) -> None:
        for start in (0, 4) if card.name[4] == "1" and card.word(4) else (0,):
            self._definitions.setdefault(card.id(start), []).append((card, start))

    def place(self, default_system: int) -> None:
        numbers = np.array(self._numbers, np.int64).reshape(-1, 4)
        order = np.argsort(numbers[:, 0], kind="stable")
        self.ids, systems, self._option_places, self.rows = numbers[order].T.copy()
        self._systems = np.where(systems < 0, default_system, systems)
        self._local = np.array(self._coordinates).reshape(-1, 3)[order]
        self.points = self._local.copy()
        for system in also_in(self._systems, [0], invert=True).tolist():
            is_own = self._systems == system
            self.points[is_own] = self.frame(system).placed(self._local[is_own])

    def options(self) -> list[tuple[Card, Ints]]:
        """Each spelling of CD, PS and SEID as the three fields of a card, with the ids of the points that have it."""
        order = np.argsort(self._option_places, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(self._option_places[order])) + 1)
        return [
            (Card("GRID", list(fields), int(self.rows[own].min())), self.ids[own])
            for fields, own in zip(self._options, parts, strict=False)
        ]

    def places(self, ids: Ints | list[int]) -> Ints:
        """The index of each id. Raises Unsupported for one that the file lacks."""
        found = np.searchsorted(self.ids, ids)
        if not len(self.ids) or (is_lacking := self.ids.take(found, mode="clip") != ids).any():
            lacking = np.asarray(ids)[is_lacking] if len(self.ids) else ids
            raise Unsupported(f"it names node {lacking[0]}, which the file lacks")
        return found

    def at(self, ids: Ints | list[int]) -> Floats:
        return self.points[self.places(ids)]

    def append(self, ids: Ints, points: Floats) -> None:
        """Adds points that no card defines. Their ids must be above all others."""
        self.ids, self.points = np.append(self.ids, ids), np.vstack([self.points, points])

    def frame(self, number: int, depth: int = 0) -> Frame:
        """The coordinate system with this id. `depth` counts the systems that are defined through it."""
        if number not in self._frames:
            if number not in self._definitions or depth > _DEEPEST:
                raise Unsupported(f"no CORD1 or CORD2 card defines the coordinate system {number}")
            try:
                first, *others = (self._defined(*each, depth + 1) for each in self._definitions[number])
            except Unsupported:
                raise
            except ValueError:
                raise Unsupported(f"the coordinate system {number} lacks three points that span a plane") from None
            if not all(first.kind == e.kind and np.allclose(np.vstack(first[1:]), np.vstack(e[1:])) for e in others):
                raise Unsupported(f"the coordinate system {number} has two definitions")
            self._frames[number] = first
        return self._frames[number]

    def _defined(self, card: Card, start: int, depth: int) -> Frame:
        if card.name[4] == "2":
            points = self.frame(card.integer(1), depth).placed(np.reshape(card.reals(2, 9), (3, 3)))
        else:
            places = self.places([card.id(start + index) for index in (1, 2, 3)])
            points = np.vstack([self.frame(int(self._systems[e]), depth).placed(self._local[[e]]) for e in places])
        return Frame.of(KINDS[card.name[5]], points[0], *(points[1:] - points[0]))
