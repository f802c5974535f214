"""The report's plots. Plotly reads markup in labels, so no name from a user goes into one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from .record import Record

_BLUE, _GREY, _ORANGE = "#1f66b3", "#8a929b", "#d9730d"
_LIGHT = {"x": 0, "y": 0, "z": 1e5}


def _figure(*traces: Any) -> go.Figure:
    """Plotly's own templates style every kind of trace, and take longer to check than all else."""
    axis = {"gridcolor": "#ebf0f8", "zerolinecolor": "#ebf0f8", "automargin": True}
    look = {"font": {"color": "#2a3f5f"}, "hovermode": "closest", "xaxis": axis, "yaxis": axis}
    return go.Figure(traces, {"template": {"layout": look}})


def _styled(figure: go.Figure, height: int = 270) -> go.Figure:
    return figure.update_layout(
        height=height,
        margin={"l": 60, "r": 35, "t": 25, "b": 45},
        legend={"orientation": "h", "y": 1.15},
        modebar={"orientation": "v", "remove": ["lasso", "select", "zoomin", "zoomout", "autoscale"]},
    )


def history(numbers: Sequence[int], values: Sequence[float | None], reference: Sequence[float] = ()) -> go.Figure:
    mode = "lines+markers" if len(numbers) <= 60 else "lines"
    figure = _figure(go.Scatter(x=numbers, y=values, name="value", mode=mode, line_color=_BLUE))
    if reference:
        figure.add_scatter(
            x=numbers, y=reference, name="reference", mode="lines", line={"color": _GREY, "dash": "dash"}
        )
    figure.update_xaxes(title="iteration", dtick=1 if len(numbers) < 10 else None)
    return _styled(figure).update_yaxes(exponentformat="e")


def marked(figure: go.Figure, remeshings: Sequence[int]) -> go.Figure:
    look = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "line": {"color": _GREY, "dash": "dot", "width": 1}}
    lines = [{**look, "x0": x, "x1": x, "name": "remeshed", "showlegend": x == remeshings[0]} for x in remeshings]
    return figure.update_layout(shapes=lines)


def quality(numbers: Sequence[int], values: Sequence[float | None], shares: Sequence[float]) -> go.Figure:
    figure = history(numbers, values)
    shortened = [(number, value) for number, value, share in zip(numbers, values, shares, strict=True) if share < 1]
    if shortened:
        x, y = zip(*shortened, strict=True)
        marker = {"color": _ORANGE, "symbol": "x", "size": 8}
        figure.add_scatter(x=x, y=y, mode="markers", name="step shortened by the guard", marker=marker)
    known = [value for value in values if value is not None]
    is_wide = min(known) > 0 and max(known) > 20 * min(known)
    return figure.update_yaxes(type="log", dtick=1) if is_wide else figure


def time_spent(seconds: dict[str, float]) -> go.Figure:
    names = sorted(seconds, key=seconds.__getitem__)
    values = [seconds[name] for name in names]
    labels = [f"{value:.1f} s, {value / (sum(values) or 1):.0%}" for value in values]
    bars = go.Bar(x=values, y=names, text=labels, orientation="h", marker_color=_BLUE)
    return _styled(_figure(bars)).update_xaxes(title="seconds")


def shapes(record: Record) -> go.Figure:
    """Both shapes at one scale. They are centred, since WebGL has only single precision."""
    both = np.vstack([record.initial.points, record.final.points])
    low, high = both.min(axis=0), both.max(axis=0)
    figure = make_subplots(
        1,
        2,
        specs=[[{"type": "scene"}] * 2],
        figure=_figure(),
        subplot_titles=("initial", "final"),
        horizontal_spacing=0.01,
    )
    colouring = {
        "intensity": record.shape_change.astype(np.float32),
        "colorscale": "Viridis",
        "cmin": 0,
        "cmax": float(record.shape_change.max()) or 1.0,
        "colorbar": {"title": "shape<br>change", "len": 0.8},
        "hovertemplate": "shape change %{intensity:.4g}<extra></extra>",
    }
    looks: tuple[dict[str, Any], ...] = ({"color": "#b9c2cc", "hoverinfo": "skip"}, colouring)
    # Plotly drops the normals of small triangles unless these epsilons are zero.
    lighting = {"ambient": 0.5, "diffuse": 0.6, "specular": 0.1, "facenormalsepsilon": 0, "vertexnormalsepsilon": 0}
    for column, (surface, look) in enumerate(zip((record.initial, record.final), looks, strict=True), 1):
        x, y, z = np.ascontiguousarray(((surface.points - (low + high) / 2) / (high - low).max()).T, np.float32)
        i, j, k = np.ascontiguousarray(surface.triangles.T, np.int32)
        figure.add_trace(
            go.Mesh3d(x=x, y=y, z=z, i=i, j=j, k=k, flatshading=True, lighting=lighting, lightposition=_LIGHT, **look),
            1,
            column,
        )
    axes = {f"{name}axis": {"visible": False, "range": [-0.51, 0.51]} for name in "xyz"}
    figure.update_scenes(aspectmode="cube", dragmode="orbit", camera={"eye": {"x": 1.0, "y": -1.15, "z": 0.75}}, **axes)
    return _styled(figure, 520).update_layout(margin={"l": 0, "r": 0, "b": 0}, modebar={"orientation": "h"})
