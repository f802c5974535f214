"""The "response_settings" of our responses."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ....errors import SettingsError
from ....settings import choice, flag, integer, number, section, text

MASS, ENERGY, STRESS = "bsfilter_mass", "bsfilter_strain_energy", "bsfilter_stress"
DISPLACEMENT, FREQUENCY = "bsfilter_displacement", "bsfilter_frequency"
MOTION = "motion"  # Kratos' adjoint_nodal_displacement, for verification only
_OWN_KEYS = {
    MASS: (),
    ENERGY: (),
    STRESS: ("region", "include_singular_nodes", "norm_exponent"),
    DISPLACEMENT: ("region", "norm_exponent"),
    FREQUENCY: ("norm_exponent",),
}
RESPONSE_TYPES = tuple(_OWN_KEYS)
_KRATOS_KEYS = ("gradient_mode", "step_size")


@dataclass(frozen=True)
class ResponseSettings:
    response_type: str
    files: tuple[str, ...]  # one analysis for each load case
    element_order: int = 1
    region: str | None = None
    include_singular_nodes: bool = False
    norm_exponent: float = math.inf
    keys_without_effect: tuple[str, ...] = ()
    direction: tuple[float, ...] = ()  # of a motion


def parse(given: Mapping[str, Any]) -> ResponseSettings:
    kind = choice("response_type", given.get("response_type"), RESPONSE_TYPES)
    section(
        "response_settings",
        given,
        ("response_type", "primal_settings", "element_order", *_OWN_KEYS[kind], *_KRATOS_KEYS),
    )
    files = given.get("primal_settings")
    files = [text("primal_settings", each) for each in (files if isinstance(files, list) and files else [files])]
    if len(set(files)) < len(files):
        raise SettingsError('"primal_settings" names a file twice. List each load case once.')
    if (order := integer("element_order", given.get("element_order", 1), at_least=1)) > 2:
        raise SettingsError(f'"element_order" is {order}, but must be 1 or 2.')
    return ResponseSettings(
        kind,
        tuple(files),
        order,
        text("region", given["region"]) if "region" in given else None,
        flag("include_singular_nodes", given.get("include_singular_nodes", False)),
        number("norm_exponent", given["norm_exponent"], at_least=2) if "norm_exponent" in given else math.inf,
        tuple(key for key in _KRATOS_KEYS if key in given),
    )
