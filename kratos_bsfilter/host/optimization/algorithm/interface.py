"""What the host expects of an algorithm. loop.py has the loop."""

from collections.abc import Mapping
from typing import Any

from KratosMultiphysics.OptimizationApplication.algorithms.algorithm import Algorithm
from KratosMultiphysics.OptimizationApplication.algorithms.standardized_constraint import StandardizedConstraint
from KratosMultiphysics.OptimizationApplication.algorithms.standardized_objective import StandardizedObjective
from KratosMultiphysics.OptimizationApplication.controls.master_control import MasterControl
from KratosMultiphysics.OptimizationApplication.utilities.component_data_view import ComponentDataView
from KratosMultiphysics.OptimizationApplication.utilities.optimization_problem_utilities import OutputGradientFields

from ....errors import SettingsError
from ....settings import FILTER_NAMES, items, section
from ...arrays import model
from ...method.settings import NAME, guard_defaults, run_limits, warn_of_idle_keys
from .. import controls, settings
from .loop import QuasiNewtonRun

_LIMITS = ("max_iterations", "max_step")
_KEYS = ("type", "module", "objective", "constraints", "controls", "echo_level", "settings", *_LIMITS)
_KRATOS_KEYS = ("line_search", "linear_solver_settings", "correction_size", "max_inner_iter")


def limits_of(method: Mapping[str, Any]) -> tuple[int, float | None]:
    """`max_iterations` and `max_step`. They may stand in "settings" too, and Kratos' "max_iter" serves as well."""
    steering = section("algorithm_settings.settings", method.get("settings", {}))
    ending = section("algorithm_settings.settings.conv_settings", steering.get("conv_settings", {}))
    given = {"max_iterations": ending["max_iter"]} if "max_iter" in ending else {}
    return run_limits({**given, **steering, **method})


class AlgorithmQuasiNewton(Algorithm):
    def __init__(self, _model: Any, parameters: Any, problem: Any) -> None:
        super().__init__(problem)
        self.parameters, self._method = parameters, model.to_json(parameters)
        method = section("algorithm_settings", self._method, _KEYS)
        known = ("echo_level", "conv_settings", *_LIMITS, *_KRATOS_KEYS)
        steering = section("algorithm_settings.settings", method.get("settings", {}), known)
        self._limits = limits_of(method)
        criteria = [key for key in steering.get("conv_settings", {}) if key != "max_iter"]
        warn_of_idle_keys([key for key in steering if key in _KRATOS_KEYS] + criteria)

        self.master_control = MasterControl()
        problem.AddComponent(self.master_control)
        for name in items("algorithm_settings.controls", method.get("controls")):
            self.master_control.AddControl(_suitable(problem.GetControl(name)))
        self.algorithm_data = ComponentDataView("algorithm", problem)
        self.algorithm_data.SetDataBuffer(2)
        self.routines = [StandardizedObjective(parameters["objective"], self.master_control, problem)]
        for index in range(len(items("algorithm_settings.constraints", method.get("constraints", [])))):
            self.routines.append(StandardizedConstraint(parameters["constraints"][index], self.master_control, problem))
        for routine in self.routines:
            problem.AddComponent(routine)
        self.converged = False

    def Initialize(self) -> None:
        listed = self.master_control.GetListOfControls()
        controls.require_filter_based_motion(listed)
        for control in listed:
            block = model.to_json(control.parameters["filter_settings"])
            defaults = guard_defaults(block, control.model_part_operation.GetRootModelPart())
            control.filter.settings = settings.parse({**block, **defaults})
        try:
            self.master_control.Initialize()
        finally:
            controls.let_model_outlive_mesh_solvers(listed)
        for routine in self.routines:
            routine.Initialize()
        self.bsfilter_run = QuasiNewtonRun(self, self._method, *self._limits)

    def Check(self) -> None:
        for each in (self.master_control, *self.routines):
            each.Check()

    def Solve(self) -> bool:
        self.bsfilter_run.optimize()

    def Output(self) -> None:
        for routine in self.routines:
            OutputGradientFields(routine, self._optimization_problem, self.bsfilter_run.has_gradients)
        for process in self._optimization_problem.GetListOfProcesses("output_processes"):
            if process.IsOutputStep():
                process.PrintOutput()

    def Finalize(self) -> None:
        for each in (self.master_control, *self.routines):
            each.Finalize()

    def GetOptimizedObjectiveValue(self) -> float:
        """The final design's, scaled and with the sign for a minimization, as the host's algorithms give it."""
        return float(self.bsfilter_run.method.here.values[0])


def _suitable(control: Any) -> Any:
    if not (controls.moves_mesh(control) and controls.has_our_filter(control)):
        raise SettingsError(
            f'"{NAME}" optimizes shapes in the metric of our filters, which the control '
            f'"{control.GetName()}" does not offer. Use shape controls whose "filter_type" is one of '
            f"{', '.join(FILTER_NAMES)}, or one of Kratos' algorithms."
        )
    return control
