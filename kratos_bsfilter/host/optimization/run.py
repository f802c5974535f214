"""Fits one run of an OptimizationApplication algorithm to our filters: its products, and the mesh guard."""

from contextlib import ExitStack
from importlib.util import find_spec
from typing import Any

import KratosMultiphysics as KM
import numpy as np

from ..._arrays import Floats
from ...errors import SettingsError
from ...settings import BULK
from .. import patches
from ..events import EndOfRun
from ..mesh_watch import StepLimiter
from ..patches import Original


def install() -> None:
    """Called for the first of our filters, which the host makes before its algorithm."""
    patches.install("descent", _initialize)
    patches.install("projection", _initialize)
    patches.install("scipy", _initialize_external)
    if find_spec("nlopt"):
        patches.install("nlopt", _initialize_external)


def _has_our_filter(control: Any) -> bool:
    return hasattr(type(getattr(control, "filter", None)), "bsfilter")


def our_controls(algorithm: Any) -> list[Any]:
    controls = list(filter(_has_our_filter, algorithm.master_control.GetListOfControls()))
    for control in controls:
        if control.filter.settings.filter.is_bulk and getattr(control, "mesh_motion_solver_type", "") != "filter_based":
            raise SettingsError(
                f'"{BULK}" moves the interior itself. Set "mesh_motion_solver_type" to "filter_based" '
                f'in the control "{control.GetName()}".'
            )
    return controls


def _initialize(original: Original, algorithm: Any) -> None:
    controls = our_controls(algorithm)
    original(algorithm)
    if controls:
        algorithm.bsfilter_run = OptimizationRun(algorithm, controls)


def _initialize_external(original: Original, algorithm: Any) -> None:
    for control in our_controls(algorithm):
        if control.filter.settings.filter.mass_scaling or control.filter.settings.mesh_guard:
            raise SettingsError(
                "The algorithms of SciPy and NLopt need the plain gradient, and choose their steps themselves. "
                f'Set "mass_scaling" and "mesh_guard" to false in the control "{control.GetName()}".'
            )
    original(algorithm)


class OptimizationRun:
    def __init__(self, algorithm: Any, controls: list[Any]) -> None:
        self._algorithm = algorithm
        self._places: list[tuple[Any, Any, slice]] = []  # each of our controls in the combined field
        self._size = 0
        for control in algorithm.master_control.GetListOfControls():
            field = control.GetEmptyField()
            if control in controls:
                self._places.append((control, field.GetContainer(), slice(self._size, self._size + field.Size())))
            self._size += field.Size()
        self.limiters = {
            control: self._limiter(control) for control in controls if hasattr(control, "mesh_motion_solver_type")
        }
        patches.wrap(algorithm, "Solve", self._solve)
        patches.wrap(algorithm, "_InitializeIteration", self._start_iteration)
        patches.wrap(algorithm, "ComputeControlUpdate", self._limit_update)
        patches.wrap(algorithm, "_FinalizeIteration", self._log_quality)

    @staticmethod
    def _limiter(control: Any) -> StepLimiter:
        shape_filter = control.filter.bsfilter
        has_mesh_solver = control.mesh_motion_solver_type == "mesh_moving_analysis"
        return StepLimiter(shape_filter, shape_filter.surface if has_mesh_solver else shape_filter.root)

    @property
    def stop_reason(self) -> str | None:
        return next((each.stop_reason for each in self.limiters.values() if each.stop_reason), None)

    def _dot(self, first: Floats, second: Floats) -> Any:
        """The product of two whole control fields, with the mass matrix on the parts that are ours."""
        if np.size(first) != self._size:
            return np.dot(first, second)
        weighted = np.array(first).ravel()
        for control, nodes, span in self._places:
            ours = control.filter.from_nodes(nodes, weighted[span].reshape(len(nodes), -1))
            weighted[span] = control.filter.on_nodes(nodes, control.filter.bsfilter.core.weigh(ours)).ravel()
        return np.sum(weighted * np.ravel(second))

    def _solve(self, original: Original) -> bool:
        with ExitStack() as stack:
            for key in ("projection_numpy", "newer_relaxed_numpy", "line_search_numpy"):
                stack.enter_context(
                    patches.passing(key, lambda numpy: patches.Overlay(numpy, dot=self._dot, inner=self._dot))
                )
            try:
                return original()
            except EndOfRun:
                self._algorithm.converged = True
                return True

    def _start_iteration(self, original: Original) -> None:
        if self.stop_reason:
            raise EndOfRun
        original()

    def _limit_update(self, original: Original, alpha: Any) -> Any:
        result = original(alpha)
        update = self._algorithm.algorithm_data.GetBufferedData()["control_field_update"]
        share = 1.0
        for control, nodes, span in self._places:
            if control in self.limiters and self.limiters[control].is_on:
                shape_filter = control.filter
                part = shape_filter.from_nodes(nodes, np.ravel(update.data)[span].reshape(-1, 3))
                step = shape_filter.on_nodes(shape_filter.bsfilter.root.Nodes, shape_filter.bsfilter.core.map(part))
                share = min(share, self.limiters[control].limit(step))
        if share < 1:
            momentum = getattr(self._algorithm, "prev_update", None)
            for field in [update] + [momentum] * (momentum is not None and momentum is not update):
                field.data[:] *= share
                KM.TensorAdaptors.DoubleCombinedTensorAdaptor(
                    field, perform_store_data_recursively=False, copy=False
                ).StoreData()
        return result

    def _log_quality(self, original: Original) -> None:
        qualities = [worst.quality for limiter in self.limiters.values() if (worst := limiter.log())]
        if qualities:
            self._algorithm.algorithm_data.GetBufferedData()["worst_element_quality"] = min(qualities)
        original()
