"""Array types, and the index helpers that every layer needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def row_of_each(indptr: Ints) -> Ints:
    """For each entry of compressed rows."""
    return np.repeat(np.arange(len(indptr) - 1, dtype=np.int32), np.diff(indptr))


def members_of(labels: Ints, wanted: Ints) -> list[Ints]:
    """The places of each wanted label."""
    order = np.argsort(labels, kind="stable")
    starts, ends = np.searchsorted(labels[order], wanted), np.searchsorted(labels[order], wanted, "right")
    return [order[start:end] for start, end in zip(starts, ends, strict=True)]
