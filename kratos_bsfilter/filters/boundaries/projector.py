"""One sparse matrix P that takes any motion to one that meets all conditions, and leaves those as they are.

Paired nodes form a class with one motion. Walls, fixed components and a place on the axis take directions from it.
An interpolated class gets its motion from others.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..._arrays import Bools, Floats, Ints
from ...errors import MeshError
from ...solvers.system import Restriction
from .links import Links
from .walls import Curved, Sliding

_PARALLEL = 2e-3  # Walls that meet at under 4 degrees count as one.
_FIXED_WEIGHT = 1e4  # of a fixed component, over a wall's
_MOST_CHAINED, _NEWTON_STEPS = 8, 4


def _blocks(rows: Ints, columns: Ints, blocks: Floats, shape: tuple[int, int]) -> sparse.csr_array:
    """A sparse matrix from 3 x 3 blocks and their places."""
    within = np.indices((3, 3))
    places = [np.ravel(3 * each[:, None, None] + inner) for each, inner in zip((rows, columns), within, strict=True)]
    matrix = sparse.csr_array((blocks.ravel(), tuple(places)), shape=(3 * shape[0], 3 * shape[1]))
    matrix.eliminate_zeros()
    return matrix


class Projector:
    """Builds P on the `nodes` that have conditions. A `scalar` field is neither turned nor kept on walls."""

    def __init__(self, links: Links, sliding: Sequence[Sliding], fixed: Bools, scalar: bool = False) -> None:
        involved = [np.append(first, second) for first, second, _ in links.pairs] + [each.nodes for each in sliding]
        involved += [np.append(nodes, weights.col) for nodes, weights, _ in links.interpolated]
        self.nodes, first = np.unique(np.concatenate(involved), return_index=True)
        self._sides = np.searchsorted(np.cumsum(list(map(len, involved))), first, "right")
        self._is_scalar, self._fixed = scalar, fixed[self.nodes]
        self._sliding = [Sliding(wall, self._local(nodes)) for wall, nodes in sliding if not scalar]
        self.is_curved = any(isinstance(each.wall, Curved) for each in self._sliding)
        self._form_classes(links)
        self._interpolate(links)
        self._restriction: Restriction | None = None
        self._points: Floats = np.zeros(0)
        self._spread: tuple[Ints, Ints, Floats] | None = None

    def _local(self, nodes: Ints) -> Ints:
        return np.searchsorted(self.nodes, nodes)

    def _rotation(self, turn: Floats) -> Floats:
        return np.eye(3) if self._is_scalar else turn

    def _form_classes(self, links: Links) -> None:
        """Joins paired nodes into classes, and builds the maps between the classes' motions and the nodes'."""
        count = len(self.nodes)
        roots, rotations = np.arange(count), np.tile(np.eye(3), (count, 1, 1))  # from its class's motion to a node's
        pairs = [(self._local(first), self._local(second), self._rotation(turn)) for first, second, turn in links.pairs]
        both_ways = pairs + [(second, first, turn.T) for first, second, turn in pairs]
        while any((roots[first] != roots[second]).any() for first, second, _ in pairs):
            for first, second, turn in both_ways:
                is_new = roots[first] < roots[second]
                joining, chosen = np.unique(second[is_new], return_index=True)
                roots[joining], rotations[joining] = (
                    roots[first[is_new][chosen]],
                    turn @ rotations[first[is_new][chosen]],
                )
        self._class: Ints = np.unique(roots, return_inverse=True)[1]
        self._rotations, self._count = rotations, int(self._class.max()) + 1
        self._blocked = np.zeros((self._count, 3, 3))
        np.add.at(
            self._blocked, self._class, _FIXED_WEIGHT * np.einsum("nki,nk,nkj->nij", rotations, self._fixed, rotations)
        )
        for first, second, turn in pairs:  # A chain that closes with a turn lies on the axis.
            mismatch = rotations[second] - turn @ rotations[first]
            sizes = np.abs(mismatch).max(axis=(1, 2), keepdims=True)
            mismatch = np.divide(mismatch, sizes, out=np.zeros_like(mismatch), where=sizes > 1e-6)
            np.add.at(self._blocked, self._class[first], _FIXED_WEIGHT * mismatch.swapaxes(1, 2) @ mismatch)
        self._expand = _blocks(
            np.arange(count), self._class, rotations * ~self._fixed[:, :, None], (count, self._count)
        )
        shares = rotations.swapaxes(1, 2) / np.bincount(self._class)[self._class, None, None]
        self._gather = _blocks(self._class, np.arange(count), shares, (self._count, count))

    def _interpolate(self, links: Links) -> None:
        """Builds the weights by which classes follow others."""
        shape = self._count, self._count
        self._is_independent = np.ones(self._count, bool)
        self._weights = sparse.csr_array((3 * self._count, 3 * self._count))
        self._dependences = np.zeros((2, 0), int)
        for nodes, weights, turn in links.interpolated:
            own, others = self._local(nodes), self._local(weights.col)
            first = np.unique(self._class[own], return_index=True)[1]
            is_new = (np.isin(np.arange(len(own)), first) & self._is_independent[self._class[own]])[weights.row]
            rows, columns = own[weights.row[is_new]], others[is_new]
            blocks = self._rotations[rows].swapaxes(1, 2) @ self._rotation(turn) @ self._rotations[columns]
            classes = self._class[rows], self._class[columns]
            self._weights += _blocks(*classes, weights.data[is_new, None, None] * blocks, shape)
            self._is_independent[classes[0]], self._dependences = False, np.hstack([self._dependences, classes])

    def _wall_equations(self, points: Floats) -> tuple[Floats, Floats]:
        """Each class's normal equations for the motion onto its walls: the blocked directions' dyads, and the load."""
        blocked, corrections = self._blocked.copy(), np.zeros((self._count, 3))
        for wall, nodes in self._sliding:
            distances, normals = wall.level(points[nodes])
            normals = np.einsum("nij,ni->nj", self._rotations[nodes], normals)
            np.add.at(blocked, self._class[nodes], normals[:, :, None] * normals[:, None])
            if isinstance(wall, Curved):
                np.add.at(corrections, self._class[nodes], -distances[:, None] * normals)
        return blocked, corrections

    def at(self, points: Floats) -> Restriction:
        """P for these coordinates of all nodes. Only curved walls make it depend on them."""
        if self._restriction is None or (self.is_curved and not np.array_equal(points[self.nodes], self._points)):
            self._points = points[self.nodes]
            sizes, axes = np.linalg.eigh(self._wall_equations(self._points)[0])
            every = np.arange(self._count)
            blocks = (axes * (sizes < _PARALLEL)[:, None]) @ axes.swapaxes(1, 2)
            self._allowed = _blocks(every, every, np.where(np.abs(blocks) < 1e-15, 0, blocks), (self._count,) * 2)
            term = total = (
                sparse.diags_array(np.repeat(self._is_independent, 3).astype(float)) @ self._allowed @ self._gather
            )
            for _ in range(_MOST_CHAINED):
                if not (term := self._allowed @ (self._weights @ term)).nnz:
                    break
                total = total + term
            else:
                raise MeshError('The sides of "periodic_regions" follow each other in a circle. Let their edges match.')
            self._restriction = Restriction(self.nodes, sparse.csr_array(self._expand @ total), self._sides)
        return self._restriction

    def wall_correction(self, points: Floats, moved: Floats, width: float) -> Floats:
        """The motion that takes `moved` nodes onto their curved walls again. The nodes within `width` go along."""
        on_walls, total = moved[self.nodes], np.zeros(points.shape)
        for _ in range(_NEWTON_STEPS):
            blocked, corrections = self._wall_equations(on_walls)
            sizes, axes = np.linalg.eigh(blocked)
            along = np.einsum("nik,ni->nk", axes, corrections) * (sizes >= _PARALLEL) / sizes.clip(min=_PARALLEL)
            step = (self._expand @ np.einsum("nik,nk->ni", axes, along).ravel()).reshape(-1, 3)
            on_walls = on_walls + step
            if np.abs(step).max() < 1e-7 * width:
                break
        total[self.nodes] = on_walls - moved[self.nodes]
        if self._spread is None:  # Else the correction would crush a boundary layer.
            sources = self.nodes[np.concatenate([nodes for wall, nodes in self._sliding if isinstance(wall, Curved)])]
            gaps, nearest = cKDTree(points[sources]).query(points, distance_upper_bound=width)
            (near,) = np.nonzero(gaps < width)
            self._spread = near, sources[nearest[near]], (1 + np.cos(np.pi * gaps[near, None] / width)) / 2
        nodes, leaders, shares = self._spread
        along = np.zeros(points.shape)
        along[nodes] = shares * total[leaders]
        along[self.nodes[np.isin(self._class, self._class[self._local(np.unique(leaders))])]] = 0.0
        return total + self.at(points).apply(along)

    def largest_miss(self, points: Floats) -> float:
        """The largest distance of a node from its curved wall."""
        curved = [each for each in self._sliding if isinstance(each.wall, Curved)]
        return max((float(np.abs(wall.level(points[self.nodes[e]])[0]).max()) for wall, e in curved), default=0.0)

    def lowered(self, factor: Floats) -> Floats:
        """The nodal factor, lowered to be equal within each class, and no higher at a leader than at its follower."""
        least, factor = np.ones(self._count), factor.copy()
        np.minimum.at(least, self._class, factor[self.nodes])
        np.minimum.at(least, self._dependences[1], least[self._dependences[0]])
        factor[self.nodes] = least[self._class]
        return factor
