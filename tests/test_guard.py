import KratosMultiphysics.ShapeOptimizationApplication as KSO
import meshes
import numpy as np
import pytest
from contacts import crossings
from kratos_bsfilter.examples import case_files
from meshes import relative_error
from scenes import BULK, SURFACE, case_mesh, coordinates, linear, loads, logged, method, optimize, problem, values

from kratos_bsfilter import Filter, MeshError
from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.fem.mesh import Block, Cells
from kratos_bsfilter.meshing.guard import MeshGuard

QUALITY_LOG = "Optimization_Results/mesh_quality.csv"


def guard_of(kind, points, cells):
    return MeshGuard(points, Cells(Block(ELEMENTS[kind], np.array(cells), 5 + np.arange(len(cells)), "element")))


def volumes(points, cells):
    return np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) / 6


def test_a_harmless_step_passes_whole():
    points, cells = meshes.grid("tetrahedron4", 2)
    assert guard_of("tetrahedron4", points, cells).check(points, meshes.warped(points) - points + 5) == (1.0, "")


@pytest.mark.parametrize(
    ("kind", "node", "move"),
    [
        ("hexahedron8", (1, 1, 1), (-0.35, -0.35, -0.35)),  # The corner's Jacobian is 1 − 3 × 0.35.
        ("tetrahedron10", (0.5, 0, 0), (-0.26, 0, 0)),  # past the quarter point
    ],
)
def test_a_corner_that_would_invert_alone_is_seen(kind, node, move):
    points, cells = meshes.grid(kind, 1)
    share, obstacle = guard_of(kind, points, cells).check(points, np.outer((points == node).all(axis=1), move))
    assert share == 0.5 and obstacle.startswith("invert element")


def test_a_face_may_neither_flip_nor_fold_onto_its_neighbour():
    def wing(degrees):
        return np.array(
            [(0, 0, 0), (0, 1, 0), (1, 0.5, 0), (np.cos(np.radians(degrees)), 0.5, np.sin(np.radians(degrees)))]
        )

    for second in ([0, 1, 3], [1, 0, 3]):
        guard = guard_of("triangle3", wing(180), [[0, 2, 1], second])
        assert guard.check(wing(180), wing(140) - wing(180)).share == 1
        share, obstacle = guard.check(wing(180), wing(0) - wing(180))
        assert share == 0.25 and "element 6" in obstacle
        for degrees in (2, -20):
            share, obstacle = guard.check(wing(30), wing(degrees) - wing(30))
            assert share <= 0.5 and "fold" in obstacle


def crushing(name, algorithm, iterations, step, **settings):
    mesh = case_mesh(BULK)
    constraints = [("c", "=")] * (algorithm != "steepest_descent")
    push = np.abs(loads(mesh, 0)[:, :1]) * (1, 0, 0)
    responses = {"f": linear(push), **({"c": linear(loads(mesh, 1) * (0, 1, 1))} if constraints else {})}
    return mesh, problem(name, 0.4, method(algorithm, iterations, step), constraints, **settings), responses


@pytest.mark.parametrize(
    "algorithm",
    [
        "steepest_descent",
        "gradient_projection",
        "penalized_projection",
        "relaxed_gradient_projection",
        "shape_fraction_optimization",
        "trust_region",
    ],
)
def test_the_books_show_the_step_that_was_taken(algorithm):
    mesh, settings, responses = crushing(BULK, algorithm, 3, 5.0)
    run = optimize(mesh, settings, responses)
    assert logged("step_share", QUALITY_LOG).max() < 1
    assert all(volumes(design, mesh.cells).min() > 0 for design in run.designs)
    pending = values(run.root, KSO.SHAPE_UPDATE)
    assert relative_error(values(run.root, KSO.SHAPE_CHANGE) - pending, run.designs[-1] - mesh.points) < 1e-12
    if algorithm == "steepest_descent":
        assert logged("step_size") == pytest.approx(5 * logged("step_share", QUALITY_LOG), rel=1e-4)


@pytest.mark.parametrize("name", [BULK, SURFACE])
def test_a_run_that_cannot_go_on_ends_normally_and_says_where(name, capfd):
    mesh, settings, responses = crushing(
        name, "steepest_descent", 200, 0.5, mesh_guard=True, mesh_guard_quality_ratio=0.2
    )
    if name == SURFACE:
        settings["model_settings"]["mesh_motion"] = case_files.mesh_motion()
        settings["design_variables"]["filter"]["fixed_regions"] = [{"sub_model_part_name": "edges"}]
    run = optimize(mesh, settings, responses)
    output = capfd.readouterr().out
    assert "mesh guard ended the optimization: any useful step would nearly collapse element" in output
    assert "Finished optimization" in output
    assert output.count("Worst element quality") == len(run.designs) == len(logged("itr", QUALITY_LOG)) < 200
    assert np.array_equal(coordinates(run.root), run.designs[-1]) and volumes(run.designs[-1], mesh.cells).min() > 0
    assert np.abs(run.designs[-1] - mesh.points).max() > 0.1
    if name == SURFACE:
        assert relative_error(values(run.root, KSO.MESH_CHANGE), run.designs[-1] - mesh.points) < 1e-12


def test_with_the_guard_off_the_same_step_inverts_the_mesh():
    with pytest.raises(MeshError, match="inverted tetrahedron4.*mesh_guard"):
        optimize(*crushing(BULK, "steepest_descent", 3, 5.0, mesh_guard=False))


def test_beads_keep_heights_and_shape_consistent_under_the_guard():
    mesh = case_mesh(SURFACE)
    beads = method("bead_optimization", 4, 1.0, bead_height=3.0, bead_direction=[1, 0, 0])
    run = optimize(mesh, problem(SURFACE, 0.2, beads, mesh_guard=True), {"f": linear(loads(mesh, 0))})
    assert logged("step_share", QUALITY_LOG)[1:].max() < 1
    corners = np.array(run.designs)[:, mesh.cells]
    normals = np.cross(corners[:, :, 1] - corners[:, :, 0], corners[:, :, 2] - corners[:, :, 0])
    assert np.sum(normals[1:] * normals[:-1], axis=2).min() > 0 == crossings(run.designs[-1], mesh.cells)
    assert relative_error(values(run.root, KSO.SHAPE_CHANGE), run.designs[-1] - mesh.points) < 1e-12


@pytest.mark.parametrize(
    ("drop", "ratio", "share"), [(0.0, 1e-4, 1), (0.8, 1e-4, 1), (1.2, 1e-4, 0.5), (3.0, 1e-4, 0.25), (0.8, 0.7, 0.5)]
)
def test_the_array_api_gives_the_share_of_a_step_that_is_safe(drop, ratio, share):
    """The apex of a tetrahedron of height 1 sinks, and a step may take at most nine tenths of a cell."""
    points = np.vstack([np.zeros(3), np.eye(3)])
    smoothing = Filter(BULK, points, [[0, 1, 2, 3]], 1.0, mesh_guard_quality_ratio=ratio)
    assert smoothing.safe_share(np.outer([0, 0, 0, -drop], [0, 0, 1])) == share
