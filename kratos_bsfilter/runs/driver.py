"""What the command needs to know of a case, whichever of Kratos' two applications it is for."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, NamedTuple

from ..host.model_filter import ModelFilter
from .checkpoint import Checkpoint
from .monitor import Monitor

DEFAULT_RESULTS = "Optimization_Results"


class Rehearsal(NamedTuple):
    """A case that is set up but not solved."""

    model: Any  # keeps the model parts alive
    root: Any
    filters: list[ModelFilter]
    step: tuple[str, float] | None  # the name and the value of the setting that bounds a step


class Driver(ABC):
    results: Path
    outside_results: list[Path]  # what Kratos writes into the case's folder, and would overwrite
    objective: str
    constraints: list[tuple[str, str]]  # name and relation
    algorithm_name: str

    @property
    def problem(self) -> dict[str, Any]:
        """What a checkpoint must have in common with the case."""
        constraints = [f"{name} {relation}" for name, relation in self.constraints]
        return {"algorithm": self.algorithm_name, "objective": self.objective, "list of constraints": constraints}

    @abstractmethod
    def rehearse(self) -> Rehearsal:
        """Validates the case, and writes nothing into its folder."""

    @abstractmethod
    def prepare_resume(self, checkpoint: Checkpoint) -> tuple[list[Path], str]:
        """The outputs that Kratos would overwrite, and a sentence on the state that starts afresh."""

    @abstractmethod
    def run(self, monitor: Monitor, checkpoint: Checkpoint | None) -> str:
        """Returns why the run ended."""
