"""What we need to know of the host's controls."""

from collections.abc import Iterable
from typing import Any

import KratosMultiphysics.OptimizationApplication as KOA

from ...errors import SettingsError
from ...settings import BULK
from ..seams.mesh_solvers import let_model_outlive


def has_our_filter(control: Any) -> bool:
    return hasattr(type(getattr(control, "filter", None)), "bsfilter")


def is_shape(control: Any) -> bool:
    return KOA.SHAPE in control.GetPhysicalKratosVariables()


def moves_mesh(control: Any) -> bool:
    """Whether it is the host's own shape control, whose steps we can foresee."""
    return hasattr(control, "mesh_motion_solver_type")


def has_mesh_solver(control: Any) -> bool:
    return bool(control.mesh_motion_solver_type == "mesh_moving_analysis")


def require_filter_based_motion(controls: Iterable[Any]) -> None:
    for control in filter(has_our_filter, controls):
        if control.filter.settings.filter.is_bulk and getattr(control, "mesh_motion_solver_type", "") != "filter_based":
            raise SettingsError(
                f'"{BULK}" moves the interior itself. Set "mesh_motion_solver_type" to "filter_based" '
                f'in the control "{control.GetName()}".'
            )


def require_plain_gradients(controls: Iterable[Any]) -> None:
    for control in filter(has_our_filter, controls):
        if control.filter.settings.filter.mass_scaling or control.filter.settings.mesh_guard:
            raise SettingsError(
                "The algorithms of SciPy and NLopt need the plain gradient, and choose their steps themselves. "
                f'Set "mass_scaling" and "mesh_guard" to false in the control "{control.GetName()}".'
            )


def require_linear_shapes(controls: Iterable[Any]) -> None:
    for control in filter(has_our_filter, controls):
        if control.filter.bsfilter.core.admissible.is_curved:
            raise SettingsError(
                "The algorithms of SciPy and NLopt need a shape that is linear in the controls, and a curved wall of "
                f'"sliding_regions" is not. Use "quasi_newton", or hold that wall in the control "{control.GetName()}".'
            )


def let_model_outlive_mesh_solvers(controls: Iterable[Any]) -> None:
    for control in controls:
        let_model_outlive(getattr(control, "_VertexMorphingShapeControl__mesh_moving_analysis", None))
