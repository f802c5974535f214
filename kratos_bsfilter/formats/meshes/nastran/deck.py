"""A deck's mesh and its other cards, and the problem that they are gathered into."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from ...._arrays import Floats, Ints, ascending, concatenated
from ...mdpa.text import quoted
from ..grouped import Draft, counted
from ..problem import ALWAYS, Entry, Omission, Origin, Problem
from .cards import Card, Cards, Unsupported
from .elements import SHAPES, Batch, Elements, with_all_middles, without_collapsed
from .grids import SYSTEMS, Grids
from .lines import Lines

DAMAGED = "it lacks a number, or has one outside its field"
_MISSPELT = re.compile(r"(GRID|CTETRA|CHEXA|CPENTA|CTRIA[36]|CQUAD[48])\W")


@dataclass
class Set:
    """The cards with one set id. What is amiss with them matters only if a subcase selects it."""

    entries: list[Entry] = field(default_factory=list)
    parts: list[tuple[float, int]] = field(default_factory=list)  # of a LOAD, SPCADD or MPCADD, with their factors
    omissions: list[Omission] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    origin: Origin = Origin()  # of the card that gives the parts


class Deck:
    """A deck's cards.

    `listed` has the elements as written, and `batches` in their true shapes, with all middle nodes.
    """

    def __init__(self, path: Path, data: bytes) -> None:
        self.draft, self.lines = Draft(path), Lines(path, data)
        self.problem = self.draft.problem = Problem("Nastran")
        self.grids, self.elements = Grids(), Elements()
        self.cards: dict[str, list[Card]] = defaultdict(list)  # all but the mesh
        self.sets: dict[str, dict[int, Set]] = {kind: defaultdict(Set) for kind in ("SPC", "MPC", "LOAD")}
        self.taken: dict[int, Card] = {}  # by their rows: the cards that entries on nodes and faces stand for
        self._omitted: set[tuple[str, str]] = set()
        self._read()
        self._place_grids()
        self.listed = list(self.elements.batches())
        self.dim = max((each.cells.element.dim for each in self.listed), default=0)
        self._added, self._ends = np.zeros(0, int), np.zeros((0, 2), int)
        self.batches = self._mended()
        self.draft.add_nodes(self.grids.ids, self.grids.points)
        self.draft.cells += [each.cells for each in self.batches]

    @property
    def part(self) -> list[Batch]:
        """The batches of the highest dimension."""
        return [each for each in self.batches if each.cells.element.dim == self.dim]

    @cached_property
    def element_ids(self) -> Ints:
        return ascending(concatenated(each.cells.ids for each in self.batches))

    def named(self, *names: str) -> list[Card]:
        """The cards with these names, in the order of the file."""
        return sorted((card for name in names for card in self.cards.get(name, ())), key=lambda card: card.row)

    def origin(self, card: Card) -> Origin:
        return self.lines.origin(card.name, card.row)

    def omit(self, source: Card | Origin, reason: str, matters: str = ALWAYS) -> None:
        """Records an omission, but only for the first card of each name and reason."""
        name = source.name if isinstance(source, Card) else source.card
        if (name, reason) not in self._omitted:
            self._omitted.add((name, reason))
            origin = self.origin(source) if isinstance(source, Card) else source
            self.problem.omissions.append(Omission(origin, reason, matters))

    @contextmanager
    def omitting(self, card: Card, own: Set | None = None) -> Iterator[None]:
        """A fault in this card becomes an omission, of its set if it has one."""
        try:
            yield
        except (ValueError, OverflowError) as error:
            reason = str(error) if isinstance(error, Unsupported) else DAMAGED
            if own is None:
                self.omit(card, reason)
            elif not any((each.origin.card, each.reason) == (card.name, reason) for each in own.omissions[-8:]):
                own.omissions.append(Omission(self.origin(card), reason))

    def by_id(self, *names: str) -> dict[int, list[Card]]:
        """The cards with these names, by the id in their first field."""
        found: dict[int, list[Card]] = {}
        for card in self.named(*names):
            with self.omitting(card):
                found.setdefault(card.id(), []).append(card)
        return found

    def by_set(self, kind: str, *names: str) -> Iterator[tuple[int, Set, list[Card]]]:
        """For each set id that cards with these names have, ascending: the id, the set of this kind, and the cards."""
        found = self.by_id(*names)
        return ((number, self.sets[kind][number], found[number]) for number in sorted(found))

    def with_middles(self, ids: Ints, values: Floats | None = None) -> tuple[Ints, Floats]:
        """The ascending ids and their values, followed by the added middle nodes between them with the mean."""
        values = np.zeros(len(ids)) if values is None else values
        if not len(self._added):
            return ids, values
        is_between = np.isin(self._ends, ids).all(axis=1) & ~np.isin(self._added, ids)
        means = values[np.searchsorted(ids, self._ends[is_between])].mean(axis=1)
        return np.append(ids, self._added[is_between]), np.concatenate([values, means])

    def _read(self) -> None:
        cards, last = Cards(self.lines), -1
        for card in cards:
            last = card.row
            try:
                if card.name in SHAPES:
                    self.elements.add(card)
                elif card.name == "GRID":
                    self.grids.add(card)
                else:
                    self.cards[card.name].append(card)
            except (ValueError, OverflowError):
                raise self.lines.error(
                    card.row,
                    f"This {card.name} lacks a number, or has one outside its field. "
                    "Fields are 8 wide, 16 after a *, or between commas, and numbers have decimal points.",
                ) from None
        self.first_rows = np.array(cards.firsts)
        if misspelt := self.named(*filter(_MISSPELT.match, self.cards)):
            message = f"A card starts with {quoted(misspelt[0].name)}. Write it in fields or with commas."
            raise self.lines.error(misspelt[0].row, message)
        if self.lines.early_end and last >= self.lines.early_end[0]:
            self.omit(self.lines.early_end[1], "Nastran stops in this included file, but cards follow it")
        if self.named("BEGIN"):
            self.draft.notes.append("The deck has superelements or other sections, and only the first mesh is read.")

    def _place_grids(self) -> None:
        for card in self.named(*SYSTEMS):
            with self.omitting(card):
                self.grids.define(card)
        try:
            self.grids.place(next((card.integer(1) for card in self.named("GRDSET")), 0))
        except (ValueError, OverflowError) as error:
            cause = str(error) if isinstance(error, Unsupported) else "the GRDSET is damaged"
            raise self.draft.error(f"Nodes cannot be placed, since {cause}. Write them in the basic system.") from None

    def _mended(self) -> list[Batch]:
        """The batches in their true shapes. If one lacks middle nodes, every edge gets one."""
        batches = [each for batch in self.listed for each in without_collapsed(batch)]
        if count := sum(len(e.rows) for e in batches if e.cells.element.corner_count != SHAPES[e.name][1]):
            self.draft.notes.append(f"Read in their true shapes: {counted(count, 'element')} with repeated corners.")
        if all(each.cells.nodes[:, each.cells.element.corner_count :].all() for each in batches):
            return batches
        if not len(self.grids.ids):
            return batches
        first_id = int(self.grids.ids[-1]) + 1
        filled, self._ends = with_all_middles([e for e in batches if e.cells.element.dim > 1], first_id)
        self._added = first_id + np.arange(len(self._ends))
        try:
            self.grids.append(self._added, self.grids.at(self._ends).mean(axis=1))
        except Unsupported as error:
            raise self.draft.error(f"An element is incomplete: {error}. Write the whole mesh again.") from None
        if len(self._added):
            self.draft.notes.append(f"Added: {counted(len(self._added), 'node')} in the middle of edges without one.")
        return filled + [each for each in batches if each.cells.element.dim == 1]
