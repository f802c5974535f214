"""The problem of a Kratos case, as its processes pose it on a mesh."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Floats, places_in
from ...errors import MeshError
from ...fem.geometry import integrate
from ...fem.mesh import Cells
from ...fem.topology import keys_of
from ...formats.mdpa import Mdpa
from ...formats.meshes import GroupedMesh, grouped
from ...formats.meshes.grouped import plain_name
from ...formats.meshes.groups import Groups
from ...formats.meshes.problem import (
    Entry,
    Equations,
    FaceLoad,
    Load,
    LoadCase,
    NodalLoad,
    Problem,
    Section,
    Support,
    Weight,
)
from ...formats.meshes.problem.entry_groups import assign_groups
from ...formats.meshes.problem.support_borders import held_rigidly, without
from ...mechanics.elasticity import PLANE_STRAIN, PLANE_STRESS
from ...mechanics.loads import SpreadLoad
from ..responses.structural.analysis import Analysis
from ..responses.structural.load_cases import Analyses
from ..responses.structural.loading import Loading
from ..soundness.processes import Processes
from .settings import PROCESS, problem_of


def add_problem(mesh: GroupedMesh, source: Mdpa, analyses: Analyses) -> None:
    """Gives `mesh`, which was read from `source`, the problem that the analyses pose.

    Raises BSFilterError for a case that is more than a deck can say.
    """
    problem, rests = Problem(), []
    for file, settings in analyses.items():
        plain, own = _split_off_deck_process(settings, mesh)
        with closing(Analysis(plain, source)) as analysis:
            if not np.array_equal(source.node_ids, mesh.node_ids) or len(analysis.part.Elements) != len(mesh.cells):
                raise MeshError("It has more than one kind of body.")
            loading = Loading(analysis, source.points)
            loading.require_no_inner_loads()
            problem.sections = problem.sections or _sections(mesh, analysis)
            problem.is_reduced = any(each.material.is_reduced for each in analysis.elements)
            name = str(settings["problem_data"].get("problem_name") or file.rpartition(".")[0])
            loads = [(1.0, each) for each in _loads(mesh, loading)]
            problem.cases.append(LoadCase(name, list(_supports(mesh, analysis, loading)), loads, _ties(mesh, loading)))
        rests.append(problem_of(own, mesh))
    assign_groups(mesh, problem, mesh.node_ids, mesh.points)
    for case, rest in zip(problem.cases, rests, strict=True):
        _require_global_axes(case, rest)
        case.supports += rest.cases[0].supports
        case.loads += rest.cases[0].loads
        case.equations += rest.cases[0].equations
        if _are_alike(case.equations, problem.cases[0].equations, "term_ids", "term_components", "coefficients"):
            case.equations = problem.cases[0].equations
        problem.references |= rest.references
    problem.systems, problem.couplings = rests[0].systems, rests[0].couplings
    for case in problem.cases:
        rigid = [held_rigidly(mesh, problem, each, case.supports, problem.couplings) for each in case.supports]
        case.supports = list(map(without, case.supports, rigid))
        # Some solvers take only one set of supports.
        keys = "node_ids", "held", "values"
        case.supports = next(e.supports for e in problem.cases if _are_alike(case.supports, e.supports, *keys))


def _split_off_deck_process(settings: Mapping[str, Any], mesh: GroupedMesh) -> tuple[dict[str, Any], dict[str, Any]]:
    """The analysis with only the face loads left in its `deck_process`, and that process' other settings.

    A deck says these better than the ties and point loads that the process would make of them.
    """
    processes, rest = {}, dict[str, Any]()
    for key, entries in settings.get("processes", {}).items():
        processes[key] = list(entries)
        for index, entry in enumerate(entries):
            if entry.get("python_module") == PROCESS:
                rest = dict(entry["Parameters"])
                own = {"model_part_name": rest["model_part_name"], "face_loads": rest.pop("face_loads", [])}
                processes[key][index] = {**entry, "Parameters": own}
    is_taken = (mesh.places(np.array([-each["id"] for each in rest.get("reference_points", [])], int)) >= 0).any()
    return {**settings, "processes": processes}, _shifted(rest, int(mesh.node_ids[-1]) * bool(is_taken))


def _shifted(value: Any, shift: int, key: str = "") -> Any:
    """The settings with other ids for their reference points."""
    if isinstance(value, dict):
        return {name: _shifted(each, shift, name) for name, each in value.items()}
    if key == "terms":
        return [[number, _shifted(node, shift, "id"), *rest] for number, node, *rest in value]
    if isinstance(value, list):
        return [_shifted(each, shift, key) for each in value]
    return value - shift if key in ("id", "node_ids", "reference_node_id") and value < 0 else value


def _require_global_axes(case: LoadCase, rest: Problem) -> None:
    local = np.concatenate([np.zeros(0, int), *(each.node_ids for each in rest.systems)])
    partial = [each for each in case.supports if each.values.any() or len({*each.held[:3]}) + len({*each.held[3:]}) > 2]
    if any(np.isin(each.node_ids, local).any() for each in (*partial, *case.equations)):
        raise MeshError("It holds nodes along the global axes that also have axes of their own.")


def _are_alike(first: Sequence[Entry], second: Sequence[Entry], *keys: str) -> bool:
    pairs = (
        (getattr(one, key), getattr(other, key)) for one, other in zip(first, second, strict=False) for key in keys
    )
    return len(first) == len(second) and all(np.array_equal(*each) for each in pairs)


def _sections(mesh: GroupedMesh, analysis: Analysis) -> list[Section]:
    """A section for each group of elements. It also sets `mesh.plane`."""
    sections = []
    for each in analysis.elements:
        material, ids = each.material, each.block.ids
        mesh.plane = {PLANE_STRESS: grouped.PLANE_STRESS, PLANE_STRAIN: grouped.PLANE_STRAIN}.get(material.kind)
        own = (name for name, group in mesh.groups.items() if np.array_equal(np.sort(mesh.cell_ids[group.cells]), ids))
        thickness = material.thickness if mesh.cells.dim == 2 else None
        sections.append(
            Section(
                name=next(own, "section"),
                element_ids=ids,
                thickness=thickness,
                young=material.young,
                poisson=material.poisson,
                density=material.density or None,
            )
        )
    return sections


def _six_wide(state: np.ndarray) -> np.ndarray:
    """A [node, component] array, padded with zeros to all six components."""
    return np.pad(state, ((0, 0), (0, 6 - state.shape[1])))


def _supports(mesh: GroupedMesh, analysis: Analysis, loading: Loading) -> Iterator[Support]:
    """A support for each part that processes hold and each pattern of components, and more for the other dofs."""
    held, values, structure = _six_wide(loading.is_held) & mesh.dofs, _six_wide(loading.prescribed), analysis.structure
    parts: dict[str, np.ndarray] = {}
    for each in Processes(analysis.part, analysis.settings).supports:
        name = plain_name(each.part.FullName().partition(".")[2])
        parts[name] = parts.get(name, False) | (each.held(structure) & held)
    parts["held"] = held & ~np.any([held & False, *parts.values()], axis=0)
    for name, own in parts.items():
        for pattern in np.unique(own[own.any(axis=1)], axis=0):
            rows = (own == pattern).all(axis=1)
            yield Support(name=name, node_ids=mesh.node_ids[rows], held=pattern, values=values[rows] * pattern)


def _loads(mesh: GroupedMesh, loading: Loading) -> Iterator[Load]:
    """The loads as a deck's entries. Even pressures and gravity stay what they are; all else becomes nodal forces."""
    nodal, on_cells = _six_wide(loading.concentrated), [e for e in loading.spread if e.sampled.block.noun == "element"]
    accelerations = np.unique(np.vstack([np.zeros((0, 3)), *map(_accelerations, on_cells)]), axis=0)
    if is_gravity := len(accelerations) == 1 and sum(len(each.on_cells) for each in on_cells) == len(mesh.cells):
        yield Weight(name="weight", element_ids=None, values=accelerations[0])
    skin = Groups(mesh).skin
    keys, normals = keys_of(skin), integrate(mesh.points, skin)[1]
    for load in (each for each in loading.spread if not (is_gravity and each.sampled.block.noun == "element")):
        faces = Cells(load.sampled.block)
        if load.sampled.block.noun == "condition" and faces.dim == skin.dim == 2:
            places = places_in(keys, keys_of(faces))
            pressures = load.on_cells[:, 3] * (places >= 0)
            load = replace(load, on_cells=load.on_cells - np.outer(pressures, [0, 0, 0, 1]))
            if mesh.cells.dim == 3:
                pressures = pressures * np.sign(np.sum(normals[places] * integrate(mesh.points, faces)[1], axis=1))
            if (rows := pressures != 0).any():
                sides, values = faces.select(rows).renumbered(mesh.node_ids), np.outer(-pressures[rows], [0, 0, 0, 1])
                name = next((key for key, each in mesh.groups.items() if len(each.faces) == rows.sum()), "pressure")
                yield from FaceLoad(name=name, sides=sides, values=values).by_value()
        nodal[:, :3] += load.nodal()
    nodal[np.abs(nodal) < 1e-12 * np.abs(nodal).max(axis=0)] = 0
    if (rows := nodal.any(axis=1)).any():
        yield NodalLoad(name="loaded", node_ids=mesh.node_ids[rows], values=nodal[rows])


def _accelerations(weight: SpreadLoad) -> Floats:
    return np.unique(
        (weight.on_cells[:, None] + weight.on_nodes[weight.sampled.block.nodes]).reshape(-1, 4)[:, :3], axis=0
    )


def _ties(mesh: GroupedMesh, loading: Loading) -> list[Equations]:
    if not (ties := loading.ties):
        return []
    if ties.offsets.any():
        raise MeshError("One of its master-slave constraints has a constant.")
    slaves = np.flatnonzero(ties.is_slave)
    masters = ties.relation[slaves].tocoo()
    rows, dofs = np.append(np.arange(len(slaves)), masters.row), np.append(slaves, masters.col)
    order = np.argsort(rows, kind="stable")
    nodes, components = np.divmod(dofs[order], loading.is_held.shape[1])
    ids, coefficients = mesh.node_ids[nodes], np.append(np.ones(len(slaves)), -masters.data)[order]
    terms: dict[str, Any] = {
        "rows": rows[order],
        "term_ids": ids,
        "term_components": components,
        "coefficients": coefficients,
    }
    return [Equations(name="tied", node_ids=np.unique(ids), **terms)]
