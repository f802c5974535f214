"""The filter's settings and their defaults, and the checks on values that come from a user."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

import numpy as np

from .errors import SettingsError, suggestion

SURFACE, BULK = "helmholtz_surface", "helmholtz_bulk_surface"
GREEN, LINEAR, GAUSSIAN = "regularized_green", "explicit_linear", "explicit_gaussian"
FILTER_NAMES = (SURFACE, BULK, GREEN, LINEAR, GAUSSIAN)
SUPPORT_PER_HELMHOLTZ = 2 * math.sqrt(3)  # gives the Helmholtz kernel and the linear hat equal variance

_SOLVER_CHOICES = {
    "solver_type": ("amgcl", "AMGCL"),
    "preconditioner_type": ("amg", "relaxation", "dummy"),
    "smoother_type": ("spai0", "spai1", "ilu0", "ilut", "iluk", "damped_jacobi", "gauss_seidel", "chebyshev"),
    "krylov_type": ("gmres", "lgmres", "fgmres", "bicgstab", "bicgstabl", "bicgstab_with_gmres_fallback")
    + ("cg", "idrs"),
    "coarsening_type": ("ruge_stuben", "aggregation", "smoothed_aggregation", "smoothed_aggr_emin"),
}
_SOLVER_COUNTS = {
    "max_iteration": 1,
    "block_size": 1,
    "coarse_enough": 0,
    "gmres_krylov_space_dimension": 1,
    "max_levels": -1,
    "pre_sweeps": 0,
    "post_sweeps": 0,
    "verbosity": 0,
}
_SOLVER_FLAGS = ("scaling", "use_block_matrices_if_possible", "provide_coordinates", "use_gpgpu")


@dataclass(frozen=True)
class Symmetry:
    point: tuple[float, ...]
    direction: tuple[float, ...]  # the plane's normal or the axis, of length 1


@dataclass(frozen=True)
class FilterSettings:
    """All that defines a filter, but for the radius and the fixed nodes, which belong to a mesh."""

    filter_function_type: str
    radius_convention: str = "support"
    reference_length: float | None = None  # None is "auto"
    mass_scaling: bool = True
    beta: float = 1.0
    stiffening_exponent: float = 1.0
    poisson_ratio: float = 0.3
    linear_solver_settings: Mapping[str, Any] = field(default_factory=dict)
    matrix_free_filtering: bool = False
    plane_symmetry: Symmetry | None = None
    revolution: Symmetry | None = None
    tie_seams: bool = True

    @property
    def is_bulk(self) -> bool:
        return self.filter_function_type == BULK

    @property
    def is_explicit(self) -> bool:
        return self.filter_function_type not in (SURFACE, BULK)

    @property
    def support_per_radius(self) -> float:
        """Turns the user's `filter_radius` into the support radius R."""
        return SUPPORT_PER_HELMHOLTZ if self.radius_convention == "helmholtz" else 1.0

    def keys_without_effect(self) -> list[str]:
        keys = [] if self.is_bulk else ["beta", "stiffening_exponent", "poisson_ratio"]
        keys += ["linear_solver_settings", "tie_seams"] if self.is_explicit else ["matrix_free_filtering"]
        keys += [] if self.filter_function_type in (BULK, GREEN) else ["reference_length"]
        return keys + [f"{key}_settings" for key in ("plane_symmetry", "revolution") if not getattr(self, key)]


FILTER_KEYS = (*(each.name for each in fields(FilterSettings)), "plane_symmetry_settings", "revolution_settings")


def parse_filter_settings(given: Mapping[str, Any]) -> FilterSettings:
    """Reads those keys of `given` that are in FILTER_KEYS."""
    defaults = FilterSettings(SURFACE)

    def get(key: str) -> tuple[str, Any]:
        return key, given.get(key, getattr(defaults, key))

    length = given.get("reference_length", "auto")
    settings = FilterSettings(
        filter_function_type=choice("filter_function_type", given.get("filter_function_type"), FILTER_NAMES),
        radius_convention=choice(*get("radius_convention"), ("support", "helmholtz")),
        reference_length=None if length == "auto" else positive("reference_length", length, ' or "auto"'),
        mass_scaling=flag(*get("mass_scaling")),
        beta=number(*get("beta"), above=0, at_most=1),
        stiffening_exponent=number(*get("stiffening_exponent"), at_least=0, at_most=4),
        poisson_ratio=number(*get("poisson_ratio"), above=-1, below=0.5),
        linear_solver_settings=_solver_settings(given.get("linear_solver_settings", {})),
        matrix_free_filtering=flag(*get("matrix_free_filtering")),
        plane_symmetry=_symmetry(given, "plane_symmetry", ("normal",)),
        revolution=_symmetry(given, "revolution", ("axis", "normal")),
        tie_seams=flag(*get("tie_seams")),
    )
    if settings.plane_symmetry and settings.revolution:
        raise SettingsError('"plane_symmetry" and "revolution" cannot be combined. Switch one of them off.')
    return settings


def _symmetry(given: Mapping[str, Any], key: str, direction_keys: tuple[str, ...]) -> Symmetry | None:
    if not flag(key, given.get(key, False)):
        return None
    name = f"{key}_settings"
    block = section(name, given.get(name, {}), ("point", *direction_keys))
    directions = [vector(f"{name}.{each}", block[each]) for each in direction_keys if each in block]
    directions = [each for each in directions if any(each)]
    if len(directions) != 1:
        raise SettingsError(f'"{name}" needs one "{direction_keys[0]}" that is not zero, such as [1, 0, 0].')
    norm = math.hypot(*directions[0])
    point = vector(f"{name}.point", block.get("point", (0, 0, 0)))
    return Symmetry(point, tuple(each / norm for each in directions[0]))


def _solver_settings(value: Any) -> dict[str, Any]:
    name = "linear_solver_settings"
    if isinstance(value, Mapping) and value.get("solver_type", "amgcl") not in _SOLVER_CHOICES["solver_type"]:
        raise _wrong(f"{name}.solver_type", value["solver_type"], '"amgcl", or left out for the default solver')
    block = dict(section(name, value, ("tolerance", *_SOLVER_CHOICES, *_SOLVER_COUNTS, *_SOLVER_FLAGS)))
    for key, entry in block.items():
        path = f"{name}.{key}"
        if key == "tolerance":
            block[key] = number(path, entry, above=0, below=1)
        elif key in _SOLVER_COUNTS:
            block[key] = integer(path, entry, _SOLVER_COUNTS[key])
        elif key in _SOLVER_CHOICES:
            choice(path, entry, _SOLVER_CHOICES[key])
        elif flag(path, entry) and key in ("provide_coordinates", "use_gpgpu"):
            raise _wrong(path, entry, "false: the filter does not support it")
        if "solver_type" not in block and key not in ("tolerance", "max_iteration"):
            raise SettingsError(f'"{path}" tunes AMGCL. Add "solver_type": "amgcl", or remove the key.')
    return block


def _wrong(name: str, value: Any, expected: str) -> SettingsError:
    if value is None:
        return SettingsError(f'"{name}" is missing. It must be {expected}.')
    shown = f'"{value}"' if isinstance(value, str) else str(value).lower() if isinstance(value, bool) else value
    return SettingsError(f'"{name}" is {shown}, but must be {expected}.')


def section(name: str, value: Any, known: Iterable[str] | None = None) -> Mapping[str, Any]:
    """An object that has no keys but the `known` ones."""
    if not isinstance(value, Mapping):
        raise _wrong(name, value, "an object in { }")
    if known is not None:
        keys = set(known)
        for key in value:
            if key not in keys:
                raise SettingsError(f'Unknown key "{key}" in "{name}". {suggestion(str(key), keys)}')
    return value


def items(name: str, value: Any) -> list[Any]:
    if not isinstance(value, list | tuple):
        raise _wrong(name, value, "a list in [ ]")
    return list(value)


def text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise _wrong(name, value, "a name in quotes")
    return value


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    if not isinstance(value, str):
        raise _wrong(name, value, f"one of {', '.join(options)}")
    if value not in options:
        raise SettingsError(f'"{name}" is "{value}", which is unknown. {suggestion(value, options)}')
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise _wrong(name, value, "true or false")
    return bool(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def positive(name: str, value: Any, alternative: str = "") -> float:
    if not _is_number(value) or value <= 0:
        raise _wrong(name, value, f"a number above 0{alternative}")
    return float(value)


def integer(name: str, value: Any, at_least: int) -> int:
    if not _is_number(value) or value != int(value) or value < at_least:
        raise _wrong(name, value, f"a whole number of at least {at_least}")
    return int(value)


def number(
    name: str,
    value: Any,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    below: float = math.inf,
    at_most: float = math.inf,
) -> float:
    if not (_is_number(value) and above < value < below and at_least <= value <= at_most):
        bounds = {"above": above, "at least": at_least, "below": below, "at most": at_most}
        limits = " and ".join(f"{word} {bound:g}" for word, bound in bounds.items() if math.isfinite(bound))
        raise _wrong(name, value, f"a number {limits}".strip())
    return float(value)


def vector(name: str, value: Any) -> tuple[float, ...]:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 3 or not all(map(_is_number, value)):
        raise _wrong(name, value, "a list of three numbers")
    return tuple(float(each) for each in value)
