"""Gives a new mesh the old one's entities, sub model parts and data, by the labels that the mesher has kept."""

from collections.abc import Mapping
from functools import cache

import numpy as np
from scipy.spatial import cKDTree

from ..._arrays import Bools, Ints, also_in, ascending
from ...errors import MeshError
from ...fem.interpolation import nearest_simplices
from ...fem.simplices import directions, facets_of, find, touched, with_middles
from ...formats.mdpa import Data, Entities
from ...formats.mdpa.blocks import ENTITY_KINDS
from ...formats.mdpa.writer import with_mesh
from .geometry import Geometry
from .labelled import Labelled
from .meaning import Meaning
from .node_sets import Region
from .source_mesh import Placed, middle_nodes, rows_in, strata


def _numbered(ids: Ints) -> Ints:
    """The ids, with the lowest free numbers in place of the zeros."""
    ids = ids.astype(np.int64)
    is_new = ids == 0
    ids[is_new] = also_in(np.arange(1, len(ids) + 1), ids, invert=True)[: is_new.sum()]
    return ids


class Carrier:
    """Writes the .mdpa of a new mesh."""

    def __init__(self, old: Meaning, new: Labelled, geometry: Geometry) -> None:
        self._old, self._geometry, self._source = old, geometry, old.source
        origins = geometry.origins
        self.node_ids = _numbered(np.where(origins >= 0, self._source.node_ids[origins], 0))
        self._new_index = rows_in(origins, np.arange(len(old.points)))
        (self._block,) = geometry.cells
        self._middles = None if self._block.element.is_affine else middle_nodes(self._block)
        facets, _ = facets_of(self._block.corners)
        is_named = np.isin(new.facets.labels, old.mesh.facets.labels[old.is_named])
        places, first = np.unique(find(facets, new.facets.rows[is_named]), return_index=True)
        self._rows = {"cells": self._block.corners, "facets": facets[places[places >= 0]]}
        self._labels = {"cells": new.cells.labels, "facets": new.facets.labels[is_named][first[places >= 0]]}
        self._parents = cache(self._find_parents)

    def text(self) -> bytes:
        blocks = [self._entities(block) for block in self._old.placed]
        entities: list[Entities] = []
        parents: dict[str, Ints] = {}  # by kind, the id of the old entity that each new one takes after
        for kind in ENTITY_KINDS:
            same = [(each, ancestors) for each, ancestors in blocks if each.kind == kind]
            parents[kind] = np.concatenate([np.zeros(0, int), *(ancestors for _, ancestors in same)])
            ids = _numbered(np.concatenate([np.zeros(0, int), *(each.ids for each, _ in same)]))
            for each, _ in same:
                own, ids = np.split(ids, [len(each.ids)])
                entities.append(Entities(kind, each.type_name, own, each.properties, each.nodes))
        ids_of = {
            kind: np.concatenate([np.zeros(0, int), *(each.ids for each in entities if each.kind == kind)])
            for kind in ENTITY_KINDS
        }
        parts: dict[str, dict[str, Ints]] = {}
        for name in sorted(self._source.parts, reverse=True):  # A part's own parts come first.
            part = self._source.parts[name]
            members = {kind: np.sort(ids_of[kind][np.isin(parents[kind], part[kind])]) for kind in ENTITY_KINDS}
            inner = [each["Nodes"] for path, each in parts.items() if path.startswith(f"{name}.")]
            parts[name] = {
                **members,
                "Nodes": ascending(np.concatenate([self._nodes(name, members, entities), *inner])),
            }
        data = [
            self._nodal(index, each) if each.kind == "Nodes" else _sampled(each, ids_of[each.kind], parents[each.kind])
            for index, each in enumerate(self._old.data)
        ]
        order = np.argsort(self.node_ids)
        return with_mesh(self._source, self.node_ids[order], self._geometry.points[order], entities, parts, data)

    def _find_parents(self, layer: str) -> tuple[Ints, Bools]:
        """For each new simplex the nearest old one with its label, and whether it is that very one."""
        old, rows, labels = self._old.layer(layer), self._rows[layer], self._labels[layer]
        parents = find(old.rows, self._geometry.origins[rows])
        is_same = (parents >= 0) & (old.labels[parents] == labels)
        if not np.isin(np.flatnonzero(old.kept), parents[is_same]).all():
            raise MeshError("MMG changed a face or an element that must stay.")
        is_named = np.ones(len(old.rows), bool) if layer == "cells" else self._old.is_named
        if not np.isin(old.labels[is_named], labels).all() or not np.isin(labels, old.labels).all():
            raise MeshError("MMG lost a part of the mesh.")
        centres, points = self._geometry.points[rows].mean(axis=1), self._old.points
        for label in np.unique(labels[~is_same]):
            here, there = ~is_same & (labels == label), np.flatnonzero(is_named & (old.labels == label))
            if rows.shape[1] == 4:
                found = cKDTree(points[old.rows[there]].mean(axis=1)).query(centres[here])[1]
            else:  # It tells which side is the front, so it must not lie around a corner.
                found = nearest_simplices(points, old.rows[there], centres[here])[0]
            parents[here] = there[found]
        return parents, is_same

    def _entities(self, block: Placed) -> tuple[Entities, Ints]:
        """A block on the new mesh, with the id 0 for new entities; and the ids of their old parents."""
        ancestors: list[Ints] = [np.flatnonzero(block.places < 0)]
        nodes, stays = [self._new_index[block.nodes[ancestors[0]]]], [np.ones(len(ancestors[0]), bool)]
        for rows in strata(block.places):
            assert block.layer is not None
            parents, is_same = self._parents(block.layer)
            on_parent = rows_in(block.places[rows], parents)
            here = np.flatnonzero(on_parent >= 0)
            ancestors.append(rows[on_parent[here]])
            stays.append(is_same[here])
            corners = self._turned(block, here, ancestors[-1])
            old_corners = self._new_index[block.nodes[ancestors[-1], : corners.shape[1]]]
            corners = np.where(is_same[here, None], old_corners, corners)
            nodes.append(corners if corners.shape[1] == block.nodes.shape[1] else self._with_middles(corners))
        old, rows = block.entities, np.concatenate(ancestors)
        properties = None if old.properties is None else old.properties[rows]
        ids = old.ids[rows] * np.concatenate(stays)
        return Entities(old.kind, old.type_name, ids, properties, self.node_ids[np.vstack(nodes)]), old.ids[rows]

    def _turned(self, block: Placed, here: Ints, ancestors: Ints) -> Ints:
        """New simplices, each facing as the old entity that it takes after."""
        assert block.layer is not None
        rows, old = self._rows[block.layer][here], self._old
        if rows.shape[1] == 4:
            return rows
        fronts = directions(old.points, block.nodes[ancestors, : rows.shape[1]])
        faced = directions(self._geometry.points, rows)
        if block.layer == "facets" and not old.mesh.is_shell:  # Old and new outer facets both face outwards.
            places = block.places[ancestors]
            outwards = directions(old.points, old.mesh.facets.rows[places])
            faced = np.where(old.is_outer[places, None], outwards, faced)
        return np.where((np.sum(fronts * faced, axis=1) < 0)[:, None], rows[:, ::-1], rows)

    def _with_middles(self, rows: Ints) -> Ints:
        if self._middles is None or not len(rows):
            return rows
        return with_middles(rows, *self._middles)

    def _members(self, old_ids: Ints, region: Region | None) -> Bools:
        """The nodes of a set: those that have stayed, and the new ones in its region."""
        origins, count = self._geometry.origins, len(self.node_ids)
        members = np.zeros(count, bool)
        for layer, inside in region._asdict().items() if region else ():
            is_in = np.isin(self._labels[layer], self._old.layer(layer).labels[inside])
            members |= touched(self._with_middles(self._rows[layer][is_in]), count)
        return np.where(origins >= 0, self._old.marked(old_ids)[origins], members)

    def _nodes(self, name: str, members: Mapping[str, Ints], entities: list[Entities]) -> Ints:
        part = self._source.parts[name]
        nodes = [self.node_ids[self._members(part["Nodes"], self._old.regions.get(name))]]
        if self._old.marked(part["Nodes"])[self._old.nodes_of_entities(part)].all():
            nodes += [each.nodes[np.isin(each.ids, members[each.kind])].ravel() for each in entities]
        return np.concatenate(nodes)

    def _nodal(self, index: int, data: Data) -> Data:
        """Nodal data on the new mesh. A node takes its region's value, or else the nearest old node's."""
        members, geometry = self._members(data.ids, self._old.regions[index, -1]), self._geometry
        if not members.any():
            return data
        listed = self._old.points[np.searchsorted(self._source.node_ids, data.ids)]
        choices = data.choices[cKDTree(listed).query(geometry.points)[1]]
        for choice in range(len(data.values)):
            if region := self._old.regions.get((index, choice)):
                choices[self._members(data.ids[data.choices == choice], region)] = choice
        stayed = members & (geometry.origins >= 0)
        choices[stayed] = data.choices[rows_in(data.ids, self.node_ids[stayed])]
        return data._replace(ids=self.node_ids[members], choices=choices[members])


def _sampled(data: Data, ids: Ints, parents: Ints) -> Data:
    rows = rows_in(data.ids, parents)
    return data._replace(ids=ids[rows >= 0], choices=data.choices[rows[rows >= 0]])
