"""SciPy's algorithms in OptimizationApplication, held against stock Kratos and SciPy's own result."""

from pathlib import Path

import newer_cases as newer
import numpy as np
import pytest
import scipy.optimize
from newer_cases import HELD, PLAIN, by_scipy, drive, script, shape, shell

from kratos_bsfilter import SettingsError
from kratos_bsfilter.host.optimization.adapter import OptimizationAdapter

pytestmark = pytest.mark.filterwarnings("ignore:Method .* (cannot handle|does not use):RuntimeWarning")
MASS_RANGE = [{"response_expression": "mass", "lower_boundary": 0.2, "upper_boundary": 0.223}]
TRIANGLES = newer.meshes.dome(counts=2)[1]


def case(method, constraints=(), kind="explicit_filter", **options):
    damped = {"damping_type": "nearest_entity", "damped_model_part_settings": HELD}
    control = shape(kind, filtering_boundary_conditions=damped, **({} if kind == "explicit_filter" else PLAIN))
    content = by_scipy(shell(control, counts=2), method, constraints, **options)
    content["algorithm_settings"]["SciPy_settings"].update(lower_bound=-0.3, upper_bound=1.3)
    return content


def mass_of(points):
    edges = points[TRIANGLES[:, 1:]] - points[TRIANGLES[:, :1]]
    return 0.1 * np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1).sum()


@pytest.fixture
def results(monkeypatch):
    """What SciPy returns, which Kratos drops."""
    found, minimize = [], scipy.optimize.minimize
    monkeypatch.setattr(scipy.optimize, "minimize", lambda *a, **k: found.append(minimize(*a, **k)) or found[-1])
    return found


@pytest.mark.parametrize(
    ("method", "constraints", "options"),
    [
        ("SLSQP", MASS_RANGE, {"maxiter": 4}),
        ("trust-constr", MASS_RANGE, {"maxiter": 4}),
        ("COBYLA", MASS_RANGE, {"maxiter": 29, "rhobeg": 0.05}),
        ("L-BFGS-B", (), {"maxiter": 2}),
        ("BFGS", MASS_RANGE, {"maxiter": 2}),
        ("TNC", (), {"maxfun": 4}),
    ],
)
def test_a_run_goes_from_the_initial_design_to_the_result_of_a_stock_script(method, constraints, options, results):
    content = case(method, constraints, **options)
    start = newer.routines(script(content))[0].GetInitialValue()
    expected = results[0].fun
    diary = drive(newer.with_output(content))
    assert [0.01 * each for each in diary.values[[0, -1], 0]] == pytest.approx([start, expected], rel=1e-9)
    assert [each.number for each in diary.outcomes] == list(range(len(diary.outcomes)))
    assert np.array_equal(diary.final_shape, diary.shapes[-1]) and expected != start
    assert Path("table.csv").read_text().endswith("# End of file")
    for outcome, (points,) in zip(diary.outcomes, diary.shapes, strict=True):
        assert outcome.values[1:] == pytest.approx([mass_of(points)] * 2 * len(constraints), rel=1e-12)
        assert outcome.references == [0.2, 0.223] * len(constraints)


def test_a_script_ends_on_the_result_and_not_on_a_rejected_trial(results):
    content = case("trust-constr", kind=newer.SURFACE, maxiter=2, initial_tr_radius=30.0)
    content["algorithm_settings"]["objective"].update(response_expression="(mass - 0.22) * (mass - 0.22)", scaling=1e4)
    analysis = script(content)
    routine = newer.routines(analysis)[0]
    assert not np.array_equal(routine.my_current_control_field.data, results[0].x)
    mass = mass_of(newer.points_of(analysis.model["part"]))
    assert 1e4 * (mass - 0.22) ** 2 == pytest.approx(results[0].fun, rel=1e-9)


@pytest.mark.parametrize("method", ["SLSQP", "trust-constr", "CG", "TNC", "COBYLA"])
def test_the_limit_of_the_command_replaces_that_of_the_case(method):
    options = {} if method == "TNC" else {"maxiter": 1}
    diary = drive(newer.with_output(case(method, kind=newer.SURFACE, **options)), 2)
    assert [each.number for each in diary.outcomes] == [0, 1, 2] and "limit of 2" in diary.reason
    assert diary.values[2, 0] < diary.values[0, 0] and np.array_equal(diary.final_shape, diary.shapes[2])


def test_a_resumed_run_goes_on_from_the_accepted_design():
    content = case("L-BFGS-B", kind=newer.SURFACE)
    first = drive(content, 2)
    resumed = drive(content, 3, first.checkpoints[2])
    assert [each.number for each in resumed.outcomes] == [2, 3] and "afresh" in resumed.afresh
    assert resumed.values[0] == pytest.approx(first.values[2], rel=1e-12) and resumed.values[1] < resumed.values[0]


def test_a_method_that_needs_second_derivatives_is_refused():
    with pytest.raises(SettingsError, match='SciPy_settings.method" is "dogleg"'):
        OptimizationAdapter(case("dogleg"), None)
