"""The limits on the geometry that only the quasi-Newton method keeps."""

import logging

from ...errors import SettingsError
from ...limits.settings import GUARDED_KEYS, LimitSettings

_log = logging.getLogger(__name__)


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
