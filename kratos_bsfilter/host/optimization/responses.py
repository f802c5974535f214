"""The objective and the constraints of a case: as its settings give them, and as the host computes them."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from KratosMultiphysics.OptimizationApplication.responses.response_routine import ResponseRoutine
from KratosMultiphysics.OptimizationApplication.utilities.component_data_view import ComponentDataView

from ...settings import items, number, positive, section, text

_NO_BOUNDARY = 1e16  # the host's default for a constraint of SciPy


class Bound(NamedTuple):
    """One side of a constraint. Those of SciPy can have two."""

    place: int  # of its response among the objective and the constraints
    expression: str
    relation: str
    value: float | None  # None is the response's initial value


def expression_of(name: str, entry: Mapping[str, Any]) -> str:
    return text(f"{name}.response_expression", entry.get("response_name", entry.get("response_expression")))


def bounds(method: Mapping[str, Any]) -> list[Bound]:
    found = []
    for index, entry in enumerate(items("algorithm_settings.constraints", method.get("constraints", []))):
        name = f"algorithm_settings.constraints[{index}]"
        expression = expression_of(name, section(name, entry))
        sides = _boundaries(name, entry) if "SciPy_settings" in method else [_reference(name, entry)]
        found += [Bound(index + 1, expression, *side) for side in sides]
    return found


def _reference(name: str, entry: Mapping[str, Any]) -> tuple[str, float | None]:
    relation, scaled = text(f"{name}.type", entry.get("type")), entry.get("scaled_ref_value", "initial_value")
    if scaled == "initial_value":
        return relation, None
    return relation, number(f"{name}.scaled_ref_value", scaled) / positive(f"{name}.scaling", entry.get("scaling", 1))


def _boundaries(name: str, entry: Mapping[str, Any]) -> list[tuple[str, float | None]]:
    lower = number(f"{name}.lower_boundary", entry.get("lower_boundary", -_NO_BOUNDARY))
    upper = number(f"{name}.upper_boundary", entry.get("upper_boundary", _NO_BOUNDARY), at_least=lower)
    if lower == upper:
        return [("=", upper)]
    if lower <= -_NO_BOUNDARY:
        return [("<=", upper)]
    return [(">=", lower)] if upper >= _NO_BOUNDARY else [(">=", lower), ("<=", upper)]


def routines(algorithm: Any) -> list[Any]:
    """The objective's routine, then the constraints'. The host's own list keeps only one for each response."""
    held = vars(algorithm).values()
    constraints = [each for value in held if isinstance(value, list) for each in value]
    return list(dict.fromkeys(each for each in (*held, *constraints) if isinstance(each, ResponseRoutine)))


def _operands(response: Any) -> Iterator[Any]:
    for child in response.GetChildResponses():
        yield child
        yield from _operands(child)


def forget_gradients(routine: Any, problem: Any) -> None:
    """Deletes the stored gradients of an expression's operands. The host would use the first design's for ever."""
    for operand in _operands(routine.GetReponse()):
        stored = ComponentDataView("evaluated_responses", problem).GetUnBufferedData()
        for variable in routine.GetRequiredPhysicalGradients():
            if stored.HasValue(path := f"gradients/d{operand.GetName()}_d{variable.Name()}"):
                del stored[path]


def term_values(routine: Any, problem: Any) -> dict[str, float]:
    """The latest values of the responses of which an expression is made."""
    names = [each.GetName() for each in _operands(routine.GetReponse()) if not each.GetChildResponses()]
    data, path = problem.GetProblemDataContainer(), "object/evaluated_responses/buffered/values/"
    return {name: float(data[path + name]) for name in names if data.HasValue(path + name)}
