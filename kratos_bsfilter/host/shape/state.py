"""What a ShapeOptimizationApplication run carries from one iteration to the next."""

from pathlib import Path
from typing import Any

import KratosMultiphysics as KM

from ..._archive import replacing
from ..adapter import State
from ..arrays import model
from . import pending_step
from .algorithm.loop import AlgorithmQuasiNewton
from .responses import capture_memory, restore_memory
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
    "previos_objective_value",  # Kratos' spelling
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
    """Nested dicts as lists of pairs, since JSON would turn the history's iteration numbers into text."""
    return {"pairs": [[key, _as_pairs(each)] for key, each in value.items()]} if isinstance(value, dict) else value


def _from_pairs(value: Any) -> Any:
    return {key: _from_pairs(each) for key, each in value["pairs"]} if isinstance(value, dict) else value


def capture(run: ShapeRun, logs: list[Path]) -> State:
    """The state of the algorithm, its logger, the analyses and the nodes, with the text of the `logs`."""
    algorithm, root = run.algorithm, run.root
    logger, responses = algorithm.data_logger.ValueLogger, algorithm.communicator.list_of_responses
    values = {
        "settings": model.to_json(algorithm.algorithm_settings),
        "algorithm": {name: getattr(algorithm, name) for name in _ALGORITHM_STATE if hasattr(algorithm, name)},
        "logger": {name: getattr(logger, name) for name in _LOGGER_STATE},
        "history": _as_pairs(logger.history),
        "references": {name: each["reference_value"] for name, each in responses.items() if "reference_value" in each},
        **capture_memory(algorithm),
        "logs": {path.name: path.read_bytes().decode("latin-1") for path in logs if path.is_file()},
    }
    names = [name for name in root.GetHistoricalVariablesNames() if name in _NODAL_STATE or name.startswith("HEATMAP_")]
    arrays = {name: model.read_field(root, KM.KratosGlobals.GetVariable(name)) for name in names}
    meshes = run.remeshing.capture()
    own = algorithm.capture() if isinstance(algorithm, AlgorithmQuasiNewton) else State({}, pending_step.capture(run))
    return State(values | meshes.values | own.values, arrays | meshes.arrays | own.arrays)


def restore(run: ShapeRun, logs: list[Path], state: State, has_changed: bool) -> None:
    """Puts a captured state back. Call it once the nodes are in their places."""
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
    restore_memory(algorithm, values)
    for path in logs:
        if path.name in values["logs"]:
            with replacing(path) as file:
                file.write(values["logs"][path.name].encode("latin-1"))
    if isinstance(algorithm, AlgorithmQuasiNewton):
        algorithm.restore(state, has_changed)
    else:
        pending_step.review(run, state, min(1.0, pending_step.step_length(now) / pending_step.step_length(before)))
