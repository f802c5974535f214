"""Resuming a run whose settings have changed in ways that must do no harm."""

import cases
from newer_cases import drive
from test_newer_quasi_newton import by_quasi_newton, held_shell
from test_remeshing import cantilever

from kratos_bsfilter.runs.checkpoint import Checkpoint


def test_a_checkpoint_from_before_remeshing_existed_can_be_remeshed_at_once():
    """As in format 1, it does not tell the remeshing of the responses on the old mesh."""
    path = cantilever(counts=(4, 5, 5), remeshing=False)
    cases.run(path, 5)
    checkpoint = Checkpoint.load(cases.results(path))
    del checkpoint.state["remeshing"]
    checkpoint.save(cases.results(path))
    with cases.editing(path) as settings:
        settings["design_variables"]["filter"]["remeshing"] = {"quality_ratio": 0.93}
    (news,) = cases.run(path, 6, "--resume").remeshings
    assert (news.iteration, news.failure, news.before) == (6, None, [])


def test_more_iterations_in_the_inner_settings_keep_what_the_method_has_learnt():
    def with_limit(count):
        content = by_quasi_newton(held_shell())
        del content["algorithm_settings"]["max_iterations"]
        content["algorithm_settings"]["settings"] = {"max_iterations": count}
        return content

    first = drive(with_limit(2))
    assert drive(with_limit(3), checkpoint=first.checkpoints[1]).afresh == ""
