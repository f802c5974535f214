"""Drives a ShapeOptimizationApplication case, with any filter."""

import gc
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import KratosMultiphysics as KM
import numpy as np
from KratosMultiphysics.ShapeOptimizationApplication import optimizer_factory
from KratosMultiphysics.ShapeOptimizationApplication.algorithms import algorithm_factory
from KratosMultiphysics.ShapeOptimizationApplication.analyzers.analyzer_base import AnalyzerBaseClass

from ...meshing.remesh.remesher import Stage
from ..adapter import Adapter, Body, Response, State
from ..arrays import model
from ..events import EndOfRun, Listener, Outcome
from ..method.settings import NAME as QUASI_NEWTON
from ..responses.structural.fields import Analysed
from ..responses.structural.response import StructuralResponse
from ..responses.structural.settings import ENERGY, RESPONSE_TYPES, STRESS
from ..responses.structural.study import Study
from ..seams import patches
from ..seams.patches import Original
from . import checks
from . import settings as shape_settings
from . import state as shape_state
from .remeshing.log import REMESHING_LOG
from .responses import all_leaves, counts_nodes, leaves, response_functions, response_type
from .run import QUALITY_LOG, ShapeRun

COMBINATION_LOG = "response_combination.csv"
_STRAIN_ENERGIES = ("strain_energy", "adjoint_linear_strain_energy", ENERGY)
_STRESSES = ("adjoint_max_stress", "adjoint_local_stress", STRESS)
_OPPOSITE = {"minimization": "maximization", "maximization": "minimization"}


def _response(entry: Mapping[str, Any], default_relation: str) -> Response:
    """The response of an entry in the settings. A negative "scaling_factor" turns its relation round."""
    relation, factor = entry.get("type", default_relation), entry.get("scaling_factor", 1)
    if isinstance(factor, int | float) and factor < 0:
        relation = _OPPOSITE.get(relation) or relation.translate(str.maketrans("<>", "><"))
    is_energy, is_stress = response_type(entry) in _STRAIN_ENERGIES, response_type(entry) in _STRESSES
    return Response(entry["identifier"], relation, is_energy, not any(map(counts_nodes, leaves([entry]))), is_stress)


class _IterationLimit(Listener):
    """Ends the run at its limit, and remembers whether the last steps were whole ones."""

    def __init__(self, last: int) -> None:
        self._last = last
        self.shares: list[float] = []

    def iteration_starts(self, number: int) -> None:
        if number > self._last:
            raise EndOfRun(f"The run reached its limit of {self._last} iterations.")

    def iteration_ends(self, outcome: Outcome) -> None:
        self.shares = [*self.shares[-1:], outcome.step_share]


class ShapeAdapter(Adapter):
    last_iteration: int

    def __init__(self, content: dict[str, Any], max_iterations: int | None) -> None:
        self._given = given = checks.validated(content["optimization_settings"])
        method = given["optimization_algorithm"]
        self.algorithm_name = method["name"]
        self.steers_by_limits = is_quasi_newton = self.algorithm_name == QUASI_NEWTON
        self._limit_key = "max_total_iterations" if self.algorithm_name == "bead_optimization" else "max_iterations"
        if max_iterations is not None:
            method[self._limit_key] = max_iterations
        self.objective = _response(given["objectives"][0], "minimization")
        self.constraints = [_response(each, "<") for each in given["constraints"]]
        self.terms = [_response(each, "minimization") for each in leaves(given["objectives"])]
        for each in all_leaves(given):
            if response_type(each) is None:
                self.obstacle = (
                    f'The response "{each["identifier"]}" has an external analyzer, which only your own script can '
                    "supply. Run that script with: import KratosMultiphysics.BSFilterApplication"
                )
        self.is_verified_by_default = is_quasi_newton or any(
            response_type(each) in RESPONSE_TYPES for each in all_leaves(given)
        )
        self.root_names = [given["model_settings"]["model_part_name"]]
        block = shape_settings.filter_block(given)
        if block.get("remeshing", is_quasi_newton):
            self.cure_for_distortion = (
                'On tetrahedra or triangles, resume with more iterations, raise "quality_ratio" in "remeshing", or '
                f'lower its "element_size". On other cells: {self.cure_for_distortion.lower()}'
            )
        elif shape_settings.is_ours(block) and self.algorithm_name not in shape_settings.BOUND_TO_ONE_MESH:
            self.cure_for_distortion = 'Set "remeshing" to true in the filter, and run or resume the case.'
        self.model = KM.Model()
        self._run: ShapeRun | None = None

    def set_up(self) -> None:
        external = [AnalyzerBaseClass()] if self.obstacle else []
        optimizer = optimizer_factory.Create(self.model, model.to_parameters(self._given), *external)
        parts = optimizer.analyzer, optimizer.communicator, optimizer.model_part_controller
        algorithm = algorithm_factory.CreateOptimizationAlgorithm(optimizer.optimization_settings, *parts)
        self._run = run = getattr(algorithm, "bsfilter_run", None) or ShapeRun(algorithm)
        algorithm.CheckApplicability()
        patches.wrap(run.controller, "__IdentifyDesignSurface", self._after_import)
        algorithm.InitializeOptimizationLoop()
        checks.require_logged_variables(self._given, run.root)

        limits = algorithm.space.limits[run.root.Name] if self.steers_by_limits else None
        self.bodies = [Body(run.root, run.watch, self._fingerprint, limits)]
        self.filters = [run.fitting.mapper.filter] if run.fitting else []
        self.settings = model.to_json(algorithm.optimization_settings)
        for each in self.filters:
            self.settings["design_variables"]["filter"].update(each.settings.resolved())
            checks.warn_of_tangential_motion(self.settings, each.settings)
        self.step_bound = checks.step_bound(self.settings["optimization_algorithm"])
        self.last_iteration = int(self.settings["optimization_algorithm"][self._limit_key])
        log = Path(algorithm.data_logger.ValueLogger.complete_log_file_name)
        self._logs = [log, log.with_name(QUALITY_LOG), log.with_name(REMESHING_LOG)]
        if self.settings["objectives"][0]["is_combined"]:
            self._logs.append(Path(COMBINATION_LOG))

    @property
    def _shape_run(self) -> ShapeRun:
        assert self._run is not None
        return self._run

    def _after_import(self, original: Original) -> None:
        """Runs once the mesh is read, and before any analysis can change it."""
        checks.require_known_parts(self._given, self._shape_run.root)
        self._fingerprint = model.fingerprint(self._shape_run.root)
        original()

    def stage_of(self, body: Body) -> Stage | None:
        return self._shape_run.remeshing.stage

    @property
    def study(self) -> Study | None:
        responses = response_functions(self._shape_run.algorithm).values()
        return next((each.shared.study for each in responses if isinstance(each, StructuralResponse)), None)

    def analysed(self, body: Body) -> Analysed | None:
        study = self.study
        return study.analysed() if study and study.cases.is_at(model.read_points(body.root, model.INITIAL)) else None

    def model_of(self, analysis_file: str) -> tuple[Any, bool]:
        if self.study and (analysis := self.study.cases.analyses.get(analysis_file)):
            return analysis.model, analysis_file in self.study.cases.static
        return self.model, True

    def state(self) -> State:
        return shape_state.capture(self._shape_run, self._logs)

    def restore(self, number: int, points: Sequence[np.ndarray], state: State, has_changed: bool = False) -> str:
        run, afresh = self._shape_run, shape_state.AFRESH.get(self.algorithm_name)
        run.remeshing.restore(state)
        model.write_points(run.root, points[0])
        shape_state.restore(run, self._logs, state, has_changed)
        run.go_on_after(number, is_exact=afresh is None)
        return f"These start afresh: {afresh}." if afresh else ""

    def run(self, listeners: Sequence[Listener]) -> str:
        run, limit = self._shape_run, _IterationLimit(self.last_iteration)
        algorithm = run.algorithm
        # The last iteration's state settles only as the host's loop takes one more turn, which `limit` ends.
        algorithm.algorithm_settings[self._limit_key].SetInt(self.last_iteration + 1)
        if hasattr(algorithm, self._limit_key):
            setattr(algorithm, self._limit_key, getattr(algorithm, self._limit_key) + 1)
        run.events.listeners[:] = [limit, *run.events.listeners, *listeners]
        algorithm.RunOptimizationLoop()
        algorithm.FinalizeOptimizationLoop()
        if reason := (run.fitting and run.fitting.limiter.stop_reason) or run.stop_reason:
            return reason
        cause = ", with steps that the mesh guard had shortened" if min(limit.shares, default=1) < 1 else ""
        return f"The algorithm met its own criterion to stop after {run.done} iterations{cause}."

    def close(self) -> None:
        if self._run is not None:
            with suppress(Exception):  # It may be finalized already, or never have been made.
                self._run.algorithm.data_logger.FinalizeDataLogging()
            self._run.detach()
        self._run, self.bodies, self.filters = None, [], []
        gc.collect()  # Kratos' solvers reach into the model as they are destroyed, so it goes last.
        self.model = None
