"""With only the filter's name changed, a setting or a response means what it means in Kratos."""

import subprocess
import sys
from pathlib import Path

import KratosMultiphysics as KM
import meshes
import numpy as np
import pytest
from kratos_bsfilter.examples import case_files
from kratos_bsfilter.examples.mdpa import CaseMesh
from KratosMultiphysics.ShapeOptimizationApplication import optimizer_factory
from KratosMultiphysics.ShapeOptimizationApplication.analyzers.analyzer_base import AnalyzerBaseClass
from scenes import BULK, MAPPERS, SURFACE, case_mesh, coordinates, linear, loads, method, optimize, problem

from kratos_bsfilter.host.arrays.model import to_parameters


def slab(counts=(16, 8, 3), grading=0.0, scale=1.0):
    """A block of 2 x 1 x 1 whose top is the design surface."""
    points, cells = meshes.grid("tetrahedron4", counts)
    top = points[:, 2] == 1
    faces = meshes.boundary({"tetrahedron4": cells})["triangle3"]
    points[:, 0] = 2 * (np.expm1(grading * points[:, 0]) / np.expm1(grading) if grading else points[:, 0])
    mesh = CaseMesh(scale * points, "Element3D4N", cells)
    mesh.add_conditions("design_surface", "SurfaceCondition3D3N", faces[top[faces].all(axis=1)])
    return mesh, top


def first_step(mesh, settings, responses):
    return optimize(mesh, settings, responses).designs[1] - mesh.points


@pytest.mark.parametrize("name", MAPPERS)
@pytest.mark.parametrize("scale", [0.01, 100.0])
@pytest.mark.parametrize("algorithm", ["steepest_descent", "penalized_projection"])
def test_a_step_that_is_not_normalized_is_about_as_long_as_stock_kratos(name, scale, algorithm):
    mesh, _ = slab(scale=scale)
    constraints = [("c", "<")] * (algorithm != "steepest_descent")
    x, y, z = mesh.points.T / scale
    pull = linear(np.outer((z == 1) * (1 + 0.3 * np.sin(x + y)), [0, 0, 1e-3 * scale]))
    (middle,) = np.flatnonzero(np.isclose(x, 1) & np.isclose(y, 0.5) & (z == 1))
    responses = dict.fromkeys(["f", *dict(constraints)], pull)

    def length(name):
        steps = method(algorithm, 2, 1.0)
        steps["line_search"]["normalize_search_direction"] = False
        settings = problem(name, 0.4 * scale, steps, constraints)
        for each in settings["constraints"]:
            each.update(reference="specified_value", reference_value=1e9)
        return first_step(mesh, settings, responses)[middle, 2]

    # The kernels differ, and ours scale by the mean nodal area, which the rim makes a sixth smaller.
    assert length(name) == pytest.approx(length("linear"), rel=0.25)


@pytest.mark.parametrize("name", MAPPERS)
@pytest.mark.parametrize(
    "response",
    [
        {"response_type": "surface_normal_shape_change"},
        {"response_type": "plane_based_packaging", "plane_origin": [0, 0, 0.9], "plane_normal": [0, 0, -1]},
    ],
    ids=lambda response: response["response_type"],
)
def test_a_response_that_sums_over_nodes_moves_a_graded_face_evenly(name, response):
    mesh, top = slab((24, 6, 1), grading=2.3)
    settings = problem(name, 0.3, method("steepest_descent", 2, 1e-3))
    settings["objectives"][0].update(
        analyzer="kratos", response_settings={**response, "model_part_name": "structure.design_surface"}
    )
    step = first_step(mesh, settings, {})[:, 2]
    line = top & (mesh.points[:, 1] == 0.5)
    fine, coarse = np.interp([0.5, 1.4], mesh.points[line, 0], step[line])
    # The nodes' areas differ by 2.2 here. The bulk filter's stiffening follows them a little.
    assert fine < 0 and fine / coarse == pytest.approx(1, abs=0.2 if name == BULK else 0.03)


def test_a_density_as_a_constraint_is_corrected_by_its_own_value():
    mesh, top = slab((24, 6, 1), grading=2.3)
    settings = problem(SURFACE, 0.3, method("gradient_projection", 2, 1.0, max_correction_share=1.0), [("c", "=")])
    response = {"response_type": "surface_normal_shape_change", "model_part_name": "structure.design_surface"}
    settings["constraints"][0].update(
        analyzer="kratos", response_settings=response, reference="specified_value", reference_value=0.1
    )
    step = first_step(mesh, settings, {"f": linear(np.outer(top, [1.0, 0, 0]))})
    assert step[top, 2].sum() == pytest.approx(0.1, rel=1e-4)


def test_damping_holds_the_components_that_it_does_not_name():
    mesh = case_mesh(BULK)
    mesh.add_nodes("core", np.abs(meshes.grid("tetrahedron4", 4)[0] - 0.5).max(axis=1) < 0.1)
    settings = problem(BULK, 0.5, method("steepest_descent", 2, 0.01))
    region = {"sub_model_part_name": "core", "damping_radius": 0.1, "damp_Y": False}
    settings["model_settings"]["damping"] = {"apply_damping": True, "damping_regions": [region]}
    (step,) = first_step(mesh, settings, {"f": linear(loads(mesh, 0))})[mesh.parts["core"].nodes]
    assert step[0] == step[2] == 0 and abs(step[1]) > 1e-5


class Listing(AnalyzerBaseClass):
    """Each response pulls at other nodes in each iteration. It lists them alone, or zeros for the rest."""

    def __init__(self, gradient, names, is_padded):
        self.gradient, self.names, self.is_padded = gradient, names, is_padded

    def AnalyzeDesignAndReportToCommunicator(self, design, iteration, communicator):
        for index, name in enumerate(self.names):
            listed = np.arange(len(self.gradient)) % 3 == (iteration + index) % 3
            rows = zip(self.gradient * listed[:, None], listed, strict=True)
            communicator.reportValue(name, -float(iteration))
            communicator.reportGradient(
                name, {node: row.tolist() for node, (row, has) in enumerate(rows, 1) if has or self.is_padded}
            )


@pytest.mark.parametrize("name", [SURFACE, BULK])
@pytest.mark.parametrize("terms", [(), ("a", "b")])
def test_a_gradient_that_lists_some_nodes_is_zero_on_the_rest(name, terms):
    mesh = case_mesh(name)
    mesh.write(Path("mesh.mdpa"))
    settings = problem(name, 0.5, method("steepest_descent", 4, 0.01))
    settings["model_settings"]["damping"] = case_files.damping(["edges"], 0.6)
    if terms:
        settings["objectives"][0].update(is_combined=True, combined_responses=[{"identifier": each} for each in terms])

    def change(is_padded):
        model, analyzer = KM.Model(), Listing(loads(mesh, 0), terms or ["f"], is_padded)
        optimizer_factory.Create(model, to_parameters(settings), analyzer).Optimize()
        return coordinates(model["structure"]) - mesh.points

    assert meshes.relative_error(change(False), change(True)) < 1e-6


@pytest.mark.parametrize("side", ["both", "positive"])
def test_beads_with_a_mesh_solver_are_the_same_with_an_idle_guard(side):
    mesh, top = slab((6, 4, 2))

    def designs(guard):
        beads = method("bead_optimization", 4, 0.2, bead_height=0.02, bead_direction=[0, 0, 1], bead_side=side)
        settings = problem(SURFACE, 0.5, beads, mesh_guard=guard)
        settings["model_settings"]["mesh_motion"] = case_files.mesh_motion()
        return np.array(optimize(mesh, settings, {"f": linear(loads(mesh, 0))}).designs) - mesh.points

    free = designs(False)
    assert np.abs(free[-1]).max() > 1e-3 and designs(True) == pytest.approx(free, abs=1e-8)


ABANDONED_RUNS = """
import gc, sys
sys.path.insert(0, sys.argv[1])
import KratosMultiphysics.BSFilterApplication
from test_stock_meanings import *
settings = problem(SURFACE, 0.5, method("steepest_descent", 2, 0.01))
settings["model_settings"]["mesh_motion"] = case_files.mesh_motion()
for _ in range(12):
    try:
        optimize(slab((2, 2, 2))[0], settings, {"f": lambda points: 1 / 0})
    except ZeroDivisionError:
        pass
    gc.collect()
"""


def test_failed_runs_with_a_mesh_solver_do_not_crash_their_process():
    done = subprocess.run([sys.executable, "-c", ABANDONED_RUNS, Path(__file__).parent], capture_output=True)
    assert done.returncode == 0
