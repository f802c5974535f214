"""What an analysis' processes will assign, and when. Most of them have not acted before the first step."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import KratosMultiphysics as KM
import numpy as np

from ..._arrays import Bools
from ..arrays.model import to_parameters
from .structure import DOFS, Structure, variable

_ASSIGNS = re.compile(
    r"(?P<verb>assign|fix)_(?:scalar_variable|vector_variable|vector_by_direction)"
    r"(?:_to_(?P<place>node|condition|element|entit)\w*)?_process"
)
_ONLY_LOADS = re.compile(
    r"set_moving_load|set_initial_state|set_automated_initial|impose_z_strain|distribute_moment|deck_process"
)
_PASSIVE = re.compile(
    r"output|check|print_info|postprocess|timer|save_restart|local_axes|project_vector|rayleigh|extrapolation"
    r"|skin_detection|BSFilterApplication"
)
_MOST_STEPS = 10_000


@dataclass(frozen=True, eq=False)
class Assignment:
    """One variable, set on one part. A scalar counts as a first component."""

    module: str
    part: Any
    variable: str
    place: str  # "nodes", "conditions", "elements" or "non-historical nodes"
    interval: list[Any]
    active: Bools  # in each step
    acts_in_set_up: bool
    sets: Bools  # by component, as the next two
    nonzero: Bools
    fixes: Bools
    depends_on_place: bool

    def __str__(self) -> str:
        return f'{self.variable} on "{self.part.FullName()}" ({self.module})'

    @property
    def is_support(self) -> bool:
        return self.variable in ("DISPLACEMENT", "ROTATION") and bool(self.fixes.any())

    def held(self, structure: Structure) -> Bools:
        fixes = np.tile(self.fixes, 2) & np.char.startswith(DOFS, f"{self.variable}_")
        return structure.nodes_in(self.part)[:, None] & fixes


class Processes:
    """The assignments of an analysis' processes, read from its settings.

    `may_load` tells of a process that loads the part in a way that we do not follow, and `may_do_anything` of one that
    we do not know at all.
    """

    def __init__(self, part: Any, analysis: Mapping[str, Any]) -> None:
        self._root = part.GetRootModelPart()
        self._start = analysis.get("problem_data", {}).get("start_time", 0.0)
        self.time_step = analysis.get("solver_settings", {}).get("time_stepping", {}).get("time_step", 0.0)
        self.times = _step_times(analysis, self.time_step)
        self.assignments: list[Assignment] = []
        self.skipped: list[str] = []
        self.may_load = False
        self.may_do_anything = any("contact" in key for key in analysis.get("solver_settings", {}))
        for _, entries in sorted(analysis.get("processes", {}).items()):  # Kratos goes through the lists by name.
            for entry in entries:
                self._read(entry)

    @property
    def supports(self) -> list[Assignment]:
        return [each for each in self.assignments if each.is_support]

    def held(self, structure: Structure) -> Bools:
        """Which dofs are held at some time, as [node, dof]."""
        held = structure.fixity()
        for support in self.supports:
            if support.active.any():
                held |= support.held(structure)
        return held & structure.dofs

    def missed_interval(self, assignment: Assignment) -> str:
        """The explanation for an assignment whose "interval" holds no time at which the analysis is solved."""
        first, last = self.times[0], self.times[-1]
        times = f"time {first:g}" if first == last else f"times {first:g} to {last:g}"
        interval = f"[{', '.join(map(str, assignment.interval))}]"
        edge = ", and Kratos leaves out the interval's end" if assignment.interval[1] == first else ""
        return f'its "interval" is {interval}, but the analysis is solved at {times}{edge}. Set it to [0, "End"].'

    def _read(self, entry: Mapping[str, Any]) -> None:
        if "name" in entry and not KM.Registry.HasItem(entry["name"]):
            self.skipped.append(f'Kratos skips the process "{entry["name"]}": it knows no such name. Correct it.')
            return
        path, settings = _module_path(entry), entry.get("Parameters", {})
        module = path.rpartition(".")[2]
        if not path.startswith("KratosMultiphysics."):
            self.may_do_anything = True
        elif module == "distribute_load_on_surface_process":
            spread = {**settings, "variable_name": "SURFACE_LOAD", "value": settings.get("load", [1.0] * 3)}
            self._add(module, spread, "assign", "condition")
        elif match := _ASSIGNS.fullmatch(module):
            self._add(module, settings, match["verb"], match["place"])
        elif _ONLY_LOADS.match(module):
            self.may_load = True
        elif not _PASSIVE.search(path):
            self.may_do_anything = True

    def _add(self, module: str, settings: Mapping[str, Any], verb: str, place: str | None) -> None:
        model, part_name = self._root.GetModel(), settings.get("model_part_name", "")
        if part_name.partition(".")[0] != self._root.Name or not model.HasModelPart(part_name):
            self.may_do_anything = True  # Another root may share the nodes.
            return
        interval = settings.get("interval", [0.0, "End"])
        covers = KM.IntervalUtility(to_parameters({"interval": interval})).IsInInterval
        active = np.array([covers(time) for time in self.times] or [True])
        name, values = _components(module, settings)
        present = np.array([value is not None for value in values])
        writes = verb == "assign"
        sets = present & writes
        nonzero = sets & [_is_nonzero(value, list(compress(self.times, active))) for value in values]
        fixes = present & np.resize(settings.get("constrained", True), 3).astype(bool) & (place is None)
        in_set_up = writes and place is None and (covers(0.0) or covers(self._start))
        varies = any(isinstance(each, str) and KM.GenericFunctionUtility(each).DependsOnSpace() for each in values)
        self.assignments += [
            Assignment(module, model[part_name], name, each, interval, active, in_set_up, sets, nonzero, fixes, varies)
            for each in _places(place, settings)
        ]


def process_entries(analysis: Mapping[str, Any]) -> Iterator[Any]:
    for entries in analysis.get("processes", {}).values():
        yield from entries


def _is_nonzero(value: Any, times: list[float]) -> bool:
    if not isinstance(value, str):
        return bool(value)
    function = KM.GenericFunctionUtility(value)
    return function.DependsOnSpace() or not times or any(function.CallFunction(0, 0, 0, t, 0, 0, 0) for t in times)


def time_runs_on(structure: Structure) -> bool:
    """Whether the time goes on from design to design, as in ShapeOptimizationApplication, known by its variable."""
    return structure.has_field("NORMALIZED_SURFACE_NORMAL")


def _step_times(analysis: Mapping[str, Any], step: float) -> list[float]:
    """The times at which the first design is solved; none if they cannot be foreseen."""
    problem, solver = analysis.get("problem_data", {}), analysis.get("solver_settings", {})
    if step <= 0 or solver.get("time_integration_method") == "explicit":
        return []
    if solver.get("model_import_settings", {}).get("input_type") == "rest":
        return []
    times = [problem.get("start_time", 0.0) + step]
    while times[-1] < problem.get("end_time", 0.0):
        if len(times) == _MOST_STEPS:
            return []
        times.append(times[-1] + step)
    return times


def _module_path(entry: Mapping[str, Any]) -> str:
    """The dotted path of a process' module. It starts with Kratos' package unless the process is the user's own."""
    if "name" in entry:
        return "KratosMultiphysics." + re.sub(r"\B([A-Z])", r"_\1", entry["name"].rpartition(".")[2]).lower()
    package = f"KratosMultiphysics.{entry['kratos_module']}." if "kratos_module" in entry else ""
    return package + str(entry.get("python_module"))


def _components(module: str, settings: Mapping[str, Any]) -> tuple[str, list[Any]]:
    """The variable's name and three values: numbers, expressions, tables, or None for what is left alone."""
    name = settings.get("variable_name", "")
    if "by_direction" in module:
        modulus, direction = settings.get("modulus", 0.0), settings.get("direction")
        return name, [modulus if each else 0.0 for each in (direction if isinstance(direction, list) else [1] * 3)]
    if "scalar" not in module:
        return name, [*settings.get("value", [0.0] * 3), None, None][:3]
    value = settings.get("value", 0.0)
    if re.search("_[XYZ]$", name) and isinstance(variable(name[:-2]), KM.Array1DVariable3):
        return name[:-2], [value if name[-1] == axis else None for axis in "XYZ"]
    return name, [value, None, None]


def _places(named: str | None, settings: Mapping[str, Any]) -> Iterator[str]:
    if named is None:
        yield "nodes"
        return
    for place in settings.get("entities", []) if named == "entit" else [f"{named}s"]:
        if place in ("nodes", "conditions", "elements"):
            yield "non-historical nodes" if place == "nodes" and not settings.get("historical") else place
