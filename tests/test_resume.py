import json
import shutil
import signal
import time
from pathlib import Path

import cases
import numpy as np
import pytest
from cases import command, editing, results, start
from kratos_bsfilter.examples import case_files
from meshes import relative_error
from scenes import method

from kratos_bsfilter.results.record import Record

ITERATIONS = 8


def case_with(algorithm, line_search="manual_stepping", make=cases.shell):
    with editing(path := make()) as settings:
        settings["optimization_algorithm"] = method(
            algorithm, ITERATIONS, 2.0 if make is cases.solid else 0.2, line_search
        )
        if algorithm in ("steepest_descent", "bead_optimization"):
            settings["constraints"] = []
        if algorithm == "bead_optimization":
            settings["output"]["nodal_results"] = ["ALPHA"]
    return path


def log_without_times(path):
    rows = (results(path) / "optimization_log.csv").read_text().splitlines()[1:]
    return np.array([row.split(",")[:-1] for row in rows], dtype=float)


def assert_same_run(path, whole):
    _model, start = cases.read_mdpa(path.with_name("mesh.mdpa"))
    initial = cases.coordinates(start)
    assert relative_error(cases.final_points(path) - initial, cases.final_points(whole) - initial) < 1e-4
    np.testing.assert_allclose(log_without_times(path), log_without_times(whole), rtol=1e-3, atol=1e-6)
    assert [row.number for row in cases.history(path).iterations] == list(range(1, ITERATIONS + 1))
    assert len((results(path) / "mesh_quality.csv").read_text().splitlines()) == ITERATIONS + 1
    assert sorted(each.name for each in results(path).iterdir()) == sorted(
        each.name for each in results(whole).iterdir()
    )


@pytest.mark.parametrize(
    "arguments",
    [
        ("steepest_descent", "adaptive_stepping"),
        ("gradient_projection",),
        ("penalized_projection",),
        ("gradient_projection", "manual_stepping", cases.solid),
    ],
    ids=lambda arguments: arguments[0] + "-solid" * (cases.solid in arguments),
)
def test_a_resumed_run_matches_an_uninterrupted_one(arguments):
    whole = case_with(*arguments)
    parts = cases.copy(whole, "parts")
    cases.run(whole, ITERATIONS)
    cases.run(parts, 3)
    cases.run(parts, ITERATIONS, "--resume")
    assert_same_run(parts, whole)


def test_sums_and_combined_objectives_resume_too():
    with editing(whole := case_with("steepest_descent")) as settings:
        response = {"response_type": "surface_normal_shape_change", "model_part_name": "structure.design_surface"}
        growth = {"identifier": "growth", "analyzer": "kratos", "response_settings": response}
        settings["objectives"] = [
            {"identifier": "both", "is_combined": True, "combined_responses": [growth, case_files.mass(weight=1e-3)]}
        ]
    parts = cases.copy(whole, "parts")
    cases.run(whole, ITERATIONS)
    cases.run(parts, 3)
    cases.run(parts, ITERATIONS, "--resume")
    assert_same_run(parts, whole)
    assert (
        len({len(each.with_name("response_combination.csv").read_text().splitlines()) for each in (parts, whole)}) == 1
    )


@pytest.mark.parametrize(
    "algorithm", ["trust_region", "relaxed_gradient_projection", "shape_fraction_optimization", "bead_optimization"]
)
def test_other_algorithms_go_on_from_the_last_shape(algorithm, capfd):
    path = case_with(algorithm)
    before = cases.run(path, 2).iterations
    rows = cases.run(path, 7, "--resume").iterations
    assert "These start afresh: the" in capfd.readouterr().out
    assert rows[:2] == before and [row.number for row in rows] == list(range(1, 8))
    assert rows[-1].objective < rows[2].objective < rows[1].objective and rows[-1].references == rows[0].references


@pytest.mark.slow
def test_a_run_that_is_killed_again_and_again_reaches_the_same_end():
    whole = case_with("gradient_projection", make=cases.solid)
    cases.connector_mesh(12.0).write(whole.with_name("mesh.mdpa"))  # so that the run lasts until it is killed
    killed, random = cases.copy(whole, "killed"), np.random.default_rng(3)
    cases.run(whole, ITERATIONS)
    kills = 0
    for words in ("worst element", "time left", f"/{ITERATIONS} ", f"/{ITERATIONS} "):
        with start(killed, "--resume") as process:
            if any(words in line for line in process.stdout):
                time.sleep(random.uniform(0, 0.15))
                process.kill()
        kills += process.returncode == -signal.SIGKILL
    assert kills >= 3  # On a busy machine, the run may outpace the last one.
    assert command("report", results(killed)) == 0
    cases.run(killed, ITERATIONS, "--resume")
    assert_same_run(killed, whole)


@pytest.mark.parametrize("number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)])
def test_an_interrupt_still_writes_the_design_and_the_report(number):
    path = case_with("gradient_projection", make=cases.solid)
    with start(
        path, "--max-iterations", "100", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        assert any("2/100" in line for line in process.stdout)
        process.send_signal(number)
        rest = process.stdout.read()
    assert process.returncode == 130 and "--resume" in rest and "Traceback" not in rest
    _model, design = cases.read_mdpa(results(path) / "final_design.mdpa")
    mass = 2.7e-6 * sum(element.GetGeometry().Volume() for element in design.Elements)
    assert mass == pytest.approx(cases.history(path).iterations[-1].objective, rel=1e-12)
    assert "interrupted" in (results(path) / "report.html").read_text(encoding="utf-8")


def test_a_failed_checkpoint_write_costs_neither_the_run_nor_the_last_checkpoint(capfd):
    whole = case_with("penalized_projection")
    parts = cases.copy(whole, "parts")
    cases.run(whole, ITERATIONS)
    cases.run(parts, 2)
    checkpoint = (results(parts) / "checkpoint.npz").read_bytes()
    (obstacle := results(parts) / "checkpoint.npz.partial").mkdir()
    assert len(cases.run(parts, 5, "--resume").iterations) == 5
    assert capfd.readouterr().out.count("checkpoint could not be written") == 1
    assert (results(parts) / "checkpoint.npz").read_bytes() == checkpoint
    obstacle.rmdir()
    cases.run(parts, ITERATIONS, "--resume")
    assert_same_run(parts, whole)


FAILING_PROCESS = """
import pathlib
import KratosMultiphysics as KM

class Failing(KM.Process):
    calls = 0
    def ExecuteInitializeSolutionStep(self):
        self.calls += 1
        if self.calls == 4 and pathlib.Path("broken").exists():
            raise RuntimeError("the licence server is down")

def Factory(settings, model):
    return Failing()
"""


def test_a_failed_analysis_can_be_resumed(capfd, monkeypatch, tmp_path):
    Path("failing_process.py").write_text(FAILING_PROCESS)
    monkeypatch.syspath_prepend(tmp_path)
    whole = case_with("gradient_projection")
    with editing(whole.with_name("primal_parameters.json")) as primal:
        primal["processes"]["list_other_processes"] = [{"python_module": "failing_process"}]
    parts = cases.copy(whole, "parts")
    cases.run(whole, ITERATIONS)
    parts.with_name("broken").touch()
    assert command("run", parts) == 1
    error = capfd.readouterr().err
    assert "licence server" in error and "--resume" in error and "Traceback" not in error
    assert len(cases.history(parts).iterations) == 3 and (results(parts) / "final_design.mdpa").is_file()
    parts.with_name("broken").unlink()
    cases.run(parts, ITERATIONS, "--resume")
    assert_same_run(parts, whole)


def test_a_changed_step_size_takes_effect():
    path = case_with("steepest_descent")
    cases.run(path, 2)
    with editing(path) as settings:
        settings["optimization_algorithm"]["line_search"]["step_size"] = 0.05
    cases.run(path, 3, "--resume")
    assert list(log_without_times(path)[:, -1]) == [0.2, 0.2, 0.05]


def truncate(path):
    path.write_bytes(path.read_bytes()[:-200])


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def date_forward(path):
    arrays = dict(np.load(path))
    header = {**json.loads(arrays["header"].tobytes()), "format_version": 99}
    np.savez(path, **{**arrays, "header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


def move_a_node(path):
    mesh = path.parent.with_name("mesh.mdpa")
    mesh.write_text(mesh.read_text().replace("\n1 -10 ", "\n1 -10.001 "))


def change_the_algorithm(path):
    with editing(path.parent.with_name(cases.FILE)) as settings:
        settings["optimization_algorithm"]["name"] = "penalized_projection"


def maximize(path):
    with editing(path.parent.with_name(cases.FILE)) as settings:
        settings["objectives"][0]["type"] = "maximization"


def turn_the_scale(path):
    with editing(path.parent.with_name(cases.FILE)) as settings:
        settings["objectives"][0]["scaling_factor"] = -1.0


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (truncate, "is damaged"),
        (flip_a_bit, "is damaged"),
        (date_forward, "format version 99"),
        (move_a_node, "another mesh"),
        (change_the_algorithm, "another problem"),
        (maximize, "sense is minimization, not maximization"),
        (turn_the_scale, "sense is minimization, not maximization"),
    ],
)
def test_an_unfit_checkpoint_is_refused_and_left_alone(spoil, words, capfd):
    path = case_with("gradient_projection")
    cases.run(path, 1)
    spoil(results(path) / "checkpoint.npz")
    before = {each: each.read_bytes() for each in results(path).iterdir()}
    assert command("run", path, "--resume") == 1
    assert words in capfd.readouterr().err
    assert {each: each.read_bytes() for each in results(path).iterdir()} == before


def test_files_of_format_version_1_still_open():
    """The folder holds a run that was stopped after three iterations. It must never be regenerated."""
    stored = Path(shutil.copytree(Path(__file__).with_name("format_1"), Path("stored").absolute()), cases.FILE)
    assert command("report", results(stored)) == 0
    whole = cases.copy(stored, "whole")
    expected = cases.run(whole, 5, "--overwrite").iterations
    rows = cases.run(stored, 5, "--resume").iterations
    assert [row.objective for row in rows] == pytest.approx([row.objective for row in expected], rel=1e-5)


def test_a_remeshed_quasi_newton_run_of_format_version_2_still_opens():
    """It was stopped just after its first remeshing, 49% above its bound. It must never be regenerated."""
    stored = Path(shutil.copytree(Path(__file__).with_name("format_2"), Path("stored").absolute()), cases.FILE)
    assert command("report", results(stored)) == 0
    before = cases.history(stored)
    assert [each.cells for each in before.remeshings] == [[162, 250]]
    rows = cases.run(stored, 5, "--resume").iterations
    assert rows[:4] == before.iterations and len(log_without_times(stored)) == 5
    assert rows[4].objective == pytest.approx(1.0, rel=0.2) and rows[4].constraints == pytest.approx([0.03], rel=0.05)


def test_a_run_of_format_version_3_still_opens_with_its_shapes():
    """The same case, stopped after five iterations. It must never be regenerated."""
    stored = Path(shutil.copytree(Path(__file__).with_name("format_3"), Path("stored").absolute()), cases.FILE)
    assert command("report", results(stored)) == 0
    before = Record.load(results(stored))
    assert [each.number for each in before.frames] == [1, 2, 3, 4, 5]
    assert cases.run(stored, 6, "--resume").iterations[:5] == before.history.iterations
    *kept, added = Record.load(results(stored)).frames
    assert added.number == 6 and all(np.array_equal(a.nodes, b.nodes) for a, b in zip(kept, before.frames, strict=True))


def test_a_run_of_format_version_4_still_opens_with_its_load_cases():
    """A plate under two limits on its stress, stopped after a remeshing. It must never be regenerated."""
    stored = Path(shutil.copytree(Path(__file__).with_name("format_4"), Path("stored").absolute()), cases.FILE)
    assert command("report", results(stored)) == 0
    before = Record.load(results(stored)).history
    assert [each.name for each in before.load_cases] == ["down", "pull"] and before.verification.tolerances[1] == 0.05
    after = cases.run(stored, len(before.iterations) + 1, "--resume")
    assert after.iterations[:-1] == before.iterations and len(after.iterations) == 7
    assert after.remeshings[0] == before.remeshings[0]


def test_format_1_refuses_a_changed_sense_too(capfd):
    stored = Path(shutil.copytree(Path(__file__).with_name("format_1"), Path("stored").absolute()), cases.FILE)
    maximize(results(stored) / "checkpoint.npz")
    assert command("run", stored, "--resume") == 1 and "sense" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("primal_parameters.json", "100000.0", "2e5", '"loads_process_list" in "primal_parameters.json"'),
        ("primal_parameters.json", '"ROTATION"', '"DISPLACEMENT"', '"constraints_process_list"'),
        ("materials.json", "7850.0", "2700", 'the materials in "materials.json"'),
        ("mesh.mdpa", "edges\nBegin SubModelPartNodes\n1\n", "edges\nBegin SubModelPartNodes\n", "SubModelPart edges"),
        ("materials.json", "7850.0", "7.85e3 /* steel */", None),
        ("primal_parameters.json", '"max_iteration": 5000', '"max_iteration": 6000', None),
    ],
)
def test_a_changed_problem_is_named_on_the_terminal_and_in_the_report(file, old, new, named, capfd):
    path = case_with("steepest_descent")
    cases.run(path, 1)
    text = path.with_name(file).read_text()
    assert old in text
    path.with_name(file).write_text(text.replace(old, new))
    cases.run(path, 2, "--resume")
    said = [line for line in capfd.readouterr().out.splitlines() if line.startswith("warning: The problem changed")]
    stored = cases.run(path, 3, "--resume").warnings
    assert (named in said[0] and named in stored[0]) if named else (said, stored) == ([], [])


def test_a_load_that_depends_on_time_goes_on_with_its_clock():
    whole = case_with("steepest_descent")
    with editing(whole.with_name("primal_parameters.json")) as primal:
        primal["processes"]["loads_process_list"][0]["Parameters"]["modulus"] = "1e5*t"
    parts = cases.copy(whole, "parts")
    cases.run(parts, 2)
    resumed, expected = cases.run(parts, 4, "--resume").iterations, cases.run(whole, 4).iterations
    assert resumed[-1].objective == pytest.approx(expected[-1].objective, rel=1e-6)


@pytest.mark.parametrize("mended", [{"mesh_guard": True}, {"step_size": 1.0}])
def test_either_advice_after_an_inverted_element_works(mended, capfd):
    with editing(path := case_with("steepest_descent", make=cases.solid)) as settings:
        settings["design_variables"]["filter"]["mesh_guard"] = False
        settings["optimization_algorithm"]["line_search"]["step_size"] = 150.0
    assert command("run", path) == 1 and "--resume" in capfd.readouterr().err
    with editing(path) as settings:
        block = settings["design_variables"]["filter"], settings["optimization_algorithm"]["line_search"]
        block["step_size" in mended].update(mended)
    rows = cases.run(path, 3, "--resume").iterations
    assert len(rows) == 3 and rows[2].objective < rows[1].objective < rows[0].objective and rows[2].quality > 0

    _model, start = cases.read_mdpa(path.with_name("mesh.mdpa"))
    with np.load(results(path) / "checkpoint.npz") as stored:  # The sum of the steps counts the shortened one.
        moved = stored["points"] + stored["SHAPE_UPDATE"] - cases.coordinates(start)
        assert stored["SHAPE_CHANGE"] == pytest.approx(moved, abs=1e-9)


def test_resumed_beads_keep_their_heights_under_a_guard_that_acts():
    with editing(whole := case_with("bead_optimization")) as settings:
        settings["optimization_algorithm"].update(bead_height=200.0, bead_direction=[0, 0, 1])
        settings["design_variables"]["filter"].update(mesh_guard=True, mesh_guard_quality_ratio=0.1)
    parts = cases.copy(whole, "parts")
    cases.run(parts, 2)
    rows = cases.run(parts, 3, "--resume").iterations
    cases.run(whole, 3)
    assert 0 < rows[-1].step_share < 1
    heights = []
    for path in (parts, whole):
        with np.load(results(path) / "checkpoint.npz") as stored:
            heights.append(stored["applied ALPHA_MAPPED"])
            assert stored["SHAPE_CHANGE"][:, 2] == pytest.approx(200 * heights[-1], abs=1e-9)
    assert heights[0] == pytest.approx(heights[1], abs=1e-9)
