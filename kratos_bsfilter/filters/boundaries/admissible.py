"""A filter's boundaries at its present shape. Fields are in the order of its mesh."""

from functools import cached_property

import numpy as np

from ..._arrays import Bools, Floats
from ...solvers.system import Restriction
from . import Boundaries
from .blending import Blending
from .images import MARGIN, images_of
from .links import Links, Transform
from .projector import Projector


class Admissible:
    """The motions that the boundaries admit. It keeps a projector for each kind of field."""

    def __init__(self, boundaries: Boundaries, fixed: Bools) -> None:
        self.boundaries, self._fixed = boundaries, fixed
        self._projectors: dict[tuple[bool, bool, bytes], Projector | None] = {}
        self._blending = Blending(boundaries.blends, self._with_images)
        self.following = np.zeros(len(fixed), bool)
        for each in boundaries.followers.interpolated:
            self.following[each.nodes] = True

    def move_to(self, points: Floats) -> None:
        self._points = points
        vars(self).pop("_blend", None)

    def _projector(self, fixed: Bools, scalar: bool, with_followers: bool) -> Projector | None:
        key = scalar, with_followers and bool(self.boundaries.followers), np.packbits(fixed).tobytes()
        if key not in self._projectors:
            links = self.boundaries.links + (self.boundaries.followers if with_followers else Links())
            sliding = [] if scalar else self.boundaries.sliding
            self._projectors[key] = Projector(links, sliding, fixed, scalar) if links or sliding else None
        return self._projectors[key]

    @cached_property
    def _of_motions(self) -> Projector | None:
        return self._projector(self._fixed, False, True)

    @cached_property
    def _of_scalars(self) -> Projector | None:
        return self._projector(np.repeat(self._fixed.all(axis=1, keepdims=True), 3, axis=1), True, True)

    def restriction(self, scalar: bool) -> Restriction | None:
        """The projection of a filtered field, or None without conditions."""
        projector = self._of_scalars if scalar else self._of_motions
        return projector.at(self._points) if projector else None

    def for_solver(self, fixed: Bools, scalar: bool) -> Restriction | None:
        """The projection within a solve that holds these components, or None."""
        projector = self._projector(fixed, scalar, False)
        return projector.at(self._points) if projector else None

    @cached_property
    def _blend(self) -> Floats:
        return self._blending.factors(self._points)

    @cached_property
    def _images(self) -> list[Transform]:
        cutoff = MARGIN * max(float(np.max(each.radius)) for each in self.boundaries.blends)
        return [each.transform for each in images_of(self._points, self.boundaries.periods, cutoff)]

    def _with_images(self, points: Floats) -> Floats:
        return np.vstack([points, *(each(points) for each in self._images)])

    def blend(self, scalar: bool) -> Floats | None:
        """The blends' factor on each node and component, or None without blends."""
        if not self.boundaries.blends:
            return None
        return self._blend.max(axis=1, keepdims=True) if scalar else self._blend

    @property
    def has_conditions(self) -> bool:
        return self._of_motions is not None

    @property
    def is_curved(self) -> bool:
        return bool(self._of_motions and self._of_motions.is_curved)

    def finished(self, points: Floats, motion: Floats, width: float) -> Floats:
        """The motion from `points`, projected so that it keeps all conditions and ends on the curved walls."""
        projector = self._of_motions
        if projector is None or not motion.any():
            return motion
        motion = projector.at(points).apply(motion.copy())
        return motion + self.wall_correction(points, points + motion, width) if projector.is_curved else motion

    def wall_correction(self, points: Floats, moved: Floats, width: float) -> Floats:
        """The motion that takes the nodes from `moved` onto their curved walls. Those within `width` go along."""
        if self._of_motions is None or not self.is_curved:
            return np.zeros(points.shape)
        return self._of_motions.wall_correction(points, moved, width) * ~self._fixed

    def largest_miss(self, points: Floats) -> float:
        return self._of_motions.largest_miss(points) if self._of_motions else 0.0

    def lowered(self, factor: Floats) -> Floats:
        return self._of_motions.lowered(factor) if self._of_motions else factor

    @cached_property
    def _of_normals(self) -> Projector | None:
        """The projector for normals. Seams are left out, since their patches may face either way."""
        boundaries = self.boundaries
        links = Links(boundaries.links.pairs[bool(boundaries.tied_count) :])
        return Projector(links, boundaries.sliding, np.zeros_like(self._fixed)) if links or boundaries.sliding else None

    def whole_normals(self, normals: Floats) -> Floats:
        """The normals as the model with its copies has them. A face that slides along itself keeps its own."""
        if self._of_normals is None:
            return normals
        whole = self._of_normals.at(self._points).apply(normals.copy())
        is_lost = np.linalg.norm(whole, axis=1) < 0.05 * np.linalg.norm(normals, axis=1)
        return np.where((is_lost | ~normals.any(axis=1))[:, None], normals, whole)
