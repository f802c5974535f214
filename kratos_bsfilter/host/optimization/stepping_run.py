"""A run of one of the host's own algorithms, which take one step from each analysed design."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from ..._arrays import Floats
from .. import model, patches
from ..adapter import State
from ..patches import Original
from . import design, memory
from .controls import has_our_filter
from .guard import body_guards
from .run import Run

_MODULES_WITH_PRODUCTS = ("projection_numpy", "newer_relaxed_numpy", "line_search_numpy")


class SteppingRun(Run):
    def __init__(self, algorithm: Any, method: Mapping[str, Any]) -> None:
        super().__init__(algorithm, method)
        self._empty = {control: control.GetEmptyField() for control in self.controls}
        self._ends = np.cumsum([field.Size() for field in self._empty.values()])
        self._guards = body_guards(self.controls, self.watch_of)
        self._share = 1.0
        self.events.listeners += [each.limiter for each in self._guards]
        self._wrap(algorithm, "_InitializeIteration", self._remember)
        self._wrap(algorithm, "ComputeControlUpdate", self._limit_update)
        self._wrap(algorithm, "_FinalizeIteration", self._finalize_iteration)

    def _iterate(self, solve: Original) -> Any:
        with ExitStack() as stack:
            for key in _MODULES_WITH_PRODUCTS if any(map(has_our_filter, self.controls)) else ():
                stack.enter_context(
                    patches.passing(key, lambda numpy: patches.Overlay(numpy, dot=self._dot, inner=self._dot))
                )
            return solve()

    def _remember(self, original: Original) -> None:
        self._memory, self._sharpness = memory.capture(self.algorithm, self.problem), design.sharpness(self.controls)
        original()

    def _limit_update(self, original: Original, alpha: Any) -> Any:
        result = original(alpha)
        update = self.algorithm.algorithm_data.GetBufferedData()["control_field_update"]
        parts = {
            control: model.tensor(self._empty[control].GetContainer(), values)
            for control, values in self._split(update.data).items()
        }
        self._share = min((each.share_of(parts) for each in self._guards), default=1.0)
        if self._share < 1:
            momentum = getattr(self.algorithm, "prev_update", None)
            for field in [update] + [momentum] * (momentum is not None and momentum is not update):
                field.data[:] *= self._share
                memory.store(field)
        return result

    def _finalize_iteration(self, original: Original) -> None:
        values = [each.GetValue() for each in self.routines]
        self._end_analysis(values, self._terms())
        worst = self._worst()
        self._latest = self._outcome(values, worst, self._share)
        if self._guards and worst is not None:
            self.algorithm.algorithm_data.GetBufferedData()["worst_element_quality"] = worst.quality
        original()

    def _output(self, original: Original, *arguments: Any) -> None:
        with self.events.during("output"):
            original(*arguments)
        self._end_iteration(self._latest)
        self._go_on()

    def why_it_ended(self) -> str:
        return next(filter(None, (each.limiter.stop_reason for each in self._guards)), super().why_it_ended())

    def _split(self, combined: Floats) -> dict[Any, Floats]:
        """A copy of each control's part of a combined field."""
        parts = np.split(np.array(combined).ravel(), self._ends[:-1])
        return {
            each: part.reshape(self._empty[each].data.shape) for each, part in zip(self.controls, parts, strict=True)
        }

    def _dot(self, first: Floats, second: Floats) -> Any:
        """The product of two whole control fields, with the mass matrix on the parts that are ours."""
        if np.size(first) != self._ends[-1]:
            return np.dot(first, second)
        parts = self._split(first)
        for control in filter(has_our_filter, self.controls):
            nodes, ours = self._empty[control].GetContainer(), control.filter
            parts[control] = ours.on_nodes(nodes, ours.bsfilter.core.weigh(ours.from_nodes(nodes, parts[control])))
        return np.sum(np.concatenate([each.ravel() for each in parts.values()]) * np.ravel(second))

    def state(self) -> State:
        values, arrays = super().state()
        return State({**values, "memory": self._memory.values}, {**arrays, **self._memory.arrays})

    def _design(self) -> design.Arrays:
        return {**design.fields(self.controls), **self._sharpness}

    def restore(self, number: int, roots: Sequence[Any], points: Sequence[np.ndarray], state: State) -> None:
        super().restore(number, roots, points, state)
        field = self.algorithm.GetCurrentControlField()
        field.data[:] = self.algorithm.master_control.GetControlField().data
        memory.store(field)

    def recall(self, state: State) -> bool:
        memory.restore(self.algorithm, self.problem, State(state.values["memory"], state.arrays))
        return True
