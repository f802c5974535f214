"""What the mesher must leave alone. Each reason has a function, and `closed` joins them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._arrays import Bools, Ints
from ...fem.matching import coincident
from ...fem.simplices import edges_of, find, touched
from .node_sets import Region
from .source_mesh import SourceMesh, middle_nodes


@dataclass(frozen=True)
class Kept:
    """Indices, which may repeat. An edge is given by its ends."""

    nodes: Ints = field(default_factory=lambda: np.zeros(0, int))
    edges: Ints = field(default_factory=lambda: np.zeros((0, 2), int))
    facets: Ints = field(default_factory=lambda: np.zeros(0, int))
    cells: Ints = field(default_factory=lambda: np.zeros(0, int))


def loose(mesh: SourceMesh) -> Iterator[Kept]:
    """The nodes of no cell, and the entities that lie on no cell or facet."""
    yield Kept(nodes=np.flatnonzero(~mesh.cells.touched_nodes(len(mesh.points))))
    for block in mesh.placed:
        nodes = block.nodes[block.places < 0]
        yield Kept(nodes=nodes.ravel())
        if block.shape is not None:
            yield Kept(edges=nodes[:, np.array(block.shape.shape.edges, int)].reshape(-1, 2))


def beyond_region(mesh: SourceMesh, nodes: Bools, region: Region) -> Kept:
    """The nodes of a set that its region does not account for."""
    covered = mesh.cells.select(region.cells).touched_nodes(len(nodes))
    covered |= touched(mesh.with_middles(mesh.facets[region.facets]), len(nodes))
    return _lone(mesh, nodes, nodes & ~covered)


def named(mesh: SourceMesh, ids: Mapping[str, Sequence[int]], frozen_parts: Sequence[str]) -> Iterator[Kept]:
    """What the settings or a constraint know by its id, and the parts that must keep exactly their members."""
    source = mesh.source
    yield Kept(nodes=np.flatnonzero(mesh.marked(ids.get("Nodes", ())) | mesh.marked(source.constrained_nodes())))
    frozen = [source.parts[name] for name in frozen_parts if name in source.parts]
    for part in frozen:
        yield _lone(mesh, nodes := mesh.marked(part["Nodes"]), nodes)
    for block in mesh.placed:
        kind = block.entities.kind
        is_named = np.isin(block.entities.ids, np.concatenate([ids.get(kind, []), *(part[kind] for part in frozen)]))
        if block.layer:
            yield Kept(**{block.layer: block.places[is_named & (block.places >= 0)]})


def seams(mesh: SourceMesh) -> Kept:
    """The nodes at which unconnected patches meet. Each patch would else get nodes of its own."""
    nodes = touched(coincident(mesh.points, mesh.cells), len(mesh.points))
    return _lone(mesh, nodes, nodes) if nodes.any() else Kept()


def held(mesh: SourceMesh, moved: Bools, is_shell: bool) -> Kept:
    """The faces without a node that has moved."""
    facets, cells = mesh.is_named & ~moved[mesh.facets].any(axis=1), is_shell & ~moved[mesh.corners].any(axis=1)
    return Kept(facets=np.flatnonzero(facets), cells=np.flatnonzero(cells))


def ends_of_lines(mesh: SourceMesh, facet_labels: Ints) -> Kept:
    """In a mesh of triangles, the nodes at which a line's label changes. MMG would slide them along."""
    if mesh.cells.dim != 2:
        return Kept()
    pairs = np.column_stack([mesh.facets[mesh.is_named].ravel(), np.repeat(facet_labels[mesh.is_named], 2)])
    return Kept(nodes=np.flatnonzero(np.bincount(np.unique(pairs, axis=0)[:, 0]) > 1))


def _lone(mesh: SourceMesh, nodes: Bools, lone: Bools) -> Kept:
    """What keeps the `lone` ones of a set of `nodes`, with no new node between them and the rest of it."""
    is_near = lone[mesh.facets].any(axis=1)
    facets = mesh.is_named & is_near & nodes[mesh.facets].all(axis=1)
    edges = edges_of(mesh.facets[is_near & (mesh.is_named | (mesh.cells.dim == 2))])
    return Kept(np.flatnonzero(lone), edges[nodes[edges].all(axis=1) & lone[edges].any(axis=1)], np.flatnonzero(facets))


def closed(mesh: SourceMesh, reasons: Iterable[Kept], on_surface: Ints) -> Kept:
    """The union of the reasons, and what follows from them. The mesher can keep only edges `on_surface`."""
    nodes, edges, facets, cells = map(np.concatenate, zip(*(vars(each).values() for each in reasons), strict=True))
    (block,) = mesh.cells
    if not block.element.is_affine:  # A middle node stays with its edge, and inside with a cell.
        stays, (ends, middles) = touched(nodes, len(mesh.points)), middle_nodes(block)
        edges = np.vstack([edges, ends[stays[middles]]])
        stays[middles[find(on_surface, ends) >= 0]] = False
        cells = np.append(cells, np.flatnonzero(stays[block.nodes[:, block.element.corner_count :]].any(axis=1)))
    edges = on_surface[find(edges, on_surface) >= 0]
    return Kept(
        np.concatenate([nodes, edges, mesh.facets[facets], block.nodes[cells]], axis=None), edges, facets, cells
    )
