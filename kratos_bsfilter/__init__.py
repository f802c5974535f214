"""Fast, mesh-independent shape filters for Kratos Multiphysics."""

from ._api import Filter
from .errors import (
    BSFilterError,
    FieldError,
    MeshError,
    SettingsError,
    SolverError,
    StorageError,
    VersionError,
)

__all__ = [
    "BSFilterError",
    "FieldError",
    "Filter",
    "MeshError",
    "SettingsError",
    "SolverError",
    "StorageError",
    "VersionError",
    "register",
    "unregister",
]


def register() -> None:
    """Makes the filters known to Kratos. Calling it again does nothing."""
    from .host import registration

    registration.register()


def unregister() -> None:
    """Puts back all that `register` replaced."""
    from .host import registration

    registration.unregister()
