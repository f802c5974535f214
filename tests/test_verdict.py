"""A meaningless or infeasible result is never called a success."""

import cases
import pytest
from cases import command, editing, results

from kratos_bsfilter.results import feasibility
from kratos_bsfilter.results.record import History, Iteration


def mass_of(path):
    _model, part = cases.read_mdpa(path)
    return 2.7e-6 * sum(element.GetGeometry().Volume() for element in part.Elements)


def bounded(bound):
    with editing(path := cases.solid()) as settings:
        settings["constraints"][0]["reference_value"] = bound
        settings["optimization_algorithm"]["line_search"]["step_size"] = 6.0
    return path


def test_a_broken_constraint_is_told_and_the_best_feasible_design_written_also_across_resuming(capfd):
    rows = cases.run(path := bounded(1e9), 4).iterations
    assert "breaks" not in capfd.readouterr().out and not list(results(path).glob("best_design*"))
    bound = (rows[2].constraints[0] + rows[3].constraints[0]) / 2
    cases.run(bounded(bound), 3, "--overwrite")
    history = cases.run(path, 4, "--resume")
    excess = f"by {100 * (rows[3].constraints[0] / bound - 1):.3g}%"
    assert f'warning: The final design breaks the constraint "strain_energy" {excess}' in capfd.readouterr().out
    assert excess in (results(path) / "report.html").read_text("utf-8") and "iteration 3" in history.warnings[0]
    assert mass_of(results(path) / "best_design.mdpa") == pytest.approx(rows[2].objective, rel=1e-7)
    assert (results(path) / "best_design.vtu").is_file()
    assert not cases.run(bounded(1e9), 5, "--resume").warnings and not list(results(path).glob("best_design*"))


def test_without_a_feasible_design_there_is_no_best_one():
    (warning,) = cases.run(path := bounded(1.0), 2).warnings
    assert "No design" in warning and not list(results(path).glob("best_design*"))


@pytest.mark.parametrize(
    ("relation", "bound", "value", "words"),
    [
        ("<=", 200, 210, "by 5%"),
        ("<", 200, 190, None),
        (">=", -200, -210, "by 5%"),
        (">", 200, 210, None),
        ("=", 200, 198, "by 1%"),
        ("=", 200, 200.1, None),
        ("<=", 0, 0.25, "by 0.25:"),
    ],
)
def test_the_excess_is_measured_on_the_wrong_side_alone(relation, bound, value, words):
    row = Iteration(1, 0.0, [value], [bound], None, 1.0)
    found = feasibility.violations(History("", "f", [("c", relation)], {}, [], iterations=[row]), row)
    assert words in found[0] if words else found == []


@pytest.mark.parametrize("is_combined", [False, True])
def test_a_strain_energy_of_zero_ends_the_run(is_combined, capfd):
    with editing(path := cases.shell()) as settings:
        if is_combined:
            terms = [
                settings["objectives"][0],
                {**settings["constraints"][0], "identifier": "m", "type": "minimization"},
            ]
            del terms[1]["reference"]
            settings["objectives"] = [{"identifier": "both", "is_combined": True, "combined_responses": terms}]
    with editing(path.with_name("primal_parameters.json")) as primal:
        primal["processes"]["loads_process_list"][0]["Parameters"]["modulus"] = 0.0
    assert command("check", path) == 0 and "ready to run" not in capfd.readouterr().out
    assert command("run", path) == 1 and 'The strain energy "strain_energy" is 0' in capfd.readouterr().err


def test_a_load_that_does_nothing_stands_in_the_report():
    with editing((path := cases.solid()).with_name("primal_parameters.json")) as primal:
        primal["processes"]["loads_process_list"][0]["Parameters"]["variable_name"] = "POINT_LOAD"
    (warning,) = cases.run(path, 1).warnings
    assert "bore_1" in warning and "POINT_LOAD" in (results(path) / "report.html").read_text("utf-8")
