"""All limits that one filter's settings put on a design."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..errors import SettingsError
from .barriers import Enclosure, barriers_of, box_rows, level_rows, mirror_rows
from .collar import Collar
from .draw import drafts, draw_rows
from .rows import Rows
from .settings import BOX, LimitSettings
from .skin import Shape
from .walls import INWARDS, OUTWARDS, spans, width_rows

_KEPT_OF_A_WALL = 0.7  # in one step
_OF_A_WIDTH, _OF_THE_RADIUS, _DEGREES = 0.05, 0.005, 1.0  # by how much a limit may be missed and still count as met
_SEAT = 0.125  # in radii: the least width around a kept face that needs no draft
_MOST_BROKEN = 0.01  # of the surface, for the limits that are sampled facet by facet


@dataclass(frozen=True)
class Measured:
    """How well a design keeps a limit."""

    name: str  # the filter's key
    given: float | str  # a length, the draft angle in degrees, "box" or a file
    worst: float | None  # the least width or draft; else how far the design goes. None if no two faces face each other
    place: list[float] | None  # of the worst
    broken_share: float  # of the surface
    is_met: bool


class _Samples(NamedTuple):
    values: Floats
    areas: Floats
    places: Floats


class _Barrier(NamedTuple):
    name: str
    given: float | str
    rows: Callable[[Shape], Rows]


class Limits:
    """The limits of one filter. `first` is the first design, and `enclosure_of` reads the file that a key names."""

    def __init__(
        self, settings: LimitSettings, first: Shape, radius: float, enclosure_of: Callable[[str, str], Enclosure]
    ) -> None:
        self.settings, self._radius = settings, radius
        self._direction = np.array(settings.draw_direction or ())
        self._seat = max(settings.minimum_thickness, _SEAT * radius)
        _require_meaning(settings, first)
        self._barriers = list(_barriers(settings, first, enclosure_of))
        has_collar = settings.minimum_thickness and 0 < first.skin.is_free.mean() < 1
        self._collar = Collar(first, settings.minimum_thickness) if has_collar else None
        self._gap_sides = (INWARDS, OUTWARDS) if first.skin.is_shell else (OUTWARDS,)
        widths = {"minimum_thickness": (INWARDS,), "minimum_gap": self._gap_sides}
        self._widths = [(name, least, sides) for name, sides in widths.items() if (least := getattr(settings, name))]

    def rows(self, shape: Shape, max_motion: float) -> Rows:
        """The rows that can become active in a step in which no node moves further than `max_motion`."""
        settings, skin = self.settings, shape.skin
        parts = [*(each.rows(shape) for each in self._barriers), *mirror_rows(shape)]
        if not skin.is_shell:
            parts.append(width_rows(shape, INWARDS, settings.minimum_thickness, 2 * max_motion, _KEPT_OF_A_WALL))
        if self._collar:
            parts.append(self._collar.rows(shape))
        for side in self._gap_sides if settings.minimum_gap else ():
            parts.append(width_rows(shape, side, settings.minimum_gap, 2 * max_motion))
        if settings.draw_direction:
            parts.append(draw_rows(shape, self._direction, settings.draft_angle, self._seat))
        return _possibly_active(parts, shape, max_motion)

    def barrier_rows(self, shape: Shape, max_motion: float) -> Rows:
        """The same for the design space, the growth and the shrinkage alone."""
        return _possibly_active([each.rows(shape) for each in self._barriers], shape, max_motion)

    def measured(self, shape: Shape) -> list[Measured]:
        found, settings, area = [], self.settings, float(shape.areas.sum())
        for name, least, sides in self._widths:
            both = [spans(shape, side) for side in sides]
            facets = np.concatenate([each.facets for each in both])
            widths = np.concatenate([each.widths for each in both])
            samples = _Samples(widths, shape.areas[facets] / area, shape.centres[facets])
            found.append(_least(name, least, samples, (1 - _OF_A_WIDTH) * least, _MOST_BROKEN))
        for name, given, rows_of in self._barriers:
            rows, allowed = rows_of(shape), 0.0 if isinstance(given, str) else given
            samples = _Samples(rows.slack - allowed, rows.areas / area, rows.places)
            least = _least(name, given, samples, -allowed - _OF_THE_RADIUS * self._radius, 0.0)
            found.append(replace(least, worst=max(0.0, -(least.worst or 0.0))))
        if settings.draw_direction:
            (facets, _, sines, demands), angle = drafts(shape, self._direction, self._seat), settings.draft_angle
            angles = np.degrees(np.arcsin(sines.clip(-1, 1))) + (1 - demands) * angle
            samples = _Samples(angles, shape.areas[facets] / area, shape.centres[facets])
            found.append(_least("draw_direction", angle, samples, angle - _DEGREES, _MOST_BROKEN))
        return found


def _possibly_active(parts: list[Rows], shape: Shape, max_motion: float) -> Rows:
    rows = Rows.joined(parts, len(shape.points))
    moves = abs(rows.matrix) @ np.repeat(shape.skin.is_movable, 3)
    return rows.select((moves > 0) & (rows.slack < max_motion * moves))


def _least(name: str, given: float | str, samples: _Samples, floor: float, most_broken: float) -> Measured:
    """A limit whose samples must stay above `floor`, on all but the share `most_broken` of the surface."""
    if not len(samples.values):
        return Measured(name, given, None, None, 0.0, True)
    worst, share = samples.values.argmin(), min(1.0, float(samples.areas[samples.values < floor].sum()))
    return Measured(
        name, given, float(samples.values[worst]), samples.places[worst].tolist(), share, share <= most_broken
    )


def _barriers(
    settings: LimitSettings, first: Shape, enclosure_of: Callable[[str, str], Enclosure]
) -> Iterator[_Barrier]:
    if settings.inside == BOX:
        low, high = first.corners.min(axis=(0, 1)), first.corners.max(axis=(0, 1))
        yield _Barrier("inside", BOX, partial(box_rows, low=low, high=high))
    for key, given, surface, side, most in barriers_of(settings, first, enclosure_of):
        yield _Barrier(key, given, partial(level_rows, barrier=surface, side=side, most=most))


def _require_meaning(settings: LimitSettings, first: Shape) -> None:
    """Raises SettingsError for a limit that makes no sense on this kind of model."""
    if first.skin.is_shell and (settings.minimum_thickness or settings.maximum_shrinkage is not None):
        key, other = "minimum_thickness", '"minimum_gap" keeps the faces of a shell apart'
        if not settings.minimum_thickness:
            key, other = "maximum_shrinkage", '"maximum_growth" limits how far a shell moves, to either side'
        raise SettingsError(
            f'"{key}" is measured into a solid or a plane model, and this is a shell. Remove it; {other}.'
        )
    if first.skin.is_shell and settings.maximum_growth == 0:
        raise SettingsError('"maximum_growth" is 0, so a shell cannot move at all. Raise it, or remove it.')
    if first.skin.is_planar and settings.draw_direction and settings.draw_direction[2]:
        raise SettingsError(
            'A plane model can always be drawn along z. Give a "draw_direction" in its plane, or remove it.'
        )
