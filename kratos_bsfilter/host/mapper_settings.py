"""The filter settings that name parts of a Kratos model, or steer the run."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from ..errors import SettingsError
from ..meshing.guard import DEFAULT_QUALITY_RATIO
from ..meshing.remesh.settings import RemeshingSettings, parse_remeshing
from ..settings import (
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
from ..solvers.system import DEFAULT_MAX_ITERATION, DEFAULT_TOLERANCE

_log = logging.getLogger(__name__)

_DISTANCES = ("minimum_gap", "minimum_thickness")
MAPPER_KEYS = (
    *FILTER_KEYS,
    "filter_radius",
    "adaptive_filter_settings",
    "radius_regions",
    "fixed_regions",
    "mesh_guard",
    "mesh_guard_quality_ratio",
    *_DISTANCES,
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
    blend_radius: float = 0.0


@dataclass(frozen=True)
class MapperSettings:
    filter: FilterSettings
    radius: float | None  # None is "adaptive"
    adaptive: Mapping[str, Any]
    radius_regions: tuple[tuple[str, float], ...]
    fixed_regions: tuple[NamedRegion, ...]
    mesh_guard: bool
    mesh_guard_quality_ratio: float
    minimum_gap: float  # 0 where none is given
    minimum_thickness: float
    remeshing: RemeshingSettings | None
    keys_without_effect: tuple[str, ...]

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
            "fixed_regions": [{"sub_model_part_name": n, "components": c} for n, c, *_ in self.fixed_regions],
            "remeshing": self.remeshing.resolved() if self.remeshing else False,
            "mesh_guard": self.mesh_guard,
            **({"mesh_guard_quality_ratio": self.mesh_guard_quality_ratio} if self.mesh_guard else {}),
            **{key: getattr(self, key) for key in _DISTANCES if getattr(self, key)},
        }


def parse_mapper_settings(given: Mapping[str, Any], foreign_keys: tuple[str, ...]) -> MapperSettings:
    """Reads MAPPER_KEYS. `foreign_keys` tune the host's own filters, and are reported as without effect."""
    settings = parse_filter_settings(given)
    radius = given.get("filter_radius")
    adaptive = radius == "adaptive"
    distances = {key: number(key, given.get(key, 0.0), at_least=0) for key in _DISTANCES}
    kept = [key for key, value in distances.items() if value]
    guard = flag("mesh_guard", given.get("mesh_guard", settings.is_bulk or bool(kept)))
    if kept and not guard:
        raise SettingsError(f'The mesh guard keeps "{kept[0]}", and "mesh_guard" is false. Remove one of the two.')
    ratio = given.get("mesh_guard_quality_ratio", DEFAULT_QUALITY_RATIO)
    idle = [*foreign_keys, *settings.keys_without_effect()]
    idle += [] if adaptive else ["adaptive_filter_settings"]
    idle += [] if guard else ["mesh_guard_quality_ratio"]
    return MapperSettings(
        filter=settings,
        radius=None if adaptive else positive("filter_radius", radius, ' or "adaptive"'),
        adaptive=_adaptive(given.get("adaptive_filter_settings", {})) if adaptive else {},
        radius_regions=tuple(
            (name, positive(f"{path}.filter_radius", value))
            for path, name, value in _regions(given, "radius_regions", "filter_radius", None)
        ),
        fixed_regions=tuple(
            NamedRegion(
                name, components(f"{path}.components", value), path, given["fixed_regions"][0].get("blend_radius", 0)
            )
            for path, name, value in _regions(given, "fixed_regions", "components", [True] * 3)
        ),
        mesh_guard=guard,
        mesh_guard_quality_ratio=number("mesh_guard_quality_ratio", ratio, above=0, below=1),
        minimum_gap=distances["minimum_gap"],
        minimum_thickness=distances["minimum_thickness"],
        remeshing=parse_remeshing(given.get("remeshing", False)),
        keys_without_effect=tuple(key for key in idle if key in given),
    )


def _regions(given: Mapping[str, Any], key: str, value_key: str, default: Any) -> list[tuple[str, str, Any]]:
    regions = []
    for index, entry in enumerate(items(key, given.get(key, []))):
        path = f"{key}[{index}]"
        region = section(path, entry, ("sub_model_part_name", value_key, "blend_radius"))
        name = text(f"{path}.sub_model_part_name", region.get("sub_model_part_name"))
        regions.append((path, name, region.get(value_key, default)))
    return regions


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
