"""The filter settings that name parts of a Kratos model, or steer the run."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from ...errors import SettingsError
from ...filters.boundaries.links import Transform
from ...filters.boundaries.settings import PERIOD_KEYS, direction, transform_of
from ...limits.settings import GUARDED_KEYS, LIMIT_KEYS, LimitSettings, parse_limits
from ...meshing.cell_guard import DEFAULT_QUALITY_RATIO
from ...meshing.remesh.settings import RemeshingSettings, parse_remeshing
from ...settings import (
    FILTER_KEYS,
    FilterSettings,
    choice,
    flag,
    integer,
    items,
    number,
    parse_filter_settings,
    positive,
    section,
    text,
)
from ...solvers.system import DEFAULT_MAX_ITERATION, DEFAULT_TOLERANCE

_log = logging.getLogger(__name__)

_PART = "sub_model_part_name"
MAPPER_KEYS = (
    *FILTER_KEYS,
    "filter_radius",
    "adaptive_filter_settings",
    "radius_regions",
    "fixed_regions",
    "periodic_regions",
    "sliding_regions",
    "mesh_guard",
    "mesh_guard_quality_ratio",
    *LIMIT_KEYS,
    "remeshing",
)
_ADAPTIVE_DEFAULTS = {
    "adaptive_filter_method": "curvature_based",
    "radius_function": "analytic",
    "radius_function_parameter": 1.0,
    "minimum_filter_radius": 1e-3,
    "curvature_limit": 1e-3,
    "filter_radius_smoothing_iterations": 10,
}


class NamedRegion(NamedTuple):
    name: str
    components: tuple[bool, ...]
    setting: str  # where the user wrote it
    blend_radius: float | None = 0.0  # None is the filter's own radius
    blend_profile: str = "cosine"


class PeriodicRegion(NamedTuple):
    names: tuple[str, str]
    transform: Transform
    setting: str
    given: Mapping[str, Any]


class SlidingRegion(NamedTuple):
    name: str
    normal: tuple[float, ...] | None
    setting: str


@dataclass(frozen=True)
class MapperSettings:
    filter: FilterSettings
    radius: float | None  # None is "adaptive"
    adaptive: Mapping[str, Any]
    radius_regions: tuple[tuple[str, float], ...]
    fixed_regions: tuple[NamedRegion, ...]
    periodic_regions: tuple[PeriodicRegion, ...]
    sliding_regions: tuple[SlidingRegion, ...]
    mesh_guard: bool
    mesh_guard_quality_ratio: float
    limits: LimitSettings
    remeshing: RemeshingSettings | None
    keys_without_effect: tuple[str, ...]

    @property
    def rounds_edges(self) -> bool:
        """Whether "quasi_newton" rounds edges. That flattens their cells, so it needs remeshing."""
        return self.remeshing is not None and not self.limits.keep_edges

    def log_keys_without_effect(self) -> None:
        if self.keys_without_effect:
            name, keys = self.filter.filter_function_type, ", ".join(self.keys_without_effect)
            _log.info('These settings have no effect on this "%s" filter: %s.', name, keys)

    def resolved(self) -> dict[str, Any]:
        """The settings that take effect, with their defaults, in the form of the JSON."""
        values = asdict(self.filter)
        limits = {"tolerance": DEFAULT_TOLERANCE, "max_iteration": DEFAULT_MAX_ITERATION}
        values["linear_solver_settings"] = {**limits, **self.filter.linear_solver_settings}
        values["reference_length"] = self.filter.reference_length or "auto"
        for key in ("plane_symmetry", "revolution"):
            symmetry = getattr(self.filter, key)
            values[key] = symmetry is not None
            values[f"{key}_settings"] = symmetry and {"point": symmetry.point, "normal": symmetry.direction}
        for key in self.filter.keys_without_effect():
            del values[key]
        return {
            **values,
            "filter_radius": self.radius or "adaptive",
            **({} if self.radius else {"adaptive_filter_settings": self.adaptive}),
            "radius_regions": [{"sub_model_part_name": n, "filter_radius": r} for n, r in self.radius_regions],
            "fixed_regions": [
                {_PART: each.name, "components": each.components}
                | ({"blend_radius": each.blend_radius} if each.blend_radius else {})
                for each in self.fixed_regions
            ],
            "periodic_regions": [each.given for each in self.periodic_regions],
            "sliding_regions": [
                {_PART: n} | ({"normal": normal} if normal else {}) for n, normal, _ in self.sliding_regions
            ],
            "remeshing": self.remeshing.resolved() if self.remeshing else False,
            "mesh_guard": self.mesh_guard,
            **({"mesh_guard_quality_ratio": self.mesh_guard_quality_ratio} if self.mesh_guard else {}),
            **self.limits.resolved(),
        }


def parse_mapper_settings(given: Mapping[str, Any], foreign_keys: tuple[str, ...]) -> MapperSettings:
    """Reads MAPPER_KEYS. `foreign_keys` tune the host's own filters, and are reported as without effect."""
    settings = parse_filter_settings(given)
    radius = given.get("filter_radius")
    adaptive = radius == "adaptive"
    limits = parse_limits(given)
    kept = [key for key in GUARDED_KEYS if getattr(limits, key)]
    guard = flag("mesh_guard", given.get("mesh_guard", settings.is_bulk or bool(kept)))
    if kept and not guard:
        raise SettingsError(f'The mesh guard keeps "{kept[0]}", and "mesh_guard" is false. Remove one of the two.')
    ratio = given.get("mesh_guard_quality_ratio", DEFAULT_QUALITY_RATIO)
    idle = [*foreign_keys, *settings.keys_without_effect()]
    if not adaptive:
        idle.append("adaptive_filter_settings")
    if not guard:
        idle.append("mesh_guard_quality_ratio")
    return MapperSettings(
        filter=settings,
        radius=None if adaptive else positive("filter_radius", radius, ' or "adaptive"'),
        adaptive=_adaptive(given.get("adaptive_filter_settings", {})) if adaptive else {},
        radius_regions=tuple(
            (name, positive(f"{path}.filter_radius", entry.get("filter_radius")))
            for path, name, entry in _regions(given, "radius_regions", "filter_radius")
        ),
        fixed_regions=tuple(
            NamedRegion(
                name,
                components(f"{path}.components", entry.get("components", [True] * 3)),
                path,
                number(f"{path}.blend_radius", entry.get("blend_radius", 0.0), at_least=0),
            )
            for path, name, entry in _regions(given, "fixed_regions", "components", "blend_radius")
        ),
        periodic_regions=tuple(
            _periodic(f"periodic_regions[{index}]", entry)
            for index, entry in enumerate(items("periodic_regions", given.get("periodic_regions", [])))
        ),
        sliding_regions=tuple(
            SlidingRegion(
                name, tuple(direction(f"{path}.normal", entry["normal"]).tolist()) if "normal" in entry else None, path
            )
            for path, name, entry in _regions(given, "sliding_regions", "normal")
        ),
        mesh_guard=guard,
        mesh_guard_quality_ratio=number("mesh_guard_quality_ratio", ratio, above=0, below=1),
        limits=limits,
        remeshing=parse_remeshing(given.get("remeshing", False)),
        keys_without_effect=tuple(key for key in idle if key in given),
    )


def _regions(given: Mapping[str, Any], key: str, *more_keys: str) -> Iterator[tuple[str, str, Mapping[str, Any]]]:
    """The place in the settings, the part's name and the entry, for each entry of a list of regions."""
    for index, entry in enumerate(items(key, given.get(key, []))):
        region = section(path := f"{key}[{index}]", entry, (_PART, *more_keys))
        yield path, text(f"{path}.{_PART}", region.get(_PART)), region


def _periodic(path: str, given: Any) -> PeriodicRegion:
    entry, key = section(path, given, (f"{_PART}s", *PERIOD_KEYS)), f"{path}.{_PART}s"
    names = [text(key, each) for each in items(key, entry.get(f"{_PART}s"))]
    if len(names) != 2 or names[0] == names[1]:
        raise SettingsError(f'"{key}" must name two parts: the first side, and the second.')
    return PeriodicRegion((names[0], names[1]), transform_of(path, entry), path, entry)


def components(name: str, value: Any) -> tuple[bool, ...]:
    flags = tuple(flag(name, each) for each in items(name, value))
    if len(flags) != 3:
        raise SettingsError(f'"{name}" has {len(flags)} entries, but must have three, as in [true, false, true].')
    return flags


def _adaptive(given: Any) -> dict[str, Any]:
    name = "adaptive_filter_settings"
    values = {**_ADAPTIVE_DEFAULTS, **section(name, given, _ADAPTIVE_DEFAULTS)}
    functions = ("analytic", "linear", "square_root", "fourth_root")
    choice(f"{name}.adaptive_filter_method", values["adaptive_filter_method"], ("curvature_based",))
    choice(f"{name}.radius_function", values["radius_function"], functions)
    for key in ("minimum_filter_radius", "curvature_limit"):
        positive(f"{name}.{key}", values[key])
    number(f"{name}.radius_function_parameter", values["radius_function_parameter"], at_least=0)
    integer(f"{name}.filter_radius_smoothing_iterations", values["filter_radius_smoothing_iterations"], 0)
    return values
