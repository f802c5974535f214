"""Writes the supports, loads and equations of an .inp."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np

from ...._arrays import Ints
from ..grouped import GroupedMesh
from ..problem import Equations, FaceLoad, LoadCase, NodalLoad, Problem, Support, Weight
from ..problem.kinematics import axes_of
from .cards import REAL, numbered_sides
from .model import ELSET, NSET, SURFACE

Refer = Callable[[str, Ints], list[str]]  # the words by which lines name some nodes or elements


def by_number(kind: str, ids: Ints) -> list[str]:
    return list(map(str, ids.tolist()))


class LoadLines:
    """Writes the lines of a problem that is on `mesh`.

    `sets` has the file's name for each kind and group, and `rot_nodes` the ROT NODE of each reference node with one.
    """

    def __init__(
        self,
        mesh: GroupedMesh,
        problem: Problem,
        sets: dict[tuple[str, str], str],
        rot_nodes: dict[int, int],
        refer: Refer,
    ) -> None:
        self._mesh, self._problem, self._sets, self._rot_nodes, self._refer = mesh, problem, sets, rot_nodes, refer

    def _dofs(self, ids: Ints, component: int) -> Iterator[tuple[Ints, Ints, int]]:
        """The component as the file knows it: rows among the `ids`, their nodes, and the degree of freedom.

        Those nodes whose rotations a ROT NODE stands for come in a second part.
        """
        by_rot_node = np.isin(ids, list(self._rot_nodes)) & (component > 2)
        yield np.flatnonzero(~by_rot_node), np.abs(ids[~by_rot_node]), component + 1
        if by_rot_node.any():
            yield np.flatnonzero(by_rot_node), np.array([self._rot_nodes[e] for e in ids[by_rot_node]]), component - 2

    def lines(self, kind: str, ids: Ints, values: np.ndarray, row: str) -> str:
        """Lines that give each id its row of `values`, in the format `row`. Ids with equal values may share one."""
        rows, places = np.unique(values, axis=0, return_inverse=True)
        order = np.argsort(places.ravel(), kind="stable")
        ends = places.ravel()[order].searchsorted(np.arange(len(rows) + 1))
        return "".join(
            row % (word, *np.atleast_1d(value))
            for value, (first, last) in zip(rows, pairwise(ends), strict=True)
            for word in self._refer(kind, ids[order[first:last]])
        )

    def common_supports(self) -> list[Support]:
        """The supports without a displacement that all load cases have."""
        first, *others = (case.supports for case in self._problem.cases)
        resting = (each for each in first if not each.values.any())
        return [each for each in resting if all(any(_are_alike(each, e) for e in other) for other in others)]

    def own_supports(self, case: LoadCase) -> bytes:
        """A step's *BOUNDARY; nothing if all cases have only the common supports."""
        if max(len(each.supports) for each in self._problem.cases) == len(self.common_supports()):
            return b""
        return b"*BOUNDARY, OP=NEW\n" + self.supports(case.supports)

    def supports(self, supports: Iterable[Support]) -> bytes:
        lines = []
        for support in supports:
            is_whole = support.group and np.array_equal(
                self._mesh.groups[support.group].nodes, np.sort(self._mesh.places(support.node_ids))
            )
            name = self._sets.get((NSET, support.group)) if is_whole and support.is_uniform else None
            for component in np.flatnonzero(support.held).tolist():
                for rows, ids, dof in self._dofs(support.node_ids, component):
                    values, row = support.values[rows, component], f"%s, {dof}, {dof}, {REAL}\n"
                    is_named = name and len(rows) == len(support.node_ids)
                    lines.append(row % (name, values[0]) if is_named else self.lines(NSET, ids, values, row))
        return "".join(lines).encode()

    def forces(self, case: LoadCase) -> bytes:
        lines = []
        for factor, load in case.loads:
            if isinstance(load, NodalLoad):
                values = factor * (axes_of(self._mesh, self._problem, load.node_ids) @ load.values[..., None])[..., 0]
                for component, column in enumerate(values.T):
                    for rows, ids, dof in self._dofs(load.node_ids[column != 0], component):
                        lines.append(self.lines(NSET, ids, column[column != 0][rows], f"%s, {dof}, {REAL}\n"))
        return "".join(lines).encode()

    def distributed(self, case: LoadCase, renews_surfaces: bool = False) -> bytes:
        """A step's *DLOAD and *DSLOAD.

        With `renews_surfaces` the *DSLOAD has OP=NEW too. That is for Abaqus: CalculiX takes it only once.
        """
        lines, on_surfaces = list[str](), list[str]()
        for factor, load in case.loads:
            if isinstance(load, FaceLoad):
                name = self._sets.get((SURFACE, load.group)) if load.sides.dim < self._mesh.cells.dim else None
                if name and load.is_uniform and not load.values[0, :3].any():
                    on_surfaces.append(f"{name}, P, {REAL % (factor * load.values[0, 3])}\n")
                else:
                    lines += self._on_faces(load, factor)
            elif isinstance(load, Weight):
                name, size = self._sets.get((ELSET, load.group)), np.linalg.norm(load.values)
                tail = f", GRAV{f', {REAL}' * 4}\n" % (factor * size, *load.values / size)
                words = [name or ""] if name or load.element_ids is None else self._refer(ELSET, load.element_ids)
                lines += [word + tail for word in words]
        if on_surfaces or renews_surfaces:
            lines += ["*DSLOAD, OP=NEW\n" if renews_surfaces else "*DSLOAD\n", *on_surfaces]
        return b"*DLOAD, OP=NEW\n" + "".join(lines).encode()

    def _on_faces(self, load: FaceLoad, factor: float) -> Iterator[str]:
        mesh, sides = self._mesh, self._mesh.with_places(load.sides)
        parts: list[tuple[Ints, str, Ints]]
        if sides.dim == mesh.cells.dim:  # A shell's pressure acts along its normal.
            ids = np.concatenate([block.ids for block in sides])
            parts, values = [(ids, "", np.arange(len(ids)))], factor * load.values * (1, 1, 1, -1)
        else:
            parts = [(ids, str(number), places) for ids, number, places in numbered_sides(mesh, sides)]
            values = factor * load.values
        for ids, number, places in parts:
            tractions, pressures = values[places, :3], values[places, 3]
            yield self.lines(ELSET, ids[pressures != 0], pressures[pressures != 0], f"%s, P{number}, {REAL}\n")
            sizes = np.linalg.norm(tractions, axis=1)
            rows = np.column_stack([sizes, tractions])[sizes > 0]
            yield self.lines(ELSET, ids[sizes > 0], rows, f"%s, TRVEC{number}{f', {REAL}' * 4}\n")

    def equations(self, equations: Equations) -> bytes:
        terms = []
        for number, component, value in zip(
            equations.term_ids, equations.term_components, equations.coefficients, strict=True
        ):
            *_, (_, ids, dof) = self._dofs(np.array([number]), component)
            terms.append(f"{self._refer(NSET, ids)[0]}, {dof}, {REAL % value}")
        lines = []
        for first, last in pairwise(equations.rows.searchsorted(np.arange(equations.rows[-1] + 2))):
            lines += [str(last - first), *(", ".join(terms[e : min(e + 3, last)]) for e in range(first, last, 3))]
        return "\n".join([*lines, ""]).encode()


def _are_alike(one: Support, other: Support) -> bool:
    return all(np.array_equal(getattr(one, each), getattr(other, each)) for each in ("node_ids", "held", "values"))
