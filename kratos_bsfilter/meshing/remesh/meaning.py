"""Reads from an .mdpa what remeshing must carry over, and says it in labels on simplices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._arrays import Bools, Floats, Ints, ascending
from ...errors import MeshError
from ...fem.elements import Element
from ...fem.mesh import Block, Cells
from ...fem.quality import up_directions
from ...fem.simplices import edges_of, find, touched
from ...formats.mdpa import Mdpa, ShapeOf
from . import kept
from .creases import Features, creases, features
from .labelled import Labelled, Layer, find_interfaces
from .labels import SetName, labels_of, node_sets
from .node_sets import Region, region_of
from .source_mesh import SourceMesh, source_mesh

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


@dataclass(frozen=True)
class Meaning(SourceMesh):
    """The old mesh, with all that the new one must take after."""

    needs: Needs
    regions: Mapping[SetName, Region]
    is_design: Bools  # of the facets
    mesh: Labelled  # with all facets

    def layer(self, name: str) -> Layer:
        return self.mesh.cells if name == "cells" else self.mesh.facets

    def for_mesher(self) -> Labelled:
        """The mesh with only the facets that the mesher must know."""
        facets, named = self.mesh.facets, self.is_named
        return replace(self.mesh, facets=Layer(facets.rows[named], facets.labels[named], facets.kept[named]))


def splitting_remedy(elements: Sequence[Element]) -> str:
    """What to append to a message about a distorted mesh. It is empty unless splitting its cells would help."""
    dim = max((each.dim for each in elements), default=0)
    if not (names := sorted({each.name for each in elements if each.dim == dim and each.corner_count > dim + 1})):
        return ""
    pieces = "tetrahedra" if dim == 3 else "triangles"
    return (
        f' Cells of {" and ".join(names)} cannot be remeshed: "kratos-bsfilter new ... --split" makes {pieces} of them.'
    )


def cells_of(source: Mdpa, shape_of: ShapeOf) -> Cells:
    """The entities of the highest dimension. Raises MeshError unless MMG can mesh them."""
    shaped = [(each, shape) for each in source.entities if len(each.ids) and (shape := shape_of(each))]
    dim = max((shape.dim for _, shape in shaped), default=0)
    top = [(each, shape) for each, shape in shaped if shape.dim == dim]
    names = sorted({shape.name for _, shape in top})
    if len(names) != 1 or names[0] not in MESHABLE:
        raise MeshError(
            f"The mesh has {' and '.join(names) or 'no'} cells, and MMG makes only tetrahedra, "
            "all linear or all quadratic, or linear triangles." + splitting_remedy([shape for _, shape in top])
        )
    if foreign := [each.name for each in source.blocks if each.name in ("Mesh", "CommunicatorData") and each.children]:
        raise MeshError(f'The mesh has a block "{foreign[0]}", which cannot be carried over to another mesh.')
    rows = np.vstack([np.searchsorted(source.node_ids, each.nodes) for each, _ in top])
    rows = rows[ascending(find(rows[:, : dim + 1], rows[:, : dim + 1]))]
    return Cells(Block(top[0][1], rows, np.arange(len(rows))))


def meaning_of(source: Mdpa, points: Floats, moved: Bools, shape_of: ShapeOf, needs: Needs) -> Meaning:
    """The labelled old mesh. `moved` marks the nodes that have left their first places; faces without any stay."""
    cells = cells_of(source, shape_of)
    if needs.is_planar:  # Its facets must all face outwards.
        sides = up_directions(points, cells, planar=True)[:, 2]
        cells = cells.mirrored(sides != sides[0])
    old, is_shell = source_mesh(source, points, cells, shape_of), cells.dim == 2 and not needs.is_planar

    sets, is_design = dict(node_sets(old, needs.frozen_parts)), _design_facets(old, needs.design_parts)
    regions = {name: region_of(nodes, points, old.corners, old.facets, old.is_outer) for name, nodes in sets.items()}
    cell_labels = labels_of(old, "cells", regions.values())
    facet_labels = labels_of(old, "facets", regions.values(), is_design & (not is_shell))

    surface = old.facets[old.is_named] if cells.dim == 3 else old.corners
    reasons = [
        *kept.loose(old),
        *(kept.beyond_region(old, sets[name], regions[name]) for name in sets),
        *kept.named(old, needs.ids, needs.frozen_parts),
        kept.seams(old),
        kept.held(old, moved, is_shell),
        kept.ends_of_lines(old, facet_labels),
    ]
    stays = kept.closed(old, reasons, edges_of(surface))

    sharp = Features(np.zeros((0, 2), int) if needs.is_planar else creases(points, surface), np.zeros(0, int))
    if needs.rounds_edges and not is_shell:
        seen = old.is_named | find_interfaces(old.corners, cell_labels, old.facets)
        is_smooth = is_design & moved[old.facets].any(axis=1)
        sharp = features(points, old.facets[seen], facet_labels[seen], is_smooth[seen], sharp.ridges)
        surface = old.facets[seen] if cells.dim == 3 else surface

    mesh = Labelled(
        points,
        Layer(old.corners, cell_labels, touched(stays.cells, len(cells))),
        Layer(old.facets, facet_labels, touched(stays.facets, len(old.facets))),
        _edges(surface, sharp.ridges, stays.edges),
        np.where(touched(stays.nodes, len(points)), np.arange(len(points)), -1),
        needs.is_planar,
        sharp.corners,
        sharp.ridge_angle,
    )
    return Meaning(**vars(old), needs=needs, regions=regions, is_design=is_design, mesh=mesh)


def _design_facets(old: SourceMesh, design_parts: Sequence[str]) -> Bools:
    parts = old.source.parts
    nodes = np.concatenate([[], *(parts[name]["Nodes"] for name in design_parts if name in parts)])
    return old.is_outer & old.marked(nodes)[old.facets].all(axis=1)


def _edges(surface: Ints, ridges: Ints, kept_edges: Ints) -> Layer:
    """The edges of these triangles that the mesher must know."""
    edges = edges_of(surface)
    is_sharp, is_kept = find(ridges, edges) >= 0, find(kept_edges, edges) >= 0
    listed = is_kept | is_sharp
    return Layer(edges[listed], is_sharp[listed].astype(int), is_kept[listed])
