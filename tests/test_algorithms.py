"""Kratos' seven algorithms with our mappers, on graded meshes and with responses of known gradient."""

from pathlib import Path

import dense
import KratosMultiphysics as KM
import KratosMultiphysics.ShapeOptimizationApplication as KSO
import meshes
import numpy as np
import pytest
from kratos_bsfilter.examples import case_files, connector, perforated_plate
from kratos_bsfilter.examples.mdpa import Part
from meshes import relative_error
from scenes import BULK, GREEN, MAPPERS, SURFACE, case_mesh, linear, loads, logged, method, optimize, problem, values

from kratos_bsfilter import Filter, MeshError, SettingsError

PROJECTING = [
    "gradient_projection",
    "penalized_projection",
    "relaxed_gradient_projection",
    "shape_fraction_optimization",
    "trust_region",
]


def responses_for(mesh, count=1):
    return {name: linear(loads(mesh, seed)) for seed, name in enumerate(["f", "c", "d"][: count + 1])}


def leak(gradient, step):
    """The change of a linear response, over the most that a step of this size could change it."""
    return abs(np.sum(gradient * step)) / np.sum(np.abs(gradient * step))


def one_projection(algorithm, step):
    """The relaxed projection would go on to add a correction once rounding has made a constraint positive."""
    return method(algorithm, 2, step, **({"max_inner_iter": 1} if "relaxed" in algorithm else {}))


def damped(settings, radius):
    settings["model_settings"]["damping"] = case_files.damping(["edges"], radius)
    return settings


@pytest.mark.parametrize("algorithm", PROJECTING)
@pytest.mark.parametrize("name", MAPPERS)
def test_a_projected_step_keeps_a_linear_constraint(name, algorithm):
    mesh = connector.mesh(12.0) if name == BULK else perforated_plate.mesh(1.5)
    run = optimize(mesh, problem(name, 20.0, one_projection(algorithm, 0.5), [("c", "=")]), responses_for(mesh))
    step = run.designs[1] - run.designs[0]
    assert leak(loads(mesh, 1), step) < 1e-5
    assert np.sum(loads(mesh, 0) * step) < -0.1 * np.sum(np.abs(loads(mesh, 0) * step))


@pytest.mark.parametrize("algorithm", ["gradient_projection", "relaxed_gradient_projection", "trust_region"])
@pytest.mark.parametrize("name", MAPPERS)
def test_several_constraints_hold_under_damping_with_interior_sensitivities(name, algorithm, random):
    mesh = case_mesh(name)
    gradients = {
        key: loads(mesh, seed) + 0.01 * random.normal(size=mesh.points.shape) for seed, key in enumerate("fcd")
    }
    settings = damped(problem(name, 0.4, one_projection(algorithm, 0.005), [("c", "="), ("d", "=")]), 0.5)
    region = {
        "sub_model_part_name": "far",
        "damping_function_type": "linear",
        "damping_radius": 0.4,
        "direction": [0.0, 0.6, 0.8],
    }
    settings["model_settings"]["direction_damping"] = {"damping_regions": [region]}
    mesh.add_nodes("far", far := mesh.points[:, 0] == 1)
    step = optimize(mesh, settings, {key: linear(each) for key, each in gradients.items()}).designs[1] - mesh.points
    assert max(leak(gradients[key], step) for key in "cd") < 1e-5
    assert not step[mesh.parts["edges"].nodes].any()
    assert np.abs(step[far] @ region["direction"]).max() < 1e-15 < np.abs(step[far]).max()


@pytest.mark.parametrize("algorithm", ["gradient_projection", "trust_region"])
@pytest.mark.parametrize("name", MAPPERS)
def test_a_small_violation_is_corrected_in_one_step(name, algorithm):
    mesh = case_mesh(name)
    settings, responses = problem(name, 0.4, method(algorithm, 2, 0.01), [("c", "<=")]), responses_for(mesh)
    start = responses["c"](mesh.points)[0]
    settings["constraints"][0].update(type="=", reference="specified_value", reference_value=start - 2e-4)
    assert responses["c"](optimize(mesh, settings, responses).designs[1])[0] - start == pytest.approx(-2e-4, rel=1e-3)


@pytest.mark.parametrize("algorithm", ["steepest_descent", "penalized_projection", "gradient_projection"])
@pytest.mark.parametrize("name", MAPPERS)
def test_step_size_is_the_largest_control_update_even_for_tiny_gradients(name, algorithm):
    mesh = case_mesh(name)
    constraints = [("c", "=")] * (algorithm != "steepest_descent")
    responses = {key: linear(1e-13 * loads(mesh, seed)) for seed, key in enumerate("fc"[: 1 + len(constraints)])}
    run = optimize(mesh, problem(name, 0.4, method(algorithm, 1, 0.01), constraints), responses)
    control = values(run.root, KSO.CONTROL_POINT_UPDATE)
    largest = np.abs(control).max() if algorithm == "gradient_projection" else np.linalg.norm(control, axis=1).max()
    assert largest == pytest.approx(0.01)
    faces = {"design_faces": mesh.rows_of("design_surface")} if name == BULK else {}
    assert (
        relative_error(
            values(run.root, KSO.SHAPE_UPDATE), Filter(name, mesh.points, mesh.cells, 0.4, **faces).map(control)
        )
        < 1e-5
    )


@pytest.mark.parametrize("name", MAPPERS)
def test_adaptive_stepping_predicts_a_linear_objective_exactly(name):
    """It grows the step only while the gain falls short of its prediction by less than the tolerance."""
    mesh = case_mesh(name)
    for tolerance, growth in ((1e-4, 1.1), (-1e-4, 1.0)):
        settings = problem(name, 0.4, method("steepest_descent", 4, 0.005, "adaptive_stepping"))
        settings["optimization_algorithm"]["line_search"]["estimation_tolerance"] = tolerance
        optimize(mesh, settings, responses_for(mesh, 0))
        assert logged("step_size") == pytest.approx(0.005 * growth ** np.arange(4), rel=1e-4)


def spring(mesh, scale):
    """Pulls the design surface towards a wavy target."""
    weights, target = np.abs(loads(mesh, 5)[:, :1]), scale * meshes.warped(mesh.points / scale, 0.02)
    return lambda points: (
        np.sum(weights * (points - target) ** 2) / scale**4,
        2 * weights * (points - target) / scale**4,
    )


VARIANTS = [(algorithm, "manual_stepping") for algorithm in (*PROJECTING, "steepest_descent")]
VARIANTS += [("steepest_descent", "adaptive_stepping"), (PROJECTING[2], "BB_method"), (PROJECTING[2], "QNBB_method")]


@pytest.mark.parametrize(("algorithm", "line_search"), VARIANTS)
@pytest.mark.parametrize("name", MAPPERS)
def test_each_algorithm_descends_alike_in_millimetres_and_metres(name, algorithm, line_search):
    designs = []
    for scale in (1.0, 1000.0):
        mesh, constraints = case_mesh(name, scale=scale), [("c", "<=")] * (algorithm != "steepest_descent")
        more = {"shape_fraction": {"nodal_tolerance": 1e-4 * scale}} if "fraction" in algorithm else {}
        settings = problem(name, 0.4 * scale, method(algorithm, 6, 0.004 * scale, line_search, **more), constraints)
        responses = {"f": spring(mesh, scale)}
        if constraints:  # violated from the start, so that rounding does not decide whether it is active
            responses["c"] = linear(loads(mesh, 1) / scale**3)
            settings["constraints"][0].update(
                reference="specified_value", reference_value=responses["c"](mesh.points)[0] - 2e-4
            )
            settings["constraints"][0]["type"] = "=" if algorithm in ("gradient_projection", PROJECTING[3]) else "<="
        run = optimize(mesh, settings, responses)
        designs.append((run.designs[-1] - mesh.points) / scale)
        assert len(run.designs) == 6 and logged("f")[-1] < 0.9 * logged("f")[0]
    assert relative_error(*designs) < 1e-3


def test_the_barzilai_borwein_step_uses_the_mass_matrix():
    mesh = case_mesh(SURFACE)
    responses, fields = {"f": spring(mesh, 1.0), "c": linear(loads(mesh, 1))}, []
    for iterations in (1, 2):
        settings = problem(SURFACE, 0.4, method(PROJECTING[2], iterations, 0.1, "BB_method"), [("c", "<=")])
        settings["constraints"][0].update(reference="specified_value", reference_value=1e3)
        run = optimize(mesh, settings, responses)
        fields.append([values(run.root, variable) for variable in (KSO.SEARCH_DIRECTION, KSO.CONTROL_POINT_UPDATE)])
    mass, change = dense.triangle_matrices(run.designs[1], mesh.cells)[0], fields[0][0] - fields[1][0]
    expected = abs(np.sum(change * (mass @ fields[0][1]))) / np.sum(change * (mass @ change))
    assert expected < 0.1 and np.linalg.norm(fields[1][1], axis=1).max() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("penalty", [{}, {"filter_penalty_term": True, "penalty_filter_radius": 0.2}])
@pytest.mark.parametrize("name", [SURFACE, GREEN])
def test_beads_reach_their_height_alike_in_both_units(name, penalty):
    heights, penalties = [], []
    for scale in (1.0, 1000.0):
        mesh = case_mesh(name, 12, scale)
        side = np.sign(mesh.points[:, 1] / scale - 0.49)
        gradient = (
            -dense.triangle_matrices(mesh.points, mesh.cells)[0].sum(axis=1)[:, None]
            * np.outer(side, (0, 0, 1))
            / scale**3
        )
        more = {key: value * scale if key.endswith("radius") else value for key, value in penalty.items()}
        beads = method(
            "bead_optimization",
            14,
            0.2,
            bead_height=0.02 * scale,
            bead_direction=[0, 0, 1],
            max_inner_iterations=4,
            **more,
        )
        run = optimize(mesh, problem(name, 0.15 * scale, beads), {"f": linear(gradient)})
        heights.append((run.designs[-1] - mesh.points)[:, 2] / scale)
        penalties.append(logged("p")[3])
        away = np.abs(mesh.points[:, 1] / scale - 0.49) > 0.25
        assert heights[-1][away] == pytest.approx(0.02 * side[away], rel=0.02)
    assert relative_error(*heights) < 1e-4 and penalties[0] == pytest.approx(penalties[1], rel=1e-4)


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        (BULK, {}, 'Use "helmholtz_surface"'),
        (SURFACE, {"filter_radius": "adaptive"}, "as a number"),
        (SURFACE, {"in_plane_morphing": True}, "forbids"),
    ],
)
def test_senseless_bead_cases_are_refused_before_any_analysis(name, settings, words):
    with pytest.raises(SettingsError, match=words):
        optimize(case_mesh(name), problem(name, 0.4, method("bead_optimization", 2, 0.1), **settings), {"f": None})


@pytest.mark.parametrize("listed", ["conditions", "nodes", "turned"])
@pytest.mark.parametrize("name", MAPPERS)
def test_normal_projection_matches_kratos_and_drops_the_interior(name, listed, random):
    mesh = case_mesh(name)
    gradient, surface = random.normal(size=mesh.points.shape), mesh.parts["design_surface"].nodes
    projected = []
    for filter_name in ("linear", name):
        settings = problem(filter_name, 0.4, method("steepest_descent", 1, 0.001))
        settings["objectives"][0]["project_gradient_on_surface_normals"] = True
        run = optimize(mesh, settings, {"f": linear(gradient)})
        projected.append(values(run.root, KSO.DF1DX))
        if listed == "nodes":
            mesh.parts["design_surface"] = Part(surface)
        elif listed == "turned":
            mesh.conditions[0] = mesh.conditions[0][0], mesh.conditions[0][1].copy()
            mesh.conditions[0][1][::3] = mesh.conditions[0][1][::3, ::-1]
    # Bare nodes do not tell whether a face with all its nodes on the rim belongs to the surface.
    compared = surface[mesh.points[surface, 0] > 0]
    assert relative_error(projected[1][compared], projected[0][compared]) < 1e-12
    assert not np.delete(projected[1], surface, axis=0).any()


def test_normal_projection_without_faces_is_refused_before_any_analysis():
    mesh = case_mesh(GREEN)
    mesh.cells, mesh.conditions = mesh.cells[:0], []
    mesh.parts = {"design_surface": Part(np.arange(len(mesh.points)))}
    settings = problem(GREEN, 0.4, method("steepest_descent", 2, 0.01))
    assert len(optimize(mesh, settings, {"f": linear(mesh.points)}).designs) == 2
    settings["objectives"][0]["project_gradient_on_surface_normals"] = True
    with pytest.raises(MeshError, match="project_gradient_on_surface_normals"):
        optimize(mesh, settings, {"f": None})


def test_the_interior_follows_the_damped_surface_and_partly_damped_faces_slide():
    mesh = case_mesh(BULK)
    settings = damped(problem(BULK, 0.4, method("steepest_descent", 1, 0.01)), 0.7)
    settings["model_settings"]["damping"]["damping_regions"][0].update(damp_Y=False, damp_Z=False)
    run = optimize(mesh, settings, responses_for(mesh, 0))
    step, edges = values(run.root, KSO.SHAPE_UPDATE), mesh.points[:, 0] == 0
    assert not step[edges, 0].any() and step[edges, 1].all()

    system, mass, _ = dense.bulk(mesh.points, mesh.cells, mesh.rows_of("design_surface"), 0.4)
    undamped = (
        dense.implicit(system, mass, np.outer(edges, [True, False, False]).ravel())
        @ values(run.root, KSO.CONTROL_POINT_UPDATE).ravel()
    )
    forces = ((system - mass) @ (step.ravel() - undamped)).reshape(-1, 3)
    inside = ((mesh.points > 0) & (mesh.points < 1)).all(axis=1)
    assert relative_error(step.ravel(), undamped) > 0.05
    assert np.abs(forces[inside]).max() < 1e-4 * np.abs(forces).max()


def test_the_bulk_mapper_skips_the_mesh_solver_and_says_so_once(capfd):
    mesh = case_mesh(BULK)
    settings = problem(BULK, 0.4, method("steepest_descent", 3, 0.01))
    plain = optimize(mesh, settings, responses_for(mesh, 0))
    settings["model_settings"]["mesh_motion"] = case_files.mesh_motion()
    settings["output"] = {"nodal_results": ["MESH_DISPLACEMENT"]}
    asked = optimize(mesh, settings, responses_for(mesh, 0))
    assert np.array_equal(asked.designs, plain.designs)
    assert capfd.readouterr().out.count("mesh solver is skipped") == 1
    assert values(asked.root, KM.MESH_DISPLACEMENT) == pytest.approx(asked.designs[2] - asked.designs[1], abs=1e-15)


@pytest.mark.parametrize("name", MAPPERS)
def test_a_combined_objective_is_its_weighted_sum(name):
    mesh = case_mesh(name)
    settings = problem(name, 0.4, method("steepest_descent", 3, 0.01))
    whole = optimize(mesh, settings, {"f": linear(loads(mesh, 0) + 3 * loads(mesh, 1))})
    parts = [{"identifier": "a", "weight": 1.0}, {"identifier": "b", "weight": 3.0}]
    settings["objectives"][0].update(is_combined=True, combined_responses=parts)
    combined = optimize(mesh, settings, {"a": linear(loads(mesh, 0)), "b": linear(loads(mesh, 1))})
    assert relative_error(combined.designs[-1] - mesh.points, whole.designs[-1] - mesh.points) < 1e-5


@pytest.mark.parametrize("name", MAPPERS)
def test_the_heat_map_of_a_uniform_gradient_has_its_size_on_a_graded_mesh(name):
    mesh = case_mesh(name)
    nodal = dense.triangle_matrices(mesh.points, mesh.rows_of("design_surface"))[0].sum(axis=1)
    settings = problem(name, 0.4, method("steepest_descent", 1, 0.001))
    settings["objectives"][0]["response_settings"] = {"response_type": "uniform"}
    settings["output"]["sensitivity_heatmap"] = True
    run = optimize(mesh, settings, {"f": linear(np.outer(nodal, (0, 0, 2.0)))})
    surface = mesh.parts["design_surface"].nodes
    points, faces = mesh.points[surface], np.searchsorted(surface, mesh.rows_of("design_surface"))
    heat, density = (values(run.root, variable)[surface, 2] for variable in (KSO.HEATMAP_DF1DX, KSO.DF1DX_WEIGHTED))
    # Kratos' nodal areas, by which it divides, fall short where the surface bends: its density exceeds 2 there.
    assert density == pytest.approx(2 * nodal[surface] / values(run.root, KM.NODAL_AREA)[surface])
    assert density.min() == pytest.approx(2, rel=0.01)
    mass, stiffness = dense.triangle_matrices(points, faces)
    if name == GREEN:  # M⁻¹ Aᵀ M of an explicit filter keeps a field's mean, but not a uniform field at an open edge.
        operator = dense.explicit(GREEN, points, mass, 0.4)
    else:
        operator = np.linalg.solve(0.4**2 / 12 * stiffness + mass, mass)
    assert relative_error(heat, np.linalg.solve(mass, operator.T @ mass @ density)) < 1e-5
    assert np.average(heat, weights=nodal[surface]) == pytest.approx(np.average(density, weights=nodal[surface]))


@pytest.mark.parametrize(("output_format", "suffix"), [("vtk", "vtk"), ("gid", "bin"), ("unv", "unv")])
@pytest.mark.parametrize("name", MAPPERS)
def test_each_design_output_mode_writes_its_own_part(name, output_format, suffix):
    mesh, sizes = case_mesh(name), {}
    for mode in ("write_design_surface", "write_optimization_model_part", "none"):
        if (mode, output_format) == ("write_optimization_model_part", "unv") and name != BULK:
            continue  # Kratos writes no shell elements to UNV.
        settings = problem(name, 0.4, method("steepest_descent", 1, 0.01))
        settings["output"] = {"design_output_mode": mode, "output_format": {"name": output_format}}
        optimize(mesh, settings, responses_for(mesh, 0))
        sizes[mode] = sum(path.stat().st_size for path in Path("Optimization_Results").glob(f"*.{suffix}"))
    assert sizes["none"] == 0 < sizes["write_design_surface"]
    assert name != BULK or sizes["write_design_surface"] < sizes["write_optimization_model_part"]


@pytest.mark.parametrize("name", [SURFACE, BULK])
def test_a_2d_case_runs_with_normal_projection(name):
    points, cells = meshes.grid("quadrilateral4", 5)
    mesh = type(case_mesh(name))(points, "Element2D4N", cells)
    mesh.add_conditions(
        "design_surface", "LineCondition2D2N", meshes.boundary({"quadrilateral4": cells}, points[:, 1] == 1)["line2"]
    )
    settings = problem(name, 0.5, method("steepest_descent", 2, 0.02))
    settings["model_settings"]["domain_size"] = 2
    settings["objectives"][0]["project_gradient_on_surface_normals"] = True
    run = optimize(mesh, settings, {"f": linear(np.ones_like(points))})
    step = run.designs[1] - points
    assert step[(points == (0.4, 1, 0)).all(axis=1), 1] < -0.002 and not step[:, 2].any()
    assert step[(points == (0.4, 0.8, 0)).all(axis=1)].any() == (name == BULK)
