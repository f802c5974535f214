"""Reads a control's `filter_settings`, as written for our filters or for the host's own two."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from KratosMultiphysics.python_linear_solver_factory import ConstructSolver

from ...errors import SettingsError
from ...filters.boundaries.blending import PROFILES
from ...settings import BULK, SUPPORT_PER_HELMHOLTZ, SURFACE, choice, flag, items, section
from ..arrays import model
from ..filtering.mapper_settings import MAPPER_KEYS, MapperSettings, NamedRegion, components, parse_mapper_settings

KRATOS_FILTERS = ("implicit_filter", "explicit_filter")
_BOUNDARY = "filtering_boundary_conditions"
_RADIUS, _SOLVER = "filter_radius_settings", "linear_solver_settings"
_EXPLICIT_KEYS = (_RADIUS, "filter_function_type", "node_cloud_mesh", "max_items_in_bucket", "store_filter_matrix")
_IDLE_KEYS = ("filter_variable_type", "echo_level", "max_items_in_bucket", "store_filter_matrix")
_DAMPING_KEYS = ("damping_type", "damping_function_type")
_BLENDS: dict[str, str | None] = {**{name: name for name in PROFILES}, "sigmoidal": "cosine", "constant": None}
_DEFAULT_RADIUS = 0.2  # of both of the host's filters

_log = logging.getLogger(__name__)


def _radius(block: Mapping[str, Any]) -> Any:
    given = block
    if _RADIUS in block:
        if "filter_radius" in block:
            raise SettingsError(f'"filter_radius" and "{_RADIUS}" both give the radius. Keep one.')
        given = section(_RADIUS, block[_RADIUS], ("filter_radius_type", "filter_radius"))
        choice("filter_radius_type", given.get("filter_radius_type", "constant"), ("constant",))
    if "filter_radius" in given:
        return given["filter_radius"]
    _log.warning(
        '"filter_radius" is not given, so it is Kratos\' default of %g. Set it to suit the part.', _DEFAULT_RADIUS
    )
    was_implicit = block["filter_type"] in (SURFACE, BULK) and not any(key in block for key in _EXPLICIT_KEYS)
    # The default of implicit_filter is a Helmholtz length.
    return _DEFAULT_RADIUS * (SUPPORT_PER_HELMHOLTZ if was_implicit and "radius_convention" not in block else 1)


def _names_another_solver(block: Mapping[str, Any]) -> bool:
    """Whether the block names a valid solver other than AMGCL. It is ignored: all give the same field as ours."""
    settings = section(_SOLVER, block.get(_SOLVER, {}))
    if str(settings.get("solver_type", "amgcl")).lower() == "amgcl":
        return False
    try:
        ConstructSolver(model.to_parameters(settings))
    except (RuntimeError, ImportError) as error:
        raise SettingsError(
            f'Kratos cannot make the solver "{settings["solver_type"]}" of "{_SOLVER}". '
            "Correct that block, or leave it out for the default solver."
        ) from error
    return True


def parse(block: Mapping[str, Any]) -> MapperSettings:
    section("filter_settings", block, (*MAPPER_KEYS, *_EXPLICIT_KEYS, *_IDLE_KEYS, "filter_type", _BOUNDARY))
    given = {**block, "filter_function_type": block["filter_type"], "filter_radius": _radius(block)}
    if flag("node_cloud_mesh", block.get("node_cloud_mesh", False)):
        given.setdefault("mass_scaling", False)  # On a cloud, explicit_filter does not divide gradients by areas.
    idle = ["filter_function_type"] if "filter_function_type" in block else []
    if _names_another_solver(block):
        del given[_SOLVER]
        idle.append(_SOLVER)
    settings = parse_mapper_settings(given, _IDLE_KEYS)
    if settings.remeshing:
        raise SettingsError(
            '"remeshing" cannot work in OptimizationApplication, whose controls, responses and algorithms keep fields '
            'on the first mesh. Set it to false, and check the result with "kratos-bsfilter verify".'
        )

    boundary = section(_BOUNDARY, block.get(_BOUNDARY, {}))
    if "damping_type" in boundary:
        idle.insert(0, "damping_type")
    profile = None
    if "damped_model_part_settings" in boundary or any(key in boundary for key in _DAMPING_KEYS):
        section(_BOUNDARY, boundary, (*_DAMPING_KEYS, "damped_model_part_settings"))
        profile = _BLENDS[choice(_DAMPING_KEYS[1], boundary.get(_DAMPING_KEYS[1], "cosine"), tuple(_BLENDS))]
        boundary = section("damped_model_part_settings", boundary.get("damped_model_part_settings", {}))
    held = []
    for name, flags in boundary.items():
        flags = items(f"{_BOUNDARY}.{name}", flags)
        region = NamedRegion(
            name, components(f"{_BOUNDARY}.{name}", flags * 3 if len(flags) == 1 else flags), _BOUNDARY
        )
        held.append(region._replace(blend_radius=None, blend_profile=profile) if profile else region)
    return replace(
        settings,
        fixed_regions=(*settings.fixed_regions, *held),
        keys_without_effect=(*settings.keys_without_effect, *idle),
    )
