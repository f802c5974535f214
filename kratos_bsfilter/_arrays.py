"""Array types, and the index helpers that every layer needs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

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


def ascending(values: ArrayLike) -> np.ndarray:
    """Each once. From NumPy 2.3 on, np.unique hashes, which is ten times slower for a mesh's ids."""
    ordered = np.sort(values, axis=None)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if len(ordered) else ordered


def also_in(values: ArrayLike, others: ArrayLike, invert: bool = False) -> np.ndarray:
    """As np.intersect1d, or with `invert` as np.setdiff1d."""
    own = ascending(values)
    return own[np.isin(own, ascending(others), assume_unique=True, invert=invert)]
