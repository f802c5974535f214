"""Puts a problem in Nastran's terms, which have neither plane models nor a mean of displacements."""

from dataclasses import replace
from functools import cache

import numpy as np

from ...._arrays import ascending
from ..grouped import GroupedMesh
from ..problem import DISTRIBUTING, MEAN, RIGID, Coupling, Equations, Problem, Support
from ..problem.kinematics import axes_of

_IN_PLANE = np.array([1, 1, 0, 0, 0, 1], bool)
_DISPLACEMENTS = np.arange(6) < 3


def adapted(mesh: GroupedMesh, problem: Problem) -> Problem:
    """The problem with each mean as equations, and a plane model as a sheet that is held in its plane."""
    couplings = [_narrowed(mesh, each) for each in problem.couplings if each.kind != MEAN]
    means = [_mean(mesh, problem, each) for each in problem.couplings if each.kind == MEAN]
    flat = _flat(mesh, couplings) if mesh.plane else []

    @cache
    def support(entry: Support) -> Support:
        return replace(entry, held=entry.held & _IN_PLANE) if mesh.plane else entry

    cases = [
        replace(case, supports=[*flat, *map(support, case.supports)], equations=[*case.equations, *means])
        for case in problem.cases
    ]
    return replace(problem, couplings=couplings, cases=cases)


def _narrowed(mesh: GroupedMesh, coupling: Coupling) -> Coupling:
    """The coupling in only the components that its nodes have. An RBE3 needs all three displacements for a rotation."""
    own = _DISPLACEMENTS & _IN_PLANE if mesh.plane and coupling.kind == RIGID else _DISPLACEMENTS | mesh.is_shell
    marks = coupling.components & np.where(coupling.node_ids[:, None] > 0, own, _IN_PLANE if mesh.plane else True)
    if mesh.plane and coupling.kind == DISTRIBUTING:
        marks[:, 2] = True
        return replace(coupling, components=marks, reference_components=coupling.reference_components & _IN_PLANE)
    return replace(coupling, components=marks)


def _flat(mesh: GroupedMesh, couplings: list[Coupling]) -> list[Support]:
    """The supports that keep a plane model and its reference points in their plane."""
    references = ascending([each.reference for each in couplings if each.reference < 0])
    return [
        Support(name="plane", node_ids=ids, held=held, values=np.zeros((len(ids), 6)))
        for ids, held in ((mesh.node_ids, np.arange(6) > 1), (references, ~_IN_PLANE))
        if len(ids)
    ]


def _mean(mesh: GroupedMesh, problem: Problem, coupling: Coupling) -> Equations:
    assert coupling.weights is not None
    ids, shares = np.append(coupling.reference, coupling.node_ids), coupling.weights / coupling.weights.sum()
    axes = axes_of(mesh, problem, ids)[:, :3, :3]
    factors = np.einsum("ik,njk,n->inj", axes[0], axes, np.append(1, -shares))
    follows = coupling.reference_components[:3] & (np.arange(3) < mesh.domain_size)
    is_term = (np.abs(factors) > 1e-12) & follows[:, None, None]
    rows, nodes, components = np.nonzero(is_term)
    return Equations(
        name=coupling.name,
        node_ids=ascending(ids),
        rows=np.unique(rows, return_inverse=True)[1],
        term_ids=ids[nodes],
        term_components=components,
        coefficients=factors[is_term],
    )
