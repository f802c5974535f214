"""Writes an .inp of a mesh, and of its problem if it has one. CalculiX runs it."""

from collections.abc import Iterator

import numpy as np

from ...._arrays import Bools
from ....errors import MeshError
from ....fem.frames import RECTANGULAR, SPHERICAL
from ..grouped import GroupedMesh, plain_name, unused_name
from ..problem import RIGID, Coupling, Equations, Problem, Section
from ..problem.kinematics import as_equations, points_of
from . import cards
from .cards import REAL
from .load_lines import LoadLines, by_number
from .model import ELSET, NSET, SURFACE


def write(mesh: GroupedMesh) -> Iterator[bytes]:
    mesh.refuse_elements(".inp", "hexahedron27", "pyramid13", *["quadrilateral9"] * bool(mesh.plane))
    whole = unused_name("all_cells", mesh.groups)
    own_set = f", ELSET={whole}" if mesh.problem else ""
    yield b"*HEADING\nWritten by kratos-bsfilter\n*NODE\n" + cards.node_lines(mesh.node_ids, mesh.points)
    for block in mesh.cells:
        yield f"*ELEMENT, TYPE={cards.type_name(mesh, block.element)}{own_set}\n".encode()
        yield cards.element_lines(block, mesh.node_ids)
    for name in mesh.groups:
        yield from cards.group_cards(mesh, name)
    if mesh.problem:
        yield from _problem(mesh, mesh.problem, whole)


def _section(mesh: GroupedMesh, section: Section, material: str) -> bytes:
    lines = [f"*MATERIAL, NAME={material}", "*ELASTIC", f"{REAL}, {REAL}" % (section.young, section.poisson)]
    if section.density:
        lines += ["*DENSITY", REAL % section.density]
    lines.append(f"*{'SHELL' if mesh.is_shell else 'SOLID'} SECTION, ELSET={section.group}, MATERIAL={material}")
    if mesh.cells.dim == 2:
        lines.append(REAL % section.thickness)
    return "".join(f"{line}\n" for line in lines).encode()


def _problem(mesh: GroupedMesh, problem: Problem, whole: str) -> Iterator[bytes]:
    for number, section in enumerate(problem.sections, 1):
        yield _section(mesh, section, f"material_{number}")
    points = _ReferencePoints(mesh, problem)
    yield from points.cards()
    sets = {(kind, name): name for name in mesh.groups for kind in (NSET, ELSET, SURFACE)} | {(ELSET, ""): whole}
    lines = LoadLines(mesh, problem, sets, points.rot_nodes, by_number)
    if any(case.equations != problem.cases[0].equations for case in problem.cases):
        raise MeshError("Its load cases differ in their equations, which an .inp file cannot say.")
    for equations in [*points.equations, *problem.cases[0].equations]:
        yield b"*EQUATION\n" + lines.equations(equations)
    if common := lines.common_supports():
        yield b"*BOUNDARY\n" + lines.supports(common)
    for case in problem.cases:
        yield f"** {plain_name(case.name)}\n*STEP\n".encode() + (b"*STATIC\n" if case.is_loaded else b"*FREQUENCY\n6\n")
        yield lines.own_supports(case)
        if case.is_loaded:
            yield b"*CLOAD, OP=NEW\n" + lines.forces(case) + lines.distributed(case)
            yield f"*EL PRINT, ELSET={whole}, TOTALS=ONLY\nELSE\n*EL FILE\nS\n".encode()
        yield b"*NODE FILE\nU\n*END STEP\n"


class _ReferencePoints:
    """The couplings, as rigid bodies or equations.

    CalculiX' nodes have no rotations, so each reference gets a ROT NODE.
    """

    def __init__(self, mesh: GroupedMesh, problem: Problem) -> None:
        self._mesh, self._problem = mesh, problem
        self._rigid = [each for each in problem.couplings if self._is_rigid_body(each)]
        others = [each for each in problem.couplings if each not in self._rigid]
        self.equations: list[Equations] = [as_equations(e, mesh, problem, self._held(e.reference)) for e in others]
        turns = {each.reference for each in problem.couplings if each.reference < 0 or not mesh.is_shell}
        last = max(int(mesh.node_ids[-1]), -min(problem.references, default=0))
        self.rot_nodes = {number: last + index for index, number in enumerate(sorted(turns), 1)}

    def _held(self, node: int) -> Bools:
        supports = (each for case in self._problem.cases for each in case.supports if node in each.node_ids)
        return np.any([np.zeros(6, bool), *(each.held for each in supports)], axis=0)

    def _is_rigid_body(self, coupling: Coupling) -> bool:
        is_whole = coupling.components[:, : 6 if self._mesh.is_shell else 3].all()
        is_plain = not any(coupling.reference in each.node_ids for each in self._problem.systems)
        only_reference_is_off_mesh = coupling.reference < 0 < coupling.node_ids.min()
        return bool(coupling.kind == RIGID and is_whole and is_plain and only_reference_is_off_mesh)

    def cards(self) -> Iterator[bytes]:
        mesh, problem = self._mesh, self._problem
        places = {-number: point for number, point in problem.references.items()}
        places |= zip(
            self.rot_nodes.values(), points_of(mesh, problem, np.array(list(self.rot_nodes), int)), strict=True
        )
        if places:
            yield b"*NODE\n" + cards.node_lines(np.array(list(places)), np.array(list(places.values())))
        for number, system in enumerate(problem.systems, 1):
            name, (kind, origin, axes) = unused_name(f"local_nodes_{number}", mesh.groups), system.frame
            ids = [*np.abs(system.node_ids), *(own for each, own in self.rot_nodes.items() if each in system.node_ids)]
            ends = axes[:2] if kind == RECTANGULAR else np.array([origin, origin + axes[2]])
            if kind == SPHERICAL:
                raise MeshError("An .inp file has no spherical system. Write a .bdf file.")
            yield f"*NSET, NSET={name}\n".encode() + cards.id_lines(np.array(ids))
            numbers = ", ".join(REAL % each for each in ends.ravel())
            yield f"*TRANSFORM, NSET={name}, TYPE={kind[0].upper()}\n{numbers}\n".encode()
        for each in self._rigid:
            nodes = f"REF NODE={-each.reference}, ROT NODE={self.rot_nodes[each.reference]}"
            yield f"*RIGID BODY, NSET={each.group}, {nodes}\n".encode()
