"""A run of one of the host's own algorithms, which take one step from each analysed design."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..adapter import State
from ..seams import patches
from ..seams.patches import Original
from . import design, memory
from .controls import has_our_filter
from .guard import Slope, body_guards
from .run import OptimizationRun

_MODULES_WITH_PRODUCTS = ("projection_numpy", "newer_relaxed_numpy", "line_search_numpy")


class SteppingRun(OptimizationRun):
    def __init__(self, algorithm: Any, method: Mapping[str, Any]) -> None:
        super().__init__(algorithm, method)
        self._empty = {control: control.GetEmptyField() for control in self.controls}
        self._ends = np.cumsum([field.Size() for field in self._empty.values()])
        self._guards = body_guards(self.controls, self.watch_of)
        self._share = 1.0
        self._objective_sign = -1.0 if method["objective"].get("type") == "maximization" else 1.0
        self._mapped: dict[Any, Any] = {}  # this iteration's gradients, by routine
        self.events.listeners += [each.limiter for each in self._guards]
        self._wrap(algorithm, "_InitializeIteration", self._remember)
        self._wrap(algorithm, "ComputeControlUpdate", self._limit_update)
        self._wrap(algorithm, "_FinalizeIteration", self._finalize_iteration)

    def _iterate(self, solve: Original) -> Any:
        with ExitStack() as stack:
            if any(map(has_our_filter, self.controls)):
                for key in _MODULES_WITH_PRODUCTS:
                    stack.enter_context(patches.passing(key, self._with_weighted_products))
            return solve()

    def _with_weighted_products(self, numpy: Any) -> patches.Overlay:
        return patches.Overlay(numpy, dot=self._dot, inner=self._dot)

    def _remember(self, original: Original) -> None:
        self._memory, self._sharpness = memory.capture(self.algorithm, self.problem), design.sharpness(self.controls)
        self._mapped = {}
        original()

    def _differentiate(self, routine: Any, original: Original) -> Any:
        self._mapped[routine] = mapped = super()._differentiate(routine, original)
        return mapped

    def _move_mesh(self, control: Any, original: Original, shape_update: Any) -> None:
        guard = next((each for each in self._guards if control in each.controls), None)
        super()._move_mesh(control, partial(guard.move, control, original) if guard else original, shape_update)

    def _limit_update(self, original: Original, alpha: Any) -> Any:
        """Lets the guards judge the control update, and scales it and the momentum to what they allow."""
        result = original(alpha)
        update = self.algorithm.algorithm_data.GetBufferedData()["control_field_update"]
        parts = self._split(update.data)
        steps = {each: each.judge(parts, self._slopes) for each in self._guards}
        scales = dict.fromkeys(self.controls, 1.0)
        if len(self._mapped) > 1 or not any(each.share for each in steps.values()):
            # A constraint needs the same share of each control's part in it.
            least = min((each.scale for each in steps.values()), default=1.0)
            steps = {guard: each.scaled(least / (each.scale or 1.0)) for guard, each in steps.items()}
            scales = dict.fromkeys(self.controls, least)
        self._share = float(np.mean([each.share for each in steps.values()] or 1.0))
        for guard, step in steps.items():
            guard.plan(step)
            guard.limiter.may_end_run = self._share == 0
            scales |= dict.fromkeys(guard.controls, step.scale)
        if self._share < 1:
            scale = np.repeat(list(scales.values()), np.diff(self._ends, prepend=0))
            momentum = getattr(self.algorithm, "prev_update", None)
            for field in [update] if momentum is None or momentum is update else [update, momentum]:
                field.data[:] *= scale.reshape(field.data.shape)
                memory.store(field)
        return result

    def _slopes(self) -> list[Slope]:
        """The slopes of the objective, and of the constraints in the host's active set."""
        objective, initial = self.routines[0], self._initial_values()
        slopes = [Slope(objective, self._objective_sign, 0.0, False, self._split(self._mapped[objective].data))]
        for bound in self._bounds:
            if (routine := self.routines[bound.place]) in self._mapped:
                sign, is_equality = -1.0 if ">" in bound.relation else 1.0, bound.relation == "="
                excess = sign * (routine.GetValue() - (initial[bound.place] if bound.value is None else bound.value))
                # Other controls may use up an inequality's slack.
                excess = excess if is_equality else max(excess, 0.0)
                slopes.append(Slope(routine, sign, excess, is_equality, self._split(self._mapped[routine].data)))
        return slopes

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
