"""The quasi-Newton algorithm on Kratos' own analyses, by the command."""

import csv

import cases
import numpy as np
import pytest
from cases import editing, results
from kratos_bsfilter.examples import case_files
from scenes import method
from test_new import BEND, block, new


def log_of(path):
    with (results(path) / "optimization_log.csv").open() as file:
        return np.array([row[:-1] for row in list(csv.reader(file))[1:]], float)


@pytest.mark.parametrize(("make", "count"), [(cases.shell, 6), pytest.param(cases.solid, 5, marks=pytest.mark.slow)])
def test_a_resumed_run_matches_an_uninterrupted_one(make, count):
    whole = case_files.use_quasi_newton(make())
    parts = cases.copy(whole, "parts")
    history = cases.run(whole, count)
    for last in (2, count - 1, count):
        cases.run(parts, last, "--resume")
    assert len(log_of(whole)) == count and (make is cases.shell or history.remeshings)
    np.testing.assert_allclose(log_of(parts), log_of(whole), rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(cases.final_points(parts), cases.final_points(whole), atol=1e-4)


def test_a_lower_radius_takes_a_finished_run_further():
    options = "--minimize", "compliance", "--bound", 0.9, "--inside", "box", "--radius", 1.5
    path = new(block("hexahedron8", (6, 2, 2)), *BEND, *options)
    first = cases.run(path, 60)
    assert len(first.iterations) < 60 and len(cases.run(path, 60, "--resume").iterations) == len(first.iterations)
    with editing(path) as settings:
        settings["design_variables"]["filter"]["filter_radius"] *= 0.8
    assert len(cases.run(path, len(first.iterations) + 1, "--resume").iterations) > len(first.iterations)


def test_a_resumed_run_with_a_stress_limit_matches_an_uninterrupted_one():
    whole = new(block("hexahedron8", (6, 2, 2)), *BEND, "--max-stress", 18, "--radius", 1.5)
    parts = cases.copy(whole, "parts")
    expected = cases.run(whole, 7)
    cases.run(parts, 3)
    rows = cases.run(parts, 7, "--resume").iterations
    np.testing.assert_allclose([each.values for each in rows], [each.values for each in expected.iterations], rtol=1e-5)
    assert expected.final.objective < 0.9 * rows[0].objective


@pytest.mark.parametrize("algorithm", ["quasi_newton", "gradient_projection"])
def test_a_square_bar_lifts_both_of_its_lowest_modes(algorithm):
    options = "--support", "left", "--young", 1e4, "--density", 1, "--min-frequency", 2, "--radius", 2
    with editing(path := new(block("hexahedron8", (6, 2, 2)), *options)) as settings:
        if algorithm != "quasi_newton":
            settings["optimization_algorithm"] = method(algorithm, 10, 0.05)
    history = cases.run(path, 10)
    assert history.iterations[0].constraints[0] < 1.85 and history.final.constraints[0] > 1.96
