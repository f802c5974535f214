"""Reads from an .mdpa what remeshing must carry over, and says it in labels on simplices."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...errors import MeshError
from ...fem.elements import Element
from ...fem.matching import coincident
from ...fem.mesh import Block, Cells
from ...fem.quality import up_directions
from ...formats.mdpa import Entities, Mdpa, ShapeOf
from .creases import creases, features
from .node_sets import Region, region_of
from .simplices import Labelled, Layer, as_cells, edges_of, facets_of, find, find_interfaces, touched

FEW_VALUES = 32  # A data block with more holds a field, which is sampled; with fewer, regions, which are kept.
MESHABLE = ("tetrahedron4", "tetrahedron10", "triangle3")


@dataclass(frozen=True)
class Needs:
    """What the case's settings ask of a new mesh."""

    is_planar: bool
    design_parts: Sequence[str] = ()  # their faces may give way to keep the volume
    frozen_parts: Sequence[str] = ()  # periodic, or summed over by a response: their nodes stay, and no others join
    ids: Mapping[str, Sequence[int]] = field(default_factory=dict)  # of "Nodes", "Elements" and "Conditions"
    least_distance: float = np.inf  # the gap or the thickness that the guard keeps
    mirrors: Sequence[tuple[str, int]] = ()  # the parts that are planes of symmetry, each with its normal's axis
    has_stress: bool = False  # which feels each kink of the surface
    rounds_edges: bool = False  # A solid's or a plane's design faces are one smooth surface, once they have moved.


class Placed(NamedTuple):
    """A block of entities. Those that lie on no cell or facet, such as point loads and beams, stay as they are."""

    entities: Entities
    shape: Element | None
    nodes: Ints  # as indices
    layer: str | None  # "cells" or "facets"
    places: Ints  # in that layer, or -1


def cells_of(source: Mdpa, shape_of: ShapeOf) -> Cells:
    """The entities of the highest dimension. Raises MeshError unless MMG can mesh them."""
    shaped = [(each, shape) for each in source.entities if len(each.ids) and (shape := shape_of(each))]
    dim = max((shape.dim for _, shape in shaped), default=0)
    top = [(each, shape) for each, shape in shaped if shape.dim == dim]
    names = sorted({shape.name for _, shape in top})
    if len(names) != 1 or names[0] not in MESHABLE:
        raise MeshError(
            f"The mesh has {' and '.join(names) or 'no'} cells, and MMG makes only tetrahedra, "
            "all linear or all quadratic, or linear triangles."
        )
    if foreign := [each.name for each in source.blocks if each.name in ("Mesh", "CommunicatorData") and each.children]:
        raise MeshError(f'The mesh has a block "{foreign[0]}", which cannot be carried over to another mesh.')
    rows = np.vstack([np.searchsorted(source.node_ids, each.nodes) for each, _ in top])
    rows = rows[np.unique(find(rows[:, : dim + 1], rows[:, : dim + 1]))]
    return Cells(Block(top[0][1], rows, np.arange(len(rows))))


class Meaning:
    """`moved` marks the nodes that have left their initial places. Faces without any are held, and stay."""

    def __init__(self, source: Mdpa, points: Floats, moved: Bools, shape_of: ShapeOf, needs: Needs) -> None:
        self.source, self.needs, self.data = source, needs, source.data_blocks()
        self.cells = cells_of(source, shape_of)
        if needs.is_planar:  # Its facets must all face outwards.
            sides = up_directions(points, self.cells, planar=True)[:, 2]
            self.cells = self.cells.mirrored(sides != sides[0])
        corners = self.cells.blocks[0].corners
        facets, counts = facets_of(corners)
        self.is_outer = counts == 1
        no_edges = Layer.plain(np.zeros((0, 2), int))
        origins = np.full(len(points), -1)
        self.mesh = Labelled(points, Layer.plain(corners), Layer.plain(facets), no_edges, origins, needs.is_planar)
        self._stays = ~self.cells.touched_nodes(len(points))
        self._is_named = self.is_outer.copy()  # the facets that the mesher must know
        self._kept_edges = [no_edges.rows]
        self.placed = [self._place(each, shape_of(each)) for each in source.entities if len(each.ids)]
        for block in self.placed:
            self._label(block)
        self.regions = {name: self._region(nodes) for name, nodes in self._node_sets()}
        self._keep_named()
        self.is_design = self._design_facets()
        self._keep_held(moved)
        self._finish(moved)

    def layer(self, name: str) -> Layer:
        return self.mesh.cells if name == "cells" else self.mesh.facets

    def marked(self, node_ids: Ints | Sequence[int]) -> Bools:
        return np.isin(self.source.node_ids, node_ids)

    def _place(self, entities: Entities, shape: Element | None) -> Placed:
        nodes, dim = np.searchsorted(self.source.node_ids, entities.nodes), self.cells.dim
        if shape is None or shape.corner_count != shape.dim + 1 or shape.dim < dim - 1:
            return Placed(entities, shape, nodes, None, np.full(len(nodes), -1))
        name = "cells" if shape.dim == dim else "facets"
        return Placed(entities, shape, nodes, name, find(self.layer(name).rows, nodes[:, : shape.corner_count]))

    def _label(self, block: Placed) -> None:
        entities, is_loose = block.entities, block.places < 0
        self._stays[block.nodes[is_loose]] = True
        if block.shape is not None:
            self._kept_edges.append(block.nodes[is_loose][:, np.array(block.shape.shape.edges)].reshape(-1, 2))
        if block.layer is None:
            return
        sorts = Layer.plain(block.nodes)
        if entities.properties is not None:
            sorts.tell_apart(entities.properties)
        for part in self.source.parts.values():
            if len(part[entities.kind]):
                sorts.tell_apart(np.isin(entities.ids, part[entities.kind]))
        for data in (each for each in self.data if each.kind == entities.kind):
            rows = rows_in(data.ids, entities.ids)
            sorts.tell_apart((rows >= 0) * (1 + (len(data.values) <= FEW_VALUES) * np.append(data.choices, 0)[rows]))
        layer = self.layer(block.layer)
        for rows in strata(block.places):
            marks = np.zeros(len(layer.rows), int)
            marks[block.places[rows]] = 1 + sorts.labels[rows]
            layer.tell_apart(marks)
        if block.layer == "facets":
            self._is_named[block.places[~is_loose]] = True

    def nodes_of_entities(self, part: Mapping[str, Ints]) -> Bools:
        rows = [each.nodes[np.isin(each.entities.ids, part[each.entities.kind])].ravel() for each in self.placed]
        return touched(np.concatenate(rows), len(self.mesh.points))

    def _node_sets(self) -> Iterator[tuple[str | tuple[int, int], Bools]]:
        """The sets whose nodes no entities account for: parts by name, and nodal data by block and value."""
        parts = self.source.parts
        for name, part in parts.items():
            nodes = self.marked(part["Nodes"])
            inner = [other["Nodes"] for path, other in parts.items() if path.startswith(f"{name}.")]
            own = nodes & ~self.nodes_of_entities(part) & ~self.marked(np.concatenate([[], *inner]))
            if own.any() and name not in self.needs.frozen_parts:
                yield name, nodes
        for index, data in enumerate(self.data):
            if data.kind == "Nodes":
                yield (index, -1), self.marked(data.ids)
                for choice in range(len(data.values)) if 1 < len(data.values) <= FEW_VALUES else ():
                    yield (index, choice), self.marked(data.ids[data.choices == choice])

    def _region(self, nodes: Bools) -> Region:
        cells, facets = self.mesh.cells, self.mesh.facets
        region = region_of(nodes, self.mesh.points, cells.rows, facets.rows, self.is_outer)
        cells.tell_apart(region.cells)
        facets.tell_apart(region.facets)
        covered = self.cells.select(region.cells).touched_nodes(len(nodes))
        covered |= touched(self.with_middles(facets.rows[region.facets]), len(nodes))
        self._keep_nodes(nodes, nodes & ~covered)
        return region

    def with_middles(self, rows: Ints) -> Ints:
        """Adds the middle nodes that the old mesh has on the edges of these simplices."""
        (block,) = self.cells
        if block.element.is_affine or not len(rows):
            return rows
        ends, middles = middle_nodes(block)
        edges = np.array(as_cells(rows).blocks[0].element.shape.edges)
        return np.hstack([rows, middles[find(ends, rows[:, edges].reshape(-1, 2))].reshape(len(rows), -1)])

    def _keep_nodes(self, nodes: Bools, lone: Bools) -> None:
        """The `lone` ones of a set stay, and no new node comes between them and the rest of it."""
        self._stays |= lone
        facets = self.mesh.facets
        facets.kept |= self._is_named & nodes[facets.rows].all(axis=1) & lone[facets.rows].any(axis=1)
        near = facets.rows[lone[facets.rows].any(axis=1) & (self._is_named | (self.cells.dim == 2))]
        edges = edges_of(near)
        self._kept_edges.append(edges[nodes[edges].all(axis=1) & lone[edges].any(axis=1)])

    def _keep_named(self) -> None:
        parts, ids = self.source.parts, self.needs.ids
        self._stays |= self.marked(ids.get("Nodes", ())) | self.marked(self.source.constrained_nodes())
        frozen = [parts[name] for name in self.needs.frozen_parts if name in parts]
        for part in frozen:
            self._keep_nodes(nodes := self.marked(part["Nodes"]), nodes)
        if (seams := touched(coincident(self.mesh.points, self.cells), len(self._stays))).any():
            self._keep_nodes(seams, seams)  # Each patch would get nodes of its own.
        for block in self.placed:
            kind = block.entities.kind
            named = np.isin(block.entities.ids, np.concatenate([ids.get(kind, []), *(part[kind] for part in frozen)]))
            if block.layer:
                self.layer(block.layer).kept[block.places[named & (block.places >= 0)]] = True

    def _design_facets(self) -> Bools:
        parts, facets = self.source.parts, self.mesh.facets
        nodes = np.concatenate([[], *(parts[name]["Nodes"] for name in self.needs.design_parts if name in parts)])
        is_design = self.is_outer & self.marked(nodes)[facets.rows].all(axis=1)
        if not self.mesh.is_shell:
            facets.tell_apart(is_design)
        return is_design

    def _keep_held(self, moved: Bools) -> None:
        cells, facets = self.mesh.cells, self.mesh.facets
        facets.kept |= self._is_named & ~moved[facets.rows].any(axis=1)
        if self.mesh.is_shell:
            cells.kept |= ~moved[cells.rows].any(axis=1)
        if self.cells.dim == 2:
            # Where a line's label changes, MMG would slide the node along.
            named = np.flatnonzero(self._is_named)
            pairs = np.unique(np.column_stack([facets.rows[named].ravel(), np.repeat(facets.labels[named], 2)]), axis=0)
            self._stays |= np.bincount(pairs[:, 0], minlength=len(moved)) > 1

    def _finish(self, moved: Bools) -> None:
        mesh, (block,) = self.mesh, self.cells
        cells, facets, count = mesh.cells, mesh.facets, len(mesh.points)
        surface = facets.rows[self._is_named] if self.cells.dim == 3 else cells.rows
        on_surface = edges_of(surface)
        if not block.element.is_affine:  # A middle node stays with its edge, and inside with a cell.
            ends, middles = middle_nodes(block)
            self._kept_edges.append(ends[self._stays[middles]])
            inside = self._stays.copy()
            inside[middles[find(on_surface, ends) >= 0]] = False
            cells.kept |= inside[block.nodes[:, 4:]].any(axis=1)
            self._stays |= touched(block.nodes[cells.kept], count)
        sharp = np.zeros((0, 2), int) if mesh.is_planar else creases(mesh.points, surface)
        if self.needs.rounds_edges and not mesh.is_shell:
            seen = self._is_named | find_interfaces(cells, facets.rows)
            is_smooth = self.is_design & moved[facets.rows].any(axis=1)
            sharp, mesh.corners, mesh.ridge_angle = features(
                mesh.points, facets.rows[seen], facets.labels[seen], is_smooth[seen], sharp
            )
            on_surface = edges_of(facets.rows[seen]) if self.cells.dim == 3 else on_surface
        is_kept, is_sharp = (find(each, on_surface) >= 0 for each in (np.vstack(self._kept_edges), sharp))
        listed = is_kept | is_sharp
        mesh.edges = Layer(on_surface[listed], is_sharp[listed].astype(int), is_kept[listed])
        for layer in (cells, facets, mesh.edges):
            self._stays |= touched(layer.rows[layer.kept], count)
        mesh.origins[self._stays] = np.flatnonzero(self._stays)
        self.named_facets = np.flatnonzero(self._is_named)

    def for_mesher(self) -> Labelled:
        """Without the facets that mean nothing."""
        mesh, named = self.mesh, self.named_facets
        facets = Layer(mesh.facets.rows[named], mesh.facets.labels[named], mesh.facets.kept[named])
        return replace(mesh, facets=facets)


def middle_nodes(block: Block) -> tuple[Ints, Ints]:
    """The ends of each edge of quadratic cells, and its middle node."""
    element = block.element
    ends = block.nodes[:, np.array(element.shape.edges)].reshape(-1, 2)
    middles, first = np.unique(block.nodes[:, element.corner_count :], return_index=True)
    return ends[first], middles


def rows_in(ids: Ints, wanted: Ints) -> Ints:
    """The last place of each wanted id in `ids`, or -1."""
    order = np.append(np.argsort(ids, kind="stable"), -1)
    found = order[np.searchsorted(ids[order[:-1]], wanted, "right") - 1]
    return np.where(np.append(ids, -1)[found] == wanted, found, -1)


def strata(places: Ints) -> Iterator[Ints]:
    """Splits the placed rows of a block so that no two of a group share a place, as two loads on a face do."""
    rest = np.flatnonzero(places >= 0)
    while len(rest):
        first = np.unique(places[rest], return_index=True)[1]
        yield rest[first]
        rest = np.delete(rest, first)
