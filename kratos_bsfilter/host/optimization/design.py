"""What the controls hold of a design, beside the coordinates: taken as arrays, and put back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import StorageError
from ..adapter import START_AFRESH
from ..arrays import model
from ..seams import patches
from .controls import has_our_filter, is_shape, moves_mesh

Arrays = dict[str, np.ndarray]

# These controls add up filtered changes, so their physical field does not follow from their control field.
_FIELDS = {
    "VertexMorphingShapeControl": ("control_field",),
    "ShellThicknessControl": ("control_phi_field", "physical_phi_field"),
    "SimpControl": ("control_phi", "simp_physical_phi"),
    "ExternalResponseFunctionControl": ("control_phi_field", "physical_phi_field"),
}


def _fields_of(control: Any) -> dict[str, Any]:
    names = next((_FIELDS[kind.__name__] for kind in type(control).__mro__ if kind.__name__ in _FIELDS), ())
    return {name: patches.require(control, name) for name in names} or {"field": control.GetControlField()}


def _adaptive_projections(control: Any) -> dict[str, Any]:
    return {name: each for name, each in vars(control).items() if hasattr(each, "beta_computed_step")}


def _key(control: Any, name: str) -> str:
    return f"control.{control.GetName()}.{name}"


def sharpness(controls: Sequence[Any]) -> Arrays:
    """The state of the controls' adaptive projections.

    Take it before the controls are updated: a projection sharpens only after it has made the design.
    """
    return {
        _key(control, name): np.array([each.beta, each.beta_computed_step])
        for control in controls
        for name, each in _adaptive_projections(control).items()
    }


def fields(controls: Sequence[Any]) -> Arrays:
    """A copy of each control's fields, by the keys of a checkpoint."""
    arrays = {_key(each, name): np.array(field.data) for each in controls for name, field in _fields_of(each).items()}
    for control in filter(has_our_filter, filter(moves_mesh, controls)):
        ours = control.filter.bsfilter
        # A later control has moved the mesh since this one updated its filter.
        if not np.array_equal(ours.core.points, model.read_points(ours.controls, model.INITIAL)):
            arrays[_key(control, "filter_points")] = ours.core.points
    return arrays


def _fits(control: Any, arrays: Mapping[str, np.ndarray]) -> bool:
    return all(
        np.shape(arrays.get(_key(control, name), ())) == field.data.shape for name, field in _fields_of(control).items()
    )


def require_fit(controls: Sequence[Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Raises StorageError if a control has no stored field. A shape control needs none: the coordinates suffice."""
    for control in controls:
        if not is_shape(control) and not _fits(control, arrays):
            raise StorageError(
                f'The checkpoint has no field that fits the control "{control.GetName()}". {START_AFRESH}'
            )


def require_same_controls(stored: Sequence[str], controls: Sequence[Any]) -> None:
    if lost := sorted(set(stored) - set(lasting_controls(controls))):
        raise StorageError(f'The stored design needs the control "{lost[0]}", which the case has lost. {START_AFRESH}')


def lasting_controls(controls: Sequence[Any]) -> list[str]:
    """The names of the controls without which a stored design cannot be made again."""
    return [each.GetName() for each in controls if not is_shape(each)]


def put_back(
    controls: Sequence[Any], arrays: Mapping[str, np.ndarray], roots: Sequence[Any], points: Sequence[np.ndarray]
) -> None:
    """Gives the controls their `fields` and the roots their coordinates, and updates the filters to these."""

    def write_points() -> None:
        for root, each in zip(roots, points, strict=True):
            model.write_points(root, each)

    for control in controls:
        if _fits(control, arrays):
            _put_fields_back(control, arrays)
    write_points()
    for control in controls:
        if has_our_filter(control) and _fits(control, arrays) and _key(control, "filter_points") in arrays:
            ours, seen = control.filter.bsfilter, arrays[_key(control, "filter_points")]
            if seen.shape == ours.core.points.shape:
                model.write_points(ours.controls, seen)
            ours.update()
            write_points()
        elif has_our_filter(control) or (is_shape(control) and hasattr(control, "filter")):
            control.filter.Update()


def _put_fields_back(control: Any, arrays: Mapping[str, np.ndarray]) -> None:
    for name, projection in _adaptive_projections(control).items():
        if (stored := arrays.get(_key(control, name))) is not None:
            projection.beta, projection.beta_computed_step = float(stored[0]), int(stored[1])
    held = _fields_of(control)
    for name, field in held.items():
        field.data[:] = arrays[_key(control, name)]
    if "field" in held:
        control.Update(held["field"])
    elif not is_shape(control):
        control._UpdateAndOutputFields(control.GetEmptyField())
