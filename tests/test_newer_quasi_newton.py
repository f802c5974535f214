"""The quasi-Newton algorithm in OptimizationApplication."""

import csv
from pathlib import Path

import numpy as np
import pytest
from newer_cases import (
    GREEN,
    HELD,
    SURFACE,
    bound,
    bulk,
    drive,
    points_of,
    script,
    shape,
    shell,
    solid,
    thickness,
    two_solids,
    with_mesh_solver,
    with_output,
)

from kratos_bsfilter.errors import SettingsError


def by_quasi_newton(content, count=8, constraints=None, objective="energy", sense="minimization", **more):
    content["algorithm_settings"] = {
        "type": "quasi_newton",
        "controls": content["algorithm_settings"]["controls"],
        "objective": {"response_expression": objective, "type": sense},
        "constraints": [bound("mass", "=")] if constraints is None else constraints,
        "max_iterations": count,
        **more,
    }
    return content


def held_shell(kind=SURFACE):
    return shell(shape(kind, filtering_boundary_conditions=HELD))


def final(diary):
    return [each for each in diary.outcomes if each.is_accepted][-1].values


@pytest.mark.parametrize(
    "make", [held_shell, lambda: held_shell(GREEN), lambda: solid(bulk()), lambda: solid(with_mesh_solver())]
)
def test_it_stiffens_a_part_at_constant_mass_and_ends_at_an_accepted_design(make):
    diary = drive(by_quasi_newton(make(), 30))
    (energy, mass), (first_energy, first_mass) = final(diary), diary.values[0]
    assert len(diary.outcomes) < 30 and energy < 0.6 * first_energy and mass == pytest.approx(first_mass, rel=1e-3)
    accepted = [points for points, each in zip(diary.shapes, diary.outcomes, strict=True) if each.is_accepted]
    assert np.array_equal(diary.final_shape[0], accepted[-1][0])


def test_a_maximum_meets_scaled_bounds_from_both_sides():
    first = drive(by_quasi_newton(solid(bulk()), 1)).values[0, 1]
    sides = [bound("mass", "<=", 1.2 * first * 50, scaling=50.0), bound("mass", ">=", 1.1 * first)]
    diary = drive(by_quasi_newton(solid(bulk()), 20, sides, "mass", "maximization"))
    assert "has converged" in diary.reason and final(diary)[0] == pytest.approx(1.2 * first, rel=1e-3)


def test_two_bodies_move():
    diary = drive(by_quasi_newton(two_solids(), 3, [], "mass + other_mass"))
    assert all(np.ptp(new, axis=0)[0] < 0.95 for new in diary.final_shape)


def test_a_resumed_run_is_exact_and_repeats_no_analysis():
    whole = drive(by_quasi_newton(with_output(held_shell()), 7))
    rest = drive(by_quasi_newton(with_output(held_shell()), 7), checkpoint=whole.checkpoints[3])
    assert rest.afresh == "" and [each.number for each in rest.outcomes] == [4, 5, 6]
    np.testing.assert_allclose(rest.values, whole.values[4:], rtol=1e-6)


def test_a_changed_bound_is_taken_up_on_resuming():
    whole = drive(by_quasi_newton(held_shell(), 3))
    sides = [bound("mass", "=", 1.05 * whole.values[0, 1])]
    rest = drive(by_quasi_newton(held_shell(), 25, sides), checkpoint=whole.checkpoints[2])
    assert "afresh" in rest.afresh and final(rest)[1] == pytest.approx(1.05 * whole.values[0, 1], rel=1e-3)


def test_a_script_with_kratos_own_spelling_logs_each_analysis_also_a_failed_one(monkeypatch, caplog):
    from KratosMultiphysics.OptimizationApplication.responses.mass_response_function import MassResponseFunction

    original, calls = MassResponseFunction.CalculateValue, []

    def fragile(response):
        calls.append(points_of(response.model_part))
        if len(calls) == 2:
            raise RuntimeError("The solver diverged.")
        return original(response)

    monkeypatch.setattr(MassResponseFunction, "CalculateValue", fragile)
    content = with_output(held_shell())
    content["algorithm_settings"] |= {"type": "algorithm_quasi_newton", "constraints": [bound("mass", "<=")]}
    analysis = script(content)
    rows = list(csv.reader(line for line in Path("table.csv").read_text().splitlines() if not line.startswith("#")))
    assert len(rows) == len(calls) == 3 and ["nan" in "".join(row) for row in rows] == [False, True, False]
    assert np.array_equal(points_of(analysis.model["part"]), calls[2]) and '"line_search"' in caplog.text


@pytest.mark.parametrize("control", [thickness, lambda: shape("explicit_filter", "other")])
def test_other_controls_are_refused_by_name(control):
    with pytest.raises(SettingsError, match=f'control "{control()["name"]}"'):
        drive(by_quasi_newton(shell(shape(), control())))
