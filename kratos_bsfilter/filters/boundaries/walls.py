"""The smooth surfaces on which nodes slide. They are fitted once, to the nodes as they are at first."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.spatial import cKDTree

from ..._arrays import Floats, Ints
from ...fem.geometry import unit

_NEIGHBOURS = 16  # to which a node's quadric is fitted
_BLENDED = 3  # the nearest quadrics that give a point's level
_EXACT = 2e-5  # of a neighbourhood's size; beyond that, a paraboloid is safer


class Wall(Protocol):
    def level(self, points: Floats) -> tuple[Floats, Floats]:
        """Each point's signed distance, to first order, and the normal there."""


class Sliding(NamedTuple):
    wall: Wall
    nodes: Ints


class Plane(NamedTuple):
    point: Floats
    normal: Floats

    def level(self, points: Floats) -> tuple[Floats, Floats]:
        return np.einsum("ni,i->n", points - self.point, self.normal), np.broadcast_to(self.normal, points.shape)


def plane_through(points: Floats, dim: int) -> Plane | None:
    """The one plane through the points, up to the rounding of a mesh file, or None. In 2D it is a line."""
    centre = points.mean(axis=0)
    arms = (points - centre)[:, :dim]
    axes = np.linalg.eigh(np.einsum("ni,nj->ij", arms, arms))[1].T
    spreads = np.abs(np.einsum("ni,ai->na", arms, axes)).max(axis=0)
    if spreads[0] > 1e-5 * spreads[-1] or spreads[1] <= 1e-4 * spreads[-1]:
        return None
    return Plane(centre, np.pad(np.where(np.abs(axes[0]) < 1e-14, 0.0, axes[0]), (0, 3 - dim)))


class Curved:
    """One quadric where that fits, as on a cylinder, a cone or a sphere; else one through each node and its neighbours.

    `tangents` are given for a wall of which only a curve is known. It is then straight across that curve.
    """

    def __init__(self, points: Floats, normals: Floats, tangents: Floats | None = None) -> None:
        self.nodes = cKDTree(points)
        helper = np.eye(3)[np.abs(normals).argmin(axis=1)] if tangents is None else tangents
        across = unit(np.cross(normals, helper))
        frames = np.stack([np.cross(across, normals), across * (tangents is None), normals], axis=1)
        middle = [int(self.nodes.query(points.mean(axis=0))[1])]
        is_one = self._fit(points[middle], frames[middle], points[None] - points[middle], np.ones((1, len(points))))
        if not (is_one and (tangents is None or np.abs(across @ across[middle[0]]).min() > 0.999)):
            count = min(_NEIGHBOURS if tangents is None else 5, len(points))
            self._fit(points, frames, *_neighbourhoods(self.nodes, normals, count, tangents is None))

    def _fit(self, centres: Floats, frames: Floats, arms: Floats, weights: Floats) -> bool:
        """Fits a quadric around each centre, or a paraboloid where that misses. Returns whether all quadrics fit."""
        self._points, self._tree, self._frames = centres, cKDTree(centres), frames
        distances = np.linalg.norm(arms, axis=2)
        self._sizes = distances.max(axis=1).clip(min=np.finfo(float).tiny)
        local = np.einsum("nij,nkj->nki", frames, arms) / self._sizes[:, None, None]
        quadric, miss = _fitted(local, weights, 8)
        nearness = (self._sizes[:, None] / np.where(distances > 0, distances, np.inf)).clip(max=100) ** 3
        self._terms = np.where(miss[:, None] < _EXACT, quadric, _fitted(local, weights * nearness, 5)[0])
        return bool(miss.max() < _EXACT)

    def level(self, points: Floats) -> tuple[Floats, Floats]:
        gaps, near = self._tree.query(points, k=range(1, 1 + min(_BLENDED, len(self._points))))
        shares = 1 / (gaps + 1e-9 * self._sizes[near]) ** 2
        frames, terms = self._frames[near], np.moveaxis(self._terms[near], 2, 0)
        local = np.einsum("nkij,nkj->nki", frames, points[:, None] - self._points[near]) / self._sizes[near, None]
        x, y, z = np.moveaxis(local, 2, 0)
        a, b, xx, xy, yy, zz, xz, yz = terms
        value = z - sum(term * each for term, each in zip(terms, _monomials(x, y, z), strict=True))
        slope = [-a - 2 * xx * x - xy * y - xz * z, -b - xy * x - 2 * yy * y - yz * z, 1 - 2 * zz * z - xz * x - yz * y]
        gradients = np.einsum("ink,nkij->nkj", np.array(slope), frames)
        steepness = np.linalg.norm(gradients, axis=2)
        signs = np.where(np.einsum("nkj,nj->nk", gradients, gradients[:, 0]) < 0, -1, 1)  # to face as the nearest
        shares *= signs / shares.sum(axis=1, keepdims=True)
        distances = np.sum(shares * value * self._sizes[near] / steepness, axis=1)
        return distances, unit(np.einsum("nk,nkj->nj", shares / steepness, gradients))


def _neighbourhoods(tree: cKDTree, normals: Floats, count: int, widens: bool) -> tuple[Floats, Floats]:
    """The arms to each node's neighbours, and which of them count: not those around a sharp bend."""
    points = tree.data
    near = tree.query(points, k=range(1, count + 1))[1]
    stride = 1
    while widens and stride * count < len(points):
        # In a boundary layer the nearest nodes lie in a row, so farther ones are added.
        arms = points[near] - points[:, None]
        spreads = np.linalg.eigvalsh(np.einsum("nki,nkj->nij", arms, arms))
        (narrow,) = np.nonzero(spreads[:, 1] < 0.01 * spreads[:, 2])
        if not len(narrow) or stride > 16:
            break
        stride *= 3
        farther = np.linspace(count, min(stride * count, len(points)), count - count // 2)
        ranks = np.append(1 + np.arange(count // 2), farther).astype(int)
        near[narrow] = tree.query(points[narrow], k=ranks.tolist())[1]
    return points[near] - points[:, None], 1.0 * (np.abs(np.einsum("nki,ni->nk", normals[near], normals)) > 0.2)


def _monomials(x: Floats, y: Floats, z: Floats) -> list[Floats]:
    return [x, y, x * x, x * y, y * y, z * z, x * z, y * z]


def _fitted(local: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """The coefficients of z in the first `count` monomials, and the largest miss. What is left open stays flat."""
    x, y, z = np.moveaxis(local, 2, 0)
    columns = np.stack(_monomials(x, y, z)[:count], axis=2) * weights[:, :, None]
    ridge = np.diag([1e-13] * 2 + [1e-11] * 6)[:count, :count] * (1 if count == 8 else 1e4)
    normal = np.einsum("nki,nkj->nij", columns, columns) + ridge
    terms = np.linalg.solve(normal, np.einsum("nki,nk->ni", columns, z * weights)[..., None])[..., 0]
    miss = np.abs(np.einsum("nki,ni->nk", columns, terms) - z * weights).max(axis=1)
    return np.pad(terms, ((0, 0), (0, 8 - count))), miss


def cloud_normals(points: Floats) -> Floats:
    """The normal at each point, from its nearest neighbours."""
    arms = points[cKDTree(points).query(points, k=range(1, 1 + min(9, len(points))))[1]]
    arms -= arms.mean(axis=1, keepdims=True)
    return np.linalg.eigh(np.einsum("nki,nkj->nij", arms, arms))[1][:, :, 0]


def nearest_walls(walls: list[Wall], corners: Floats) -> Ints:
    """The index of the wall on which each face or edge lies. `corners` has the shape (pieces, corners, 3)."""
    flat = corners.reshape(-1, 3)
    misses = [np.abs(wall.level(flat)[0]).reshape(len(corners), -1).max(axis=1) for wall in walls]
    for miss, wall in zip(misses, walls, strict=True):
        if isinstance(wall, Curved):  # Far from its nodes, a quadric says little.
            miss += 1e-3 * wall.nodes.query(flat)[0].reshape(len(corners), -1).max(axis=1)
    return np.argmin(misses, axis=0)
