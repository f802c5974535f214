"""Extends supports to the nodes at which they border on another support or on a rigid body.

Where a held face meets a clamp or a rigid body, a deck lists the shared nodes only there. The face would then end one
element early, and new nodes in that strip would be free.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...._arrays import Ints, concatenated
from ....fem.geometry import lengths
from ....fem.rigid import motions_at
from ..grouped import GroupedMesh
from ..groups import Groups
from . import RIGID, Coupling, Problem, Support
from .kinematics import points_of


def companions_of(problem: Problem) -> dict[Support, list[Support]]:
    """For each support, the others that act in every load case in which it does."""
    spare = [each for each in problem.spare if isinstance(each, Support)]
    lists = [case.supports for case in (*problem.cases, *problem.other_cases)]
    lists += [[each for each in spare if each.label == label] for label in {each.label for each in spare}]
    companions: dict[Support, list[Support]] = {}
    for listed in lists:
        present = set(listed)
        for each in listed:
            companions[each] = [
                other for other in companions.get(each, listed) if other in present and other is not each
            ]
    return companions


def held_rigidly(
    mesh: GroupedMesh, problem: Problem, support: Support, companions: list[Support], couplings: Iterable[Coupling]
) -> Ints:
    """The nodes of rigid bodies that rest in the support's components anyway, since their reference is held."""
    if support.values.any():
        return np.zeros(0, int)
    found, in_systems = [], np.abs(concatenated(each.node_ids for each in problem.systems))
    at_rest = [each for each in (support, *companions) if not each.values.any()]
    for body in (each for each in couplings if each.kind == RIGID and each.components[:, :3].all()):
        held = [each.held for each in at_rest if abs(body.reference) in np.abs(each.node_ids)]
        if held and abs(body.reference) not in in_systems:
            ids = body.node_ids
            ids = ids[(ids > 0) & (ids != body.reference) & ~np.isin(ids, in_systems)]
            arms = points_of(mesh, problem, ids) - points_of(mesh, problem, np.array([body.reference]))
            motions = motions_at(arms / (lengths(arms).max(initial=0) or 1))
            is_free = ~np.any(held, axis=0) & np.isin(range(6), [0, 1, 5] if mesh.plane else range(6))
            found.append(ids[(np.abs(motions[:, support.held & mesh.dofs][..., is_free]) < 1e-9).all(axis=(1, 2))])
    return concatenated(found)


def without(support: Support, ids: Ints) -> Support:
    """The support without these nodes, unless none would be left. Solvers refuse a support on a dependent node."""
    stays = ~np.isin(support.node_ids, ids)
    return replace(support, node_ids=support.node_ids[stays], values=support.values[stays]) if stays.any() else support


def extend_supports(groups: Groups, problem: Problem) -> None:
    """Extends each support in place. The couplings and the systems must have their groups already."""
    companions = companions_of(problem)
    as_given = {each: replace(each) for each in companions}
    for support, others in companions.items():
        _extend(groups, problem, support, [as_given[each] for each in others])


def _extend(groups: Groups, problem: Problem, support: Support, companions: list[Support]) -> None:
    """Adds the nodes that are held in its components anyway, and that complete faces or edges of its own."""
    mesh, others = groups.mesh, [each for each in companions if each.held[support.held].all()]
    rigid = held_rigidly(mesh, problem, support, companions, problem.couplings)
    if not (others or len(rigid)):
        return
    ids = np.concatenate([rigid, *(each.node_ids for each in others)])
    values = np.vstack([np.zeros((len(rigid), 6)), *(each.values * support.held for each in others)])
    places, own = mesh.places(ids), np.isin(mesh.node_ids, support.node_ids)
    fits = (places >= 0) & ~own[places] & ((values == support.values[:1]).all(axis=1) | (not support.is_uniform))
    if not fits.any():
        return
    candidates, only_own = own.copy(), own.copy()
    candidates[places[fits]] = True
    only_own[places[places >= 0]] = False
    fits &= groups.sides_at(only_own, candidates).touched_nodes(len(own))[places]
    extended, first = np.unique(np.append(support.node_ids, ids[fits]), return_index=True)
    own_systems = (each for each in problem.systems if np.isin(support.node_ids, each.node_ids).any())
    if fits.any() and not all(np.isin(extended, each.node_ids).all() for each in own_systems):
        problem.doubts.append(
            f'The support "{support.name}" has axes of its own, and ends an element before the next support. '
            "Finer cells leave that strip free. Give the nodes between them the same system."
        )
    else:
        support.node_ids, support.values = extended, np.vstack([support.values, values[fits]])[first]
