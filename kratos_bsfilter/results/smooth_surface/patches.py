"""A cubic patch on each outer triangle of a mesh.

Side k of a triangle runs from its corner k to the next. Its two bends tell by how much the curve's tangents, at its
start and at its end, differ from the chord. All of them point into the side.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ...fem.elements import element_with
from ...fem.geometry import lengths
from ...fem.mesh import Block, Cells
from ...fem.topology import outer_triangles, set_keys, skin

_STRAIGHT = 1e-3  # of an edge, by which rounding may have put its middle node off the centre


class Patches(NamedTuple):
    points: Floats
    triangles: Ints
    bends: Floats  # (triangles, 3 sides, 2 ends, 3); a shared side has the same in both triangles

    def at(self, facets: Ints, weights: Floats) -> tuple[Floats, Floats]:
        """The points with these barycentric weights: on the patches, and on the flat facets."""
        flat, ahead = np.einsum("nc,ncx->nx", weights, self.points[self.triangles[facets]]), np.roll(weights, -1, 1)
        # The inner term makes a quadratic surface exact.
        factors = np.stack([weights**2 * ahead, weights * ahead**2], axis=2) + weights.prod(axis=1)[:, None, None] / 2
        return flat + np.einsum("nse,nsex->nx", factors, self.bends[facets]), flat

    def flattened(self, facets: Ints, share: float) -> "Patches":
        keys = set_keys(sides_of(self.triangles)).reshape(-1, 3)
        return self._replace(bends=self.bends * np.where(np.isin(keys, keys[facets]), share, 1)[:, :, None, None])


def sides_of(triangles: Ints) -> Ints:
    return triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def facets_of(points: Floats, cells: Cells) -> tuple[Ints, Floats]:
    """The outer triangles between corner nodes, and the bends that the mesh's own middle nodes give them."""
    linear = (Block(element_with(e.element.dim, e.element.corner_count), e.corners, e.ids) for e in cells)
    triangles = outer_triangles(Cells(*linear)).nodes
    faces = Cells(*(each for each in skin(cells.of_dim(3)) + cells.of_dim(2) if each.element.extra_nodes))
    bends = np.zeros((3 * len(triangles), 2, 3))
    if any(_is_curved(points, each) for each in faces):
        ends, middles = (np.vstack(each) for each in zip(*(_middles(points, each) for each in faces), strict=True))
        keys, wanted = set_keys(ends), set_keys(sides_of(triangles))
        found = (order := np.argsort(keys)).take(np.searchsorted(keys[order], wanted), mode="clip")
        bends[:] = 4 * ((middles - points[ends].mean(axis=1))[found] * (keys[found] == wanted)[:, None])[:, None]
    return triangles, bends.reshape(-1, 3, 2, 3)


def _is_curved(points: Floats, faces: Block) -> bool:
    ends, middles = (each[: faces.corners.size] for each in _middles(points, faces))
    chords = points[ends[:, 1]] - points[ends[:, 0]]
    return bool((lengths(middles - points[ends].mean(axis=1)) > _STRAIGHT * lengths(chords)).any())


def _middles(points: Floats, faces: Block) -> tuple[Ints, Floats]:
    """The ends and the middles of quadratic faces' edges, and then of their diagonals."""
    count, places = faces.element.corner_count, points[faces.nodes]
    middles = {edge: places[:, index] for index, edge in enumerate(faces.element.shape.edges, count)}
    if count == 4:
        centres = places[:, 8] if places.shape[1] > 8 else places[:, 4:].sum(axis=1) / 2 - places[:, :4].mean(axis=1)
        middles |= {(0, 2): centres, (1, 3): centres}
    return np.vstack([faces.nodes[:, each] for each in middles]), np.vstack(list(middles.values()))
