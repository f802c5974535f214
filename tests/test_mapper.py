"""Mappers made by Kratos' factory, outside any optimizer, on the meshes that people have."""

import dense
import KratosMultiphysics as KM
import KratosMultiphysics.ShapeOptimizationApplication as KSO
import meshes
import numpy as np
import pytest
from KratosMultiphysics.ShapeOptimizationApplication import mapper_factory
from meshes import relative_error
from scenes import BULK, EXPLICIT, GREEN, MAPPERS, SURFACE, Scene, shell_scene, solid_scene

from kratos_bsfilter import BSFilterError, FieldError, Filter, MeshError, SettingsError, SolverError
from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.host.arrays.model import to_parameters


def assert_same(scene, mapper, reference, nodes=slice(None)):
    """`reference` is the NumPy filter, which other tests hold against dense matrices."""
    random = np.random.default_rng(0)
    for field in (random.normal(size=(len(scene.nodes), 3)), random.normal(size=len(scene.nodes))):
        assert relative_error(scene.through(mapper.Map, field)[nodes], reference.map(field[nodes])) < 1e-5
        assert (
            relative_error(scene.through(mapper.InverseMap, field)[nodes], reference.inverse_map(field[nodes])) < 1e-5
        )


def scene_for(name, counts=4, scale=1.0):
    if name == BULK:
        points, cells = meshes.mixed_grid(["tetrahedron4"], counts)
        return points * scale, solid_scene(points * scale, cells)
    points, cells = meshes.dome(counts=counts)
    return points * scale, shell_scene(points * scale, cells)


FACES = [[name] for name, element in ELEMENTS.items() if element.dim == 2]
FACES += [["triangle3", "quadrilateral4"], ["triangle6", "quadrilateral8"]]
SOLIDS = [[name] for name, element in ELEMENTS.items() if element.dim == 3]
SOLIDS += [["hexahedron8", "prism6", "pyramid5"], ["hexahedron20", "prism15", "pyramid13"]]


@pytest.mark.parametrize("name", [SURFACE, *EXPLICIT])
@pytest.mark.parametrize("kinds", FACES, ids="+".join)
def test_surface_mappers_on_each_face_type(name, kinds):
    flat, cells = meshes.mixed_grid(kinds, 4)
    scene = Scene(meshes.warped(flat))
    scene.part("design", conditions=cells)
    scene.part("edge", flat[:, 0] == 0)
    mapper = scene.mapper(name, 0.7, fixed_regions=[{"sub_model_part_name": "edge", "components": [True, False, True]}])
    fixed = np.outer(flat[:, 0] == 0, [True, False, True])
    assert_same(scene, mapper, Filter(name, meshes.warped(flat), cells, 0.7, fixed=fixed))


@pytest.mark.parametrize("kinds", SOLIDS + FACES, ids="+".join)
def test_bulk_mapper_finds_each_volume_type_in_the_root(kinds):
    flat, cells = meshes.mixed_grid(kinds, 3)
    dim = ELEMENTS[kinds[0]].dim
    points, design = meshes.warped(flat) * (1, 1, dim == 3), flat[:, 0] > 0.3
    scene = solid_scene(points, cells, design, dim=dim)
    reference = Filter(BULK, points[:, :dim], cells, 0.7, design_faces=meshes.boundary(cells, design))
    assert_same(scene, scene.mapper(BULK, 0.7), reference)


@pytest.mark.parametrize("kind", ["line2", "line3"])
@pytest.mark.parametrize("name", [SURFACE, GREEN])
def test_a_line_is_the_design_boundary_in_2d(name, kind):
    flat, cells = meshes.grid(kind, 12)
    points = meshes.warped(flat) * (1, 1, 0)
    scene = shell_scene(points, cells, kind, dim=2)
    assert_same(scene, scene.mapper(name, 0.4), Filter(name, points, {kind: cells}, 0.4))


def test_a_2d_domain_can_be_the_design_surface():
    points, cells = meshes.grid("triangle3", 4)
    scene = Scene(points, {"triangle3": cells}, dim=2)
    scene.part("design", slice(None))
    assert_same(scene, scene.mapper(SURFACE, 0.5), Filter(SURFACE, points, cells, 0.5))


@pytest.mark.parametrize("name", [SURFACE, GREEN])
@pytest.mark.parametrize("listed", ["nodes", "elements", "both", "clutter", "turned"])
def test_a_shell_gives_one_filter_however_it_is_listed(name, listed):
    points, cells = meshes.dome(counts=5)
    faces = {"triangle3": cells}
    scene = Scene(points, faces if listed == "nodes" else None)
    turned = np.where(np.arange(len(cells))[:, None] % 3 == 0, cells[:, ::-1], cells)
    contents = {
        "nodes": {"nodes": slice(None)},
        "elements": {"elements": faces},
        "both": {"elements": faces, "conditions": {"triangle3": turned}},
        # Lines of three nodes have as many as a triangle.
        "clutter": {
            "elements": {**faces, "line3": cells[:4]},
            "conditions": {"point": [[3], [4]], "line2": cells[:2, :2]},
        },
        "turned": {"conditions": {"triangle3": turned}},
    }
    scene.part("design", **contents[listed])
    assert_same(scene, scene.mapper(name, 0.5), Filter(name, points, cells, 0.5))


@pytest.mark.parametrize("name", MAPPERS)
def test_bare_nodes_on_a_solid_take_its_skin(name):
    points, cells = meshes.mixed_grid(["hexahedron8"], 4)
    scene, top = Scene(points, cells), points[:, 2] == 1
    scene.part("design", top)
    faces = meshes.boundary(cells, top)
    if name == BULK:
        assert_same(scene, scene.mapper(name, 0.6), Filter(name, points, cells, 0.6, design_faces=faces))
    else:
        assert_same(
            scene,
            scene.mapper(name, 0.6),
            Filter(name, points[top], (np.cumsum(top) - 1)[faces["quadrilateral4"]], 0.6),
            top,
        )


def test_shells_and_beams_beside_a_solid_stay_where_they_are():
    solid, cells = meshes.mixed_grid(["tetrahedron4"], 3)
    count = len(solid)
    scene = solid_scene(np.vstack([solid, [(-1, 0, 0), (-1, 0, 0.3)]]), cells)
    scene.add(scene.root, elements={"quadrilateral4": [[0, 1, count + 1, count]]})  # four nodes, as a tetrahedron
    assert_same(scene, scene.mapper(BULK, 0.6), Filter(BULK, solid, cells, 0.6), slice(count))
    scene.add(scene.root, elements={"line2": [[2, count]]})
    assert not scene.through(scene.mapper(BULK, 0.6).Map, np.ones((count + 2, 3)))[count:].any()


@pytest.mark.parametrize("name", EXPLICIT)
def test_without_faces_the_explicit_filters_use_unit_weights(name, random, capfd):
    points, field = random.uniform(size=(2, 60, 3))
    scene = Scene(points)
    scene.part("design", slice(None))
    result = scene.through(scene.mapper(name, 0.4).Map, field)
    assert relative_error(result, dense.explicit(name, points, np.eye(60), 0.4) @ field) < 1e-9
    assert "unit weights" in capfd.readouterr().out


@pytest.mark.parametrize("name", [SURFACE, GREEN])
def test_t_junctions_and_separate_bodies_far_from_the_origin(name, random):
    plate, cells = meshes.grid("triangle3", 4)
    rib = plate[:, [2, 1, 0]] + (0.5, 0, 0)
    points, index = np.unique(np.vstack([plate, rib, plate + 3]), axis=0, return_inverse=True)
    triangles = index.ravel()[np.vstack([cells + part * len(plate) for part in range(3)])]
    mass, stiffness = dense.triangle_matrices(points, triangles)
    scene, field = shell_scene(points + 1e7, triangles), random.normal(size=points.shape)
    operator = (
        np.linalg.solve(0.9**2 / 12 * stiffness + mass, mass)
        if name == SURFACE
        else dense.explicit(name, points, mass, 0.9)
    )
    assert relative_error(scene.through(scene.mapper(name, 0.9).Map, field), operator @ field) < 1e-5


def test_the_bulk_mapper_counts_a_face_once_and_ignores_point_loads():
    points, cells = meshes.mixed_grid(["hexahedron8"], 3)
    scene, faces = solid_scene(points, cells), meshes.boundary(cells)["quadrilateral4"]
    scene.part("design", elements={"quadrilateral4": faces[:9, ::-1]}, conditions={"point": [[0]]})
    assert_same(scene, scene.mapper(BULK, 0.6), Filter(BULK, points, cells, 0.6))


def test_separate_solids_do_not_move_each_other():
    points, cells = meshes.grid("hexahedron8", 2)
    scene = solid_scene(np.vstack([points, points + 1.1]), {"hexahedron8": np.vstack([cells, cells + len(points)])})
    field = np.repeat([(1.0, 2, 3), (0, 0, 0)], len(points), axis=0)
    assert relative_error(scene.through(scene.mapper(BULK, 2.0).Map, field), field) < 1e-5


@pytest.mark.parametrize("name", MAPPERS)
def test_millimetres_and_metres_agree(name, random):
    (points, metres), (_, millimetres) = scene_for(name), scene_for(name, scale=1000)
    field = random.normal(size=points.shape)
    results = (
        metres.through(metres.mapper(name, 0.5).Map, field),
        millimetres.through(millimetres.mapper(name, 500).Map, field),
    )
    assert relative_error(*results) < 1e-5


@pytest.mark.parametrize("name", MAPPERS)
def test_update_follows_moved_nodes_and_a_new_mesh(name):
    kind = "tetrahedron4" if name == BULK else "triangle3"
    length = {"reference_length": 1 / 6} if name == BULK else {}  # that of the first mesh
    (points, scene), cells = scene_for(name), meshes.grid(kind, 4)[1]
    mapper = scene.mapper(name, 0.6)
    scene.move(meshes.warped(points))
    mapper.Update()
    assert_same(scene, mapper, Filter(name, meshes.warped(points), cells, 0.6, **length))

    for entities in (scene.root.Nodes, scene.root.Elements, scene.root.Conditions):
        KM.VariableUtils().SetFlag(KM.TO_ERASE, True, entities)
    for kind_of_entity in ("Conditions", "Elements", "Nodes"):
        getattr(scene.root, f"Remove{kind_of_entity}FromAllLevels")(KM.TO_ERASE)
    points, cells = meshes.grid(kind, 3)
    scene.fill(2 * points, {kind: cells})
    scene.part("design", conditions=meshes.boundary({kind: cells}) if name == BULK else {kind: cells})
    mapper.Update()
    assert_same(scene, mapper, Filter(name, 2 * points, cells, 0.6, **length))


@pytest.mark.parametrize("extra", [{}, {"point": [[0]]}])
def test_update_notices_a_flipped_edge_under_the_same_ids(extra):
    points, cells = meshes.dome(counts=3)
    scene = Scene(points)
    design = scene.part("design", conditions={"triangle3": cells, **extra})
    mapper, ((a, b, c), (_, _, d)) = scene.mapper(SURFACE, 0.6), cells[:2].copy()
    cells[:2] = (a, b, d), (b, c, d)
    for number, row in zip((2, 4), scene.ids[cells[:2]].tolist(), strict=True):
        design.RemoveConditionFromAllLevels(number)
        design.CreateNewCondition("SurfaceCondition3D3N", number, row, scene.root.GetProperties(0))
    mapper.Update()
    assert_same(scene, mapper, Filter(SURFACE, points, cells, 0.6))


def test_keys_without_effect_are_named_in_one_line(capfd):
    idle = {"max_nodes_in_filter_radius": 3, "consistent_mapping": True, "improved_integration": True, "beta": 0.5}
    _, scene = scene_for(GREEN)
    assert_same(scene, scene.mapper(GREEN, 0.6, **idle), Filter(GREEN, *meshes.dome(counts=4), 0.6))
    (line,) = [line for line in capfd.readouterr().out.splitlines() if "no effect" in line]
    assert all(key in line for key in idle)


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("regularised_green", {}, 'mean "regularized_green"'),
        (SURFACE, {"filter_radious": 1}, 'mean "filter_radius"'),
        (SURFACE, {"filter_radius": "0.5"}, '"filter_radius" is "0.5", but must be a number'),
        (SURFACE, {"filter_radius": 0}, "above 0"),
        (SURFACE, {"mass_scaling": 1}, "true or false"),
        (SURFACE, {"radius_convention": "helmholz"}, 'mean "helmholtz"'),
        (SURFACE, {"fixed_regions": [{"sub_model_part_name": "desing"}]}, 'mean "design"'),
        (SURFACE, {"fixed_regions": [{"sub_model_part_name": "design", "components": [True]}]}, "three"),
        (SURFACE, {"fixed_regions": [{"sub_model_part_name": "root.design"}]}, "All nodes are fixed"),
        (SURFACE, {"fixed_regions": "design"}, "a list"),
        (SURFACE, {"linear_solver_settings": {"solver_type": "skyline_lu_factorization"}}, '"amgcl"'),
        (SURFACE, {"linear_solver_settings": {"solver_type": "amgcl", "tolerence": 1e-8}}, 'mean "tolerance"'),
        (SURFACE, {"linear_solver_settings": {"krylov_type": "cg"}}, 'Add "solver_type"'),
        (SURFACE, {"plane_symmetry": True}, '"normal" that is not zero'),
        (BULK, {"fixed_regions": [{"sub_model_part_name": "design"}]}, "All nodes are fixed"),
        (BULK, {"beta": 1.5}, '"beta".*at most 1'),
        (BULK, {"poisson_ratio": 0.5}, '"poisson_ratio".*below 0.5'),
        (BULK, {"reference_length": "automatic"}, 'or "auto"'),
    ],
)
def test_wrong_settings_are_named(name, settings, words):
    with pytest.raises(SettingsError, match=words):
        scene_for(name)[1].mapper(name, 0.5, **settings)


def test_wrong_meshes_are_named():
    points, shell = scene_for(SURFACE)
    with pytest.raises(MeshError, match='use "helmholtz_surface"'):
        shell.mapper(BULK, 0.5)

    empty = Scene(points)
    empty.part("design")
    with pytest.raises(MeshError, match='"root.design" is empty'):
        empty.mapper(SURFACE, 0.5)

    points, cells = meshes.grid("tetrahedron4", 2)
    cells[4, :2] = cells[4, 1::-1]
    with pytest.raises(MeshError, match="inverted tetrahedron4: element 10"):
        solid_scene(points, {"tetrahedron4": cells}).mapper(BULK, 0.5)

    parts = shell.root, empty.root.GetSubModelPart("design")
    with pytest.raises(SettingsError, match="both origin and destination"):
        mapper_factory.CreateMapper(*parts, to_parameters({"filter_function_type": SURFACE, "filter_radius": 1}))


def test_a_failed_call_leaves_the_model_part_as_it_was(random):
    points, scene = scene_for(SURFACE, counts=40)
    mapper, before = (
        scene.mapper(SURFACE, 1.0, linear_solver_settings={"max_iteration": 1}),
        random.normal(size=points.shape),
    )
    scene.set(KSO.SHAPE_UPDATE, before)
    with pytest.raises(SolverError):
        mapper.Map(KSO.SHAPE_UPDATE, KSO.SHAPE_UPDATE)
    scene.nodes[7].SetSolutionStepValue(KSO.DF1DX, [0, np.nan, 0])
    with pytest.raises(FieldError, match=f"DF1DX is NaN or infinite at node {scene.ids[7]}"):
        mapper.InverseMap(KSO.DF1DX, KSO.SHAPE_UPDATE)
    with pytest.raises(FieldError, match="no historical variable VELOCITY"):
        mapper.Map(KM.VELOCITY, KSO.SHAPE_UPDATE)
    with pytest.raises(BSFilterError, match="two scalars or two vectors"):
        mapper.Map(KSO.ALPHA, KSO.SHAPE_UPDATE)
    assert np.array_equal(scene.get(KSO.SHAPE_UPDATE), before)
