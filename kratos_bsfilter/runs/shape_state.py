"""What a ShapeOptimizationApplication run carries from one iteration to the next."""

from pathlib import Path
from typing import Any

import KratosMultiphysics as KM
import numpy as np

from ..host import model, patches
from ..host.patches import Original
from .checkpoint import Checkpoint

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


def _accumulating_responses(algorithm: Any) -> dict[str, Any]:
    """Such as surface_normal_shape_change, whose value is a sum over the iterations."""
    responses = getattr(algorithm.analyzer.internal_analyzer, "response_functions", {})
    return {name: response for name, response in responses.items() if hasattr(response, "previous_value")}


def capture(algorithm: Any, logs: list[Path]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    logger, root = algorithm.data_logger.ValueLogger, algorithm.optimization_model_part
    responses = algorithm.communicator.list_of_responses
    state = {
        "settings": model.to_json(algorithm.algorithm_settings),
        "algorithm": {name: getattr(algorithm, name) for name in _ALGORITHM_STATE if hasattr(algorithm, name)},
        "logger": {name: getattr(logger, name) for name in _LOGGER_STATE},
        "history": _as_pairs(logger.history),
        "references": {name: each["reference_value"] for name, each in responses.items() if "reference_value" in each},
        "sums": {name: response.value for name, response in _accumulating_responses(algorithm).items()},
        "logs": {path.name: path.read_bytes().decode("latin-1") for path in logs if path.is_file()},
    }
    names = [name for name in root.GetHistoricalVariablesNames() if name in _NODAL_STATE or name.startswith("HEATMAP_")]
    return state, {name: model.read_field(root, KM.KratosGlobals.GetVariable(name)) for name in names}


def restore(algorithm: Any, logs: list[Path], checkpoint: Checkpoint) -> None:
    state, root = checkpoint.state, algorithm.optimization_model_part
    for name, values in checkpoint.arrays.items():
        if name == "points":
            model.write_points(root, values)
        elif root.HasNodalSolutionStepVariable(variable := KM.KratosGlobals.GetVariable(name)):
            model.write_field(root, variable, values)

    # What the user has changed in the JSON since then wins over the state that grew from the old value.
    before, now = state["settings"], model.to_json(algorithm.algorithm_settings)
    changed = {"step_size"} if before.get("line_search") != now.get("line_search") else set()
    changed |= {key for key in before if before[key] != now.get(key)}
    if algorithm.algorithm_settings["name"].GetString() not in AFRESH:
        vars(algorithm).update({name: value for name, value in state["algorithm"].items() if name not in changed})
    vars(algorithm.data_logger.ValueLogger).update(state["logger"], history=_from_pairs(state["history"]))
    for name, value in state["references"].items():
        response = algorithm.communicator.list_of_responses[name]
        if response["reference_value"] is None:
            response["reference_value"] = value
    for name, response in _accumulating_responses(algorithm).items():
        response.value = state["sums"].get(name, response.value)
    for path in logs:
        if path.name in state["logs"]:
            path.write_bytes(state["logs"][path.name].encode("latin-1"))
        elif path.suffix == ".csv" and path != logs[0]:
            path.unlink(missing_ok=True)


def renumber(algorithm: Any, offset: int) -> None:
    """The algorithm counts from 1 again, while its logs and analyses count on."""

    def later(original: Original, iteration: int, *rest: Any) -> Any:
        return original(iteration + offset, *rest)

    def earlier(values: dict[Any, Any]) -> dict[Any, Any]:
        return dict(
            (key - offset, each) if isinstance(key, int) else (key, earlier(each)) for key, each in values.items()
        )

    for name in ("LogCurrentValues", "LogCurrentDesign", "LogSensitivityHeatmap"):
        patches.wrap(algorithm.data_logger, name, later)
    patches.wrap(algorithm.data_logger, "GetValues", lambda original, key: earlier(original(key)))
    patches.wrap(
        algorithm.analyzer,
        "AnalyzeDesignAndReportToCommunicator",
        lambda original, part, iteration, communicator: original(part, iteration + offset, communicator),
    )
