"""Labels for cells and facets: two have the same one only if all that the .mdpa says of them is the same."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..._arrays import Bools, Ints
from .node_sets import Region
from .source_mesh import Placed, SourceMesh, rows_in, strata

FEW_VALUES = 32  # A data block with more holds a field, which is sampled; with fewer, regions, which are kept.
SetName = str | tuple[int, int]  # a part's name; or a block of nodal data and one of its values, or -1 for all


def node_sets(mesh: SourceMesh, frozen_parts: Sequence[str]) -> Iterator[tuple[SetName, Bools]]:
    """The sets of nodes that no entities account for, by name."""
    parts = mesh.source.parts
    for name, part in parts.items():
        nodes = mesh.marked(part["Nodes"])
        inner = [other["Nodes"] for path, other in parts.items() if path.startswith(f"{name}.")]
        own = nodes & ~mesh.nodes_of_entities(part) & ~mesh.marked(np.concatenate([[], *inner]))
        if own.any() and name not in frozen_parts:
            yield name, nodes
    for index, data in enumerate(mesh.data):
        if data.kind == "Nodes":
            yield (index, -1), mesh.marked(data.ids)
            for choice in range(len(data.values)) if 1 < len(data.values) <= FEW_VALUES else ():
                yield (index, choice), mesh.marked(data.ids[data.choices == choice])


def labels_of(mesh: SourceMesh, layer: str, regions: Iterable[Region], *more: Bools) -> Ints:
    """The labels of the "cells" or the "facets". `more` are further sets of them to tell apart."""
    count = len(mesh.cells if layer == "cells" else mesh.facets)
    marks: list[Ints | Bools] = []
    for block in (each for each in mesh.placed if each.layer == layer):
        sorts = _sorts(mesh, block)
        for rows in strata(block.places):
            marks.append(np.zeros(count, int))
            marks[-1][block.places[rows]] = 1 + sorts[rows]
    return _told_apart(count, [*marks, *(getattr(each, layer) for each in regions), *more])


def _sorts(mesh: SourceMesh, block: Placed) -> Ints:
    """Labels for a block's entities, by their properties, their parts and their data."""
    entities = block.entities
    marks: list[Ints | Bools] = [] if entities.properties is None else [entities.properties]
    marks += [np.isin(entities.ids, ids) for part in mesh.source.parts.values() if len(ids := part[entities.kind])]
    for data in (each for each in mesh.data if each.kind == entities.kind):
        rows = rows_in(data.ids, entities.ids)
        marks.append((rows >= 0) * (1 + (len(data.values) <= FEW_VALUES) * np.append(data.choices, 0)[rows]))
    return _told_apart(len(entities.ids), marks)


def _told_apart(count: int, marks: Iterable[Ints | Bools]) -> Ints:
    """Numbers the combinations of marks that occur. Marks are at least 0."""
    labels = np.zeros(count, int)
    for each in marks:
        labels = np.unique(labels * (int(each.max(initial=0)) + 1) + each, return_inverse=True)[1]
    return labels
