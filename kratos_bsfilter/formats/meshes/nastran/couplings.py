"""Rigid elements, RBE3 and multipoint constraints."""

import re

import numpy as np

from ...._arrays import Bools, Ints, ascending
from ..problem import DISTRIBUTING, RIGID, Coupling, Equations, components_of
from .cards import Card, Unsupported
from .deck import Deck
from .fields import spans
from .supports import listed_nodes

COUPLINGS = ("RBE2", "RBE3", "RBAR", "RBAR1")


def read_couplings(deck: Deck) -> None:
    for card in deck.named(*COUPLINGS):
        with deck.omitting(card):
            coupling = _distributing(deck, card) if card.name == "RBE3" else _rigid(deck, card)
            if not len(coupling.node_ids) or not coupling.components.any(axis=1).all():
                raise Unsupported("it names no nodes or no components")
            if coupling.kind == RIGID and coupling.reference in coupling.node_ids:
                raise Unsupported("its independent node is also a dependent one")
            deck.problem.couplings.append(coupling)
            deck.taken[card.row] = card


def thermal_fields(card: Card) -> int:
    """Where the fields of an RBE2's or an RBE3's thermal expansion start."""
    pattern = re.compile("ALPHA" if card.name == "RBE3" else r"[.E+-]")
    return next((index for index in range(3, len(card.fields)) if pattern.search(card.word(index))), len(card.fields))


def _coupling(deck: Deck, card: Card, kind: str, reference: int, ids: Ints, marks: Bools) -> Coupling:
    name, origin = f"{card.name.lower()}_{card.id()}", deck.origin(card)
    return Coupling(
        name=name, origin=origin, label=card.id(), kind=kind, reference=reference, node_ids=ids, components=marks
    )


def _rigid(deck: Deck, card: Card) -> Coupling:
    if card.name == "RBE2":
        reference, marks = card.id(1), components_of(card.word(2))
        ids = deck.with_middles(listed_nodes(deck, spans(card.fields[3 : thermal_fields(card)])))[0]
    elif card.name == "RBAR1":
        reference, ids, marks = card.id(1), np.array([card.id(2)]), components_of(card.word(3) or "123456")
    else:
        independent, dependent = ([components_of(card.word(index + end)) for end in (0, 1)] for index in (3, 5))
        end = int(independent[1].any())
        if independent[1 - end].any() or dependent[end].any() or independent[end].sum() not in (0, 6):
            raise Unsupported("its independent components are not all at one end")
        reference, ids = card.id(1 + end), np.array([card.id(2 - end)])
        marks = dependent[1 - end] if dependent[1 - end].any() else np.ones(6, bool)
    return _coupling(deck, card, RIGID, reference, ids, np.tile(marks, (len(ids), 1)))


def _distributing(deck: Deck, card: Card) -> Coupling:
    """Reads an RBE3, which lists groups of a weight, components and nodes."""
    places = [index for index in range(4, thermal_fields(card)) if card.word(index)]
    if "UM" in map(card.word, places):
        raise Unsupported("dependent components of its own choice (UM) are not analysed")
    starts = [at for at, index in enumerate(places) if not at or not card.word(index).replace("THRU", "0").isdecimal()]
    ids, weights = [np.zeros(0, int)], [np.zeros((0, 6))]
    for start, stop in zip(starts, [*starts[1:], len(places)], strict=False):
        word, *nodes = (card.word(index) for index in places[start + 1 : stop])
        ids.append(listed_nodes(deck, spans(nodes)))
        weights.append(np.tile(card.real(places[start]) * components_of(word), (len(ids[-1]), 1)))
    node_ids, rows = np.unique(np.concatenate(ids), return_inverse=True)
    totals = np.zeros((len(node_ids), 6))
    np.add.at(totals, rows, np.vstack(weights))
    node_ids, totals = node_ids[totals.any(axis=1)], totals[totals.any(axis=1)]
    own = totals[np.arange(len(totals)), np.abs(totals).argmax(axis=1)]
    if not np.allclose(totals, own[:, None] * (totals != 0), atol=0):
        raise Unsupported("the components of one node have different weights")
    coupling = _coupling(deck, card, DISTRIBUTING, card.id(2), node_ids, totals != 0)
    coupling.weights, coupling.reference_components = own, components_of(card.word(3))
    if not coupling.reference_components.any():
        raise Unsupported("it names no components")
    return coupling


def read_equations(deck: Deck) -> None:
    for number, own, cards in deck.by_set("MPC", "MPC"):
        equations = []
        for card in cards:
            with deck.omitting(card, own):
                starts = [start for start in range(1, len(card.fields)) if start % 8 in (1, 4) and card.word(start)]
                terms = [(card.id(start), card.integer(start + 1) - 1, card.real(start + 2)) for start in starts]
                if not terms or not terms[0][2] or any(map(card.word, range(8, len(card.fields), 8))):
                    raise ValueError
                if not all(0 <= component < 6 for _, component, _ in terms):
                    raise Unsupported("scalar points are not analysed")
                equations.append(terms)
                deck.taken[card.row] = card
        if equations:
            ids, marks, factors = map(np.array, zip(*(term for each in equations for term in each), strict=True))
            own.entries.append(
                Equations(
                    name=f"mpc_{number}",
                    origin=deck.origin(cards[0]),
                    label=number,
                    node_ids=ascending(ids),
                    rows=np.repeat(np.arange(len(equations)), [len(each) for each in equations]),
                    term_ids=ids,
                    term_components=marks,
                    coefficients=factors,
                )
            )
