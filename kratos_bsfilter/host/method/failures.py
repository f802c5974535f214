"""Analyses that fail, or whose results are not finite."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._arrays import Floats
from ...errors import FieldError
from ...optimize.space import Responses
from ..events import EndOfRun

_MOST_FAILURES = 3  # in a row
_log = logging.getLogger(__name__)


class Failures:
    """Counts the analyses that fail in a row. One may fail because of a step, and work after a shorter one."""

    def __init__(self) -> None:
        self._count = 0

    def survive(self, analyse: Callable[[], Responses], must_work: bool) -> Responses | None:
        """The responses, or None if the analysis fails. Raises its error if it `must_work` or keeps failing."""
        try:
            responses = analyse()
        except EndOfRun:
            raise
        except Exception as error:
            self._count += 1
            if must_work or self._count > _MOST_FAILURES:
                raise
            _log.warning("The analysis failed, so its step is taken back: %s", " ".join(str(error).split())[:300])
            return None
        self._count = 0
        return responses


def finite_responses(values: Sequence[Any], gradients: Sequence[Floats], names: Sequence[str]) -> Responses:
    """Stacks the responses' rows, of which each has one or several. Raises if any is not finite."""
    for name, value, gradient in zip(names, values, gradients, strict=True):
        if not (np.isfinite(value).all() and np.isfinite(gradient).all()):
            raise FieldError(
                f'"{name}" or its gradient is not finite. Check its analysis: supports, material and mesh.'
            )
    rows = np.concatenate([np.reshape(each, (-1, *each.shape[-2:])) for each in gradients])
    return Responses(np.concatenate(values, axis=None, dtype=float), rows, tuple(map(np.size, values)))
