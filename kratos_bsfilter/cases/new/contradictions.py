"""Where a deck says otherwise than the options that replace its problem."""

from collections.abc import Iterator

import numpy as np

from ..._arrays import Bools, Floats
from ...formats.meshes import GroupedMesh
from ...formats.meshes.problem import ALWAYS, FaceLoad, LoadCase, NodalLoad, Problem, Weight
from ...formats.tables import shown
from . import loads, regions
from .deck import has_loads, has_supports, omission_lines
from .materials import Materials
from .request import MATERIAL, Request

_OWN = "Leave out {} to take the deck's."


def contradictions(mesh: GroupedMesh, deck: Problem, request: Request, own: regions.Regions) -> Iterator[str]:
    """A warning for each part of the deck's problem that the options state otherwise, or not at all."""
    used = [list(each.variables.values()) for each in Materials(mesh, request, None)]
    for key, values in zip(MATERIAL, np.transpose(used), strict=False):
        given = sorted({getattr(each, key) for each in deck.sections} - {None})
        own_values = np.unique(values)
        if given and (len(given) != len(own_values) or not np.allclose(given, own_values, rtol=1e-4, atol=0)):
            yield f"The deck's --{key} is {' and '.join(f'{each:g}' for each in given)}, and is not used."
    if has_supports(deck) and (difference := _other_supports(mesh, deck, own)):
        yield f"The deck's supports are not those of the options: {difference}. {_OWN.format('--support')}"
    if has_loads(deck) and (difference := _other_loads(deck, own)):
        yield f"The deck's loads are not those of the options: {difference}. {_OWN.format('--load')}"
    if cards := dict.fromkeys(each.origin.card for each in deck.links):
        yield f"The deck's {' and '.join(cards)} are not used, since the options state the whole problem."
    yield from (f"Not used: {e}." for e in omission_lines([each for each in deck.omissions if each.matters == ALWAYS]))


def _held_by_options(mesh: GroupedMesh, case: regions.LoadCase, own: regions.Regions) -> Bools:
    held = np.zeros((len(mesh.points), 6), bool)
    planes = ((each.group, each.held) for each in own.named_planes)
    for group, components in (*case.supports, *planes):
        held[mesh.groups[group].nodes] |= components & mesh.dofs
    return held


def _other_supports(mesh: GroupedMesh, deck: Problem, own: regions.Regions) -> str:
    """How the first case's supports differ, as a clause; empty if they do not."""
    held = np.zeros((len(mesh.points), 6), bool)
    for support in deck.cases[0].supports:
        if support.values.any() or any(np.isin(support.node_ids, each.node_ids).any() for each in deck.systems):
            return f'"{support.group or support.name}" has values or axes of its own'
        places = mesh.places(support.node_ids)
        held[places[places >= 0]] |= support.held & mesh.dofs
    given = _held_by_options(mesh, own.cases[0], own)
    for differs, verbs in (
        (given & ~held, "leaves free what they hold"),
        (held & ~given, "holds what they leave free"),
    ):
        if differs.any():
            names = [name for name, group in mesh.groups.items() if differs[group.nodes].any()]
            place = min(names, key=lambda name: -differs[mesh.groups[name].nodes].any(axis=1).mean(), default="")
            return f"it {verbs}, at {differs.any(axis=1).sum():,} nodes" + f' of "{place}"' * bool(place)
    return ""


def _resultant(case: LoadCase) -> Floats:
    """The sum of the forces at nodes."""
    forces = (factor * load.values[:, :3].sum(axis=0) for factor, load in case.loads if isinstance(load, NodalLoad))
    return sum(forces, np.zeros(3))


def _are_among(rows: list[Floats], others: list[Floats]) -> bool:
    """Whether each row is one of the others, but for rounding."""
    distinct = np.unique(rows, axis=0) if rows else np.zeros(0)
    return all(any(np.linalg.norm(row - e) <= 1e-3 * np.linalg.norm(row + e) for e in others) for row in distinct)


def _other_loads(deck: Problem, own: regions.Regions) -> str:
    """How the loads differ, as a clause; empty if they do not."""
    cases = [each for each in deck.cases if each.is_loaded]
    if len(cases) != len(own.cases):
        return f"it has {len(cases)} load case{'s' * (len(cases) > 1)}"
    for case, other in zip(cases, own.cases, strict=True):
        given = sum((each.values for each in other.loads if isinstance(each, loads.Force)), np.zeros(3))
        if np.linalg.norm((force := _resultant(case)) - given) > 1e-3 * np.linalg.norm(force + given):
            return f"its forces add up to {shown(force)}"
        pressures = [row[3:] for factor, e in case.loads if isinstance(e, FaceLoad) for row in factor * e.values]
        weights = [factor * each.values for factor, each in case.loads if isinstance(each, Weight)]
        for listed, option, noun in ((pressures, loads.Pressure, "pressures"), (weights, loads.Gravity, "gravity")):
            asked = [np.asarray(each.values) for each in other.loads if isinstance(each, option)]
            if not (_are_among(listed, asked) and _are_among(asked, listed)):
                return f"it has {'other' if listed else 'no'} {noun}"
        groups = [each.group for each in other.loads if each.group]
        loaded = own.groups.nodes_of(*(e.group for _, e in case.loads if e.group and not isinstance(e, Weight)))
        if loaded.any() and (loaded != own.groups.nodes_of(*groups)).any():
            return "they act on other nodes"
    return ""
