"""Raising and splitting an .mdpa in place."""

from pathlib import Path

import KratosMultiphysics as KM
import KratosMultiphysics.StructuralMechanicsApplication as SM
import meshes
import numpy as np
import pytest
from scipy.spatial import cKDTree

from kratos_bsfilter.errors import MeshError
from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.fem.geometry import measures
from kratos_bsfilter.fem.mesh import Block, Cells
from kratos_bsfilter.fem.quality import quality
from kratos_bsfilter.fem.topology import skin
from kratos_bsfilter.formats import mdpa
from kratos_bsfilter.formats.mdpa import Entities
from kratos_bsfilter.formats.mdpa.writer import plain
from kratos_bsfilter.host.arrays.mesh_needs import shape_of
from kratos_bsfilter.meshing.refine import raised, split

LINEAR = ["tetrahedron4", "hexahedron8", "prism6", "pyramid5", "triangle3", "quadrilateral4"]
KINDS = [name for name, element in ELEMENTS.items() if element.dim > 1]
INEXACT = ("prism15", "pyramid13")  # Kratos' own fail the patch test on any mesh.
SHELL = "ShellThinElementCorotational3D{1}N"
YOUNG = 100.0


def model(points, cells, sets=(), more="", element="SmallDisplacementElement{}D{}N", entities=()):
    """Cells by kind, with loads' conditions in the part "end" at x = 1, and bare sets of nodes. Node ids are even."""
    dim, blocks, parts = ELEMENTS[next(iter(cells))].dim, list(entities), {}
    load = ("LineLoadCondition{}D{}N", "SurfaceLoadCondition{}D{}N")[dim - 2]
    end = meshes.boundary(cells, points[:, 0] == 1)
    for kind, name, part, rows_by_shape in (("Elements", element, "body", cells), ("Conditions", load, "end", end)):
        count = 0
        for rows in rows_by_shape.values():
            ids, count = count + 1 + np.arange(len(rows)), count + len(rows)
            blocks.append(
                Entities(kind, name.format(3 if element == SHELL else dim, rows.shape[1]), ids, 0 * ids, 2 * rows + 2)
            )
        nodes = np.unique(np.concatenate([np.zeros(0, int), *rows_by_shape.values()], axis=None))
        parts[part] = {"Nodes": 2 * nodes + 2, kind: 1 + np.arange(count)}
    parts |= {name: {"Nodes": 2 * np.flatnonzero(where(*points.T)) + 2} for name, where in dict(sets).items()}
    text = plain(2 * np.arange(len(points)) + 2, points, blocks, parts)
    return mdpa.read(Path("mesh.mdpa"), data=text + more.encode())


def box(kind, counts=2, **more):
    return model(*meshes.mixed_grid(kind.split("+"), counts), **more)


def is_flat(kind):
    return kind.startswith(("triangle", "quadrilateral"))


def cells_of(source, kind="Elements"):
    own = (each for each in source.entities if each.kind == kind)
    return Cells(*(Block(shape_of(each), np.searchsorted(source.node_ids, each.nodes), each.ids) for each in own))


def read_by_kratos(source, owner):
    part = owner.CreateModelPart("structure")
    for variable in (KM.DISPLACEMENT, KM.REACTION, KM.VOLUME_ACCELERATION, SM.POINT_LOAD):
        part.AddNodalSolutionStepVariable(variable)
    Path("finer.mdpa").write_bytes(source.data)
    KM.ModelPartIO("finer", KM.IO.READ | KM.IO.SKIP_TIMER).ReadModelPart(part)
    return part


def pulled(source):
    """Kratos' displacements and energy of a unit box on rollers under unit tension; Poisson's ratio is 1/4."""
    owner = KM.Model()
    dim, part = cells_of(source).dim, read_by_kratos(source, owner)
    part.ProcessInfo[KM.DOMAIN_SIZE] = dim
    material = part.GetProperties(0)
    material[KM.YOUNG_MODULUS], material[KM.POISSON_RATIO], material[KM.THICKNESS] = YOUNG, 0.25, 1.0
    material[KM.CONSTITUTIVE_LAW] = SM.LinearElastic3DLaw() if dim == 3 else SM.LinearElasticPlaneStress2DLaw()
    for axis in "XYZ"[:dim]:
        moving, reaction = (getattr(KM, f"{name}_{axis}") for name in ("DISPLACEMENT", "REACTION"))
        KM.VariableUtils().AddDof(moving, reaction, part)
        KM.VariableUtils().ApplyFixity(moving, True, part.GetSubModelPart(axis).Nodes)
    for condition in part.GetSubModelPart("end").Conditions:
        condition.SetValue(SM.SURFACE_LOAD if dim == 3 else SM.LINE_LOAD, [1.0, 0.0, 0.0])
    part.SetBufferSize(2)
    builder = KM.ResidualBasedBlockBuilderAndSolver(KM.SkylineLUFactorizationSolver())
    scheme = KM.ResidualBasedIncrementalUpdateStaticScheme()
    strategy = KM.ResidualBasedLinearStrategy(part, scheme, builder, False, False, False, False)
    strategy.SetEchoLevel(0)
    strategy.Solve()
    moves = np.array([node.GetSolutionStepValue(KM.DISPLACEMENT) for node in part.Nodes])
    ends = cells_of(source, "Conditions")
    work = sum(
        np.einsum("qab,ca->c", block.element.integration_tables[2], moves[block.nodes, 0])
        @ measures(source.points, Cells(block))
        / block.element.quadrature[1].sum()
        for block in ends
    )
    return moves, work / 2


ROLLERS = {"X": lambda x, y, z: x == 0, "Y": lambda x, y, z: y == 0, "Z": lambda x, y, z: z == 0}


def assert_passes_patch_test(source):
    moves, energy = pulled(source)
    assert moves == pytest.approx(source.points * (1, -0.25, -0.25) / YOUNG, abs=1e-10)
    assert energy == pytest.approx(0.5 / YOUNG)


def assert_fills_the_box(source):
    cells, points = cells_of(source), source.points
    assert measures(points, cells).sum() == pytest.approx(1)
    assert measures(points, skin(cells)).sum() == pytest.approx(2 * cells.dim)
    assert measures(points, cells_of(source, "Conditions")).sum() == pytest.approx(1)
    assert quality(points, cells, cells.dim == 2).min() > 0.1
    assert len(np.unique(points.round(9), axis=0)) == len(points) == cells.touched_nodes(len(points)).sum()


@pytest.mark.parametrize("kind", [*LINEAR, "hexahedron8+pyramid5", "triangle3+quadrilateral4"])
def test_raising_keeps_the_box_and_its_ids(kind):
    old = box(kind)
    new, interpolation = raised(old, shape_of, is_flat(kind))
    assert_fills_the_box(new)
    assert all(block.element.extra_nodes for block in cells_of(new) + cells_of(new, "Conditions"))
    assert [each.ids.tolist() for each in new.entities] == [each.ids.tolist() for each in old.entities]
    assert (new.node_ids[: len(old.node_ids)] == old.node_ids).all()
    assert (new.parts["body"]["Nodes"] == new.node_ids).all()
    assert interpolation @ old.points == pytest.approx(new.points)
    assert raised(new, shape_of, is_flat(kind)).source is new


@pytest.mark.parametrize("kind", [each for each in LINEAR if each not in ("prism6", "pyramid5")])
def test_a_raised_bar_passes_the_patch_test(kind):
    assert_passes_patch_test(raised(box(kind, sets=ROLLERS), shape_of, is_flat(kind)).source)


def ids_in(source, where):
    """Of the elements whose centres are there."""
    cells = cells_of(source)
    return np.concatenate([block.ids for block in cells])[where(*map(cells.mean_of, source.points.T))]


def near_end(x, y, z):
    return (x > 0.5) & (y < 0.5) & (z < 0.5)


def refinements(source, is_planar):
    yield (higher := raised(source, shape_of, is_planar).source)
    yield split(source, shape_of, is_planar).source
    yield split(higher, shape_of, is_planar).source


@pytest.mark.parametrize("kind", [*KINDS, "hexahedron20+pyramid13", "triangle6+quadrilateral8"])
def test_splitting_keeps_the_box_and_halves_its_edges(kind):
    old = box(kind)
    new = split(old, shape_of, is_flat(kind)).source
    assert_fills_the_box(new)
    assert len(cells_of(new)) == sum(
        len(each) * (10 if each.element.shape.apex else 2**each.element.dim) for each in cells_of(old)
    )
    assert (new.points[: len(old.points)] == old.points).all()
    assert len(new.parts["body"]["Elements"]) == len(cells_of(new))
    assert new.parts["end"]["Nodes"].tolist() == new.node_ids[np.isclose(new.points[:, 0], 1)].tolist()


@pytest.mark.parametrize("kind", [each for each in KINDS if ELEMENTS[each].extra_nodes])
def test_quadratic_cells_keep_their_curves_and_quadratic_fields(kind):
    def bent(points):
        return points + 0.2 * points[:, [1, 0, 2]] ** 2

    points, cells = meshes.mixed_grid([kind], 2)
    straight, curved = (model(each, cells) for each in (points, bent(points)))
    finer, interpolation = split(straight, shape_of, is_flat(kind), ids_in(straight, near_end))
    assert interpolation @ bent(points) == pytest.approx(bent(finer.points))
    new = split(curved, shape_of, is_flat(kind)).source
    volumes = [measures(each.points, cells_of(each)).sum() for each in (curved, new)]
    assert volumes == pytest.approx([0.96 * (1 if is_flat(kind) else 1.2)] * 2)


@pytest.mark.parametrize("kind", [each for each in KINDS if each not in INEXACT])
def test_a_locally_split_bar_passes_the_patch_test(kind):
    old = box(kind, sets=ROLLERS)
    new = split(old, shape_of, is_flat(kind), ids_in(old, near_end)).source
    assert_passes_patch_test(new)
    assert bool(len(new.constrained_nodes())) == kind.startswith(("hexahedron", "prism", "quadrilateral"))
    assert (len(cells_of(new)) < len(cells_of(old)) * 2 ** ELEMENTS[kind].dim) == (kind != "pyramid5")


@pytest.mark.parametrize("kind", ["tetrahedron4", "tetrahedron10", "triangle3", "triangle6"])
@pytest.mark.parametrize("seed", range(2))
def test_simplices_stay_conforming_and_sound_when_split_again_and_again(kind, seed):
    random, dim = np.random.default_rng(seed), ELEMENTS[kind].dim
    points, cells = meshes.mixed_grid([f"{kind.rstrip('0123456789')}{dim + 1}"], 3)
    source = model(points + random.uniform(-0.05, 0.05, points.shape) * (points % 1 > 0), cells)
    source = raised(source, shape_of, dim == 2).source if ELEMENTS[kind].extra_nodes else source
    spot = random.random(3) * (1, 1, dim - 2)
    for _ in range(5):
        (block,) = cells_of(source)
        rows = np.linalg.norm(source.points[block.corners].mean(axis=1) - spot, axis=1).argsort()[:4]
        source = split(source, shape_of, dim == 2, block.ids[rows]).source
        assert_fills_the_box(source)
        middles = source.points[block.nodes[rows][:, np.array(block.element.shape.edges)]].mean(axis=2).reshape(-1, 3)
        assert cKDTree(source.points[cells_of(source).blocks[0].corners.ravel()]).query(middles)[0].max() < 1e-12
    assert len(cells_of(source)) < 4000


SETS = {
    "face": lambda x, y, z: x == 0,
    "two_faces": lambda x, y, z: (x == 0) | (y == 1),
    "other_two": lambda x, y, z: (x == 0) | (y == 0),
    "strip": lambda x, y, z: (y == 0) & (x <= 0.25),
    "skin": lambda x, y, z: (x % 1 == 0) | (y % 1 == 0),
    "rim": lambda x, y, z: (z == 0) & ((x % 1 == 0) | (y % 1 == 0)),
    "bent_line": lambda x, y, z: (z == 0) & (((x == 0.5) & (y <= 0.5)) | ((y == 0.5) & (x >= 0.5))),
    "axis": lambda x, y, z: (x == 0.5) & (y == 0.5),
    "section": lambda x, y, z: x == 0.5,
    "layer": lambda x, y, z: x <= 0.25,
    "half": lambda x, y, z: x <= 0.5,
    "corners": lambda x, y, z: (x % 1 == 0) & (y % 1 == 0) & (z == 0),
}


@pytest.mark.parametrize("kind", ["tetrahedron4", "hexahedron8", "prism6", "triangle3", "quadrilateral4"])
def test_a_set_of_nodes_gains_those_in_what_it_stands_for(kind):
    for new in refinements(box(kind, (4, 4, 2)[: ELEMENTS[kind].dim], sets=SETS), is_flat(kind)):
        expected = {name: new.node_ids[where(*new.points.round(9).T)] for name, where in SETS.items()}
        assert [name for name in SETS if not np.array_equal(new.parts[name]["Nodes"], expected[name])] == []


def test_point_loads_beams_and_markers():
    one = np.array([1, 2])
    entities = [
        Entities("Conditions", "PointLoadCondition3D1N", 100 + one, 0 * one, np.array([[2], [4]])),
        Entities("Elements", "TrussElement3D2N", np.array([101]), np.array([0]), np.array([[2, 4]])),
        Entities("Elements", "Element3D3N", np.array([102]), np.array([0]), np.array([[2, 4, 8]])),
        Entities("Geometries", "Line3D2", np.array([1]), None, np.array([[2, 4]])),
    ]
    tips = """Begin SubModelPart tips
    Begin SubModelPartNodes 2 4 End SubModelPartNodes Begin SubModelPartConditions 101 102 End SubModelPartConditions
    End SubModelPart"""
    higher, halved, _ = refinements(box("tetrahedron4", 1, entities=entities, more=tips), False)
    names = ["PointLoadCondition3D1N", "TrussElement3D2N", "SurfaceElement3D6N", "Line3D3"]
    assert [each.type_name for each in higher.entities[:4]] == names
    assert [len(each.ids) for each in halved.entities[:4]] == [2, 2, 4, 2]
    assert higher.parts["tips"]["Nodes"].tolist() == halved.parts["tips"]["Nodes"].tolist() == [2, 4]


def test_data_carry_over():
    points, cells = meshes.mixed_grid(["tetrahedron4"], 2)
    nodes = list(zip(2 * np.arange(len(points)) + 2, *points.T, strict=True))
    blocks = {
        "NodalData DISPLACEMENT_X": [f"{n} 1 {y}" for n, x, y, z in nodes if x == 0],
        "NodalData BOUNDARY": [f"{n}" for n, x, y, z in nodes if x == 0],
        "NodalData VOLUME_ACCELERATION": [f"{n} 0 [3]({x},0,{-z})" for n, x, y, z in nodes if x or z],
        "NodalData POINT_LOAD": [f"{n} 0 [3](1,0,0)" for n, x, y, z in nodes if x == 1],
        "ElementalData DENSITY": ["3 7.5"],
        "ConditionalData PRESSURE": ["1 2.5"],
    }
    more = "".join("\n".join([f"Begin {name}", *rows, f"End {name.split()[0]}\n"]) for name, rows in blocks.items())
    new = split(model(points, cells, more=more), shape_of, False).source
    owner = KM.Model()
    part = read_by_kratos(new, owner)
    x, y, z = new.points.T

    def nodal(variable):
        return np.array([node.GetSolutionStepValue(variable) for node in part.Nodes])

    assert [node.IsFixed(KM.DISPLACEMENT_X) for node in part.Nodes] == (x == 0).tolist()
    assert [node.Is(KM.BOUNDARY) for node in part.Nodes] == (x == 0).tolist()
    assert nodal(KM.DISPLACEMENT_X) == pytest.approx(y * (x == 0))
    assert nodal(KM.VOLUME_ACCELERATION) == pytest.approx(np.column_stack([x, 0 * y, -z]))
    assert nodal(SM.POINT_LOAD).sum() == 9
    assert sum(each[KM.DENSITY] * each.GetGeometry().Volume() for each in part.Elements) == pytest.approx(7.5 / 48)
    assert sum(each[KM.PRESSURE] * each.GetGeometry().Area() for each in part.Conditions) == pytest.approx(2.5 / 8)


@pytest.mark.parametrize("kind", ["tetrahedron4", "hexahedron8", "triangle3"])
def test_a_tied_interface_stays_closed(kind):
    points, rows = meshes.grid(kind, (1, 2, 1)[: ELEMENTS[kind].dim])
    left, right, count = points * (0.5, 1, 1), points * (0.5, 1, 1) + (0.5, 0, 0), len(points)
    pairs = list(zip(np.flatnonzero(points[:, 0] == 0) + count, np.flatnonzero(points[:, 0] == 1), strict=True))
    ties = ""
    for turn, axis in enumerate("XYZ"[: ELEMENTS[kind].dim]):
        ties += f"Begin Constraints LinearMasterSlaveConstraint DISPLACEMENT_{axis} DISPLACEMENT_{axis}\n"
        ties += "".join(f"{100 * turn + a} 0.0 [1.0] {2 * a + 2} {2 * b + 2}\n" for a, b in pairs) + "End Constraints\n"
    old = model(np.vstack([left, right]), {kind: np.vstack([rows, rows + count])}, ROLLERS, ties)
    for new in refinements(old, is_flat(kind)):
        assert new.node_ids[new.points[:, 0] == 0.5].tolist() == np.unique(new.constrained_nodes()).tolist()
        assert_passes_patch_test(new)


@pytest.mark.parametrize("kind", ["triangle3", "quadrilateral4"])
def test_a_shell_is_split_onto_its_sphere(kind):
    points, rows = meshes.sphere(6, kind=kind)
    old = model(points + 3, {kind: rows}, element=SHELL)
    assert raised(old, shape_of, False).source is old
    new, interpolation = split(old, shape_of, False, np.arange(1, 20))
    on_facets, lifted = (abs(np.linalg.norm(each - 3, axis=1) - 1) for each in (interpolation @ old.points, new.points))
    assert lifted.max() < 0.05 * on_facets.max()
    assert not skin(cells_of(new))


@pytest.mark.parametrize("kind", ["triangle3", "quadrilateral4"])
def test_a_shell_keeps_its_flat_regions_folds_and_planes_of_symmetry(kind):
    """A quarter of a cylinder runs into a flat wall, which has a flange at a right angle."""
    unit, rows = meshes.grid(kind, (12, 3))
    steps = (12 * unit[:, 0]).round()
    angles = steps.clip(max=6) * np.pi / 12
    x, z = np.sin(angles) + (steps - 9).clip(0) / 4, np.cos(angles) - (steps - 6).clip(0, 3) / 4
    old = model(np.column_stack([x + 2, unit[:, 1], z]), {kind: rows}, element=SHELL)
    new, interpolation = split(old, shape_of, False)
    (x, y, z), (along, across, _) = (new.points - (2, 0, 0)).T, (interpolation @ unit).T
    sagitta = 1 - np.cos(np.pi / 24)
    assert np.hypot(x, z)[along < 0.5] == pytest.approx(1, abs=0.3 * sagitta)
    assert new.points[along >= 0.5] == pytest.approx((interpolation @ old.points)[along >= 0.5], abs=1e-12)
    assert abs(x[along == 0]).max() < 1e-12 and abs(y - across)[across % 1 == 0].max() < 1e-12


def test_what_cannot_be_done_is_named():
    with pytest.raises(MeshError, match="no element 99"):
        split(box("hexahedron8"), shape_of, False, np.array([1, 99]))
    with pytest.raises(MeshError, match="no SmallDisplacementBbarElement3D8N in the shape of a hexahedron20"):
        raised(box("hexahedron8", element="SmallDisplacementBbarElement{}D{}N"), shape_of, False)
