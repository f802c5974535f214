"""The report's plots. Plotly reads markup in labels, so no name from a user goes into one."""

from collections.abc import Sequence
from typing import Any

import plotly.graph_objects as go

_BLUE, _GREY, _ORANGE = "#1f66b3", "#8a929b", "#d9730d"
_LEAST_SPAN = 0.02  # of a response's size


def _figure(*traces: Any) -> go.Figure:
    """A figure with a small template. Plotly's own style every kind of trace, and take long to check."""
    axis = {"gridcolor": "#ebf0f8", "zerolinecolor": "#ebf0f8", "automargin": True}
    look = {"font": {"color": "#2a3f5f"}, "hovermode": "closest", "xaxis": axis, "yaxis": axis}
    return go.Figure(traces, {"template": {"layout": look}})


def _styled(figure: go.Figure) -> go.Figure:
    return figure.update_layout(
        height=270,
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


def widened(figure: go.Figure, size: float) -> go.Figure:
    """Gives the y axis a least span. One over only the last digits would draw a steady value as a wild swing."""
    values = [value for trace in figure.data for value in trace.y]
    low, high, least = min(values), max(values), _LEAST_SPAN * size
    if high - low >= least:
        return figure
    return figure.update_yaxes(range=[(low + high - least) / 2, (low + high + least) / 2])


def marked(figure: go.Figure, remeshings: Sequence[int]) -> go.Figure:
    """Draws a line at each iteration with a new mesh."""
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
