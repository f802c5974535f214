"""Reads `design_variables.filter`, and refuses what cannot work before anything is analysed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...errors import SettingsError
from ...settings import BULK, FILTER_NAMES, SURFACE, choice, flag, section
from ..filtering.mapper_settings import MAPPER_KEYS, MapperSettings, parse_mapper_settings
from ..method.settings import refuse_unkept

KRATOS_FILTERS = ("linear", "gaussian", "constant", "cosine", "quartic", "green")
MORPHING_KEYS = ("in_plane_morphing", "sliding_morphing")
_VERTEX_MORPHING_KEYS = (
    "max_nodes_in_filter_radius",
    "consistent_mapping",
    "improved_integration",
    "integration_method",
    "number_of_gauss_points",
)
BOUND_TO_ONE_MESH = {
    "bead_optimization": "keeps a height and a direction for each of the first nodes",
    "shape_fraction_optimization": "counts the nodes that have moved",
    "trust_region": "would take the jump in a response for a bad step",
}
_KEYS = (*MAPPER_KEYS, *_VERTEX_MORPHING_KEYS, *MORPHING_KEYS, *(f"{key}_settings" for key in MORPHING_KEYS))


def is_ours(block: Any) -> bool:
    """Whether the block names one of our filters. Raises for a name that neither we nor Kratos know."""
    name = block.get("filter_function_type", "linear") if isinstance(block, Mapping) else "linear"
    return choice("filter_function_type", name, FILTER_NAMES + KRATOS_FILTERS) in FILTER_NAMES


def filter_block(optimization_settings: Mapping[str, Any]) -> Any:
    variables = optimization_settings.get("design_variables")
    return variables.get("filter") if isinstance(variables, Mapping) else None


def morphing_mode(block: Mapping[str, Any]) -> str | None:
    modes = [key for key in MORPHING_KEYS if flag(key, block.get(key, False))]
    if len(modes) > 1:
        raise SettingsError('"in_plane_morphing" and "sliding_morphing" cannot be combined. Switch one of them off.')
    return modes[0] if modes else None


def parse(block: Mapping[str, Any]) -> MapperSettings:
    section("filter", block, _KEYS)
    settings, mode = parse_mapper_settings(block, _VERTEX_MORPHING_KEYS), morphing_mode(block)
    if mode == "sliding_morphing" and settings.radius is None:
        raise SettingsError('"sliding_morphing" spreads over twice "filter_radius", which must then be a number.')
    if mode and settings.sliding_regions:
        raise SettingsError(f'"{mode}" and "sliding_regions" would each undo the other\'s projection. Use one of them.')
    unused = [f"{key}_settings" for key in MORPHING_KEYS if key != mode and block.get(f"{key}_settings")]
    return replace(settings, keys_without_effect=(*settings.keys_without_effect, *unused))


def require_compatible(optimization_settings: Mapping[str, Any]) -> MapperSettings:
    """The filter's settings. Raises where they cannot work with the algorithm or the mesh solver."""
    block = filter_block(optimization_settings)
    settings = parse(block)
    name = optimization_settings.get("optimization_algorithm", {}).get("name")
    if name != "quasi_newton":
        refuse_unkept(settings.limits, f'"{name}"', 'Give that as the name in "optimization_algorithm"')
    if settings.remeshing:
        motion = optimization_settings.get("model_settings", {}).get("mesh_motion", {})
        if name in BOUND_TO_ONE_MESH:
            raise SettingsError(
                f'"remeshing" cannot work with "{name}", which {BOUND_TO_ONE_MESH[name]}. '
                'Use "steepest_descent" or one of the projections, or set "remeshing" to false.'
            )
        if motion.get("apply_mesh_solver") and motion.get("use_automatic_remeshing") and not settings.filter.is_bulk:
            raise SettingsError('"remeshing" and "use_automatic_remeshing" would both remesh. Switch one of them off.')
    if name == "bead_optimization":
        if settings.filter.is_bulk:
            raise SettingsError(
                f'"bead_optimization" controls one height on a shell, and "{BULK}" moves a volume. Use "{SURFACE}".'
            )
        if settings.radius is None:
            raise SettingsError(
                '"bead_optimization" keeps one filter for the whole run. Give "filter_radius" as a number.'
            )
        if settings.sliding_regions:
            raise SettingsError(
                '"bead_optimization" moves each node along one direction, so it cannot slide. Use "fixed_regions".'
            )
        if mode := morphing_mode(block):
            raise SettingsError(
                f'"bead_optimization" moves nodes out of the surface, which "{mode}" forbids. Switch it off.'
            )
    return settings
