"""Supports, enforced displacements, and the systems of the nodes' components."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._arrays import Bools, Floats, Ints, also_in, ascending
from ..problem import Omission, Origin, Support, System, components_of, digits
from .cards import Card, Unsupported
from .deck import Deck
from .fields import Spans, spans, within
from .sets import Names


class Held(NamedTuple):
    """Nodes, which may repeat, with their components and values as in a `Support`."""

    ids: Ints
    marks: Bools  # (nodes, 6)
    values: Floats

    @classmethod
    def of(cls, ids: Ints, marks: Bools, values: Floats | float = 0.0) -> "Held":
        marks = np.broadcast_to(marks, (len(ids), 6))
        return cls(ids, marks, marks * values)


def joined(parts: list[Held], adds: bool = False) -> Held:
    """The parts with each node once. The last value of a component counts, unless it `adds` them."""
    ids, marks, values = (np.concatenate(each) for each in zip(*parts, strict=True))
    nodes, places = np.unique(ids, return_inverse=True)
    total = Held(nodes, np.zeros((len(nodes), 6), bool), np.zeros((len(nodes), 6)))
    rows, columns = np.nonzero(marks)
    total.marks[places[rows], columns] = True
    if adds:
        np.add.at(total.values, places, values)
    else:
        total.values[places[rows], columns] = values[rows, columns]
    return total


def by_components(held: Held) -> Iterator[tuple[Bools, Ints]]:
    """Each set of components, with the places of the nodes that have just those."""
    codes = held.marks @ (1 << np.arange(6))
    for code in also_in(codes, [0], invert=True):
        places = np.flatnonzero(codes == code)
        yield held.marks[places[0]], places


def supports(deck: Deck, held: Held, name: str, origin: Origin, label: int = 0) -> list[Support]:
    """One support for each combination of components, also on the added middle nodes."""
    columns = [deck.with_middles(held.ids[own], held.values[own, index]) for index, own in enumerate(held.marks.T)]
    held = joined([Held.of(ids, np.arange(6) == e, values[:, None]) for e, (ids, values) in enumerate(columns)])
    kinds = list(by_components(held))
    return [
        Support(
            name=f"{name}_{digits(marks)}" if len(kinds) > 1 else name,
            origin=origin,
            label=label,
            node_ids=held.ids[places],
            held=marks,
            values=held.values[places] * marks,
        )
        for marks, places in kinds
    ]


def listed_nodes(deck: Deck, ranges: Spans) -> Ints:
    """The nodes in the ranges. A single id counts even if the file lacks it, so that it is reported."""
    singles = np.array([first for first, last in ranges if first == last], np.int64)
    return np.union1d(singles, within(deck.grids.ids, [each for each in ranges if each[0] != each[1]]))


def read_supports(deck: Deck, names: Names) -> None:
    for kind, cards_named in (("SPC", ("SPC", "SPC1")), ("LOAD", ("SPCD",))):
        for number, own, cards in deck.by_set(kind, *cards_named):
            listed: dict[str, Spans] = defaultdict(list)
            moved: list[tuple[int, str, float]] = []
            for card in cards:
                with deck.omitting(card, own):
                    for word, ranges, value in _terms(card):
                        listed[word] += ranges
                        moved += [(ranges[0][0], word, value)] if value else []
                    deck.taken[card.row] = card
            if not listed:
                continue
            parts = [Held.of(listed_nodes(deck, ranges), components_of(word)) for word, ranges in listed.items()]
            origin = deck.origin(cards[0])
            if moved:
                ids, words, values = zip(*moved, strict=True)
                last = Held.of(np.array(ids), np.array([*map(components_of, words)]), np.array(values)[:, None])
                parts.append(last)
                total = joined([last])
                if (total.values[np.searchsorted(total.ids, last.ids)] != last.values)[last.marks].any():
                    own.omissions.append(Omission(origin, f"set {number} gives one component two values"))
            held = joined(parts)
            if kind == "SPC":
                name = names.add(names.of("spc", number), deck.with_middles(held.ids)[0])
            else:
                name = f"spcd_{number}"
            own.entries += supports(deck, held, name, origin, number)


def _terms(card: Card) -> list[tuple[str, Spans, float]]:
    """The components, the nodes and the value of each term of an SPC, an SPC1 or an SPCD."""
    if card.name == "SPC1":
        terms = [(card.word(1), spans(card.fields[2:]), 0.0)]
    else:
        starts = [start for start in (1, 4) if start == 1 or card.integer(start)]
        terms = [(card.word(start + 1), [(card.id(start),) * 2], card.real(start + 2)) for start in starts]
        if "".join(card.fields[8:]).strip():
            raise Unsupported("its continuation is not analysed")
    for word, _, _ in terms:
        if not word.strip("0"):
            raise Unsupported("it names no component")
        if word.strip("0123456") or "0" in word.lstrip("0"):
            raise ValueError
    return terms


def read_grid_options(deck: Deck, names: Names) -> list[Support]:
    """Gives the problem its systems, and returns the supports that hold in every subcase."""
    defaults = next((Card(each.name, each.fields[5:8], each.row) for each in deck.named("GRDSET")), None)
    systems: dict[int, list[tuple[Card, Ints]]] = defaultdict(list)
    held: list[tuple[Card, Held]] = []
    for own, ids in deck.grids.options():
        for index in range(3):
            card = own if own.word(index) or not defaults else defaults
            with deck.omitting(card):
                if not card.integer(index):
                    continue
                if index == 0:
                    deck.grids.frame(card.integer(0))
                    systems[card.integer(0)].append((card, ids))
                elif index == 1:
                    held.append((card, Held.of(ids, components_of(card.word(1)))))
                else:
                    raise Unsupported("superelements are not analysed")
    for number, parts in sorted(systems.items()):
        ids = deck.with_middles(ascending(np.concatenate([ids for _, ids in parts])))[0]
        origin, frame = deck.origin(parts[0][0]), deck.grids.frame(number)
        system = System(name=f"system_{number}", origin=origin, label=number, node_ids=ids, frame=frame)
        deck.problem.systems.append(system)
    return supports(deck, joined([each for _, each in held]), "grid_ps", deck.origin(held[0][0])) if held else []
