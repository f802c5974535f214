"""Fits any ShapeOptimizationApplication algorithm to our mappers.

The algorithm stays Kratos' own. It gets the controls' nodes as its design surface, utilities that know
the mass matrix, and our normals, damping and mesh guard in place of its controller's.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import KratosMultiphysics as KM
import KratosMultiphysics.ShapeOptimizationApplication as KSO
import numpy as np

from ...._arrays import Floats
from ....fem.geometry import unit
from ....meshing.aims import Aims, Constraint
from ....meshing.holding import Step
from ...arrays import model
from ...arrays.mesh_watch import MeshWatch
from ...filtering.limiter import Limiter
from ...seams.patches import Original
from ..mapper import Mapper, MorphingMapper
from . import mesh_solver
from .weighted_utilities import WeightedUtilities


class Fitting:
    """Made once the algorithm is initialized, and called by `ShapeRun`. stock_algorithms.py has its subclasses."""

    descends_on: str | None = "DF1DX"  # the gradient of what the algorithm minimizes

    def __init__(self, algorithm: Any, settings: Mapping[str, Any], watch: MeshWatch) -> None:
        self.algorithm, self._controller = algorithm, algorithm.model_part_controller
        self.mapper: Mapper = algorithm.mapper
        self.mapper.is_in_a_run = True
        shape_filter, model_settings = self.mapper.filter, settings["model_settings"]
        self.root, self._is_bulk = shape_filter.root, shape_filter.settings.filter.is_bulk
        self._is_damped = bool(
            model_settings["damping"]["apply_damping"] or model_settings["direction_damping"]["damping_regions"]
        )
        self._undamped: dict[str, Floats] = {}
        self.constraints = settings["constraints"]
        self._gradients = ["DF1DX", *(f"DC{i + 1}DX" for i in range(len(settings["constraints"])))]
        responses = (*settings["objectives"], *settings["constraints"])
        if any(response["project_gradient_on_surface_normals"] for response in responses):
            shape_filter.require_normals('"project_gradient_on_surface_normals"')

        # The loggers were made before this line, and keep the true surface.
        algorithm.design_surface = shape_filter.controls
        normalizes = settings["optimization_algorithm"].get("line_search", {}).get("normalize_search_direction", True)
        algorithm.optimization_utilities = self.utilities = WeightedUtilities(self.mapper, normalizes)
        moving = {} if self._is_bulk else model_settings["mesh_motion"]
        remeshes = moving.get("apply_mesh_solver") and moving.get("use_automatic_remeshing")
        self.limiter = Limiter(MeshWatch(shape_filter.surface) if remeshes else watch, [shape_filter])
        self.tries_mesh_solver = bool(self.limiter.is_on and moving.get("apply_mesh_solver") and not remeshes)
        self.planned: Floats | None = None  # the pending motion of all nodes, where a mesh solver has found it
        self.attach()

    def attach(self) -> None:
        """Wraps the algorithm's own private methods."""

    def renew(self) -> None:
        """Forgets all that belongs to the old mesh, once the root has a new one."""
        self._undamped.clear()
        self.planned = None
        self.limiter.renew()

    def finish(self, step: Any, *sums: Any) -> None:
        """Corrects the variable `step` to keep periodic sides, seams and walls, and its `sums` by as much."""
        if self.mapper.filter.core.admissible.has_conditions:
            pending = model.read_field(self.root, step)
            correction = self.limiter.finished(pending) - pending
            for variable in (step, *sums):
                model.write_field(self.root, variable, model.read_field(self.root, variable) + correction)

    def onto_walls(self, points: Floats) -> Floats:
        """The root's coordinates, with the nodes of curved sliding walls moved onto these walls."""
        core, rows, points = self.mapper.filter.core, self.mapper.filter.rows_in_root(), points.copy()
        points[rows] += core.admissible.wall_correction(points[rows], points[rows], float(np.mean(core.support)) / 2)
        return points

    def before_moving(self) -> None:
        self.finish(KSO.SHAPE_UPDATE, KSO.SHAPE_CHANGE)
        self.take_planned_motion()
        if self._is_bulk and self.root.HasNodalSolutionStepVariable(KM.MESH_DISPLACEMENT):
            self.mapper.write(KM.MESH_DISPLACEMENT, self.mapper.read(KSO.SHAPE_UPDATE))

    def before_analysis(self) -> None:
        """Zeroes the gradients. Kratos writes only the nodes that a response lists, and would leave old values."""
        for name in self._gradients:
            KM.VariableUtils().SetHistoricalVariableToZero(KM.KratosGlobals.GetVariable(name), self.root.Nodes)

    def after_damping(self, variable: Any) -> None:
        """Called when a step is final, for the guard to judge it."""

    def before_logging(self, values: dict[str, Any]) -> None:
        """Corrects the values that the algorithm is about to log."""

    def compute_normals(self, _: Original) -> None:
        """Writes the filter's normals. Kratos' own need conditions that all face the same way."""
        self.mapper.filter.update()
        normals = self.mapper.filter.normals()
        self.mapper.write(KM.NORMAL, normals)
        self.mapper.write(KSO.NORMALIZED_SURFACE_NORMAL, unit(normals))

    def project_on_normals(self, _: Original, variable: Any) -> None:
        """Projects a gradient. The normals are zero off the surface, which drops the interior's sensitivities."""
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
        """Puts the undamped gradients on the nodes during the block, for products with a damped shape update."""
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

    def hold(self, update: Floats) -> Step:
        """What the guard allows of this shape update. Both are on the controls' nodes."""
        if not self.limiter.is_on:
            return Step(update, np.ones(len(update)))
        step, rows = self.hold_mesh(self.mesh_motion(update), self._aims), self.mapper.filter.rows_in_root()
        return step._replace(motion=step.motion[rows] if step.share < 1 else update, factor=step.factor[rows])

    def hold_mesh(self, proposed: Floats, aims: Callable[[], Aims] | None) -> Step:
        """What the guard allows of a motion of all nodes of the root."""
        step = self.limiter.limit(proposed, aims)
        self.planned = step.motion if self.tries_mesh_solver else None
        return step

    def mesh_motion(self, update: Floats) -> Floats:
        """What a shape update on the controls' nodes does to all nodes of the root."""
        with self._temporarily(KSO.SHAPE_UPDATE, update):
            if self.tries_mesh_solver:
                return mesh_solver.solved(self._controller.mesh_controller, self.root)
            return model.read_field(self.root, KSO.SHAPE_UPDATE)

    def take_planned_motion(self) -> None:
        """Lets the next update of the mesh take the motion that the guard has judged, if a mesh solver found it."""
        if self.planned is not None:
            mesh_solver.prescribe(self._controller.mesh_controller, self.root, self.limiter.finished(self.planned))
            self.planned = None

    @contextmanager
    def _temporarily(self, variable: Any, values: Floats) -> Iterator[None]:
        """Gives a nodal variable these values during the block."""
        kept = self.mapper.read(variable)
        self.mapper.write(variable, values)
        try:
            yield
        finally:
            self.mapper.write(variable, kept)

    def _aims(self) -> Aims:
        """The objective and the constraints, which the guard respects as it holds a step."""
        value_of = self.algorithm.communicator.getStandardizedValue
        constraints = [
            Constraint(
                value_of(each["identifier"]), each["type"] == "=", self._on_root(name), partial(self._direction, name)
            )
            for each, name in zip(self.constraints, self._gradients[1:], strict=True)
        ]
        return Aims(self._on_root(self.descends_on) if self.descends_on else None, constraints)

    def undamped(self, name: str) -> Floats:
        """The gradient of this name before damping, which predicts what a shape update does."""
        return self._undamped[name] if name in self._undamped else self.mapper.read(KM.KratosGlobals.GetVariable(name))

    def _on_root(self, name: str) -> Floats:
        gradient = np.zeros((self.root.NumberOfNodes(), 3))
        gradient[self.mapper.filter.rows_in_root()] = self.undamped(name)
        return gradient

    def _direction(self, name: str) -> Floats:
        """The motion along a gradient, through the filter, in-plane morphing, damping and the mesh solver."""
        core, scratch = self.mapper.filter.core, KSO.DF1DX_MAPPED
        field = core.map(core.inverse_map(self.mapper.read(KM.KratosGlobals.GetVariable(name))))
        field *= 1e-3 * np.min(core.support) / (np.abs(field).max() or 1.0)  # A mesh solver's tolerances expect a step.
        with self._temporarily(scratch, field):
            if isinstance(self.mapper, MorphingMapper):
                geometry = KSO.GeometryUtilities(self.mapper.filter.surface)
                geometry.ProjectNodalVariableOnTangentPlane(scratch, KSO.BACKGROUND_NORMAL)
                if self._is_bulk:
                    self.mapper.follow(scratch, field)
            self._controller.DampNodalUpdateVariableIfSpecified(scratch)
            return self.mesh_motion(self.mapper.read(scratch))
