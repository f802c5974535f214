"""The operators as plain dense matrices, assembled by scikit-fem or by the cotangent formula."""

import numpy as np
import skfem
from scipy.spatial.distance import cdist
from skfem.helpers import ddot, dot, grad, sym_grad, trace

ROOT_12 = np.sqrt(12)


def triangle_matrices(points, triangles):
    """Mass and Laplace-Beltrami matrices."""
    mass, stiffness = np.zeros((2, len(points), len(points)))
    for nodes in triangles:
        corners = points[nodes]
        opposite = corners[[2, 0, 1]] - corners[[1, 2, 0]]
        area = np.linalg.norm(np.cross(opposite[0], opposite[1])) / 2
        mass[np.ix_(nodes, nodes)] += area * (1 + np.eye(3)) / 12
        stiffness[np.ix_(nodes, nodes)] += opposite @ opposite.T / (4 * area)
    return mass, stiffness


def _basis(points, cells):
    if points.shape[1] == 2:
        mesh, element = {3: (skfem.MeshTri, skfem.ElementTriP1), 4: (skfem.MeshQuad, skfem.ElementQuad1)}[
            cells.shape[1]
        ]
    else:
        mesh, element = {4: (skfem.MeshTet, skfem.ElementTetP1), 8: (skfem.MeshHex, skfem.ElementHex1)}[cells.shape[1]]
        cells = cells[:, [6, 2, 5, 7, 1, 3, 4, 0]] if cells.shape[1] == 8 else cells
    return skfem.Basis(mesh(points.T.copy(), cells.T.copy()), element(), intorder=3)


def planar_matrices(points, cells):
    basis = _basis(points[:, :2], cells)
    forms = (lambda u, v, _: u * v, lambda u, v, _: dot(grad(u), grad(v)))
    return [skfem.BilinearForm(form).assemble(basis).toarray() for form in forms]


def explicit(name, points, mass, radius, held=None, length=None):
    """`radius` is one number or one for each row."""
    radius = np.reshape(radius, (-1, 1))
    r = radius / ROOT_12

    def kernel(d):
        values = {
            "regularized_green": np.exp(-d / r) / (1 + 4 * np.pi * (length or r / 5) * d / r**2),
            "explicit_linear": 1 - d / radius,
            "explicit_gaussian": np.exp(-(d**2) / (2 * (radius / 3) ** 2)),
        }
        return values[name] * (d <= radius)

    weighted = kernel(cdist(points, points)) @ mass
    damping = 1.0 if held is None else 1 - kernel(cdist(points, points[held]).min(axis=1, keepdims=True))
    return damping * weighted / weighted.sum(axis=1, keepdims=True)


def implicit(system, mass, held):
    free = np.ix_(~held, ~held)
    operator = np.zeros_like(system)
    operator[free] = np.linalg.solve(system[free], mass[free])
    return operator


def bulk(points, cells, faces, radius, beta=1.0, exponent=1.0, poisson=0.3, length=None):
    """The system, the mass matrix and J₀, on components that are numbered node by node."""
    dim = points.shape[1]
    basis = _basis(points, cells)
    volumes = basis.dx.sum(axis=1)
    lame, shear = poisson / (1 + poisson) / (1 - 2 * poisson), 0.5 / (1 + poisson)

    @skfem.BilinearForm
    def elasticity(u, v, w):
        strain, other = sym_grad(u), sym_grad(v)
        return w.stiffening * (lame * trace(strain) * trace(other) + 2 * shear * ddot(strain, other))

    @skfem.BilinearForm
    def laplace_beltrami(u, v, w):
        return dot(grad(u), grad(v)) - dot(grad(u), w.n) * dot(grad(v), w.n)

    stiffening = volumes[:, None] ** -exponent * np.ones_like(basis.dx)
    vector_basis = basis.with_element(skfem.ElementVector(basis.elem))
    stiffness = elasticity.assemble(vector_basis, stiffening=stiffening).toarray()
    wanted = {frozenset(face) for face in faces.tolist()}
    facets = [index for index, facet in enumerate(basis.mesh.facets.T.tolist()) if frozenset(facet) in wanted]
    surface = skfem.FacetBasis(basis.mesh, basis.elem, facets=np.array(facets), intorder=3)
    smoothing = np.kron(laplace_beltrami.assemble(surface).toarray(), np.eye(dim))
    mass = np.kron(skfem.BilinearForm(lambda u, v, _: u * v).assemble(basis).toarray(), np.eye(dim))

    smoothing *= (length or volumes.sum() / surface.dx.sum()) * (radius / ROOT_12) ** 2
    x = points.ravel()
    j0 = beta * (x @ smoothing @ x) / (x @ stiffness @ x)
    return smoothing + j0 * stiffness + mass, mass, j0
