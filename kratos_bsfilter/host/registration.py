"""Makes the filters known to both of Kratos' optimization applications."""

import logging
import re
from importlib import import_module
from typing import Any

import KratosMultiphysics as KM

from ..errors import VersionError
from ..settings import FILTER_NAMES
from . import patches


class _ToKratosLogger(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        write = KM.Logger.PrintWarning if record.levelno >= logging.WARNING else KM.Logger.PrintInfo
        write("BSFilter", record.getMessage())


_handler = _ToKratosLogger()
_logger = logging.getLogger("kratos_bsfilter")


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


def _create_newer_filter(*arguments: Any) -> Any:
    from .optimization.filter import Factory  # OptimizationApplication is optional.

    return Factory(*arguments)


def register() -> None:
    require_supported(KM.KratosGlobals.Kernel.Version())
    require_application("ShapeOptimizationApplication", "kratos-bsfilter")
    from .shape import factories

    patches.install("mapper", factories.create_mapper)
    patches.install("algorithm", factories.create_algorithm)
    patches.install("optimizer", factories.construct_optimizer)
    for name in FILTER_NAMES:
        patches.add_filter_module(name, _create_newer_filter)
    _logger.addHandler(_handler)
    _logger.setLevel(logging.INFO)


def unregister() -> None:
    patches.undo()
    _logger.removeHandler(_handler)
    _logger.setLevel(logging.NOTSET)
