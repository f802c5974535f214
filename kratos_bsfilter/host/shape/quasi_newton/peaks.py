"""Lets the method steer Kratos' largest stress by a p-norm, scaled to it at each accepted design."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ...._arrays import Floats
from ....optimize.space import Responses
from ... import model, patches
from ...adapter import State
from ...patches import Original
from ...peak_stress import Norm, stress_norm
from .. import analyses
from ..gradients import response_type

# A step that overloads a place has taken material that later ones cannot bring back.
_MOST_EXCESS = 0.15
_KEY = "peak gradient"


class Peaks:
    def __init__(self, algorithm: Any, responses: Sequence[Mapping[str, Any]]) -> None:
        self._algorithm, self._root = algorithm, algorithm.model_part_controller.GetOptimizationModelPart()
        self._entries = {
            each["identifier"]: (index, each)
            for index, each in enumerate(responses)
            if response_type(each) == "adjoint_max_stress"
            and each["response_settings"].get("stress_type") == "VON_MISES_STRESS"
        }
        is_peak = np.array([each["identifier"] in self._entries for each in responses[1:]], bool)
        self.most_excess = np.where(is_peak, _MOST_EXCESS, np.inf)
        self._norms: dict[str, Norm] = {}
        self._last: dict[str, float] = {}  # the largest stress over the norm, in the last analysis
        self._ratios: dict[str, float] = {}  # and in the accepted design
        self._last_gradients: dict[str, Floats] = {}  # as the method takes them, but not projected
        self._gradients: dict[str, Floats] = {}
        self.unprojected: list[str] = []

    @property
    def names(self) -> list[str]:
        """Of the responses whose gradients come from here. Tied nodes would need Kratos' own."""
        responses = analyses.responses(self._algorithm)
        is_plain = not self._root.NumberOfMasterSlaveConstraints()
        return [name for name in self._entries if is_plain and responses[name].primal_model_part is self._root]

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Around an analysis."""
        communicator, responses = self._algorithm.communicator, analyses.responses(self._algorithm)
        solvers = {name: responses[name].primal_analysis._GetSolver() for name in self.names}
        for name, solver in solvers.items():
            patches.wrap(solver, "SolveSolutionStep", partial(self._solve, name, solver))
        try:
            yield
        finally:
            patches.unwrap(*solvers.values())
        for name in solvers:
            self._last[name] = communicator.getValue(name) / self._norms[name].value
            gradient = self._last[name] * self._norms[name].gradient
            self._last_gradients[name] = self._factor(name) * gradient
            communicator.reportGradient(
                name, dict(zip(self._root.Nodes.IdsList().tolist(), gradient.tolist(), strict=True))
            )

    def _solve(self, name: str, solver: Any, original: Original) -> Any:
        result, settings = original(), self._entries[name][1]["response_settings"]
        part = model.sub_model_part(self._root, settings["critical_part_name"], "critical_part_name")
        self._norms[name] = stress_norm(solver, part, settings["step_size"])
        return result

    def _factor(self, name: str) -> float:
        """From a response to its standard form."""
        entry = self._entries[name][1]
        return float(entry["scaling_factor"] * (-1 if entry["type"] in ("maximization", ">", ">=") else 1))

    def as_before(self, responses: Responses) -> Responses:
        """The last analysis with the accepted design's scales, so that a step is judged on a smooth function."""
        values, gradients = responses.values.copy(), np.array(responses.gradients)
        for name, ratio in self._last.items():
            index = self._entries[name][0]
            values[index] += self._factor(name) * (self._ratios[name] - ratio) * self._norms[name].value
            gradients[index] *= self._ratios[name] / ratio
        return Responses(values, gradients)

    def accept(self, here: Responses) -> None:
        self._ratios, self._gradients = dict(self._last), dict(self._last_gradients)
        self.unprojected = [name for name in self.unprojected if here.values[self._entries[name][0]] > 0]

    def after_a_miss(self, here: Responses) -> Responses:
        """One element's stress also depends on what normal projection drops. A failed repair needs that."""
        gradients = here.gradients.copy()
        for name, gradient in self._gradients.items():
            if (index := self._entries[name][0]) and here.values[index] > 0 and name not in self.unprojected:
                gradients[index] = gradient
                self.unprojected.append(name)
        return Responses(here.values, gradients)

    def capture(self) -> State:
        arrays = {f"{_KEY} {name}": each for name, each in self._gradients.items()}
        return State({"ratios": self._ratios, "unprojected": self.unprojected}, arrays)

    def restore(self, values: Mapping[str, Any], arrays: Mapping[str, Floats]) -> bool:
        """Whether the state has all that is needed."""
        self._ratios, self.unprojected = values.get("ratios", {}), values.get("unprojected", [])
        self._gradients = {name: arrays[f"{_KEY} {name}"] for name in self._ratios}
        return list(self._ratios) == self.names
