"""The method's loop. Each analysis is one of the host's steps."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from ....fem.geometry import lengths
from ....optimize.method import QuasiNewton, Step
from ....optimize.space import Responses
from ...adapter import State
from ...arrays import model
from ...events import EndOfRun, Listener
from ...method.failures import Failures, finite_responses
from ...method.settings import NAME
from ...seams.patches import Original
from .. import design
from ..run import OptimizationRun
from .space import ControlSpace

_log = logging.getLogger(__name__)


class QuasiNewtonRun(OptimizationRun):
    def __init__(self, algorithm: Any, method: Mapping[str, Any], count: int, max_step: float | None) -> None:
        super().__init__(algorithm, method)
        self._count, self.space = count, ControlSpace(self.controls, self.watch_of)
        entries = [method["objective"], *method.get("constraints", [])]
        signs = [-1.0 if each["type"] in ("maximization", ">=") else 1.0 for each in entries]
        self._scales = [sign * each.get("scaling", 1.0) for sign, each in zip(signs, entries, strict=True)]
        self.method = QuasiNewton(self.space, np.array([each["type"] == "=" for each in entries[1:]], bool), max_step)
        self._data = self.problem.GetProblemDataContainer()
        self._failures, self._has_begun, self.has_gradients = Failures(), False, False

    def optimize(self) -> NoReturn:
        """Iterates until the method or a listener ends the run, and then raises EndOfRun."""
        if not self._has_begun:
            self.algorithm._InitializeIteration()
            self.method.begin(
                self._analyse(), np.array([each.GetStandardizedReferenceValue() for each in self.routines[1:]])
            )
            self._has_begun = True
            self._report(True, 0.0)
            self._tell(Listener.state_settles, self.number)
        while self.number + 1 < self._count:
            self._go_on()
            self.space.drop_preconditioners()
            with self.events.during("filter"):
                step = self.method.propose()
            if step is None:
                self._end(self.method.reason)
            self.problem.AdvanceStep()
            self._try(step)
            self._tell(Listener.state_settles, self.number)
        self._end(f"The run reached its limit of {self._count} iterations.")

    def _end(self, reason: str) -> NoReturn:
        self.end_reason = self.end_reason or reason
        _log.info(self.end_reason)
        raise EndOfRun

    def _try(self, step: Step) -> None:
        """An iteration with a step: it is taken, analysed and reported, and undone if the method rejects it."""
        roots, arrays = self.space.roots, self._design()
        points = [model.read_points(root, model.INITIAL) for root in roots]
        self.algorithm._InitializeIteration()
        with self.events.during("filter"):
            self.space.move(*step)
        there = self._failures.survive(self._analyse, must_work=False)
        if there is None:
            self._log_as_unknown()
        is_accepted = self.method.accepts(there)
        self._report(is_accepted, float(lengths(step.motion).max()))
        if not is_accepted:
            design.put_back(self.controls, arrays, roots, points)

    def _analyse(self) -> Responses:
        if self._has_begun:
            self.space.require_no_inversion()
        field, values, gradients = self.algorithm.master_control.GetControlField(), [], []
        for routine, scale in zip(self.routines, self._scales, strict=True):
            values.append(routine.CalculateStandardizedValue(field))
            routine.CalculateStandardizedGradient()
            gradients.append(scale * self.space.gradient_of(routine))
        self.has_gradients = True
        responses = finite_responses(values, gradients, [each.GetResponseName() for each in self.routines])
        self._end_analysis([each.GetValue() for each in self.routines], self._terms())
        return responses

    def _log_as_unknown(self) -> None:
        """Logs NaN for a failed analysis, since the host's table needs each of its columns in each step."""
        for path, value in self._data.GetMap(1).items():
            if isinstance(value, float | int | str) and "/buffered/" in path:
                self._data.SetValue(path, math.nan if isinstance(value, float) else value, overwrite=True)

    def _report(self, is_accepted: bool, length: float) -> None:
        worst, logged = self._worst(), self.algorithm.algorithm_data.GetBufferedData()
        row = {"std_obj_value": self.routines[0].GetStandardizedValue(), "accepted": is_accepted, "step_size": length}
        for name, value in (row | ({"worst_element_quality": worst.quality} if worst else {})).items():
            logged.SetValue(name, value, overwrite=True)
        self.algorithm._FinalizeIteration()
        self.algorithm.Output()
        outcome = self._outcome([each.GetValue() for each in self.routines], worst, self.space.share, is_accepted)
        self._tell(Listener.iteration_ends, outcome)

    def _output(self, original: Original, *arguments: Any) -> None:
        with self.events.during("output"):
            original(*arguments)

    def _design(self) -> design.Arrays:
        return design.fields(self.controls)

    def state(self) -> State:
        (values, arrays), (progress, own) = super().state(), self.method.state()
        logged = {
            path: value
            for path, value in self._data.GetMap().items()
            if isinstance(value, float) and "/buffered/" in path
        }
        values[NAME] = {"progress": progress, "logged": {path: str(each) for path, each in logged.items()}}
        return State(values, {**arrays, **own})

    def restore(self, number: int, roots: Sequence[Any], points: Sequence[np.ndarray], state: State) -> None:
        """Goes back to the stored design. Unless `recall` follows, it is analysed again as the next iteration."""
        super().restore(number + 1, roots, points, state)

    def recall(self, state: State) -> bool:
        own = state.values[NAME]
        self.method.restore(own["progress"], state.arrays)
        self.number, self._has_begun = self.number - 1, True
        self._data.SetValue("step", self.number, overwrite=True)
        for path, value in own["logged"].items():
            self._data.SetValue(path, float(value), overwrite=True)
        return True
