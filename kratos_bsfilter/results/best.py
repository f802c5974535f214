"""The best design of a run that meets all constraints."""

from collections.abc import Mapping, Sequence

import numpy as np

from . import feasibility
from .design import SUFFIXES, Design, Designs, Files
from .record import History, Iteration


class Best:
    def __init__(self, history: History, maximizes: bool) -> None:
        self._history, self._maximizes = history, maximizes
        self.row: Iteration | None = None
        self._designs: list[Design | Files] = []  # Older checkpoints have only the files of one on an earlier mesh.

    def consider(self, row: Iteration, designs: Sequence[Design]) -> None:
        if feasibility.is_better(self._history, row, self.row, self._maximizes):
            self.row, self._designs = row, list(designs)

    def files(self, body: int) -> Files:
        design = self._designs[body]
        return design.files if isinstance(design, Design) else design

    def arrays(self, bodies: Sequence[Designs]) -> dict[str, np.ndarray]:
        """The best designs for a checkpoint."""
        arrays: dict[str, np.ndarray] = {}
        for body, design in enumerate(self._designs):
            if isinstance(design, Design):
                arrays |= bodies[body].stored(design, f"best {body}")
            else:
                arrays |= {f"best {body}{end}": np.frombuffer(data, np.uint8) for end, data in design.items()}
        return arrays

    def restore(self, number: int, arrays: Mapping[str, np.ndarray], bodies: Sequence[Designs]) -> None:
        self.row = next(row for row in self._history.iterations if row.number == number)
        self._designs = [_restored(f"best {body}", arrays, each) for body, each in enumerate(bodies)]


def _restored(key: str, arrays: Mapping[str, np.ndarray], designs: Designs) -> Design | Files:
    if key in arrays:
        return designs.restored(key, arrays)
    return {end: arrays[key + end].tobytes() for end in SUFFIXES if key + end in arrays}
