"""Measures an STL file by brute force, with none of our code."""

import numpy as np

_LAYOUT = [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")]


def triangles_of(path):
    return np.fromfile(path, _LAYOUT, offset=84)["corners"].astype(float)


def thicknesses(corners, count=2000):
    """Along the inward normal, from the centres of triangles that are drawn by their area."""
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    normals = np.cross(first, second)
    areas, found = np.linalg.norm(normals, axis=1), []
    centres, extents = corners.mean(axis=1), np.linalg.norm(first, axis=1) + np.linalg.norm(second, axis=1)
    for own in np.random.default_rng(0).choice(len(corners), count, p=areas / areas.sum()):
        way, offsets = -normals[own] / areas[own], centres - centres[own]
        near = (np.sum(offsets**2, axis=1) - (offsets @ way) ** 2 < extents**2) & (normals @ way > 1e-9 * areas)
        sides = np.stack([first[near], second[near], np.tile(-way, (near.sum(), 1))], axis=2)
        u, v, length = np.linalg.solve(sides, (centres[own] - corners[near, 0])[:, :, None])[:, :, 0].T
        found.append(length[(u >= 0) & (v >= 0) & (u + v <= 1) & (length > 0)].min(initial=np.inf))
    return np.array(found)
