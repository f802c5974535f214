"""Writes a divided mesh with the old one's entities, sub model parts and data."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Bools, Floats, Ints, ascending
from ...errors import MeshError
from ...formats import mdpa
from ...formats.mdpa import Data, Entities, Mdpa
from ...formats.mdpa.blocks import ENTITY_KINDS
from ...formats.mdpa.writer import with_mesh
from ..remesh.source_mesh import rows_in
from .division import Division
from .layout import Layout
from .nodal_data import added_rows
from .node_sets import NodeSets
from .ties import added_ties


class Refined(NamedTuple):
    source: Mdpa  # Old nodes keep their ids and places, and new ones have higher ids.
    interpolation: sparse.csr_array  # the old shape functions, indexed [new node, old node] by ascending ids


class _NewEntities(NamedTuple):
    entities: Entities
    parents: Ints  # the id of the old entity that each comes from


def unchanged(source: Mdpa) -> Refined:
    return Refined(source, sparse.eye_array(len(source.node_ids), format="csr"))


def carried(layout: Layout, division: Division, hangs: Bools | None = None, offsets: Floats | float = 0.0) -> Refined:
    """The divided mesh. `hangs` marks the added nodes to be tied, and `offsets` moves them off the old cells."""
    source, weights = layout.source, division.weights
    if foreign := [each.name for each in source.blocks if each.name in ("Mesh", "CommunicatorData") and each.children]:
        raise MeshError(f'The mesh has a block "{foreign[0]}", which cannot be carried over to a finer mesh.')
    added_ids = int(source.node_ids[-1]) + 1 + np.arange(weights.shape[0])
    node_ids = np.concatenate([source.node_ids, added_ids])
    points = np.vstack([source.points, weights @ source.points + offsets])
    blocks, sets = list(_new_entities(layout, division, node_ids)), NodeSets(layout, division.homes)

    old_data = source.data_blocks()
    data = [each if each.kind == "Nodes" else _inherited(each, blocks) for each in old_data]
    for title in dict.fromkeys(each.block.title for each in old_data if each.kind == "Nodes"):
        added = added_rows([each for each in old_data if each.block.title == title], layout, weights, sets, added_ids)
        data += [added] if len(added.ids) else []

    entities = [each.entities for each in blocks]
    text = with_mesh(source, node_ids, points, entities, _parts(layout, blocks, sets, added_ids), data)
    text += added_ties(layout, division, node_ids, np.zeros(len(added_ids), bool) if hangs is None else hangs)
    counts = {(each.kind, each.type_name): each.nodes.shape[1] for each in entities}
    finer = mdpa.read(source.path, lambda kind, name: counts[kind, name], data=text)
    return Refined(finer, sparse.vstack([unchanged(source).interpolation, weights], format="csr"))


def _new_entities(layout: Layout, division: Division, node_ids: Ints) -> Iterator[_NewEntities]:
    """The divided blocks. An entity's first child keeps its id, and the others get ids above all old ones."""
    last_ids = dict.fromkeys(ENTITY_KINDS, 0)
    for old, _, _ in layout.placed:
        last_ids[old.kind] = max(last_ids[old.kind], int(old.ids.max()))
    for index, (old, old_shape, _) in enumerate(layout.placed):
        is_left, families = np.ones(len(old.ids), bool), {}
        for shape, parents, nodes in division.children.get(index, ()):
            is_new = ~is_left[parents] | (np.diff(parents, prepend=-1) == 0)
            ids = np.where(is_new, last_ids[old.kind] + np.cumsum(is_new), old.ids[parents])
            last_ids[old.kind] += int(is_new.sum())
            is_left[parents] = False
            name = old.type_name if shape is old_shape else layout.type_name(old, shape)
            families[name] = np.column_stack([ids, parents, node_ids[nodes]])
        if len(rows := np.flatnonzero(is_left)):
            left = np.column_stack([old.ids[rows], rows, old.nodes[rows]])
            families[old.type_name] = np.vstack([left, families.get(old.type_name, left[:0])])
        for name, table in families.items():
            table = table[np.argsort(table[:, 0])]
            properties = None if old.properties is None else old.properties[table[:, 1]]
            yield _NewEntities(Entities(old.kind, name, table[:, 0], properties, table[:, 2:]), old.ids[table[:, 1]])


def _inherited(data: Data, blocks: Sequence[_NewEntities]) -> Data:
    pairs = [(each.ids, rows_in(data.ids, parents)) for each, parents in blocks if each.kind == data.kind]
    ids, rows = np.hstack([np.zeros((2, 0), int), *pairs])
    return data._replace(ids=ids[rows >= 0], choices=data.choices[rows[rows >= 0]])


def _parts(
    layout: Layout, blocks: Sequence[_NewEntities], sets: NodeSets, added_ids: Ints
) -> dict[str, dict[str, Ints]]:
    """The members of each sub model part on the divided mesh."""
    source, none = layout.source, np.zeros(0, int)
    parts: dict[str, dict[str, Ints]] = {}
    for name in sorted(source.parts, reverse=True):  # A part's own parts come first.
        old, inner = source.parts[name], [path for path in parts if path.startswith(f"{name}.")]
        members = [each.select(np.isin(parents, old[each.kind])) for each, parents in blocks if len(old[each.kind])]
        listed = layout.marked(layout.index(old["Nodes"]))
        used = np.concatenate([none, *(each.nodes.ravel() for each in members)])
        on_members = layout.marked(layout.index(used[used <= source.node_ids[-1]]))
        in_inner = layout.marked(layout.index(np.concatenate([none, *(source.parts[each]["Nodes"] for each in inner)])))
        nodes = [old["Nodes"], *(parts[each]["Nodes"] for each in inner), used if listed[on_members].all() else none]
        if (listed & ~on_members & ~in_inner).any():
            nodes.append(added_ids[sets.gained(listed)])
        parts[name] = {"Nodes": ascending(np.concatenate(nodes))}
        for kind in ENTITY_KINDS:
            parts[name][kind] = np.sort(np.concatenate([none, *(each.ids for each in members if each.kind == kind)]))
    return parts
