"""What `new` tells of a deck's problem."""

from collections.abc import Iterator

import numpy as np

from ...errors import listing
from ...formats.meshes import GroupedMesh
from ...formats.meshes.grouped import counted
from ...formats.meshes.problem import FaceLoad, Load, LoadCase, NodalLoad, OnNodes, Problem
from ...formats.tables import shown
from .supports import component_names

Rows = Iterator[tuple[str, str]]


def _place(entry: OnNodes) -> str:
    words = []
    if count := int(np.sum(entry.node_ids > 0)):
        words.append(f"{entry.group}: {counted(count, 'node')}")
    if references := (-entry.node_ids[entry.node_ids < 0]).tolist():
        words.append(listing("reference node", references))
    return " and ".join(words)


def common_rows(deck: Problem) -> Rows:
    for system in deck.systems:
        axis = shown(system.frame.axes[2].round(6))
        yield "local system", f"{_place(system)}; {system.frame.kind}, with the z axis {axis}"
    for each in deck.couplings:
        kind = each.kind if each.components[:, :3].all() else f"{each.kind} in {component_names(each.components[0])}"
        yield "coupling", f"{_place(each)}; {kind}, with node {abs(each.reference)}, from {each.origin.card}"


def case_rows(mesh: GroupedMesh, case: LoadCase) -> Rows:
    for each in case.supports:
        held = each.held & (mesh.dofs | (each.node_ids < 0).any() | (not each.held[mesh.dofs].any()))
        moved = f"; moved by {shown(each.values[0, held])}" if each.is_uniform else "; each moved by its own amount"
        yield "support", f"{_place(each)}; holds {component_names(held)}" + moved * bool(each.values.any())
    for equations in case.equations:
        yield "equations", f"{equations.rows[-1] + 1:,}, among {_place(equations)}"
    yield from (_load_row(*each) for each in case.loads)


def _load_row(factor: float, load: Load) -> tuple[str, str]:
    values = factor * load.values
    if isinstance(load, NodalLoad):
        total = np.where(np.abs(values.sum(axis=0)) > 1e-9 * np.abs(values).max(), values.sum(axis=0), 0)
        parts = [
            f"a {noun} of {shown(total[own])}"
            for noun, own in (("force", [0, 1, 2]), ("moment", [3, 4, 5]))
            if values[:, own].any()
        ]
        return "load", f"{_place(load)}; {' and '.join(parts) or 'nothing'} in all"
    if not isinstance(load, FaceLoad):
        return "gravity", shown(values) + f" on {load.group}" * bool(load.group)
    place = f"{load.group}: {counted(len(load.sides), ('edge', 'face')[load.sides.dim == 2])}"
    if not len(values) or not load.is_uniform:
        return "pressure", f"{place}; each with its own"
    if values[0, :3].any():
        return "traction", f"{place}; {shown(values[0, :3])}"
    return "pressure", f"{place}; {values[0, 3]:g}"
