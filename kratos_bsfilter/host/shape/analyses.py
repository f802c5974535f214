"""What Kratos' responses carry from one iteration to the next."""

from collections.abc import Iterator, Mapping
from typing import Any


def responses(algorithm: Any) -> dict[str, Any]:
    return getattr(algorithm.analyzer.internal_analyzer, "response_functions", {})


def _accumulating(algorithm: Any) -> dict[str, Any]:
    """Such as surface_normal_shape_change, whose value is a sum over the iterations."""
    return {name: response for name, response in responses(algorithm).items() if hasattr(response, "previous_value")}


def _analyses(algorithm: Any) -> Iterator[tuple[str, Any]]:
    """Each has a clock of its own, on which a load may depend."""
    for name, response in responses(algorithm).items():
        for kind in ("primal_analysis", "adjoint_analysis"):
            if hasattr(analysis := getattr(response, kind, None), "time"):
                yield f"{kind} of {name}", analysis


def capture(algorithm: Any) -> dict[str, Any]:
    return {
        "sums": {name: response.value for name, response in _accumulating(algorithm).items()},
        "clocks": {name: (analysis.time, analysis.end_time) for name, analysis in _analyses(algorithm)},
    }


def restore(algorithm: Any, values: Mapping[str, Any]) -> None:
    for name, response in _accumulating(algorithm).items():
        response.value = values["sums"].get(name, response.value)
    for name, analysis in _analyses(algorithm):
        analysis.time, analysis.end_time = values.get("clocks", {}).get(name, (analysis.time, analysis.end_time))
