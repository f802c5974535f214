"""Gives an algorithm its one run object: in any script that uses our filters, and for the command."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

from ..arrays import model
from ..seams import patches
from ..seams.patches import Original
from . import controls
from .run import OptimizationRun
from .scipy_run import SciPyRun
from .stepping_run import SteppingRun

_RUNS = {
    "AlgorithmSteepestDescent": SteppingRun,
    "AlgorithmGradientProjection": SteppingRun,
    "SciPyAlgorithms": SciPyRun,
}


def install() -> None:
    """Routes the algorithms' `Initialize` through us. Our filters call it, as the host makes them before those."""
    patches.install("descent", _initialize)
    patches.install("projection", _initialize)
    patches.install("scipy", _initialize_external)
    if find_spec("nlopt"):
        patches.install("nlopt", _initialize_external)


def run_of(algorithm: Any, method: Mapping[str, Any]) -> OptimizationRun:
    """The run of an initialized algorithm, whose settings are `method`. The first call makes it."""
    if not hasattr(algorithm, "bsfilter_run"):
        kind = next(
            (_RUNS[each.__name__] for each in type(algorithm).__mro__ if each.__name__ in _RUNS), OptimizationRun
        )
        algorithm.bsfilter_run = kind(algorithm, method)
    return algorithm.bsfilter_run


def _initialize(original: Original, algorithm: Any) -> None:
    listed = algorithm.master_control.GetListOfControls()
    if not any(map(controls.has_our_filter, listed)):
        original(algorithm)
        return
    controls.require_filter_based_motion(listed)
    try:
        original(algorithm)
    finally:
        controls.let_model_outlive_mesh_solvers(listed)
    run_of(algorithm, model.to_json(algorithm.parameters))


def _initialize_external(original: Original, algorithm: Any) -> None:
    controls.require_plain_gradients(algorithm.master_control.GetListOfControls())
    _initialize(original, algorithm)
    controls.require_linear_shapes(algorithm.master_control.GetListOfControls())
