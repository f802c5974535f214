"""What a ShapeOptimizationApplication run carries from one iteration to the next."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import KratosMultiphysics as KM
import KratosMultiphysics.ShapeOptimizationApplication as KSO
import numpy as np

from ..._archive import replacing
from ..._arrays import Floats
from .. import model
from ..adapter import State
from ..model_filter import ModelFilter
from .algorithms import BEAD_HEIGHTS, Bead
from .run import ShapeRun

# The algorithms that are not listed here resume exactly.
AFRESH = {
    "relaxed_gradient_projection": "the constraints' buffer zones and the line search's history",
    "shape_fraction_optimization": "the penalty factor and its inner loop",
    "trust_region": "the step length and its test for oscillation",
    "bead_optimization": "the Lagrange multiplier, the penalty and the inner and outer loops",
}
_ALGORITHM_STATE = (
    "step_size",
    "previos_objective_value",
    "initial_norm_objective_gradient",
    "correction_scaling",
    "constraint_value",
)
_LOGGER_STATE = ("obj_reference_value", "current_index", "previos_index")
_NODAL_STATE = (
    "SHAPE_UPDATE",
    "SHAPE_CHANGE",
    "CONTROL_POINT_CHANGE",
    "MESH_CHANGE",
    "SEARCH_DIRECTION",
    "DF1DX_MAPPED",
    "ALPHA",
    "ALPHA_MAPPED",
)


def _as_pairs(value: Any) -> Any:
    """JSON would turn the history's iteration numbers into text."""
    return {"pairs": [[key, _as_pairs(each)] for key, each in value.items()]} if isinstance(value, dict) else value


def _from_pairs(value: Any) -> Any:
    return {key: _from_pairs(each) for key, each in value["pairs"]} if isinstance(value, dict) else value


def _responses(algorithm: Any) -> dict[str, Any]:
    return getattr(algorithm.analyzer.internal_analyzer, "response_functions", {})


def _accumulating_responses(algorithm: Any) -> dict[str, Any]:
    """Such as surface_normal_shape_change, whose value is a sum over the iterations."""
    return {name: response for name, response in _responses(algorithm).items() if hasattr(response, "previous_value")}


def _analyses(algorithm: Any) -> Iterator[tuple[str, Any]]:
    """Each has a clock of its own, on which a load may depend."""
    for name, response in _responses(algorithm).items():
        for kind in ("primal_analysis", "adjoint_analysis"):
            if hasattr(analysis := getattr(response, kind, None), "time"):
                yield f"{kind} of {name}", analysis


def capture(run: ShapeRun, logs: list[Path]) -> State:
    algorithm, root = run.algorithm, run.root
    logger, responses = algorithm.data_logger.ValueLogger, algorithm.communicator.list_of_responses
    values = {
        "settings": model.to_json(algorithm.algorithm_settings),
        "algorithm": {name: getattr(algorithm, name) for name in _ALGORITHM_STATE if hasattr(algorithm, name)},
        "logger": {name: getattr(logger, name) for name in _LOGGER_STATE},
        "history": _as_pairs(logger.history),
        "references": {name: each["reference_value"] for name, each in responses.items() if "reference_value" in each},
        "sums": {name: response.value for name, response in _accumulating_responses(algorithm).items()},
        "clocks": {name: (analysis.time, analysis.end_time) for name, analysis in _analyses(algorithm)},
        "logs": {path.name: path.read_bytes().decode("latin-1") for path in logs if path.is_file()},
    }
    names = [name for name in root.GetHistoricalVariablesNames() if name in _NODAL_STATE or name.startswith("HEATMAP_")]
    arrays = {name: model.read_field(root, KM.KratosGlobals.GetVariable(name)) for name in names}
    if isinstance(run.fitting, Bead):
        arrays |= {f"applied {name}": heights for name, heights in run.fitting.applied.items()}
    return State(values, arrays)


def restore(run: ShapeRun, logs: list[Path], state: State) -> None:
    """Once the nodes are in their places."""
    algorithm, values = run.algorithm, state.values
    for name in set(run.root.GetHistoricalVariablesNames()) & set(state.arrays):
        model.write_field(run.root, KM.KratosGlobals.GetVariable(name), state.arrays[name])

    # What the user has changed in the JSON since then wins over the state that grew from the old value.
    before, now = values["settings"], model.to_json(algorithm.algorithm_settings)
    changed = {"step_size"} if before.get("line_search") != now.get("line_search") else set()
    changed |= {key for key in before if before[key] != now.get(key)}
    if now["name"] not in AFRESH:
        vars(algorithm).update({name: value for name, value in values["algorithm"].items() if name not in changed})
    history = _from_pairs(values["history"])
    vars(algorithm.data_logger.ValueLogger).update(values["logger"], history=history)
    for name, response in algorithm.communicator.list_of_responses.items():
        if response.get("reference_value", 0) is None:  # It refers to the initial value.
            response["reference_value"] = next(iter(history["response_value"][name].values()), None)
    for name, response in _accumulating_responses(algorithm).items():
        response.value = values["sums"].get(name, response.value)
    for name, analysis in _analyses(algorithm):
        analysis.time, analysis.end_time = values.get("clocks", {}).get(name, (analysis.time, analysis.end_time))
    for path in logs:
        if path.name in values["logs"]:
            with replacing(path) as file:
                file.write(values["logs"][path.name].encode("latin-1"))
    _review_step(run, state, min(1.0, _step_length(now) / _step_length(before)))


def _step_length(method: Mapping[str, Any]) -> float:
    return float(method["max_step_length"] if "max_step_length" in method else method["line_search"]["step_size"])


def _review_step(run: ShapeRun, state: State, share: float) -> None:
    """The stored step is yet to be taken, and may be the one that broke the run. Today's settings judge it."""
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
        step *= fitting.share_of(fitting.mapper.read(KSO.SHAPE_UPDATE))
    if not np.array_equal(step, stored):
        model.write_field(root, KSO.SHAPE_CHANGE, model.read_field(root, KSO.SHAPE_CHANGE) + step - stored)
    model.write_field(root, KSO.SHAPE_UPDATE, step)


def _with_interior(shape_filter: ModelFilter, step: Floats) -> Floats:
    """A surface filter's step, where the user has since changed to the bulk filter."""
    return step if step[~shape_filter.design.in_design].any() else shape_filter.core.extend(step)
