"""What the report and the summary say of a run, and the 3D view in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import cases
import numpy as np
import pytest
from cases import editing, results
from kratos_bsfilter.examples import half_cylinder

from kratos_bsfilter.results import answers, figures, frames, page
from kratos_bsfilter.results.record import History, Iteration, Record, Surface, Verification
from kratos_bsfilter.results.summary import write_summary

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
PAGE_PROBE = """<script>
const seen = {errors: []}, view = document.getElementById("shapes");
const pause = () => new Promise(go => setTimeout(go, 300));
addEventListener("error", event => seen.errors.push(event.message));
addEventListener("unhandledrejection", event => seen.errors.push(String(event.reason)));
async function set(name, value) {
  const control = document.getElementById(`view-${name}`);
  control[control.type === "checkbox" ? "checked" : "value"] = value;
  control.dispatchEvent(new Event("input"));
  await pause();
  return view.data.filter(each => each.scene === "scene2");
}
addEventListener("load", async () => {
  STEPS
  document.body.innerHTML = "<pre id='seen'></pre>";
  document.getElementById("seen").textContent = JSON.stringify(seen);
});
</script>"""
PROBE = """
  for (const mode of ["change", "quality", "roles", "guard"]) {
    seen[mode] = [...new Set((await set("colour", mode))[0].intensity)];
  }
  seen.edges = (await set("edges", true))[1].x.length / 3;
  seen.moved = (await set("step", 0))[0].x.some((x, node) => x !== view.data[0].x[node]);
  seen.label = document.getElementById("view-number").textContent;
  seen.canvases = view.querySelectorAll("canvas").length;
"""


def seen_in_browser(report, steps):
    Path("probe.html").write_text(report.read_text("utf-8") + PAGE_PROBE.replace("STEPS", steps), "utf-8")
    flags = "headless use-angle=swiftshader enable-unsafe-swiftshader disable-background-networking no-first-run"
    flags += " disable-component-update disable-sync dump-dom virtual-time-budget=20000 user-data-dir=profile"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    arguments = [BROWSER, *(f"--{each}" for each in flags.split()), Path("probe.html").absolute().as_uri()]
    page_then = subprocess.run(arguments, capture_output=True, encoding="utf-8", timeout=180).stdout
    return json.loads(html.unescape(re.findall(r'<pre id="seen">(.*?)</pre>', page_then)[0]))


def history_with(value, fresh=None):
    rows = [Iteration(number, 10.0 - number, [value], [5.0], 0.5, 1.0) for number in (1, 2)]
    verification = fresh and Verification([8.0, fresh], 100, [0.02, 0.02])
    return History(
        "case", "mass", [("energy", "<=")], {}, [], "The design has converged.", rows, verification=verification
    )


@pytest.mark.parametrize(
    ("value", "fresh", "headlines", "flags"),
    [
        (5.0, 5.05, ["Constraints met", "Verified on a finer mesh"], [True, True]),
        (5.1, None, ["Constraints not met", "Not verified"], [False, False]),
        (5.0, 6.0, ["Constraints not met on a finer mesh", "Not verified: a finer mesh differs"], [True, False]),
        (4.0, 4.2, ["Constraints met", "Not verified: a finer mesh differs"], [True, False]),
    ],
)
def test_the_top_of_the_report_and_the_summary_give_the_same_verdict(value, fresh, headlines, flags):
    history = history_with(value, fresh)
    summary = json.loads(write_summary(Path(), history).read_text())
    assert [each.headline for each in answers.answers(history)[1:]] == headlines
    assert [summary["constraints_met"], summary["verified"]] == flags and summary["ending"] == "converged"
    assert {"bound": 5.0, "final": value, "verified_value": fresh}.items() <= summary["responses"][1].items()


def test_a_constraint_that_is_met_to_rounding_is_drawn_flat():
    figure = figures.widened(figures.history([1, 2, 3], [5, 5 + 1e-7, 5 - 1e-7], [5] * 3), 5)
    assert figure.layout.yaxis.range == pytest.approx((4.95, 5.05))
    assert figures.widened(figures.history([1, 2], [4, 5], [5, 5]), 5).layout.yaxis.range is None


def test_a_long_run_at_the_papers_size_stays_under_15_megabytes():
    mesh, shown = half_cylinder.mesh(half_cylinder.PAPER_SIZE), []
    by_node, by_cell = np.zeros(len(mesh.points)), np.zeros(len(mesh.cells))
    for number in range(1, 61):
        known = {"outlines": by_cell, "quality": by_cell, "roles": by_node, "guard": by_node}
        remeshed = np.roll(mesh.cells, number // 10, axis=0)
        shown = frames.thinned([*shown, frames.Frame.of(number, mesh.points, by_node, remeshed, **known)])
    surface = Surface(mesh.points, mesh.cells)
    Record(history_with(5.0), surface, surface, by_node, frames=shown).save(Path())
    record = Record.load(Path())
    numbers = [each.number for each in record.frames]
    assert page.write_report(Path(), record).stat().st_size < 15e6
    assert (numbers[0], numbers[-1]) == (1, 60) and np.diff(numbers).max() <= 20


@pytest.mark.slow
@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_the_view_shows_each_of_its_fields_in_a_browser():
    with editing(path := cases.solid(size=12.0)) as settings:
        settings["design_variables"]["filter"]["mesh_guard_quality_ratio"] = 0.7
    cases.run(path, 3)
    history, record = cases.run(path, 6, "--resume"), Record.load(results(path))
    seen = seen_in_browser(results(path) / "report.html", PROBE)
    assert (
        seen["errors"] == [] and seen["canvases"] >= 2 and [each.number for each in record.frames] == [1, 2, 3, 4, 5, 6]
    )
    assert max(seen["change"]) == pytest.approx(record.shape_change.max(), rel=1e-3)
    assert min(seen["quality"]) == pytest.approx(history.final.quality, abs=0.003)
    assert {frames.FREE, frames.HELD, frames.LOADED} <= set(seen["roles"]) and max(seen["guard"]) > frames.NEVER
    assert seen["edges"] == 1.5 * len(record.final.triangles) and (seen["label"], seen["moved"]) == (
        "iteration 1",
        False,
    )
