"""Transfers the entries of a problem to another mesh of the part, which has the same groups."""

from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import cKDTree

from ...._arrays import Bools, Floats, Ints, concatenated
from ....fem.interpolation import nearest_point_weights, nearest_simplices
from ....fem.mesh import Cells, element_size
from ....mechanics.loads import mass_matrix
from ..grouped import GroupedMesh
from ..groups import Groups
from . import (
    RIGID,
    Coupling,
    Entry,
    Equations,
    FaceLoad,
    LoadCase,
    NodalLoad,
    OnNodes,
    Problem,
    Section,
    Support,
    Weight,
)
from .support_borders import companions_of, held_rigidly, without

AnyEntry = TypeVar("AnyEntry", bound=Entry)
_ON_A_SIDE = 0.15  # of its size
_SAME_PLACE = 1e-9  # of the part's size


def is_alike(entry: OnNodes | FaceLoad) -> bool:
    """Whether the entry treats all nodes of its group alike, so that the group alone says where it acts."""
    if isinstance(entry, Coupling):
        has_one_weight = entry.weights is None or entry.is_by_area or (entry.weights == entry.weights[0]).all()
        return bool(has_one_weight and (entry.components == entry.components[0]).all())
    return entry.is_uniform if isinstance(entry, Support) else not isinstance(entry, NodalLoad | FaceLoad | Equations)


class Transfer:
    """Called with an entry on the `old` mesh, it returns the one on the `new`. Reference points stay as they are."""

    def __init__(self, old: GroupedMesh, new: GroupedMesh) -> None:
        self._old, self._new, self._groups = old, new, Groups(new)
        self._rounding = _SAME_PLACE * np.ptp(old.points, axis=0).max()
        self._companions = companions_of(old.problem) if old.problem else {}
        self._done: dict[Entry, Entry] = {}

    def __call__(self, entry: AnyEntry) -> AnyEntry:
        if entry not in self._done:
            self._done[entry] = self._carried(entry) if entry.group else entry
        return cast(AnyEntry, self._done[entry])

    def problem(self, old: Problem) -> Problem:
        """The whole problem on the new mesh, with the `added_equations`."""

        def transferred(case: LoadCase) -> LoadCase:
            loads = [(factor, self(load)) for factor, load in case.loads]
            equations = [own for each in case.equations for own in (self(each), *self.added_equations(each, old))]
            return LoadCase(case.name, list(map(self, case.supports)), loads, equations)

        names = ("sections", "systems", "couplings", "attached", "spare")
        lists: dict[str, Any] = {name: list(map(self, getattr(old, name))) for name in names}
        cases, other_cases = list(map(transferred, old.cases)), list(map(transferred, old.other_cases))
        return replace(old, cases=cases, other_cases=other_cases, **lists)

    def _carried(self, entry: Entry) -> Entry:
        if isinstance(entry, Section | Weight):
            return replace(entry, element_ids=self._new.cell_ids[self._new.groups[entry.group].cells])
        if isinstance(entry, FaceLoad):
            return self._face_load(entry)
        if isinstance(entry, NodalLoad):
            return self._nodal_load(entry)
        if isinstance(entry, Support):
            return without(self._support(entry), self._held_rigidly(entry))
        if isinstance(entry, Coupling):
            return self._coupling(entry)
        assert isinstance(entry, OnNodes)
        if isinstance(entry, Equations):
            ids = self._same_nodes(entry, entry.term_ids)
            return replace(entry, node_ids=np.unique(ids), term_ids=ids, sides=self._by_ids(self._sides(entry)))
        return replace(entry, node_ids=self._all_nodes(entry))

    def _nodes(self, entry: Entry) -> Ints:
        return self._new.groups[entry.group].nodes

    def _all_nodes(self, entry: OnNodes) -> Ints:
        """The ids of the new group's nodes, and then those of the entry's reference points."""
        return np.append(self._new.node_ids[self._nodes(entry)], entry.node_ids[entry.node_ids < 0])

    def _sides(self, entry: OnNodes | FaceLoad) -> Cells:
        return self._groups.covered_by(entry.group) if entry.sides else Cells()

    def _by_ids(self, sides: Cells) -> Cells:
        return sides.renumbered(self._new.node_ids)

    def _old_points(self, ids: Ints) -> Floats:
        return self._old.points[self._old.places(ids)]

    def _has_stayed(self, ids: Ints) -> Bools:
        """Which old nodes the new mesh has too, with the same id and position."""
        places = self._new.places(ids)
        return (places >= 0) & (np.abs(self._new.points[places] - self._old_points(ids)).max(axis=1) <= self._rounding)

    def _same_nodes(self, entry: OnNodes, ids: Ints) -> Ints:
        """The ids, with each node that has not stayed replaced by the nearest one of the entry's group."""
        ids, nodes = ids.copy(), self._nodes(entry)
        if (is_gone := (ids > 0) & ~self._has_stayed(ids)).any():
            nearest = cKDTree(self._new.points[nodes]).query(self._old_points(ids[is_gone]))[1]
            ids[is_gone] = self._new.node_ids[nodes[nearest]]
        return ids

    def _weights(self, ids: Ints, sides: Cells, targets: Ints) -> tuple[sparse.csr_array, Floats]:
        """The interpolation from the old nodes with these ascending ids to some new ones, and their distances."""
        local = Cells(*(replace(block, nodes=np.searchsorted(ids, block.nodes)) for block in sides))
        return nearest_point_weights(self._old_points(ids), local, self._new.points[targets])

    def _face_load(self, load: FaceLoad) -> FaceLoad:
        """Each new side takes the values of the nearest old one."""
        sides = self._sides(load)
        rows = np.zeros(len(sides), int)
        if not load.is_uniform:
            simplex_counts = np.concatenate([np.full(len(each), len(each.element.simplices)) for each in load.sides])
            owners = np.arange(len(load.sides)).repeat(simplex_counts)
            centres = sides.centres(self._new.points)
            rows = owners[nearest_simplices(self._old.points, self._old.places(load.sides.simplices()), centres)[0]]
        return replace(load, sides=self._by_ids(sides), values=load.values[rows])

    def _nodal_load(self, load: NodalLoad) -> NodalLoad:
        """Forces on nodes that cover faces are spread over the new faces. Others stay on single nodes.

        They stand for a traction: the one that does the same work as they do in any motion of the old mesh.
        """
        new, sides = self._new, self._sides(load)
        covered = _ids_of(load.sides if sides else Cells())
        is_spread = np.isin(load.node_ids, covered)
        ids, values = [self._same_nodes(load, load.node_ids[~is_spread])], [load.values[~is_spread]]
        if sides:
            nodes, given = np.flatnonzero(sides.touched_nodes(len(new.points))), np.zeros((len(covered), 6))
            given[np.searchsorted(covered, load.node_ids[is_spread])] = load.values[is_spread]
            ids.append(new.node_ids[nodes])
            if not (self._has_stayed(covered) & np.isin(covered, ids[-1])).all():  # a new mesh
                values.append(nearest_point_weights(new.points, sides, self._old_points(covered))[0].T[nodes] @ given)
            elif np.array_equal(ids[-1], covered):
                values.append(given)
            else:  # a refined mesh
                weights = self._weights(covered, load.sides, nodes)[0]
                shares = mass_matrix(new.points, sides)[nodes][:, nodes] @ weights
                values.append(shares @ splu(sparse.csc_array(weights.T @ shares)).solve(given))
        node_ids, places = np.unique(np.concatenate(ids), return_inverse=True)
        totals = np.zeros((len(node_ids), 6))
        np.add.at(totals, places, np.vstack(values))
        totals[np.abs(totals) < 1e-13 * np.abs(totals).max(axis=0)] = 0
        return replace(load, node_ids=node_ids, values=totals, sides=self._by_ids(sides))

    def _held_rigidly(self, support: Support) -> Ints:
        if not (problem := self._old.problem) or not problem.couplings:
            return np.zeros(0, int)
        return held_rigidly(
            self._new, problem, support, self._companions.get(support, []), map(self, problem.couplings)
        )

    def _support(self, support: Support) -> Support:
        ids, is_on = self._all_nodes(support), support.node_ids > 0
        if support.is_uniform:
            return replace(support, node_ids=ids, values=np.tile(support.values[0], (len(ids), 1)))
        order, nodes = np.argsort(support.node_ids[is_on]), self._nodes(support)
        listed, given = support.node_ids[is_on][order], support.values[is_on][order]
        values = self._weights(listed, support.sides, nodes)[0] @ given
        stays = self._has_stayed(listed)  # Two nodes may share a place.
        values[np.searchsorted(self._new.node_ids[nodes], listed[stays])] = given[stays]
        values = np.vstack([values, support.values[~is_on]])
        return replace(support, node_ids=ids, values=values, sides=self._by_ids(self._sides(support)))

    def _coupling(self, coupling: Coupling) -> Coupling:
        """A uniform coupling takes all nodes of the new group. One that differs by node keeps just its own nodes."""
        weights, ids = coupling.weights, self._all_nodes(coupling)
        if not is_alike(coupling):
            return replace(coupling, node_ids=self._same_nodes(coupling, coupling.node_ids))
        sides = self._groups.carriers_of(coupling.group) if coupling.is_by_area else Cells()
        if sides:
            weights = mass_matrix(self._new.points, sides).sum(axis=1)[self._nodes(coupling)]
        elif weights is not None:
            weights = np.full(len(ids), weights[0])
        components = np.tile(coupling.components[0], (len(ids), 1))
        return replace(coupling, node_ids=ids, components=components, weights=weights, sides=self._by_ids(sides))

    def added_equations(self, equations: Equations, problem: Problem) -> list[Equations]:
        """Equations that tie each new node between tied ones to their interpolation, unless it is held or rigid."""
        listed = np.union1d(equations.node_ids[equations.node_ids > 0], _ids_of(equations.sides))
        if not equations.sides or not self._has_stayed(listed).all():
            return []
        new = self._new
        nodes = np.setdiff1d(self._nodes(equations), new.places(listed))
        if not len(nodes):
            return []
        weights, distances = self._weights(listed, equations.sides, nodes)
        weights.data[weights.data < 1e-9] = 0
        weights.eliminate_zeros()
        size = element_size(self._old.points, self._old.with_places(equations.sides))
        cases = [each for each in problem.cases if equations in each.equations]
        others = [(self(each).node_ids, each.held) for case in cases for each in case.supports]
        others += [(self(each).node_ids, each.components[0]) for each in problem.couplings if each.kind == RIGID]
        alike = [each for case in cases for each in case.equations if each.group == equations.group] or [equations]
        terms, count = [], 0
        for component in np.unique(equations.term_components).tolist():
            is_tied = np.isin(listed, np.concatenate([e.term_ids[e.term_components == component] for e in alike]))
            taken = concatenated(ids for ids, held in others if held[component])
            is_between = (weights @ ~is_tied == 0) & (distances < _ON_A_SIDE * size)
            rows = np.flatnonzero(is_between & ~np.isin(new.node_ids[nodes], taken))
            parents = weights[rows].tocoo()
            numbers = count + np.append(np.arange(len(rows)), parents.row)
            ids = np.append(new.node_ids[nodes[rows]], listed[parents.col])
            terms.append((numbers, ids, np.full(len(ids), component), np.append(np.ones(len(rows)), -parents.data)))
            count += len(rows)
        numbers, ids, components, coefficients = map(np.concatenate, zip(*terms, strict=True))
        order = np.argsort(numbers, kind="stable")
        added = replace(equations, node_ids=np.unique(ids), rows=numbers[order], term_ids=ids[order], sides=Cells())
        return [replace(added, term_components=components[order], coefficients=coefficients[order])] if count else []


def _ids_of(sides: Cells) -> Ints:
    return np.unique(concatenated(block.nodes for block in sides))
