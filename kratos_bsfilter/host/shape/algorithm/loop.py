"""The method's loop. It makes the same calls as Kratos' algorithms, so `ShapeRun` follows it as it does them."""

import logging
import math
from contextlib import nullcontext
from itertools import count
from typing import Any

import KratosMultiphysics as KM
import KratosMultiphysics.ShapeOptimizationApplication as KSO
import numpy as np
from KratosMultiphysics.ShapeOptimizationApplication import mapper_factory
from KratosMultiphysics.ShapeOptimizationApplication.algorithms.algorithm_base import OptimizationAlgorithm

from ...._arrays import Floats
from ....errors import MeshError, SettingsError
from ....fem.geometry import lengths
from ....optimize.method import QuasiNewton, Step
from ....optimize.space import Responses
from ....settings import section
from ...adapter import State
from ...arrays import model
from ...arrays.mesh_needs import remesher_for
from ...arrays.mesh_watch import MeshWatch
from ...events import EndOfRun, Events
from ...method.failures import Failures, finite_responses
from ...method.settings import NAME, guard_defaults, run_limits, warn_of_idle_keys
from ...seams.inputs import Inputs
from ..fitting.base import Fitting
from ..gradients import as_arrays
from ..remeshing.attempts import Remeshing, require_same_nodes
from ..responses import capture_memory, restore_memory
from .log import data_logger
from .peaks import Peaks
from .space import SCRATCH, ShapeSpace

_log = logging.getLogger(__name__)
_UPDATES = (KSO.SHAPE_UPDATE, KSO.CONTROL_POINT_UPDATE)
_SUMS = (KSO.SHAPE_CHANGE, KSO.CONTROL_POINT_CHANGE, KSO.MESH_CHANGE)  # of those two, and of the mesh's motion
_KRATOS_KEYS = (
    "line_search",
    "relative_tolerance",
    "max_correction_share",
    "correction_scaling",
    "use_adaptive_correction",
)


def _gradient_name(index: int) -> str:
    """Kratos' nodal variable for a response's gradient. The objective has the index 0."""
    return f"DC{index}DX" if index else "DF1DX"


class AlgorithmQuasiNewton(OptimizationAlgorithm):
    def __init__(self, optimization_settings: Any, analyzer: Any, communicator: Any, controller: Any) -> None:
        self.optimization_settings, self.analyzer, self.communicator = optimization_settings, analyzer, communicator
        self.model_part_controller = controller
        self.algorithm_settings = optimization_settings["optimization_algorithm"]
        given = model.to_json(self.algorithm_settings)
        section("optimization_algorithm", given, ("name", "max_iterations", "max_step", *_KRATOS_KEYS))
        warn_of_idle_keys([key for key in given if key in _KRATOS_KEYS])
        self.max_iterations, self._max_step = run_limits(given)
        self.algorithm_settings.AddEmptyValue("max_iterations").SetInt(self.max_iterations)
        settings = model.to_json(optimization_settings)
        self._objectives, self._constraints = settings["objectives"], settings["constraints"]
        self._responses = self._objectives + self._constraints
        self._root = controller.GetOptimizationModelPart()
        for variable in (*SCRATCH, KM.SHAPE_SENSITIVITY):
            self._root.AddNodalSolutionStepVariable(variable)
        self._peaks = Peaks(self, self._responses)
        self._failures, self._has_begun = Failures(), False
        self.is_accepted = True  # the last analysed design

    def CheckApplicability(self) -> None:
        if len(self._objectives) != 1:
            raise SettingsError('"objectives" must have one entry. Join several in one with "is_combined".')

    def InitializeOptimizationLoop(self) -> None:
        controller = self.model_part_controller
        controller.Initialize()
        self.analyzer.InitializeBeforeOptimizationLoop()
        self.design_surface = controller.GetDesignSurface()
        block = self.optimization_settings["design_variables"]["filter"]
        self._set_defaults(block)
        self.mapper = mapper_factory.CreateMapper(self.design_surface, self.design_surface, block)
        self.mapper.Initialize()
        controller.InitializeDamping()
        self.data_logger = data_logger(controller, self.communicator, self.optimization_settings)
        self.data_logger.InitializeDataLogging()

    def _set_defaults(self, block: Any) -> None:
        """Turns remeshing on where it can work, and the mesh guard, unless the filter's block says otherwise."""
        if not block.Has("remeshing"):
            inputs = Inputs.of({"optimization_settings": model.to_json(self.optimization_settings)})
            try:
                remesher_for(inputs, self._root.Name)
                require_same_nodes(inputs, self._root)
                block.AddBool("remeshing", True)
            except MeshError as error:
                _log.info("The mesh is kept good instead of being renewed. %s", error)
        block.AddMissingParameters(model.to_parameters(guard_defaults(model.to_json(block), self._root)))

    def join(self, fitting: Fitting, remeshing: Remeshing, watch: MeshWatch, events: Events) -> None:
        """Completes the set-up. `ShapeRun` calls it, once it has made these from the initialized algorithm."""
        self._fitting, self._remeshing, self._watch, self._events = fitting, remeshing, watch, events
        remeshing.learns_from_jumps = False  # The method remeshes its final design anyway.
        if self._peaks.minimizes_stress:
            remeshing.coarse_cells = self._peaks.coarse_cells
        if fitting.mapper.filter.settings.rounds_edges:
            remeshing.round_edges()
        self.space = ShapeSpace(self, fitting, watch)
        is_equality = np.array([each["type"] == "=" for each in self._constraints], bool)
        self._method = QuasiNewton(self.space, is_equality, self._max_step)

    def RunOptimizationLoop(self) -> None:
        for self.optimization_iteration in count(1):
            if self.optimization_iteration > self.max_iterations:
                raise EndOfRun(f"The run reached its limit of {self.max_iterations} iterations.")
            self.model_part_controller.UpdateTimeStep(self.optimization_iteration)
            self.mapper.Update()
            self.space.drop_preconditioners()
            if not self._has_begun or self._remeshing.is_fresh:
                self._analyse_in_place()
            elif step := self._method.propose():
                self._try(step)
            elif self._remeshing.before_ending(self.optimization_iteration):
                self._analyse_in_place()
            else:
                raise EndOfRun(self._method.reason)

    def FinalizeOptimizationLoop(self) -> None:
        self.data_logger.FinalizeDataLogging()
        self._peaks.close()
        self.analyzer.FinalizeAfterOptimizationLoop()

    def _analyse_in_place(self) -> None:
        """An iteration without a step: the first one, or the first on a new mesh."""
        if self._has_begun:
            self._restore_limits()
        labels, self._peaks.labels = self._peaks.labels, {}
        here = self._failures.survive(self._analyse, must_work=not self._has_begun)
        if here is None:
            self._peaks.labels = labels
            self._remeshing.give_up(self.optimization_iteration)
        elif self._has_begun:
            self._method.move_to_mesh(here, self._remeshing.carry_gradient)
        else:
            self._method.begin(here, self._bounds())
        self._has_begun = True
        self._log_iteration(here is not None, 0.0)

    def _restore_limits(self) -> None:
        """Moves a new mesh back within the limits on the geometry, which the mesher does not know."""
        motion = self.space.geometry().projection(np.zeros((self._root.NumberOfNodes(), 3)))
        if motion.any():
            self._move(Step(motion, 0 * self._fitting.mapper.filter.core.points))
            self._clear_updates()

    def _clear_updates(self) -> None:
        """Zeroes the step's variables, which a remeshing would otherwise take for a pending step."""
        for variable in _UPDATES:
            KM.VariableUtils().SetHistoricalVariableToZero(variable, self._root.Nodes)

    def _try(self, step: Step) -> None:
        """An iteration with a step: it is taken, analysed and logged, and undone if the method rejects it."""
        root, points = self._root, self._watch.points()
        sums, memory = [model.read_field(root, each) for each in _SUMS], capture_memory(self)
        self._move(step)
        is_last = self.optimization_iteration >= self.max_iterations
        with nullcontext() if is_last else self._remeshing.looking_ahead(self.optimization_iteration):
            there = self._failures.survive(self._analyse, must_work=False)
        is_accepted = self._method.accepts(there, self._peaks.most_excess)
        self._log_iteration(is_accepted, float(lengths(step.motion).max()))
        self._clear_updates()
        if not is_accepted:
            model.write_points(root, points)
            for variable, values in zip(_SUMS, sums, strict=True):
                model.write_field(root, variable, values)
            restore_memory(self, {"sums": memory["sums"]})

    def _move(self, step: Step) -> None:
        mapper, controller = self._fitting.mapper, self.model_part_controller
        model.write_field(self._root, KSO.SHAPE_UPDATE, step.motion)
        mapper.write(KSO.CONTROL_POINT_UPDATE, step.control.reshape(-1, 3))
        for update, total in zip(_UPDATES, _SUMS[:2], strict=True):
            mapper.write(total, mapper.read(total) + mapper.read(update))
        self._fitting.before_moving()
        controller.UpdateMeshAccordingInputVariable(KSO.SHAPE_UPDATE)
        controller.SetReferenceMeshToMesh()

    def _analyse(self) -> Responses:
        """The present shape's responses, in Kratos' standard form. A steered peak has a row for each region."""
        communicator, controller = self.communicator, self.model_part_controller
        names = [each["identifier"] for each in self._responses]
        communicator.initializeCommunication()
        for name in names:
            communicator.requestValueOf(name)
        try:
            if self._has_begun:
                self.space.require_no_inversion()
            for index in set(range(len(names))) - set(self._peaks.measures()):
                communicator.requestGradientOf(names[index])
            self.analyzer.AnalyzeDesignAndReportToCommunicator(self._root, self.optimization_iteration, communicator)
            with self._events.during("analysis"):
                rows = self._peaks.rows()
            for index, name in enumerate(names):
                if index not in rows:
                    rows[index] = [communicator.getStandardizedValue(name)], self._reported_gradient(name)[None]
            values, gradients = zip(*(rows[index] for index in range(len(names))), strict=True)
            gradients = tuple(self._projected(index, each) for index, each in enumerate(gradients))
            return finite_responses(values, gradients, names)
        except Exception:
            controller.SetMeshToReferenceMesh()  # as the analyzer does after an analysis that works
            controller.SetDeformationVariablesToZero()
            if self._has_begun:  # The failed design gets its row in the log.
                for name in names:
                    communicator.reportValue(name, math.nan)
            raise

    def _reported_gradient(self, name: str) -> Floats:
        """The gradient that the analyzer has reported, on all nodes of the root."""
        rows, vectors = as_arrays(self.communicator.getStandardizedGradient(name), self._root)
        gradient = np.zeros((self._root.NumberOfNodes(), 3))
        if (rows < 0).any():
            raise MeshError(
                f'The gradient of "{name}" lists nodes that the mesh does not have. Let the analyzer '
                'read the mesh from the model part that it is given, or set "remeshing" to false.'
            )
        gradient[rows] = vectors
        return gradient

    def _projected(self, index: int, gradients: Floats) -> Floats:
        """Projects a response's rows on the normals, in place, if it asks for that. Its variable gets the first."""
        controller, variable = self.model_part_controller, KM.KratosGlobals.GetVariable(_gradient_name(index))
        if projects := self._responses[index]["project_gradient_on_surface_normals"]:
            controller.ComputeUnitSurfaceNormals()
        for gradient in gradients[::-1]:
            model.write_field(self._root, variable, gradient)
            if projects:
                controller.ProjectNodalVariableOnUnitSurfaceNormals(variable)
            gradient[:] = model.read_field(self._root, variable)
        return gradients

    def _bounds(self) -> Floats:
        """The constraints' bounds, scaled as their values are."""
        reference = self.communicator.getReferenceValue
        return np.array([each["scaling_factor"] * reference(each["identifier"]) for each in self._constraints])

    def _log_iteration(self, is_accepted: bool, step_size: float) -> None:
        self.is_accepted, number, logger = is_accepted, self.optimization_iteration, self.data_logger
        if is_accepted:
            self._write_gradients_for_output()
            logger.LogSensitivityHeatmap(number, self.mapper)
        logger.LogCurrentValues(number, {"accepted": int(is_accepted), "step_size": step_size})
        logger.LogCurrentDesign(number)

    def _write_gradients_for_output(self) -> None:
        """Fills the nodal variables that the output lists. The method itself does not read them."""
        output = model.to_json(self.optimization_settings["output"])
        listed = [] if output["design_output_mode"] == "none" else output["nodal_results"]
        for index in range(len(self._responses)):
            name = _gradient_name(index)
            shows_mapped = output["sensitivity_heatmap"] or f"{name}_MAPPED" in listed
            if (shows_mapped or name in listed) and index in self._peaks.measures():
                self._projected(index, self._peaks.own_gradient(index)[None])  # in place of a region's p-norm's
            if shows_mapped:
                gradient = model.read_field(self._root, KM.KratosGlobals.GetVariable(name))
                self.mapper.Update()
                control = self.space.control_of(gradient).reshape(-1, 3)
                self._fitting.mapper.write(KM.KratosGlobals.GetVariable(f"{name}_MAPPED"), control)

    def capture(self) -> State:
        values, arrays = self._method.state()
        case = {"progress": values, "problem": self._fingerprint()}
        return State({NAME: case}, arrays | self._peaks.capture())

    def _fingerprint(self) -> list[Any]:
        """The settings that must stay the same for the method's memory to stay valid."""
        keys = ("scaling_factor", "reference", "reference_value", "project_gradient_on_surface_normals")
        block = model.to_json(self.optimization_settings["design_variables"]["filter"])
        return [block, *([each.get(key) for key in keys] for each in self._responses)]

    def restore(self, state: State, has_changed: bool) -> None:
        """Gives the method its memory back. If the problem has changed, it starts afresh from this shape."""
        case = state.values[NAME]
        is_same = not has_changed and case["problem"] == self._fingerprint()
        if is_same and self._peaks.restore(state.arrays):
            self._method.restore(case["progress"], state.arrays)
            self._has_begun = True
        else:
            _log.info("What the method has learnt does not fit this problem, so it starts afresh from this shape.")
