"""The explicit filters on quadratic faces, down to radii far below the element size."""

import dense
import meshes
import numpy as np
import pytest
import skfem
from meshes import relative_error
from scenes import EXPLICIT, GREEN
from scipy.spatial import cKDTree

from kratos_bsfilter import Filter

KINDS = ["line3", "triangle6", "quadrilateral8", "quadrilateral9"]
COUNT = 4
SIZE = 1 / COUNT


def matrix_of(smoothing, count):
    columns = np.eye(count, count + 2)
    return np.hstack([smoothing.map(columns[:, start : start + 3]) for start in range(0, count, 3)])[:, :count]


def mass_matrix(kind, points):
    """By scikit-fem, on the regular grid."""
    ticks = np.linspace(0, 1, COUNT + 1)
    mesh, element = {
        "line3": (skfem.MeshLine(ticks), skfem.ElementLineP2()),
        "triangle6": (skfem.MeshTri.init_tensor(ticks, ticks), skfem.ElementTriP2()),
        "quadrilateral8": (skfem.MeshQuad.init_tensor(ticks, ticks), skfem.ElementQuadS2()),
        "quadrilateral9": (skfem.MeshQuad.init_tensor(ticks, ticks), skfem.ElementQuad2()),
    }[kind]
    basis = skfem.Basis(mesh, element)
    order = cKDTree(basis.doflocs.T).query(points[:, : mesh.dim()])[1]
    return skfem.BilinearForm(lambda u, v, _: u * v).assemble(basis).toarray()[np.ix_(order, order)]


@pytest.mark.parametrize("name", EXPLICIT)
@pytest.mark.parametrize("kind", KINDS)
def test_no_radius_amplifies_and_each_sound_row_is_that_of_the_formula(kind, name):
    points, cells = meshes.grid(kind, COUNT)
    mass = mass_matrix(kind, points)
    # With those just above the radii at which V passes through zero.
    for radius in SIZE * np.array([0.01, 0.501, 0.53, 0.58, 0.745, 0.9, 1.1, 1.5, 1.78, 1.85, 2.001, 3.1]):
        operator = matrix_of(Filter(name, points, {kind: cells}, radius), len(points))
        assert operator.sum(axis=1) == pytest.approx(1, abs=1e-10)
        assert np.abs(operator).sum(axis=1).max() < 5.5
        with np.errstate(all="ignore"):
            formula = dense.explicit(name, points, mass, radius)
        # Where V is negative, a node's own weight on 8-node faces is too.
        sound = (np.abs(formula).sum(axis=1) < 3.5) & ((formula.diagonal() > 0) | (radius > 2 * SIZE))
        assert relative_error(operator[sound], formula[sound]) < 1e-9
    assert sound.all()


@pytest.mark.parametrize("kind", ["triangle6", "quadrilateral8"])
def test_under_a_vanishing_radius_a_corner_takes_the_mean_under_its_hat(kind):
    """The hat's variance along an axis is h²/6 on both grids."""
    points, cells = meshes.grid(kind, COUNT)
    x, inner_corners = points[:, 0], ((points * COUNT % 1 == 0) & (points % 1 > 0))[:, :2].all(axis=1)
    result = Filter(GREEN, points, {kind: cells}, 1e-3).map(x**2)
    assert result[inner_corners] == pytest.approx(x[inner_corners] ** 2 + SIZE**2 / 6, rel=1e-12)


@pytest.mark.parametrize("name", EXPLICIT)
@pytest.mark.parametrize("kinds", [["line3"], ["triangle6", "quadrilateral8"], ["quadrilateral9"]], ids="+".join)
def test_graded_curved_meshes_with_held_nodes_stay_bounded_and_adjoint(kinds, name, random):
    flat, cells = meshes.mixed_grid(kinds, COUNT)
    graded = np.interp(flat, np.linspace(0, 1, COUNT + 1), [0, 0.02, 0.5, 0.6, 1])
    points, held = meshes.warped(graded, 0.02), flat[:, 0] == 1
    control, gradient = random.uniform(-1, 1, (2, *points.shape))
    for radius in (0.005, 0.03, 0.1, 0.25, 0.5, 0.8, random.uniform(0.01, 0.6, len(points))):
        smoothing = Filter(name, flat, cells, radius, fixed=held)
        smoothing.update(points)
        shape = smoothing.map(control)
        # Looser than on a regular mesh: neighbours differ 24:1 here, and the threshold is only an estimate.
        assert np.abs(matrix_of(smoothing, len(points))).sum(axis=1).max() < 8 and not shape[held].any()
        assert smoothing.inner(smoothing.inverse_map(gradient), control) == pytest.approx(np.sum(gradient * shape))
