"""Writes a .bdf: a whole deck if the mesh has a problem, or else bulk data to include."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...._arrays import ascending, concatenated
from ....errors import MeshError, listing
from ...tables import formatted
from ..grouped import PLANE_STRAIN, GroupedMesh, counted
from ..problem import RIGID, Coupling, FaceLoad, Load, LoadCase, NodalLoad, Problem, Section
from . import bulk
from .bulk import LARGEST_ID, card
from .equivalents import adapted
from .supports import Held, by_components

_LABEL_WIDTH = 62


def write(mesh: GroupedMesh) -> Iterator[bytes]:
    mesh.refuse_elements(".bdf", "hexahedron27", "quadrilateral9")
    if mesh.cell_ids.max() > LARGEST_ID - 10**6:  # Rigid elements come after them.
        mesh.notes.append("The elements are numbered from 1, since Nastran's ids have at most eight digits.")
        mesh.cells = mesh.cells.numbered(1)
    if mesh.problem:
        yield from _Writer(mesh, mesh.problem).deck()
        return
    if mesh.node_ids.max() > LARGEST_ID:
        mesh.notes.append("The nodes are numbered from 1, since Nastran's ids have at most eight digits.")
        mesh.node_ids = np.arange(1, len(mesh.node_ids) + 1)
    yield b"$ Written by kratos-bsfilter, to be included in bulk data that define the property 1.\n"
    yield from bulk.grids(mesh.node_ids, mesh.points)
    yield from bulk.elements(mesh, mesh.cells, 1, {})
    yield from _groups(mesh, 0)


def _groups(mesh: GroupedMesh, number: int) -> Iterator[bytes]:
    """A SET3 for each group's nodes and cells, with ids above `number`.

    Without a problem, a solid's faces are written as pressures of 1, for a subcase to select.
    """
    cell_ids = mesh.cell_ids
    for name, group in mesh.groups.items():
        for code, kind, ids in ((1, "GRID", mesh.node_ids[group.nodes]), (2, "ELEM", cell_ids[group.cells])):
            if len(ids):
                number += 1
                yield f'$HMSET {number:8} {code:8} "{name}"\n'.encode()
                yield bulk.listed("SET3", (number, kind), ids)
        if group.faces and not mesh.problem:
            yield f'$HMNAME LOADCOL {number:8} "{name}"\n'.encode()
            for _, ids, corners in bulk.named_faces(mesh, group.faces):
                yield formatted(f"PLOAD4  {number:8}%8d{'1.':>8}{'':24}{'%8d' * corners.shape[1]}\n", ids, corners)


class _Writer:
    def __init__(self, mesh: GroupedMesh, problem: Problem) -> None:
        self._mesh, self._problem = mesh, adapted(mesh, problem)
        self._numbers: dict[object, int] = {}  # of the sets
        self._sets: list[bytes] = []

    def deck(self) -> Iterator[bytes]:
        mesh, problem = self._mesh, self._problem
        references = sorted(problem.references, reverse=True)
        ids = np.append(mesh.node_ids, np.abs(references)).astype(int)
        if ids.max() > LARGEST_ID:
            raise MeshError("A node's id has more than Nastran's eight digits. Renumber the mesh, or write an .inp.")
        yield b"$ Written by kratos-bsfilter.\nSOL 101\nCEND\nECHO = NONE\nDISPLACEMENT = ALL\nSTRESS = ALL\n"
        for number, case in enumerate(problem.cases, 1):
            yield self._subcase(number, case)
        yield b"BEGIN BULK\n" + card("PARAM", "POST", -1) + card("PARAM", "AUTOSPC", "YES")
        systems = list(enumerate(problem.systems, 1))
        yield from (bulk.system(number, each.frame) for number, each in systems)
        yield from bulk.grids(ids, np.vstack([mesh.points, *map(problem.references.__getitem__, references)]), systems)
        yield from self._sections()
        last = int(mesh.cell_ids.max())
        for number, coupling in enumerate((part for each in problem.couplings for part in _parts(each)), last + 1):
            yield bulk.coupling(number, coupling)
        yield from self._sets
        yield from _groups(mesh, len(self._numbers))
        yield b"ENDDATA\n"

    def _sections(self) -> Iterator[bytes]:
        mesh, sections = self._mesh, self._problem.sections
        numbers = np.full(len(mesh.cells), len(sections) + 1)
        for number, section in enumerate(sections, 1):
            numbers[mesh.groups[section.group].cells if section.group else []] = number
            yield card("MAT1", number, float(section.young), "", float(section.poisson), float(section.density or 0))
            yield self._property(number, section)
        if count := int(np.sum(numbers > len(sections))):
            mesh.notes.append(f"Define the property {len(sections) + 1} of {counted(count, 'element')}.")
        for number in ascending(numbers).tolist():
            yield from bulk.elements(mesh, mesh.cells.select(numbers == number), number, {})

    def _property(self, number: int, section: Section) -> bytes:
        if self._mesh.cells.dim == 3:
            return card("PSOLID", number, number)
        bending = [-1] if self._mesh.plane == PLANE_STRAIN else [] if self._mesh.plane else [number, "", number]
        return card("PSHELL", number, number, float(section.thickness or 1), *bending)  # type: ignore[arg-type]

    def _subcase(self, number: int, case: LoadCase) -> bytes:
        """A subcase's commands. The cards of the sets that it is the first to select are kept for the bulk data."""
        label = re.sub(r"[^ -~]|[$,]", "_", case.name).strip()[:_LABEL_WIDTH]
        lines = [f"SUBCASE {number}", f"  LABEL = {label}"]
        if case.supports:
            if self._is_new(key := tuple(case.supports)):
                self._sets += bulk.supports(self._numbers[key], case.supports)
            lines.append(f"  SPC = {self._numbers[key]}")
        if case.equations:
            if self._is_new(tied := tuple(case.equations)):
                self._sets += (text for each in tied for text in bulk.equations(self._numbers[tied], each))
            lines.append(f"  MPC = {self._numbers[tied]}")
        factors: dict[int, float] = defaultdict(float)
        for factor, load in case.loads:
            if self._is_new(load):
                self._sets += self._load(self._numbers[load], load)
            factors[self._numbers[load]] += factor
        if list(factors.values()) == [1]:
            lines.append(f"  LOAD = {next(iter(factors))}")
        elif factors and self._is_new(number):
            terms = (each for part, factor in factors.items() for each in (factor, part))
            self._sets.append(card("LOAD", self._numbers[number], 1.0, *terms))
            lines.append(f"  LOAD = {self._numbers[number]}")
        self._check(case)
        return "".join(f"{line}\n" for line in lines).encode()

    def _is_new(self, key: object) -> bool:
        """Gives the key a set id if it has none yet, and tells whether it did."""
        count = len(self._numbers)
        return self._numbers.setdefault(key, count + 1) > count

    def _load(self, number: int, load: Load) -> Iterator[bytes]:
        if isinstance(load, NodalLoad):
            return bulk.forces(number, load)
        if isinstance(load, FaceLoad):
            return bulk.pressures(number, self._mesh, load)
        size = float(np.linalg.norm(load.values))
        return iter([card("GRAV", number, 0, size, *(load.values / size if size else np.eye(3)[2]).tolist())])

    def _check(self, case: LoadCase) -> None:
        """Notes the dependent components that are also held or tied.

        Nastran refuses these, and other programs do not.
        """
        codes = [ascending(concatenated(_codes(each.node_ids, each.held) for each in case.supports))]
        for each in self._problem.couplings:
            if each.kind == RIGID:
                codes.append(_codes(each.node_ids, each.components))
            else:
                codes.append(_codes(np.array([each.reference]), each.reference_components))
        for tied in case.equations:
            codes.append((6 * np.abs(tied.term_ids) + tied.term_components)[np.diff(tied.rows, prepend=-1) > 0])
        found, counts = np.unique(np.concatenate(codes), return_counts=True)
        if nodes := ascending(found[counts > 1] // 6).tolist():
            text = f"Nastran refuses a dependent component that is also held or tied. Check {listing('node', nodes)}."
            if text not in self._mesh.notes:
                self._mesh.notes.append(text)


def _codes(ids: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """One number for each marked component of each node."""
    return (6 * np.abs(ids)[:, None] + np.arange(6))[np.broadcast_to(marks, (len(ids), 6))]


def _parts(coupling: Coupling) -> Iterator[Coupling]:
    """The coupling in parts whose nodes share their components, as those of an RBE2 must."""
    if coupling.kind != RIGID:
        yield coupling
        return
    for _, places in by_components(Held.of(coupling.node_ids, coupling.components)):
        yield replace(coupling, node_ids=coupling.node_ids[places], components=coupling.components[places])
