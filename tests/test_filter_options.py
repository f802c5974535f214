"""Symmetry, revolution, in-plane and sliding morphing, and a radius that varies."""

from pathlib import Path

import dense
import KratosMultiphysics.ShapeOptimizationApplication as KSO
import meshes
import numpy as np
import pytest
import scenes
from kratos_bsfilter.examples.mdpa import CaseMesh
from meshes import relative_error
from scenes import BULK, GREEN, MAPPERS, SURFACE, shell_scene, solid_scene
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from kratos_bsfilter import Filter, SettingsError

TURN = Rotation.from_rotvec((0.3, -0.5, 0.8)).as_matrix()
SHIFT = np.array([3.0, -2.0, 1.0])


def symmetric(key, point, direction):
    return {key: True, f"{key}_settings": {"point": list(point), "normal": list(direction)}}


def block_or_dome(name, counts=8):
    kind = "hexahedron8" if name == BULK else "quadrilateral4"
    return kind, *(meshes.grid(kind, counts) if name == BULK else meshes.dome(kind, 2 * counts))


def scene_of(name, kind, points, cells):
    return solid_scene(points, {kind: cells}) if name == BULK else shell_scene(points, cells, kind)


def assert_adjoint(scene, name, radius, settings, random):
    mapper = scene.mapper(name, radius, mass_scaling=False, **settings)
    for shape in ((len(scene.nodes), 3), (len(scene.nodes),)):
        control, gradient = random.normal(size=(2, *shape))
        forward = np.sum(gradient * scene.through(mapper.Map, control))
        assert np.sum(scene.through(mapper.InverseMap, gradient) * control) == pytest.approx(forward, rel=1e-5)


@pytest.mark.parametrize("name", MAPPERS)
def test_plane_symmetry_is_exact_on_a_symmetric_mesh(name, random):
    kind, points, cells = block_or_dome(name, 4)
    partner = cKDTree(points).query(points * (-1, 1, 1) + (1, 0, 0))[1]
    scene = scene_of(name, kind, points @ TURN + SHIFT, cells)
    settings = symmetric("plane_symmetry", (0.5, 0, 0) @ TURN + SHIFT, 3 * TURN[0])
    control = random.normal(size=points.shape)
    result = scene.through(scene.mapper(name, 0.4, **settings).Map, control @ TURN) @ TURN.T
    assert relative_error(result[partner] * (-1, 1, 1), result) < 1e-13
    plain = Filter(name, points, cells, 0.4).map(control)
    assert relative_error(result, (plain + plain[partner] * (-1, 1, 1)) / 2) < 1e-5
    assert_adjoint(scene, name, 0.4, settings, random)


@pytest.mark.parametrize("name", MAPPERS)
def test_plane_symmetry_works_on_an_unsymmetric_mesh(name, random):
    kind, points, cells = block_or_dome(name)
    even = points.copy()
    points[:, 0] += 0.1 * np.sin(np.pi * points[:, 0])
    if name != BULK:
        points[:, 2] = even[:, 2] = 0
    scene, settings = scene_of(name, kind, points, cells), symmetric("plane_symmetry", (0.5, 0, 0), (1, 0, 0))
    mapper, x = scene.mapper(name, 0.4, **settings), points[:, :1] - 0.5
    allowed, forbidden = np.hstack([x, 1 + 0 * x, x**2]), np.hstack([1 + 0 * x, x, x])
    # A mirror image falls between the nodes, and interpolating it errs by up to 1.7% on the coarse block.
    assert np.abs(scene.through(mapper.Map, forbidden)).max() < 0.02
    assert relative_error(scene.through(mapper.Map, allowed), Filter(name, points, cells, 0.4).map(allowed)) < 0.02
    assert_adjoint(scene, name, 0.4, settings, random)


def test_a_half_model_keeps_its_edge_in_the_plane():
    points, cells = meshes.grid("triangle3", 20)
    smoothing = Filter(SURFACE, points, cells, 0.3, **symmetric("plane_symmetry", (0, 0, 0), (1, 0, 0)))
    result = smoothing.map(np.ones_like(points))
    assert np.abs(result[points[:, 0] == 0, 0]).max() < 1e-12
    assert result[points[:, 0] > 0.3, 0] == pytest.approx(1, rel=1e-5)
    reach = np.minimum(points[:, 0] / 0.3, 1)
    assert result[:, 0] == pytest.approx(3 * reach**2 - 2 * reach**3, abs=1e-5)  # a smooth step over the radius
    assert result[:, 1:] == pytest.approx(1, rel=1e-5)


def tube(name, irregular):
    kind = "hexahedron8" if name == BULK else "quadrilateral4"
    flat, cells = meshes.grid(kind, (24, 6, 2) if name == BULK else (24, 6))
    closed, index = np.unique(np.column_stack([flat[:, 0] % 1, flat[:, 1:]]), axis=0, return_inverse=True)
    angle, radius = 2 * np.pi * closed[:, 0], 1 + 0.4 * closed[:, 2]
    height = closed[:, 1] + irregular * 0.1 * np.sin(np.pi * closed[:, 1]) * np.sin(3 * angle)
    frames = np.stack([np.cos(angle), np.sin(angle), 0 * angle, -np.sin(angle), np.cos(angle), 0 * angle], axis=1)
    frames = np.column_stack([frames, np.tile((0, 0, 1), (len(angle), 1))]).reshape(-1, 3, 3) @ TURN
    points = radius[:, None] * frames[:, 0] + height[:, None] * frames[:, 2] + SHIFT
    return scene_of(name, kind, points, index.ravel()[cells]), frames, np.column_stack([radius, height])


@pytest.mark.parametrize("irregular", [False, True])
@pytest.mark.parametrize("name", MAPPERS)
def test_revolution_gives_a_field_of_radius_and_height_alone(name, irregular, random):
    scene, frames, meridian = tube(name, irregular)
    settings = symmetric("revolution", SHIFT, TURN[2])
    mapper = scene.mapper(name, 0.5, **settings)
    result = np.einsum("nij,nj->ni", frames, scene.through(mapper.Map, random.normal(size=(len(frames), 3))))
    first, second = cKDTree(meridian).query_pairs(1e-9, output_type="ndarray").T
    assert np.abs(result[first] - result[second]).max() < 1e-12 * np.abs(result).max()
    # Widening passes, but for the r²/ρ² = 2% by which smoothing shrinks a circle, and up to twice that in a solid.
    assert relative_error(scene.through(mapper.Map, frames[:, 0]), frames[:, 0]) < 0.05
    assert np.abs(scene.through(mapper.Map, np.tile(TURN[0], (len(frames), 1)))).max() < 1e-6  # A shift does not.
    assert_adjoint(scene, name, 0.5, settings, random)


@pytest.mark.parametrize("name", [SURFACE, GREEN])
def test_the_adaptive_radius_is_that_of_vertex_morphing(name, random):
    points, cells = meshes.sphere(6)
    points *= (1, 1, 2)
    variables = "VERTEX_MORPHING_RADIUS VERTEX_MORPHING_RADIUS_RAW GAUSSIAN_CURVATURE MAX_NEIGHBOUR_DISTANCE NORMAL"
    scene, stock = (
        shell_scene(points, cells, variables=[*variables.split(), "NORMALIZED_SURFACE_NORMAL"]) for _ in range(2)
    )
    adaptive = {
        "radius_function": "linear",
        "radius_function_parameter": 0.5,
        "minimum_filter_radius": 0.4,
        "curvature_limit": 1e-3,
        "filter_radius_smoothing_iterations": 3,
    }
    stock.mapper("linear", "adaptive", adaptive_filter_settings=adaptive).Update()
    radius, field = stock.get(KSO.VERTEX_MORPHING_RADIUS), random.normal(size=points.shape)
    mapper = scene.mapper(name, "adaptive", adaptive_filter_settings=adaptive)
    assert radius.max() > 1.3 * radius.min()
    assert relative_error(scene.get(KSO.VERTEX_MORPHING_RADIUS), radius) < 1e-9
    assert relative_error(scene.through(mapper.Map, field), Filter(name, points, cells, radius).map(field)) < 1e-5


@pytest.mark.parametrize("kind", ["hexahedron8", "tetrahedron4", "tetrahedron10"])
def test_the_adaptive_radius_serves_the_bulk_mapper_on_an_open_surface(kind, random):
    flat, cells = meshes.mixed_grid([kind], 4)
    scene = solid_scene(meshes.warped(flat), cells, flat[:, 2] == 1)
    adaptive = {"radius_function": "linear", "radius_function_parameter": 0.0, "minimum_filter_radius": 0.4}
    field = random.normal(size=flat.shape)
    result = scene.through(scene.mapper(BULK, "adaptive", adaptive_filter_settings=adaptive).Map, field)
    assert relative_error(result, scene.through(scene.mapper(BULK, 0.4).Map, field)) < 1e-5


@pytest.mark.parametrize("name", MAPPERS)
def test_a_region_has_its_own_radius(name):
    kind = "hexahedron8" if name == BULK else "quadrilateral4"
    points, cells = meshes.grid(kind, (60, 2, 2) if name == BULK else (60, 2))
    points *= (6, 0.2, 0.2)
    scene = scene_of(name, kind, points, cells)
    scene.part("left", points[:, 0] < 2.5)
    wave = np.outer(np.cos(2 * np.pi * points[:, 0]), (0, 0, 1))
    mapper = scene.mapper(name, 0.22, radius_regions=[{"sub_model_part_name": "left", "filter_radius": 0.65}])
    result = scene.through(mapper.Map, wave)
    for radius, zone in ((0.65, points[:, 0] < 1), (0.22, points[:, 0] > 4.5)):
        expected = Filter(name, points, cells, radius).map(wave)[zone]
        assert relative_error(result[zone], expected) < 1e-3  # An implicit filter feels the other zone from afar.


@pytest.mark.parametrize("name", [SURFACE, GREEN])
def test_densities_are_not_mass_scaled(name):
    mesh = scenes.case_mesh(name)
    scene = shell_scene(mesh.points, mesh.cells, variables=["DPDALPHA"])
    scene.set(KSO.DPDALPHA, np.ones(len(mesh.points)))
    mapper, nodal = scene.mapper(name, 0.4), dense.triangle_matrices(mesh.points, mesh.cells)[0].sum(axis=1)
    mapper.InverseMap(KSO.DPDALPHA, KSO.ALPHA_MAPPED)
    assert relative_error(scene.get(KSO.ALPHA_MAPPED), scene.through(mapper.InverseMap, nodal)) < 1e-5


def write_background(points, cells):
    background = CaseMesh(points, "SurfaceElement3D3N", cells[:0])
    background.add_conditions("faces", "SurfaceCondition3D3N", cells)
    background.write(Path("background.mdpa"))
    return {"model_import_settings": {"input_type": "mdpa", "input_filename": "background"}}


@pytest.mark.parametrize("name", MAPPERS)
def test_in_plane_morphing_keeps_the_nodes_on_the_background(name):
    flat, cells = meshes.grid("tetrahedron4", 5) if name == BULK else meshes.grid("triangle3", 6)
    top = flat[:, 2] == flat[:, 2].max()
    mesh = CaseMesh(flat - (0, 0, flat[:, 2].max()), "Element3D4N" if name == BULK else "SurfaceElement3D3N", cells)
    faces = meshes.boundary({"tetrahedron4": cells}, top)["triangle3"] if name == BULK else cells
    mesh.add_conditions("design_surface", "SurfaceCondition3D3N", faces)
    plane, triangles = meshes.grid("triangle3", 3)
    morphing = {
        "in_plane_morphing": True,
        "in_plane_morphing_settings": write_background(3 * plane - (1, 1, 0), triangles),
    }
    settings = scenes.problem(name, 0.5, scenes.method("gradient_projection", 3, 0.03), [("c", "=")], **morphing)
    gradient, normal = scenes.loads(mesh, 1), scenes.loads(mesh, 2)
    motion = (
        scenes.optimize(mesh, settings, {"f": scenes.linear(gradient), "c": scenes.linear(normal)}).designs[-1]
        - mesh.points
    )
    # The lower bounds only rule out a design that stands still.
    assert np.abs(motion[top, 2]).max() < 1e-12 and np.abs(motion[top]).max() > 0.005
    assert np.sum(gradient * motion) < 0 and abs(np.sum(normal * motion)) < 1e-7 * np.sum(np.abs(normal * motion))
    if name == BULK:
        assert np.abs(motion[~top]).max() > 0.001


@pytest.mark.parametrize("name", MAPPERS)
def test_sliding_morphing_keeps_an_edge_on_the_background(name):
    mesh = scenes.case_mesh(name)
    sliding = mesh.points[:, 1] == 0 if name != BULK else (mesh.points[:, 1] == 0) & (mesh.points[:, 2] == 1)
    mesh.add_nodes("sliding", sliding)
    plane, triangles = meshes.grid("triangle3", 3)
    wall = {
        **write_background(3 * plane[:, [0, 2, 1]] - (1, 0, 1), triangles),
        "sliding_sub_model_part_name": "sliding",
    }
    morphing = {"sliding_morphing": True, "sliding_morphing_settings": wall}
    settings = scenes.problem(name, 0.3, scenes.method("steepest_descent", 3, 0.01), **morphing)
    motion = scenes.optimize(mesh, settings, {"f": scenes.linear(scenes.loads(mesh, 1))}).designs[-1] - mesh.points
    assert np.abs(motion[sliding, 1]).max() < 1e-12
    # These only rule out a design that stands still.
    assert np.abs(motion[sliding]).max() > 1e-3 and np.abs(motion[:, 1]).max() > 1e-3


def test_options_that_exclude_each_other_are_refused():
    scene = shell_scene(*meshes.dome())
    both = {**symmetric("plane_symmetry", (0, 0, 0), (1, 0, 0)), **symmetric("revolution", (0, 0, 0), (1, 0, 0))}
    for settings in (both, {"in_plane_morphing": True, "sliding_morphing": True}):
        with pytest.raises(SettingsError, match="cannot be combined"):
            scene.mapper(SURFACE, 0.5, **settings)
    with pytest.raises(SettingsError, match="must then be a number"):
        scene.mapper(SURFACE, "adaptive", sliding_morphing=True)
    with pytest.raises(SettingsError, match="Gaussian curvature"):
        shell_scene(*meshes.grid("line2", 5), "line2", dim=2).mapper(SURFACE, "adaptive")
