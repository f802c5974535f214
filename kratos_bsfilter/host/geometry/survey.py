"""Measures a body against its limits, for the user."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...limits.barriers import Enclosure
from ...limits.skin import Shape
from ..adapter import Adapter
from ..arrays.mesh_watch import MeshWatch
from ..filtering.model_filter import ModelFilter
from .body_limits import BodyLimits
from .confinement import Confinement
from .findings import Finding


class LimitSurvey(BodyLimits):
    def __init__(self, watch: MeshWatch, filters: Sequence[ModelFilter]) -> None:
        self._enclosures: dict[str, Enclosure] = {}
        super().__init__(watch, filters)
        self.confinement = Confinement([each.settings.limits for each in filters], self.shape(), self._enclosure)

    def _enclosure(self, key: str, file: str) -> Enclosure:
        if file not in self._enclosures:
            self._enclosures[file] = super()._enclosure(key, file)
        return self._enclosures[file]

    def findings(self) -> list[Finding]:
        """On the body as it is now."""
        found = [Finding(**vars(each)) for each in self.measured()]
        shape = self.shape()
        for each in found:
            if each.worst and abs(each.worst) < 1e-9 * np.abs(shape.points).max():  # a rounding error
                each.worst = 0.0
        if all(each.is_met for each in found) or shape.skin.is_free.all():
            return found
        kept = Shape(replace(shape.skin, facets=shape.skin.facets[~shape.skin.is_free]), shape.points)
        on_kept = (each for limits in self._limits for each in limits.measured(kept))
        for finding, own in zip(found, on_kept, strict=True):
            if own.broken_share and not finding.is_met:
                finding.kept_place = own.place
        return found


def surveys_of(adapter: Adapter) -> dict[str, LimitSurvey]:
    """By the root's name, for the bodies that have limits. They must have their first shape."""
    return {
        body.root.Name: LimitSurvey(body.watch, filters)
        for body in adapter.bodies
        if _has_limits(filters := [each for each in adapter.filters if each.root.Name == body.root.Name])
    }


def _has_limits(filters: Sequence[ModelFilter]) -> bool:
    return any(each.settings.limits.resolved().keys() - {"keep_edges"} for each in filters)
