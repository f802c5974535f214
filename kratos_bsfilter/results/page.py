"""Writes report.html: one file that needs no network."""

import json
import math
from base64 import b64encode
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from .._archive import replacing
from ..host.geometry.findings import shown_place
from . import feasibility, figures, finer_mesh
from .answers import answers
from .frames import Frame, listed
from .peaks import Peak, Peaks
from .record import History, Record, field_key
from .summary import write_summary

REPORT = "report.html"


def _section(heading: str, note: str, content: str) -> str:
    return f'<section><h2>{escape(heading)}</h2><p class="note">{escape(note)}</p>{content}</section>'


def _plot(heading: str, note: str, figure: go.Figure, element_id: str) -> str:
    options = {"displaylogo": False, "responsive": True}
    plot = figure.to_html(full_html=False, include_plotlyjs=False, div_id=element_id, config=options)
    return _section(heading, note, plot)


def _plots(history: History) -> list[str]:
    rows, sections = [row for row in history.iterations if row.is_accepted], []
    marks = [each.iteration for each in history.remeshings if not each.failure]
    if rows:
        numbers, first, last = [row.number for row in rows], rows[0].objective, rows[-1].objective
        note = f"From {first:.6g} to {last:.6g}" + (f" ({(last - first) / abs(first):+.2%})." if first else ".")
        if taken_back := len(history.iterations) - len(rows):
            note += f" {taken_back} of {len(history.iterations)} designs were taken back, and are not drawn."
        objective = figures.marked(
            figures.widened(figures.history(numbers, [row.objective for row in rows]), abs(first)), marks
        )
        sections.append(_plot(f"Objective: {history.objective}", note, objective, "objective"))
        for index, (name, relation) in enumerate(history.constraints):
            values, references = [row.constraints[index] for row in rows], [row.references[index] for row in rows]
            note = f"Ends at {values[-1]:.6g}; asked for is {relation} {references[-1]:.6g}."
            figure = figures.widened(figures.history(numbers, values, references), feasibility.size_of(history, index))
            figure = figures.marked(figure, marks)
            sections.append(_plot(f"Constraint: {name}", note, figure, f"constraint-{index}"))
        if rows[-1].quality is not None:
            figure = figures.quality(numbers, [row.quality for row in rows], [row.step_share for row in rows])
            note = f"Ends at {rows[-1].quality:.3g}. A regular element has 1, a collapsed one 0."
            sections.append(_plot("Worst element quality", note, figures.marked(figure, marks), "quality"))
    note = f"{sum(history.seconds.values()):.1f} s in all. The filter's share includes normals, damping and the guard."
    return [*sections, _plot("Where the time went", note, figures.time_spent(history.seconds), "time")]


def _table(heading: str, note: str, rows: Sequence[Sequence[str]]) -> str:
    head, *body = ([escape(cell) for cell in row] for row in rows)
    lines = [f"<th>{'</th><th>'.join(head)}</th>", *(f"<td>{'</td><td>'.join(row)}</td>" for row in body)]
    return _section(heading, note, f'<table class="figures"><tr>{"</tr><tr>".join(lines)}</tr></table>')


def _verification(history: History) -> list[str]:
    if history.verification is None:
        return []
    note = f"The final design, analysed again on {history.verification.cell_count:,} cells."
    return [_table("On a finer mesh", note, finer_mesh.table(history))]


def _limits(history: History) -> list[str]:
    rows = [
        (e.limit, e.value, shown_place(e.place), f"{100 * e.broken_share:.3g}%", "yes" if e.is_met else "no")
        for e in history.limits
    ]
    head = ("limit", "final design", "worst place", "surface that breaks it", "met")
    return [_table("Limits on the geometry", "Measured on the final design's mesh.", [head, *rows])] if rows else []


def _remeshings(history: History) -> list[str]:
    rows = [(str(each.iteration), each.described(history.names)) for each in history.remeshings]
    note = "Each jump is between two analyses of one shape. The plots mark these iterations."
    return [_table("Remeshings", note, [("iteration", ""), *rows])] if rows else []


def _load_cases(history: History) -> str:
    if not (cases := history.load_cases):
        return ""
    note = (
        "Stress is von Mises, averaged at each node. Singular nodes lie within an element of a clamp or a point load, "
        "where stress grows without limit as the mesh is refined. By default the peak leaves them out."
    )
    columns = {"singular_stress": "singular nodes, left out"}
    if any(each.final.stress_outside_region for each in cases):
        note += ' It also leaves out all nodes beyond the "region" of the stress response.'
        columns["stress_outside_region"] = "outside the region"
    columns["displacement"] = "largest displacement"
    rows = [["load case", "design", "peak stress", "at", *columns.values()]]
    for case in cases:
        for name, when, peaks in ((case.name, "initial", case.initial), ("", "final", case.final)):
            stress, *others = (getattr(peaks, each, None) for each in ("stress", *columns))
            rows.append([name, when, _value(stress), _place(stress), *map(_value, others)])
    return _table("Load cases", note, rows)


def _value(peak: Peak | None) -> str:
    return f"{peak.value:.4g}" if peak else "—"


def _place(peak: Peak | None) -> str:
    return f"node {peak.node} {shown_place(peak.position)}" if peak else "—"


def _answers(history: History) -> str:
    tiles = []
    for mood, headline, details in answers(history) if history.iterations else ():
        lines = "".join(f"<p>{escape(each)}</p>" for each in details)
        tiles.append(f'<div class="answer {mood}"><strong>{escape(headline)}</strong>{lines}</div>')
    return "".join(tiles)


def _resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _encoded(array: np.ndarray) -> dict[str, str]:
    return {"type": array.dtype.name, "data": b64encode(array.tobytes()).decode()}


def _fields(record: Record, index: int, when: str, peaks: Peaks | None) -> dict[str, Any]:
    return {
        name: {"peak": {**vars(peak), "label": _value(peak)}, **_encoded(record.fields[field_key(index, when, name)])}
        for name in ("stress", "displacement")
        if (peak := getattr(peaks, name, None)) and math.isfinite(peak.value)
    }


def _viewer(record: Record) -> str:
    """The 3D view. A record before format 3 has no frames, and shows only its first and last surface."""
    if not len(record.final.triangles):
        return ""
    rows, shown = record.history.iterations, list(record.frames)
    first, last = (rows[0].number, record.history.final.number) if rows else (0, 0)
    if not shown or shown[0].number > first:
        shown.insert(
            0, Frame.of(first, record.initial.points, 0 * record.initial.points[:, 0], record.initial.triangles)
        )
    if shown[-1].number < last:
        shown.append(Frame.of(last, record.final.points, record.shape_change, record.final.triangles))
    content = [
        {
            "number": frame.number,
            "box": arrays.pop("box").tolist(),
            "arrays": {name: _encoded(each) for name, each in arrays.items()},
        }
        for frame, arrays in zip(shown, listed(shown), strict=True)
    ]
    cases = record.history.load_cases
    fields = [
        [_fields(record, i, "initial", e.initial), _fields(record, i, "final", e.final)] for i, e in enumerate(cases)
    ]
    return Template(_resource("viewer.html")).substitute(
        change=f"{record.shape_change.max():.4g}",
        frames=json.dumps(content),
        fields=json.dumps(fields),
        load_cases="".join(f"<option>{escape(each.name)}</option>" for each in cases),  # No script gets a name.
        script=_resource("viewer.js"),
    )


def write_results(folder: Path, record: Record) -> str:
    """Writes the summary and the report. Returns the lines that name them."""
    lines = [f"summary {write_summary(folder, record.history).absolute()}"] if record.history.iterations else []
    return "\n".join([*lines, f"report  {write_report(folder, record).absolute()}"])


def write_report(folder: Path, record: Record) -> Path:
    history = record.history
    warnings = filter(None, [history.mesh_warning, *history.warnings])
    page = Template(_resource("page.html")).substitute(
        answers=_answers(history),
        title=escape(f"Shape optimization: {history.case}"),
        status=escape(history.status),
        warnings="".join(f'<p class="status warning">{escape(each)}</p>' for each in warnings),
        plotly=get_plotlyjs(),
        shapes=_viewer(record),
        load_cases=_load_cases(history),
        plots="\n".join(_limits(history) + _verification(history) + _plots(history) + _remeshings(history)),
        summary="".join(f"<tr><th>{escape(name)}</th><td>{escape(value)}</td></tr>" for name, value in history.summary),
        settings=escape(json.dumps(history.settings, indent=2, ensure_ascii=False)),
    )
    with replacing(folder / REPORT) as file:
        file.write(page.encode("utf-8", "replace"))
    return folder / REPORT
