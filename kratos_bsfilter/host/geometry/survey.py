"""Measures a body against its limits, for the user."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...limits.settings import LimitSettings
from ...limits.skin import Shape
from ..adapter import Adapter
from .body_limits import BodyLimits
from .confinement import Confinement
from .findings import Finding


class LimitSurvey:
    """It must be made while the body has its first shape."""

    def __init__(self, limits: BodyLimits, settings: Sequence[LimitSettings]) -> None:
        self._limits = limits
        self.confinement = Confinement(settings, limits.shape(), limits.enclosure)

    def findings(self) -> list[Finding]:
        """One for each limit, on the body as it is now."""
        shape = self._limits.shape()
        rounding = 1e-9 * np.abs(shape.points).max()
        found = [Finding(**vars(each)) for each in self._limits.measured(shape)]
        found = [replace(each, worst=0.0) if each.worst and abs(each.worst) < rounding else each for each in found]
        if all(each.is_met for each in found) or shape.skin.is_free.all():
            return found
        kept_faces = Shape(replace(shape.skin, facets=shape.skin.facets[~shape.skin.is_free]), shape.points)
        return [
            replace(finding, kept_place=on_kept.place) if on_kept.broken_share and not finding.is_met else finding
            for finding, on_kept in zip(found, self._limits.measured(kept_faces), strict=True)
        ]


def surveys_of(adapter: Adapter) -> dict[str, LimitSurvey]:
    """By the root's name, for the bodies that have limits. They must have their first shape."""
    surveys = {}
    for body in adapter.bodies:
        filters = adapter.filters_of(body)
        settings = [each.settings.limits for each in filters]
        if any(each.resolved().keys() - {"keep_edges"} for each in settings):
            surveys[body.root.Name] = LimitSurvey(body.limits or BodyLimits(body.watch, filters), settings)
    return surveys
