"""Compiled loops over the cells of one block, for any isoparametric element."""

import numpy as np

from .._arrays import Floats, Ints
from .._jit import helper, kernel, prange
from .._lanes import load3, load4, spread, store3
from ._vectors import Vector, cross, dot, scaled


@helper
def _added(a: Vector, b: Vector, factor: float) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@helper
def _tangents(points: Floats, nodes: Ints, count: int, cell: int, gradients: Floats, q: int) -> tuple[Vector, ...]:
    """The Jacobian's columns. Differences keep their digits far from the origin."""
    a = b = c = (0.0, 0.0, 0.0)
    base = nodes[cell, 0]
    for local in range(1, count):
        i = nodes[cell, local]
        arm = points[i, 0] - points[base, 0], points[i, 1] - points[base, 1], points[i, 2] - points[base, 2]
        a = _added(a, arm, gradients[q, local, 0])
        b = _added(b, arm, gradients[q, local, 1])
        c = _added(c, arm, gradients[q, local, 2])
    return a, b, c


@helper
def _orientation(a: Vector, b: Vector, c: Vector, dim: int) -> Vector:
    """The tangent of a line, the normal of a face, or (det J, 0, 0); its length is the measure."""
    if dim == 1:
        return a
    if dim == 2:
        return cross(a, b)
    return dot(cross(a, b), c), 0.0, 0.0


@kernel
def measure(
    points: Floats, nodes: Ints, dim: int, weights: Floats, gradients: Floats, size: Floats, vector: Floats
) -> None:
    """Integrates each cell's measure, and its oriented measure."""
    for cell in prange(len(nodes)):
        total, oriented = 0.0, (0.0, 0.0, 0.0)
        for q in range(len(weights)):
            a, b, c = _tangents(points, nodes, nodes.shape[1], cell, gradients, q)
            here = _orientation(a, b, c, dim)
            total += weights[q] * np.sqrt(dot(here, here))
            oriented = _added(oriented, here, weights[q])
        size[cell] = total
        vector[cell, 0], vector[cell, 1], vector[cell, 2] = oriented


@kernel
def quality(
    points: Floats, nodes: Ints, dim: int, gradients: Floats, up: Floats, shape: Floats, jacobian: Floats
) -> None:
    """The least shape quality and Jacobian over the samples, signed by each cell's unit vector `up`.

    Where `up` is empty, only volumes have a sign.
    """
    for cell in prange(len(nodes)):
        least_shape = least_jacobian = np.inf
        for q in range(len(gradients)):
            a, b, c = _tangents(points, nodes, nodes.shape[1], cell, gradients, q)
            here = _orientation(a, b, c, dim)
            if len(up):
                determinant = dot(here, (up[cell, 0], up[cell, 1], up[cell, 2]))
            else:
                determinant = here[0] if dim == 3 else np.sqrt(dot(here, here))
            square = (dot(a, a) + dot(b, b) + dot(c, c)) / dim
            regular = square if dim == 2 else np.sqrt(square) * (square if dim == 3 else 1.0)
            least_shape = min(least_shape, determinant / regular if regular > 0.0 else 0.0)
            least_jacobian = min(least_jacobian, determinant)
        shape[cell], jacobian[cell] = least_shape, least_jacobian


@kernel
def find_slots(indptr: Ints, indices: Ints, nodes: Ints, slots: Ints) -> None:
    """Where each pair of a cell's nodes stands in the sparsity pattern."""
    for cell in prange(len(nodes)):
        for a in range(nodes.shape[1]):
            for b in range(nodes.shape[1]):
                low, high = indptr[nodes[cell, a]], indptr[nodes[cell, a] + 1]
                while low < high:
                    middle = low + (high - low) // 2
                    if indices[middle] < nodes[cell, b]:
                        low = middle + 1
                    else:
                        high = middle
                slots[cell, a, b] = low


@helper
def _assemble_rows(
    count: int,
    dim: int,
    first: int,
    last: int,
    cells: tuple[Floats, Ints, Ints, Floats],
    tables: tuple[Floats, Floats, Floats],
    mass: Floats,
    laplace: Floats,
    dyads: Floats,
    places: Ints,
) -> None:
    (points, nodes, slots, coefficient), (weights, gradients, products) = cells, tables
    grad = np.zeros((count, 4))
    for cell in range(len(nodes)):
        owned = False
        for i in range(count):
            owned |= (nodes[cell, i] >= first) & (nodes[cell, i] < last)
        if not owned:
            continue
        for q in range(len(weights)):
            a, b, c = _tangents(points, nodes, count, cell, gradients, q)
            if dim == 1:
                size = np.sqrt(dot(a, a))
                dual_a, dual_b, dual_c = scaled(a, 1.0 / (size * size)), b, c
            else:
                normal = cross(a, b)
                if dim == 2:
                    c = scaled(normal, 1.0 / np.sqrt(dot(normal, normal)))
                size = dot(normal, c)
                dual_a = scaled(cross(b, c), 1.0 / size)
                dual_b = scaled(cross(c, a), 1.0 / size)
                dual_c = scaled(normal, 1.0 / size)
            for i in range(count):
                along = _added(scaled(dual_a, gradients[q, i, 0]), dual_b, gradients[q, i, 1])
                grad[i, 0], grad[i, 1], grad[i, 2] = _added(along, dual_c, gradients[q, i, 2])
            factor = coefficient[cell] * weights[q] * size
            for i in range(count):
                if nodes[cell, i] < first or nodes[cell, i] >= last:
                    continue
                left = factor * grad[i, 0], factor * grad[i, 1], factor * grad[i, 2]
                diagonal = places[slots[cell, i, i]] if len(dyads) else 0
                for j in range(count):
                    slot = np.uint32(slots[cell, i, j])
                    right = grad[j, 0], grad[j, 1], grad[j, 2]
                    if len(mass):
                        mass[slot] += size * products[q, i, j]
                    if len(laplace):
                        laplace[slot] += dot(left, right)
                    if len(dyads):
                        # A block that is not stored adds nothing to the diagonal one. That saves a branch.
                        at = 9 * np.int64(places[slot] if places[slot] >= 0 else diagonal)
                        row = load4(grad, 4 * j) * spread(1.0 * (places[slot] >= 0))
                        store3(dyads, at, load3(dyads, at) + spread(left[0]) * row)
                        store3(dyads, at + 3, load3(dyads, at + 3) + spread(left[1]) * row)
                        store3(dyads, at + 6, load3(dyads, at + 6) + spread(left[2]) * row)


@kernel
def assemble(
    points: Floats,
    nodes: Ints,
    slots: Ints,
    dim: int,
    weights: Floats,
    gradients: Floats,
    products: Floats,
    coefficient: Floats,
    row_bounds: Ints,
    mass: Floats,
    laplace: Floats,
    dyads: Floats,
    places: Ints,
) -> None:
    """Adds ∫ N_a N_b, ∫ k ∇N_a·∇N_b and ∫ k ∇N_a ⊗ ∇N_b to those of the three arrays that are not empty.

    Each thread writes its own range of rows, so the sums do not depend on the number of threads.
    """
    for part in prange(len(row_bounds) - 1):
        first, last, count = row_bounds[part], row_bounds[part + 1], nodes.shape[1]
        cells, tables = (points, nodes, slots, coefficient), (weights, gradients, products)
        # Constant counts unroll the loops of the commonest cells.
        if count == 3 and dim == 2:
            _assemble_rows(3, 2, first, last, cells, tables, mass, laplace, dyads, places)
        elif count == 4 and dim == 3:
            _assemble_rows(4, 3, first, last, cells, tables, mass, laplace, dyads, places)
        else:
            _assemble_rows(count, dim, first, last, cells, tables, mass, laplace, dyads, places)


@kernel
def add_matrices(slots: Ints, matrices: Floats, values: Floats) -> None:
    width = values.shape[1]
    for cell in range(len(slots)):
        for a in range(slots.shape[1]):
            for b in range(slots.shape[1]):
                for i in range(width):
                    for j in range(width):
                        values[slots[cell, a, b], i, j] += matrices[cell, width * a + i, width * b + j]


@kernel
def dyads_to_elasticity(blocks: Floats, scalar: Floats, lame: float, shear: float, dim: int) -> None:
    """Turns each dyad S into λ S + μ Sᵀ + (μ tr S + scalar) I, and `scalar` into its mean diagonal."""
    for slot in prange(len(blocks)):
        trace = blocks[slot, 0, 0] + blocks[slot, 1, 1] + blocks[slot, 2, 2]
        isotropic = shear * trace + scalar[slot]
        for m in range(3):
            blocks[slot, m, m] = (lame + shear) * blocks[slot, m, m] + isotropic
            for n in range(m):
                lower, upper = blocks[slot, m, n], blocks[slot, n, m]
                blocks[slot, m, n] = lame * lower + shear * upper
                blocks[slot, n, m] = lame * upper + shear * lower
        scalar[slot] = isotropic + (lame + shear) * trace / dim
