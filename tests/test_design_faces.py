"""Design faces that are not the cells' own, or that are missing. Right is what the cells' own faces give."""

import dense
import meshes
import numpy as np
import pytest
from meshes import relative_error
from scenes import BULK, GREEN, SURFACE, Scene, shell_scene

from kratos_bsfilter import Filter
from kratos_bsfilter.fem.elements import ELEMENTS

HALVES = [(0, 1, 2), (0, 2, 3)]
SPLITS = {
    "triangles": ("hexahedron8", "triangle3", HALVES),
    "turned triangles": ("hexahedron8", "triangle3", [(2, 1, 0), (0, 2, 3)]),
    "corner triangles": ("tetrahedron10", "triangle3", [(0, 1, 2)]),
    "four triangles": ("tetrahedron10", "triangle3", [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)]),
    "corner quadrilaterals": ("hexahedron20", "quadrilateral4", [(0, 1, 2, 3)]),
    "corner halves": ("hexahedron20", "triangle3", HALVES),
    "four quadrilaterals": ("hexahedron27", "quadrilateral4", [(0, 4, 8, 7), (4, 1, 5, 8), (8, 5, 2, 6), (7, 8, 6, 3)]),
    "quadratic halves": ("hexahedron27", "triangle6", [(0, 1, 2, 4, 5, 8), (0, 2, 3, 8, 6, 7)]),
    "no centre": ("hexahedron27", "quadrilateral8", [tuple(range(8))]),
    "chords": ("triangle6", "line2", [(0, 1)]),
    "half lines": ("quadrilateral9", "line2", [(0, 2), (2, 1)]),
}


@pytest.fixture(autouse=True)
def warnings(caplog):
    return lambda: [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


def plate(kind, layers=1):
    """Top and bottom are the design surface; with one layer, the side walls have no corner of their own."""
    dim = ELEMENTS[kind].dim
    flat, cells = meshes.grid(kind, (4, 4, layers) if dim == 3 else (4, layers))
    sides = [meshes.boundary({kind: cells}, flat[:, dim - 1] == height) for height in (0, 1)]
    (face_kind,) = sides[0]
    points = meshes.warped(flat * (1, 1, 0.3), 0.02) * (1, 1, dim == 3)
    return flat, points, cells, face_kind, np.vstack([side[face_kind] for side in sides])


def both_ways(name, points, kind, cells, faces, nodes=None, **settings):
    """What the mapper and the NumPy filter make of one field."""
    dim = ELEMENTS[kind].dim
    scene = Scene(points, {kind: cells}, dim=dim)
    scene.part("design", nodes, conditions=faces)
    field = np.cos(7 * points)
    results = [scene.through(scene.mapper(name, 0.6, **settings).Map, field)]
    if name == BULK:
        results.append(Filter(name, points[:, :dim], {kind: cells}, 0.6, design_faces=faces).map(field))
    return results


def assert_as_own_faces(flat, points, kind, cells, own, given, nodes=None):
    dim = ELEMENTS[kind].dim
    expected = Filter(BULK, points[:, :dim], {kind: cells}, 0.6, design_faces=own).map(np.cos(7 * points))
    on_wall = (flat[:, : dim - 1] % 1 == 0).any(axis=1)
    for result in both_ways(BULK, points, kind, cells, given, nodes):
        assert relative_error(result, expected) < 1e-5
        assert np.array_equal(result.any(axis=1), ~on_wall)


@pytest.mark.parametrize("lists_all_nodes", [False, True])
@pytest.mark.parametrize("split", SPLITS)
def test_faces_split_in_another_way_free_their_nodes_and_no_others(split, lists_all_nodes, warnings):
    kind, piece, pieces = SPLITS[split]
    flat, points, cells, face_kind, own = plate(kind)
    given = {piece: own[:, pieces].reshape(-1, len(pieces[0]))}
    nodes = np.unique(own) if lists_all_nodes else None
    assert_as_own_faces(flat, points, kind, cells, {face_kind: own}, given, nodes)
    assert not warnings()


@pytest.mark.parametrize("pieces", [[(0, 1, 2, 3)], HALVES, [(0, 1, 3), (1, 2, 3)]])
@pytest.mark.parametrize("kind", ["tetrahedron4", "prism6"])
def test_quadrilaterals_and_either_diagonal_over_triangles_match_the_dense_form(kind, pieces, warnings):
    flat, points, cells, _, own = plate(kind)
    given = plate("hexahedron8")[-1][:, pieces].reshape(-1, len(pieces[0]))
    given = {"triangle3" if len(pieces) == 2 else "quadrilateral4": given}
    assert_as_own_faces(flat, points, kind, cells, {"triangle3": own}, given)
    if kind == "tetrahedron4":
        system, mass, _ = dense.bulk(points, cells, own, 0.6)
        operator = dense.implicit(system, mass, np.repeat((flat[:, :2] % 1 == 0).any(axis=1), 3))
        result = both_ways(BULK, points, kind, cells, given)[0]
        assert relative_error(result.ravel(), operator @ np.cos(7 * points).ravel()) < 1e-5
    assert not warnings()


@pytest.mark.parametrize("turned", [False, True])
def test_replaced_faces_keep_the_front_that_kratos_sees(turned):
    flat, cells = meshes.grid("hexahedron8", 3)
    top = flat[:, 2] == 1
    triangles = meshes.boundary({"hexahedron8": cells}, top)["quadrilateral4"][:, HALVES].reshape(-1, 3)
    scene = Scene(flat, {"hexahedron8": cells})
    design = scene.part("design", conditions={"triangle3": triangles[:, ::-1] if turned else triangles})
    front = np.array(next(iter(design.Conditions)).GetGeometry().UnitNormal())
    assert np.sign(scene.mapper(BULK, 0.6).filter.normals() @ front).sum() == top.sum()


@pytest.mark.parametrize("name", [SURFACE, GREEN])
def test_bare_nodes_count_a_face_once_under_the_triangles_of_a_load(name):
    flat, cells = meshes.grid("hexahedron8", 3)
    top, results = flat[:, 2] == 1, []
    load = meshes.boundary({"hexahedron8": cells}, top)["quadrilateral4"][:4, HALVES].reshape(-1, 3)
    for conditions in ({}, {"triangle3": load}):
        scene = Scene(flat, {"hexahedron8": cells})
        scene.part("load", conditions=conditions)
        scene.part("design", top)
        results.append(scene.through(scene.mapper(name, 0.6).InverseMap, np.cos(7 * flat)))
    assert relative_error(*results) < 1e-5


def test_a_surface_filter_moves_the_listed_middle_nodes_and_names_the_others(warnings):
    _, points, cells, _, own = plate("tetrahedron10")
    arguments = SURFACE, points, "tetrahedron10", cells
    (expected,) = both_ways(*arguments, {"triangle6": own})
    assert relative_error(both_ways(*arguments, {"triangle3": own[:, :3]}, np.unique(own))[0], expected) < 1e-5
    assert not warnings()
    both_ways(*arguments, {"triangle3": own[:, :3]})
    (warning,) = warnings()
    assert "does not list" in warning and f"{len(np.unique(own[:, 3:])) - 5} more" in warning


@pytest.mark.parametrize("kind", ["hexahedron8", "tetrahedron4", "hexahedron20", "quadrilateral4"])
def test_each_missing_face_that_freezes_a_node_is_named(kind, caplog, warnings):
    flat, points, cells, face_kind, own = plate(kind)
    dim, named = ELEMENTS[kind].dim, 0
    # Without its last segment, a line is only shorter: nothing tells that from a design with a margin.
    for index in range(0, len(own), 3) if dim == 3 else np.flatnonzero((flat[own, 0] % 1).all(axis=1)):
        caplog.clear()
        faces = {face_kind: np.delete(own, index, axis=0)}
        Filter(BULK, points[:, :dim], {kind: cells}, 0.6, design_faces=faces)
        frozen = np.sort([node for node in own[index] if (flat[node, : dim - 1] % 1).all()])
        assert len(warnings()) == bool(len(frozen))
        named += bool(len(frozen))
        assert all(", ".join(map(str, frozen[:5])) in warning for warning in warnings())
    assert named > 1


@pytest.mark.parametrize("name", [BULK, SURFACE, GREEN])
def test_a_missing_condition_is_named_unless_its_nodes_are_fixed(name, capfd):
    _, points, cells, _, own = plate("hexahedron8", layers=2)
    scene = Scene(points, {"hexahedron8": cells})
    scene.part("design", conditions={"quadrilateral4": np.delete(own, 5, axis=0)})
    scene.part("pad", own[5])
    scene.mapper(name, 0.6, fixed_regions=[{"sub_model_part_name": "pad"}])
    assert "lack" not in capfd.readouterr().out
    scene.mapper(name, 0.6)
    assert f"nodes {', '.join(map(str, np.sort(scene.ids[own[5]])))}." in capfd.readouterr().out


def test_half_a_face_is_named_and_an_inner_face_is_not(warnings):
    flat, points, cells, _, own = plate("hexahedron8", layers=2)
    inner = cells[(flat[cells[:, 0], 2] == 0.5), :4]
    Filter(BULK, points, cells, 0.6, design_faces=np.vstack([own, inner]))
    assert not warnings()
    triangles = np.delete(own[:, HALVES].reshape(-1, 3), 11, axis=0)
    assert not Filter(BULK, points, cells, 0.6, design_faces=triangles).map(points)[own[5]].any()
    assert "cells: cell 10." in warnings()[0]


@pytest.mark.parametrize("name", [BULK, SURFACE])
@pytest.mark.parametrize("kind", ["hexahedron8", "tetrahedron4"])
@pytest.mark.parametrize("outside", ["bore", "pocket floor", "pad"])
def test_true_faces_outside_the_design_surface_are_held_without_a_word(outside, kind, name, warnings):
    flat, cells = meshes.grid(kind, (6, 6, 2 if outside == "pocket floor" else 1))
    centres = flat[cells].mean(axis=1)
    in_column = (np.abs(centres[:, :2] - 5 / 12) < 1 / 12).all(axis=1)
    cells = cells[~(in_column & (centres[:, 2] > {"bore": 0, "pocket floor": 0.5, "pad": 1}[outside]))]
    ((face_kind, skin),) = meshes.boundary({kind: cells}).items()
    x, y, z = flat[skin].mean(axis=1).T
    is_outside = {
        "bore": (z % 1 > 0) & (x % 1 > 0) & (y % 1 > 0),
        "pocket floor": (z == 0.5) & (x % 1 > 0) & (y % 1 > 0),
        "pad": (z == 1) & (np.abs(x - 0.5) < 1 / 6) & (np.abs(y - 0.5) < 1 / 6),
    }[outside]
    results = both_ways(name, flat, kind, cells, {face_kind: skin[~is_outside]})
    for result in results if name == BULK else ():
        assert np.array_equal(np.flatnonzero(~result.any(axis=1)), np.unique(skin[is_outside]))
    assert is_outside.any() and not warnings()


@pytest.mark.parametrize("kind", ["triangle3", "quadrilateral8"])
def test_a_hole_of_one_face_in_a_shell_is_named_unless_the_elements_have_it_too(kind, warnings):
    points, cells = meshes.dome(kind, 5)
    gone = np.linalg.norm(points[cells].mean(axis=1)[:, :2] - 0.5, axis=1).argmin()
    holed, corners = np.delete(cells, gone, axis=0), np.sort(cells[gone, : ELEMENTS[kind].corner_count])
    Filter(SURFACE, points, {kind: cells}, 0.6)
    Filter(SURFACE, points[cells[0]], {kind: [np.arange(cells.shape[1])]}, 0.6)
    shell_scene(points, holed, kind, elements={kind: holed}).mapper(SURFACE, 0.6)
    assert not warnings()
    Filter(SURFACE, points, {kind: holed}, 0.6)
    shell_scene(points, holed, kind).mapper(SURFACE, 0.6)
    shell_scene(points, holed, kind, elements={kind: cells}).mapper(SURFACE, 0.6)
    assert len(warnings()) == 3 and f"nodes {', '.join(map(str, corners))}." in warnings()[0]
