"""Array types, and the index helpers that every layer needs."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def row_of_each(indptr: Ints) -> Ints:
    """For each entry of compressed rows."""
    return np.repeat(np.arange(len(indptr) - 1, dtype=np.int32), np.diff(indptr))


def dofs_of(nodes: Ints) -> Ints:
    """The places of some nodes' three components in a flattened field."""
    return np.ravel(3 * nodes[:, None] + np.arange(3))


def members_of(labels: Ints, wanted: Ints) -> list[Ints]:
    """The places of each wanted label."""
    order = np.argsort(labels, kind="stable")
    starts, ends = np.searchsorted(labels[order], wanted), np.searchsorted(labels[order], wanted, "right")
    return [order[start:end] for start, end in zip(starts, ends, strict=True)]


def concatenated(parts: Iterable[Ints]) -> Ints:
    """All ids of the parts in one flat array, also where there are no parts."""
    return np.concatenate([np.zeros(0, int), *map(np.ravel, parts)])


def places_in(keys: Ints, wanted: Ints) -> Ints:
    """The first index of each wanted key in `keys`, or −1."""
    if not len(keys):
        return np.full(len(wanted), -1)
    order = np.argsort(keys, kind="stable")
    found = order.take(np.searchsorted(keys[order], wanted), mode="clip")
    return np.where(keys[found] == wanted, found, -1)


def ascending(values: ArrayLike) -> np.ndarray:
    """Each once. From NumPy 2.3 on, np.unique hashes, which is ten times slower for a mesh's ids."""
    ordered = np.sort(values, axis=None)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if len(ordered) else ordered


def also_in(values: ArrayLike, others: ArrayLike, invert: bool = False) -> np.ndarray:
    """As np.intersect1d, or with `invert` as np.setdiff1d."""
    own = ascending(values)
    return own[np.isin(own, ascending(others), assume_unique=True, invert=invert)]
