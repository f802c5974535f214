"""What a bare set of nodes stands for: volumes, faces, lines, or only those nodes."""

from functools import cached_property

import numpy as np

from ..._arrays import Bools, Ints
from ...fem.geometry import bends, lengths
from ...fem.mesh import Cells
from ...fem.topology import (
    distinct,
    edges_at,
    edges_of,
    equal_pairs,
    facets,
    groups,
    is_in,
    keys_of,
    set_keys,
    touching,
)
from .layout import Layout, closure, edge_keys

SMOOTH = np.cos(np.radians(30.01))  # A circle of twelve edges is round, however its nodes are rounded.


class NodeSets:
    def __init__(self, layout: Layout, homes: Ints) -> None:
        self._layout, self._homes, self._points = layout, homes, layout.source.points

    def gained(self, nodes: Bools) -> Bools:
        """Which of the added nodes belong to the set."""
        cells = touching(self._layout.cells, nodes)
        if self._layout.cells.within(nodes).all():
            return np.ones(len(self._homes), bool)
        if all(block.element.extra_nodes for block in cells):  # The middle nodes leave no doubt.
            region = (cells + facets(cells.of_dim(3)) + edges_at(cells, nodes)).only_within(nodes)
        else:
            region = self._region(cells, nodes)
        return is_in(self._homes, closure(region))

    def _region(self, cells: Cells, nodes: Bools) -> Cells:
        """What a set stands for: volumes, then faces, then lines, each for the nodes that are still alone."""
        count, solids = len(nodes), cells.of_dim(3)
        is_inner = ~self._layout.surface.touched_nodes(count)
        faces, ears = self._surface_faces(nodes)
        region = self._volume(solids, nodes) + faces
        if (alone := nodes & is_inner & ~region.touched_nodes(count)).any():
            region += self._sections(distinct(facets(solids).only_within(nodes)), alone)
        lines = distinct(edges_at(cells, nodes))
        keys = keys_of(lines)
        is_short_cut = is_in(keys, self._longest_edges(ears))
        is_outer = is_in(keys, self._surface_keys)
        is_sharp = is_outer & ~is_in(keys, self._smooth[1])
        for allowed, ends in ((is_sharp, nodes), (is_outer & ~is_short_cut, nodes), (~is_outer, is_inner)):
            region += touching(lines.select(allowed), ends & ~region.touched_nodes(count))
        return region

    @cached_property
    def _surface_keys(self) -> Ints:
        return closure(self._layout.surface)

    @cached_property
    def _smooth(self) -> tuple[Ints, Ints]:
        """The pairs of the surface's faces that continue each other, and the keys of the edges between them."""
        joints, cosines = bends(self._points, self._layout.surface)
        return joints.faces[cosines > SMOOTH], set_keys(joints.ends[cosines > SMOOTH])

    def _volume(self, solids: Cells, nodes: Bools) -> Cells:
        """The clusters of cells that enclose an edge or have a hexahedron. Others only fill a corner between faces."""
        is_full = solids.within(nodes)
        if not (full := solids.select(is_full).numbered()):
            return full
        exposed = np.concatenate([closure(solids.select(~is_full)), self._surface_keys])
        is_firm = [~is_in(edge_keys(each), exposed).all(axis=1) | (each.element.corner_count == 8) for each in full]
        sides = facets(full)
        cluster = groups(len(full), *np.concatenate([block.ids for block in sides])[equal_pairs(keys_of(sides))])
        return full.select(np.isin(cluster, cluster[np.concatenate(is_firm)]))

    def _surface_faces(self, nodes: Bools) -> tuple[Cells, Cells]:
        """The faces in the set, and those that only cut a corner off a face beside it.

        The latter continue smoothly outside the set, and are lone triangles or have no node to themselves.
        """
        surface, pairs = self._layout.surface, self._smooth[0]
        is_full = surface.within(nodes)
        patch = groups(len(surface), *pairs[is_full[pairs].all(axis=1)].T)
        sides = edges_of(surface.select(is_full))
        patches, corners = patch[is_full][sides.faces], sides.ends[:, 0]
        some_patch = np.zeros(len(nodes), int)
        some_patch[corners] = patches
        is_shared = self._layout.marked(corners[some_patch[corners] != patches])
        is_firm = np.isin(patch, patches[~is_shared[corners]]) & (np.bincount(patches, minlength=len(patch))[patch] > 3)
        is_ear = np.isin(patch, patch[pairs[~is_full[pairs].all(axis=1)]]) & ~is_firm
        return surface.select(is_full & ~is_ear), surface.select(is_full & is_ear)

    def _sections(self, faces: Cells, alone: Bools) -> Cells:
        """The smooth patches of these faces that have a node which nothing else accounts for."""
        if not faces:
            return faces
        joints, cosines = bends(self._points, faces)
        patch = groups(len(faces), *joints.faces[cosines > SMOOTH].T)
        return faces.select(np.isin(patch, patch[faces.mean_of(1.0 * alone) > 0]))

    def _longest_edges(self, faces: Cells) -> Ints:
        sides = edges_of(faces)
        order = np.lexsort([-lengths(np.diff(self._points[sides.ends], axis=1)[:, 0]), sides.faces])
        return sides.keys[order[np.diff(sides.faces[order], prepend=-1) > 0]]
