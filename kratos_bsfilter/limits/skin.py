"""The surface of a design: the skin of a solid, the outline of a plane model, or a shell."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._arrays import Bools, Floats, Ints
from ..fem.geometry import lengths, unit
from ..fem.mesh import Cells
from ..fem.quality import up_directions
from ..fem.simplices import as_cells, edges_of, touched
from ..fem.topology import Hinges, hinges, outer_triangles, skin
from ..filters.boundaries.walls import Plane
from .tree import FacetTree


@dataclass(frozen=True, eq=False)
class Skin:
    """A surface's topology. Its facets are triangles, or lines in a plane, and name the whole mesh's nodes."""

    facets: Ints  # facing outwards; on a shell, each patch faces one way
    lids: Ints  # the facets at mirrors and periodic sides, which are none of the whole part's
    is_movable: Bools  # of each node
    is_shell: bool
    mirrors: Sequence[Plane] = ()  # of symmetry

    @classmethod
    def of(
        cls,
        points: Floats,
        cells: Cells,
        is_planar: bool,
        is_movable: Bools,
        cuts: Sequence[Bools] = (),
        mirrors: Sequence[Plane] = (),
    ) -> "Skin":
        """`cuts` mark the nodes on each mirror and each periodic side."""
        is_shell = cells.dim < 3 and not is_planar
        if not cells:
            facets = np.zeros((0, 3), int)
        elif is_planar:
            facets = skin(cells.mirrored(up_directions(points, cells, planar=True)[:, 2] < 0)).simplices()
            facets = facets[facets[:, 0] != facets[:, 1]]  # A cell may be collapsed on purpose.
        else:
            facets = cells.simplices() if cells.dim == 1 else outer_triangles(cells.of_dim(cells.dim)).nodes
        is_lid = np.zeros(len(facets), bool)
        for nodes in () if is_shell else cuts:
            is_lid |= nodes[facets].all(axis=1)
        return cls(facets[~is_lid], facets[is_lid], is_movable, is_shell, mirrors)

    @property
    def is_planar(self) -> bool:
        return self.facets.shape[1] == 2

    @cached_property
    def is_free(self) -> Bools:
        """Of each facet: whether it can move. The others are kept faces."""
        return np.asarray(self.is_movable[self.facets].any(axis=1))

    @cached_property
    def hinges(self) -> Hinges:
        return hinges(as_cells(self.facets))

    @cached_property
    def edges(self) -> Ints:
        return edges_of(self.facets)

    @cached_property
    def nodes(self) -> Ints:
        return np.flatnonzero(touched(self.facets, len(self.is_movable)))

    @cached_property
    def shares(self) -> sparse.csr_array:
        """The matrix that spreads each facet's value evenly over its nodes."""
        count, corners = self.facets.shape
        places = self.facets.ravel(), np.repeat(np.arange(count), corners)
        return sparse.csr_array((np.full(count * corners, 1 / corners), places), shape=(len(self.is_movable), count))


class Shape:
    """A skin with the positions of its nodes."""

    def __init__(self, skin: Skin, points: Floats) -> None:
        self.skin, self.points, self.corners = skin, points, points.take(skin.facets, axis=0)
        self.area_vectors = area_vectors(self.corners)

    @cached_property
    def centres(self) -> Floats:
        return np.einsum("fcx->fx", self.corners) / self.corners.shape[1]

    @cached_property
    def areas(self) -> Floats:
        return lengths(self.area_vectors)

    @cached_property
    def normals(self) -> Floats:
        return unit(self.area_vectors)

    @cached_property
    def tree(self) -> FacetTree:
        return FacetTree(self.corners)

    @cached_property
    def sizes(self) -> Floats:
        """Of the facets, as lengths."""
        return self.areas if self.skin.is_planar else np.sqrt(2 * self.areas)

    @cached_property
    def node_areas(self) -> Floats:
        return self.skin.shares @ self.areas

    @cached_property
    def node_sizes(self) -> Floats:
        """The mean size of the facets at each node; off the surface, that of all."""
        counts = self.skin.shares.sum(axis=1)
        return np.divide(self.skin.shares @ self.sizes, counts, out=0 * counts + self.sizes.mean(), where=counts > 0)

    @cached_property
    def area_slopes(self) -> Floats:
        """The gradient of each facet's area by the places of its corners."""
        if self.skin.is_planar:
            return unit(self.corners[:, 1] - self.corners[:, 0])[:, None] * np.array([[-1.0], [1.0]])
        return np.cross(self.normals[:, None], self.corners[:, [2, 0, 1]] - self.corners[:, [1, 2, 0]]) / 2

    def normal_slopes(self, directions: Floats) -> Floats:
        """The gradient of each facet's normal, along that facet's direction, by the places of its corners."""
        tilts = np.einsum("fcx,fx->fc", self.area_slopes, np.broadcast_to(directions, self.normals.shape))
        return -(tilts / self.areas[:, None])[:, :, None] * self.normals[:, None]

    def on_nodes(self, by_corner: Floats) -> Floats:
        """The sums of vectors at the facets' corners."""
        nodes, count = self.skin.facets.ravel(), len(self.points)
        return np.column_stack([np.bincount(nodes, each, count) for each in by_corner.reshape(-1, 3).T])

    @cached_property
    def hinge_angles(self) -> Floats:
        """The angle by which the surface turns at each hinge, in degrees."""
        return self.skin.hinges.angles(self.normals)


def area_vectors(corners: Floats) -> Floats:
    """Each triangle's normal times its area, or each line's normal to the right times its length."""
    arms = corners[:, 1:] - corners[:, :1]
    return np.cross(arms[:, 0], (0.0, 0.0, 1.0)) if arms.shape[1] == 1 else np.cross(arms[:, 0], arms[:, 1]) / 2
