"""A deck's load case as processes: Kratos' own wherever they can say it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...formats.meshes import GroupedMesh
from ...formats.meshes.problem import FaceLoad, Load, NodalLoad, Problem, Support
from ...host.deck.settings import PROCESS, to_json
from .. import templates
from ..templates import Json
from .loads import gravity_process
from .materials import Materials, accelerations


def deck_processes(mesh: GroupedMesh, deck: Problem, materials: Materials) -> tuple[list[Json], list[Json], list[Json]]:
    """The processes of the deck's one case: Kratos' for supports, Kratos' for loads, and ours for any rest."""
    (case,) = deck.cases
    holds, supports = list[Json](), list[Support]()
    for support in case.supports:
        # Ours acts last, so it must have all that overrides one of its own.
        overrides = any(
            np.isin(support.node_ids, each.node_ids).any()
            for each in supports
            if each.values.any() or support.values.any()
        )
        if _is_plain(deck, support) and not overrides:
            holds += _holding(mesh, support)
        else:
            supports.append(support)
    loads: list[Load] = [replace(e, values=factor * e.values) for factor, e in case.loads if isinstance(e, NodalLoad)]
    of_loads = []
    if (weight := accelerations(mesh, case)).any() and len(weight) == 1:
        of_loads.append(gravity_process(weight[0]))
    for load in _face_loads(mesh, case.loads, materials):
        if load.is_uniform:
            of_loads += _on_faces(load)
        else:
            loads.append(load)
    rest = replace(deck, cases=[replace(case, supports=supports, loads=[(1.0, each) for each in loads])], attached=[])
    settings = to_json(rest)
    return holds, of_loads, [templates.process(PROCESS, "", templates.OWN_PROCESSES, **settings)] * bool(settings)


def _is_plain(deck: Problem, support: Support) -> bool:
    """Whether Kratos' own process can say it: it is uniform, global, and on ordinary nodes of the mesh."""
    special = np.concatenate([deck.reference_ids, *(each.node_ids for each in deck.systems)])
    return support.is_uniform and support.node_ids.min() > 0 and not np.isin(support.node_ids, special).any()


def _holding(mesh: GroupedMesh, support: Support) -> Iterator[Json]:
    pairs = zip(support.values[0].tolist(), support.held & mesh.dofs, strict=True)
    values = [value if held else None for value, held in pairs]
    for variable, own in (("DISPLACEMENT", values[:3]), ("ROTATION", values[3:])):
        if own != [None] * 3:
            yield templates.process("assign_vector_variable_process", support.group, variable_name=variable, value=own)


def _face_loads(mesh: GroupedMesh, loads: list[tuple[float, Load]], materials: Materials) -> list[FaceLoad]:
    """The sum of the face loads on each group, since Kratos' processes overwrite each other.

    On edges it is per length.
    """
    sums: dict[str, FaceLoad] = {}
    for factor, load in loads:
        if isinstance(load, FaceLoad) and load.group:
            depths = materials.thicknesses_at(mesh.with_places(load.sides))[:, None] if load.sides.dim == 1 else 1.0
            before = sums[load.group].values if load.group in sums else 0.0
            sums[load.group] = replace(load, values=before + factor * depths * load.values)
    return list(sums.values())


def _on_faces(load: FaceLoad) -> Iterator[Json]:
    *traction, pressure = load.values[0].tolist()
    names = ("SURFACE_LOAD", "POSITIVE_FACE_PRESSURE") if load.sides.dim == 2 else ("LINE_LOAD", "PRESSURE")
    for kind, name, value in zip(("vector", "scalar"), names, (traction, pressure), strict=True):
        if np.any(value):
            yield templates.process(
                f"assign_{kind}_variable_to_conditions_process", load.group, variable_name=name, value=value
            )
