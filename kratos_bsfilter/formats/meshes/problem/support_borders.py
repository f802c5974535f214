"""Completes the faces of supports.

Where a held face meets a clamp or a rigid body, a deck lists the shared nodes only there. New nodes beside them must be
held too, so the support takes those nodes in.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...._arrays import Ints
from ....fem.geometry import lengths
from ....fem.rigid import motions_at
from ..grouped import GroupedMesh
from ..groups import Groups
from . import RIGID, Coupling, Problem, Support
from .kinematics import points_of


def rivals_of(problem: Problem) -> dict[Support, list[Support]]:
    """For each support, the others that are there whenever it is."""
    spare = [each for each in problem.spare if isinstance(each, Support)]
    lists = [case.supports for case in (*problem.cases, *problem.other_cases)]
    lists += [[each for each in spare if each.label == label] for label in {each.label for each in spare}]
    rivals: dict[Support, list[Support]] = {}
    for listed in lists:
        present = set(listed)
        for each in listed:
            rivals[each] = [other for other in rivals.get(each, listed) if other in present and other is not each]
    return rivals


def held_rigidly(
    mesh: GroupedMesh, problem: Problem, support: Support, rivals: list[Support], couplings: Iterable[Coupling]
) -> Ints:
    """The nodes of rigid bodies that rest in the support's components anyway, since their reference is held."""
    found, local = [np.zeros(0, int)], _local_ids(problem)
    for each in (e for e in couplings if e.kind == RIGID and e.components[:, :3].all() and not support.values.any()):
        resting = [
            e.held for e in (support, *rivals) if abs(each.reference) in np.abs(e.node_ids) and not e.values.any()
        ]
        if resting and abs(each.reference) not in local:
            ids = each.node_ids[
                (each.node_ids > 0) & (each.node_ids != each.reference) & ~np.isin(each.node_ids, local)
            ]
            arms = points_of(mesh, problem, ids) - points_of(mesh, problem, np.array([each.reference]))
            motions = motions_at(arms / (lengths(arms).max(initial=0) or 1))
            is_free = ~np.any(resting, axis=0) & np.isin(range(6), [0, 1, 5] if mesh.plane else range(6))
            found.append(ids[(np.abs(motions[:, support.held & mesh.dofs][..., is_free]) < 1e-9).all(axis=(1, 2))])
    return np.concatenate(found)


def without(support: Support, ids: Ints) -> Support:
    """Solvers refuse a support on a dependent node."""
    stays = ~np.isin(support.node_ids, ids)
    return replace(support, node_ids=support.node_ids[stays], values=support.values[stays]) if stays.any() else support


def _local_ids(problem: Problem) -> Ints:
    return np.abs(np.concatenate([np.zeros(0, int), *(each.node_ids for each in problem.systems)]))


def widen_all(groups: Groups, problem: Problem) -> None:
    """In place, once the couplings and the systems are settled."""
    rivals = rivals_of(problem)
    first = {each: replace(each) for each in rivals}
    for support, others in rivals.items():
        _widen(groups, problem, support, [first[each] for each in others])


def _widen(groups: Groups, problem: Problem, support: Support, rivals: list[Support]) -> None:
    mesh, others = groups.mesh, [each for each in rivals if each.held[support.held].all()]
    rigid = held_rigidly(mesh, problem, support, rivals, problem.couplings)
    if not (others or len(rigid)):
        return
    ids = np.concatenate([rigid, *(each.node_ids for each in others)])
    values = np.vstack([np.zeros((len(rigid), 6)), *(each.values * support.held for each in others)])
    places, own = (
        mesh.places(ids),
        np.bincount(1 + mesh.places(support.node_ids), minlength=1 + len(mesh.points))[1:] > 0,
    )
    fits = (places >= 0) & ~own[places] & ((values == support.values[:1]).all(axis=1) | (not support.is_uniform))
    if not fits.any():
        return
    nodes, alone = own.copy(), own.copy()
    nodes[places[fits]], alone[places[places >= 0]] = True, False
    fits &= groups.sides_at(alone, nodes).touched_nodes(len(own))[places]
    widened, first = np.unique(np.append(support.node_ids, ids[fits]), return_index=True)
    if fits.any() and not all(
        np.isin(widened, e.node_ids).all() or not np.isin(support.node_ids, e.node_ids).any() for e in problem.systems
    ):
        problem.doubts.append(
            f'The support "{support.name}" has axes of its own, and ends an element before the next support. '
            "Finer cells leave that strip free. Give the nodes between them the same system."
        )
    else:
        support.node_ids, support.values = widened, np.vstack([support.values, values[fits]])[first]
