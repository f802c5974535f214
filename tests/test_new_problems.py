"""The loads, supports, limits and plane models of `new`, against closed forms."""

import json
import re
import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import cases
import KratosMultiphysics as KM
import meshes
import numpy as np
import pytest
from cases import command
from KratosMultiphysics.StructuralMechanicsApplication.structural_mechanics_analysis import StructuralMechanicsAnalysis
from scipy.spatial.transform import Rotation
from test_new import energy, new, settings_of

from kratos_bsfilter.cases.case import working_in
from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.fem.mesh import Block, Cells
from kratos_bsfilter.formats import mdpa
from kratos_bsfilter.formats.meshes import Group, GroupedMesh, writer_for
from kratos_bsfilter.host.arrays import model
from kratos_bsfilter.host.arrays.mesh_needs import read_grouped, shape_of
from kratos_bsfilter.host.responses.structural.settings import parse
from kratos_bsfilter.host.responses.structural.study import Study
from kratos_bsfilter.meshing.refine import split

YOUNG = 1e6
MATERIAL = "--young", YOUNG, "--poisson", 0
CLAMP = "--support", "x0", *MATERIAL
PULL = *CLAMP, "--load", "x1", 6, 0, 0


def grid(kind, counts, place=lambda points: points * (3, 1, 1), name="part.inp", plane=None, **more):
    """The unit square or cube, put in its place. Its sides are sets of nodes from x0 to z1."""
    points, rows = meshes.grid(kind, counts)
    marks = {f"{'xyz'[a]}{end}": points[:, a] == end for a in range(ELEMENTS[kind].dim) for end in (0, 1)}
    marks |= {"all": points[:, 0] >= 0} | {key: where(*points.T) for key, where in more.items()}
    groups = {key: Group(np.flatnonzero(each)) for key, each in marks.items()}
    cells = Cells(Block(ELEMENTS[kind], rows, 1 + np.arange(len(rows))))
    mesh = GroupedMesh(place(points), 1 + np.arange(len(points)), cells, groups, [], plane)
    Path(name).write_bytes(b"".join(writer_for(Path(name))(mesh)))
    return name


def sector(degrees, start=0):
    """Of a tube with the radii 1 and 2 and the length 1. x runs outwards, and y around it."""

    def place(points):
        angles = np.radians(start + degrees * points[:, 1])
        return np.column_stack([*((1 + points[:, 0]) * np.array([np.cos(angles), np.sin(angles)])), points[:, 2]])

    return place


def planes(*names):
    return [word for name in names for word in ("--symmetry", name)]


def analysed(path, is_split=False):
    """The first constraint's nodes, nodal loads and fields."""
    with working_in(path.parent):
        source, given = mdpa.read(Path("mesh.mdpa")), settings_of(path)["constraints"][0]["response_settings"]
        source = split(source, shape_of, False, None).source if is_split else source
        with closing(Study(source, [parse(given)])) as study:
            loads = study.cases.solved(given["primal_settings"]).loading.loads
            return study.cases.points, loads, study.analysed().load_cases[0]


def in_plain_kratos(path):
    """The displacements."""
    settings, whole = json.loads(path.with_name("primal_parameters.json").read_text()), KM.Model()
    settings["solver_settings"]["model_import_settings"]["input_type"] = "mdpa"
    with working_in(path.parent):
        StructuralMechanicsAnalysis(whole, model.to_parameters(settings)).Run()
    return model.read_field(whole["structure"], KM.DISPLACEMENT)


def limits(path):
    return {each["identifier"]: each["reference_value"] for each in settings_of(path)["constraints"]}


@pytest.fixture(autouse=True)
def without_false_alarms(capfd):
    yield
    assert not re.findall(r'warning: "primal.*|.*has no effect.*', capfd.readouterr().out)


@pytest.mark.parametrize(("kind", "thickness"), [("tetrahedron4", None), ("triangle3", 0.5), ("quadrilateral8", 2)])
def test_loads_on_one_group_and_on_overlapping_ones_add_up(kind, thickness):
    mesh = grid(kind, 2, again=lambda x, y, z: x == 1)
    loads = "--pressure", "x1", 1, "--pressure", "X1", 2, "--pressure", "again", 4, "--load", "again", -5, 0, 0
    path = new(mesh, *PULL, *loads, *("--thickness", thickness) * bool(thickness))
    area = thickness or 1
    assert energy(path) == pytest.approx((6 - 5 - 7 * area) ** 2 * 3 / (2 * YOUNG * area), rel=1e-6)
    assert in_plain_kratos(path)[:, 0].min() == pytest.approx((1 - 7 * area) * 3 / (YOUNG * area), rel=1e-6)


@pytest.mark.parametrize(
    ("kind", "degrees", "start", "more"),
    [
        ("quadrilateral8", 90, 0, ("--plane-strain",)),
        ("quadrilateral8", -40, 10, ()),
        ("hexahedron20", 30, 0, planes("z0", "z1")),
    ],
)
def test_a_sector_of_a_thick_tube_has_lames_solution(kind, degrees, start, more):
    mesh = grid(kind, (4, 4, 1)[: ELEMENTS[kind].dim], sector(degrees, start))
    path = new(mesh, *planes("y0", "y1"), *more, "--pressure", "x0", 3, "--young", YOUNG)
    widening = (1.3 * (0.4 + 4) if more else 0.7 + 1.3 * 4) / YOUNG
    assert energy(path) == pytest.approx(3 * widening * np.radians(abs(degrees)) / 2, rel=2e-3)
    # In plain Kratos a pressure follows its faces, which stiffens a little.
    np.testing.assert_allclose(in_plain_kratos(path), analysed(path)[2].displacement, atol=1e-5 * widening)


@pytest.mark.parametrize("degrees", [90, 50])
def test_a_sector_of_a_thin_tube_widens_without_bending(degrees):
    def place(points):
        return sector(degrees)(np.column_stack([0 * points[:, 0], points[:, 1], points[:, 0]]))

    options = *planes("y0", "y1", "x0"), "--pressure", "all", 1, "--design", "all", "--thickness", 0.01
    points, _, fields = analysed(new(grid("quadrilateral4", (2, 6), place), *options, *MATERIAL))
    # The cells' normals point to the axis, so the pressure is inside.
    np.testing.assert_allclose(fields.displacement, points * (1, 1, 0) / (YOUNG * 0.01), atol=1e-6)


def test_oblique_planes_may_meet_each_other_and_a_support():
    turn = Rotation.from_rotvec((0.3, 0.5, 0.7))
    mesh = grid("tetrahedron4", 2, turn.apply, corner=lambda x, y, z: x + y + z == 0)
    options = *planes("x0", "y0", "z0"), "--support", "corner:y", "--pressure", "x1", 2, "--young", YOUNG
    assert energy(path := new(mesh, *options, "--order", 1)) == pytest.approx(2**2 / (2 * YOUNG), rel=1e-6)
    np.testing.assert_allclose(in_plain_kratos(path), analysed(path)[2].displacement, atol=1e-12)


@pytest.mark.parametrize(("kind", "more"), [("hexahedron8", ()), ("quadrilateral4", ("--thickness", 0.1))])
def test_a_half_has_half_the_energy_and_stays_on_its_plane(kind, more):
    def arch(width):
        return lambda p: p * (3, width, 1) + np.outer(0.3 * np.cos(width * p[:, 1] + 1 - width), (0, 0, 1))

    def halved(width):
        return lambda p: arch(1)(p * (1, width, 1) - (0, width - 1, 0))

    counts, options = (4, 3, 2)[: ELEMENTS[kind].dim], ("--support", "x0", "--young", YOUNG, *more, "--radius", 1.5)
    whole = new(grid(kind, (4, 6, *counts[2:]), halved(2)), *options, "--load", "x1", 0, 0, 2, folder="whole")
    half = new(grid(kind, counts, halved(1)), *options, "--load", "x1", 0, 0, 1, *planes("y0"))
    assert energy(half) == pytest.approx(energy(whole) / 2, rel=1e-6)
    first = read_grouped(half.with_name("mesh.mdpa"))
    cases.run(half, 3, "--no-verify")
    change = (cases.final_points(half) - first.points)[first.groups["y0"].nodes]
    assert abs(change[:, 1]).max() < 1e-12 < 1e-3 < abs(change).max()


def test_supports_hold_only_their_components():
    mesh = grid("hexahedron8", 2)
    Path(mesh).write_text(Path(mesh).read_text().replace("=z0", "=y0:x"))  # a group, and no component of y0
    held = "--support", "x0:x", "--support", "y0:Y", "--support", "y0:x:z"
    path = new(mesh, *held, "--load", "x1", 6, 0, 0, "--young", YOUNG)
    assert energy(path) == pytest.approx(6**2 * 3 / (2 * YOUNG), rel=1e-6)
    assert energy(new(mesh, "--support", "y0:x", *PULL[2:], folder="clamped")) > 0


@pytest.mark.parametrize(("held", "factor"), [("xyz", 1 / 240), ("xyz,ry", 1 / 1440)])
def test_a_shells_edge_is_pinned_or_clamped(held, factor):
    supports = [word for side in ("x0", "x1") for word in ("--support", f"{side}:{held}")]
    options = *supports, "--gravity", 0, 0, -2, "--density", 5, "--thickness", 0.1, *MATERIAL
    path = new(grid("triangle3", (16, 3)), *options)
    assert energy(path) == pytest.approx(factor * 3**5 / (YOUNG * 0.1**3 / 12), rel=0.03)


@pytest.mark.parametrize("kind", ["tetrahedron4", "triangle3"])
def test_a_bar_hangs_under_its_own_weight(kind):
    path = new(grid(kind, 2), *CLAMP, "--gravity", 4, 0, 0, "--gravity", 1, 0, 0, "--density", 2)
    assert energy(path) == pytest.approx(10**2 * 3**3 / (6 * YOUNG), rel=1e-6)


@pytest.mark.parametrize(("kind", "counts"), [("hexahedron20", (2, 1, 1)), ("tetrahedron4", 2), ("triangle3", 2)])
def test_a_moment_bends_a_beam_purely_also_beside_other_loaded_faces(kind, counts):
    other = "--case", "other", "--pressure", "y1", 1
    path = new(grid(kind, counts), *CLAMP, "--case", "bending", "--moment", "x1", 0, 0, 2, *other)
    assert energy(path) == pytest.approx(2**2 * 3 * 12 / (2 * YOUNG), rel=1e-6)
    points, _, fields = analysed(path)
    np.testing.assert_allclose(fields.stress, 2 * 12 * abs(points[:, 1] - 0.5), atol=1e-5)
    assert not fields.is_singular[points[:, 0] > 2].any()


def test_a_moment_twists_a_tube():
    mesh = grid("hexahedron20", (1, 12, 1), sector(360))
    tube = read_grouped(Path(mesh))
    _, first, same = np.unique(tube.points.round(9) + 0.0, axis=0, return_index=True, return_inverse=True)
    tube.cells = tube.cells.renumbered(first[same])
    Path(mesh).write_bytes(b"".join(writer_for(Path(mesh))(tube)))
    path = new(mesh, "--support", "z0", "--moment", "z1", 0, 0, 5, *MATERIAL)
    assert energy(path) == pytest.approx(5**2 / (YOUNG * np.pi * 15 / 2), rel=2e-3)
    np.testing.assert_allclose(in_plain_kratos(path), analysed(path)[2].displacement, atol=1e-11)


@pytest.mark.parametrize(
    ("kind", "group"),
    [("tetrahedron4", "x1"), ("tetrahedron4", "corners"), ("triangle3", "x1"), ("quadrilateral4", "corner")],
)
def test_moments_have_their_total_and_no_force_on_any_mesh(kind, group):
    more = {"corners": lambda x, y, z: (x == 1) & (y % 1 + z % 1 == 0), "corner": lambda x, y, z: x + y == 2}
    mesh = grid(kind, 2, lambda p: p ** (1, 2, 1) * (3, 1, 1), **more)
    moments = "--moment", group, 1, -2, 3, "--moment", "y1", 1, 1, 1
    path = new(mesh, *CLAMP, *moments, *("--thickness", 0.1) * (ELEMENTS[kind].dim == 2))
    for is_split in (False, True):
        points, loads, fields = analysed(path, is_split)
        np.testing.assert_allclose(loads[:, :3].sum(axis=0), 0, atol=1e-9)
        turning = loads[:, 3:].sum(axis=0) if loads.shape[1] == 6 else 0
        np.testing.assert_allclose(np.cross(points, loads[:, :3]).sum(axis=0) + turning, (2, -1, 4))
    if ELEMENTS[kind].dim == 2:
        alike = 2 if kind == "triangle3" else slice(None)  # In their plane, we add the triangles' drilling moments.
        np.testing.assert_allclose(in_plain_kratos(path)[:, alike], analysed(path)[2].displacement[:, alike], atol=1e-9)


def test_each_case_has_its_own_loads_supports_and_limits(capfd):
    first = "--case", "a/b: ü", "--load", "x1", 2, 0, 0
    second = "--case", "-1", "--support", "middle", "--load", "x1", -4, 0, 0
    options = grid("hexahedron8", (4, 1, 1), middle=lambda x, y, z: x == 0.5), *PULL, *first, *second
    path = new(*options, "--bound", 2, "--max-stress", 9, "--max-displacement", 1, "--radius", 2)
    energies = [8**2 * 3 / (2 * YOUNG), 2**2 * 1.5 / (2 * YOUNG)]
    names = [f"{kind}_{key}" for kind in ("strain_energy", "stress", "displacement") for key in ("a_b_ü", "-1")]
    assert limits(path) == pytest.approx(dict(zip(names, [*(2 * np.array(energies)), 9, 9, 1, 1], strict=True)))
    said = capfd.readouterr().out
    assert "a/b: ü: largest displacement 2.4e-05, largest stress 8\n" in said and "warning" not in said
    assert "8 singular nodes at clamps and point loads are left out; their stress is up to 8\n" in said
    values = cases.run(path, 1, "--no-verify").final.values
    assert values == pytest.approx([3, *energies, 8, 2, 24 / YOUNG, 3 / YOUNG])
    for objective, value in (("compliance", sum(energies)), ("stress", 8)):
        path = new(*options, "--minimize", objective, "--bound", 0.5, "--radius", 2, folder=objective)
        assert limits(path) == {"mass": 1.5}
        assert cases.run(path, 1, "--no-verify").final.objective == pytest.approx(value)


def test_only_the_stress_region_counts(capfd):
    mesh = grid("hexahedron20", (4, 1, 1), near=lambda x, y, z: x >= 0.75)
    path = new(mesh, *CLAMP, "--gravity", 2, 0, 0, "--density", 1, "--max-stress", 9, "--stress-region", "near")
    assert cases.run(path, 1, "--no-verify").final.constraints == pytest.approx([2 * 0.75])
    assert "largest stress in near 1.5\n" in capfd.readouterr().out


def test_a_frequency_needs_no_load(capfd):
    mesh = grid("hexahedron20", (3, 1, 1), lambda p: p * (30, 1, 1))
    path = new(mesh, *CLAMP, "--density", 4, "--min-frequency", 0.08, "--radius", 9)
    (constraint,) = settings_of(path)["constraints"]
    assert (constraint["identifier"], constraint["type"], constraint["reference_value"]) == ("frequency", ">=", 0.08)
    beam = 1.875**2 / (2 * np.pi * 30**2) * (YOUNG / 12 / 4) ** 0.5
    assert cases.run(path, 1, "--no-verify").final.constraints == pytest.approx([beam], rel=0.05)
    assert "warning" not in capfd.readouterr().out
    new(mesh, *PULL, "--density", 4, "--min-frequency", 0.08, folder="idle")
    assert "warning: The loads do not change a frequency" in capfd.readouterr().out


@pytest.mark.parametrize(
    ("kind", "more", "order"),
    [("tetrahedron4", (), 2), ("tetrahedron4", ("--order", 1), 1), ("prism6", (), 1), ("prism6", ("--order", 2), 2)],
)
def test_the_order_of_the_analysis(kind, more, order):
    path = new(grid(kind, (2, 1, 1)), *CLAMP, "--moment", "x1", 0, 0, 1, *more)
    assert (energy(path) == pytest.approx(3 * 12 / (2 * YOUNG), rel=1e-6)) == (order == 2)
    assert len(mdpa.read(path.with_name("mesh.mdpa")).points) == 12


def test_a_plane_model_takes_a_load_on_its_cells():
    path = new(grid("triangle3", 2), *CLAMP, "--load", "all", 6, 0, 0, "--design", "all", "--thickness", 2)
    assert energy(path) == pytest.approx(6**2 * 3 / (6 * YOUNG * 2), rel=1e-6)


@pytest.mark.parametrize(("kind", "plane"), [("triangle3", "plane strain"), ("quadrilateral8", None)])
def test_a_plane_models_outline_moves_and_it_is_exported_as_plane_elements(kind, plane, capfd):
    mesh = grid(kind, (9, 3), lambda p: p * (3, -1, 1) + (0, 0, 5), plane=plane)
    bend = "--support", "x0", "--young", YOUNG, "--load", "x1", 0, 1, 0, "--radius", 1
    path = new(mesh, *bend, "--bound", 2)
    assert f"quasi_newton, {'with' if plane else 'without'} remeshing" in capfd.readouterr().out
    history = cases.run(path, 4, "--no-verify")
    assert history.final.objective < 0.9 * 3 and command("export", path.parent, "light.inp") == 0
    assert f"TYPE={'CPE' if plane else 'CPS'}" in Path("light.inp").read_text()
    assert energy(new("light.inp", *bend, folder="again")) == pytest.approx(history.final.constraints[0], rel=1e-6)
    if shutil.which("ccx"):
        ids = ",\n".join(map(str, read_grouped(Path("light.inp")).cells.blocks[0].ids))
        deck = f"*INCLUDE, INPUT=light.inp\n*ELSET, ELSET=e\n{ids}\n*MATERIAL, NAME=m\n*ELASTIC\n1e6, 0.3\n"
        deck += "*SOLID SECTION, ELSET=e, MATERIAL=m\n1.\n*BOUNDARY\nx0, 1, 2\n*STEP\n*STATIC\n*DSLOAD\nx1, P, 1.\n"
        Path("job.inp").write_text(deck + "*EL PRINT, ELSET=e, TOTALS=ONLY\nELSE\n*END STEP\n")
        subprocess.run(["ccx", "job"], capture_output=True, check=True)
        pushed = new("light.inp", *bend[:4], "--pressure", "x1", 1, folder="pushed")
        assert float(Path("job.dat").read_text().split()[-1]) == pytest.approx(energy(pushed), rel=0.02)


def test_the_default_radius_suits_a_small_design_surface():
    mesh = grid("triangle3", (6, 12), lambda p: sector(90)(np.column_stack([20 ** p[:, 0] - 1, p[:, 1:]])))
    options = mesh, *planes("y1"), "--support", "y0", "--gravity", 1, 0, 0, "--density", 1, *MATERIAL
    paths = new(*options, folder="whole"), new(*options, "--design", "x0")
    whole, hole = (settings_of(each)["design_variables"]["filter"]["filter_radius"] for each in paths)
    assert whole >= 3.5 and hole == pytest.approx(2**0.5 / 2, abs=0.01)


SOLID, PLANE, SHELL = ("hexahedron8", 2), ("triangle3", 2), ("triangle3", 2, lambda p: p + p[:, [2, 2, 1]] ** 2)
UPRIGHT, TURNED = ("triangle3", 2, lambda p: p[:, [0, 2, 1]]), ("hexahedron8", 2, sector(40, 10))


@pytest.mark.parametrize(
    ("mesh", "options", "words"),
    [
        (SOLID, (*PULL, "--case", "a", "--case", "b", *PULL), '--case "a" is empty'),
        (SOLID, ("--case", "a", *PULL, "--case", "A", *PULL), '"A" is given twice'),
        (SOLID, ("--case", "a", *PULL, "--case", "b", *PULL[6:]), '--support GROUP in the case "b"'),
        (SOLID, ("--case", "a", *PULL, "--case", "b", "--support", "x0:x", *PULL[6:]), 'In the case "b": The supp'),
        (SOLID, (*CLAMP, "--gravity", 0, 0, 1), "add: --density RHO"),
        (SOLID, (*CLAMP, "--min-frequency", 1, "--density", 1, "--bound", 2), "add: --load"),
        (SOLID, (*PULL, "--pressure", "y1", "inf"), "is not finite"),
        (SOLID, (*PULL, "--pressure", "edge", 1), "needs faces of its skin"),
        (SOLID, (*PULL, "--moment", "edge", 0, 0, 1), "lie on the axis"),
        (SOLID, (*PULL, "--moment", "y1", 0, 0, 1, "--design", "y1"), "keeps its shape"),
        (SOLID, (*PULL, "--support", "y0:w"), "names no components"),
        (SOLID, (*PULL, "--support", "y0:xrz"), "holds rz, but the nodes of a solid"),
        (SOLID, (*PULL, *planes("edge")), "no face on the boundary"),
        (SOLID, (*PULL, *planes("y0:x")), "is normal to x"),
        (SOLID, (*PULL, *planes("y0"), "--design", "y0"), "--symmetry keeps"),
        (SOLID, (*PULL, "--stress-region", "y0"), "is for --max-stress"),
        (SOLID, (*PULL, "--minimize", "stress", "--max-stress", 1), "Remove --max-stress"),
        (SOLID, (*PULL, "--plane-strain"), "is not flat"),
        (TURNED, (*PULL[2:], *planes("x0")), "do not lie in one plane"),
        (TURNED, (*PULL[2:], *planes("y0", "y1")), "free to move"),
        (PLANE, (*PULL, "--support", "y0:z"), "a plane model have only x, y"),
        (PLANE, (*PULL, "--moment", "x1", 1, 0, 0, "--plane-strain"), '--moment on "x1" leaves'),
        (UPRIGHT, PULL, "into the xy plane"),
        (SHELL, (*PULL, "--thickness", 1, "--order", 2), "shells are linear"),
        (SHELL, (*PULL, "--thickness", 1, "--pressure", "x1", 1), "needs faces"),
        (("hexahedron20", 1), (*PULL, "--order", 1), "this one is quadratic"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(mesh, options, words, capfd):
    assert command("new", grid(*mesh, edge=lambda x, y, z: x + y == 2), "case", *options) == 1
    assert words in capfd.readouterr().err and not Path("case").exists()


def test_options_may_be_shortened_also_where_two_start_alike():
    path = new(grid(*SOLID), "--s", "x0", "--l", "x1", 6, 0, 0, "--y", YOUNG, "--p", 0, "--min=mass")
    assert energy(path) == pytest.approx(6**2 * 3 / (2 * YOUNG))


def test_a_forgotten_case_and_a_force_across_a_plane_of_symmetry_are_pointed_out(capfd):
    new(grid("hexahedron8", (2, 1, 1)), *PULL, "--symmetry", "y0", "--case", "side", "--load", "x1", 0, 1, 0)
    said = capfd.readouterr().out
    assert '"side" is the only load case' in said and said.count('acts across "y0"') == 1
