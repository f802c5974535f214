"""Stresses in cells of one type and one material, and how they change with the state and with the shape.

A state has a row for each node: its displacement, and in a model with shells also its rotation. Stresses are
indexed [cell, point, side, i, j]; a solid has one side, and a shell two.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Ints
from ..fem.assembly import lame_constants
from ..fem.mesh import Block
from .sampling import Sampled, reduced_rule, scattered, stiffness_rule

SOLID, PLANE_STRESS, PLANE_STRAIN, SHELL = "solid", "plane stress", "plane strain", "shell"
REDUCIBLE = ("hexahedron20", "quadrilateral8")


@dataclass(frozen=True)
class Material:
    kind: str
    young: float
    poisson: float
    density: float
    thickness: float = 1.0  # 1 for a solid
    is_reduced: bool = False  # The stiffness of quadratic hexahedra or quadrilaterals has two points a direction.

    @property
    def moduli(self) -> tuple[float, float]:
        """λ and μ. Where nothing holds the thickness, λ is that of the strains in the plane."""
        lame, shear = (self.young * each for each in lame_constants(self.poisson))
        return (2 * lame * shear / (lame + 2 * shear) if self.kind in (PLANE_STRESS, SHELL) else lame), shear


def _transposed(tensors: Floats) -> Floats:
    return np.ascontiguousarray(tensors.swapaxes(-1, -2))


def _trace(tensors: Floats) -> Floats:
    return np.einsum("...ii->...", tensors)[..., None, None]


class Continuum:
    """Solid or plane cells."""

    def __init__(self, points: Floats, block: Block, material: Material) -> None:
        self.material, self.sampled = material, Sampled(points, block, stiffness_rule(block.element))
        self.stiff = Sampled(points, block, reduced_rule(block.element.dim)) if material.is_reduced else self.sampled
        self._lame, self._shear = material.moduli
        self._swelling = np.diag([1.0, 1.0, material.kind != PLANE_STRESS])  # the stress of a change in volume

    @property
    def inverted(self) -> Ints:
        """The ids of the solid cells whose Jacobian is not positive where the stiffness is integrated."""
        return self.stiff.block.ids[~(self.stiff.jacobians > 0).all(axis=1)]

    def _law(self, gradient: Floats) -> Floats:
        stress = gradient + gradient.swapaxes(-1, -2)
        stress *= self._shear
        normal = np.einsum("...ii->...i", stress)  # a view
        normal += self._lame * _trace(gradient)[..., 0] * np.diag(self._swelling)
        return stress

    def stresses(self, state: Floats) -> Floats:
        return self._law(self.sampled.gradient_of(state[:, :3]))[:, :, None]

    def stress_slopes(self, state: Floats, cells: Ints, weights: Floats) -> tuple[Floats, Floats]:
        """Of Σ weights : stresses in some cells: the derivatives by the state, and by the nodes' positions."""
        sampled, weights, by_state = self.sampled, weights[:, :, 0], np.zeros_like(state)
        swelling = np.einsum("cqij,ij->cq", weights, self._swelling)[..., None, None]
        by_gradient = 2 * self._shear * weights + self._lame * swelling * np.eye(3)
        by_state[:, :3] = sampled.divergence(by_gradient, len(state), cells)
        turned = _transposed(sampled.gradient_of(state[:, :3], cells))
        return by_state, -sampled.divergence(turned @ by_gradient, len(state), cells)

    def stiffness_slopes(self, state: Floats, others: Floats) -> Floats:
        """The derivative of wᵀ K u by the nodes' positions, for the state u and each w among the others."""
        sampled, slopes = self.stiff, []
        strain = sampled.gradient_of(state[:, :3]) * (self.material.thickness * sampled.weights[..., None, None])
        turned, stress = _transposed(strain), self._law(strain)
        for other in others:
            virtual = sampled.gradient_of(other[:, :3])
            work = np.einsum("cqij,cqij->cq", stress, virtual)[..., None, None]
            tensors = work * np.eye(3) - turned @ self._law(virtual) - _transposed(virtual) @ stress
            slopes.append(sampled.divergence(tensors, len(state)))
        return np.array(slopes)


class Shell:
    """Flat cells, whose sides move with the mid-surface's displacements and rotations. All must face one way."""

    def __init__(self, points: Floats, block: Block, material: Material) -> None:
        self.material, self.sampled = material, Sampled(points, block, stiffness_rule(block.element))
        self._points, self._heights = points, material.thickness * np.array([0.5, -0.5])[:, None, None]
        self._normals = self.sampled.normals[:, :, None]
        self._in_plane = np.eye(3) - self._normals[..., None] * self._normals[..., None, :]

    def _law(self, gradient: Floats, plane: Floats) -> Floats:
        (lame, shear), strain = self.material.moduli, plane @ gradient @ plane
        return shear * (strain + strain.swapaxes(-1, -2)) + lame * _trace(strain) * plane

    def stresses(self, state: Floats) -> Floats:
        stretch, turn = (self.sampled.gradient_of(each)[:, :, None] for each in (state[:, :3], state[:, 3:]))
        bend = np.cross(turn, self._normals[..., None], axis=-2)
        return self._law(stretch + self._heights * bend, self._in_plane)

    def stress_slopes(self, state: Floats, cells: Ints, weights: Floats) -> tuple[Floats, Floats]:
        """As for a continuum. The normals turn with the shape, so a complex step finds that derivative."""
        sampled, by_gradient = self.sampled, self._law(weights, self._in_plane[cells])
        by_turn = np.cross(self._normals[cells][..., None], self._heights * by_gradient, axis=-2)
        by_state = [sampled.divergence(each.sum(axis=2), len(state), cells) for each in (by_gradient, by_turn)]

        block = sampled.block.select(cells)
        apart = replace(block, nodes=np.arange(block.nodes.size).reshape(block.nodes.shape))
        slopes, own_state = np.empty((*block.nodes.shape, 3)), state[block.nodes.ravel()]
        step = 1e-20 * np.ptp(self._points)
        for node, axis in np.ndindex(slopes.shape[1:]):
            moved = self._points[block.nodes].astype(complex)
            moved[:, node, axis] += 1j * step
            stresses = Shell(moved.reshape(-1, 3), apart, self.material).stresses(own_state)
            slopes[:, node, axis] = np.einsum("cqsij,cqsij->c", weights, stresses.imag) / step
        return np.hstack(by_state), scattered(block.nodes, slopes, len(state))


Piece = Continuum | Shell


def piece_of(points: Floats, block: Block, material: Material) -> Piece:
    return (Shell if material.kind == SHELL else Continuum)(points, block, material)
