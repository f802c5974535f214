"""A flat plate with a hole, whose elements grow tenfold from the hole outwards."""

import numpy as np

from .mdpa import CaseMesh
from .meshing import delaunay

SIDE, HOLE_RADIUS, GRADING = 100.0, 10.0, 10.0


def mesh(smallest_size: float) -> CaseMesh:
    largest = GRADING * smallest_size
    rings: list[np.ndarray] = []
    radius = HOLE_RADIUS
    while radius < SIDE / 2**0.5:
        size = min(largest, smallest_size + (largest - smallest_size) * (radius - HOLE_RADIUS) / (0.35 * SIDE))
        count = round(2 * np.pi * radius / size)
        angles = 2 * np.pi * (np.arange(count) + len(rings) / 2) / count
        ring = radius * np.column_stack([np.cos(angles), np.sin(angles)])
        rings.append(ring[np.abs(ring).max(axis=1) < SIDE / 2 - 0.4 * size])
        radius += 0.87 * size
    along = np.linspace(-SIDE / 2, SIDE / 2, 1 + round(SIDE / largest))[:-1]
    side = np.column_stack([along, np.full(len(along), -SIDE / 2)])
    outline = [side @ np.linalg.matrix_power([[0, 1], [-1, 0]], turn) for turn in range(4)]
    flat = np.vstack([*rings, *outline])
    triangles = delaunay(flat, lambda cells: (cells >= len(rings[0])).any(axis=1))
    plate = CaseMesh(np.column_stack([flat, np.zeros(len(flat))]), "ShellThinElement3D3N", triangles)
    plate.add_conditions("design_surface", "SurfaceCondition3D3N", triangles)
    plate.add_nodes("edges", np.abs(flat).max(axis=1) == SIDE / 2)
    return plate
