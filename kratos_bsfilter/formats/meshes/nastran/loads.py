"""Forces, moments and gravity, and the groups where loads act."""

import numpy as np

from ...._arrays import Floats
from ....fem.frames import RECTANGULAR
from ..problem import FaceLoad, NodalLoad, Weight
from .cards import Card, Unsupported
from .deck import Deck, Set
from .pressures import Pressures
from .sets import Names

FORCES = ("FORCE", "FORCE1", "FORCE2", "MOMENT", "MOMENT1", "MOMENT2")
PRESSURES = ("PLOAD", "PLOAD2", "PLOAD4")


def read_loads(deck: Deck, names: Names) -> None:
    pressures = Pressures(deck)
    for number, own, cards in deck.by_set("LOAD", *FORCES, *PRESSURES):
        forces, pressing = ([card for card in cards if card.name in kind] for kind in (FORCES, PRESSURES))
        ids, values = _forces(deck, own, forces)
        sides, loads, members = pressures.read(own, pressing)
        name = names.add(names.of("load", number), ids, members)
        if len(ids):
            own_name, origin = f"{name}_forces" if sides else name, deck.origin(forces[0])
            own.entries.append(NodalLoad(name=own_name, origin=origin, label=number, node_ids=ids, values=values))
        if sides:
            whole = FaceLoad(name=name, origin=deck.origin(pressing[0]), label=number, sides=sides, values=loads)
            for count, part in enumerate(parts := whole.by_value(), 1):
                part.name += f"_pressure_{count}" if len(parts) > 1 else "_pressure" * bool(len(ids))
                own.entries.append(part)
    for number, own, cards in deck.by_set("LOAD", "GRAV"):
        total = np.zeros(3)
        for card in cards:
            with deck.omitting(card, own):
                if (frame := deck.grids.frame(card.integer(1))).kind != RECTANGULAR:
                    raise Unsupported("its coordinate system is not rectangular")
                total += card.real(2) * (card.reals(3) @ frame.axes)
        name, origin = f"gravity_{number}", deck.origin(cards[0])
        own.entries.append(Weight(name=name, origin=origin, label=number, element_ids=None, values=total))


def _forces(deck: Deck, own: Set, cards: list[Card]) -> tuple[np.ndarray, Floats]:
    ids, rows = [], []
    for card in cards:
        with deck.omitting(card, own):
            node, vector = card.id(1), _vector(deck, card)
            ids.append(node)
            rows.append([*vector, 0, 0, 0] if card.name[0] == "F" else [0, 0, 0, *vector])
            deck.taken[card.row] = card
    node_ids, places = np.unique(np.array(ids, np.int64), return_inverse=True)
    values = np.zeros((len(node_ids), 6))
    np.add.at(values, places, np.reshape(rows, (-1, 6)))
    return node_ids, values


def _vector(deck: Deck, card: Card) -> list[float]:
    """The force or the moment of a card, in the basic system."""
    grids = deck.grids
    if card.name[-1] not in "12":
        if "".join(card.fields[8:]).strip():
            raise Unsupported("its continuation is not analysed")
        vector = [card.real(3) * each for each in card.reals(4)]
        if card.integer(2):
            return list(vector @ grids.frame(card.integer(2)).directions(grids.at([card.id(1)]))[0])
        return vector
    points = grids.at([card.id(index) for index in range(3, 3 + 2 * int(card.name[-1]))])
    arms = points[1::2] - points[::2]
    direction = arms[0] if len(arms) == 1 else np.cross(*arms)
    if not (length := np.linalg.norm(direction)) > 0:
        raise Unsupported("its nodes give no direction")
    return list(card.real(2) * direction / length)
