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
DEFAULT_ITERATIONS = 100
# The share of its quality that an element keeps, unless the user says otherwise. Simplices lock as they flatten.
_RATIO_WITH_REMESHING, _RATIO_OF_SIMPLICES, _RATIO_OF_OTHERS = 0.05, 0.3, 0.15
_log = logging.getLogger(__name__)


def run_limits(given: Mapping[str, Any]) -> tuple[int, float | None]:
    """`max_iterations` and `max_step`."""
    count = integer("max_iterations", given.get("max_iterations", DEFAULT_ITERATIONS), at_least=1)
    return count, positive("max_step", given["max_step"]) if "max_step" in given else None


def warn_of_idle_keys(keys: Sequence[str]) -> None:
    """A case that was written for one of Kratos' algorithms still has that one's settings."""
    if keys:
        listed = ", ".join(f'"{key}"' for key in keys)
        _log.warning('"%s" finds its own steps and its own end, so these have no effect: %s.', NAME, listed)


def guard_defaults(block: Mapping[str, Any], root: Any) -> dict[str, Any]:
    """What to add to a filter's settings. Long steps find a mesh's weak points quickly."""
    watch = MeshWatch(root)
    if not block.get("mesh_guard", bool(watch.cells)):
        return {}
    ratio = _RATIO_OF_SIMPLICES if watch.has_simplices else _RATIO_OF_OTHERS
    ratio = ratio if block.get("remeshing", False) is False else _RATIO_WITH_REMESHING
    return {
        key: value for key, value in (("mesh_guard", True), ("mesh_guard_quality_ratio", ratio)) if key not in block
    }


def refuse_unkept(limits: LimitSettings, user: str, fix: str) -> None:
    """`user` names what steps with the filter instead, and `fix` tells how to choose the method."""
    if keys := [f'"{key}"' for key in limits.resolved() if key not in (*GUARDED_KEYS, "keep_edges")]:
        raise SettingsError(
            f'{" and ".join(keys)} cannot be kept by {user}; only "quasi_newton" steers by such limits. '
            f"{fix}, or remove {'them' if keys[1:] else 'it'}."
        )


def note_kept_edges(limits: LimitSettings) -> None:
    if limits.keep_edges:
        _log.info('"keep_edges" has no effect, since only "quasi_newton" rounds edges.')
