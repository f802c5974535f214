"""How good a mesh is as a whole, and how much of that it has lost."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ...fem.mesh import Cells
from ...fem.quality import quality
from .settings import RemeshingSettings

# Of `Distortion.kept`. docs/remeshing.md has the runs behind them.
_NOTABLE, _DOUBTFUL = 0.75, 0.5


class Grade(NamedTuple):
    """Quantiles of the elements' quality. One element says little: at a knife edge no mesher gives a good one."""

    median: float
    hundredth: float  # the worst hundredth has this or less
    worst: float

    @classmethod
    def of(cls, points: Floats, cells: Cells, planar: bool) -> "Grade":
        return cls(*np.quantile(quality(points, cells, planar), [0.5, 0.01, 0.0]).tolist())

    def __str__(self) -> str:
        return f"median quality {self.median:.2f}, worst hundredth {self.hundredth:.2g}"

    def is_worse_than(self, old: "Grade") -> bool:
        """A little does not count: an optimizer has not yet learnt the new mesh's weak points."""
        has_lost = self.median * self.hundredth < 0.85 * old.median * old.hundredth and self.worst < 2 * old.worst
        return has_lost or self.worst < min(old.worst / 2, 0.01) or self.hundredth < min(0.9 * old.hundredth, 0.2)


class Distortion(NamedTuple):
    kept: float  # the share of its first quality that the hundredth of the elements keeps which has lost most

    @classmethod
    def of(cls, first_points: Floats, points: Floats, cells: Cells, planar: bool) -> "Distortion":
        first = quality(first_points, cells, planar)
        kept = np.divide(quality(points, cells, planar), first, out=np.ones(len(first)), where=first > 1e-12)
        return cls(float(np.quantile(kept, 0.01)))

    @property
    def is_notable(self) -> bool:
        return self.kept < _NOTABLE

    def warning(self, can_be_remeshed: bool = False) -> str | None:
        if self.kept >= _DOUBTFUL:
            return None
        cure = 'Set "remeshing" to true in the filter, or mesh' if can_be_remeshed else "Mesh"
        return (
            f"The logged figures belong to a distorted mesh: its worst hundredth keeps {max(self.kept, 0):.0%} of its "
            f"first quality, so they may be off by more than 2%. {cure} the final design anew, and analyse that."
        )


class Wear(NamedTuple):
    grade: Grade
    distortion: Distortion

    def asks_for_remeshing(self, last: "Wear", settings: RemeshingSettings) -> bool:
        """`last` is the state after the last attempt. What that did not mend must get worse before the next."""
        grade, least = self.grade, settings.minimum_quality
        return (
            self.distortion.kept < settings.quality_ratio * last.distortion.kept
            or grade.hundredth < min(least, 0.8 * last.grade.hundredth)
            or grade.worst < min(least / 10, 0.25 * last.grade.worst)
        )
