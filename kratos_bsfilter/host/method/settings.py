"""The quasi-Newton method's settings, and the limits on the geometry that no other algorithm keeps."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from ...errors import SettingsError
from ...limits.settings import GUARDED_KEYS, LimitSettings
from ...settings import integer, positive
from ..arrays.mesh_watch import MeshWatch

NAME = "quasi_newton"
ALGORITHM_TYPES = (NAME, f"algorithm_{NAME}")  # OptimizationApplication names its own in the second way.
_DEFAULT_ITERATIONS = 100
# The share of its quality that an element keeps, unless the user says otherwise. Simplices lock as they flatten.
_RATIO_WITH_REMESHING, _RATIO_OF_SIMPLICES, _RATIO_OF_OTHERS = 0.05, 0.3, 0.15
_log = logging.getLogger(__name__)


def run_limits(given: Mapping[str, Any]) -> tuple[int, float | None]:
    """Reads `max_iterations` and `max_step`."""
    count = integer("max_iterations", given.get("max_iterations", _DEFAULT_ITERATIONS), at_least=1)
    return count, positive("max_step", given["max_step"]) if "max_step" in given else None


def warn_of_idle_keys(keys: Sequence[str]) -> None:
    """Names the settings that are left over from one of Kratos' algorithms."""
    if keys:
        listed = ", ".join(f'"{key}"' for key in keys)
        _log.warning('"%s" finds its own steps and its own end, so these have no effect: %s.', NAME, listed)


def guard_defaults(block: Mapping[str, Any], root: Any) -> dict[str, Any]:
    """The keys to add to a filter's settings, to turn the mesh guard on. Long steps would soon ruin a mesh."""
    watch = MeshWatch(root)
    if not block.get("mesh_guard", bool(watch.cells)):
        return {}
    if block.get("remeshing", False) is not False:
        ratio = _RATIO_WITH_REMESHING
    else:
        ratio = _RATIO_OF_SIMPLICES if watch.has_simplices else _RATIO_OF_OTHERS
    defaults = {"mesh_guard": True, "mesh_guard_quality_ratio": ratio}
    return {key: value for key, value in defaults.items() if key not in block}


def refuse_unkept(limits: LimitSettings, user: str, fix: str) -> None:
    """Raises for a limit that only the method keeps. `user` steps instead; `fix` says how to choose the method."""
    if keys := [f'"{key}"' for key in limits.resolved() if key not in (*GUARDED_KEYS, "keep_edges")]:
        raise SettingsError(
            f'{" and ".join(keys)} cannot be kept by {user}; only "quasi_newton" steers by such limits. '
            f"{fix}, or remove {'them' if keys[1:] else 'it'}."
        )


def note_kept_edges(limits: LimitSettings) -> None:
    if limits.keep_edges:
        _log.info('"keep_edges" has no effect, since only "quasi_newton" rounds edges.')
