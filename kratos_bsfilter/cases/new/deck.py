"""What `new` takes of a deck, and what it says of the rest."""

import shlex
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import SettingsError, suggestion
from ...formats.meshes import GroupedMesh
from ...formats.meshes.problem import ALWAYS, BENDING, INERTIA, LoadCase, Omission, Problem, Support, Weight
from .request import Request

_ALL = "all"


def has_supports(deck: Problem | None) -> bool:
    return bool(deck and any(each.supports for each in deck.cases))


def has_loads(deck: Problem | None) -> bool:
    return bool(deck and any(each.is_loaded for each in deck.cases))


def taken(mesh: GroupedMesh, request: Request) -> Problem | None:
    """The deck's problem without what the options replace; None if they state a whole problem by themselves.

    Options replace the supports or the loads as a whole.
    """
    deck = mesh.problem
    if not deck or request.is_complete or not (deck.entries or deck.omissions):
        return None
    cases = [replace(case, supports=[e for e in case.supports if _holds(mesh, deck, case, e)]) for case in deck.cases]
    first = (cases or [LoadCase("", [], [])])[0]
    notes = [f'"{each.name}" has no load, and is left out.' for each in cases if has_loads(deck) and not each.is_loaded]
    cases = [each for each in cases if each.is_loaded] or [first]
    if request.is_loaded or len(request.cases) > 1:
        resting = [replace(each, values=0 * each.values) for each in first.supports]
        cases = [LoadCase("", resting, [], first.equations) for _ in request.cases]
        notes = ["The options' loads replace the deck's, and its first case's supports count."] * has_loads(deck)
    if request.is_held:
        cases = [replace(each, supports=[]) for each in cases]
        notes += ["The options' supports replace the deck's."] * has_supports(deck)
    deck = replace(deck, cases=cases, spare=[], other_cases=[], notes=deck.notes + notes)
    local = [e.node_ids for case in cases for e in (*case.supports, *case.equations, *deck.couplings)]
    used = np.concatenate([deck.reference_ids, *local])
    return replace(deck, systems=[each for each in deck.systems if np.isin(each.node_ids, used).any()])


def _holds(mesh: GroupedMesh, deck: Problem, case: LoadCase, support: Support) -> bool:
    """Whether a support has any effect. A solid's nodes have no rotations, and a node on its own holds nothing."""
    tied = np.concatenate([deck.reference_ids, *(each.node_ids for each in (*case.equations, *deck.couplings))])
    on_part = support.group and support.held[: 3 if mesh.cells.dim == 3 else 6].any()
    on_reference = np.isin(support.node_ids, deck.reference_ids).any()
    return bool(on_part or on_reference or np.isin(support.node_ids[support.node_ids < 0], tied).any())


def needs_mass(deck: Problem | None, request: Request) -> bool:
    loads = (load for case in (deck.cases if deck else ()) for _, load in case.loads)
    return request.needs_mass or any(isinstance(each, Weight) for each in loads)


def _word(card: str) -> str:
    return "".join(card.casefold().replace("*", "").replace("_", "").split())


def require_known_cards(deck: Problem | None, request: Request) -> None:
    cards = {each.origin.card.lstrip("*") for each in deck.omissions} if deck else set()
    for wanted in request.ignore:
        if _word(wanted) not in (*map(_word, cards), *[_ALL] * bool(cards)):
            hint = suggestion(wanted.lstrip("*"), cards) if cards else "Nothing is refused: remove it."
            raise SettingsError(f'--ignore names "{wanted}", which is not among the refused cards. {hint}')


def omission_lines(omissions: Collection[Omission]) -> Iterator[str]:
    """A line for each card and reason, with its first place."""
    alike: dict[tuple[str, str], list[str]] = {}
    for origin, reason, _ in omissions:
        alike.setdefault((origin.card, reason), []).append(origin.place)
    for (card, reason), places in alike.items():
        yield f"{card} in {places[0]}{f' and {len(places) - 1:,} more' * (len(places) > 1)}: {reason}"


def require_ignored(source: Path, omissions: Iterable[Omission], request: Request) -> None:
    """Raises SettingsError unless --ignore names the card of each."""
    ignored = set(map(_word, request.ignore))
    if refused := [each for each in omissions if not ignored & {_ALL, _word(each.origin.card)}]:
        cards = dict.fromkeys(each.origin.card.lstrip("*") for each in refused)
        raise SettingsError(
            f'"{source.name}" has cards that cannot be taken into a linear static problem:\n  '
            + "\n  ".join(omission_lines(refused))
            + "\nChange the deck. Or go on without that, and so with another answer than the deck's, by adding: "
            + " ".join(f"--ignore {shlex.quote(each)}" for each in cards)
        )


def warnings(source: Path, mesh: GroupedMesh, deck: Problem, request: Request) -> list[str]:
    """Where the case's answer will differ from the deck's. Raises SettingsError for what --ignore does not name."""
    matters = {ALWAYS: True, BENDING: mesh.is_shell, INERTIA: needs_mass(deck, request)}
    left_out = [each for each in deck.omissions if matters[each.matters]]
    require_ignored(source, left_out, request)
    found = [*(f"Left out, which changes the answer: {each}." for each in omission_lines(left_out)), *deck.doubts]
    if _is_too_stiff(mesh, deck, request):
        found.append(f"Kratos' linear cells are stiffer in bending than a {deck.unlike_type}. Remove --order 1.")
    return found


def notes(mesh: GroupedMesh, deck: Problem, request: Request) -> list[str]:
    if (mesh.is_shell or deck.unlike_type) and not _is_too_stiff(mesh, deck, request):
        return [*deck.notes, "Kratos' elements are not quite the deck's. On a coarse mesh, their figures differ."]
    return deck.notes


def _is_too_stiff(mesh: GroupedMesh, deck: Problem, request: Request) -> bool:
    return bool(deck.unlike_type) and request.order == 1 and not mesh.is_shell
