"""All faces of a mesh that can meet, as triangles or lines in a tree of boxes."""

from typing import NamedTuple

import numpy as np

from .._arrays import Bools, Floats, Ints
from ..fem.elements import Element
from ..fem.mesh import Cells
from ..fem.ordering import spatial_order
from ..fem.quality import up_directions
from ..fem.simplices import as_cells
from ..fem.topology import among, edges_of, orientation_signs, skin
from . import _near_pairs, _pair_distances
from ._pair_distances import NOT_FACING, OUTSIDE

# Two places face each other if the line between them is this near to normal at both. A round rod's
# diameter is then misjudged by a few percent, and an edge counts only where it is sharper than 30°.
_FACING_SINE = float(np.sin(np.radians(15)))
_LEAF_SIZE = 8
_BRANCHES = 64


class NearPairs(NamedTuple):
    may_touch: Ints  # (pairs, 2), at some time in the step
    may_face: Ints  # at its end


class Distances(NamedTuple):
    lengths: Floats  # not positive where faces touch or cross
    axes: Floats  # from the first face to the second
    places: Ints

    def select(self, keep: Bools) -> "Distances":
        return Distances(self.lengths[keep], self.axes[keep], self.places[keep])


class Surface:
    """The skin of the solids or of a `planar` domain, and the shells. It numbers its own nodes, as in `nodes`."""

    def __init__(self, points: Floats, cells: Cells, planar: bool) -> None:
        solids = cells if planar else cells.of_dim(3)
        outer, sheets = skin(solids), Cells() if planar else cells.of_dim(min(cells.dim, 2))
        self.cells = outer + sheets.select(~among(sheets, outer))
        splits = [_split(block.element) for block in self.cells]
        faces = np.vstack([b.nodes[:, s].reshape(-1, s.shape[1]) for b, s in zip(self.cells, splits, strict=True)])
        owners = np.repeat(np.arange(len(self.cells)), np.repeat(list(map(len, splits)), list(map(len, self.cells))))
        is_solid = owners < len(outer)
        turned = np.zeros(len(faces), bool)
        if planar:
            own_cells = np.concatenate([block.ids for block in skin(cells.numbered())])
            turned = up_directions(points, cells, planar)[own_cells[owners], 2] < 0
        if not is_solid.all():
            turned[~is_solid] = orientation_signs(as_cells(faces[~is_solid])) < 0
        faces[turned] = faces[turned, ::-1]

        order = spatial_order(points[faces].mean(axis=1), _LEAF_SIZE)
        faces, self.owners, self.is_solid = faces[order], owners[order], is_solid[order]
        used, first_use = np.unique(faces, return_index=True)
        self.nodes = used[np.argsort(first_use)]
        own_number = np.zeros(len(points), np.int32)
        own_number[self.nodes] = np.arange(len(used))
        self._connect(own_number[faces])
        self._allocate_tree()

    def _connect(self, faces: Ints) -> None:
        """Lists the faces around each node, and marks the rims."""
        count, corners = faces.shape
        self.faces = np.ascontiguousarray(faces[:, [0, 1, -1]])
        self._around = np.argsort(faces.ravel(), kind="stable") // corners
        self._first_at = np.append(0, np.cumsum(np.bincount(faces.ravel())))
        edges = edges_of(as_cells(faces))
        _, index, sharing = np.unique(edges.keys, return_inverse=True, return_counts=True)
        self._on_rim = np.zeros(len(self.nodes), bool)
        self._on_rim[edges.ends[sharing[index] != 2]] = True
        self._rim_edges = np.zeros((count, 3), bool)
        if corners == 3:
            self._rim_edges[:] = (sharing[index] == 1).reshape(3, count).T

    def _allocate_tree(self) -> None:
        count = len(self.faces)
        leaves = 1 << ((count - 1) // _LEAF_SIZE).bit_length()
        self._leaves = np.arange(leaves + 1) * count // leaves
        self._boxes = np.empty((2 * leaves + count, 12), np.float32)
        self.normals, self._balls = np.empty((count, 3)), np.empty((count, 7))
        self._tilt, self._cones = np.empty((2, count))
        self._found = np.empty((min(leaves, _BRANCHES), 256, 3), np.int32)

    def near_pairs(self, start: Floats, end: Floats, margin: float, max_gap: float) -> NearPairs:
        """The pairs of faces that may come within `margin`, or end facing each other within `max_gap`.

        It also sets `normals` to those at the end.
        """
        start, end = start - start[0], end - end[0]
        faces, normals, balls, cones = self.faces, self.normals, self._balls, self._cones
        bent, flat = np.empty(len(start)), np.empty(len(start), bool)
        _near_pairs.measure_faces(start, end, faces, normals, balls, self._tilt)
        _near_pairs.measure_nodes(self._first_at, self._around, normals, self._tilt, self._on_rim, bent, flat)
        rounding = float(np.finfo(np.float32).eps * (max(np.abs(start).max(), np.abs(end).max()) + max_gap))
        leaves, boxes = self._leaves, self._boxes
        _near_pairs.build_tree(
            start, end, faces, normals, bent, _FACING_SINE, max_gap, margin + rounding, leaves, cones, boxes
        )
        counts = np.empty(len(self._found), np.int64)
        while True:
            found = self._found
            _near_pairs.search(
                start, end, faces, normals, balls, cones, flat, max_gap, margin, leaves, boxes, found, counts
            )
            if counts.max() <= found.shape[1]:
                break
            self._found = np.empty((len(counts), 2 * counts.max(), 3), np.int32)
        pairs = np.vstack([listed[:count] for listed, count in zip(found, counts, strict=True)])
        return NearPairs(*(pairs[pairs[:, 2] & kind > 0, :2] for kind in (_near_pairs.MAY_TOUCH, _near_pairs.MAY_FACE)))

    def nodes_of(self, pairs: Ints) -> Ints:
        return self.faces[pairs].reshape(-1, 6)

    def distances(self, points: Floats, pairs: Ints) -> Distances:
        count = len(pairs)
        result = Distances(np.empty(count), np.empty((count, 3)), np.empty((count, 2), np.int32))
        if count:
            _pair_distances.measure(points, self.nodes_of(pairs), *result)
        return result

    def sides(self, end: Floats, pairs: Ints, distances: Distances) -> Ints:
        """OUTSIDE, INSIDE or NOT_FACING for each pair, at the end of the step that `near_pairs` has seen."""
        faces, sides = pairs.ravel(), np.empty(pairs.size, np.int32)
        if len(pairs):
            axes = np.stack([distances.axes, -distances.axes], axis=1).reshape(-1, 3)
            mesh = self.faces, self.normals, self._rim_edges, self._first_at, self._around
            _pair_distances.facing_sides(end, *mesh, _FACING_SINE, faces, distances.places.ravel(), axes, sides)
        sides[~self.is_solid[faces] & (sides != NOT_FACING)] = OUTSIDE
        return np.where(sides[::2] == sides[1::2], sides[::2], NOT_FACING)

    def share_a_node(self, pairs: Ints) -> Bools:
        return np.asarray((self.faces[pairs[:, 0], :, None] == self.faces[pairs[:, 1], None]).any(axis=(1, 2)))

    def times(self, start: Floats, step: Floats, pairs: Ints, distances: Floats | float, slack: float) -> Floats:
        """The share of the step at which each pair first comes as close as its distance, or else 1.

        A pair that is closer already may come to `slack` times its present distance.
        """
        if not len(pairs):
            return np.ones(0)
        # Two faces with a node in common meet when the edge of one that lies opposite it meets the other.
        nodes, joined = self.nodes_of(pairs), np.flatnonzero(self.share_a_node(pairs))
        first, second = nodes[joined, :3], nodes[joined, 3:]
        nodes[joined, :3] = _opposite_edges(first, second)
        nodes = np.vstack([nodes, np.hstack([first, _opposite_edges(second, first)])])
        wanted, times = np.broadcast_to(distances, len(pairs)), np.empty(len(nodes))
        _pair_distances.times_of_impact(start, step, nodes, np.append(wanted, wanted[joined]), slack, times)
        times[joined] = np.minimum(times[joined], times[len(pairs) :])
        return times[: len(pairs)]


def _opposite_edges(faces: Ints, others: Ints) -> Ints:
    is_own = (faces[:, :, None] != others[:, None]).all(axis=2)
    return faces[is_own].reshape(-1, 2)[:, [0, 1, 1]]


def _split(element: Element) -> Ints:
    """A face's lines or triangles, oriented as the face is."""
    simplices = element.simplices.copy()
    corners = element.regular_nodes[simplices]
    turned = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    simplices[turned] = simplices[turned, ::-1]
    return simplices
