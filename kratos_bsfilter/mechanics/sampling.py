"""Cells at the points of a quadrature rule.

Under a motion θ of the nodes, a point's share of the volume changes by div θ, and a gradient G by −G ∇θ. So each
derivative by node a's position is a sum of T ∇N_a over the points, for some tensor T.
"""

from functools import cache

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._jit import kernel
from ..fem._vectors import dot, row_of
from ..fem.elements import Element, element_with
from ..fem.mesh import Block

Rule = tuple[Floats, Floats]  # points and weights


def _simplex_rule(dim: int, is_constant: bool) -> Rule:
    """Of one point, or of one towards each corner."""
    size = 1 / (2, 6)[dim - 2]
    if is_constant:
        return np.full((1, dim), 1 / (dim + 1)), np.array([size])
    low = (1 - (dim + 2) ** -0.5) / (dim + 1)
    return low + (1 - (dim + 1) * low) * np.eye(dim + 1, dim, -1), np.full(dim + 1, size / (dim + 1))


@cache
def stiffness_rule(element: Element) -> Rule:
    """The rule with which Kratos integrates the stiffness."""
    if element.shape.simplex_dim == element.dim:
        return _simplex_rule(element.dim, element.is_affine)
    if element.name == "prism6":
        (base, weights), heights = _simplex_rule(2, False), 0.5 + np.array([-1, 1]) / 12**0.5
        return np.array([[*point, height] for height in heights for point in base]), np.tile(weights / 2, 2)
    return element.quadrature


def reduced_rule(dim: int) -> Rule:
    return element_with(dim, 2**dim).quadrature


@cache
def extrapolation(element: Element) -> Floats:
    """From values at the stiffness rule's points to the nodes, by the richest fit that they allow."""
    points = stiffness_rule(element)[0]
    fit = element if len(points) >= element.node_count else element_with(element.dim, element.corner_count)
    return fit.values(element.nodes) @ np.linalg.pinv(fit.values(points))


class Sampled:
    """Arrays are indexed [cell, point, ...]. On faces and lines, gradients are tangential."""

    def __init__(self, points: Floats, block: Block, rule: Rule) -> None:
        self.block, self.values = block, block.element.values(rule[0])
        local = block.element.gradients(rule[0])[..., : block.element.dim]
        self.tangents = np.tensordot(points[block.nodes], local, (1, 1)).transpose(0, 2, 3, 1)
        duals, self.jacobians = dual_basis(self.tangents)
        self.gradients, self.weights = local @ duals, self.jacobians * np.sign(self.jacobians.real) * rule[1]

    def interpolated(self, nodal: Floats) -> Floats:
        return np.moveaxis(np.tensordot(nodal[self.block.nodes], self.values, (1, 1)), -1, 1)

    def gradient_of(self, field: Floats, cells: Ints | Bools | slice = slice(None)) -> Floats:
        """∂fᵢ/∂xⱼ of a nodal field of vectors."""
        nodes, gradients = self.block.nodes[cells], np.ascontiguousarray(self.gradients[cells])
        if np.iscomplexobj(gradients):
            return field[nodes].swapaxes(1, 2)[:, None] @ gradients
        result = np.empty((*gradients.shape[:2], 3, 3))
        _gradient_of(nodes, gradients, np.ascontiguousarray(field, float), result)
        return result

    def divergence(self, tensors: Floats, node_count: int, cells: Ints | Bools | slice = slice(None)) -> Floats:
        """Σ T ∇N_a on the nodes: the transpose of `gradient_of`."""
        gradients, result = np.ascontiguousarray(self.gradients[cells]), np.zeros((node_count, 3))
        _add_divergence(self.block.nodes[cells], gradients, np.ascontiguousarray(tensors), result)
        return result

    def integral_slope(self, density: Floats, node_count: int) -> Floats:
        """The derivative of ∫ density by the nodes' positions, for a density that moves with the material."""
        return scattered(
            self.block.nodes, np.einsum("cq,cqax->cax", density * self.weights, self.gradients), node_count
        )

    def nodal_shares(self, density: Floats, node_count: int) -> Floats:
        """∫ N_a density, for a density of vectors."""
        return scattered(self.block.nodes, self.values.T @ (density * self.weights[..., None]), node_count)

    @property
    def normals(self) -> Floats:
        """Of faces, or of lines in the xy plane."""
        return unit_normals(self.tangents)


@kernel
def _gradient_of(nodes: Ints, gradients: Floats, field: Floats, result: Floats) -> None:
    for cell in range(len(nodes)):
        for point in range(gradients.shape[1]):
            for i in range(3):
                x = y = z = 0.0
                for a in range(nodes.shape[1]):
                    value, slope = field[nodes[cell, a], i], row_of(gradients[cell, point], a)
                    x, y, z = x + value * slope[0], y + value * slope[1], z + value * slope[2]
                result[cell, point, i, 0], result[cell, point, i, 1], result[cell, point, i, 2] = x, y, z


@kernel
def _add_divergence(nodes: Ints, gradients: Floats, tensors: Floats, result: Floats) -> None:
    for cell in range(len(nodes)):
        for point in range(gradients.shape[1]):
            for a in range(nodes.shape[1]):
                for i in range(3):
                    result[nodes[cell, a], i] += dot(row_of(tensors[cell, point], i), row_of(gradients[cell, point], a))


def unit_normals(tangents: Floats) -> Floats:
    normals = np.cross(tangents[..., 0, :], tangents[..., 1, :] if tangents.shape[-2] == 2 else (0, 0, 1))
    return normals / np.sqrt(_dot(normals, normals))[..., None]


def dual_basis(tangents: Floats) -> tuple[Floats, Floats]:
    """For one, two or three tangents as rows: their duals, and the length, area or signed volume that they span."""
    rows = [tangents[..., each, :] for each in range(tangents.shape[-2])]
    if len(rows) == 1:
        square = _dot(rows[0], rows[0])
        return tangents / square[..., None, None], np.sqrt(square)
    frame = [*rows, unit_normals(tangents)] if len(rows) == 2 else rows
    duals = np.stack([np.cross(frame[each - 2], frame[each - 1]) for each in range(len(rows))], axis=-2)
    size = _dot(duals[..., 0, :], rows[0])
    return duals / size[..., None, None], size


def _dot(first: Floats, second: Floats) -> Floats:
    """Without a conjugate, so that a complex step passes through."""
    return np.einsum("...x,...x->...", first, second)


def scattered(nodes: Ints, values: Floats, node_count: int) -> Floats:
    """Adds up the vectors that cells give to their nodes."""
    columns = values.reshape(nodes.size, values.shape[-1]).T
    return np.column_stack([np.bincount(nodes.ravel(), each, node_count) for each in columns])
