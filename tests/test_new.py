"""From a user's mesh to a case, its results, and back to a mesh."""

import json
from pathlib import Path

import cases
import meshes
import meshio
import numpy as np
import pytest
from cases import command, results
from test_mesh_files import SAMPLES

from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.fem.mesh import Block, Cells
from kratos_bsfilter.formats import mdpa
from kratos_bsfilter.formats.meshes import Group, GroupedMesh, writer_for
from kratos_bsfilter.host.arrays.mesh_needs import shape_of
from kratos_bsfilter.meshing.remesh.meaning import Needs
from kratos_bsfilter.meshing.remesh.remesher import Remesher, Stage
from kratos_bsfilter.runs.checkpoint import Checkpoint

BRACKETS = Path(__file__).parents[1] / "docs/bracket.msh", SAMPLES / "bracket.inp"
PIN = "--support", "bolts", "--load", "pin", 0, 0, "-1e3", "--young", 7e4
PULL = "--support", "clamped END", "--load", "TIP", 6, 0, 0, "--young", 100, "--poisson", 0
BEND = "--support", "left", "--load", "right", 0, 0, -1, "--young", 1e4


def new(mesh, *options, folder="case"):
    assert command("new", mesh, folder, *options) == 0
    return Path(folder, cases.FILE).absolute()


def settings_of(path):
    return json.loads(path.read_text("utf-8"))["optimization_settings"]


def energy(path):
    """Of the initial design, in a case that has the default bound."""
    return settings_of(path)["constraints"][0]["reference_value"]


def summary_of(path):
    return json.loads((results(path) / "summary.json").read_text())


def block(kind="tetrahedron4", counts=(6, 3, 3), name="block.inp", arch=0.0, **more):
    """Its groups are bare sets of nodes."""
    points, rows = meshes.grid(kind, counts)
    x, y, z = points.T
    marks = {"left": x == 0, "right": x == 1, "top": z == 1, **{key: where(x, y, z) for key, where in more.items()}}
    groups = {key: Group(np.flatnonzero(each)) for key, each in marks.items()}
    points = points * (3, 1, 1) + np.outer(arch * np.sin(np.pi * y), [0, 0, 1])
    mesh = GroupedMesh(
        points, 1 + np.arange(len(points)), Cells(Block(ELEMENTS[kind], rows, 1 + np.arange(len(rows)))), groups, []
    )
    Path(name).write_bytes(b"".join(writer_for(Path(name))(mesh)))
    return name


@pytest.mark.parametrize("name", ["4.1_binary.msh", "gmsh.inp", "tetrahedron10.inp", "prism15.msh", "hexahedron27.msh"])
def test_a_load_is_a_total_force_so_a_pulled_bar_has_its_closed_form(name):
    assert energy(new(SAMPLES / name, *PULL)) == pytest.approx(6**2 * 3 / (2 * 100), rel=1e-6)


@pytest.mark.parametrize("kind", ["hexahedron20", "tetrahedron4", "triangle3", "quadrilateral4", "quadrilateral8"])
def test_a_set_of_nodes_stands_for_its_faces_or_edges(kind):
    is_shell = ELEMENTS[kind].dim == 2
    halves = [word for _ in range(2) for word in ("--load", "right", 3, 0, 0)]
    options = "--support", "left", *halves, "--young", 100, "--poisson", 0, *("--thickness", 1) * is_shell
    path = new(block(kind, (3, 2, 2)[: 3 - is_shell]), *options)
    assert energy(path) == pytest.approx(0.54, rel=1e-6)


def test_a_shell_of_triangles_and_quadrilaterals_has_a_law_for_each():
    points, rows = meshes.mixed_grid(["quadrilateral4", "triangle3"], (3, 2))
    cells = Cells(*(Block(ELEMENTS[kind], each, each[:, 0]) for kind, each in rows.items())).numbered(1)
    groups = {name: Group(np.flatnonzero(points[:, 0] == x)) for name, x in (("left", 0), ("right", 1))}
    mesh = GroupedMesh(points, 1 + np.arange(len(points)), cells, groups, [])
    Path("a.bdf").write_bytes(b"".join(writer_for(Path("a.bdf"))(mesh)))
    path = new("a.bdf", *BEND[:4], 0, 0, "-1e-3", "--young", 1e6, "--poisson", 0, "--thickness", 0.01)
    assert energy(path) == pytest.approx(1e-3**2 / (6 * 1e6 * 0.01**3 / 12), rel=0.03)  # a cantilever


def test_without_options_the_groups_are_listed(capfd):
    assert command("new", SAMPLES / "4.1.msh") == command("new", SAMPLES / "4.1.msh", "case") == 0
    assert "Clamped_end  5 nodes, 4 faces" in capfd.readouterr().out and not Path("case").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (PULL[:-4], "add: --young E"),
        ((*PULL, "--keep", "tipp"), 'Did you mean "tip"?'),
        ((*PULL, "--keep", "beam"), "Nothing is left to design"),
        ((*PULL, "--design", "edge"), "no face on the skin"),
        ((*PULL, "--design", "clamped_end"), "--support keeps its shape"),
        ((*PULL, "--support", "ends"), 'holds all nodes of "tip"'),
        ((*PULL, "--load", "tip", -6, 0, 0), "is zero"),
        ((*PULL, "--thickness", 1), "is a solid"),
        ((*PULL, "--bound", -2), '"--bound" is -2.0'),
        ((*PULL, "--poisson", 0.5), "below 0.5"),
        (("--support", "edge", *PULL[2:]), "free to turn about Y"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(options, words, capfd):
    assert command("new", SAMPLES / "4.1.msh", "case", *options) == 1
    assert words in capfd.readouterr().err and not Path("case").exists()


def test_nothing_is_overwritten_and_a_shell_needs_its_thickness(capfd):
    before = cases.snapshot((path := new(SAMPLES / "4.1.msh", *PULL)).parent)
    assert command("new", SAMPLES / "4.1.msh", "case", *PULL) == 1 and cases.snapshot(path.parent) == before
    assert command("new", block("triangle3", 3), "other", *BEND) == 1
    errors = capfd.readouterr().err
    assert all(each in errors for each in ("overwrites nothing", "add --thickness"))


def test_limits_are_written_as_numbers(capfd):
    options = "--minimize", "compliance", "--bound", 0.5, "--density", 2, "--max-stress", 9, "--max-displacement", 0.3
    history = cases.run(new(SAMPLES / "4.1.msh", *PULL, *options), 1, "--no-verify")
    assert history.names == ["strain_energy", "mass", "stress", "displacement"]
    assert history.final.values == pytest.approx([0.54, 6, 6, 0.18]) and history.final.references == [3, 9, 0.3]
    assert "--radius" in capfd.readouterr().out


@pytest.mark.parametrize(("kind", "more"), [("hexahedron8", ()), ("triangle3", ("--thickness", 0.1))])
def test_only_the_designed_faces_move_and_the_results_are_complete(kind, more):
    is_shell = bool(more)
    counts = (8, 6) if is_shell else (6, 3, 3)
    mesh = block(kind, counts, arch=0.3 * is_shell, near=lambda x, y, z: (x < 0.7) & (is_shell | (z == 1)))
    path = new(mesh, *BEND, *more, "--minimize", "compliance", "--design", "near", "--radius", 1)
    history, first = cases.run(path, 3, "--no-verify"), cases.final_points(path)
    change = meshio.read(results(path) / "final_design.vtu").point_data["SHAPE_CHANGE"]
    stays = ((first - change)[:, 0] > 1.87) & (is_shell | ((first - change)[:, 2] == 1))
    assert (
        history.final.objective < history.iterations[0].objective and change.any() and abs(change[stays]).max() < 1e-12
    )
    summary = summary_of(path)
    assert (summary["ending"], summary["analyses"], summary["format_version"]) == ("iteration_limit", 3, 1)
    assert [each["final"] for each in summary["responses"]] == history.final.values
    qualities = meshio.read(results(path) / "final_design.vtu").cell_data["QUALITY"][0]
    assert summary["mesh"]["worst_quality"] == qualities.min() == pytest.approx(history.final.quality)


@pytest.mark.parametrize("name", ["4.1.msh", "hexahedron20.msh", "prism15.msh", "hexahedron27.msh"])
def test_the_stl_is_closed_and_faces_outwards(name):
    cases.run(path := new(SAMPLES / name, *PULL), 1, "--no-verify")
    surface = meshio.read(results(path) / "final_design.stl")
    triangles = surface.cells[0].data
    edges = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).tolist()
    assert sorted(edges) == sorted(each[::-1] for each in edges) and len(set(map(tuple, edges))) == len(edges)
    assert np.linalg.det(surface.points[triangles]).sum() / 6 == pytest.approx(3, rel=1e-6)


@pytest.mark.parametrize(("kind", "more"), [("tetrahedron4", ()), ("triangle3", ("--thickness", 0.1))])
def test_an_exported_design_has_the_last_strain_energy(kind, more, capfd):
    mesh = block(kind, (5, 4) if more else (4, 2, 1), arch=0.3 * bool(more))
    history = cases.verified(path := new(mesh, *BEND, *more, "--bound", 2, "--radius", 1), 5)
    assert history.verification and (more or history.remeshings)
    for source in ("a.msh", "a.inp", "a.bdf", results(path) / "final_design.mdpa"):
        assert isinstance(source, Path) or command("export", path.parent, source) == 0
        again = new(source, *BEND, *more, folder=Path(source).suffix)
        assert energy(again) == pytest.approx(history.final.constraints[0], rel=1e-6)
    assert command("export", results(path), "a.msh") == command("export", results(path), "a.step") == 1
    assert command("export", ".inp", "b.msh") == 1 and "holds no final_design.mdpa" in capfd.readouterr().err


def test_a_loaded_roof_may_change_and_its_gradient_knows_of_the_load():
    options = "--support", "eaves", "--load", "roof", 0, 0, -1, "--design", "roof", "--young", 1e4, "--thickness", 0.1
    mesh = block("triangle3", (8, 6), arch=0.3, eaves=lambda x, y, z: y % 1 == 0, roof=lambda x, y, z: x >= 0)
    with cases.editing(path := new(mesh, *options, "--minimize", "compliance", "--bound", 2)) as settings:
        settings["objectives"][0]["project_gradient_on_surface_normals"] = False
        settings["optimization_algorithm"]["max_step"] = 1e-4
    first, second = cases.run(path, 2, "--no-verify").iterations
    gradient = Checkpoint.load(results(path)).arrays["quasi-Newton gradients"][0]
    change = meshio.read(results(path) / "final_design.vtu").point_data["SHAPE_CHANGE"]
    assert second.objective - first.objective == pytest.approx(np.sum(gradient * change), rel=0.02)


def test_rounding_errors_do_not_change_a_new_mesh(random):
    source = mdpa.read(new(block("tetrahedron4", (6, 2, 2)), *BEND).with_name("mesh.mdpa"))
    remesher, moved = Remesher(source, shape_of, Needs(False)), meshes.warped(source.points, 0.03)
    first, second = (
        remesher(Stage(source, source.points), moved + random.normal(size=moved.shape) * 1e-11).stage.source
        for _ in range(2)
    )
    np.testing.assert_allclose(first.points, second.points, atol=1e-9)


@pytest.mark.slow
def test_the_bracket_takes_the_same_first_step_from_both_formats():
    paths = [new(each, *PIN, "--bound", 2, "--order", 1, folder=each.suffix) for each in BRACKETS]
    first, second = (cases.run(each, 2) for each in paths)
    assert first.final.objective < 0.97 * first.iterations[0].objective
    assert first.final.values == pytest.approx(second.final.values, rel=0.01)
