"""The p-norm by which quasi_newton steers Kratos' largest stress."""

import json
from pathlib import Path

import cases
import KratosMultiphysics as KM
import KratosMultiphysics.StructuralMechanicsApplication as KSM
import numpy as np
import pytest
from KratosMultiphysics.StructuralMechanicsApplication.structural_mechanics_analysis import StructuralMechanicsAnalysis
from test_new import BEND, block, new

from kratos_bsfilter.host import model, peak_stress


def solved(motion, action):
    settings, whole = json.loads(Path("primal_parameters.json").read_text()), KM.Model()
    settings["solver_settings"]["model_import_settings"]["input_type"] = "mdpa"
    settings["solver_settings"]["auxiliary_variables_list"] = ["SHAPE_SENSITIVITY"]
    settings["solver_settings"]["linear_solver_settings"]["tolerance"] = 1e-13
    analysis = StructuralMechanicsAnalysis(whole, model.to_parameters(settings))
    analysis.Initialize()
    root, solver = whole["structure"], analysis._GetSolver()
    model.write_points(root, (points := model.read_points(root)) + motion(points))
    analysis.time = solver.AdvanceInTime(analysis.time)
    analysis.InitializeSolutionStep()
    solver.SolveSolutionStep()
    result = action(solver, root)
    del analysis, solver
    return result


@pytest.mark.parametrize(
    ("kind", "more"), [("tetrahedron4", ()), ("hexahedron8", ()), ("triangle3", ("--thickness", 0.1))]
)
def test_the_gradient_is_that_of_finite_differences(kind, more, monkeypatch):
    monkeypatch.chdir(new(block(kind, (5, 4) if more else (5, 2, 2), arch=0.3), *BEND, *more).parent)

    def direction(points):
        return np.sin(2 * points[:, [1, 2, 0]] + 1) * (3 - points[:, :1])

    def norm(_, root):
        stresses = [
            np.mean(e.CalculateOnIntegrationPoints(KSM.VON_MISES_STRESS, root.ProcessInfo)) for e in root.Elements
        ]
        return np.linalg.norm(stresses, peak_stress.POWER)

    def ours(solver, root):
        value, gradient = peak_stress.stress_norm(solver, root, 1e-7)
        return value, np.sum(gradient * direction(model.read_points(root)))

    value, slope = solved(np.zeros_like, ours)
    after, before = (solved(lambda points, step=step: step * direction(points), norm) for step in (1e-5, -1e-5))
    assert value == pytest.approx((after + before) / 2) and slope == pytest.approx((after - before) / 2e-5, rel=5e-3)


def test_a_resumed_run_with_a_stress_limit_matches_an_uninterrupted_one():
    whole = new(block("hexahedron8"), *BEND, "--max-stress", 12, "--radius", 1.5)
    parts = cases.copy(whole, "parts")
    expected = cases.run(whole, 7).iterations
    cases.run(parts, 3)
    rows = cases.run(parts, 7, "--resume").iterations
    np.testing.assert_allclose([each.values for each in rows], [each.values for each in expected], rtol=1e-5)
    assert rows[-1].objective < rows[0].objective
