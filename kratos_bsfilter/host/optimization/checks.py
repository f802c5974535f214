"""Mistakes in a case that Kratos reports without their key, or only once it has run an analysis."""

import logging
import re
from collections.abc import Iterator, Mapping
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from KratosMultiphysics.OptimizationApplication.utilities.optimization_problem_utilities import (
    GetAllComponentFullNamesWithData,
    GetComponentHavingDataByFullName,
)

from ...errors import SettingsError, suggestion
from ...settings import FILTER_NAMES, choice, integer, items, section, text
from ..arrays import model
from ..method.settings import ALGORITHM_TYPES
from .responses import bounds, expression_of
from .settings import KRATOS_FILTERS

_HOST = "KratosMultiphysics.OptimizationApplication"
_PART_KEYS = ("controlled_model_part_names", "evaluated_model_part_names", "model_part_names")
_METHODS_WITH_CONSTRAINTS = ("SLSQP", "trust-constr", "COBYLA", "COBYQA")
# SciPy's other methods need second derivatives, which the host does not give.
_METHODS = (*_METHODS_WITH_CONSTRAINTS, "BFGS", "CG", "L-BFGS-B", "Newton-CG", "TNC", "Nelder-Mead", "Powell")

_log = logging.getLogger(__name__)


def entries(content: Mapping[str, Any], key: str) -> Iterator[tuple[str, Mapping[str, Any], Mapping[str, Any]]]:
    """The place, the entry and its settings, for each one of a list such as "controls"."""
    for index, entry in enumerate(items(key, content.get(key, []))):
        place = f"{key}[{index}]"
        yield place, section(place, entry), section(f"{place}.settings", entry.get("settings", {}))


def named_parts(content: Mapping[str, Any], key: str) -> Iterator[tuple[str, str]]:
    """The place and the name of each model part that the entries of a list name."""
    for place, _, settings in entries(content, key):
        for part_key in _PART_KEYS:
            where = f"{place}.settings.{part_key}"
            yield from ((where, text(where, name)) for name in items(where, settings.get(part_key, [])))


def require_sound_settings(content: Mapping[str, Any]) -> None:
    method = content["algorithm_settings"]
    if "module" not in method:
        known = [each.name for each in iter_modules(import_module(f"{_HOST}.algorithms").__path__)]
        choice("algorithm_settings.type", method.get("type"), (*filter(_is_algorithm, known), *ALGORITHM_TYPES))
    names = tuple(text(f"{place}.name", entry.get("name")) for place, entry, _ in entries(content, "controls"))
    for name in items("algorithm_settings.controls", method.get("controls", [])):
        choice("algorithm_settings.controls", name, names)
    for place, _, settings in entries(content, "controls"):
        if settings.get("filter_settings") and settings.get("use_filtering", True):
            place += ".settings.filter_settings"
            _require_filter(f"{place}.filter_type", section(place, settings["filter_settings"]).get("filter_type"))
    steering = section("algorithm_settings.settings", method.get("settings", {}))
    if "line_search" in steering:
        _require_line_search(section("algorithm_settings.settings.line_search", steering["line_search"]))
    integer("algorithm_settings.settings.max_inner_iter", steering.get("max_inner_iter", 1), 1)
    if method["type"] == "SciPy_algorithms":
        _require_scipy_method(method)
    elif method["type"].endswith("gradient_projection"):
        _require_distinct_constraints(method)


def _is_algorithm(module: str) -> bool:
    return module.endswith("_algorithms") or (module.startswith("algorithm_") and module != "algorithm_base")


def _require_filter(place: str, name: Any) -> None:
    try:
        import_module(f"{_HOST}.filtering.{name}")
    except ImportError:
        choice(place, name, FILTER_NAMES + KRATOS_FILTERS)


def _require_line_search(search: Mapping[str, Any]) -> None:
    place = "algorithm_settings.settings.line_search"
    kind = choice(f"{place}.type", search.get("type"), ("const_step", "BB_step", "QNBB_step"))
    default = None if kind == "const_step" else "inf_norm"  # The host misspells the default of const_step.
    choice(f"{place}.gradient_scaling", search.get("gradient_scaling", default), ("inf_norm", "l2_norm", "none"))


def _require_distinct_constraints(method: Mapping[str, Any]) -> None:
    names = [each.expression.replace(" ", "") for each in bounds(method)]
    for index, name in enumerate(names):
        if name in names[:index]:
            raise SettingsError(
                f'"algorithm_settings.constraints[{index}]" bounds "{name}" a second time, which Kratos cannot log. '
                'Repeat the entry in "responses" under another name, and bound that one.'
            )


def _require_scipy_method(method: Mapping[str, Any]) -> None:
    place = "algorithm_settings.SciPy_settings"
    settings = section(place, method.get("SciPy_settings"))
    name = text(f"{place}.method", settings.get("method"))
    if name.lower() not in map(str.lower, _METHODS):
        raise SettingsError(f'"{place}.method" is "{name}", which Kratos cannot drive. {suggestion(name, _METHODS)}')
    for key, value in section(f"{place}.options", settings.get("options", {})).items():
        if not isinstance(value, bool | int | float | str):
            raise SettingsError(f'"{place}.options.{key}" must be a number, a name in quotes, true or false.')


def warn_of_ignored_constraints(method: Mapping[str, Any]) -> None:
    name = method.get("SciPy_settings", {}).get("method")
    if name and method.get("constraints") and name.lower() not in map(str.lower, _METHODS_WITH_CONSTRAINTS):
        _log.warning('SciPy\'s "%s" ignores the constraints. Set "method" to "SLSQP" or "trust-constr".', name)


def explain(error: Exception, content: Mapping[str, Any], kratos_model: Any) -> None:
    """Raises a SettingsError if Kratos has failed on a name that does not exist.

    Such names cannot be refused beforehand, since an entry that is not used may have one.
    """

    def is_blamed(name: str) -> bool:
        return any(f'"{word}"' in str(error) for word in (name, *name.split(".")))

    for key in ("controls", "responses", "analyses"):
        for place, name in named_parts(content, key):
            root = name.partition(".")[0]
            is_read = kratos_model.HasModelPart(root) and kratos_model[root].NumberOfNodes() > 0
            if is_blamed(name) and (is_read or not kratos_model.HasModelPart(root)):
                model.model_part(kratos_model, name, place)
    for place, name, key in _references(content):
        known = tuple(str(entry.get("name")) for _, entry, _ in entries(content, key))
        if is_blamed(name):
            choice(place, name, known)


def _references(content: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    """The place, the name that stands there, and the list that must have an entry of that name."""
    method = content["algorithm_settings"]
    goals = {"objective": method["objective"]}
    goals |= {f"constraints[{index}]": each for index, each in enumerate(method.get("constraints", []))}
    for key, goal in goals.items():
        for name in re.findall(r"\w+", expression_of(key, goal)):
            yield f"algorithm_settings.{key}.response_expression", name, "responses"
    for place, _, settings in entries(content, "responses"):
        if "primal_analysis_name" in settings:
            yield f"{place}.settings.primal_analysis_name", str(settings["primal_analysis_name"]), "analyses"


def require_startable(problem: Any) -> None:
    """Checks, in a problem that is set up, what the host would look at only in its first iteration."""
    for policy in problem.GetListOfExecutionPolicies():
        if hasattr(policy, "analysis_full_module"):
            _require_analysis_type(policy)
    for process in problem.GetListOfProcesses("output_processes"):
        if hasattr(process, "list_of_component_names"):
            _require_components(process.list_of_component_names, problem)
        if type(process).__name__ == "OptimizationProblemVtuOutputProcess":
            integer("output_interval", process.output_interval, 1)
            formats = ("ascii", "binary", "raw", "compressed_raw")
            choice("file_format", process.parameters["file_format"].GetString(), formats)


def _require_analysis_type(policy: Any) -> None:
    try:
        getattr(import_module(policy.analysis_full_module), policy.analysis_type)
    except (ImportError, AttributeError) as error:
        raise SettingsError(
            f'The analysis "{policy.GetName()}" cannot be loaded: {error}. '
            'Correct its "analysis_module" and "analysis_type".'
        ) from error


def _require_components(names: list[str], problem: Any) -> None:
    for name in GetAllComponentFullNamesWithData(problem) if names == ["all"] else names:
        if name.count(".") > 1:
            raise SettingsError(
                f'Kratos cannot write "{name}", since it splits such a name at each dot, also in a number. '
                'Give "list_of_output_components" only names such as "algorithm" and "control.<name>".'
            )
        try:
            GetComponentHavingDataByFullName(name, problem)
        except RuntimeError:
            advice = suggestion(name, GetAllComponentFullNamesWithData(problem))
            raise SettingsError(f'"list_of_output_components" names "{name}", which is unknown. {advice}') from None
