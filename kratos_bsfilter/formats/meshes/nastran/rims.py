"""Where two supports meet, the nodes between them hold the components of both, and belong to both."""

import numpy as np

from ...._arrays import Ints
from ....fem.geometry import unit
from .deck import Deck

_FLAT = 0.05  # of the largest spread
_ALONG = np.cos(np.radians(15)) ** 2


def rim(deck: Deck, own: Ints, others: Ints) -> Ints:
    """Rows of an own node and another one in a cell with it, which continues the line or the face of the own ones."""
    own = np.intersect1d(own, deck.grids.ids)
    pairs = _neighbours(deck, np.intersect1d(others, deck.grids.ids), own)[:, ::-1]
    if not len(pairs):
        return pairs
    nodes, places = np.unique(pairs[:, 0], return_inverse=True)
    inner, spreads = _neighbours(deck, nodes, own), np.zeros((len(nodes), 3, 3))
    arms = _directions(deck, inner)
    np.add.at(spreads, np.searchsorted(nodes, inner[:, 0]), arms[:, :, None] * arms[:, None])
    sizes, axes = np.linalg.eigh(spreads)
    shares = np.einsum("ij,ijk->ik", _directions(deck, pairs), axes[places]) ** 2
    return pairs[np.sum(shares * (sizes > _FLAT * sizes[:, -1:])[places], axis=1) > _ALONG]


def _neighbours(deck: Deck, firsts: Ints, seconds: Ints) -> Ints:
    found = [np.zeros((0, 2), int)]
    for batch in deck.part if len(firsts) else ():
        rows, columns = np.nonzero(np.isin(batch.cells.nodes, firsts))
        near = batch.cells.nodes[rows]
        pairs, places = np.nonzero(np.isin(near, seconds))
        found.append(np.column_stack([near[pairs, columns[pairs]], near[pairs, places]]))
    return np.unique(np.vstack(found), axis=0)


def _directions(deck: Deck, pairs: Ints) -> np.ndarray:
    return np.nan_to_num(unit(deck.grids.at(pairs[:, 1]) - deck.grids.at(pairs[:, 0])), posinf=0, neginf=0)
