"""Stress and displacement of each load case in the results, before and after."""

import html
import json
import re
import signal
from pathlib import Path

import cases
import numpy as np
import pytest
from cases import command, editing, results
from scenes import BULK, method
from structures import POISSON, YOUNG, Bar, roller
from test_report import BROWSER, seen_in_browser
from test_vtu import arrays

from kratos_bsfilter.cases import templates
from kratos_bsfilter.formats import mdpa
from kratos_bsfilter.host.responses.structural.fields import LoadCaseFields
from kratos_bsfilter.results import fields
from kratos_bsfilter.results.peaks import Peak, Peaks
from kratos_bsfilter.runs.checkpoint import Checkpoint
from kratos_bsfilter.runs.recorder import Recorder

PULL, BEND = 2.0, '</script><b>"a" & $b\x01 ü'
BEND_IN_XML = BEND.replace("\x01", "\\x01")
DESIGNS = ("initial_design.vtu", "final_design.vtu", "final_design.mdpa", "best_design.vtu", "best_design.mdpa")
PROBE = """
  seen.names = [...document.getElementById("view-case").options].map(each => each.textContent);
  seen.chosen = document.getElementById("view-case").selectedIndex;
  for (const mode of ["stress", "displacement"]) {
    await set("colour", mode);
    seen[mode] = view.data.map(each => [Math.max(...each.intensity), each.cmax, each.intensity.length - each.x.length]);
    seen[`${mode} labels`] = [...view.querySelectorAll(".annotation-text")].map(each => each.textContent);
  }
"""


def bar_case(bound=10.0, names=("pull", BEND), **filter_settings):
    """Least mass of a bar of 3 x 1 x 1, whose side y = 1 moves. It is pulled on rollers, and bent at a clamp."""
    bar = Bar("tetrahedron4", (4, 2, 2))
    files = [
        bar.case([roller(each) for each in ("x0", "y0", "z0")], [bar.traction("x1", [PULL, 0.0, 0.0])], "a.json"),
        bar.case(bar.clamp(), [bar.traction("x1", [0.0, -1.0, 0.0])], "b.json"),
    ][: len(names)]
    for file, name in zip(files, names, strict=True):
        with editing(Path(file)) as analysis:
            analysis["problem_data"]["problem_name"] = name
    common = {"primal_settings": files, "element_order": 2}
    limit = {"type": "<=", "reference": "specified_value", "reference_value": bound}
    settings = templates.optimization(
        templates.response("bsfilter_mass", common, {}),
        [templates.response("bsfilter_stress", common, limit)],
        {"filter_function_type": BULK, "filter_radius": 1.0, **filter_settings},
        method("gradient_projection", 9, 0.05),
    )
    settings["model_settings"]["design_surface_sub_model_part_name"] = "y1"
    (path := Path(cases.FILE).absolute()).write_text(json.dumps({"optimization_settings": settings}))
    return path


def run(path, iterations, *flags):
    return cases.run(path, iterations, "--no-verify", *flags)


def nodal(path, name):
    found = arrays((results(path) / name).read_bytes())
    return {key: values for (section, key), values in found.items() if section.startswith("Point")}, found


def summary(path):
    return json.loads((results(path) / "summary.json").read_text())["load_cases"]


def written(path):
    return summary(path), {name: each.read_bytes() for name in DESIGNS if (each := results(path) / name).exists()}


def stretch(points):
    return PULL / YOUNG * points * (1, -POISSON, -POISSON)


def test_the_peak_leaves_out_what_does_not_count_and_reports_it():
    is_singular, counts = np.array([[1, 0, 0, 0, 1], [0, 0, 1, 1, 1]], bool)
    case = LoadCaseFields("a", np.outer([0, 2, 1, 0, 0], [0, 3, -4]), np.array([9, 8, 5, 7, 6.0]), is_singular, counts)
    peaks = Peaks.of(case, np.array([2, 3, 5, 8, 13]), np.outer(range(5), [1.0, 0, 0]))
    assert peaks == Peaks(Peak(7, 8, [3, 0, 0]), Peak(9, 2, [0, 0, 0]), Peak(8, 3, [1, 0, 0]), Peak(10, 3, [1, 0, 0]))
    assert fields.point_data([case])["STRESS_PEAK"].tolist() == [0, 0, 0, 1, 0]
    assert [each.name for each in fields.kept([case, case])] == ["a 1", "a 2"]


def test_the_results_hold_the_quadratic_mesh_and_each_load_case():
    history = run(path := bar_case(bound=100.0), 2)
    (first, _), (last, found) = nodal(path, "initial_design.vtu"), nodal(path, "final_design.vtu")
    given, final = mdpa.read(Path("mesh.mdpa")), mdpa.read(results(path) / "final_design.mdpa")
    assert set(found["Cells", "types"]) == {24} and len(final.points) == 9 * 5 * 5
    assert np.array_equal(final.points, last["Position"]) and np.array_equal(final.node_ids[:45], given.node_ids)
    assert np.array_equal(first["Position"][:45], given.points) and np.abs(last["SHAPE_CHANGE"]).max() > 0.001
    assert last["Position"] - last["SHAPE_CHANGE"] == pytest.approx(first["Position"])
    for data, prefix in ((first, ""), (last, "INITIAL_")):
        assert data[f"{prefix}VON_MISES_STRESS (pull)"] == pytest.approx(PULL, rel=1e-5)
        assert data[f"{prefix}DISPLACEMENT (pull)"] == pytest.approx(stretch(first["Position"]), abs=1e-7)
    assert np.array_equal(first[f"SINGULAR ({BEND_IN_XML})"], first["Position"][:, 0] <= 0.75)

    pull, bend = summary(path)
    assert (pull["name"], bend["name"], pull["initial"]["singular_stress"]) == ("pull", BEND, None)
    assert pull["initial"]["displacement"]["position"] == [3, 1, 1]
    for when, data, row in (("initial", first, history.iterations[0]), ("final", last, history.final)):
        peak, (node,) = bend[when]["stress"], np.flatnonzero(data[f"STRESS_PEAK ({BEND_IN_XML})"])
        assert peak["value"] == row.constraints[0] == data[f"VON_MISES_STRESS ({BEND_IN_XML})"][node]
        assert (peak["node"], peak["position"]) == (data["KRATOS_ID"][node], data["Position"][node].tolist())
    report = (results(path) / "report.html").read_text("utf-8")
    assert f"<td>{html.escape(BEND)}</td>" in report and BEND[:12] not in report
    (results(path) / "summary.json").unlink()
    assert command("report", results(path)) == 0 and summary(path) == [pull, bend]
    assert re.search('id="fields">.*', report)[0] in (results(path) / "report.html").read_text("utf-8")


@pytest.mark.parametrize("remeshes", [False, True])
def test_a_resume_without_an_analysis_writes_the_same(remeshes):
    """The second design is the last within the bound."""
    path = bar_case(2.02, ["pull"], remeshing=remeshes and {"quality_ratio": 0.999})
    history = run(path, 4)
    before = written(path)
    assert len(before[1]) == len(DESIGNS) and bool(history.remeshings) == remeshes
    for name in DESIGNS:
        (results(path) / name).unlink()
    assert run(path, 4, "--resume").iterations == history.iterations and written(path) == before
    last, best = (nodal(path, f"{each}_design.vtu")[0] for each in ("final", "best"))
    assert (len(last["Position"]) != len(best["Position"])) == remeshes
    assert best["VON_MISES_STRESS"].max() == history.iterations[1].constraints[0]
    assert last["INITIAL_DISPLACEMENT"] == pytest.approx(stretch(last["Position"] - last["SHAPE_CHANGE"]), abs=1e-6)


@pytest.mark.parametrize("is_stored_as_files", [False, True])
def test_a_best_design_on_a_mesh_between_the_first_and_the_last_outlives_a_resume(is_stored_as_files):
    """Checkpoints of the formats 2 and 3 hold such a design as its files."""
    path = bar_case(2.05, ["pull"], remeshing={"quality_ratio": 0.999})
    history = run(path, 9)
    best = max(row.number for row in history.iterations if row.constraints <= row.references)
    assert history.remeshings[0].iteration <= best < history.remeshings[-1].iteration
    files = {each: each.read_bytes() for each in results(path).glob("best_design.*")}
    if is_stored_as_files:
        checkpoint = Checkpoint.load(results(path))
        checkpoint.arrays = {name: each for name, each in checkpoint.arrays.items() if not name.startswith("best")}
        checkpoint.arrays |= {f"best 0{each.suffix}": np.frombuffer(data, np.uint8) for each, data in files.items()}
        checkpoint.save(results(path))
    for each in files:
        each.unlink()
    run(path, 9, "--resume")
    assert len(files) == 3 and {each: each.read_bytes() for each in files} == files


def test_an_interrupt_while_the_designs_are_written_leaves_no_old_summary_beside_them(monkeypatch, capfd):
    run(path := bar_case(names=["pull"]), 1)
    conclude = Recorder.conclude
    monkeypatch.setattr(Recorder, "conclude", lambda *given: signal.raise_signal(signal.SIGTERM) or conclude(*given))
    assert command("run", path, "--resume", "--max-iterations", 2) == 130
    assert json.loads((results(path) / "summary.json").read_text())["analyses"] == 2
    assert "limit of 2 iterations" in capfd.readouterr().out


def test_an_interrupted_run_keeps_its_first_fields_for_the_next(monkeypatch):
    path = bar_case(names=["pull"])
    with monkeypatch.context() as patch:
        patch.setattr(Recorder, "iteration_starts", lambda _, number: number < 3 or signal.raise_signal(signal.SIGTERM))
        assert command("run", path, "--no-verify") == 130
    (before,), first = summary(path), (results(path) / "initial_design.vtu").read_bytes()
    history = run(path, 3, "--resume")
    (after,) = summary(path)
    assert [each["final"]["stress"]["value"] for each in (before, after)] == [
        row.constraints[0] for row in history.iterations[1:]
    ]
    assert after["initial"] == before["initial"] and after["initial"]["stress"]["value"] == pytest.approx(PULL, 1e-5)
    run(path, 1)
    assert Path("Optimization_Results.1", "initial_design.vtu").read_bytes() == first


@pytest.mark.slow
@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_the_view_shows_both_designs_on_one_scale_with_their_peaks():
    run(path := bar_case(bound=100.0), 3)
    seen, bend = seen_in_browser(results(path) / "report.html", PROBE), summary(path)[1]
    assert seen["errors"] == [] and seen["names"] == ["pull", BEND] and seen["chosen"] == 1
    for mode, word, room in (("stress", "peak", 1 / 0.96), ("displacement", "largest", 1)):
        peaks = [bend[when][mode]["value"] for when in ("initial", "final")]
        assert seen[f"{mode} labels"] == [f"{word} {each:.4g}" for each in peaks]
        assert np.array(seen[mode])[:, 1:] == pytest.approx(np.array([[room * max(peaks), 0]] * 2))
    assert [each[0] for each in seen["displacement"]] == pytest.approx(peaks, rel=0.01)
