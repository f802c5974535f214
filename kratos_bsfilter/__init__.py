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
    """Makes the filters and `quasi_newton` known to both of Kratos' optimization applications.

    Call it before an optimizer or a mapper is made. Calling it again does nothing, and cases with Kratos' own
    filters run as before. ``import KratosMultiphysics.BSFilterApplication`` does the same.

    Raises
    ------
    VersionError
        If the installed Kratos is not 10.4.
    """
    from .host import registration

    registration.register()


def unregister() -> None:
    """Puts back all that `register` replaced, so that Kratos no longer knows the filters' names."""
    from .host import registration

    registration.unregister()
