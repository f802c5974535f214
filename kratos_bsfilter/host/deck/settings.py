"""The settings of `deck_process`: the entries of one load case, as JSON."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Floats
from ...errors import SettingsError
from ...fem.elements import element_with
from ...fem.frames import KINDS, Frame
from ...fem.mesh import Block, Cells
from ...formats.meshes import GroupedMesh
from ...formats.meshes.problem import (
    DISTRIBUTING,
    MEAN,
    RIGID,
    Coupling,
    Entry,
    Equations,
    FaceLoad,
    LoadCase,
    NodalLoad,
    OnNodes,
    Problem,
    Support,
    System,
    components_of,
    digits,
)
from ...formats.meshes.problem.transfer import Transfer, is_alike
from ...settings import choice, items, section

PROCESS, PART = "deck_process", "sub_model_part_name"
Json = dict[str, Any]
_KEYS = {
    "systems": ("type", "origin", "axes"),
    "supports": ("components", "values"),
    "couplings": ("type", "reference_node_id", "components", "reference_components", "weights"),
    "equations": ("terms",),
    "nodal_loads": ("values",),
    "face_loads": ("values",),
}
_BY_AREA = "area"


def to_json(problem: Problem) -> Json:
    """The settings for a problem with one load case, whose loads have the factor 1."""
    (case,) = problem.cases
    loads = [load for _, load in case.loads]
    entries = problem.systems, case.supports, problem.couplings, case.equations
    of_loads = ([each for each in loads if isinstance(each, kind)] for kind in (NodalLoad, FaceLoad))
    lists: dict[str, Any] = dict(zip(_KEYS, (*entries, *of_loads), strict=True))
    used = {
        number for each in problem.entries if isinstance(each, OnNodes) for number in each.node_ids[each.node_ids < 0]
    }
    used |= {each.reference for each in problem.couplings if each.reference < 0}
    points = [{"id": int(each), "position": problem.references[each].tolist()} for each in sorted(used, reverse=True)]
    settings = {"reference_points": points} | {key: list(map(_entry_json, own)) for key, own in lists.items()}
    return {key: value for key, value in settings.items() if value}


def _entry_json(entry: Entry) -> Json:
    """The settings of an entry. One that is alike on all nodes of its part lists none, so remeshing need keep none."""
    assert isinstance(entry, OnNodes | FaceLoad)
    rows, found = slice(1 if is_alike(entry) else None), dict[str, Any]({PART: entry.group})
    if isinstance(entry, OnNodes):
        found["node_ids"] = entry.node_ids[(entry.node_ids < 0) | (not is_alike(entry))].tolist()
    if not is_alike(entry):
        found[("edges", "faces")[entry.sides.dim == 2]] = [row for block in entry.sides for row in block.nodes.tolist()]
    if isinstance(entry, System):
        found |= {"type": entry.frame.kind, "origin": entry.frame.origin.tolist(), "axes": entry.frame.axes.tolist()}
    if isinstance(entry, Support):
        found["components"] = digits(entry.held)
    if isinstance(entry, Support | NodalLoad | FaceLoad) and entry.values.any():
        found["values"] = entry.values[rows].tolist()
    if isinstance(entry, Coupling):
        found |= {"type": entry.kind, "reference_node_id": entry.reference}
        found["components"] = list(map(digits, entry.components[rows]))
        if entry.weights is not None:
            found["reference_components"] = digits(entry.reference_components)
            found["weights"] = _BY_AREA if entry.is_by_area else entry.weights[rows].tolist()
    if isinstance(entry, Equations):
        columns = entry.rows + 1, entry.term_ids, entry.term_components + 1, entry.coefficients
        found["terms"] = list(map(list, zip(*(each.tolist() for each in columns), strict=True)))
    return {key: value for key, value in found.items() if value}


def part_names(settings: Mapping[str, Any]) -> set[str]:
    return {str(each[PART]) for key in _KEYS for each in items(key, settings.get(key, [])) if PART in each}


def problem_of(settings: Mapping[str, Any], mesh: GroupedMesh) -> Problem:
    """The problem that the settings pose on the present mesh, which must have a group for each of the `part_names`."""
    section(PROCESS, settings, ("model_part_name", "help", "reference_points", *_KEYS))
    problem, found = Problem(), {}
    try:
        for each in items(key := "reference_points", settings.get("reference_points", [])):
            problem.references[int(each["id"])] = np.reshape(np.array(each["position"], float), 3)
        for key, own in _KEYS.items():
            given = (
                section(key, e, (PART, "node_ids", "faces", "edges", *own)) for e in items(key, settings.get(key, []))
            )
            found[key] = [_entry(key, each, mesh, problem) for each in given]
    except SettingsError:
        raise
    except (KeyError, TypeError, ValueError, IndexError):
        raise SettingsError(
            f'An entry of "{key}" in {PROCESS} lacks a key, or has one of another form. Correct it.'
        ) from None
    loads = [(1.0, each) for each in found["nodal_loads"] + found["face_loads"]]
    problem.cases = [LoadCase("", found["supports"], loads, found["equations"])]
    return Transfer(mesh, mesh).problem(replace(problem, systems=found["systems"], couplings=found["couplings"]))


def _entry(key: str, given: Mapping[str, Any], mesh: GroupedMesh, problem: Problem) -> Any:
    group, ids = given.get(PART, ""), np.array(given.get("node_ids", []), int)
    rows, dim = given.get("faces") or given.get("edges", []), 1 + ("faces" in given)
    widths = dict.fromkeys(map(len, rows))
    blocks = [np.array([row for row in rows if len(row) == width]) for width in widths]
    sides = Cells(*(Block(element_with(dim, each.shape[1]), each, each[:, 0]) for each in blocks))
    named = np.concatenate(
        [ids, [given.get("reference_node_id", mesh.node_ids[0])], *(each.ravel() for each in blocks)]
    )
    if len(unknown := named[(mesh.places(named) < 0) & ~np.isin(named, list(problem.references))]):
        raise SettingsError(
            f'"{key}" of {PROCESS} names the node {unknown[0]}, which the mesh lacks. Make the case again.'
        )

    def table(name: str, count: int, width: int) -> Floats:
        return np.array(np.broadcast_to(np.array(given.get(name, 0.0), float), (count, width)))

    if key == "face_loads":
        return FaceLoad(name=group, group=group, sides=sides, values=table("values", len(sides), 4))
    if group and not (ids > 0).any():
        ids = np.append(mesh.node_ids[mesh.groups[group].nodes], ids)
    common: Json = {"name": group, "group": group, "node_ids": ids, "sides": sides}
    if key == "systems":
        frame = Frame(choice("type", given["type"], KINDS), table("origin", 1, 3)[0], table("axes", 3, 3))
        return System(**common, frame=frame)
    if key == "supports":
        return Support(**common, held=components_of(given["components"]), values=table("values", len(ids), 6))
    if key == "nodal_loads":
        return NodalLoad(**common, values=table("values", len(ids), 6))
    if key == "equations":
        numbers, term_ids, components = np.array([each[:3] for each in given["terms"]], int).T
        coefficients = np.array([each[3] for each in given["terms"]], float)
        return Equations(
            **common, rows=numbers - 1, term_ids=term_ids, term_components=components - 1, coefficients=coefficients
        )
    kind, is_by_area = choice("type", given["type"], (RIGID, DISTRIBUTING, MEAN)), given.get("weights") == _BY_AREA
    return Coupling(
        **common,
        kind=kind,
        reference=int(given["reference_node_id"]),
        components=np.broadcast_to(np.array(list(map(components_of, given["components"]))), (len(ids), 6)),
        reference_components=components_of(given.get("reference_components", "123456")),
        weights=None if kind == RIGID or is_by_area else table("weights", 1, len(ids))[0],
        is_by_area=is_by_area,
    )
