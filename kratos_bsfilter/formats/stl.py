"""Reads closed surfaces from STL files, and writes triangles as a binary one."""

import re
from pathlib import Path

import numpy as np

from .._arrays import Floats, Ints
from ..errors import SettingsError
from ..fem.geometry import unit
from .closed_surface import joined
from .json_files import read_bytes
from .mdpa.text import as_plain_text

# Readers take a file that starts with "solid" for text.
_HEADER = b"Binary STL from kratos-bsfilter, in the units of the mesh".ljust(80)
_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("unused", "<u2")])
_TEXT = re.compile(rb"\s*(solid|facet)")
_LOOP = re.compile(rb"outer\s+loop\s(.*?)(?:(end\s*loop)|\Z)", re.DOTALL)
_EXPORT = "Export it again as STL, binary or ASCII."


def as_bytes(points: Floats, triangles: Ints) -> bytes:
    corners = points[triangles]
    rows = np.zeros(len(triangles), _TRIANGLE)
    rows["normal"] = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    rows["corners"] = corners
    return _HEADER + len(rows).to_bytes(4, "little") + rows.tobytes()


def read_closed(path: Path, key: str) -> tuple[Floats, bool]:
    """The corners of the triangles of the file that `key` names, and whether they all face out of the solid."""
    data = read_bytes(path, key)
    try:
        corners = _corners(data)
        surface = joined(corners)
        if len(surface.open_edges):
            start, end = (f"({', '.join(f'{e:.6g}' for e in each)})" for each in surface.open_edges[0])
            raise SettingsError(
                f"is not closed, so it has no inside. Its open edges number {len(surface.open_edges):,}; one runs "
                f"from {start} to {end}. Export a solid body, or fill the holes."
            )
        if not len(surface.corners):
            raise SettingsError(f"has only collapsed triangles. {_EXPORT}")
    except SettingsError as error:
        raise SettingsError(f'"{key}": "{path}" {error}') from None
    return surface.corners, surface.is_oriented


def _corners(data: bytes) -> Floats:
    """The corners, (triangles, 3, 3). A binary file may start with "solid" too, so its size and content decide."""
    count, held = int.from_bytes(data[80:84], "little"), max(len(data) - 84, 0) // _TRIANGLE.itemsize
    text = b"" if count == held > 0 else as_plain_text(data).lower()
    if _TEXT.match(text) and b"\0" not in text.rstrip(b"\0"):
        corners = _text_corners(text)
    elif count <= held:
        corners = np.frombuffer(data[84:], _TRIANGLE, count or held)["corners"].astype(float)  # Some leave it 0.
    else:
        raise SettingsError(
            f"is cut short, or is no STL file: it announces {count:,} triangles, and has room for {held:,}. {_EXPORT}"
        )
    if not len(corners):
        raise SettingsError(f"has no triangles. {_EXPORT}")
    if not (is_finite := np.isfinite(corners).all(axis=(1, 2))).all():
        raise SettingsError(f"has a corner that is not finite, in triangle {is_finite.argmin() + 1}. {_EXPORT}")
    return corners


def _text_corners(text: bytes) -> Floats:
    corners = []
    for loop in _LOOP.finditer(text):
        words = loop[1].split()
        try:
            if len(words) != 12 or set(words[::4]) != {b"vertex"}:
                raise ValueError
            del words[::4]
            corners.append([float(each.replace(b",", b".")) for each in words])  # Some programs follow the locale.
        except ValueError:
            line = text.count(b"\n", 0, loop.start()) + 1
            fault = 'has a facet that is not three times "vertex X Y Z"' if loop[2] else "is cut short"
            raise SettingsError(f"{fault}, in line {line}. {_EXPORT}") from None
    return np.reshape(corners, (-1, 3, 3))
