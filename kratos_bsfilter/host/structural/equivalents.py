"""Kratos' responses in the terms of ours, which can analyse them on quadratic cells."""

from collections.abc import Mapping
from typing import Any

from .settings import ENERGY, FREQUENCY, MASS, MOTION, RESPONSE_TYPES, STRESS, ResponseSettings, parse

_ALIKE = {"strain_energy": ENERGY, "adjoint_linear_strain_energy": ENERGY}


def equivalent(given: Mapping[str, Any], root: str, any_analysis: str | None) -> ResponseSettings | None:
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
