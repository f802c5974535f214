"""Checks of a ShapeOptimizationApplication case that Kratos leaves out, or makes only after an analysis."""

import logging
from collections.abc import Mapping
from typing import Any

import KratosMultiphysics as KM

from ...errors import MeshError, SettingsError, suggestion
from ...settings import choice, integer, items, positive, section, text
from ..arrays import model
from ..filtering.mapper_settings import MapperSettings
from . import settings as shape_settings

_log = logging.getLogger(__name__)
_BLOCKS = ("model_settings", "objectives", "constraints", "design_variables", "optimization_algorithm", "output")
_LINE_SEARCHES = {
    "steepest_descent": ("manual_stepping", "adaptive_stepping"),
    "gradient_projection": ("manual_stepping",),
    "penalized_projection": ("manual_stepping",),
    "relaxed_gradient_projection": ("manual_stepping", "BB_method", "QNBB_method"),
    "shape_fraction_optimization": ("manual_stepping",),
    "bead_optimization": ("manual_stepping",),
    "trust_region": (),
    "quasi_newton": (),
}
_MAY_SKIP_NORMALIZING = ("steepest_descent", "penalized_projection")


def validated(given: Any) -> dict[str, Any]:
    """The block "optimization_settings", checked as far as that needs no mesh."""
    settings = dict(section("optimization_settings", given, _BLOCKS))
    for key in _BLOCKS:
        (items if key in ("objectives", "constraints") else section)(key, settings.get(key))
    variables = section("design_variables", settings["design_variables"], ("type", "filter"))
    choice("design_variables.type", variables.get("type"), ("vertex_morphing",))
    shape_settings.is_ours(section("design_variables.filter", variables.get("filter")))
    _check_algorithm(settings["optimization_algorithm"])
    if len(settings["objectives"]) != 1:
        raise SettingsError('"objectives" must have one entry. Join several in one with "is_combined".')
    for key in ("objectives", "constraints"):
        _check_responses(key, settings[key])
    source = section("model_import_settings", settings["model_settings"].get("model_import_settings"))
    text("model_settings.model_part_name", settings["model_settings"].get("model_part_name") or None)
    choice("model_import_settings.input_type", source.get("input_type", "mdpa"), ("mdpa",))
    text("model_import_settings.input_filename", source.get("input_filename"))
    text("output_directory", settings["output"].get("output_directory", ""))
    return settings


def _check_algorithm(method: Mapping[str, Any]) -> None:
    line_searches = _LINE_SEARCHES[choice("optimization_algorithm.name", method.get("name"), tuple(_LINE_SEARCHES))]
    for key in ("max_iterations", "max_total_iterations"):
        integer(key, method.get(key, 1), at_least=1)
    positive("max_step_length", method.get("max_step_length", 1))
    line_search = section("line_search", method.get("line_search", {}))
    positive("line_search.step_size", line_search.get("step_size", 1))
    known = tuple({name for names in _LINE_SEARCHES.values() for name in names})
    kind = choice("line_search_type", line_search.get("line_search_type", "manual_stepping"), known)
    if line_searches and kind not in line_searches:
        _log.warning(
            '"%s" has no "%s". Set "line_search_type" to %s.', method["name"], kind, " or ".join(line_searches)
        )
    if line_search.get("normalize_search_direction") is False and method["name"] not in _MAY_SKIP_NORMALIZING:
        _log.warning('"%s" always normalizes its step. Remove "normalize_search_direction".', method["name"])


def _check_responses(name: str, responses: Any) -> None:
    for index, entry in enumerate(items(name, responses)):
        response = section(f"{name}[{index}]", entry)
        text(f"{name}[{index}].identifier", entry.setdefault("identifier", f"{name}[{index}]"))
        if response.get("is_combined"):
            _check_responses("combined_responses", response.get("combined_responses"))
        elif choice("analyzer", response.get("analyzer", "external"), ("kratos", "external")) == "kratos":
            text("response_type", section("response_settings", response.get("response_settings")).get("response_type"))


def require_known_parts(settings: Mapping[str, Any], root: Any) -> None:
    """Raises for a sub model part or an output variable that does not exist. The mesh must be read."""
    model_settings, key = settings["model_settings"], "design_surface_sub_model_part_name"
    surface = model.sub_model_part(root, text(key, model_settings.get(key)), key)
    if surface.NumberOfNodes() == 0:
        raise MeshError(f'The design surface "{surface.Name}" is empty. List its nodes in that sub model part.')
    for kind in ("damping", "direction_damping"):
        block = model_settings.get(kind, {})
        for region in block.get("damping_regions", []) if block.get("apply_damping", kind != "damping") else []:
            model.sub_model_part(
                root, text("sub_model_part_name", region.get("sub_model_part_name")), f"{kind}.damping_regions"
            )
    for name in settings["optimization_algorithm"].get("fix_boundaries", []):
        model.sub_model_part(root, name, "fix_boundaries")
    for name in _logged_variables(settings):
        if not KM.KratosGlobals.HasVariable(name):
            fix = suggestion(name, root.GetHistoricalVariablesNames())
            raise SettingsError(f'"nodal_results" lists "{name}", which is no variable. {fix}')


def _logged_variables(settings: Mapping[str, Any]) -> list[str]:
    output = settings["output"]
    names = [] if output.get("design_output_mode") == "none" else output.get("nodal_results", [])
    return [text("nodal_results", name) for name in items("nodal_results", names)]


def require_logged_variables(settings: Mapping[str, Any], root: Any) -> None:
    """Raises for an output variable that the nodes lack, which Kratos notices only after an analysis.

    Call it once the analyses have added their variables.
    """
    for name in _logged_variables(settings):
        if not root.HasNodalSolutionStepVariable(KM.KratosGlobals.GetVariable(name)):
            raise SettingsError(f'"nodal_results" lists "{name}", which this case does not compute. Remove it.')


def step_bound(method: Mapping[str, Any]) -> tuple[str, float] | None:
    """The setting that bounds a step, and that bound as a length."""
    if method["name"] == "quasi_newton":  # It finds its own.
        return None
    if "max_step_length" in method:
        return "max_step_length", method["max_step_length"]
    if method["name"] in _MAY_SKIP_NORMALIZING and not method["line_search"]["normalize_search_direction"]:
        return None
    return "step_size", method["line_search"]["step_size"] * method.get("bead_height", 1.0)


def warn_of_tangential_motion(settings: Mapping[str, Any], mapper: MapperSettings) -> None:
    responses = [*settings["objectives"], *settings["constraints"]]
    names = [f'"{each["identifier"]}"' for each in responses if not each["project_gradient_on_surface_normals"]]
    if names and mapper.filter.is_bulk:
        cure = "" if mapper.remeshing else ', or "remeshing"'
        _log.warning(
            "Without normal projection, the bulk filter also moves nodes to make elements stiffer, which gains nothing "
            f'on a fresh mesh. Set "project_gradient_on_surface_normals" for {" and ".join(names)}{cure} to true.'
        )
