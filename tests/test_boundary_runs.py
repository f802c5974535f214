"""Periodic sides, sliding walls and seams through whole runs, in both hosts."""

import json
from pathlib import Path

import cases
import meshes
import numpy as np
import pytest
from cases import command, editing
from kratos_bsfilter.examples import case_files, duct
from kratos_bsfilter.examples.mdpa import CaseMesh
from scenes import BULK, GREEN, SURFACE, coordinates, linear, method, optimize, problem
from test_boundaries import TILT, merged, two_patches

from kratos_bsfilter import BSFilterError

QUARTER = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1.0]])
WALLS = {key: each for key, each in duct.settings(8)["design_variables"]["filter"].items() if key.endswith("regions")}


def twisting(points):
    """Pulls all around the axis, and the passage out of shape."""
    gradient = np.cross(points, [0, 0, 1]) * (1 + 0.5 * np.sin(4 * np.arctan2(points[:, 1], points[:, 0])))[:, None]
    return -np.sum(np.arctan2(points[:, 1], points[:, 0])) * 1e3, gradient


def assert_keeps_the_boundaries(root, casing=1e-9):
    def of(name):
        return coordinates(root.GetSubModelPart(name))

    first, second = of("first") @ QUARTER.T, of("second")
    assert np.abs(first[:, None] - second).max(axis=2).min(axis=1).max() < 1e-10 and len(first) == len(second)
    assert np.abs(np.hypot(*of("casing")[:, :2].T) / duct.CASING_RADIUS - 1).max() < casing
    assert np.abs(np.abs(of("ends")[:, 2] - duct.LENGTH / 2) - duct.LENGTH / 2).max() < 1e-10


def quasi_newton(iterations):
    return {"name": "quasi_newton", "max_iterations": iterations}


@pytest.mark.parametrize(
    ("algorithm", "more"),
    [
        (method("steepest_descent", 12, 4.0), {"mesh_guard": False}),
        (method("steepest_descent", 8, 4.0), {"mesh_guard_quality_ratio": 0.9}),
        (method("trust_region", 6, 3.0), {}),
        (quasi_newton(8), {"remeshing": False}),
        (quasi_newton(8), {"remeshing": {"quality_ratio": 0.9}}),
    ],
)
def test_a_duct_that_is_turned_keeps_its_period_and_its_walls(algorithm, more):
    mesh = duct.mesh(8.0)
    run = optimize(mesh, problem(BULK, 40.0, algorithm, **WALLS, **more), {"f": twisting})
    is_remeshed = run.root.NumberOfNodes() != len(mesh.points)
    assert is_remeshed == bool(more.get("remeshing"))
    assert_keeps_the_boundaries(run.root)
    assert coordinates(run.root.GetSubModelPart("first"))[:, 1].min() > 0.3


@pytest.mark.parametrize("name", [SURFACE, GREEN])
def test_a_surface_filter_keeps_them_on_the_surface_and_a_mesh_solver_moves_the_rest(name):
    settings = problem(name, 30.0, method("steepest_descent", 4, 0.5), **WALLS, mesh_guard=True)
    settings["design_variables"]["filter"]["sliding_regions"] = WALLS["sliding_regions"][1:]
    settings["model_settings"]["mesh_motion"] = case_files.mesh_motion()
    mesh = duct.mesh(8.0)
    mesh.element_name = "Element3D4N"
    run = optimize(mesh, settings, {"f": twisting})
    assert_keeps_the_boundaries(run.root)
    assert np.abs(run.designs[-1] - mesh.points).max() > 0.5


@pytest.mark.parametrize("algorithm", ["algorithm_steepest_descent", "quasi_newton"])
@pytest.mark.parametrize("guard", [False, True])
def test_the_newer_host_keeps_them_too(algorithm, guard):
    path = cases.for_optimization_application(
        duct.write(Path("duct").absolute(), 8.0), BULK, algorithm, **WALLS, mesh_guard=guard
    )
    with editing(path) as settings:
        if algorithm == "quasi_newton":
            del settings["algorithm_settings"]["settings"]
            settings["algorithm_settings"]["max_iterations"] = 3
    history = cases.run(path, 3)
    _model, root = cases.read_mdpa(cases.results(path) / "final_design.mdpa")
    assert_keeps_the_boundaries(root, 1e-8)
    assert history.final.objective < 0.98 * history.iterations[0].objective


@pytest.mark.parametrize("algorithm", [method("steepest_descent", 6, 0.05), quasi_newton(4)])
def test_a_half_model_on_an_inclined_plane_gives_the_full_models_design(algorithm):
    grid, cells = meshes.grid("hexahedron8", 3)
    full, full_cells, index = merged(
        np.vstack([grid, grid * (-1, 1, 1)]), np.vstack([cells, cells[:, [1, 0, 3, 2, 5, 4, 7, 6]] + len(grid)])
    )

    def design(points, cells, **more):
        mesh, faces = (
            CaseMesh(TILT.apply(points), "Element3D8N", cells),
            meshes.boundary({"hexahedron8": cells})["quadrilateral4"],
        )
        faces = faces[(points[faces, 0] != 0).any(axis=1) & (points[faces, 2] != 0).any(axis=1)]
        mesh.add_conditions("design_surface", "SurfaceCondition3D4N", faces)
        mesh.add_nodes("cut", points[:, 0] == 0)
        counts = np.bincount(faces.ravel(), minlength=len(points))[:, None]
        gradient = counts * TILT.apply(np.column_stack([points[:, 0], np.cos(3 * points[:, 0]), points[:, 1]]))
        settings = problem(BULK, 0.3, algorithm, **more)
        settings["objectives"][0]["project_gradient_on_surface_normals"] = True
        return optimize(mesh, settings, {"f": linear(gradient)}).designs[-1] - mesh.points

    expected = design(full, full_cells)[index[: len(grid)]]
    assert meshes.relative_error(design(grid, cells, sliding_regions=[{"sub_model_part_name": "cut"}]), expected) < 1e-5


def test_a_seam_stays_closed_across_a_remeshing_and_check_tells_of_it(capfd):
    points, cells = two_patches("triangle3")
    mesh = CaseMesh(points, "SurfaceElement3D3N", cells)
    mesh.add_conditions("design_surface", "SurfaceCondition3D3N", cells)
    seam = [(points[:, 0] == 1) & (side == (np.arange(len(points)) < len(points) / 2)) for side in (True, False)]
    for name, nodes in zip(("left", "right"), seam, strict=True):
        mesh.add_nodes(name, nodes)

    def bulging(points):
        gradient = -np.outer(np.exp(-4 * np.sum((points[:, :2] - (0.8, 0.5)) ** 2, axis=1)), [0, 0, 1])
        return np.sum(gradient * points), gradient

    settings = problem(SURFACE, 0.6, method("steepest_descent", 8, 0.15), remeshing={"quality_ratio": 0.95})
    root = optimize(mesh, settings, {"f": bulging}).root
    left, right = (coordinates(root.GetSubModelPart(name)) for name in ("left", "right"))
    assert root.NumberOfNodes() != len(points) and np.array_equal(left, right) and left[:, 2].max() > 0.3
    Path("case.json").write_text(json.dumps({"optimization_settings": settings}))
    assert command("check", "case.json") == 0 and "12 coincident nodes are tied" in capfd.readouterr().out


@pytest.mark.parametrize("module", ["fix_vector_variable_process", "assign_vector_variable_process"])
def test_walls_that_the_mesh_solver_lets_slide_do_so_with_the_bulk_filter(module):
    points, cells = meshes.grid("hexahedron8", 3)
    mesh = CaseMesh(points, "Element3D8N", cells)
    mesh.add_conditions(
        "design_surface",
        "SurfaceCondition3D4N",
        meshes.boundary({"hexahedron8": cells}, points[:, 2] == 1)["quadrilateral4"],
    )
    mesh.add_nodes("sides", points[:, 1] % 1 == 0)
    own = {"constrained": [False, True, False]} if module[0] == "f" else {"value": [None, 0.0, None]}
    entries = [case_files.process(module, "sides", variable_name="MESH_DISPLACEMENT", **own)]
    settings = problem(BULK, 1.0, method("steepest_descent", 2, 0.1))
    settings["model_settings"]["mesh_motion"] = case_files.mesh_motion() | {
        "processes": {"boundary_conditions_process_list": entries}
    }
    motion = optimize(mesh, settings, {"f": linear(np.ones(points.shape))}).designs[-1] - points
    x, y, z = points.T
    assert not motion[y % 1 == 0, 1].any() and not motion[x % 1 == 0].any()
    rim, middle = (motion[((y % 1 == 0) == is_rim) & (x % 1 > 0) & (z == 1), 2].mean() for is_rim in (True, False))
    assert rim < 0.5 * middle < 0


def test_a_plane_mesh_of_mixed_orientation_gives_the_same_run_with_the_guard_and_remeshing():
    points, cells = meshes.grid("triangle3", 6)

    def areas(rows):
        mesh = CaseMesh(points, "Element2D3N", rows)
        edges = meshes.boundary({"triangle3": cells})["line2"]
        mesh.add_conditions("design_surface", "LineCondition2D2N", edges[points[edges, 1].min(axis=1) == 1])
        settings = problem(BULK, 0.5, method("steepest_descent", 8, 0.1), remeshing=True, minimum_thickness=0.1)
        settings["model_settings"]["domain_size"] = 2
        run = optimize(mesh, settings, {"f": lambda now: (now[:, 1].sum(), np.outer(now[:, 1] > 0, [0, 1.0, 0]))})
        return run.designs[1], sum(abs(each.GetGeometry().Area()) for each in run.root.Elements), len(run.designs[-1])

    plain, mixed = areas(cells), areas(np.where(np.arange(len(cells))[:, None] % 3, cells, cells[:, ::-1]))
    assert np.abs(mixed[0] - plain[0]).max() < 1e-7 and mixed[1] == pytest.approx(plain[1], rel=0.05)
    assert mixed[1] < 0.95 and mixed[2] != len(points)


def test_a_beam_on_the_design_surface_follows_it_with_the_bulk_filter(caplog):
    points, cells = meshes.grid("tetrahedron4", 2)
    mesh = CaseMesh(np.vstack([points, [0.5, 0.5, 2.0]]), "Element3D4N", cells)
    mesh.add_conditions("design_surface", "SurfaceCondition3D3N", meshes.boundary({"tetrahedron4": cells})["triangle3"])
    mesh.parts["design_surface"].nodes = np.append(mesh.parts["design_surface"].nodes, len(points))
    motion = (
        optimize(mesh, problem(BULK, 1.0, method("steepest_descent", 2, 0.1)), {"f": linear(mesh.points)}).designs[-1]
        - mesh.points
    )
    assert motion[-1] == pytest.approx(motion[14]) and motion[-1].any() and "follow the nearest face" in caplog.text


@pytest.mark.parametrize(
    ("algorithm", "more", "words"),
    [
        (method("bead_optimization", 2, 0.1), {}, "cannot slide"),
        (method("steepest_descent", 2, 0.1), {"sliding_morphing": True}, "Use one of them"),
        (
            method("steepest_descent", 2, 0.1),
            {"periodic_regions": [WALLS["periodic_regions"][0] | {"angle": -90}]},
            "lands 4",
        ),
        (method("steepest_descent", 2, 0.1), {"periodic_regions": [{"sub_model_part_names": ["first"]}]}, "two parts"),
    ],
)
def test_what_cannot_work_is_refused_before_the_first_analysis(algorithm, more, words):
    with pytest.raises(BSFilterError, match=words):
        optimize(duct.mesh(8.0), problem(SURFACE, 20.0, algorithm, **WALLS | more), {"f": lambda _: 1 / 0})


@pytest.mark.slow
def test_the_ducts_passage_becomes_round():
    assert command("example", "duct", "duct", "--algorithm", "quasi_newton") == 0
    history = cases.run(path := Path("duct", cases.FILE), 50)
    _model, root = cases.read_mdpa(cases.results(path) / "final_design.mdpa")
    assert_keeps_the_boundaries(root, 1e-3)
    outer, nu = duct.CASING_RADIUS**2, duct.POISSON_RATIO
    inner = outer - history.final.constraints[0] / 7.85e-6 / (np.pi / 4 * duct.LENGTH)
    lame = duct.PRESSURE**2 * outer * (1 + nu) / duct.YOUNG_MODULUS * ((1 - 2 * nu) * outer + inner) / (outer - inner)
    assert history.final.objective == pytest.approx(lame * np.pi / 4 * duct.LENGTH, rel=0.02)
    assert np.hypot(*coordinates(root.GetSubModelPart("design_surface"))[:, :2].T) == pytest.approx(
        inner**0.5, rel=0.03
    )
