"""The stress that a post-processor shows: von Mises of the tensor, averaged at each node within one material."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints
from ..fem.geometry import bends
from ..fem.mesh import Block, Cells
from ..fem.topology import groups
from .elasticity import SHELL, Material, Piece
from .sampling import extrapolation

_SMOOTH = np.cos(np.radians(40))


def von_mises(tensors: Floats) -> Floats:
    deviators = _deviators(tensors)
    return np.sqrt(1.5 * np.einsum("...ij,...ij->...", deviators, deviators))


def _deviators(tensors: Floats) -> Floats:
    return tensors - np.einsum("...ii->...", tensors)[..., None, None] * np.eye(3) / 3


def _patches(pieces: Sequence[tuple[Block, Material]], points: Floats) -> list[Ints]:
    """For each piece's cells, a label that those share between which stress is averaged."""
    materials = list(dict.fromkeys(material for _, material in pieces))
    shells = Cells(*(block for block, material in pieces if material.kind == SHELL))
    smooth: Iterator[Ints] = iter(())
    if shells:
        joints, cosines = bends(points, shells)
        labels = groups(len(shells), *joints.faces[cosines > _SMOOTH].T).astype(np.int64)
        smooth = (labels[span] for _, span in shells.spans())
    return [
        materials.index(own) + len(materials) * (next(smooth) if own.kind == SHELL else np.zeros(len(block), int))
        for block, own in pieces
    ]


class Averaging:
    """From the cells' points to sites. A site is a node, in one material, and on one side of a shell between its folds.

    With `in_cells` it is a cell and a side instead. `places` holds each site's node, or one of its cell's.
    """

    def __init__(self, pieces: Sequence[tuple[Block, Material]], points: Floats, in_cells: bool = False) -> None:
        keys, first_cell = [], 0
        for (block, material), patches in zip(pieces, _patches(pieces, points), strict=True):
            own = block.nodes + np.int64(len(points)) * patches[:, None]
            cells = np.broadcast_to(first_cell + np.arange(len(block))[:, None], own.shape)
            keys.append(2 * (cells if in_cells else own)[..., None] + np.arange(1 + (material.kind == SHELL)))
            first_cell += len(block)
        _, sites, counts = np.unique(np.concatenate(keys, axis=None), return_inverse=True, return_counts=True)
        self.places: Ints = np.empty(len(counts), int)
        self.sites: list[Ints] = []  # for each piece, as [cell, node, side]
        self._matrices = []
        for (block, _), own in zip(pieces, keys, strict=True):
            rows, sites = sites[: own.size].reshape(own.shape), sites[own.size :]
            self.places[rows] = block.nodes[..., None]
            self.sites.append(rows)
            weights = extrapolation(block.element)[None, :, :, None] / counts[rows][:, :, None]
            shape = len(block), 1, weights.shape[2], own.shape[2]
            entries = np.broadcast_arrays(weights, rows[:, :, None], np.arange(np.prod(shape)).reshape(shape))
            data, *at = (each.ravel() for each in entries)
            self._matrices.append(sparse.csr_array((data, at), shape=(len(counts), np.prod(shape))))

    def tensors(self, pieces: Sequence[Piece], state: Floats) -> Floats:
        parts = (
            each @ piece.stresses(state).reshape(-1, 9) for each, piece in zip(self._matrices, pieces, strict=True)
        )
        return np.reshape(sum(parts), (-1, 3, 3))

    def slopes(self, pieces: Sequence[Piece], state: Floats, tensors: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Of Σ weights × von Mises over the sites: the derivatives by the state, and by the nodes' positions."""
        (sites,) = np.nonzero(weights)
        factors = 1.5 * weights[sites] / von_mises(tensors[sites]).clip(min=1e-300)
        at_sites = factors[:, None] * _deviators(tensors[sites]).reshape(-1, 9)
        by_state, by_shape = np.zeros_like(state), np.zeros((len(state), 3))
        for matrix, piece, own in zip(self._matrices, pieces, self.sites, strict=True):
            (cells,) = np.nonzero((weights != 0)[own].any(axis=(1, 2)))
            if len(cells):
                at_points = (matrix[sites].T @ at_sites).reshape(len(own), -1, own.shape[2], 3, 3)
                more_by_state, more_by_shape = piece.stress_slopes(state, cells, at_points[cells])
                by_state += more_by_state
                by_shape += more_by_shape
        return by_state, by_shape

    def errors(self, pieces: Sequence[Piece], state: Floats) -> Floats:
        """For each cell, the energy of the gap between its own stress and the averaged one: about its error's."""
        averaged, result = self.tensors(pieces, state), []
        for piece, own in zip(pieces, self.sites, strict=True):
            gaps = np.einsum("qa,casij->cqsij", piece.sampled.values, averaged[own], optimize=True) - piece.stresses(
                state
            )
            compliance = piece.material.thickness / piece.material.young
            result.append(compliance * np.einsum("cqsij,cqsij,cq->c", gaps, gaps, piece.sampled.weights))
        return np.concatenate(result)
