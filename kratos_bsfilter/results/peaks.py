"""The largest stress and displacement of a load case, and where they are."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Bools, Floats, Ints
from ..fem.geometry import lengths
from ..host.responses.structural.fields import LoadCaseFields


@dataclass
class Peak:
    value: float
    node: int  # its id
    position: list[float]


@dataclass
class Peaks:
    """Each is None where it has no nodes. The names are those in summary.json."""

    stress: Peak | None  # among the nodes that count
    singular_stress: Peak | None  # among the singular ones that are left out
    stress_outside_region: Peak | None  # among all others
    displacement: Peak | None

    @classmethod
    def of(cls, case: LoadCaseFields, node_ids: Ints, points: Floats) -> "Peaks":
        def peak(values: Floats, among: Bools) -> Peak | None:
            node = largest(values, among)
            return None if node is None else Peak(float(values[node]), int(node_ids[node]), points[node].tolist())

        return cls(
            peak(case.stress, case.counts),
            peak(case.stress, ~case.counts & case.is_singular),
            peak(case.stress, ~case.counts & ~case.is_singular & (case.stress > 0)),  # A loose node has none.
            peak(lengths(case.displacement), np.ones(len(points), bool)),
        )

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Peaks":
        return cls(**{name: Peak(**each) if each else None for name, each in content.items()})


@dataclass
class LoadCase:
    name: str
    initial: Peaks | None  # None if a resumed run has added the load case
    final: Peaks

    @classmethod
    def from_json(cls, name: str, initial: dict[str, Any] | None, final: dict[str, Any]) -> "LoadCase":
        return cls(name, Peaks.from_json(initial) if initial else None, Peaks.from_json(final))


def largest(values: Floats, among: Bools) -> int | None:
    return int(np.where(among, values, -np.inf).argmax()) if among.any() else None
