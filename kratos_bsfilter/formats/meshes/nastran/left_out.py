"""Reports what is not taken, and keeps the nodes of the elements that are left out."""

from collections import defaultdict

import numpy as np

from ...._arrays import Ints, also_in, ascending
from ..problem import ALWAYS, INERTIA, OnNodes, Origin
from . import known
from .cards import Card
from .couplings import COUPLINGS
from .deck import Deck
from .elements import Batch
from .grids import SYSTEMS
from .loads import FORCES, PRESSURES
from .sets import SETS

# The cards that are read and suit any mesh.
GENERAL = {"PARAM", "GRDSET", "GRAV", "LOAD", "SPCADD", "MPCADD", "MATS1", *SYSTEMS}
GENERAL |= known.PROPERTIES | known.MATERIALS
_READ = {"SPC", "SPC1", "SPCD", "MPC", "MATEP", "CREEP", *GENERAL, *FORCES, *PRESSURES, *COUPLINGS, *SETS}


def read_parameters(deck: Deck, cards: list[Card]) -> float:
    """Reports the PARAM cards that change the answer. Returns WTMASS, the factor on the densities."""
    factor = 1.0
    for card in cards:
        if (name := card.word(0)) == "WTMASS":
            with deck.omitting(card):
                factor = card.real(1, 1.0)
        elif name in known.SWITCHES:
            if card.word(1) not in known.SWITCHES[name][0]:
                deck.omit(card, f"{known.SWITCHES[name][1]} ({name})")
        elif name not in known.HARMLESS_PARAMETERS:
            deck.omit(card, f"the effect of {name} is not known")
    return factor


def markers(deck: Deck) -> list[Batch]:
    """The faces and lines without a property. They only mark a boundary, as gmsh writes them."""
    defined = [int(card.word(0)) for card in deck.named(*known.PROPERTIES) if _is_id(card.word(0))]
    lower = [each for each in deck.batches if each.cells.element.dim < deck.dim]
    return [each.select(~np.isin(each.properties, defined)) for each in lower]


def read_others(deck: Deck) -> None:
    nodes: dict[str, list[Ints]] = defaultdict(list)
    origins: dict[str, Origin] = {}
    lower = [each for each in deck.batches if each.cells.element.dim < deck.dim]
    ids = [number for each in lower for number in each.cells.ids.tolist()]
    for batch, marking in zip(lower, markers(deck), strict=True):
        if len((own := batch.select(~np.isin(batch.rows, marking.rows))).rows):
            origin = origins.setdefault(own.name, deck.lines.origin(own.name, own.rows[0]))
            is_shell = own.cells.element.dim == 2
            deck.omit(origin, "shells beside solids are not analysed" if is_shell else known.reason(own.name))
            nodes[own.name] += [own.cells.nodes.ravel(), _ids([] if is_shell else deck.elements.orienting)]
    for name, cards in deck.cards.items():
        if name in (*known.ELEMENTS, *COUPLINGS, "PLOTEL"):
            ids += [int(card.word(0)) for card in cards if _is_id(card.word(0))]
        if name in known.ELEMENTS or name in COUPLINGS:
            fields, reason = known.ELEMENTS.get(name, (slice(1, None), ""))
            if left := [card for card in cards if card.row not in deck.taken]:
                words = [word.strip() for card in left for word in card.fields[fields]]
                nodes[name].append(_ids([int(word) for word in words if _is_id(word)]))
                origins[name] = deck.origin(left[0])
            if reason:
                deck.omit(cards[0], reason, INERTIA if reason == known.MASS else ALWAYS)
        elif name not in _READ | known.HARMLESS | known.OTHER_LOADS | known.OTHER_SUPPORTS:
            deck.omit(cards[0], known.reason(name))
    for name, parts in nodes.items():
        if len(used := also_in(deck.grids.ids, np.concatenate(parts))):
            deck.problem.attached.append(OnNodes(name=f"{name.lower()}_nodes", origin=origins[name], node_ids=used))
    deck.problem.other_element_ids = ascending(_ids(ids))


def _is_id(word: str) -> bool:
    return word.isdecimal() and len(word) < 18


def _ids(numbers: list[int]) -> Ints:
    return np.array([each for each in numbers if abs(each) < 2**62], np.int64)
