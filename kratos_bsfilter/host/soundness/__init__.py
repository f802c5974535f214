"""Finds what makes a structural analysis meaningless although Kratos runs it. In doubt, it stays silent."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..deck.settings import PROCESS, part_names
from .elements import idle_elements
from .loads import READ_FROM_CONDITIONS, idle_loads, missing_load
from .processes import Processes, process_entries
from .structure import Structure
from .supports import idle_supports, missing_supports

_STATIC = ("static", "prebuckling")
_LOADED = (*_STATIC, "dynamic", "harmonic_analysis", "formfinding")
_STRUCTURAL = (*_LOADED, "eigen_value")


def findings(
    model: Any, analysis: Mapping[str, Any], others: Iterable[Mapping[str, Any]] = (), needs_load: bool = True
) -> list[str]:
    """Warnings about elements, loads and supports, for an analysis that is initialized in `model` but not solved.

    `others` are the case's other analyses: a load of zero is of use where it takes one of their loads off.
    """
    solver = analysis.get("solver_settings", {})
    kind, part = str(solver.get("solver_type")).lower(), _computing_part(model, solver)
    if kind not in _STRUCTURAL or part is None or not part.NumberOfNodes():
        return []
    structure, processes = Structure(part), Processes(part, analysis)
    if not structure.is_readable:
        return []
    is_static = kind in _STATIC
    found = idle_elements(structure, is_static)
    if not structure.dofs.any():
        return found
    held = processes.held(structure)
    found += processes.skipped + idle_supports(structure, processes, is_static or kind == "eigen_value")
    if is_static and not processes.may_do_anything:
        found += missing_supports(structure, processes, held)
    if kind in _LOADED:
        of_others = [each for other in others if other != analysis for each in Processes(part, other).assignments]
        found += idle_loads(structure, processes, held, of_others)
    if is_static and needs_load and not processes.may_do_anything:
        found += missing_load(structure, processes, held)
    return list(dict.fromkeys(found))


def held_and_loaded(model: Any, analysis: Mapping[str, Any]) -> tuple[set[str], set[str]]:
    """The full names of the parts on which an initialized analysis has supports, and loads other than weight."""
    if (part := structural_part(model, analysis)) is None:
        return set(), set()
    processes = Processes(part, analysis)
    loads = [each for each in processes.assignments if each.variable in READ_FROM_CONDITIONS and each.nonzero.any()]
    held = {each.part.FullName() for each in processes.supports}
    loaded = {each.part.FullName() for each in loads}
    roles = {"supports": held, "couplings": loaded, "nodal_loads": loaded, "face_loads": loaded}
    for entry in process_entries(analysis):
        if entry.get("python_module") == PROCESS:
            for key, names in roles.items():
                own = part_names({key: entry["Parameters"].get(key, [])})
                names.update(f"{part.FullName()}.{name}" for name in own)
    return held, loaded


def is_structural(analysis: Mapping[str, Any]) -> bool:
    return str(analysis.get("solver_settings", {}).get("solver_type")).lower() in _STRUCTURAL


def structural_part(model: Any, analysis: Mapping[str, Any]) -> Any:
    """The computing model part of a structural analysis; None for another kind, or if it has no mesh yet."""
    part = _computing_part(model, analysis["solver_settings"]) if is_structural(analysis) else None
    return part if part is not None and part.NumberOfNodes() else None


def _computing_part(model: Any, solver: Mapping[str, Any]) -> Any:
    name = ".".join(filter(None, (solver.get("model_part_name"), solver.get("computing_sub_model_part_name"))))
    return model[name] if name and model.HasModelPart(name) else None
