"""Which Kratos, and which of its applications, must be installed."""

import pkgutil
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import import_module

import KratosMultiphysics as KM

from ...errors import VersionError
from ..arrays.model import shape_of_type


def require_supported(version: str) -> None:
    numbers = tuple(int(each) for each in re.findall(r"\d+", version)[:3])
    if numbers[:2] != (10, 4):
        raise VersionError(
            f"Kratos {'.'.join(map(str, numbers))} is not supported; kratos-bsfilter needs 10.4. "
            'Install it with: pip install "KratosShapeOptimizationApplication==10.4.*"'
        )


def require_application(name: str, purpose: str) -> None:
    try:
        import_module(f"KratosMultiphysics.{name}")
    except ImportError as error:
        raise VersionError(f'{purpose} needs {name}. Install it with: pip install "Kratos{name}==10.4.*"') from error


@cache
def _import_all_applications() -> None:
    """Imports every installed application, for a name that is unknown. A script would import those it needs."""
    for module in pkgutil.iter_modules(KM.__path__):
        if module.ispkg and module.name.endswith("Application"):
            with suppress(Exception):  # A broken application that the case may not need.
                import_module(f"KratosMultiphysics.{module.name}")


def variable_type(name: str) -> str:
    if not KM.KratosGlobals.HasVariable(name):
        _import_all_applications()
    return str(KM.KratosGlobals.GetVariableType(name))


def is_law(name: str) -> bool:
    if not KM.KratosGlobals.HasConstitutiveLaw(name):
        _import_all_applications()
    return bool(KM.KratosGlobals.HasConstitutiveLaw(name))


def import_applications_for(entities: Iterable[tuple[str, str, int]], laws: Iterable[str]) -> None:
    """Imports all applications if Kratos does not know one of these types or constitutive laws yet.

    `entities` are the kind, the type's name and the number of nodes of each block in the meshes.
    """
    if not all(map(is_law, laws)) or not all(_is_registered(*each) for each in entities):
        _import_all_applications()


def _is_registered(kind: str, name: str, node_count: int) -> bool:
    try:
        shape_of_type(kind, name, node_count)
    except RuntimeError as error:
        return "not registered" not in str(error)
    return True
