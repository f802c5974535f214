"""Fits any ShapeOptimizationApplication algorithm to our mappers.

The algorithm stays Kratos' own. It gets the controls' nodes as its design surface, utilities that know
the mass matrix, and our normals, damping and mesh guard in place of its controller's.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import KratosMultiphysics as KM
import KratosMultiphysics.ShapeOptimizationApplication as KSO
import numpy as np

from ..._arrays import Floats
from ...fem.geometry import unit
from .. import model
from ..limiter import Limiter
from ..mesh_watch import MeshWatch
from ..patches import Original
from .mapper import Mapper
from .utilities import WeightedUtilities


class Fitting:
    """Made once the algorithm is initialized. `ShapeRun` calls it, and algorithms.py has its subclasses."""

    def __init__(self, algorithm: Any, settings: Mapping[str, Any], watch: MeshWatch) -> None:
        self.algorithm, self._controller = algorithm, algorithm.model_part_controller
        self.mapper: Mapper = algorithm.mapper
        shape_filter, model_settings = self.mapper.filter, settings["model_settings"]
        self.root, self._is_bulk = shape_filter.root, shape_filter.settings.filter.is_bulk
        self._is_damped = bool(
            model_settings["damping"]["apply_damping"] or model_settings["direction_damping"]["damping_regions"]
        )
        self._undamped: dict[str, Floats] = {}
        self._gradients = ["DF1DX", *(f"DC{i + 1}DX" for i in range(len(settings["constraints"])))]
        responses = (*settings["objectives"], *settings["constraints"])
        if any(response["project_gradient_on_surface_normals"] for response in responses):
            shape_filter.require_normals('"project_gradient_on_surface_normals"')

        # The loggers were made before this line, and keep the true surface.
        algorithm.design_surface = shape_filter.controls
        normalizes = settings["optimization_algorithm"].get("line_search", {}).get("normalize_search_direction", True)
        algorithm.optimization_utilities = self.utilities = WeightedUtilities(self.mapper, normalizes)
        motion = {} if self._is_bulk else model_settings["mesh_motion"]
        remeshes = motion.get("apply_mesh_solver") and motion.get("use_automatic_remeshing")
        self.limiter = Limiter(MeshWatch(shape_filter.surface) if remeshes else watch, [shape_filter])
        self._tries_mesh_solver = bool(motion.get("apply_mesh_solver") and not remeshes)
        self.attach()

    def attach(self) -> None:
        """Wraps the algorithm's own private methods."""

    def renew(self) -> None:
        """Forgets all that belongs to the old mesh, once the root has a new one."""
        self._undamped.clear()
        self.limiter.renew()

    def before_moving(self) -> None:
        if self._is_bulk and self.root.HasNodalSolutionStepVariable(KM.MESH_DISPLACEMENT):
            self.mapper.write(KM.MESH_DISPLACEMENT, self.mapper.read(KSO.SHAPE_UPDATE))

    def before_analysis(self) -> None:
        """Kratos writes a gradient only on the nodes that it lists, and would leave the last one on the rest."""
        for name in self._gradients:
            KM.VariableUtils().SetHistoricalVariableToZero(KM.KratosGlobals.GetVariable(name), self.root.Nodes)

    def after_damping(self, variable: Any) -> None:
        """The place at which a step is final, and the guard judges it."""

    def before_logging(self, values: dict[str, Any]) -> None:
        """Corrects the values that the algorithm is about to log."""

    def compute_normals(self, _: Original) -> None:
        """Kratos' own need conditions that all face the same way."""
        self.mapper.filter.update()
        normals = self.mapper.filter.normals()
        self.mapper.write(KM.NORMAL, normals)
        self.mapper.write(KSO.NORMALIZED_SURFACE_NORMAL, unit(normals))

    def project_on_normals(self, _: Original, variable: Any) -> None:
        """The normals are zero off the surface, which drops the interior's sensitivities."""
        normals, gradient = self.mapper.read(KSO.NORMALIZED_SURFACE_NORMAL), self.mapper.read(variable)
        self.mapper.write(variable, normals * np.sum(normals * gradient, axis=1, keepdims=True))

    def damp_gradient(self, original: Original, variable: Any) -> None:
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

    def damp_update(self, original: Original, variable: Any) -> None:
        before = self.mapper.read(variable) if self._is_bulk and self._is_damped else None
        original(variable)
        if before is not None:
            self.mapper.follow(variable, before)
        self.after_damping(variable)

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
        self._controller.mesh_controller.UpdateMeshAccordingInputVariable(KSO.SHAPE_UPDATE)
        step = model.read_points(self.root) - points
        model.write_points(self.root, points)
        for variable, values in kept:
            model.write_field(self.root, variable, values)
        return step
