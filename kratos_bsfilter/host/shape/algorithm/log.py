"""optimization_log.csv for the quasi-Newton method."""

import csv
import time
from typing import Any

import KratosMultiphysics as KM
from KratosMultiphysics.ShapeOptimizationApplication.loggers import data_logger_factory
from KratosMultiphysics.ShapeOptimizationApplication.loggers.value_logger_base import ValueLogger


class _Values(ValueLogger):
    """Writes a row for each analysis. The first columns are those of Kratos' own algorithms."""

    def InitializeLogging(self) -> None:
        constraints = [f"c{i + 1}{end}" for i in range(self.constraints.size()) for end in ("", "_ref")]
        self._write("w", "itr", ["f", "df_abs[%]", "df_rel[%]", *constraints, "accepted", "step_size"], "time_stamp")

    def _WriteCurrentValuesToConsole(self) -> None:
        verdict = "accepted" if self.history["accepted"][self.current_index] else "taken back"
        KM.Logger.PrintInfo("ShapeOpt", f"Objective {self._row()[0].strip()}, {verdict}.")

    def _WriteCurrentValuesToFile(self) -> None:
        self._write("a", str(self.current_index), self._row(), time.strftime("%d %b %Y %H:%M:%S"))

    def _row(self) -> list[str]:
        index, history, communicator = self.current_index, self.history, self.communicator
        values = [communicator.getValue(self.objectives[0]["identifier"].GetString())]
        values += [history[key][index] for key in ("abs_change_objective", "rel_change_objective")]
        for name in (each["identifier"].GetString() for each in self.constraints.values()):
            values += [communicator.getValue(name), communicator.getReferenceValue(name)]
        return [
            *(f"{each:.5E}" for each in values),
            str(history["accepted"][index]),
            f"{history['step_size'][index]:.5E}",
        ]

    def _write(self, mode: str, number: str, cells: list[str], stamp: str) -> None:
        with open(self.complete_log_file_name, mode, newline="", encoding="utf-8") as file:
            csv.writer(file).writerow([f"{number:>4}", *(f"{each:>13}" for each in cells), f"{stamp:>25}"])


def data_logger(controller: Any, communicator: Any, settings: Any) -> Any:
    """Kratos' data logger, with our table. Its factory knows only Kratos' algorithms, so it is told a similar one."""
    name = settings["optimization_algorithm"]["name"]
    own = name.GetString()
    name.SetString("gradient_projection" if settings["constraints"].size() else "steepest_descent")
    try:
        logger = data_logger_factory.CreateDataLogger(controller, communicator, settings)
    finally:
        name.SetString(own)
    logger.ValueLogger = _Values(communicator, settings)
    return logger
