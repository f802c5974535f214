"""Which Kratos, and which of its applications, must be installed."""

import re
from importlib import import_module

from ..errors import VersionError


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
