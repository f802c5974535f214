"""Generated meshes, and their form as an .mdpa file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import ArrayLike


@dataclass
class Part:
    """A sub model part, as indices from 0."""

    nodes: np.ndarray
    elements: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    conditions: np.ndarray = field(default_factory=lambda: np.zeros(0, int))


@dataclass
class CaseMesh:
    points: np.ndarray
    element_name: str
    cells: np.ndarray
    conditions: list[tuple[str, np.ndarray]] = field(default_factory=list)
    parts: dict[str, Part] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.parts["structure"] = Part(np.arange(len(self.points)), elements=np.arange(len(self.cells)))

    def add_nodes(self, name: str, marked: ArrayLike) -> None:
        self.parts[name] = Part(np.flatnonzero(marked))

    def add_conditions(self, name: str, condition_name: str, rows: np.ndarray) -> None:
        start = sum(len(each) for _, each in self.conditions)
        self.conditions.append((condition_name, rows))
        self.parts[name] = Part(np.unique(rows), conditions=start + np.arange(len(rows)))

    def rows_of(self, name: str) -> np.ndarray:
        """The conditions of a part that `add_conditions` made."""
        starts = np.cumsum([0, *(len(rows) for _, rows in self.conditions)])
        return self.conditions[list(starts).index(self.parts[name].conditions[0])][1]

    def write(self, path: Path) -> None:
        with path.open("w", encoding="ascii") as file:
            file.write("Begin Properties 0\nEnd Properties\n\nBegin Nodes\n")
            np.savetxt(file, np.column_stack([1 + np.arange(len(self.points)), self.points]), "%d %.17g %.17g %.17g")
            file.write("End Nodes\n")
            _write_entities(file, "Elements", [(self.element_name, self.cells)])
            _write_entities(file, "Conditions", self.conditions)
            for name, part in self.parts.items():
                file.write(f"\nBegin SubModelPart {name}\n")
                for kind, indices in vars(part).items():
                    ids = "".join(f"{index + 1}\n" for index in indices.tolist())
                    file.write(f"Begin SubModelPart{kind.title()}\n{ids}End SubModelPart{kind.title()}\n")
                file.write("End SubModelPart\n")


def _write_entities(file: TextIO, kind: str, groups: list[tuple[str, np.ndarray]]) -> None:
    first_id = 1
    for name, rows in groups:
        file.write(f"\nBegin {kind} {name}\n")
        np.savetxt(file, np.column_stack([first_id + np.arange(len(rows)), np.zeros(len(rows)), rows + 1]), "%d")
        file.write(f"End {kind}\n")
        first_id += len(rows)
