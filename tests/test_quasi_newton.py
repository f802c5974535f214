"""The quasi-Newton algorithm in a script of ShapeOptimizationApplication, with an external analyzer."""

import logging

import meshes
import numpy as np
import pytest
from kratos_bsfilter.examples import case_files
from kratos_bsfilter.examples.mdpa import CaseMesh
from meshes import relative_error
from scenes import BULK, EXPLICIT, SURFACE, case_mesh, coordinates, logged, optimize, problem
from scipy.optimize import brentq

from kratos_bsfilter.errors import SettingsError


def method(iterations=40, **more):
    return {"name": "quasi_newton", "max_iterations": iterations, **more}


def to_nodes(points, faces, by_corner):
    result = np.zeros_like(points)
    np.add.at(result, faces, by_corner)
    return result


def area(faces, scale=1.0):
    def response(points):
        corners = points[faces]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        doubled = np.linalg.norm(normals, axis=1, keepdims=True)
        slopes = np.cross((normals / doubled)[:, None], corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]) / 2
        return scale * doubled.sum() / 2, scale * to_nodes(points, faces, slopes)

    return response


def volume(faces, scale=1.0):
    def response(points):
        corners = points[faces]
        slopes = np.cross(corners[:, [1, 2, 0]], corners[:, [2, 0, 1]]) / 6
        return scale * np.sum(slopes[:, 0] * corners[:, 0]), scale * to_nodes(points, faces, slopes)

    return response


def surface(points, faces):
    mesh = CaseMesh(points, "SurfaceElement3D3N", faces)
    mesh.add_conditions("design_surface", "SurfaceCondition3D3N", faces)
    return mesh


def egg(count=4, unit=1.0):
    points, faces = meshes.sphere(count)
    return surface(unit * points * (1.4, 1.0, 0.8), faces), faces


def reason_in(caplog):
    return [each.getMessage() for each in caplog.records if each.name.endswith("shape.run")][-1]


@pytest.fixture(autouse=True)
def logging_all(caplog):
    caplog.set_level(logging.INFO)


@pytest.mark.parametrize("name", [SURFACE, *EXPLICIT])
def test_the_least_area_around_a_volume_is_a_sphere(name, caplog):
    mesh, faces = egg(6)
    responses = {"f": area(faces), "c": volume(faces)}
    run = optimize(mesh, problem(name, 1.0, method(), [("c", "=")], remeshing=False), responses)
    points = coordinates(run.root)
    held, radii = volume(faces)(points)[0], np.linalg.norm(points - points.mean(axis=0), axis=1)
    assert "has converged" in reason_in(caplog) and len(run.designs) <= 25
    assert held == pytest.approx(volume(faces)(mesh.points)[0], rel=1e-3) and np.ptp(radii) < 0.04
    # No polyhedron reaches the sphere, and one of 432 faces misses it by 0.4%.
    assert 1 < area(faces)(points)[0] / (36 * np.pi * held**2) ** (1 / 3) < 1.005


def test_the_least_area_between_two_rings_is_a_catenoid(caplog):
    around, along = 36, 9
    angles, heights = np.meshgrid(np.arange(around) * 2 * np.pi / around, np.linspace(-0.5, 0.5, along))
    points = np.column_stack([np.cos(angles).ravel(), np.sin(angles).ravel(), heights.ravel()])
    low = np.arange(around * (along - 1))
    beside = low - low % around + (low + 1) % around
    faces = np.vstack(
        [np.column_stack([low, beside, beside + around]), np.column_stack([low, beside + around, low + around])]
    )
    mesh = surface(points, faces)
    mesh.add_nodes("rings", np.abs(points[:, 2]) == 0.5)
    settings = problem(SURFACE, 0.8, method(), fixed_regions=[{"sub_model_part_name": "rings"}], remeshing=False)
    run = optimize(mesh, settings, {"f": area(faces)})
    x, y, z = coordinates(run.root).T
    waist = brentq(lambda a: a * np.cosh(0.5 / a) - 1, 0.5, 1)
    assert "has converged" in reason_in(caplog) and len(run.designs) <= 15
    np.testing.assert_allclose(np.hypot(x, y), waist * np.cosh(z / waist), atol=5e-3)


def test_units_and_the_scales_of_responses_do_not_matter():
    def design(unit, objective_scale, constraint_scale):
        mesh, faces = egg(unit=unit)
        responses = {"f": area(faces, objective_scale), "c": volume(faces, constraint_scale)}
        run = optimize(mesh, problem(SURFACE, unit, method(6), [("c", ">=")]), responses)
        return (coordinates(run.root) - mesh.points) / unit

    assert relative_error(design(1e3, 1e-14, 1e5), design(1.0, 1.0, 1.0)) < 1e-5


def test_each_analysis_is_a_row_and_failed_ones_are_taken_back():
    mesh, faces = egg()
    calls = []

    def fragile(points):
        calls.append(points)
        if len(calls) == 2:
            raise RuntimeError("The solver diverged.")
        value, gradient = area(faces)(points)
        return {4: np.nan, 6: 2 * value}.get(len(calls), value), gradient

    run = optimize(mesh, problem(SURFACE, 1.0, method(6), [("c", "=")]), {"f": fragile, "c": volume(faces)})
    assert logged("itr").tolist() == [1, 2, 3, 4, 5, 6] and logged("accepted").tolist() == [1, 0, 1, 0, 1, 0]
    assert np.isnan(logged("f")[[1, 3]]).all() and logged("f")[4] == pytest.approx(area(faces)(calls[4])[0], rel=1e-5)
    assert logged("step_size")[2] < logged("step_size")[1] / 2 and np.array_equal(coordinates(run.root), calls[4])


def test_an_analysis_that_always_fails_ends_the_run_with_its_error():
    mesh, faces = egg()

    def broken(points):
        if not np.allclose(points, mesh.points, rtol=0, atol=1e-8):
            raise RuntimeError("The licence has expired.")
        return area(faces)(points)

    with pytest.raises(RuntimeError, match="licence"):
        optimize(mesh, problem(SURFACE, 1.0, method()), {"f": broken})


def test_max_step_bounds_the_motion():
    mesh, faces = egg()
    run = optimize(mesh, problem(SURFACE, 1.0, method(4, max_step=0.01)), {"f": area(faces)})
    np.testing.assert_allclose(np.linalg.norm(np.diff(run.designs, axis=0), axis=2).max(axis=1), 0.01, rtol=1e-6)


def towards(target):
    return lambda points: (np.sum((points - target) ** 2), 2 * (points - target))


@pytest.mark.parametrize("name", [SURFACE, BULK])
def test_a_solid_moves_with_its_interior_and_keeps_its_damped_face(name):
    mesh = case_mesh(BULK)
    settings = problem(name, 0.6, method(8), remeshing=False)
    settings["model_settings"]["damping"] = case_files.damping(["edges"], 0.3)
    if name == SURFACE:
        settings["model_settings"]["mesh_motion"] = case_files.mesh_motion()
    run = optimize(mesh, settings, {"f": towards(mesh.points * (1.3, 1, 1))})
    change, is_inside = coordinates(run.root) - mesh.points, ((mesh.points > 0.01) & (mesh.points < 0.99)).all(axis=1)
    assert logged("f")[-1] < 0.1 * logged("f")[0] and not change[mesh.points[:, 0] == 0].any()
    assert change[is_inside, 0].mean() > 0.03


def test_symmetry_holds_against_a_lopsided_objective():
    mesh, _ = egg(3)
    plane = {"plane_symmetry": True, "plane_symmetry_settings": {"point": [0, 0, 0], "normal": [1, 0, 0]}}
    target = mesh.points * 1.2 + (0.3, 0, 0)
    points = coordinates(optimize(mesh, problem(SURFACE, 1.0, method(8), **plane), {"f": towards(target)}).root)
    assert relative_error(points, mesh.points * 1.2) < 0.01


def test_a_combined_objective_finds_the_weighted_mean():
    mesh, _ = egg(3)
    settings = problem(SURFACE, 1.0, method(12))
    terms = [{"identifier": "small", "weight": 1.0}, {"identifier": "large", "weight": 3.0}]
    settings["objectives"] = [{"identifier": "f", "is_combined": True, "combined_responses": terms}]
    run = optimize(mesh, settings, {"small": towards(0.8 * mesh.points), "large": towards(1.2 * mesh.points)})
    assert relative_error(coordinates(run.root), 1.1 * mesh.points) < 0.01


def test_the_charge_for_ripples_keeps_it_from_undoing_the_filter():
    points, faces = meshes.grid("triangle3", 24)
    target = points + np.outer(0.05 * np.sin(25 * points[:, 0]), (0, 0, 1))
    run = optimize(surface(points, faces), problem(SURFACE, 0.5, method(), remeshing=False), {"f": towards(target)})
    assert np.abs(coordinates(run.root) - target).max() > 0.01


def test_without_remeshing_it_stops_at_a_poor_mesh(caplog):
    mesh = surface(*meshes.grid("triangle3", 6))
    run = optimize(mesh, problem(SURFACE, 1.0, method(), remeshing=False), {"f": towards(mesh.points * (1, 0, 0))})
    assert "too poor to trust" in reason_in(caplog) and len(run.designs) < 15
    assert np.ptp(coordinates(run.root)[:, 1]) > 0.05


def test_a_run_remeshes_by_default(caplog):
    mesh = case_mesh(BULK, 3)
    optimize(mesh, problem(BULK, 1.0, method(8)), {"f": lambda p: (np.mean(p[:, 2] ** 2), 2 * p * (0, 0, 1) / len(p))})
    assert "Remeshed from" in caplog.text


def test_settings_of_kratos_algorithms_are_named_as_idle(caplog):
    mesh, faces = egg(2)
    optimize(mesh, problem(SURFACE, 1.0, method(1, line_search={"step_size": 1.0})), {"f": area(faces)})
    assert 'no effect: "line_search"' in caplog.text


@pytest.mark.parametrize(
    ("name", "given", "named"),
    [
        ("linear", {}, "filter_function_type"),
        (SURFACE, {"max_step": 0}, "max_step"),
        (SURFACE, {"max_iterations": 0}, "max_iterations"),
        (SURFACE, {"max_steps": 1.0}, '"max_step"'),
    ],
)
def test_wrong_settings_are_named(name, given, named):
    with pytest.raises(SettingsError, match=named):
        optimize(egg(2)[0], problem(name, 1.0, {**method(), **given}), {})


def test_an_analyzer_that_needs_the_first_mesh_gets_it_back(caplog):
    mesh = surface(*meshes.grid("triangle3", 6))
    run = optimize(mesh, problem(SURFACE, 1.0, method()), {"f": towards(mesh.points * (1, 0.4, 1))})
    assert np.isnan(logged("f")).sum() == 1 and "no other is tried" in caplog.text
    assert "has converged" in reason_in(caplog)
    np.testing.assert_allclose(coordinates(run.root), mesh.points * (1, 0.4, 1), atol=0.01)
