"""Writes gmsh's .msh 4.1. A cell belongs to one entity, so there is an entity for each combination of groups."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._arrays import Ints, members_of, places_in
from ....fem.mesh import Cells
from ....fem.topology import distinct, keys_of
from ...tables import formatted, id_rows
from .. import orders
from ..grouped import GroupedMesh
from .reader import OWN_COMMENT, POINT

_TYPES = {name: number for number, name in orders.GMSH_TYPES.items()}


class _Table(NamedTuple):
    kind: int
    ids: Ints
    nodes: Ints


class _Entity(NamedTuple):
    tags: tuple[int, ...]  # of its groups
    tables: list[_Table]


def write(mesh: GroupedMesh) -> Iterator[bytes]:
    entities = _entities(mesh)
    tags = [{tag for each in own for tag in each.tags} for own in entities]
    names = [
        f'{dim} {tag} "{name}"\n' for dim in range(4) for tag, name in enumerate(mesh.groups, 1) if tag in tags[dim]
    ]
    yield b"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Comments\n%s\n$EndComments\n" % OWN_COMMENT
    yield f"$PhysicalNames\n{len(names)}\n{''.join(names)}$EndPhysicalNames\n".encode()
    yield b"$Entities\n%d %d %d %d\n" % tuple(map(len, entities))
    listed = [(dim, number, each) for dim, own in enumerate(entities) for number, each in enumerate(own, 1)]
    for dim, number, entity in listed:
        points = mesh.points[np.concatenate([each.nodes.ravel() for each in entity.tables])]
        box = np.append(points.min(axis=0), points.max(axis=0)) if dim else points[0]
        # Of a file that has groups, gmsh saves and meshio reads only entities that are in one.
        own = entity.tags or (len(mesh.groups) + 1,) * bool(mesh.groups)
        yield f"{' '.join(map(str, [number, *box.tolist(), len(own), *own]))}{' 0' * bool(dim)}\n".encode()
    ids = mesh.node_ids
    yield b"$EndEntities\n$Nodes\n1 %d %d %d\n%d 1 0 %d\n" % (len(ids), ids[0], ids[-1], mesh.cells.dim, len(ids))
    yield id_rows(ids)
    yield formatted("%r %r %r\n", mesh.points)
    tables = [(dim, number, table) for dim, number, entity in listed for table in entity.tables]
    ids = np.concatenate([table.ids for _, _, table in tables])
    yield b"$EndNodes\n$Elements\n%d %d %d %d\n" % (len(tables), len(ids), ids.min(), ids.max())
    for dim, number, table in tables:
        yield b"%d %d %d %d\n" % (dim, number, table.kind, len(table.ids))
        yield id_rows(table.ids, mesh.node_ids[table.nodes])
    yield b"$EndElements\n"


def _entities(mesh: GroupedMesh) -> list[list[_Entity]]:
    """The entities of each dimension. A group has points only if its cells, faces and edges lack some of its nodes."""
    groups, entities, next_id = list(mesh.groups.values()), [list[_Entity]() for _ in range(4)], mesh.cell_ids.max() + 1
    entities[mesh.cells.dim] = _by_groups(_tables(mesh.cells), [each.cells for each in groups])
    for dim, listed in ((2, [each.faces for each in groups]), (1, [each.edges for each in groups])):
        if sides := distinct(Cells(*(block for each in listed for block in each))).joined().numbered(next_id):
            keys = [keys_of(each) for each in listed]
            places = places_in(keys_of(sides), np.concatenate(keys))
            entities[dim] = _by_groups(_tables(sides), np.split(places, np.cumsum([len(each) for each in keys])[:-1]))
            next_id += len(sides)
    bare = []
    for group in groups:
        is_own = np.zeros(len(mesh.cells), bool)
        is_own[group.cells] = True
        touched = (mesh.cells.select(is_own) + group.faces + group.edges).touched_nodes(len(mesh.points))
        bare.append(group.nodes[:0] if touched[group.nodes].all() else group.nodes)
    if any(map(len, bare)):
        nodes = np.unique(np.concatenate(bare))
        table = _Table(POINT, next_id + np.arange(len(nodes)), nodes[:, None])
        entities[0] = _by_groups([table], [np.searchsorted(nodes, each) for each in bare])
    return entities


def _tables(cells: Cells) -> list[_Table]:
    return [_Table(_TYPES[e.element.name], e.ids, e.nodes[:, orders.to_file(e.element, orders.GMSH)]) for e in cells]


def _by_groups(tables: list[_Table], members: list[Ints]) -> list[_Entity]:
    """One entity for each combination of groups. Each group's `members` are rows, counted through all tables."""
    starts = np.cumsum([0, *(len(each.ids) for each in tables)])
    labels, combinations = np.zeros(starts[-1], int), [tuple[int, ...]()]
    for tag, own in enumerate(members, 1):
        earlier, places = np.unique(labels[own], return_inverse=True)
        labels[own] = len(combinations) + places
        combinations += [(*combinations[each], tag) for each in earlier]
    entities, used = [], np.unique(labels)
    for label, rows in zip(used, members_of(labels, used), strict=True):
        parts = zip(tables, starts, np.split(rows, np.searchsorted(rows, starts[1:-1])), strict=False)
        parts_of = [_Table(e.kind, e.ids[own - start], e.nodes[own - start]) for e, start, own in parts if len(own)]
        entities.append(_Entity(combinations[label], parts_of))
    return entities
