"""A resumed run of OptimizationApplication is held against one that was never interrupted."""

import newer_cases as newer
import numpy as np
import pytest
from newer_cases import HELD, bound, bulk, drive, shape, shell, solid, steered

from kratos_bsfilter import StorageError
from kratos_bsfilter.host.adapter import State


def with_own_criterion():
    content = shell(shape())
    criterion = {"type": "avg_abs_improvement_conv_criterion", "settings": {"tracked_iter": 4, "tolerance": 1.0}}
    content["algorithm_settings"]["settings"]["conv_settings"].update(criterion)
    return content


CASES = {
    "two roots": newer.two_solids,
    "two controls on one root": lambda: solid(bulk(), bulk("wide", filter_radius=2.0)),
    "mesh solver": lambda: solid(newer.with_mesh_solver()),
    "stock filter": lambda: shell(shape("explicit_filter")),
    "thickness": lambda: shell(shape(), newer.thickness()),
    "simp": lambda: solid(bulk(), newer.simp()),
    "density": lambda: steered(solid(newer.density()), objective="mass"),
    "adam": lambda: steered(shell(shape()), "adam"),
    "line search": lambda: steered(shell(shape()), "nesterov_accelarated_gradient", type="BB_step", max_step=0.05),
    "buffer zones": lambda: steered(
        shell(shape(filtering_boundary_conditions=HELD)),
        "momentum_relaxed_gradient_projection",
        "mass",
        [bound("energy", "=")],
    ),
    "criterion": with_own_criterion,
}


@pytest.mark.parametrize("name", CASES)
def test_a_resumed_run_is_the_uninterrupted_one(name):
    content = CASES[name]()
    whole = drive(content, 4)
    resumed = drive(content, 4, whole.checkpoints[2])
    assert "momentum" not in resumed.afresh and resumed.reason == whole.reason
    assert [each.number for each in resumed.outcomes] == [each.number for each in whole.outcomes[2:]]
    # Finite differences in the gradients raise the filter's tolerance of 1e-7.
    assert resumed.values == pytest.approx(whole.values[2:], rel=1e-6)
    assert resumed.outcomes[-1].references == whole.outcomes[0].references
    for actual, expected in zip(resumed.final_shape, whole.final_shape, strict=True):
        assert actual == pytest.approx(expected, abs=1e-6)


def test_the_released_state_still_resumes():
    content = steered(shell(shape()), "gradient_projection")
    whole = drive(content, 4)
    number, points, _ = whole.checkpoints[2]
    resumed = drive(content, 4, (number, points, State({"initial_values": whole.outcomes[0].values}, {})))
    assert "momentum" in resumed.afresh and resumed.outcomes[-1].references == whole.outcomes[0].values[1:]
    assert resumed.values == pytest.approx(whole.values[2:], rel=1e-6)


def test_a_shorter_step_takes_effect_at_once_and_drops_the_momentum():
    def length(diary):
        return np.abs(diary.shapes[-1][0] - diary.shapes[-2][0]).max()

    content = steered(shell(shape()), "nesterov_accelarated_gradient", step=0.02)
    whole = drive(content, 3)
    resumed = drive(steered(content, "nesterov_accelarated_gradient", step=2e-5), 3, whole.checkpoints[2])
    assert "momentum" in resumed.afresh and 0 < length(resumed) < 1e-3 * length(whole)


def test_a_thickness_control_cannot_come_or_go():
    plain, both = shell(shape()), shell(shape(), newer.thickness())
    for before, after in ((plain, both), (both, plain)):
        with pytest.raises(StorageError, match='control "gauge"'):
            drive(after, 2, drive(before, 1).checkpoints[1])
