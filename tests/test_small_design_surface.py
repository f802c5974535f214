"""A patch on a large body, whose volume over the design area is many times the radius."""

import dense
import meshes
import numpy as np
import pytest
from kratos_bsfilter.examples.mdpa import CaseMesh
from meshes import relative_error
from scenes import BULK, coordinates, optimize, problem, solid_scene
from test_processes import executed

from kratos_bsfilter import Filter

KINDS = ["triangle3", "quadrilateral4", "tetrahedron4", "hexahedron8"]


def body(kind, count, half_width, growth=0.0):
    """Cells of size 1 at the patch, which is in the middle of the side y = 0. Beyond it they may grow."""
    points, cells = meshes.grid(kind, count)
    dim = 3 if points[:, 2].any() else 2
    points = np.round(count * points[:, :dim]) - np.array([count // 2, 0, count // 2])[:dim]
    on_patch = (points[:, 1] == 0) & (np.abs(points) <= half_width).all(axis=1)
    (faces,) = meshes.boundary({kind: cells}, on_patch).values()
    return points * (1 + growth * np.maximum(np.abs(points) - half_width, 0)), cells, faces, on_patch


@pytest.mark.parametrize("kind", KINDS)
def test_the_patch_moves_most(kind):
    points, cells, faces, on_patch = body(kind, 16, 3)
    smoothing, pull = Filter(BULK, points, cells, 4.0, design_faces=faces), np.zeros(points.shape)
    pull[on_patch, 1] = 1
    assert on_patch[np.linalg.norm(smoothing.map(smoothing.inverse_map(pull)), axis=1).argmax()]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("radius", "settings", "length"),
    [(1.5, {}, 1.5), (1.5, {"reference_length": 7.0}, 7.0), (30.0, {}, None)],
    ids=["the radius", "a given length", "volume over area"],
)
def test_the_automatic_length_is_at_most_the_radius(kind, radius, settings, length, random):
    points, cells, faces, on_patch = body(kind, 4, 1)  # The volume over the area is 8 in 2D, and 16 in 3D.
    system, mass, _ = dense.bulk(points, cells, faces, radius, length=length)
    (skin,) = meshes.boundary({kind: cells}).values()
    held = np.isin(np.arange(len(points)), skin[~on_patch[skin].all(axis=1)])
    control = random.normal(size=points.shape)
    expected = dense.implicit(system, mass, np.repeat(held, points.shape[1])) @ control.ravel()
    smoothing = Filter(BULK, points, cells, radius, design_faces=faces, **settings)
    assert relative_error(smoothing.map(control).ravel(), expected) < 1e-5


def test_the_radius_is_the_support_radius_in_either_convention(random):
    points, cells, faces, _ = body("triangle3", 8, 2)
    control = random.normal(size=points.shape)
    helmholtz = Filter(BULK, points, cells, 1.0, design_faces=faces, radius_convention="helmholtz")
    support = Filter(BULK, points, cells, 12**0.5, design_faces=faces, reference_length=12**0.5)
    assert relative_error(helmholtz.map(control), support.map(control)) < 1e-5


def test_a_radius_that_varies_counts_by_its_mean_over_the_design_area(random):
    points, cells, faces, _ = body("triangle3", 8, 2)
    points[:, 0] *= np.where(points[:, 0] > 0, 3, 1)  # The patch reaches from -2 to 6, so its centre is at 2.
    radii, control = 2 + points[:, 0] / 4 + points[:, 1], random.normal(size=points.shape)
    automatic = Filter(BULK, points, cells, radii, design_faces=faces)
    given = Filter(BULK, points, cells, radii, design_faces=faces, reference_length=2.5)
    assert relative_error(automatic.map(control), given.map(control)) < 1e-5


def test_the_process_has_the_filters_length():
    points, cells, faces, on_patch = body("tetrahedron4", 4, 1)
    scene = solid_scene(points, {"tetrahedron4": cells}, on_patch)
    process = executed(scene, "beta_scaling_process", model_part_name="root.design", filter_radius=1.5)
    assert process.reference_length == 1.5
    assert process.j0 == pytest.approx(dense.bulk(points, cells, faces, 1.5, length=1.5)[2])


def test_quasi_newton_raises_a_bump_on_the_patch():
    points, cells, faces, on_patch = body("tetrahedron4", 12, 3, growth=2.0)
    mesh = CaseMesh(points, "Element3D4N", cells)
    mesh.add_conditions("design_surface", "SurfaceCondition3D3N", faces)
    bump = -0.5 * on_patch * np.cos(np.pi * points[:, 0] / 6) * np.cos(np.pi * points[:, 2] / 6)

    def misfit(design):
        miss = on_patch * (design[:, 1] - bump)
        return miss @ miss, np.outer(2 * miss, (0, 1, 0))

    run = optimize(mesh, problem(BULK, 3.0, {"name": "quasi_newton", "max_iterations": 8}), {"f": misfit})
    motion = coordinates(run.root) - points
    assert motion[on_patch, 1] == pytest.approx(bump[on_patch], abs=0.05)
    assert on_patch[np.linalg.norm(motion, axis=1).argmax()]
