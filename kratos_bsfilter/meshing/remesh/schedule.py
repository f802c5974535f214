"""When a run remeshes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .distortion import DOUBTFUL_GROWTH, Distortion, Grade, MeshQuality
from .settings import RemeshingSettings

_WANTED_JUMP, _STRICTEST_RATIO = 0.015, 0.8
_LEAST_STEPS_FOR_THE_GUARD = 3  # between two remeshings that only the guard asks for
_MOST_REFINEMENTS = 3  # The stress in a sharp corner grows with each.
_STORED_AS = {"mesh_quality": "wear", "is_held": "held"}  # the keys in checkpoints


@dataclass(frozen=True)
class Schedule:
    """All that the decision depends on, beside the present mesh. A checkpoint holds it."""

    mesh_quality: MeshQuality | None = None  # after the last attempt; None in a run without remeshing
    attempted: int = 0  # the iteration of the last attempt
    is_held: bool = False  # whether the guard has held the last step for the cells' sake
    ratio: float = 0.0  # a stricter `quality_ratio`, after a large jump
    jump: float = 0.0  # the largest relative change of a response at the last new mesh
    refinements: int = 0  # that verification has asked for

    def has_stepped(self, number: int) -> bool:
        """Whether the shape can have changed between the last attempt and this iteration."""
        return number > self.attempted + 1

    @property
    def may_refine(self) -> bool:
        return self.refinements < _MOST_REFINEMENTS

    def is_due(self, number: int, mesh_quality: MeshQuality, settings: RemeshingSettings) -> bool:
        """Whether to remesh now. What the last attempt did not improve must get worse before the next."""
        assert self.mesh_quality
        (grade, distortion), (last_grade, last), least = mesh_quality, self.mesh_quality, settings.minimum_quality
        return (
            (self.is_held and number > self.attempted + _LEAST_STEPS_FOR_THE_GUARD)
            or distortion.kept < max(settings.quality_ratio, self.ratio) * last.kept
            or distortion.growth > DOUBTFUL_GROWTH * last.growth
            or grade.hundredth < min(least, 0.8 * last_grade.hundredth)
            or grade.worst < min(least / 10, 0.25 * last_grade.worst)
        )

    def after_jump(self, distortion: Distortion, before: Sequence[float], after: Sequence[float]) -> "Schedule":
        """The schedule after a new mesh has changed the responses from `before` to `after`.

        Its ratio is to keep the next jump small, assuming that a jump grows with the quality that was lost.
        """
        jump = max((abs(new / old - 1) for old, new in zip(before, after, strict=True) if old), default=0.0)
        ratio = min(1 - (1 - distortion.kept) * _WANTED_JUMP / max(jump, 1e-6), _STRICTEST_RATIO)
        # Two large jumps in a row: that rule has not sufficed.
        return replace(self, jump=jump, ratio=(1 + ratio) / 2 if min(jump, self.jump) > _WANTED_JUMP else ratio)

    def stored(self) -> dict[str, Any]:
        return {_STORED_AS.get(name, name): value for name, value in vars(self).items()}

    @classmethod
    def from_stored(cls, values: Mapping[str, Any]) -> "Schedule":
        """Older checkpoints lack some keys."""
        stored = values.get("wear")
        mesh_quality = stored and MeshQuality(Grade(*stored[0]), Distortion(*stored[1]))
        numbers = {name: values[name] for name in ("attempted", "ratio", "jump", "refinements") if name in values}
        return cls(mesh_quality, is_held=values.get("held", False), **numbers)
