"""The method's view of a case. Gradients and motions are on all nodes of the root."""

from collections.abc import Callable, Sequence
from typing import Any

import KratosMultiphysics.ShapeOptimizationApplication as KSO
import numpy as np

from ...._arrays import Floats
from ....meshing.aims import Aims
from ....meshing.holding import Step
from ...arrays import model
from ...arrays.mesh_watch import MeshWatch
from ...filtering.limiter import Limiter
from ...filtering.model_filter import ModelFilter
from ...method.space import MeshSpace
from ..fitting.base import Fitting
from ..mapper import MorphingMapper

# Kratos' mapper and damping work on nodal variables. These two are free, since the method has no use for them.
SCRATCH = _SOURCE, _TARGET = KSO.SEARCH_DIRECTION, KSO.CORRECTION


class ShapeSpace(MeshSpace):
    """The map from controls to motions is the mapper's, with in-plane morphing, followed by Kratos' damping."""

    def __init__(self, algorithm: Any, fitting: Fitting, watch: MeshWatch) -> None:
        super().__init__([fitting.mapper.filter], [watch])
        self._algorithm, self._fitting, self._mapper = algorithm, fitting, fitting.mapper
        fitting.limiter.stand_back()

    def control_of(self, gradient: Floats) -> Floats:
        model.write_field(self._fitting.root, _SOURCE, gradient)
        self._algorithm.model_part_controller.DampNodalSensitivityVariableIfSpecified(_SOURCE)
        self._algorithm.mapper.InverseMap(_SOURCE, _TARGET)
        return self._mapper.read(_TARGET).ravel()

    def weighted(self, control: Floats) -> Floats:
        return self._mapper.filter.core.weigh(control.reshape(-1, 3)).ravel()

    def motion_of(self, control: Floats) -> Floats:
        return self._mapped(control) - self._drift()

    def _mapped(self, control: Floats) -> Floats:
        self._mapper.write(_SOURCE, control.reshape(-1, 3))
        self._algorithm.mapper.Map(_SOURCE, _TARGET)
        return self._damped()

    def _conforming(self, filters: Sequence[ModelFilter], motion: Floats) -> Floats:
        if isinstance(self._mapper, MorphingMapper):  # The surface is to stay where it is.
            return 0 * motion
        model.write_field(self._fitting.root, _TARGET, super()._conforming(filters, motion))
        return self._damped()

    def _damped(self) -> Floats:
        """Damps the motion in `_TARGET`, and returns it on all nodes of the root."""
        self._algorithm.model_part_controller.DampNodalUpdateVariableIfSpecified(_TARGET)
        motion = np.zeros((self._fitting.root.NumberOfNodes(), 3))
        motion[self._mapper.filter.rows_in_root()] = self._mapper.read(_TARGET)
        return motion

    def _drift(self) -> Floats | float:
        """The motion for zero controls. In-plane morphing adds the way back to its background mesh to each step."""
        return self._mapped(0 * self._mapper.filter.core.points) if isinstance(self._mapper, MorphingMapper) else 0.0

    def _hold(self, motion: Floats, aims: Callable[..., Aims]) -> list[tuple[Step, Limiter]]:
        fitting, rows = self._fitting, self._mapper.filter.rows_in_root()

        def mesh_motion(update: Floats) -> Floats:
            return fitting.mesh_motion(update[rows])

        step = fitting.hold_mesh(mesh_motion(motion + self._drift()), lambda: aims(slice(None), mesh_motion))
        fitting.limiter.may_end_run = False  # The method restores the constraints first.
        update = np.zeros_like(motion)
        update[rows] = step.motion[rows]
        return [(step._replace(motion=update), fitting.limiter)]
