"""Turns couplings, equations and supports into ties among the mesh's own dofs, and finds where their loads go."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...errors import SettingsError
from ...formats.meshes import GroupedMesh
from ...formats.meshes.problem import Equations, NodalLoad, Problem
from ...formats.meshes.problem.kinematics import as_equations, axes_of
from ...mechanics.elimination import ONE, Contradiction, Row, eliminated, substituted

_LOST = 1e-6  # of a load


class Relations:
    """A dof's number is six times its node's index, plus its component. Reference points follow the mesh's nodes.

    `ties` gives the dependent dofs of the mesh. The others' values are in `prescribed`, or NaN where they are free.
    """

    def __init__(
        self, mesh: GroupedMesh, problem: Problem, dofs: Bools, prescribed: Floats, ties: Iterable[Row]
    ) -> None:
        """`dofs` are those that the nodes have, and `prescribed` and `ties` what is known of them already."""
        self._mesh, self._problem, (case,) = mesh, problem, problem.cases
        self._references = np.array(sorted(problem.references), int)
        self._is_own = np.append(dofs, np.zeros(6 * len(self._references), bool))
        # A rotation counts as the motion that it gives across the part.
        self._units = np.repeat([1.0, 1 / np.ptp(mesh.points, axis=0).max()], 3)
        self.prescribed = prescribed.copy()
        couplings = [as_equations(each, mesh, problem) for each in problem.couplings]
        rows = [*ties, *(row for each in (*couplings, *case.equations) for row in self._rows(each))]
        rows += self._support_rows({number for row in rows for number in row})
        values = self.prescribed.ravel()
        known = {number: {ONE: values[number]} for number in np.flatnonzero(~np.isnan(values)).tolist()}
        rows = [self._scaled(substituted(row, known), 1) for row in rows]
        try:
            solved = eliminated(rows, {e for row in rows for e in row if e != ONE and not self._is_own[e]})
        except Contradiction:
            raise SettingsError(
                "The prescribed displacements contradict each other, through a coupling or an equation. Remove one."
            ) from None
        self._solved = {
            number: {each: self._units[number % 6] * value for each, value in self._scaled(row, -1).items()}
            for number, row in solved.items()
        }
        self.ties = {number: row for number, row in self._solved.items() if self._is_own[number]}
        for number in [each for each, row in self.ties.items() if row.keys() <= {ONE}]:
            values[number] = self.ties.pop(number).get(ONE, 0.0)

    def _scaled(self, row: Row, power: int) -> Row:
        return {each: value * (self._units[each % 6] ** power if each != ONE else 1) for each, value in row.items()}

    def _indices(self, ids: Ints) -> Ints:
        return np.where(ids > 0, self._mesh.places(ids), len(self._mesh.points) + self._references.searchsorted(ids))

    def _terms(self, ids: Ints, components: Ints) -> list[Row]:
        """For each node and component in the node's own axes, its row in the global dofs."""
        nodes, places = np.unique(ids, return_inverse=True)
        directions, starts = axes_of(self._mesh, self._problem, nodes)[places, components], 6 * self._indices(ids)
        pairs = zip(starts.tolist(), directions.tolist(), strict=True)
        return [{start + axis: value for axis, value in enumerate(direction) if value} for start, direction in pairs]

    def _rows(self, equations: Equations) -> Iterator[Row]:
        terms = dict(enumerate(self._terms(equations.term_ids, equations.term_components)))
        for own in np.split(np.arange(len(terms)), np.flatnonzero(np.diff(equations.rows)) + 1):
            yield substituted(dict(zip(own.tolist(), equations.coefficients[own].tolist(), strict=True)), terms)

    def _support_rows(self, used: set[int]) -> list[Row]:
        """The supports' equations. A support along a global axis needs none, and goes into `prescribed`."""
        held: dict[tuple[int, int], tuple[Row, float]] = {}
        for support in self._problem.cases[0].supports:
            for component in np.flatnonzero(support.held).tolist():
                terms = self._terms(support.node_ids, np.full(len(support.node_ids), component))
                pairs = zip(terms, support.values[:, component].tolist(), strict=True)
                held |= {(node, component): each for node, each in zip(support.node_ids.tolist(), pairs, strict=True)}
        rows = []
        for row, value in held.values():
            (number, factor), *others = row.items()
            if not others and self._is_own[number]:
                self.prescribed.flat[number] = value / factor
            elif any(self._is_own[each] or each in used for each in row):
                rows.append({**row, ONE: -value} if value else row)
        return rows

    def forces(self, load: NodalLoad) -> Floats:
        """A nodal load on the mesh's own dofs, as [node, component]. Couplings pass on that of a reference point."""
        forces, size = np.zeros(len(self._is_own)), np.abs(load.values * self._units).max(initial=0)
        forces.reshape(-1, 6)[self._indices(load.node_ids)] = load.values
        for number in np.flatnonzero(forces * ~self._is_own).tolist():
            if (row := self._solved.get(number)) is not None:
                value, forces[number], others = forces[number], 0.0, [each for each in row if each != ONE]
                forces[others] += value * np.array([row[each] for each in others])
        lost = np.abs(forces * ~self._is_own).reshape(-1, 6) * self._units
        if lost.max() > _LOST * size:
            node, component = np.unravel_index(lost.argmax(), lost.shape)
            name = np.append(self._mesh.node_ids, -self._references)[node]
            raise SettingsError(
                f"Nothing carries the load in component {component + 1} of node {name}: neither its elements nor a "
                "coupling have that stiffness. Put a moment on a solid through a coupling of several nodes."
            )
        return (forces * self._is_own).reshape(-1, 6)[: len(self._mesh.points)]
