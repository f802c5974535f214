"""One run of a ShapeOptimizationApplication algorithm. Only this wraps the methods that its loop calls.

Kratos' loop, and what is told at each call:

    UpdateTimeStep                          state_settles for the last iteration, then iteration_starts
    UpdateMeshAccordingInputVariable
    AnalyzeDesignAndReportToCommunicator    analysis_ends
    normals, damping, the mapper            the guard judges the next step
    LogCurrentValues, LogCurrentDesign      iteration_ends
"""

import csv
import logging
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

from ...errors import DistortionError
from ...meshing.remesh.worker import cancel_mmg
from ...settings import BULK
from ..arrays import model
from ..arrays.mesh_watch import MeshWatch
from ..events import EndOfRun, Events, Listener, Outcome, ending_by
from ..filtering.mapper_settings import NamedRegion
from ..seams import patches
from ..seams.mesh_solvers import let_model_outlive
from ..seams.patches import Original
from . import settings as shape_settings
from .algorithm.loop import AlgorithmQuasiNewton
from .fitting.base import Fitting
from .fitting.stock_algorithms import FITTINGS, StockFitting
from .gradients import Gradient, Gradients, write_gradient
from .held_regions import damping_regions, sliding_walls
from .remeshing.attempts import Remeshing
from .remeshing.log import RemeshingLog
from .stock_responses import StockResponses

_log = logging.getLogger(__name__)
QUALITY_LOG = "mesh_quality.csv"
_WRITE_GRADIENT = "WriteDictionaryDataOnNodalVariable"  # Each of Kratos' algorithms imports it.
# The algorithm calls the mapper factory itself, and tells it nothing of the damping or the mesh solver's walls.
damped_regions: ContextVar[Sequence[NamedRegion]] = ContextVar("damped_regions", default=())


class QualityLog(Listener):
    """Writes the worst cell of each iteration to a table."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / QUALITY_LOG

    def iteration_ends(self, outcome: Outcome) -> None:
        if outcome.worst is not None:
            header = [] if self._path.exists() else [("itr", "worst_quality", "worst_cell", "step_share")]
            row = outcome.number, f"{outcome.worst.quality:.6g}", outcome.worst.name, outcome.step_share
            with self._path.open("a", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows([*header, row])


class ShapeRun:
    watch: MeshWatch

    def __init__(self, algorithm: Any) -> None:
        self.algorithm, self.controller = algorithm, algorithm.model_part_controller
        self.root = self.controller.GetOptimizationModelPart()
        self.events = Events()
        self.fitting: Fitting | None = None  # None with one of Kratos' own filters
        self.done = 0  # the last complete iteration
        self.stop_reason: str | None = None
        # In a resumed run, what to add to the numbers that the algorithm gives: to its loop's, and to all later ones.
        self._loop_offset = self._log_offset = 0
        self._wrapped: list[Any] = []
        self._wrap(
            algorithm,
            InitializeOptimizationLoop=self._initialize,
            RunOptimizationLoop=self._loop,
            FinalizeOptimizationLoop=self._finalize,
        )

    def _wrap(self, owner: Any, **arounds: Callable[..., Any]) -> None:
        self._wrapped.append(owner)
        for name, around in arounds.items():
            patches.wrap(owner, name, around)

    def go_on_after(self, number: int, is_exact: bool) -> None:
        """Resumes after this iteration.

        Unless that `is_exact`, the algorithm counts from 1 again, while its logs and analyses count on.
        """
        self.done = self._loop_offset = number
        self._log_offset = 0 if is_exact else number

    def _initialize(self, original: Original) -> None:
        """Initializes the algorithm, makes the run's other parts from it, and wraps what its loop calls."""
        algorithm, booking = self.algorithm, self.events.booking
        settings = model.to_json(algorithm.optimization_settings)
        held, block = damping_regions(settings["model_settings"]), shape_settings.filter_block(settings)
        is_bulk = block.get("filter_function_type") == BULK
        token = damped_regions.set(held + (sliding_walls(settings["model_settings"]) if is_bulk else ()))
        try:
            original()
        finally:
            damped_regions.reset(token)
            let_model_outlive(getattr(self.controller.mesh_controller, "_mesh_moving_analysis", None))
        self._settings = settings = model.to_json(algorithm.optimization_settings)
        self.watch = MeshWatch(self.root)
        if shape_settings.is_ours(shape_settings.filter_block(settings)):
            self._fit(settings)
        self._stock = StockResponses(algorithm, settings)
        self._stock.warn(self.fitting.mapper.filter if self.fitting else None)
        self.remeshing = Remeshing(algorithm, self.fitting, self.watch, self.events)
        # They come first, since a new mesh may save a run that the guard would end.
        self.events.listeners[:0] = self.remeshing, RemeshingLog(settings)
        if isinstance(algorithm, AlgorithmQuasiNewton) and self.fitting:
            algorithm.join(self.fitting, self.remeshing, self.watch, self.events)
        mapper = algorithm.mapper
        calls = {name: partial(booking("filter"), getattr(mapper, name)) for name in ("Update", "Map", "InverseMap")}
        algorithm.mapper = patches.Overlay(mapper, **calls)
        self._wrap(
            self.controller,
            UpdateTimeStep=self._start_iteration,
            UpdateMeshAccordingInputVariable=booking("mesh update"),
        )
        self._wrap(algorithm.analyzer, AnalyzeDesignAndReportToCommunicator=self._analyze)
        self._wrap(
            algorithm.data_logger,
            LogSensitivityHeatmap=lambda original, iteration, mapper: original(iteration + self._log_offset, mapper),
            LogCurrentValues=self._log_values,
            LogCurrentDesign=self._end_iteration,
            GetValues=self._logged_values,
        )

    def _fit(self, settings: Mapping[str, Any]) -> None:
        """Fits the algorithm to our mapper."""
        kind = FITTINGS.get(settings["optimization_algorithm"]["name"], StockFitting)
        self.fitting = fitting = kind(self.algorithm, settings, self.watch)
        self._gradients = Gradients(settings, fitting.mapper.filter)
        self.events.listeners += [fitting.limiter, QualityLog(Path(settings["output"]["output_directory"]))]
        as_filter = self.events.booking("filter")
        self._wrap(
            self.controller,
            ComputeUnitSurfaceNormals=partial(as_filter, fitting.compute_normals),
            ProjectNodalVariableOnUnitSurfaceNormals=partial(as_filter, fitting.project_on_normals),
            DampNodalSensitivityVariableIfSpecified=partial(as_filter, fitting.damp_gradient),
            DampNodalUpdateVariableIfSpecified=partial(as_filter, fitting.damp_update),
        )
        self._wrap(self.algorithm.communicator, reportGradient=self._report_gradient)

    def _writing_gradients_at_once(self) -> AbstractContextManager[None]:
        module = sys.modules[type(self.algorithm).__module__]
        if not (self.fitting and (by_node := getattr(module, _WRITE_GRADIENT, None))):
            return nullcontext()
        return patches.swapped(module, _WRITE_GRADIENT, partial(write_gradient, by_node))

    def _loop(self, original: Original) -> None:
        try:
            with self._writing_gradients_at_once():
                original()
        except EndOfRun as end:
            self.stop_reason = str(end)
            _log.info(self.stop_reason)
        except DistortionError as error:
            self.stop_reason = ending_by(error) + self.watch.remedy
            _log.warning(self.stop_reason)
        finally:
            cancel_mmg()
        self.watch.warn_of_distortion(
            host_can_remesh=not (self.fitting and self.fitting.mapper.filter.settings.remeshing)
        )

    def _start_iteration(self, original: Original, step: int) -> None:
        number = step + self._loop_offset
        self.events.tell(Listener.state_settles, self.done)
        self.events.tell(Listener.iteration_starts, number)
        if self._loop_offset != self._log_offset:  # It resumes exactly, so its own counter goes on too.
            self.algorithm.optimization_iteration = number
        original(number)
        if self.fitting:
            self.fitting.before_moving()

    def _analyze(self, original: Original, part: Any, iteration: int, communicator: Any) -> None:
        if self.fitting:
            self.fitting.before_analysis()
        with self.events.during("analysis"), self._stock.watched():
            original(part, iteration + self._log_offset, communicator)
        values = {name: each["value"] for name, each in communicator.list_of_responses.items()}
        self.events.tell(Listener.analysis_ends, {name: each for name, each in values.items() if each is not None})

    def _report_gradient(self, original: Original, response_id: str, gradient: Gradient) -> None:
        original(response_id, self._gradients.nodal(response_id, gradient))

    def _log_values(self, original: Original, iteration: int, values: dict[str, Any]) -> None:
        if self.fitting:
            self.fitting.before_logging(values)
        original(iteration + self._log_offset, values)

    def _logged_values(self, original: Original, key: str) -> dict[Any, Any]:
        """The logger's history as the algorithm must see it, by its own numbers of the iterations."""
        values = original(key)
        if key == "rel_change_objective" and self.remeshing.is_fresh:  # The shape stood still, but has not converged.
            values = {**values, self.done: math.inf}
        return _renumbered(values, -self._log_offset)

    def _end_iteration(self, original: Original, iteration: int) -> None:
        self.done = iteration + self._log_offset
        with self.events.during("output"):
            original(self.done)
            self.events.tell(Listener.iteration_ends, self._outcome())

    def _outcome(self) -> Outcome:
        communicator, objectives = self.algorithm.communicator, self._settings["objectives"]
        constraints = [each["identifier"] for each in self._settings["constraints"]]
        values = [communicator.getValue(name) for name in (objectives[0]["identifier"], *constraints)]
        is_accepted = getattr(self.algorithm, "is_accepted", True)
        return Outcome(
            self.done,
            values,
            [communicator.getReferenceValue(name) for name in constraints],
            self.fitting.limiter.share if self.fitting else 1.0,
            self.watch.worst(),
            self.remeshing.news(values),
            is_accepted,
        )

    def _finalize(self, original: Original) -> None:
        try:
            original()
        finally:
            self.detach()

    def detach(self) -> None:
        patches.unwrap(*self._wrapped)
        self.events.listeners.clear()
        vars(self.algorithm).pop("bsfilter_run", None)


def _renumbered(values: dict[Any, Any], shift: int) -> dict[Any, Any]:
    """A logger's history with its iterations shifted. Its keys are iterations, or names of further histories."""
    if not shift:
        return values
    return dict(
        (key + shift, each) if isinstance(key, int) else (key, _renumbered(each, shift)) for key, each in values.items()
    )
