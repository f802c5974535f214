"""The filter's keys that limit the geometry."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from ..errors import SettingsError
from ..settings import flag, items, number, text, vector

BOX = "box"
GUARDED_KEYS = ("minimum_gap", "minimum_thickness")  # The mesh guard keeps these for any algorithm.


@dataclass(frozen=True)
class LimitSettings:
    minimum_thickness: float = 0.0
    minimum_gap: float = 0.0
    inside: str | None = None  # BOX, or an STL file
    outside: tuple[str, ...] = ()  # STL files
    maximum_growth: float | None = None
    maximum_shrinkage: float | None = None
    draw_direction: tuple[float, ...] | None = None  # of length 1
    draft_angle: float = 0.0  # in degrees
    keep_edges: bool = False

    def resolved(self) -> dict[str, Any]:
        """The keys that differ from their defaults."""
        defaults = asdict(LimitSettings())
        return {key: value for key, value in asdict(self).items() if value != defaults[key]}

    @property
    def files(self) -> list[str]:
        return [each for each in (self.inside, *self.outside) if each and each != BOX]


LIMIT_KEYS = tuple(each.name for each in fields(LimitSettings))


def parse_limits(given: Mapping[str, Any]) -> LimitSettings:
    """Reads those keys of `given` that are in LIMIT_KEYS."""

    def distance(key: str) -> float | None:
        return number(key, given[key], at_least=0) if key in given else None

    outside = given.get("outside", [])
    settings = LimitSettings(
        minimum_thickness=distance("minimum_thickness") or 0.0,
        minimum_gap=distance("minimum_gap") or 0.0,
        inside=_file("inside", given["inside"], BOX) if "inside" in given else None,
        outside=tuple(
            _file("outside", e) for e in ([outside] if isinstance(outside, str) else items("outside", outside))
        ),
        maximum_growth=distance("maximum_growth"),
        maximum_shrinkage=distance("maximum_shrinkage"),
        draw_direction=_direction(given["draw_direction"]) if "draw_direction" in given else None,
        draft_angle=number("draft_angle", given.get("draft_angle", 0.0), at_least=0, at_most=45),
        keep_edges=flag("keep_edges", given.get("keep_edges", False)),
    )
    if "draft_angle" in given and not settings.draw_direction:
        raise SettingsError('"draft_angle" is measured from "draw_direction". Add that, or remove the angle.')
    if settings.maximum_growth == settings.maximum_shrinkage == 0:
        raise SettingsError('"maximum_growth" and "maximum_shrinkage" are both 0, so nothing can change. Raise one.')
    return settings


def _file(key: str, value: Any, *words: str) -> str:
    if (name := text(key, value)) not in words and not name.lower().endswith(".stl"):
        expected = " or ".join([*(f'"{each}"' for each in words), "the name of an .stl file"])
        raise SettingsError(f'"{key}" is "{name}", but must be {expected}.')
    return name


def _direction(value: Any) -> tuple[float, ...]:
    given = vector("draw_direction", value)
    if not (length := math.hypot(*given)):
        raise SettingsError('"draw_direction" is zero. Give the line along which the mould opens, such as [0, 0, 1].')
    return tuple(each / length for each in given)
