"""What a run keeps for its report."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _archive
from .._arrays import Floats, Ints
from ..errors import StorageError
from ..host.events import Remeshed
from ..host.geometry.findings import Finding
from .frames import Frame, restored, stored
from .peaks import LoadCase

RECORD = "record.npz"
UNFINISHED = "The run has not ended: it is still going, or was killed."
_FIELD = "load case "


def field_key(load_case: int, when: str, name: str) -> str:
    return f"{_FIELD}{load_case} {when} {name}"


class Surface(NamedTuple):
    points: Floats
    triangles: Ints

    @classmethod
    def joined(cls, surfaces: Sequence["Surface"]) -> "Surface":
        starts = np.cumsum([0, *(len(each.points) for each in surfaces[:-1])], dtype=np.int32)
        triangles = [each.triangles + start for each, start in zip(surfaces, starts, strict=True)]
        return cls(np.vstack([each.points for each in surfaces]), np.vstack(triangles))


@dataclass
class Iteration:
    number: int
    objective: float
    constraints: list[float]
    references: list[float]
    quality: float | None
    step_share: float
    is_accepted: bool = True

    @property
    def values(self) -> list[float]:
        return [self.objective, *self.constraints]


@dataclass
class Verification:
    values: list[float | None]  # of the responses on a finer mesh; None for one that counts nodes
    cell_count: int
    tolerances: list[float] | None = None  # None before format 4, whose mesh was fresh but no finer


@dataclass
class History:
    case: str
    objective: str
    constraints: list[tuple[str, str]]  # name and relation
    settings: dict[str, Any]
    summary: list[tuple[str, str]]
    status: str = UNFINISHED
    iterations: list[Iteration] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # what puts the result in question
    remeshings: list[Remeshed] = field(default_factory=list)
    verification: Verification | None = None
    distortion: float | None = None  # the final mesh's `Distortion.kept`
    growth: float = 1.0  # and its `Distortion.growth`
    mesh_warning: str | None = None  # that the figures belong to a distorted mesh
    not_verified: str | None = None  # why there can be no finer mesh
    grade: list[float] | None = None  # the final mesh's `Grade`
    cell_count: int | None = None
    load_cases: list[LoadCase] = field(default_factory=list)
    limits: list[Finding] = field(default_factory=list)  # on the geometry of the last accepted design

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "History":
        lists = {"iterations": Iteration, "remeshings": Remeshed, "limits": Finding}
        parsed: dict[str, Any] = {key: [kind(**each) for each in content.get(key, [])] for key, kind in lists.items()}
        parsed["load_cases"] = [LoadCase.from_json(**each) for each in content.get("load_cases", [])]
        if content.get("verification"):
            parsed["verification"] = Verification(**content["verification"])
        return cls(**content | parsed)

    @property
    def final(self) -> Iteration:
        """The row of the final design."""
        return next(row for row in reversed(self.iterations) if row.is_accepted)

    @property
    def has_tried_verifying(self) -> bool:
        return bool(self.verification or self.not_verified)

    def forget_verification(self) -> None:
        self.verification = self.not_verified = None

    @property
    def meets_limits(self) -> bool:
        return all(each.is_met for each in self.limits)

    @property
    def names(self) -> list[str]:
        return [self.objective, *(name for name, _ in self.constraints)]


@dataclass
class Record:
    history: History
    initial: Surface
    final: Surface
    shape_change: Floats  # its length, on the final surface's points
    reference: Floats | None = None  # after remeshing: where the final design's nodes were in the initial one
    frames: list[Frame] = field(default_factory=list)
    fields: dict[str, np.ndarray] = field(default_factory=dict)  # on the two surfaces' points, by `field_key`

    @classmethod
    def of(cls, history: History, bodies: Sequence[tuple[Surface, Surface, Floats]]) -> "Record":
        """Several bodies, each with its initial and final surface and its shape change, are shown as one."""
        initial, final, changes = zip(*bodies, strict=True)
        return cls(history, Surface.joined(initial), Surface.joined(final), np.concatenate(changes))

    def save(self, folder: Path) -> None:
        arrays = {"shape_change": self.shape_change} | ({} if self.reference is None else {"reference": self.reference})
        for name in ("initial", "final"):
            arrays[f"{name}_points"], arrays[f"{name}_triangles"] = getattr(self, name)
        _archive.save(folder / RECORD, "record", asdict(self.history), arrays | stored(self.frames) | self.fields)

    @classmethod
    def load(cls, folder: Path) -> "Record":
        if not (folder / RECORD).is_file():
            raise StorageError(f'"{folder}" holds no {RECORD}. Name the results folder of a "kratos-bsfilter run".')
        content, arrays = _archive.load(folder / RECORD, "record", 'Run the case with "--resume" to write it again.')
        initial, final = (
            Surface(arrays[f"{name}_points"], arrays[f"{name}_triangles"]) for name in ("initial", "final")
        )
        return cls(
            History.from_json(content),
            initial,
            final,
            arrays["shape_change"],
            arrays.get("reference"),
            restored(arrays),
            {key: each for key, each in arrays.items() if key.startswith(_FIELD)},
        )
