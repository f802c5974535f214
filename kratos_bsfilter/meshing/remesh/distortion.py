"""How good a mesh is as a whole, and how much of that it has lost."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ...fem.mesh import Cells
from ...fem.quality import quality

# Of `Distortion.kept`. docs/remeshing.md has the runs behind them.
_NOTABLE, _DOUBTFUL = 0.75, 0.5
_NOTABLE_GROWTH, DOUBTFUL_GROWTH = 1.5, 2.0


class Grade(NamedTuple):
    """Quantiles of the elements' quality. One element says little: at a knife edge no mesher gives a good one."""

    median: float
    hundredth: float  # the worst hundredth has this or less
    worst: float

    @classmethod
    def of(cls, points: Floats, cells: Cells, planar: bool) -> "Grade":
        return cls.among(quality(points, cells, planar))

    @classmethod
    def among(cls, qualities: Floats) -> "Grade":
        return cls(*np.quantile(qualities, [0.5, 0.01, 0.0]).tolist())

    def __str__(self) -> str:
        return f"median quality {self.median:.2f}, worst hundredth {self.hundredth:.2g}"

    def is_worse_than(self, old: "Grade") -> bool:
        """Whether it is much worse. A little does not count, since the optimizer has exploited the old mesh."""
        has_lost = self.median * self.hundredth < 0.7 * old.median * old.hundredth and self.worst < 2 * old.worst
        return has_lost or self.worst < min(old.worst / 2, 0.01) or self.hundredth < min(0.9 * old.hundredth, 0.2)


class Distortion(NamedTuple):
    kept: float  # the 1% quantile of the elements' quality over their first quality
    growth: float = 1.0  # in length, of the element that has grown most; a few large ones hide a peak of stress

    @classmethod
    def of(cls, first_points: Floats, points: Floats, cells: Cells, planar: bool) -> "Distortion":
        first = quality(first_points, cells, planar)
        kept = np.divide(quality(points, cells, planar), first, out=np.ones(len(first)), where=first > 1e-12)
        growth = _spreads(points, cells) / _spreads(first_points, cells).clip(min=np.finfo(float).tiny)
        return cls(float(np.quantile(kept, 0.01)), float(np.sqrt(growth.max())))

    @classmethod
    def worst(cls, bodies: Iterable["Distortion | None"]) -> "Distortion | None":
        known = [each for each in bodies if each]
        return cls(min(each.kept for each in known), max(each.growth for each in known)) if known else None

    @property
    def is_notable(self) -> bool:
        return self.kept < _NOTABLE or self.growth > _NOTABLE_GROWTH

    def excess(self, least_kept: float, most_growth: float) -> str | None:
        """The words for a bound that it exceeds, or None."""
        if self.kept < least_kept:
            return f"its worst hundredth keeps {max(self.kept, 0):.0%} of its first quality"
        return f"an element has grown to {self.growth:.1f} times its first size" if self.growth > most_growth else None

    def warning(self, can_be_remeshed: bool = False, remedy: str = "") -> str | None:
        if (excess := self.excess(_DOUBTFUL, DOUBTFUL_GROWTH)) is None:
            return None
        cure = 'Set "remeshing" to true in the filter, or mesh' if can_be_remeshed else "Mesh"
        return (
            f"The logged figures belong to a distorted mesh: {excess}, so they may be off by more than 2%. "
            f"{cure} the final design anew, and analyse that.{remedy}"
        )


def _spreads(points: Floats, cells: Cells) -> Floats:
    """The variance of each cell's nodes, as its squared size."""
    return np.concatenate([sum(axis[block.nodes.T.copy()].var(axis=0) for axis in points.T) for block in cells])


class MeshQuality(NamedTuple):
    """A mesh's present quality, and what it has lost since it was made."""

    grade: Grade
    distortion: Distortion
