import meshes
import numpy as np
import pytest
from scenes import BULK, SURFACE, Scene

from kratos_bsfilter import Filter
from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.fem.geometry import integrate
from kratos_bsfilter.fem.mesh import Block, Cells
from kratos_bsfilter.fem.quality import quality
from kratos_bsfilter.fem.topology import skin


def kinds(*dims):
    return [name for name, element in ELEMENTS.items() if element.dim in dims]


def one_cell(kind):
    element = ELEMENTS[kind]
    points = np.pad(element.regular_nodes, ((0, 0), (0, 3 - element.dim)))
    return points, Cells(Block(element, np.arange(len(points))[None], np.array([1])))


@pytest.mark.parametrize("kind", ELEMENTS)
def test_node_order_is_that_of_kratos(kind):
    """With a node out of place, Kratos would see a curved element, whose Jacobian varies."""
    points, cells = one_cell(kind)
    scene = Scene(points, {kind: cells.blocks[0].nodes})
    geometry = next(iter(scene.root.Elements)).GetGeometry()
    assert geometry.DomainSize() == pytest.approx(integrate(points, cells)[0][0], rel=1e-9)
    if not kind.startswith("pyramid"):
        jacobians = np.array([np.array(geometry.Jacobian(q)) for q in range(geometry.IntegrationPointsNumber())])
        assert np.ptp(jacobians, axis=0).max() < 1e-12


@pytest.mark.parametrize("kind", kinds(3))
def test_quality_is_one_when_regular_and_negative_when_mirrored(kind):
    points, cells = one_cell(kind)
    assert quality(7 * points + 100, cells) == pytest.approx(1)
    assert quality(points * (1, 1, -1), cells) == pytest.approx(-1)
    assert quality(points * (1, 1, 0.01), cells) == pytest.approx(0.01 / (2.0001 / 3) ** 1.5)


@pytest.mark.parametrize("kind", kinds(3))
def test_skin_faces_outwards(kind):
    points, rows = meshes.grid(kind, 2)
    faces = skin(Cells(Block(ELEMENTS[kind], rows, np.arange(len(rows)))))
    areas, normals = integrate(points, faces)
    centres = np.vstack([points[block.corners].mean(axis=1) for block in faces])
    assert areas.sum() == pytest.approx(6)
    assert np.sum(normals * centres) == pytest.approx(3)  # the divergence theorem


def assert_order(kind, error):
    is_quadratic = bool(ELEMENTS[kind].extra_nodes)
    coarse = 3 if is_quadratic else 6
    # The orders are 3 and 2 in the limit, which meshes as coarse as these have not quite reached.
    assert np.log2(error(coarse) / error(2 * coarse)) > (2.75 if is_quadratic else 1.8)


TIGHT = {"linear_solver_settings": {"tolerance": 1e-12}}


@pytest.mark.parametrize("kind", kinds(1, 2))
def test_surface_filter_converges_to_an_eigenfunction(kind):
    def error(count):
        flat, cells = meshes.grid(kind, count)
        points = np.column_stack([np.cos(flat[:, 0]), np.sin(flat[:, 0]), flat[:, 1]])  # keeps all lengths
        wave = np.cos(np.pi * flat[:, 0]) * np.cos(np.pi * flat[:, 1])
        smoothing = Filter(SURFACE, points, {kind: cells}, 0.3, radius_convention="helmholtz", **TIGHT)
        difference = smoothing.map(wave) - wave / (1 + ELEMENTS[kind].dim * (0.3 * np.pi) ** 2)
        return np.sqrt(smoothing.inner(difference, difference))

    assert_order(kind, error)


@pytest.mark.parametrize("kind", kinds(2, 3))
def test_bulk_filter_converges_to_a_compressed_column(kind):
    """A cube with a held floor and sliding sides: sin(πz/2) is an eigenfunction, and J₀ is known."""
    dim, lame, shear = ELEMENTS[kind].dim, 0.3 / 0.52, 1 / 2.6

    def error(count):
        points, cells = meshes.grid(kind, count)
        height = points[:, dim - 1]
        fixed = (points == 0) | (points == 1)
        fixed[:, dim - 1] = height == 0
        top = meshes.boundary({kind: cells}, height == 1)
        settings = {"design_faces": top, "fixed": fixed, "radius_convention": "helmholtz", **TIGHT}
        smoothing = Filter(BULK, points[:, :dim], {kind: cells}, 0.8, **settings)
        wave = np.outer(np.sin(np.pi * height / 2), np.eye(dim)[-1])
        squared_radius = 0.8**2 * (dim - 1) / (dim**2 * lame + 2 * dim * shear)
        difference = smoothing.map(wave) - wave / (1 + squared_radius * (lame + 2 * shear) * np.pi**2 / 4)
        return np.sqrt(smoothing.inner(difference, difference))

    assert_order(kind, error)
