"""Gives each of several analyses on one model part its own loads, supports and displacements.

Kratos' processes store a load on the model part, and never take it off.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import KratosMultiphysics as KM
import numpy as np

from ...arrays import model
from ...soundness.loads import READ_FROM_CONDITIONS, READ_FROM_NODES
from ...soundness.processes import Assignment, Processes, process_entries
from ...soundness.structure import DOFS, variable

_adaptors = KM.TensorAdaptors
_SWAPPED = {
    "nodes": (*READ_FROM_NODES, "DISPLACEMENT", "ROTATION", "TEMPERATURE"),
    "conditions": READ_FROM_CONDITIONS,
}


def foreign(root: Any, analysis: Mapping[str, Any], others: Sequence[Mapping[str, Any]]) -> list[Assignment]:
    """What the other analyses assign, and this one does not."""
    own = list(process_entries(analysis))
    extras = [{**each, "processes": {"": [e for e in process_entries(each) if e not in own]}} for each in others]
    return [assignment for each in extras for assignment in Processes(root, each).assignments]


def is_swapped(assignment: Assignment) -> bool:
    """Whether `LoadCaseSwitch` keeps this variable apart for each analysis."""
    return assignment.variable in _SWAPPED.get(assignment.place, ())


class LoadCaseSwitch:
    """Keeps the state of each initialized analysis on one root, and puts one at a time on the model."""

    def __init__(self, root: Any, analyses: Mapping[str, Mapping[str, Any]]) -> None:
        self._root, self._analyses = root, analyses
        self._topology = model.Topology(root)
        self._states: dict[str, list[np.ndarray]] = {}
        self._current: str | None = None

    def switch_to(self, key: str) -> None:
        if self._topology.has_changed():  # Kratos has remeshed.
            self._topology, self._current = model.Topology(self._root), None
        if key == self._current:
            return
        if self._current is None:
            self._separate()
        else:
            self._states[self._current] = self._read()
        self._write(self._states[key])
        self._current = key

    def _separate(self) -> None:
        """Makes each analysis' state from the common one, in which all processes on nodes have acted at set-up."""
        common, utilities = self._read(), KM.VariableUtils()
        for key, analysis in self._analyses.items():
            self._write(common)
            for each in filter(is_swapped, foreign(self._root, analysis, list(self._analyses.values()))):
                is_vector = isinstance(variable(each.variable), KM.Array1DVariable3)
                names = [f"{each.variable}_{axis}" for axis in "XYZ"] if is_vector else [each.variable]
                for name, sets, fixes in zip(names, each.sets, each.fixes, strict=False):
                    if sets and each.acts_in_set_up:
                        utilities.SetVariable(variable(name), 0.0, each.part.Nodes)
                    if fixes and name in DOFS:
                        utilities.ApplyFixity(variable(name), False, each.part.Nodes)
            self._states[key] = self._read()

    def _stores(self) -> Iterator[Any]:
        """Adaptors for the fixities and for all variables that are swapped."""
        root = self._root
        nodal = [name for name in _SWAPPED["nodes"] if root.HasNodalSolutionStepVariable(variable(name))]
        yield _adaptors.FixityTensorAdaptor(root.Nodes, [variable(each) for each in DOFS if each[:-2] in nodal])
        for name in nodal:
            yield _adaptors.HistoricalVariableTensorAdaptor(root.Nodes, variable(name))
        for name in _SWAPPED["conditions"] if root.NumberOfConditions() else ():
            yield _adaptors.VariableTensorAdaptor(root.Conditions, variable(name))

    def _read(self) -> list[np.ndarray]:
        return list(map(model.collected, self._stores()))

    def _write(self, state: list[np.ndarray]) -> None:
        for store, values in zip(self._stores(), state, strict=True):
            if not np.array_equal(model.collected(store), values):
                store.data[:] = values
                store.StoreData()
