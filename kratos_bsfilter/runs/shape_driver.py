"""Runs a ShapeOptimizationApplication case, with any filter."""

import copy
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import KratosMultiphysics as KM
from KratosMultiphysics.ShapeOptimizationApplication import optimizer_factory
from KratosMultiphysics.ShapeOptimizationApplication.algorithms import algorithm_factory

from ..host import model, patches
from ..host.events import EndOfRun
from ..host.patches import Original
from ..host.shape.run import QUALITY_LOG
from . import shape_case, shape_state
from .checkpoint import Checkpoint
from .design import Design
from .driver import DEFAULT_RESULTS, Driver, Rehearsal
from .inputs import mdpa_path
from .monitor import Monitor

_COMBINATION_LOG = Path("response_combination.csv")


class ShapeDriver(Driver):
    def __init__(self, content: dict[str, Any], max_iterations: int | None) -> None:
        self._settings = settings = shape_case.validated(content["optimization_settings"])
        method = settings["optimization_algorithm"]
        self.algorithm_name = method["name"]
        self._limit_key = "max_total_iterations" if self.algorithm_name == "bead_optimization" else "max_iterations"
        if max_iterations is not None:
            method[self._limit_key] = max_iterations
        self.results = Path(settings["output"].get("output_directory", DEFAULT_RESULTS))
        self.outside_results = [_COMBINATION_LOG] * any(
            each.get("is_combined", False) for each in settings["objectives"]
        )
        self.objective = settings["objectives"][0]["identifier"]
        self.constraints = [(each["identifier"], each.get("type", "<")) for each in settings["constraints"]]

    def _build(self, settings: dict[str, Any]) -> Any:
        optimizer = optimizer_factory.Create(KM.Model(), model.to_parameters(settings))
        parts = optimizer.analyzer, optimizer.communicator, optimizer.model_part_controller
        algorithm = algorithm_factory.CreateOptimizationAlgorithm(optimizer.optimization_settings, *parts)
        algorithm.CheckApplicability()
        return algorithm

    def rehearse(self) -> Rehearsal:
        with tempfile.TemporaryDirectory() as scratch:
            settings = copy.deepcopy(self._settings)
            settings["output"]["output_directory"] = str(Path(scratch, "results"))
            algorithm = self._build(settings)
            controller, root = algorithm.model_part_controller, algorithm.optimization_model_part

            def check_names(original: Original) -> None:
                shape_case.require_known_parts(settings, root)
                original()

            patches.wrap(controller, "__IdentifyDesignSurface", check_names)
            # Analyses open their output files as they initialize.
            patches.wrap(algorithm.analyzer, "InitializeBeforeOptimizationLoop", lambda _: None)
            algorithm.InitializeOptimizationLoop()
        method = model.to_json(algorithm.algorithm_settings)
        self._last_iteration = int(method[self._limit_key])
        filters = [algorithm.mapper.filter] if hasattr(algorithm, "bsfilter_run") else []
        return Rehearsal(controller.GetModel(), root, filters, shape_case.step_bound(method))

    def prepare_resume(self, checkpoint: Checkpoint) -> tuple[list[Path], str]:
        single_files = [path for pattern in ("*.post.*", "*.unv") for path in self.results.glob(pattern)]
        afresh = shape_state.AFRESH.get(self.algorithm_name)
        return single_files, f"These start afresh: {afresh}." if afresh else ""

    def run(self, monitor: Monitor, checkpoint: Checkpoint | None) -> str:
        self._monitor, self._done = monitor, checkpoint.iteration if checkpoint else 0
        self._offset, self._reached_limit = self._done, False
        settings = copy.deepcopy(self._settings)
        # One more turn of the host's loop lets us checkpoint the last iteration before we end it.
        settings["optimization_algorithm"][self._limit_key] = self._last_iteration + 1
        self._algorithm = algorithm = self._build(settings)
        algorithm.InitializeOptimizationLoop()
        self._ours = getattr(algorithm, "bsfilter_run", None)
        log = Path(algorithm.data_logger.ValueLogger.complete_log_file_name)
        self._logs = [log, self.results / QUALITY_LOG, *self.outside_results]

        resolved = monitor.history.settings = model.to_json(algorithm.optimization_settings)
        resolved["optimization_algorithm"][self._limit_key] = self._last_iteration
        if self._ours:
            resolved["design_variables"]["filter"].update(algorithm.mapper.filter.settings.resolved())
        source = mdpa_path(settings["model_settings"]["model_import_settings"]["input_filename"])
        design = Design(algorithm.optimization_model_part, source)
        if checkpoint:
            shape_state.restore(algorithm, self._logs, checkpoint)
            design.accept()
        self._attach()
        monitor.begin(design, self._last_iteration)
        with suppress(EndOfRun):
            algorithm.RunOptimizationLoop()
        algorithm.FinalizeOptimizationLoop()

        if self._ours and self._ours.limiter.stop_reason:
            return str(self._ours.limiter.stop_reason)
        if self._reached_limit:
            return f"The run reached its limit of {self._last_iteration} iterations."
        limited = any(row.step_share < 1 for row in monitor.history.iterations[-2:])
        cause = ", with steps that the mesh guard had shortened" if limited else ""
        return f"The algorithm met its own criterion to stop after {self._done} iterations{cause}."

    def _attach(self) -> None:
        algorithm, booking = self._algorithm, self._monitor.stopwatch.booking
        controller, logger = algorithm.model_part_controller, algorithm.data_logger
        calls = {
            name: partial(booking("filter"), getattr(algorithm.mapper, name))
            for name in ("Update", "Map", "InverseMap")
        }
        algorithm.mapper = patches.Overlay(algorithm.mapper, **calls)
        for name in (
            "ComputeUnitSurfaceNormals",
            "DampNodalSensitivityVariableIfSpecified",
            "DampNodalUpdateVariableIfSpecified",
        ):
            patches.wrap(controller, name, booking("filter"))
        patches.wrap(controller, "UpdateMeshAccordingInputVariable", booking("mesh update"))
        patches.wrap(algorithm.analyzer, "AnalyzeDesignAndReportToCommunicator", booking("analysis"))
        patches.wrap(logger, "LogCurrentDesign", booking("output"))
        patches.wrap(logger, "LogCurrentDesign", self._finish_iteration)
        patches.wrap(controller, "UpdateTimeStep", self._start_iteration)
        if self._offset and self.algorithm_name in shape_state.AFRESH:
            shape_state.renumber(algorithm, self._offset)

    def _start_iteration(self, original: Original, step: int) -> None:
        self._monitor.save_checkpoint(self._done, *shape_state.capture(self._algorithm, self._logs))
        if self._done >= self._last_iteration:
            self._reached_limit = True
            raise EndOfRun
        if self.algorithm_name not in shape_state.AFRESH:
            self._algorithm.optimization_iteration = step + self._offset  # the loop's own variable
        original(step + self._offset)

    def _finish_iteration(self, original: Original, iteration: int) -> None:
        original(iteration)
        communicator = self._algorithm.communicator
        self._monitor.iteration_done(
            iteration,
            communicator.getValue(self.objective),
            [communicator.getValue(name) for name, _ in self.constraints],
            [communicator.getReferenceValue(name) for name, _ in self.constraints],
            self._ours.limiter.share if self._ours else 1.0,
        )
        self._done = iteration
