"""Reads the entries of "periodic_regions" and "sliding_regions", but for their nodes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..._arrays import Floats
from ...errors import SettingsError
from ...settings import number, vector
from .links import Transform

PERIOD_KEYS = ("translation", "point", "axis", "angle")


def direction(name: str, value: Any) -> Floats:
    given = np.array(vector(name, value))
    if not given.any():
        raise SettingsError(f'"{name}" is zero. Give it a direction, such as [0, 0, 1].')
    return given / math.hypot(*given)


def transform_of(name: str, entry: Mapping[str, Any]) -> Transform:
    turning = [key for key in PERIOD_KEYS[1:] if key in entry]
    if ("translation" in entry) == bool(turning):
        raise SettingsError(f'"{name}" needs either a "translation", or an "axis" and an "angle" with their "point".')
    if "translation" in entry:
        direction(f"{name}.translation", entry["translation"])
        return Transform(np.eye(3), np.array(entry["translation"], float))
    angle = number(f"{name}.angle", entry.get("angle"), above=-360, below=360)
    if angle == 0:
        raise SettingsError(
            f'"{name}.angle" is 0. Give the angle in degrees that takes the first side onto the second.'
        )
    point = np.array(vector(f"{name}.point", entry.get("point", (0, 0, 0))))
    matrix = Rotation.from_rotvec(math.radians(angle) * direction(f"{name}.axis", entry.get("axis"))).as_matrix()
    matrix[np.abs(matrix) < 1e-15] = 0.0
    return Transform(matrix, point - matrix @ point)
