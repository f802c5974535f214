"""A case's responses: their entries in the settings, and what Kratos' objects for them remember between iterations."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..responses.structural.settings import DISPLACEMENT, STRESS

# These add up over nodes or faces without their areas, so their gradients do not grow with the elements.
DENSITIES = ("surface_normal_shape_change", "plane_based_packaging", "mesh_based_packaging", "face_angle")


def leaves(responses: Sequence[Mapping[str, Any]]) -> Iterator[Mapping[str, Any]]:
    """The responses that an analyzer computes: combined ones are replaced by their terms."""
    for response in responses:
        if response.get("is_combined"):
            yield from leaves(response.get("combined_responses", []))
        else:
            yield response


def all_leaves(settings: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The `leaves` of the objectives and the constraints in "optimization_settings"."""
    return list(leaves([*settings["objectives"], *settings["constraints"]]))


def response_type(response: Mapping[str, Any]) -> str | None:
    """The "response_type" of an entry; None for a response of an external analyzer."""
    return response.get("response_settings", {}).get("response_type") if response.get("analyzer") == "kratos" else None


def counts_nodes(response: Mapping[str, Any]) -> bool:
    """Whether it adds up over the nodes, so that no other mesh can confirm it."""
    is_norm = response_type(response) in (STRESS, DISPLACEMENT) and "norm_exponent" in response["response_settings"]
    return is_norm or response_type(response) in DENSITIES


def response_functions(algorithm: Any) -> dict[str, Any]:
    """The internal analyzer's own dict of response objects, by identifier."""
    return getattr(algorithm.analyzer.internal_analyzer, "response_functions", {})


def _accumulating(algorithm: Any) -> dict[str, Any]:
    """The responses whose value is a sum over the iterations, such as surface_normal_shape_change."""
    return {
        name: response
        for name, response in response_functions(algorithm).items()
        if hasattr(response, "previous_value")
    }


def _analyses(algorithm: Any) -> Iterator[tuple[str, Any]]:
    """The analyses behind the responses, by name. Each has a clock of its own, on which a load may depend."""
    for name, response in response_functions(algorithm).items():
        for kind in ("primal_analysis", "adjoint_analysis"):
            if hasattr(analysis := getattr(response, kind, None), "time"):
                yield f"{kind} of {name}", analysis


def capture_memory(algorithm: Any) -> dict[str, Any]:
    """The responses' sums and the analyses' clocks, as JSON can hold them."""
    return {
        "sums": {name: response.value for name, response in _accumulating(algorithm).items()},
        "clocks": {name: (analysis.time, analysis.end_time) for name, analysis in _analyses(algorithm)},
    }


def restore_memory(algorithm: Any, values: Mapping[str, Any]) -> None:
    for name, response in _accumulating(algorithm).items():
        response.value = values["sums"].get(name, response.value)
    for name, analysis in _analyses(algorithm):
        analysis.time, analysis.end_time = values.get("clocks", {}).get(name, (analysis.time, analysis.end_time))
