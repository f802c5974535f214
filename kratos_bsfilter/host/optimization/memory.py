"""What the host's own algorithms remember as an iteration starts: momentum, buffer zones and earlier values."""

from collections.abc import Iterator
from typing import Any

import KratosMultiphysics as KM
import numpy as np

from ..adapter import State
from .responses import routines

_MOMENTA = ("prev_update", "prev_moment_1", "prev_moment_2")
_BUFFER_ZONE = ("BS", "BSF", "CF")
_LINE_SEARCH = ("object/algorithm/buffered/search_direction", "object/algorithm/buffered/control_field_update")


def store(field: Any) -> None:
    """Hands a combined field's data to the fields of the single controls."""
    KM.TensorAdaptors.DoubleCombinedTensorAdaptor(field, perform_store_data_recursively=False, copy=False).StoreData()


def _criteria(criterion: Any) -> Iterator[Any]:
    if type(criterion).__name__ != "MaxIterConvCriterion":  # A resumed run may have another limit.
        yield criterion
    for each in getattr(criterion, "_CombinedConvCriterion__list_of_convergence_criteria", ()):
        yield from _criteria(each)


def _numbers(owner: Any) -> dict[str, Any]:
    kinds = int | float | np.number | np.ndarray
    return {name: np.array(value).tolist() for name, value in vars(owner).items() if isinstance(value, kinds)}


def capture(algorithm: Any, problem: Any) -> State:
    """The algorithm's memory. Call it once the host has advanced its step, and before it computes anything."""
    data, depth = problem.GetProblemDataContainer(), algorithm.GetMinimumBufferSize()
    values = {
        "step": problem.GetStep(),
        "earlier": [
            {path: float(value) for path, value in data.GetMap(back).items() if isinstance(value, float)}
            for back in range(1, depth)
        ],
        "buffer_zones": [
            {name: getattr(each, name) for name in _BUFFER_ZONE if hasattr(each, name)} for each in routines(algorithm)
        ],
        "criteria": [_numbers(each) for each in _criteria(algorithm._convergence_criteria)],
    }
    held = {name: getattr(algorithm, name, None) for name in _MOMENTA}
    held |= {path.rpartition("/")[2]: data[path, 1] for path in _LINE_SEARCH if data.HasValue(path, 1)}
    return State(values, {name: np.array(field.data) for name, field in held.items() if field is not None})


def restore(algorithm: Any, problem: Any, memory: State) -> None:
    def field(name: str) -> Any:
        made = algorithm.master_control.GetEmptyField()
        made.data[:] = memory.arrays[name]
        store(made)
        return made

    data = problem.GetProblemDataContainer()
    data.SetValue("step", memory.values["step"], overwrite=True)
    for back, earlier in enumerate(memory.values["earlier"], start=1):
        for path, value in earlier.items():
            data.SetValue(path, value, back, overwrite=True)
    for path in _LINE_SEARCH:
        if (name := path.rpartition("/")[2]) in memory.arrays:
            data.SetValue(path, field(name), 1, overwrite=True)
    for name in _MOMENTA:
        if name in memory.arrays:
            setattr(algorithm, name, field(name))
    for routine, zone in zip(routines(algorithm), memory.values["buffer_zones"], strict=True):
        vars(routine).update(zone)
    for criterion, numbers in zip(_criteria(algorithm._convergence_criteria), memory.values["criteria"], strict=True):
        vars(criterion).update({name: np.array(v) if isinstance(v, list) else v for name, v in numbers.items()})
