"""Vectors as tuples, for kernels. Numba's cache does not watch this file, so clear the cache after a change."""

from typing import Any

from .._arrays import Floats
from .._jit import helper

Vector = tuple[float, float, float]


@helper
def row_of(rows: Floats, index: Any) -> Vector:
    return rows[index, 0], rows[index, 1], rows[index, 2]


@helper
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@helper
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@helper
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
