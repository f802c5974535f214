"""The step that an algorithm has chosen and not yet taken, when a run stops between two iterations."""

from collections.abc import Mapping
from typing import Any

import KratosMultiphysics.ShapeOptimizationApplication as KSO
import numpy as np

from ..._arrays import Floats
from ...meshing.aims import Aims
from ..adapter import State
from ..arrays import model
from ..filtering.model_filter import ModelFilter
from .fitting.base import Fitting
from .fitting.stock_algorithms import BEAD_HEIGHTS, Bead
from .run import ShapeRun

_PLANNED = "planned motion"


def capture(run: ShapeRun) -> dict[str, Floats]:
    """The parts of the step that no nodal variable holds."""
    fitting, arrays = run.fitting, {}
    if fitting and fitting.planned is not None:
        arrays[_PLANNED] = fitting.planned
    if isinstance(fitting, Bead):
        arrays |= {f"applied {name}": heights for name, heights in fitting.applied.items()}
    return arrays


def step_length(method: Mapping[str, Any]) -> float:
    return float(method["max_step_length"] if "max_step_length" in method else method["line_search"]["step_size"])


def review(run: ShapeRun, state: State, share: float) -> None:
    """Scales the stored step by `share` and lets the guard judge it again, since it may have broken the run."""
    fitting, root = run.fitting, run.root
    if isinstance(fitting, Bead):  # The guard sees a bead's step as it is taken.
        for variable in BEAD_HEIGHTS:
            name, pending = variable.Name(), fitting.mapper.read(variable)
            applied = fitting.applied[name] = state.arrays.get(f"applied {name}", pending)
            fitting.mapper.write(variable, applied + share * (pending - applied))
        return
    stored = model.read_field(root, KSO.SHAPE_UPDATE)
    step = share * stored
    if fitting:
        fitting.mapper.Update()
        if fitting.mapper.filter.settings.filter.is_bulk:
            step = _with_interior(fitting.mapper.filter, step)
        model.write_field(root, KSO.SHAPE_UPDATE, step)
        if fitting.limiter.is_on:
            planned = state.arrays.get(_PLANNED) if fitting.tries_mesh_solver else None
            _guard(fitting, step, None if planned is None else share * planned)
    if not np.array_equal(step, stored):
        model.write_field(root, KSO.SHAPE_CHANGE, model.read_field(root, KSO.SHAPE_CHANGE) + step - stored)
    model.write_field(root, KSO.SHAPE_UPDATE, step)


def _guard(fitting: Fitting, update: Floats, planned: Floats | None) -> None:
    """Cuts `update` in place to what the guard allows.

    The gradients are gone, so a case with constraints can only shorten the step as a whole.
    """
    rows = fitting.mapper.filter.rows_in_root()
    proposed = fitting.mesh_motion(update[rows]) if planned is None else planned
    step = fitting.hold_mesh(proposed, None if fitting.constraints else Aims)
    update *= step.factor[:, None]


def _with_interior(shape_filter: ModelFilter, step: Floats) -> Floats:
    """A step for the bulk filter. One that a surface filter has made before the resume gets an interior."""
    return step if step[~shape_filter.design.in_design].any() else shape_filter.core.extend(step)
