"""Kratos' responses in the terms of ours, which can analyse them on quadratic cells."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...shape.responses import counts_nodes, leaves
from .settings import ENERGY, FREQUENCY, MASS, MOTION, RESPONSE_TYPES, STRESS, ResponseSettings, parse

_COMBINATIONS: dict[str, Any] = {"sum": sum, "max": max, "min": min}
_ALIKE = {"strain_energy": ENERGY, "adjoint_linear_strain_energy": ENERGY}


class Equivalents:
    """Of a case's "optimization_settings". `terms` names those of the objective, and of each constraint."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._entries = [*given["objectives"], *given["constraints"]]
        own = {e["identifier"]: e.get("response_settings", {}) for e in leaves(self._entries) if not counts_nodes(e)}
        files = (each.get("primal_settings") for each in own.values())
        root, file = given["model_settings"]["model_part_name"], next((e for e in files if isinstance(e, str)), None)
        self.settings = {name: found for name, each in own.items() if (found := _equivalent(each, root, file))}
        order = max((each.element_order for each in self.settings.values()), default=1)
        self.settings = {name: replace(each, element_order=order) for name, each in self.settings.items()}
        self.terms = [[e["identifier"] for e in leaves([entry]) if e["identifier"] in own] for entry in self._entries]
        self.are_complete = len(self.settings) == len(own) > 0

    def combined(self, values: Mapping[str, float]) -> list[float | None]:
        """The objective and the constraints, from their terms' values. None for one with a term that counts nodes."""

        def value(entry: Mapping[str, Any]) -> float:
            if not entry.get("is_combined"):
                return values[entry["identifier"]]
            terms = (each.get("weight", 1.0) * _standard(each) * value(each) for each in entry["combined_responses"])
            return _COMBINATIONS[entry.get("combination_type", "sum")](terms)

        return [value(e) if all(term["identifier"] in values for term in leaves([e])) else None for e in self._entries]


def _standard(term: Mapping[str, Any]) -> float:
    """The factor with which Kratos takes a term."""
    return (
        1.0
        if term.get("is_combined")
        else term.get("scaling_factor", 1.0) * (-1 if term.get("type") == "maximization" else 1)
    )


def _equivalent(given: Mapping[str, Any], root: str, any_analysis: str | None) -> ResponseSettings | None:
    """Of some "response_settings", if we have one. Kratos' largest stress becomes the one at the nodes."""
    kind, files = given.get("response_type"), (given.get("primal_settings", any_analysis),)
    if kind in RESPONSE_TYPES:
        return parse(given)
    if files == (None,):
        return None
    if kind in _ALIKE:
        return ResponseSettings(_ALIKE[kind], files)
    if kind == "mass" and given.get("model_part_name") == root:
        return ResponseSettings(MASS, files)
    if kind == "eigenfrequency" and given.get("traced_eigenfrequencies") == [1]:
        return ResponseSettings(FREQUENCY, files)
    if kind == "adjoint_max_stress" and given.get("stress_type") == "VON_MISES_STRESS":
        return ResponseSettings(STRESS, files, region=given["critical_part_name"])
    if kind == "adjoint_nodal_displacement" and given.get("traced_dof") == "DISPLACEMENT" and "direction" in given:
        return ResponseSettings(MOTION, files, region=given["response_part_name"], direction=tuple(given["direction"]))
    return None
