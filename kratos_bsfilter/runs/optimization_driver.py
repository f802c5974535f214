"""Runs an OptimizationApplication case, with any filter. Its iterations count from 0."""

import copy
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import KratosMultiphysics as KM
from KratosMultiphysics.OptimizationApplication.optimization_analysis import OptimizationAnalysis
from KratosMultiphysics.OptimizationApplication.utilities.component_data_view import ComponentDataView

from ..errors import SettingsError, StorageError
from ..host import model, patches
from ..host.events import EndOfRun
from ..host.optimization.run import our_controls
from ..host.optimization.settings import KRATOS_FILTERS
from ..results.page import REPORT
from ..results.record import RECORD
from ..settings import FILTER_NAMES, choice, items, section, text
from .checkpoint import CHECKPOINT, Checkpoint
from .design import DESIGN, Design
from .driver import DEFAULT_RESULTS, Driver, Rehearsal
from .inputs import mdpa_path
from .monitor import Monitor
from .results import LOG


def _settings_of(name: str, entries: Any) -> list[Any]:
    return [section("settings", section(name, entry).get("settings", {})) for entry in items(name, entries)]


class OptimizationDriver(Driver):
    def __init__(self, content: dict[str, Any], max_iterations: int | None) -> None:
        self._content = content
        method = section("algorithm_settings", content["algorithm_settings"])
        self.algorithm_name = text("algorithm_settings.type", method.get("type"))
        responses = [
            section("objective", method.get("objective")),
            *items("constraints", method.get("constraints", [])),
        ]
        names = [
            text("response_expression", each.get("response_expression", each.get("response_name")))
            for each in responses
        ]
        self.objective = names[0]
        self.constraints = [(name, each.get("type", "")) for name, each in zip(names[1:], responses[1:], strict=True)]
        for each in responses:  # Kratos takes an integer here for neither a number nor a word.
            if type(each.get("scaled_ref_value")) is int:
                each["scaled_ref_value"] = float(each["scaled_ref_value"])
        for control in _settings_of("controls", content.get("controls")):
            if "filter_settings" in control:
                block = section("filter_settings", control["filter_settings"])
                choice("filter_type", block.get("filter_type"), FILTER_NAMES + KRATOS_FILTERS)
        self._last_iteration = max_iterations or method.get("settings", {}).get("conv_settings", {}).get("max_iter")

        processes = content.get("processes", {}).get("optimization_data_processes", {}).get("output_processes", [])
        outputs = _settings_of("output_processes", processes)
        folders = [
            each["output_path"]
            for each in outputs
            if "output_path" in each and each.get("save_output_files_in_folder", True)
        ]
        self.results, *others = map(Path, dict.fromkeys(folders or [DEFAULT_RESULTS]))
        tables = [each["output_file_name"] for each in outputs if "output_file_name" in each]
        self.outside_results = others + [Path(name if name.endswith(".csv") else f"{name}.csv") for name in tables]

    def _root(self, analysis: Any) -> Any:
        """The model part whose shape changes."""
        names = [
            name
            for each in _settings_of("controls", self._content["controls"])
            for name in each.get("controlled_model_part_names", [])
        ]
        if not names:
            raise SettingsError('No control has "controlled_model_part_names". Add a shape control.')
        return [model.model_part(analysis.model, name, "controlled_model_part_names") for name in names][
            0
        ].GetRootModelPart()

    def rehearse(self) -> Rehearsal:
        # Processes and analyses open their output files as they start.
        analysis = OptimizationAnalysis(KM.Model(), model.to_parameters({**self._content, "processes": {}}))
        for controller in patches.require(analysis, "_OptimizationAnalysis__list_of_model_part_controllers"):
            controller.ImportModelPart()
            controller.Initialize()
        root, algorithm = self._root(analysis), analysis.GetAlgorithm()
        algorithm.Initialize()
        line_search = self._content["algorithm_settings"].get("settings", {}).get("line_search", {})
        is_bound = line_search.get("gradient_scaling") == "inf_norm" and "init_step" in line_search
        filters = [control.filter.bsfilter for control in our_controls(algorithm)]
        return Rehearsal(analysis.model, root, filters, ("init_step", line_search["init_step"]) if is_bound else None)

    def prepare_resume(self, checkpoint: Checkpoint) -> tuple[list[Path], str]:
        for control in self._content["controls"]:
            if "shape" not in control.get("type", ""):
                raise StorageError(
                    f'A checkpoint holds the shape alone, and "{control.get("name")}" controls something else. '
                    'Run without "--resume" to start again; the results so far are kept.'
                )
        ours = (CHECKPOINT, RECORD, REPORT, LOG, DESIGN, "until_iteration_")
        written = [path for path in self.results.iterdir() if not path.name.startswith(ours)]
        written += [path for path in self.outside_results if path.exists() and path not in written]
        return (
            written,
            "These start afresh: the line search, momentum, buffer zones and the step numbers in Kratos' output.",
        )

    def run(self, monitor: Monitor, checkpoint: Checkpoint | None) -> str:
        self._monitor, self._number = monitor, checkpoint.iteration if checkpoint else 0
        content = copy.deepcopy(self._content)
        limits = content["algorithm_settings"].get("settings", {}).get("conv_settings")
        self._stops_itself = limits is not None
        if limits is not None and self._last_iteration is not None:
            limits["max_iter"] = max(0, self._last_iteration - self._number)
        analysis = OptimizationAnalysis(KM.Model(), model.to_parameters(content))
        analysis.Initialize()
        analysis.Check()
        algorithm, root, self._problem = analysis.GetAlgorithm(), self._root(analysis), analysis.optimization_problem
        self._ours = getattr(algorithm, "bsfilter_run", None)
        self._routines = list(self._problem.GetListOfResponseRoutines())

        resolved = monitor.history.settings = model.to_json(analysis.project_parameters)
        for control in our_controls(algorithm):
            entry = next(each for each in resolved["controls"] if each["name"] == control.GetName())
            entry["settings"]["filter_settings"].update(control.filter.settings.resolved())
        parts = _settings_of("model_parts", content["model_parts"])
        sources = [mdpa_path(each["input_filename"]) for each in parts if each.get("model_part_name") == root.Name]
        design = Design(root, sources[0] if sources else None)
        controls = algorithm.master_control.GetListOfControls()
        if checkpoint:
            model.write_points(root, checkpoint.arrays["points"])
            design.accept()
            for control in controls:
                control.filter.Update()
            for routine, value in zip(self._routines, checkpoint.state["initial_values"], strict=True):
                self._data_of(routine).SetValue("initial_value", value, overwrite=True)

        booking = monitor.stopwatch.booking
        for owners, names, activity in (
            (self._routines, ("CalculateValue", "CalculateGradient"), "analysis"),
            (controls, ("Update", "MapGradient"), "filter"),
            ([algorithm], ("Output",), "output"),
        ):
            for owner in owners:
                for name in names:
                    patches.wrap(owner, name, booking(activity))
        patches.wrap(algorithm, "Output", self._finish_iteration)
        monitor.begin(design, self._last_iteration)
        with suppress(EndOfRun):
            algorithm.Solve()
        analysis.Finalize()

        if self._ours and self._ours.stop_reason:
            return str(self._ours.stop_reason)
        if self._last_iteration is not None and self._number > self._last_iteration:
            return f"The run reached its limit of {self._last_iteration} iterations."
        return f"The algorithm met its own criterion to stop after {self._number - 1} iterations."

    def _data_of(self, routine: Any) -> Any:
        return ComponentDataView(routine.GetReponse(), self._problem).GetUnBufferedData()

    def _finish_iteration(self, original: Callable[..., Any], *arguments: Any) -> None:
        values = [routine.GetValue() for routine in self._routines]  # SciPy's Output advances the step.
        original(*arguments)
        initial = [self._data_of(routine)["initial_value"] for routine in self._routines]
        references = [
            each["scaled_ref_value"] / each.get("scaling", 1.0)
            if isinstance(each.get("scaled_ref_value"), float)
            else start
            for each, start in zip(self._content["algorithm_settings"].get("constraints", []), initial[1:], strict=True)
        ]
        share = min((each.share for each in self._ours.limiters.values()), default=1.0) if self._ours else 1.0
        self._monitor.iteration_done(self._number, values[0], values[1:], references, share)
        self._monitor.save_checkpoint(self._number, {"initial_values": initial}, {})
        self._number += 1
        if not self._stops_itself and self._last_iteration is not None and self._number > self._last_iteration:
            raise EndOfRun
