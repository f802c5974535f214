"""Fits one run of any ShapeOptimizationApplication algorithm to our mappers.

The algorithm stays Kratos' own. It gets the controls' nodes as its design surface, utilities that know
the mass matrix, and hooks in its controller for normals, damping and the mesh guard.
"""

import csv
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import KratosMultiphysics as KM
import KratosMultiphysics.ShapeOptimizationApplication as KSO
import numpy as np

from ..._arrays import Floats
from ...fem.geometry import unit
from .. import model, patches
from ..events import EndOfRun
from ..mapper_settings import NamedRegion
from ..mesh_watch import StepLimiter
from ..patches import Original
from . import algorithms
from . import settings as shape_settings
from .mapper import Mapper
from .utilities import WeightedUtilities

QUALITY_LOG = "mesh_quality.csv"
# The algorithm calls the mapper factory itself, and tells it nothing of the damping.
damped_regions: ContextVar[Sequence[NamedRegion]] = ContextVar("damped_regions", default=())


class ShapeRun:
    limiter: StepLimiter

    def __init__(self, algorithm: Any, settings: Mapping[str, Any]) -> None:
        self.algorithm, self._settings = algorithm, settings
        self.controller = algorithm.model_part_controller
        self.root = self.controller.GetOptimizationModelPart()
        self._is_bulk = shape_settings.require_compatible(settings).filter.is_bulk
        self._name = settings["optimization_algorithm"]["name"]
        model_settings = settings["model_settings"]
        self._motion = {} if self._is_bulk else model_settings["mesh_motion"]
        self._is_damped = bool(
            model_settings["damping"]["apply_damping"] or model_settings["direction_damping"]["damping_regions"]
        )
        self._undamped: dict[str, Floats] = {}
        patches.wrap(algorithm, "InitializeOptimizationLoop", self._initialize)
        patches.wrap(algorithm, "RunOptimizationLoop", self._run)
        patches.wrap(self.controller, "UpdateTimeStep", self._start_iteration)
        patches.wrap(self.controller, "ComputeUnitSurfaceNormals", self._compute_normals)
        patches.wrap(self.controller, "ProjectNodalVariableOnUnitSurfaceNormals", self._project_on_normals)
        patches.wrap(self.controller, "DampNodalSensitivityVariableIfSpecified", self._damp_gradient)
        patches.wrap(self.controller, "DampNodalUpdateVariableIfSpecified", self._damp_update)

    @property
    def mapper(self) -> Mapper:
        return self.algorithm.mapper

    def _initialize(self, original: Original) -> None:
        token = damped_regions.set(shape_settings.damping_regions(self._settings["model_settings"]))
        try:
            original()
        finally:
            damped_regions.reset(token)
        shape_filter = self.mapper.filter
        responses = (*self._settings["objectives"], *self._settings["constraints"])
        if any(response["project_gradient_on_surface_normals"] for response in responses):
            shape_filter.require_normals('"project_gradient_on_surface_normals"')
        # The loggers were made before this line, and keep the true surface.
        self.algorithm.design_surface = shape_filter.controls
        self.algorithm.optimization_utilities = self.utilities = WeightedUtilities(self.mapper)
        remeshes = self._motion.get("apply_mesh_solver") and self._motion.get("use_automatic_remeshing")
        self.limiter = StepLimiter(shape_filter, shape_filter.surface if remeshes else self.root)
        self._tries_mesh_solver = bool(self._motion.get("apply_mesh_solver") and not remeshes)
        patches.wrap(self.algorithm.data_logger, "LogCurrentValues", self._log_values)
        self._fit = algorithms.FITS.get(self._name, algorithms.Fit)(self)

    def _run(self, original: Original) -> None:
        with suppress(EndOfRun):
            original()

    def _start_iteration(self, original: Original, step: int) -> None:
        if self.limiter.stop_reason:
            raise EndOfRun
        original(step)
        if self._is_bulk and self.root.HasNodalSolutionStepVariable(KM.MESH_DISPLACEMENT):
            self.mapper.write(KM.MESH_DISPLACEMENT, self.mapper.read(KSO.SHAPE_UPDATE))

    def _compute_normals(self, _: Original) -> None:
        """Kratos' own need conditions that all face the same way."""
        self.mapper.filter.update()
        normals = self.mapper.filter.normals()
        self.mapper.write(KM.NORMAL, normals)
        self.mapper.write(KSO.NORMALIZED_SURFACE_NORMAL, unit(normals))

    def _project_on_normals(self, _: Original, variable: Any) -> None:
        """The normals are zero off the surface, which drops the interior's sensitivities."""
        normals, gradient = self.mapper.read(KSO.NORMALIZED_SURFACE_NORMAL), self.mapper.read(variable)
        self.mapper.write(variable, normals * np.sum(normals * gradient, axis=1, keepdims=True))

    def _damp_gradient(self, original: Original, variable: Any) -> None:
        if not self._is_damped:
            return
        self._undamped[variable.Name()] = self.mapper.read(variable)
        if self._is_bulk:
            self.mapper.follow_transposed(variable, lambda: original(variable))
        else:
            original(variable)

    @contextmanager
    def undamped_gradients(self) -> Iterator[None]:
        """For products with a shape update, which is damped already."""
        variables = [KM.KratosGlobals.GetVariable(name) for name in self._undamped]
        damped = [self.mapper.read(variable) for variable in variables]
        try:
            for variable in variables:
                self.mapper.write(variable, self._undamped[variable.Name()])
            yield
        finally:
            for variable, values in zip(variables, damped, strict=True):
                self.mapper.write(variable, values)

    def _damp_update(self, original: Original, variable: Any) -> None:
        before = self.mapper.read(variable) if self._is_bulk and self._is_damped else None
        original(variable)
        if before is not None:
            self.mapper.follow(variable, before)
        self._fit.after_damping(variable)

    def share_of(self, update: Floats) -> float:
        """How much of this shape update, on the controls' nodes, the guard allows."""
        if not self.limiter.is_on:
            return 1.0
        pending = self.mapper.read(KSO.SHAPE_UPDATE)
        self.mapper.write(KSO.SHAPE_UPDATE, update)
        step = self._mesh_solver_step() if self._tries_mesh_solver else model.read_field(self.root, KSO.SHAPE_UPDATE)
        self.mapper.write(KSO.SHAPE_UPDATE, pending)
        return self.limiter.limit(step)

    def _mesh_solver_step(self) -> Floats:
        """Runs the mesh solver and takes its step back. It is linear, so the step can be scaled."""
        points = model.read_points(self.root, model.INITIAL)
        kept = [(each, model.read_field(self.root, each)) for each in (KSO.MESH_CHANGE, KM.MESH_DISPLACEMENT)]
        self.controller.mesh_controller.UpdateMeshAccordingInputVariable(KSO.SHAPE_UPDATE)
        step = model.read_points(self.root) - points
        model.write_points(self.root, points)
        for variable, values in kept:
            model.write_field(self.root, variable, values)
        return step

    def _log_values(self, original: Original, iteration: int, values: dict[str, Any]) -> None:
        self._fit.before_logging(values)
        original(iteration, values)
        worst = self.limiter.log()
        if worst is not None:
            path = Path(self.algorithm.optimization_settings["output"]["output_directory"].GetString(), QUALITY_LOG)
            header = [] if path.exists() else [("itr", "worst_quality", "worst_cell", "step_share")]
            with path.open("a", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows(
                    [*header, (iteration, f"{worst.quality:.6g}", worst.name, self.limiter.share)]
                )
