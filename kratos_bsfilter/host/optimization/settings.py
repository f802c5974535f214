"""Reads a control's `filter_settings`, as written for our filters or for the host's own two."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...errors import SettingsError
from ...settings import choice, items, section
from ..mapper_settings import MAPPER_KEYS, MapperSettings, NamedRegion, components, parse_mapper_settings

KRATOS_FILTERS = ("implicit_filter", "explicit_filter")
_BOUNDARY = "filtering_boundary_conditions"
_HOST_KEYS = (
    "filter_variable_type",
    "echo_level",
    "node_cloud_mesh",
    "max_items_in_bucket",
    "store_filter_matrix",
)
_DAMPING_KEYS = ("damping_type", "damping_function_type")


def parse(block: Mapping[str, Any]) -> MapperSettings:
    section("filter_settings", block, (*MAPPER_KEYS, *_HOST_KEYS, "filter_type", "filter_radius_settings", _BOUNDARY))
    given = {**block, "filter_function_type": block["filter_type"]}
    if "filter_radius_settings" in block:
        if "filter_radius" in block:
            raise SettingsError('"filter_radius" and "filter_radius_settings" both give the radius. Keep one.')
        radius = section(
            "filter_radius_settings", block["filter_radius_settings"], ("filter_radius_type", "filter_radius")
        )
        choice("filter_radius_type", radius.get("filter_radius_type", "constant"), ("constant",))
        given["filter_radius"] = radius.get("filter_radius")
    settings = parse_mapper_settings(given, _HOST_KEYS)

    boundary = section(_BOUNDARY, block.get(_BOUNDARY, {}))
    idle = [key for key in _DAMPING_KEYS if key in boundary] + ["filter_function_type"] * (
        "filter_function_type" in block
    )
    if "damped_model_part_settings" in boundary or any(key in boundary for key in _DAMPING_KEYS):
        section(_BOUNDARY, boundary, (*_DAMPING_KEYS, "damped_model_part_settings"))
        boundary = section("damped_model_part_settings", boundary.get("damped_model_part_settings", {}))
    held = []
    for name, flags in boundary.items():
        flags = items(f"{_BOUNDARY}.{name}", flags)
        held.append(
            NamedRegion(name, components(f"{_BOUNDARY}.{name}", flags * 3 if len(flags) == 1 else flags), _BOUNDARY)
        )
    return replace(
        settings,
        fixed_regions=(*settings.fixed_regions, *held),
        keys_without_effect=(*settings.keys_without_effect, *idle),
    )
