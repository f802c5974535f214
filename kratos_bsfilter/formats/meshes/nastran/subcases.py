"""Makes a load case of each subcase, from the sets that it selects."""

from collections import defaultdict

from ....errors import listing
from ..problem import Entry, Equations, FaceLoad, Load, LoadCase, NodalLoad, Omission, Origin, Support, Weight
from . import known
from .cards import Card, Unsupported
from .control import Control, Subcase
from .deck import Deck
from .fields import spans
from .supports import Held, joined, supports

_Selection = dict[str, tuple[int, Origin]]  # by the command, such as LOAD
_DEEPEST = 20


class Subcases:
    def __init__(self, deck: Deck, control: Control, permanent: list[Support]) -> None:
        self._deck, self._control, self._permanent = deck, control, permanent
        self._expanded: dict[tuple[str, int], dict[int, float]] = {}
        self._read_combinations()

    def read(self) -> None:
        deck, problem = self._deck, self._deck.problem
        cases = self._of_control() if self._control.commands else self._of_bulk_data()
        problem.cases = [each for each in cases if each.is_loaded] or cases[:1]
        if idle := [f'"{each.name}"' for each in cases if not each.is_loaded and problem.cases[0].is_loaded]:
            deck.problem.note(f"Left out, for want of a load: {listing('subcase', idle)}.")
        uses: dict[str, int] = defaultdict(int)
        for case in problem.cases:
            uses[key := case.name.casefold()] += 1
            case.name += f"_{uses[key]}" * (uses[key] > 1)
        used = set(problem.entries)
        listed = (entry for sets in deck.sets.values() for own in sets.values() for entry in own.entries)
        problem.spare += [each for each in listed if each not in used]

    def _read_combinations(self) -> None:
        """Reads LOAD, SPCADD and MPCADD, and marks the sets that have cards which are not analysed."""
        deck = self._deck
        for kind, others in (("LOAD", known.OTHER_LOADS), ("SPC", known.OTHER_SUPPORTS)):
            for _, own, cards in deck.by_set(kind, *others):
                firsts = {card.name: card for card in reversed(cards)}.values()
                own.omissions += [Omission(deck.origin(card), known.reason(card.name)) for card in firsts]
        for kind, name in (("SPC", "SPCADD"), ("MPC", "MPCADD"), ("LOAD", "LOAD")):
            for number, own, cards in deck.by_set(kind, name):
                own.origin = deck.origin(cards[0])
                if kind == "LOAD" and (len(cards) > 1 or any(not isinstance(e, Support) for e in own.entries)):
                    own.omissions.append(Omission(own.origin, f"other loads have its id {number} too"))
                for card in cards[:1] if kind == "LOAD" else cards:
                    with deck.omitting(card, own):
                        own.parts += _factors(card) if kind == "LOAD" else self._united(kind, card)

    def _united(self, kind: str, card: Card) -> list[tuple[float, int]]:
        """The sets of an SPCADD or an MPCADD, with the factor 1. A range has only those that exist."""
        numbers = []
        for first, last in spans(card.fields[1:]):
            numbers += [first] if first == last else [each for each in self._deck.sets[kind] if first <= each <= last]
        return [(1.0, each) for each in numbers]

    def _of_control(self) -> list[LoadCase]:
        cases: list[LoadCase] = []
        plain: list[LoadCase] = []
        for subcase in self._control.subcases:
            if subcase.start and subcase.start.name == "SUBCOM":
                with self._deck.omitting(Card("SUBCOM", [], subcase.start.rows[0])):
                    cases.append(_combined(subcase, plain))
                continue
            selection: _Selection = {}
            for kind, command in subcase.commands.items():
                if kind in self._deck.sets:
                    with self._deck.omitting(Card(kind, [], command.rows[0])):
                        if number := int(command.value):
                            selection[kind] = number, self._control.origin(command)
            plain.append(self._case(subcase.name, selection))
            cases.append(plain[-1])
        return cases

    def _of_bulk_data(self) -> list[LoadCase]:
        """The load cases of a file without case control: one for each load set that no other combines."""
        deck = self._deck
        tops = {
            kind: sorted(set(sets) - {number for own in sets.values() for _, number in own.parts})
            for kind, sets in deck.sets.items()
        }
        for kind in ("SPC", "MPC"):
            if len(tops[kind]) > 1:
                own = deck.sets[kind][tops[kind][1]]
                origin = next((each.origin for each in own.entries + own.omissions), own.origin)
                deck.omit(origin, f"no case control chooses among the {listing(f'{kind} set', tops[kind])}")
        fixed = {kind: (tops[kind][0], Origin()) for kind in ("SPC", "MPC") if tops[kind]}
        if not tops["LOAD"] or not (tops["SPC"] or self._permanent):
            return [self._case("subcase_1", fixed)]
        held = f", held by SPC set {tops['SPC'][0]}" if tops["SPC"] else ""
        deck.problem.note(f"The file has no case control. Each load set is taken as a load case{held}.")
        return [self._case(f"load_{number}", fixed | {"LOAD": (number, Origin())}) for number in tops["LOAD"]]

    def _case(self, name: str, selection: _Selection) -> LoadCase:
        chosen: dict[str, list[tuple[float, Entry]]] = defaultdict(list)
        for kind, (number, origin) in selection.items():
            for part, factor in self._sets(kind, number, origin).items():
                own = self._deck.sets[kind][part]
                # An SPCADD or MPCADD hides the cards with its id.
                entries = [] if own.parts and kind != "LOAD" else own.entries
                chosen[kind] += [(factor, each) for each in entries]
        held = [*self._permanent, *(each for _, each in chosen["SPC"] if isinstance(each, Support))]
        held.sort(key=lambda each: bool(each.values.any()))
        loads = [(factor, e) for factor, e in chosen["LOAD"] if isinstance(e, NodalLoad | FaceLoad | Weight)]
        equations = [each for _, each in chosen["MPC"] if isinstance(each, Equations)]
        if moved := [(factor, each) for factor, each in chosen["LOAD"] if isinstance(each, Support)]:
            held += self._enforced(moved, selection["LOAD"][0])
        return LoadCase(name, held, loads, equations)

    def _enforced(self, moved: list[tuple[float, Support]], number: int) -> list[Support]:
        """The supports for the SPCD cards that the load set `number` selects, with their factors."""
        if all(each.label == number for _, each in moved):
            return [each for _, each in moved]
        self._deck.problem.note(
            f"LOAD {number} scales and adds SPCD cards here. Some versions of Nastran leave those out."
        )
        total = joined([Held.of(each.node_ids, each.held, factor * each.values) for factor, each in moved], adds=True)
        return supports(self._deck, total, f"spcd_{number}", moved[0][1].origin)

    def _sets(self, kind: str, number: int, origin: Origin, depth: int = 0) -> dict[int, float]:
        """A set and those that it combines, with their factors. Reports what is amiss with them."""
        deck = self._deck
        if number not in deck.sets[kind]:
            deck.omit(origin, f"it selects the {kind} set {number}, which no card defines")
            return {}
        if (kind, number) not in self._expanded:
            own, factors = deck.sets[kind][number], defaultdict(float, {number: 1.0})
            for each in own.omissions:
                deck.omit(*each)
            for text in own.notes:
                deck.problem.note(text)
            if depth > _DEEPEST:
                deck.omit(own.origin, "it combines itself")
            for factor, part in own.parts if depth <= _DEEPEST else ():
                for inner, share in self._sets(kind, part, own.origin, depth + 1).items():
                    factors[inner] += factor * share
            self._expanded[kind, number] = dict(sorted(factors.items()))
        return self._expanded[kind, number]


def _factors(card: Card) -> list[tuple[float, int]]:
    """The factor and the id of each set in a LOAD card."""
    starts = [start for start in range(2, len(card.fields), 2) if card.word(start) or card.word(start + 1)]
    if not starts or not all(map(card.word, [1, *starts])):
        raise ValueError
    return [(card.real(1) * card.real(start), card.id(start + 1)) for start in starts]


def _combined(subcase: Subcase, earlier: list[LoadCase]) -> LoadCase:
    """The load case of a SUBCOM."""
    words = subcase.commands["SUBSEQ"].value.replace(",", " ").split() if "SUBSEQ" in subcase.commands else []
    if not words or len(words) != len(earlier):
        raise Unsupported("its SUBSEQ has not one factor for each earlier subcase")
    used = [(e, case) for e, case in zip(Card("", words, 0).reals(0, len(words)), earlier, strict=True) if e]
    first = used[0][1] if used else earlier[0]
    is_alike = all((case.supports, case.equations) == (first.supports, first.equations) for _, case in used)
    if not is_alike or any(each.values.any() for each in first.supports):
        raise Unsupported("its subcases have different supports, or enforced displacements")
    factors: dict[Load, float] = defaultdict(float)
    for share, case in used:
        for factor, load in case.loads:
            factors[load] += share * factor
    loads = [(factor, load) for load, factor in factors.items()]
    return LoadCase(subcase.name, list(first.supports), loads, list(first.equations))
