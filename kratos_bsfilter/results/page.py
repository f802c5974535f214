"""Writes report.html: one file that needs no network."""

import json
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from .._archive import replacing
from . import figures
from .record import History, Record

REPORT = "report.html"


def _section(heading: str, note: str, figure: go.Figure, element_id: str) -> str:
    options = {"displaylogo": False, "responsive": True}
    plot = figure.to_html(full_html=False, include_plotlyjs=False, div_id=element_id, config=options)
    return f'<section><h2>{escape(heading)}</h2><p class="note">{escape(note)}</p>{plot}</section>'


def _plots(history: History) -> list[str]:
    rows, sections = history.iterations, []
    if rows:
        numbers, first, last = [row.number for row in rows], rows[0].objective, rows[-1].objective
        note = f"From {first:.6g} to {last:.6g}" + (f" ({(last - first) / abs(first):+.2%})." if first else ".")
        objective = figures.history(numbers, [row.objective for row in rows])
        sections.append(_section(f"Objective: {history.objective}", note, objective, "objective"))
        for index, (name, relation) in enumerate(history.constraints):
            values, references = [row.constraints[index] for row in rows], [row.references[index] for row in rows]
            note = f"Ends at {values[-1]:.6g}; asked for is {relation} {references[-1]:.6g}."
            figure = figures.history(numbers, values, references)
            sections.append(_section(f"Constraint: {name}", note, figure, f"constraint-{index}"))
        if rows[-1].quality is not None:
            figure = figures.quality(numbers, [row.quality for row in rows], [row.step_share for row in rows])
            note = f"Ends at {rows[-1].quality:.3g}. A regular element has 1, a collapsed one 0."
            sections.append(_section("Worst element quality", note, figure, "quality"))
    note = f"{sum(history.seconds.values()):.1f} s in all. The filter's share includes normals, damping and the guard."
    return [*sections, _section("Where the time went", note, figures.time_spent(history.seconds), "time")]


def write_report(folder: Path, record: Record) -> Path:
    history, shapes = record.history, ""
    if len(record.final.triangles):
        note = f"Drag to rotate, scroll to zoom. The largest shape change is {record.shape_change.max():.4g}."
        shapes = _section("Shape", note, figures.shapes(record), "shapes")
    page = Template(files(__package__).joinpath("page.html").read_text(encoding="utf-8")).substitute(
        title=escape(f"Shape optimization: {history.case}"),
        status=escape(history.status),
        warnings="".join(f'<p class="status warning">{escape(each)}</p>' for each in history.warnings),
        plotly=get_plotlyjs(),
        shapes=shapes,
        plots="\n".join(_plots(history)),
        summary="".join(f"<tr><th>{escape(name)}</th><td>{escape(value)}</td></tr>" for name, value in history.summary),
        settings=escape(json.dumps(history.settings, indent=2, ensure_ascii=False)),
    )
    with replacing(folder / REPORT) as file:
        file.write(page.encode("utf-8", "replace"))
    return folder / REPORT
