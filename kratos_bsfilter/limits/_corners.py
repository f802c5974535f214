"""Compiled loops over the corners of facets, which a fairing runs some twenty times in each step.

`corners` and `normals` are indexed [facet, corner, axis]. A facet is a triangle or a line.
"""

from .._arrays import Floats, Ints
from .._jit import kernel
from ..fem._vectors import dot, minus, row_of


@kernel
def add_normals(corners: Floats, area_vectors: Floats, sectors: Ints, sums: Floats) -> None:
    """Adds each facet's area vector to its corners' sectors, divided by the squares of the two edges there."""
    count = corners.shape[1]
    for facet in range(len(corners)):
        for own in range(count):
            weight = 1.0
            for other in range(count):
                if other != own:
                    chord = minus(row_of(corners[facet], other), row_of(corners[facet], own))
                    weight /= dot(chord, chord)
            for axis in range(3):
                sums[sectors[facet, own], axis] += weight * area_vectors[facet, axis]


@kernel
def add_offsets(facets: Ints, corners: Floats, normals: Floats, flatness: Floats, sums: Floats) -> None:
    """Adds to each corner's node the way along its normal that makes its chords normal to their mean normals."""
    count = corners.shape[1]
    for facet in range(len(corners)):
        for own in range(count):
            node, normal, height = facets[facet, own], row_of(normals[facet], own), 0.0
            for other in range(count):
                chord = minus(row_of(corners[facet], other), row_of(corners[facet], own))
                turn = minus(row_of(normals[facet], other), normal)
                height += dot(chord, normal) + (1 - flatness[node]) * dot(chord, turn) / 2
            for axis in range(3):
                sums[node, axis] += height / (count - 1) * normal[axis]
