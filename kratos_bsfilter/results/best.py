"""The best design of a run that meets all constraints."""

from collections.abc import Mapping, Sequence

import numpy as np

from . import feasibility
from .design import SUFFIXES, Design, Files
from .record import History, Iteration


class Best:
    def __init__(self, history: History, maximizes: bool) -> None:
        self._history, self._maximizes = history, maximizes
        self.row: Iteration | None = None
        self._designs: list[Design | Files] = []  # Of a mesh that the run has left, a checkpoint has only the files.

    def consider(self, row: Iteration, designs: Sequence[Design]) -> None:
        if feasibility.is_better(self._history, row, self.row, self._maximizes):
            self.row, self._designs = row, list(designs)

    def files(self, body: int) -> Files:
        design = self._designs[body]
        return design.files if isinstance(design, Design) else design

    def arrays(self, present: Sequence[Design]) -> dict[str, np.ndarray]:
        """The best designs for a checkpoint: their coordinates if they share the `present` mesh, else their files."""
        arrays: dict[str, np.ndarray] = {}
        for body, design in enumerate(self._designs):
            if isinstance(design, Design) and design.mesh is present[body].mesh:
                arrays[f"best {body}"] = design.points
                if design is not present[body]:
                    arrays |= design.analysis_arrays(f"best {body}")
            else:
                arrays |= {f"best {body}{end}": np.frombuffer(data, np.uint8) for end, data in self.files(body).items()}
        return arrays

    def restore(self, number: int, arrays: Mapping[str, np.ndarray], present: Sequence[Design]) -> None:
        self.row = next(row for row in self._history.iterations if row.number == number)
        self._designs = [_restored(f"best {body}", arrays, design) for body, design in enumerate(present)]


def _restored(key: str, arrays: Mapping[str, np.ndarray], present: Design) -> Design | Files:
    if key not in arrays:
        return {end: arrays[key + end].tobytes() for end in SUFFIXES if key + end in arrays}
    return present if np.array_equal(arrays[key], present.points) else present.restored(arrays[key], key, arrays)
