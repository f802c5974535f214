"""The load cases' fields of a design, as a .vtu and a checkpoint hold them."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from ..host.responses.structural.fields import LoadCaseFields
from .peaks import largest

_ARRAYS = LoadCaseFields._fields[1:]


def kept(cases: Sequence[LoadCaseFields]) -> list[LoadCaseFields]:
    """A copy of the load cases' fields, with names that tell them apart."""
    is_clear = len({each.name for each in cases}) == len(cases)
    return [
        copy.deepcopy(each)._replace(name=each.name if is_clear else f"{each.name} {number}")
        for number, each in enumerate(cases, 1)
    ]


def point_data(
    cases: Sequence[LoadCaseFields], initial: Sequence[LoadCaseFields] = (), transfer: sparse.csr_array | None = None
) -> dict[str, np.ndarray]:
    """The arrays for a .vtu. `transfer` takes the `initial` fields to these nodes, if they are on others."""
    data: dict[str, np.ndarray] = {}
    before = {each.name: each for each in initial}
    for case in cases:
        own = {
            "DISPLACEMENT": case.displacement,
            "VON_MISES_STRESS": case.stress,
            "SINGULAR": case.is_singular,
            "STRESS_PEAK": np.arange(len(case.stress)) == largest(case.stress, case.counts),
        }
        if old := before.get(case.name):
            for name, values in (("DISPLACEMENT", old.displacement), ("VON_MISES_STRESS", old.stress)):
                own[f"INITIAL_{name}"] = values if transfer is None else transfer @ values
        data |= {f"{name} ({case.name})" if len(cases) > 1 else name: values for name, values in own.items()}
    return data


def stored(key: str, cases: Sequence[LoadCaseFields]) -> dict[str, np.ndarray]:
    arrays = {f"{key} {index} {name}": getattr(each, name) for index, each in enumerate(cases) for name in _ARRAYS}
    return arrays | ({f"{key} load cases": np.array([each.name for each in cases])} if cases else {})


def restored(key: str, arrays: Mapping[str, np.ndarray]) -> list[LoadCaseFields]:
    return [
        LoadCaseFields(str(name), *(arrays[f"{key} {index} {each}"] for each in _ARRAYS))
        for index, name in enumerate(arrays.get(f"{key} load cases", ()))
    ]
