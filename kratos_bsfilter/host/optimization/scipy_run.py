"""A run of one of SciPy's algorithms, which try many designs and accept some.

The controls add up filtered changes, so the way back from a trial leads to another shape than the one left.
Each design is therefore kept as it was analysed, and shown to the listeners if SciPy accepts it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..adapter import State
from ..arrays import model
from ..events import EndOfRun
from ..seams import patches
from ..seams.patches import Original
from . import design
from .controls import moves_mesh
from .guard import keeping_points
from .run import OptimizationRun


@dataclass
class _Trial:
    """A design that SciPy has had analysed, for the control vector `x`."""

    x: Floats
    arrays: design.Arrays
    points: list[Floats]
    values: dict[Any, float] = field(default_factory=dict)  # by response routine
    terms: dict[str, float] = field(default_factory=dict)
    minimized: float | None = None  # the objective as SciPy has seen it


class SciPyRun(OptimizationRun):
    def __init__(self, algorithm: Any, method: Mapping[str, Any]) -> None:
        super().__init__(algorithm, method)
        # SLSQP calls back at the first trial of a line search, and asks for gradients at what it accepts.
        self._accepts_by_gradient = method["SciPy_settings"]["method"].lower() == "slsqp"
        self._trials: list[_Trial] = []
        self._accepted: _Trial | None = None
        self._differentiated: set[Any] = set()
        self._uses_gradients, self._message = False, ""
        for control in filter(moves_mesh, self.controls):
            self.watch_of(control.model_part.GetRootModelPart())

    def _iterate(self, solve: Original) -> Any:
        with patches.passing("scipy_minimize", self._with_our_minimize):
            return solve()

    def _with_our_minimize(self, scipy: Any) -> Any:
        minimize = partial(self._minimize, scipy.optimize.minimize)
        return patches.Overlay(scipy, optimize=patches.Overlay(scipy.optimize, minimize=minimize))

    def _minimize(self, original: Original, function: Any, start: Floats, jac: Any, **keywords: Any) -> Any:
        def objective(x: Floats) -> float:
            value = function(x)
            self._trials[-1].minimized = value
            return value

        def gradient(x: Floats) -> Floats:
            self._uses_gradients = True
            if self._accepts_by_gradient:
                self._accept(x)
            return jac(x)

        try:
            self._accept(start)
            result = original(objective, start, jac=gradient, **keywords)
        except EndOfRun:
            self._return_to_accepted()
            raise
        self._message = str(result.message).strip().rstrip(".")
        self.algorithm.converged = True
        self._accept_result(result)
        self._return_to_accepted()
        return result

    def _evaluate(self, routine: Any, original: Original, control_field: Any) -> float:
        x, sharpness = np.array(control_field.data).ravel(), design.sharpness(self.controls)
        value = super()._evaluate(routine, original, control_field)
        if not self._trials or not np.array_equal(x, self._trials[-1].x):
            points = [model.read_points(root, model.INITIAL) for root in self._roots]
            self._trials.append(_Trial(x, {**design.fields(self.controls), **sharpness}, points))
        self._trials[-1].values[routine] = value
        self._trials[-1].terms.update(self._terms() if routine is self.routines[0] else {})
        return value

    def _differentiate(self, routine: Any, original: Original) -> Any:
        self._differentiated.add(routine)
        return super()._differentiate(routine, original)

    def _output(self, original: Original, *arguments: Any) -> None:
        # The host writes all values and gradients, also where the method has ignored them.
        for routine in self.routines:
            data = self._data_of(routine).GetBufferedData()
            if routine is not self.routines[0] and not data.HasValue("value"):
                data["value"] = self._analysed(arguments[0]).values[routine]
            if routine not in self._differentiated:
                routine.CalculateGradient()
        with self.events.during("output"):
            original(*arguments)
        if not self._accepts_by_gradient:
            self._accept(arguments[0])

    def _accept(self, x: Floats) -> None:
        if self._accepted is None or not np.array_equal(x, self._accepted.x):
            self._report(self._analysed(x))

    def _accept_result(self, result: Any) -> None:
        """Reports SciPy's final design. TNC ends by analysing its best controls again, which gives another one."""
        last = self._trials[-1]
        assert self._accepted is not None
        if np.array_equal(last.x, result.x) and last.minimized == result.fun != self._accepted.minimized:
            self._report(self._analyse(last.x))
        else:
            self._accept(result.x)

    def _report(self, trial: _Trial) -> None:
        """Shows an accepted design to the listeners, as one iteration."""
        self._accepted = trial
        if self._uses_gradients:  # The other methods may come back to any earlier design.
            del self._trials[:-1]
        with keeping_points(*self._roots):
            for root, points in zip(self._roots, trial.points, strict=True):
                model.write_points(root, points)
            values = [trial.values[each] for each in self.routines]
            self._end_analysis(values, trial.terms)
            self._end_iteration(self._outcome(values, self._worst()))
        self._accepted_number = self.number
        self._go_on()

    def _analysed(self, x: Floats) -> _Trial:
        for trial in self._trials:
            if len(trial.values) == len(self.routines) and np.array_equal(x, trial.x):
                return trial
        return self._analyse(x)

    def _analyse(self, x: Floats) -> _Trial:
        """Completes the trial for these controls. The host does not repeat what it has just computed for them."""
        for routine in self.routines:
            routine.CalculateStandardizedValue(x, False)
        return self._trials[-1]

    def _return_to_accepted(self) -> None:
        """Puts the accepted design back, since the host's output processes write once more as they finalize."""
        assert self._accepted is not None
        if self._accepted is not self._trials[-1]:
            design.put_back(self.controls, self._accepted.arrays, self._roots, self._accepted.points)
        for routine, value in self._accepted.values.items():
            self._data_of(routine).GetBufferedData().SetValue("value", value, overwrite=True)
        control_field = self.algorithm.master_control.GetControlField()
        self.algorithm.algorithm_data.GetBufferedData().SetValue("control_field", control_field, overwrite=True)

    def why_it_ended(self) -> str:
        return self.end_reason or f"SciPy ended the run after {self._accepted_number} iterations: {self._message}."

    def _design(self) -> design.Arrays:
        assert self._accepted is not None
        return self._accepted.arrays

    def restore(self, number: int, roots: Sequence[Any], points: Sequence[np.ndarray], state: State) -> None:
        super().restore(number, roots, points, state)
        self.algorithm.x0[:] = self.algorithm.master_control.GetControlField().data.ravel()
