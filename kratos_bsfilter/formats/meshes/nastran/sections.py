"""Materials and properties."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...._arrays import Ints, concatenated
from ..grouped import PLANE_STRAIN
from ..problem import BENDING, INERTIA, Section
from . import known
from .cards import Card, Unsupported
from .deck import Deck
from .elements import Batch
from .fields import real

_SUPPLE = ("hexahedron8", "prism6", "quadrilateral4")  # Nastran's have extra modes or reduced shear.
_NOTED_MISFIT, _LARGEST_MISFIT = 0.005, 0.02  # of G, which is often rounded


def by_property(batches: list[Batch]) -> dict[int, list[Batch]]:
    found: dict[int, list[Batch]] = defaultdict(list)
    for batch in batches:
        order = np.argsort(batch.properties, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(batch.properties[order])) + 1):
            found[int(batch.properties[places[0]])].append(batch.select(places))
    return dict(sorted(found.items()))


class Sections:
    def __init__(self, deck: Deck, mass_factor: float) -> None:
        self._deck, self._mass_factor = deck, mass_factor
        self._properties, self._materials = deck.by_id(*known.PROPERTIES), deck.by_id(*known.MATERIALS)
        self._nonlinear = deck.by_id("MATS1", "MATEP", "CREEP")
        self._options: dict[int, list[Card]] = defaultdict(list)
        for (number, _), card in deck.elements.options.items():
            self._options[number].append(card)
        self._in_plane_strain: list[Card] = []

    def read(self, names: dict[int, str]) -> None:
        deck = self._deck
        deck.problem.unlike_type = next((each.name for each in deck.part if each.cells.element.name in _SUPPLE), "")
        used = by_property(deck.part) if deck.dim > 1 and self._properties else {}
        for number, batches in used.items():
            if number not in self._properties:
                deck.omit(deck.lines.origin(batches[0].name, batches[0].rows[0]), f"no card defines property {number}")
                continue
            card = self._only(self._properties[number])
            with deck.omitting(card):
                ids = np.sort(np.concatenate([each.cells.ids for each in batches]))
                deck.problem.sections += self._section(card, names[number], ids)
        if self._in_plane_strain:
            heights = deck.grids.points[np.isin(deck.grids.ids, concatenated(each.cells.nodes for each in deck.part))]
            is_flat = len(heights) and np.ptp(heights[:, 2]) <= 1e-9 * np.ptp(heights, axis=0).max()
            if is_flat and len(self._in_plane_strain) == len(used):
                deck.draft.plane = PLANE_STRAIN
            else:
                deck.omit(self._in_plane_strain[0], "plane strain is analysed only for a whole part in the xy plane")

    def _only(self, cards: list[Card]) -> Card:
        """The first of the cards with one id. Reports each other one that differs from it."""
        for other in cards[1:]:
            with self._deck.omitting(other):
                if _contents(other) != _contents(cards[0]):
                    raise Unsupported(f"an earlier card gives the id {other.id()} other values")
        return cards[0]

    def _section(self, card: Card, name: str, ids: Ints) -> Iterator[Section]:
        if card.name != ("PSOLID" if self._deck.dim == 3 else "PSHELL"):
            raise Unsupported(known.reason(card.name))
        if card.name == "PSOLID" and card.word(6) not in ("", "SMECH"):
            raise Unsupported("fluids are not analysed")
        if (constants := self._material(card.id(1))) is None:
            return
        thickness = self._thickness(card, constants) if card.name == "PSHELL" else None
        young, poisson, density = constants
        origin = self._deck.origin(card)
        yield Section(
            name=name,
            origin=origin,
            label=card.id(),
            element_ids=ids,
            young=young,
            poisson=poisson,
            density=density * self._mass_factor or None,
            thickness=thickness,
        )

    def _material(self, number: int) -> tuple[float, float, float] | None:
        """Young's modulus, Poisson's ratio and the density; None if the material cannot be taken."""
        deck = self._deck
        if number not in self._materials:
            raise Unsupported(f"no card defines material {number}")
        card = self._only(self._materials[number])
        for other in self._nonlinear.get(number, ()):
            deck.omit(other, known.reason(other.name))
        with deck.omitting(card):
            if card.name != "MAT1":
                raise Unsupported(known.reason(card.name))
            young, shear, poisson, density = card.reals(1, 4)
            if not card.word(1) and card.word(3):
                young = 2 * shear * (1 + poisson)
            elif not card.word(3) and shear:
                poisson = young / (2 * shear) - 1
            if not (young > 0 and -1 < poisson < 0.5 and density >= 0):
                raise Unsupported(f"material {number} needs E above 0, NU between -1 and 0.5, and no negative RHO")
            if not card.word(2) and not card.word(3):
                deck.omit(card, f"material {number} has E alone, for which Nastran sets G and NU to 0")
            elif card.word(2) and (misfit := abs(2 * shear * (1 + poisson) / young - 1)) > _NOTED_MISFIT:
                text = f"G of material {number} differs by {misfit:.1%} from what E and NU give"
                if misfit > _LARGEST_MISFIT:
                    deck.omit(card, text)
                else:
                    deck.problem.note(f"{text}, and is not used.")
            return young, poisson, density
        return None

    def _thickness(self, card: Card, constants: tuple[float, float, float]) -> float | None:
        """A PSHELL's thickness. Reports all in which it is more than a plain sheet."""
        deck, thickness = self._deck, card.real(2)
        if card.integer(3) == -1:
            self._in_plane_strain.append(card)
        elif not card.integer(3):
            deck.omit(card, "without MID2 it is a membrane, which does not resist bending", BENDING)
        else:
            others = [self._material(number) for number in {card.integer(3), card.integer(5)} - {0, card.id(1)}]
            is_plain = abs(card.real(4, 1.0) - 1) < 1e-3 and abs(card.real(6, 5 / 6) - 5 / 6) < 1e-2
            if not is_plain or not all(each and np.allclose(each[:2], constants[:2]) for each in others):
                deck.omit(card, "its stiffness in bending or shear is not that of a plain sheet", BENDING)
        if card.real(7):
            deck.omit(card, known.MASS, INERTIA)
        if card.integer(10):
            deck.omit(card, "MID4 couples stretching and bending, which is not analysed")
        for element in self._options[card.id()]:
            with deck.omitting(element):
                if element.word(1) in ("TOP", "BOTTOM") or element.real(1):
                    deck.omit(element, "offsets of shells are not analysed")
                plain = 1.0 if element.integer(2) else thickness
                if any(abs(element.real(index) or plain) != plain for index in range(3, 7)):
                    deck.omit(element, "thicknesses at an element's nodes are not analysed")
        if thickness <= 0:
            deck.omit(card, f"property {card.id()} has no thickness")
        return thickness if thickness > 0 else None


def _contents(card: Card) -> tuple[str, dict[int, str | float]]:
    words = {index: word for index in range(len(card.fields)) if (word := card.word(index))}
    return card.name, {index: word if word[0].isalpha() else real(word) for index, word in words.items()}
