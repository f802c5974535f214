"""Drives an OptimizationApplication case, with any filter."""

import copy
import gc
import hashlib
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import KratosMultiphysics as KM
import numpy as np
from KratosMultiphysics.OptimizationApplication.optimization_analysis import OptimizationAnalysis

from ...errors import BSFilterError
from ...formats import json_files
from ...settings import choice, integer, section, text
from ..adapter import Adapter, Body, Response, State
from ..arrays import model
from ..events import Listener
from ..method.settings import ALGORITHM_TYPES
from ..seams import patches
from ..seams.patches import Original
from . import attach, checks, controls, responses
from .algorithm.interface import limits_of
from .algorithm.loop import QuasiNewtonRun
from .run import OptimizationRun
from .scipy_run import SciPyRun

_STRAIN_ENERGY = "linear_strain_energy_response_function"
_UNLIMITED = 10**6  # iterations


class OptimizationAdapter(Adapter):
    def __init__(self, content: dict[str, Any], max_iterations: int | None, path: Path | None = None) -> None:
        self._path = path
        self._content = content = copy.deepcopy(content)
        self._method = method = content["algorithm_settings"]
        self.algorithm_name = text("algorithm_settings.type", section("algorithm_settings", method).get("type"))
        self.steers_by_limits = self.algorithm_name in ALGORITHM_TYPES
        checks.require_sound_settings(content)

        self._types = {str(each.get("name")): each.get("type") for _, each, _ in checks.entries(content, "responses")}
        place = "algorithm_settings.objective"
        objective = section(place, method.get("objective"))
        sense = choice(f"{place}.type", objective.get("type"), ("minimization", "maximization"))
        self.objective = self._response(responses.expression_of(place, objective), sense)
        words, whole = re.findall(r"\w+", self.objective.name), self.objective.name.strip("() ")
        self.terms = [self._response(name, sense) for name in self._types if name in words and name != whole]
        self.constraints = [self._response(each.expression, each.relation) for each in responses.bounds(method)]
        for each in method.get("constraints", []):  # Kratos takes an integer here for neither a number nor a word.
            if type(each.get("scaled_ref_value")) is int:
                each["scaled_ref_value"] = float(each["scaled_ref_value"])
        self.last_iteration = self._set_limit(max_iterations)

        named = [name.partition(".")[0] for _, name in checks.named_parts(content, "controls")]
        self.root_names = list(dict.fromkeys(named))
        self.changes_only_shapes = all("shape" in str(e.get("type")) for _, e, _ in checks.entries(content, "controls"))
        self.model = KM.Model()
        self._fingerprints: dict[str, str] = {}
        self._analysis: Any = None
        self._run: OptimizationRun | None = None
        self._is_finalized = False

    def _response(self, expression: str, relation: str) -> Response:
        return Response(expression, relation, self._types.get(expression.strip("() ")) == _STRAIN_ENERGY)

    def _set_limit(self, wanted: int | None) -> int | None:
        """Returns the number of the last iteration, and changes the settings so that the algorithm gets that far."""
        method = self._method
        if self.algorithm_name in ALGORITHM_TYPES:  # It counts analyses, of which the first has the number 0.
            method["max_iterations"] = wanted or limits_of(method)[0]
            return method["max_iterations"] - 1
        if "SciPy_settings" in method:
            options = method["SciPy_settings"].setdefault("options", {})
            if method["SciPy_settings"]["method"].lower() == "tnc":  # It has no limit on its iterations.
                return wanted
            if wanted is not None:  # Some methods count rejected steps too.
                options["maxiter"] = _UNLIMITED
                return wanted
            return integer("options.maxiter", options["maxiter"], 0) if "maxiter" in options else None
        if self.algorithm_name.startswith("algorithm_") or "conv_settings" in method.get("settings", {}):
            limits = method.setdefault("settings", {}).setdefault("conv_settings", {})
            given = section("algorithm_settings.settings.conv_settings", limits).get("max_iter", 0)
            limits["max_iter"] = integer("conv_settings.max_iter", given, 0) if wanted is None else wanted
            return limits["max_iter"]
        return wanted

    def set_up(self) -> None:
        try:
            self._initialize()
        except RuntimeError as error:
            if not isinstance(error, BSFilterError):
                checks.explain(error, self._content, self.model)
            raise
        algorithm = self._analysis.GetAlgorithm()
        checks.warn_of_ignored_constraints(self._method)
        checks.require_startable(self._analysis.optimization_problem)
        self._run = run = attach.run_of(algorithm, self._method)
        run.last_iteration = self.last_iteration
        self._name_files(run.stock.analyses.names)
        if not hasattr(algorithm, "Output") or not run.routines:
            self.obstacle = (
                f'"{self.algorithm_name}" does not report its iterations. Run the case with your own script.'
            )

        self._take_fingerprints()  # of the meshes that an analysis has imported
        limits = run.space.limits if isinstance(run, QuasiNewtonRun) else {}
        self.bodies = [
            Body(root, run.watch_of(root), self._fingerprints[root.Name], limits.get(root.Name))
            for root in self._roots()
        ]
        ours = list(filter(controls.has_our_filter, run.controls))
        self.filters = [each.filter.bsfilter for each in ours]
        self.settings = model.to_json(self._analysis.project_parameters)
        entries = {each["name"]: each["settings"] for each in self.settings["controls"]}
        for control in ours:
            entries[control.GetName()]["filter_settings"].update(control.filter.settings.resolved())
        search = self.settings["algorithm_settings"].get("settings", {}).get("line_search", {})
        search = {} if isinstance(run, QuasiNewtonRun) else search
        self.step_bound = ("init_step", search["init_step"]) if search.get("gradient_scaling") == "inf_norm" else None

    def _name_files(self, names: dict[str, str]) -> None:
        """Adds to each analysis' name for messages the file from which its settings are included."""
        for entry in json_files.find([self._path] if self._path else []):
            if entry.key == "@include_json" and entry.trail[0] == "analyses":
                name = self._content["analyses"][entry.trail[1]].get("name")
                names[name] = f'"{name}" in "{entry.value}"'

    def _initialize(self) -> None:
        self._analysis = analysis = OptimizationAnalysis(self.model, model.to_parameters(self._content))
        for last in patches.require(analysis, "_OptimizationAnalysis__list_of_model_part_controllers")[-1:]:
            patches.wrap(last, "Initialize", self._after_import)
        try:
            analysis.Initialize()
        finally:
            controls.let_model_outlive_mesh_solvers(analysis.optimization_problem.GetListOfControls())
        analysis.Check()

    def _after_import(self, original: Original) -> None:
        original()
        self._take_fingerprints(only_imported=True)

    def _take_fingerprints(self, only_imported: bool = False) -> None:
        for root in self._roots():
            if root.Name not in self._fingerprints and (root.NumberOfNodes() or not only_imported):
                self._fingerprints[root.Name] = model.fingerprint(root)

    def _roots(self) -> list[Any]:
        roots = self.root_names or self.model.GetModelPartNames()[:1]
        return [self.model[name] for name in roots if self.model.HasModelPart(name)]

    @property
    def _started(self) -> OptimizationRun:
        assert self._run is not None
        return self._run

    def _settings_digest(self, as_released: bool = False) -> str:
        """A digest of the settings on which the algorithm's memory rests. The limit on iterations is not among them.

        In earlier releases it was, where it stood in "settings".
        """
        method = copy.deepcopy(self._method)
        method.pop("max_iterations", None)
        if not as_released:
            method.get("settings", {}).pop("max_iterations", None)
        method.get("settings", {}).get("conv_settings", {}).pop("max_iter", None)
        return hashlib.sha256(json.dumps([method, self._content["controls"]], sort_keys=True).encode()).hexdigest()

    def state(self) -> State:
        values, arrays = self._started.state()
        return State({**values, "steering": self._settings_digest()}, arrays)

    def restore(self, number: int, points: Sequence[np.ndarray], state: State, has_changed: bool = False) -> str:
        run = self._started
        run.restore(number, [each.root for each in self.bodies], points, state)
        if isinstance(run, SciPyRun):
            return "These start afresh: what SciPy has learnt of the curvature, and the step numbers in Kratos' output."
        is_same = state.values.get("steering") in (self._settings_digest(), self._settings_digest(as_released=True))
        if isinstance(run, QuasiNewtonRun):
            return (
                "" if is_same and not has_changed and run.recall(state) else "What the method has learnt starts afresh."
            )
        # After a change, such as a shorter step, the old momentum would bring the old trouble back.
        if is_same and run.recall(state):
            return "Only Kratos' own output files start afresh."
        return "These start afresh: the line search, momentum, buffer zones and the step numbers in Kratos' output."

    def run(self, listeners: Sequence[Listener]) -> str:
        run = self._started
        run.events.listeners += listeners
        run.algorithm.Solve()
        self._is_finalized = True
        self._analysis.Finalize()
        return run.why_it_ended()

    def close(self) -> None:
        if self._run is not None:
            self._run.detach()
        if self._analysis is not None:
            _release(self._analysis, self._is_finalized)
        self._run, self._analysis, self.bodies, self.filters = None, None, [], []
        gc.collect()
        self.model = None


def _release(analysis: Any, is_finalized: bool) -> None:
    """Closes the files of the analyses and processes, though a traceback may still hold these objects.

    The optimization's own output processes are not finalized: they would clear their folder, and write.
    """
    problem = analysis.optimization_problem
    for policy in problem.GetListOfExecutionPolicies():
        stage = getattr(policy, "analysis", None)
        if stage is not None:
            if not is_finalized:
                with suppress(Exception):  # It may not have come far enough to need it.
                    stage.Finalize()
            vars(stage).clear()
    for kind in problem.GetAvailableProcessTypes():
        problem.GetListOfProcesses(kind).clear()
