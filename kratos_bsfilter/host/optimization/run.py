"""One run of an OptimizationApplication algorithm. It alone wraps the host's methods, and tells its listeners."""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from KratosMultiphysics.OptimizationApplication.utilities.component_data_view import ComponentDataView

from ...errors import DistortionError
from ...meshing.guard import Worst
from ..adapter import State
from ..arrays.mesh_watch import MeshWatch, remedy_for
from ..events import EndOfRun, Events, Listener, Outcome, ending_by
from ..seams import patches
from ..seams.patches import Original
from . import design, responses
from .controls import has_our_filter, moves_mesh
from .stock_responses import StockResponses

_log = logging.getLogger(__name__)


class OptimizationRun:
    """The base of all runs. It suffices for an algorithm that calls its `Output` once in each iteration.

    Iterations count from 0.
    """

    def __init__(self, algorithm: Any, method: Mapping[str, Any]) -> None:
        self.algorithm, self.events = algorithm, Events()
        self.problem = patches.require(algorithm, "_optimization_problem")
        self.controls = list(algorithm.master_control.GetListOfControls())
        self.routines, self._bounds = responses.routines(algorithm), responses.bounds(method)
        self._objective = responses.expression_of("objective", method["objective"])
        self.number = 0  # of the iteration under way
        self.last_iteration: int | None = None  # where the algorithm would not stop by itself
        self.end_reason: str | None = None
        self._watches: dict[str, MeshWatch] = {}
        self._roots: list[Any] = []
        self._wrapped: list[Any] = []

        self._wrap(algorithm, "Solve", self._solve)
        if hasattr(algorithm, "Output"):
            self._wrap(algorithm, "Output", self._output)
        for routine in self.routines:
            self._wrap(routine, "CalculateValue", partial(self._evaluate, routine))
            self._wrap(routine, "CalculateGradient", partial(self._differentiate, routine))
        for control in self.controls:
            self._wrap(control, "Update", self.events.booking("filter"))
            self._wrap(control, "MapGradient", partial(self._map_gradient, control))
            if moves_mesh(control):
                self._wrap(control, "_UpdateMesh", partial(self._move_mesh, control))
        self.stock = StockResponses(self.problem)
        self.stock.warn(self.controls)
        for owner, name, around in self.stock.wraps():
            self._wrap(owner, name, around)

    def _wrap(self, owner: Any, name: str, around: Callable[..., Any]) -> None:
        patches.wrap(owner, name, around)
        self._wrapped.append(owner)

    def detach(self) -> None:
        patches.unwrap(*self._wrapped)
        self.events.listeners.clear()

    def watch_of(self, root: Any) -> MeshWatch:
        if root.Name not in self._watches:
            self._watches[root.Name] = MeshWatch(root)
            self._roots.append(root)
        return self._watches[root.Name]

    def _evaluate(self, routine: Any, original: Original, control_field: Any) -> float:
        with self.events.during("analysis"):
            return original(control_field)

    def _differentiate(self, routine: Any, original: Original) -> Any:
        responses.forget_gradients(routine, self.problem)
        with self.events.during("analysis"):
            return original()

    def _map_gradient(self, control: Any, original: Original, gradients: Mapping[Any, Any]) -> Any:
        with self.events.during("filter"):
            if has_our_filter(control) and control.filter.settings.filter.is_bulk:
                # The control would drop the interior's sensitivities, though the interior moves.
                return control.filter.BackwardFilterIntegratedField(*gradients.values())
            return original(gradients)

    def _move_mesh(self, control: Any, original: Original, shape_update: Any) -> None:
        with self.events.during("mesh update"):
            original(shape_update)

    # The loop

    def _solve(self, original: Original) -> Any:
        try:
            self._start_iteration()
            result = self._iterate(original)
        except EndOfRun:
            self.algorithm.converged = result = True
        except DistortionError as error:
            self.end_reason = ending_by(error) + remedy_for(self._watches.values())
            self.algorithm.converged = result = True
            _log.warning(self.end_reason)
        for watch in self._watches.values():
            watch.warn_of_distortion(host_can_remesh=False)
        return result

    def _iterate(self, solve: Original) -> Any:
        return solve()

    def _output(self, original: Original, *arguments: Any) -> None:
        values = [each.GetValue() for each in self.routines]
        self._end_analysis(values, self._terms())
        outcome = self._outcome(values, self._worst())
        with self.events.during("output"):
            original(*arguments)
        self._end_iteration(outcome)
        self._go_on()

    def _start_iteration(self) -> None:
        if self.end_reason is None:
            self._tell(Listener.iteration_starts, self.number)
        if self.end_reason is not None:
            raise EndOfRun

    def _end_iteration(self, outcome: Outcome) -> None:
        self._tell(Listener.iteration_ends, outcome)
        self._tell(Listener.state_settles, self.number)

    def _go_on(self) -> None:
        """Starts the next iteration, or raises EndOfRun.

        It must come before the host advances its step, which drops data that the output processes need to finalize.
        """
        if self.end_reason is None and self.last_iteration is not None and self.number >= self.last_iteration:
            self.end_reason = f"The run reached its limit of {self.last_iteration} iterations."
        if not getattr(self.algorithm, "converged", False):
            self.number += 1
            self._start_iteration()

    def _tell(self, event: Callable[..., None], *arguments: Any) -> None:
        """Tells the listeners. If one raises EndOfRun, the run ends only once the iteration is complete."""
        try:
            self.events.tell(event, *arguments)
        except EndOfRun as end:
            self.end_reason = self.end_reason or str(end)

    def why_it_ended(self) -> str:
        return self.end_reason or f"The algorithm met its own criterion to stop after {self.number} iterations."

    # What the listeners learn

    def _worst(self) -> Worst | None:
        return min(filter(None, (each.worst() for each in self._watches.values())), default=None)

    def _terms(self) -> dict[str, float]:
        return responses.term_values(self.routines[0], self.problem)

    def _end_analysis(self, values: Sequence[float], terms: Mapping[str, float]) -> None:
        """Tells the listeners the `values` of the routines, and the objective's `terms`."""
        named = {self._objective: values[0], **{each.expression: values[each.place] for each in self._bounds}}
        self._tell(Listener.analysis_ends, {**terms, **named})

    def _outcome(
        self, values: Sequence[float], worst: Worst | None, share: float = 1.0, is_accepted: bool = True
    ) -> Outcome:
        initial = self._initial_values()
        return Outcome(
            self.number,
            [float(values[0]), *(float(values[each.place]) for each in self._bounds)],
            [initial[each.place] if each.value is None else each.value for each in self._bounds],
            share,
            worst,
            is_accepted=is_accepted,
        )

    def _data_of(self, routine: Any) -> Any:
        return ComponentDataView(routine.GetReponse(), self.problem)

    def _initial_values(self) -> list[float]:
        return [float(self._data_of(each).GetUnBufferedData()["initial_value"]) for each in self.routines]

    # Resuming

    def state(self) -> State:
        values = {"initial_values": self._initial_values(), "controls": design.lasting_controls(self.controls)}
        return State(values, self._design())

    def _design(self) -> design.Arrays:
        """The controls' fields, for a checkpoint. Empty here, since an unknown algorithm keeps its own copy."""
        return {}

    def restore(self, number: int, roots: Sequence[Any], points: Sequence[np.ndarray], state: State) -> None:
        """Goes back to the stored design. It is analysed again, so that its step follows today's settings."""
        design.require_same_controls(state.values.get("controls", ()), self.controls)
        design.require_fit(self.controls, state.arrays)
        self.number = number
        data = self.problem.GetProblemDataContainer()
        data.AdvanceStep()  # This forgets what the controls have noted of the initial design.
        data["step"] = 0
        design.put_back(self.controls, state.arrays, roots, points)
        for routine, value in zip(self.routines, state.values["initial_values"], strict=True):
            self._data_of(routine).GetUnBufferedData().SetValue("initial_value", value, overwrite=True)

    def recall(self, state: State) -> bool:
        """Gives the algorithm its memory back, after `restore`. Returns whether that could be done."""
        return False
