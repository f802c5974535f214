"""Draws a part in a Matplotlib figure."""

from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

_COLOURS = LinearSegmentedColormap.from_list("change", ["#d5dde5", "#4f9fd9", "#f2a33c"])
_LIGHT = np.array([0.5, -0.4, 0.77])


def draw_shape(axes: Any, initial: np.ndarray, points: np.ndarray, faces: np.ndarray, title: str, top: float) -> None:
    """Colours the faces by their shape change, from grey at 0 to orange at `top`, at the scale of the initial shape."""
    corners = points[faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, -1] - corners[:, 0])
    shade = 0.5 + 0.5 * np.abs(normals @ _LIGHT) / np.linalg.norm(normals, axis=1)
    change = np.linalg.norm(points - initial, axis=1)[faces].mean(axis=1)
    colours = _COLOURS(change / top)[:, :3] * shade[:, None]
    axes.add_collection3d(
        Poly3DCollection(corners, facecolors=colours, edgecolors=0.85 * colours, linewidths=0.2, clip_on=False)
    )
    low, high = initial.min(axis=0), initial.max(axis=0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set_box_aspect(high - low, zoom=1.15)
    axes.set_title(title, fontsize=10)
    axes.set_axis_off()
