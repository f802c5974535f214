"""The faces and edges that a mesh's groups stand for."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._arrays import Bools, Ints, places_in
from ...fem.geometry import bends
from ...fem.mesh import Block, Cells
from ...fem.topology import Hinges, among, distinct, edges_at, keys_of, set_keys, skin, touching
from .grouped import Group, GroupedMesh

_SMOOTH = np.cos(np.radians(30))
_LEAST_COVER = 0.8  # of a set's nodes, for it to mean faces or edges


def owners(mesh: GroupedMesh, sides: Cells) -> Iterator[tuple[Block, tuple[int, ...], Ints]]:
    """The cells that have the given faces or edges, each side once.

    Yields a block of cells, the local corners at which they have such a side, and its row among the `sides`.
    """
    keys, is_left = keys_of(sides), np.ones(len(sides), bool)
    for block in touching(mesh.cells, sides.touched_nodes(len(mesh.points))):
        for corners in block.element.shape.facets:
            places = places_in(keys, set_keys(block.nodes[:, corners]))
            places, rows = np.unique(np.where(is_left[places], places, -1), return_index=True)  # An inner one has two.
            if (is_own := places >= 0).any():
                is_left[places[is_own]] = False
                yield block.select(rows[is_own]), corners, places[is_own]


class Groups:
    """Finds the faces and edges that a group means, also where it lists only nodes. It caches the mesh's boundary."""

    def __init__(self, mesh: GroupedMesh) -> None:
        self.mesh = mesh

    @cached_property
    def boundary(self) -> Cells:
        """A solid's outer faces, or the free edges of a shell or a plane model."""
        return skin(self.mesh.cells)

    @property
    def surface(self) -> Cells:
        """A solid's outer faces, or else the cells themselves."""
        return self.boundary if self.mesh.cells.dim == 3 else self.mesh.cells

    @property
    def skin(self) -> Cells:
        """What a design can move, and a pressure can push."""
        return self.mesh.cells if self.mesh.is_shell else self.boundary

    def nodes_of(self, *names: str) -> Bools:
        marked = np.zeros(len(self.mesh.points), bool)
        for name in names:
            marked[self.mesh.groups[name].nodes] = True
        return marked

    def with_sides(self, sides: Cells) -> Group:
        """The group of some faces or edges. A shell's faces are its cells."""
        mesh = self.mesh
        group = Group(np.flatnonzero(sides.touched_nodes(len(mesh.points))))
        if sides.dim == mesh.cells.dim:
            return replace(group, cells=np.flatnonzero(among(mesh.cells, sides)))
        return replace(group, faces=sides) if sides.dim == 2 else replace(group, edges=sides)

    def with_corners(self, nodes: Ints) -> Ints:
        """The nodes, and the corners of each quadratic triangle whose middle nodes are all among them.

        An even traction gives these corners no force, so a deck does not list them.
        """
        if not any(block.element.extra_nodes for block in self.mesh.cells):
            return nodes
        marked = np.bincount(nodes, minlength=len(self.mesh.points)) > 0
        for block in (each for each in self.surface if each.element.name == "triangle6"):
            marked[block.corners[marked[block.nodes[:, 3:]].all(axis=1)]] = True
        return np.flatnonzero(marked)

    def carriers_of(self, name: str) -> Cells:
        """The sides over which a load on the group spreads: its faces, or else its edges, or else none.

        Edges on a plane model's outline have the part on their left.
        """
        found = self._faces_of(name) or self.mesh.groups[name].edges or self._edges_between(name)
        if self.mesh.plane and found and among(found, self.boundary).all():
            return self.boundary.select(among(self.boundary, found))
        return found

    def covered_by(self, name: str) -> Cells:
        """As `carriers_of`, but none if the group lacks some of their middle nodes."""
        sides = self.carriers_of(name)
        return sides if sides.within(self.nodes_of(name)).all() else Cells()

    def skin_of(self, name: str) -> Cells:
        """The part of the `skin` that belongs to the group."""
        if not self.mesh.plane:
            return self.skin.select(among(self.skin, self._faces_of(name)))
        edges = self.mesh.groups[name].edges
        return self.skin.select(among(self.skin, edges) if edges else self.skin.within(self.nodes_of(name)))

    def _faces_of(self, name: str) -> Cells:
        group, nodes = self.mesh.groups[name], self.nodes_of(name)
        if group.faces:
            return group.faces
        if len(group.cells):
            cells = self.mesh.cells.select(np.isin(np.arange(len(self.mesh.cells)), group.cells))
            return cells if cells.dim == 2 else self.surface.select(among(self.surface, skin(cells)))
        if group.edges:
            return Cells()
        return self._if_covering(self._faces_within(nodes), group)

    def sides_at(self, own: Bools, nodes: Bools) -> Cells:
        """The faces among the `nodes` that touch the `own` ones, and the edges that touch any others of these."""
        faces, edges = self._faces_within(nodes), self._edges_within(nodes)[0]
        is_own = ~faces.within(~own)
        if faces:  # A triangle in a corner may have none of them.
            joints, cosines = bends(self.mesh.points, faces)
            pairs = joints.faces[cosines > _SMOOTH]
            is_own[pairs[is_own[pairs].any(axis=1)]] = True
        faces = faces.select(is_own)
        return faces + edges.select(~edges.within(~own | faces.touched_nodes(len(own))))

    def _faces_within(self, nodes: Bools) -> Cells:
        """The faces of the surface that have only marked nodes."""
        inside = self.surface.within(nodes)
        if inside.any():
            # A face may only cut the corner of a side that the set does not mean.
            beside = self._smooth_hinges.faces
            has_inside, has_outside = (
                np.bincount(beside.ravel(), marks[beside[:, ::-1]].ravel(), len(inside)) > 0
                for marks in (inside, ~inside)
            )
            if (inside & (has_inside | ~has_outside)).any():
                inside &= has_inside | ~has_outside
        return self.surface.select(inside)

    @cached_property
    def _smooth_hinges(self) -> Hinges:
        """The edges at which two faces of the surface meet without a crease."""
        joints, cosines = bends(self.mesh.points, self.surface)
        return Hinges(*(each[cosines > _SMOOTH] for each in joints))

    def _edges_within(self, nodes: Bools) -> tuple[Cells, Cells]:
        """The surface's edges between marked nodes: first only the sharp and the free ones, and then all."""
        if not (edges := distinct(edges_at(self.surface, nodes))):
            return edges, edges
        ends = self._smooth_hinges.ends
        flat = Cells(replace(edges.blocks[0], nodes=ends, ids=np.arange(len(ends))))
        return edges.select(~among(edges, flat)), edges

    def _edges_between(self, name: str) -> Cells:
        """The edges that cover the group's nodes. Sharp and free ones come first: others may only cut a corner."""
        group, (sharp, every) = self.mesh.groups[name], self._edges_within(self.nodes_of(name))
        return self._if_covering(sharp, group) or self._if_covering(every, group)

    def _if_covering(self, cells: Cells, group: Group) -> Cells:
        """The cells if they touch most of the group's nodes, or else none."""
        covered = cells.touched_nodes(len(self.mesh.points))[group.nodes]
        return cells if covered.mean() >= _LEAST_COVER else Cells()
