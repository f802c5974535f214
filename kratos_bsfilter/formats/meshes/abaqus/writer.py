"""Writes an .inp of a mesh, and of its problem if it has one. CalculiX runs it."""

from collections.abc import Iterator

import numpy as np

from ...._arrays import Bools
from ....errors import MeshError
from ....fem.frames import RECTANGULAR, SPHERICAL
from ..grouped import GroupedMesh, plain_name, unused_name
from ..problem import RIGID, Coupling, Equations, Problem
from ..problem.kinematics import as_equations
from ..writers import refuse
from . import cards
from .cards import REAL
from .load_lines import LoadLines, by_number
from .model import ELSET, NSET, SURFACE


def write(mesh: GroupedMesh) -> Iterator[bytes]:
    refuse(mesh, ".inp", "hexahedron27", "pyramid13", *["quadrilateral9"] * bool(mesh.plane))
    whole = unused_name("all_cells", mesh.groups)
    yield b"*HEADING\nWritten by kratos-bsfilter\n*NODE\n" + cards.node_lines(mesh.node_ids, mesh.points)
    for block in mesh.cells:
        own_set = f", ELSET={whole}" * bool(mesh.problem)
        yield f"*ELEMENT, TYPE={cards.type_name(mesh, block.element)}{own_set}\n".encode()
        yield cards.element_lines(block, mesh.node_ids)
    for name in mesh.groups:
        yield from cards.group_cards(mesh, name)
    if mesh.problem:
        yield from _problem(mesh, mesh.problem, whole)


def _problem(mesh: GroupedMesh, problem: Problem, whole: str) -> Iterator[bytes]:
    for number, section in enumerate(problem.sections, 1):
        lines = [f"*MATERIAL, NAME=material_{number}", "*ELASTIC", f"{REAL}, {REAL}" % (section.young, section.poisson)]
        lines += ["*DENSITY", REAL % section.density] if section.density else []
        lines.append(
            f"*{'SHELL' if mesh.is_shell else 'SOLID'} SECTION, ELSET={section.group}, MATERIAL=material_{number}"
        )
        yield "\n".join([*lines, *([REAL % section.thickness] if mesh.cells.dim == 2 else []), ""]).encode()
    points = _ReferencePoints(mesh, problem)
    yield from points.cards()
    sets = {(kind, name): name for name in mesh.groups for kind in (NSET, ELSET, SURFACE)} | {(ELSET, ""): whole}
    loading = LoadLines(mesh, problem, sets, points.turning, by_number)
    if any(case.equations != problem.cases[0].equations for case in problem.cases):
        raise MeshError("Its load cases differ in their equations, which an .inp file cannot say.")
    for equations in [*points.equations, *problem.cases[0].equations]:
        yield b"*EQUATION\n" + loading.equations(equations)
    if common := loading.common_supports():
        yield b"*BOUNDARY\n" + loading.supports(common)
    for case in problem.cases:
        yield f"** {plain_name(case.name)}\n*STEP\n".encode() + (b"*STATIC\n" if case.is_loaded else b"*FREQUENCY\n6\n")
        yield loading.own_supports(case)
        if case.is_loaded:
            yield b"*CLOAD, OP=NEW\n" + loading.forces(case) + loading.distributed(case, b"")
            yield f"*EL PRINT, ELSET={whole}, TOTALS=ONLY\nELSE\n*EL FILE\nS\n".encode()
        yield b"*NODE FILE\nU\n*END STEP\n"


class _ReferencePoints:
    """CalculiX' nodes have no rotations, unless a coupling gives them some. A second node stands for those."""

    def __init__(self, mesh: GroupedMesh, problem: Problem) -> None:
        self._mesh, self._problem = mesh, problem
        self._rigid = [each for each in problem.couplings if self._is_rigid_body(each)]
        others = [each for each in problem.couplings if each not in self._rigid]
        self.equations: list[Equations] = [as_equations(e, mesh, problem, self._held(e.reference)) for e in others]
        turns = {each.reference for each in problem.couplings if each.reference < 0 or not mesh.is_shell}
        last = max(int(mesh.node_ids[-1]), -min(problem.references, default=0))
        self.turning = {number: last + index for index, number in enumerate(sorted(turns), 1)}

    def _held(self, node: int) -> Bools:
        supports = (each for case in self._problem.cases for each in case.supports if node in each.node_ids)
        return np.any([np.zeros(6, bool), *(each.held for each in supports)], axis=0)

    def _is_rigid_body(self, coupling: Coupling) -> bool:
        is_whole = coupling.components[:, : 6 if self._mesh.is_shell else 3].all()
        is_plain = not any(coupling.reference in each.node_ids for each in self._problem.systems)
        return bool(
            coupling.kind == RIGID and is_whole and is_plain and coupling.reference < 0 < coupling.node_ids.min()
        )

    def cards(self) -> Iterator[bytes]:
        mesh, problem = self._mesh, self._problem
        places = {-number: point for number, point in problem.references.items()}
        places |= {
            own: places[-e] if e < 0 else mesh.points[mesh.places(np.array(e))] for e, own in self.turning.items()
        }
        if places:
            yield b"*NODE\n" + cards.node_lines(np.array(list(places)), np.array(list(places.values())))
        for number, system in enumerate(problem.systems, 1):
            name, (kind, origin, axes) = unused_name(f"local_nodes_{number}", mesh.groups), system.frame
            ids = [*np.abs(system.node_ids), *(own for each, own in self.turning.items() if each in system.node_ids)]
            ends = axes[:2] if kind == RECTANGULAR else np.array([origin, origin + axes[2]])
            if kind == SPHERICAL:
                raise MeshError("An .inp file has no spherical system. Write a .bdf file.")
            yield f"*NSET, NSET={name}\n".encode() + cards.id_lines(np.array(ids))
            numbers = ", ".join(REAL % each for each in ends.ravel())
            yield f"*TRANSFORM, NSET={name}, TYPE={kind[0].upper()}\n{numbers}\n".encode()
        for each in self._rigid:
            nodes = f"REF NODE={-each.reference}, ROT NODE={self.turning[each.reference]}"
            yield f"*RIGID BODY, NSET={each.group}, {nodes}\n".encode()
