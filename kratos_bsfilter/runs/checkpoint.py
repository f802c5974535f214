"""The state from which a run goes on."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import _archive
from ..errors import StorageError
from ..results.record import History

CHECKPOINT = "checkpoint.npz"
_START_AFRESH = 'Run without "--resume" to start again; the results so far are kept.'


@dataclass
class Checkpoint:
    iteration: int  # the last one that is complete
    mesh: str  # the fingerprint of the initial mesh
    problem: dict[str, Any]  # what may not change between a run and its continuation
    history: History
    state: dict[str, Any]  # the driver's
    arrays: dict[str, np.ndarray]  # "points", and nodal variables by their names

    def save(self, folder: Path) -> None:
        content = {name: value for name, value in vars(self).items() if name != "arrays"}
        _archive.save(folder / CHECKPOINT, "checkpoint", {**content, "history": asdict(self.history)}, self.arrays)

    @classmethod
    def load(cls, folder: Path) -> "Checkpoint":
        content, arrays = _archive.load(folder / CHECKPOINT, "checkpoint", _START_AFRESH)
        try:
            return cls(**{**content, "history": History.from_json(content["history"]), "arrays": arrays})
        except (KeyError, TypeError) as error:
            raise StorageError(f'The checkpoint in "{folder}" is damaged: it is incomplete. {_START_AFRESH}') from error

    def require_fit(self, mesh: str, problem: dict[str, Any]) -> None:
        if self.mesh != mesh:
            raise StorageError(
                "The checkpoint belongs to another mesh: the .mdpa has changed, or the run has remeshed it. "
                f"{_START_AFRESH}"
            )
        for key, value in problem.items():
            if self.problem.get(key) != value:
                raise StorageError(
                    f"The checkpoint belongs to another problem: its {key} is {self.problem.get(key)}, "
                    f"not {value}. {_START_AFRESH}"
                )
