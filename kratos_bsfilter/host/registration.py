"""Makes the filters, the algorithm and the responses known to Kratos' optimization applications."""

import logging
from typing import Any

import KratosMultiphysics as KM

from ..settings import FILTER_NAMES
from .method.settings import ALGORITHM_TYPES
from .seams import patches
from .seams.versions import require_application, require_supported


class _ToKratosLogger(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        write = KM.Logger.PrintWarning if record.levelno >= logging.WARNING else KM.Logger.PrintInfo
        write("BSFilter", record.getMessage())


_handler = _ToKratosLogger()
_logger = logging.getLogger("kratos_bsfilter")


def _create_newer_filter(*arguments: Any) -> Any:
    from .optimization.filter import Factory  # OptimizationApplication is optional.

    return Factory(*arguments)


def _create_newer_algorithm(*arguments: Any) -> Any:
    from .optimization.algorithm.interface import AlgorithmQuasiNewton

    algorithm = AlgorithmQuasiNewton(*arguments)
    for control in algorithm.master_control.GetListOfControls():
        control.filter.has_quasi_newton = True
    return algorithm


def register() -> None:
    require_supported(KM.KratosGlobals.Kernel.Version())
    require_application("ShapeOptimizationApplication", "kratos-bsfilter")
    from .responses.structural import response
    from .shape import factories

    patches.install("mapper", factories.create_mapper)
    patches.install("algorithm", factories.create_algorithm)
    patches.install("optimizer", factories.construct_optimizer)
    patches.install("response", response.create_response)
    patches.install("analyzer", response.construct_analyzer)
    for name in FILTER_NAMES:
        patches.add_module("filtering", name, _create_newer_filter)
    for name in ALGORITHM_TYPES:
        patches.add_module("algorithms", name, _create_newer_algorithm)
    _logger.addHandler(_handler)
    _logger.setLevel(logging.INFO)


def unregister() -> None:
    patches.undo()
    _logger.removeHandler(_handler)
    _logger.setLevel(logging.NOTSET)
