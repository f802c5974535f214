"""The stiffness of the thin shell triangle that Kratos calls ShellThinElement3D3N.

Its membrane is Felippa's ANDES triangle with drilling rotations (2003), and its plate the discrete Kirchhoff triangle
of Batoz, Bathe and Ho (1980). Side k runs from corner k to the next, and the quadrature points are the sides' middles.
Strains are held as rows [strain, dof], with three displacements and three rotations at each corner.
"""

import numpy as np

from .._arrays import Floats
from .._jit import helper, kernel, prange
from ..fem._vectors import Vector, cross, dot, minus, row_of, scaled
from .elasticity import Material

_LUMPING = 1.5  # Felippa's α: how much the drilling rotations bend the sides
_PATTERN = np.array([[1, 2, 1], [0, 1, -1], [-1, -1, -2]])  # his β₁ to β₉, [side, corner], at corner 0
_MIDDLES = (1 - np.roll(np.eye(3), -1, axis=1)) / 2  # in area coordinates
_STRETCHES = np.tensordot(_MIDDLES, [np.roll(_PATTERN, each, (0, 1)) for each in range(3)], 1)  # [point, side, corner]
_PARTS = 16  # of the cells, for the threads


def matrices(corners: Floats, material: Material) -> Floats:
    """For corners [cell, corner, axis]: each cell's matrix of 18 x 18."""
    result, moduli = np.zeros((len(corners), 18, 18)), map(float, material.moduli)
    _integrate(np.ascontiguousarray(corners).reshape(-1, 3), *moduli, float(material.thickness), result)
    return result


@helper
def _add(rows: Floats, dof: int, direction: Vector, factor: float, a: Vector, b: Vector) -> None:
    """Adds the strain factor × sym(a ⊗ b) for a vector of three dofs' part along a direction."""
    for axis in range(3):
        rows[0, dof + axis] += factor * direction[axis] * a[0] * b[0]
        rows[1, dof + axis] += factor * direction[axis] * a[1] * b[1]
        rows[2, dof + axis] += factor * direction[axis] * (a[0] * b[1] + a[1] * b[0])


@helper
def _add_energy(rows: Floats, lame: float, shear: float, weight: float, matrix: Floats) -> None:
    """Adds weight × Bᵀ C B, and clears the rows B."""
    for i in range(18):
        swelling = lame * (rows[0, i] + rows[1, i])
        xx, yy = weight * (swelling + 2 * shear * rows[0, i]), weight * (swelling + 2 * shear * rows[1, i])
        xy = weight * shear * rows[2, i]
        for j in range(18):
            matrix[i, j] += xx * rows[0, j] + yy * rows[1, j] + xy * rows[2, j]
    for j in range(18):
        rows[0, j] = rows[1, j] = rows[2, j] = 0.0


@helper
def _mean_strain(rows: Floats, axes: tuple[Vector, ...], gradients: Floats, area: float) -> None:
    """Of the corners' displacements, and of the sides as the drilling rotations bend them."""
    for k in range(3):
        _add(rows, 6 * k, axes[0], 1.0, row_of(gradients, k), (1.0, 0.0, 0.0))
        _add(rows, 6 * k, axes[1], 1.0, row_of(gradients, k), (0.0, 1.0, 0.0))
        across = row_of(gradients, (k + 2) % 3)
        _add(rows, 6 * k + 3, axes[2], -_LUMPING * area / 3, across, across)
        _add(rows, 6 * ((k + 1) % 3) + 3, axes[2], _LUMPING * area / 3, across, across)


@helper
def _varying_strain(rows: Floats, axes: tuple[Vector, ...], gradients: Floats, area: float, point: int) -> None:
    """The sides stretch as the corners turn against the cell's own spin."""
    for side in range(3):
        a, b, total = row_of(gradients, side), row_of(gradients, (side + 1) % 3), 0.0  # sym(a ⊗ b) stretches only it.
        for k in range(3):
            factor = -2 * area / 3 * _STRETCHES[point, side, k]
            _add(rows, 6 * k + 3, axes[2], factor, a, b)
            total += factor
        for k in range(3):
            against_spin = minus(scaled(axes[0], gradients[k, 1]), scaled(axes[1], gradients[k, 0]))
            _add(rows, 6 * k, against_spin, total / 2, a, b)


@helper
def _curvature(rows: Floats, axes: tuple[Vector, ...], gradients: Floats, point: int) -> None:
    """The normal tilts linearly, and along each side by the bubble that frees that side of shear."""
    for k in range(3):
        following = (k + 1) % 3
        own, other = row_of(gradients, k), row_of(gradients, following)
        _add(rows, 6 * k + 3, axes[1], 1.0, own, (1.0, 0.0, 0.0))
        _add(rows, 6 * k + 3, axes[0], -1.0, own, (0.0, 1.0, 0.0))
        bubble = minus(scaled(other, 4 * _MIDDLES[point, k]), scaled(own, -4 * _MIDDLES[point, following]))
        parallel = cross(row_of(gradients, (k + 2) % 3), (0.0, 0.0, 1.0))
        side = scaled(parallel, 1 / dot(parallel, other))
        along = scaled(side, 1 / dot(side, side))
        tilting = minus(scaled(axes[1], side[0]), scaled(axes[0], side[1]))
        for corner, sign in ((k, 1.5), (following, -1.5)):
            _add(rows, 6 * corner, axes[2], sign, bubble, along)
            _add(rows, 6 * corner + 3, tilting, -0.75, bubble, along)


@helper
def _frame(corners: Floats, first: int, gradients: Floats) -> tuple[tuple[Vector, ...], float]:
    """A cell's axes and area. Fills in the gradients of its area coordinates, in those axes."""
    base = row_of(corners, first)
    along = minus(row_of(corners, first + 1), base)
    normal = cross(along, minus(row_of(corners, first + 2), base))
    area = np.sqrt(dot(normal, normal)) / 2
    along, normal = scaled(along, 1 / np.sqrt(dot(along, along))), scaled(normal, 0.5 / area)
    across = cross(normal, along)
    for k in range(3):
        opposite = minus(row_of(corners, first + (k + 2) % 3), row_of(corners, first + (k + 1) % 3))
        gradients[k, 0], gradients[k, 1] = -dot(opposite, across) / (2 * area), dot(opposite, along) / (2 * area)
    return (along, across, normal), area


@kernel
def _integrate(corners: Floats, lame: float, shear: float, thickness: float, result: Floats) -> None:
    for part in prange(_PARTS):
        rows, gradients = np.zeros((3, 18)), np.zeros((3, 3))
        for cell in range(part * len(result) // _PARTS, (part + 1) * len(result) // _PARTS):
            axes, area = _frame(corners, 3 * cell, gradients)
            for term in range(7):  # One call of `_add_energy` keeps the compiled code short.
                if term == 0:
                    _mean_strain(rows, axes, gradients, area)
                    weight = thickness
                elif term < 4:
                    _varying_strain(rows, axes, gradients, area, term - 1)
                    weight = thickness / 3
                else:
                    _curvature(rows, axes, gradients, term - 4)
                    weight = thickness**3 / 36
                _add_energy(rows, lame, shear, weight * area, result[cell])
