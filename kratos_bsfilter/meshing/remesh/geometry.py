"""From the mesher's linear cells to the new mesh's nodes: those that stay, middle nodes, and the old volume."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...errors import MeshError
from ...fem.geometry import lengths, measures, unit
from ...fem.interpolation import nearest_simplices
from ...fem.mesh import Cells
from ...fem.quality import quality
from ...fem.simplices import as_cells, directions, edges_of, facets_of, find, touched, with_middles
from ..refine import smoothed
from .labelled import Labelled
from .meaning import Meaning
from .source_mesh import middle_nodes

_CURVED_SHARES = (1.0, 0.5, 0.25, 0.0)  # to try, of a node's offset from the straight mesh
_NUDGES = (0.08,) * 3 + (0.03,) * 5  # shares of a cell's size
_TANGLED, _MOST_TANGLED = 0.05, 500  # a quality, and a number of cells


class Geometry(NamedTuple):
    points: Floats
    origins: Ints  # each node's index in the old mesh, or -1
    cells: Cells  # in the order of the mesher's


def completed(old: Meaning, new: Labelled) -> Geometry:
    """The new mesh with the old one's order and volume, and with the old nodes that belong to no cell."""
    points, origins, rows = new.points, new.origins, _oriented(old, new)
    if not old.cells.blocks[0].element.is_affine:
        points, origins, rows = _made_quadratic(old, new, rows)
    elif old.needs.mirrors and not new.is_shell:
        points = _smooth_at_mirrors(old, new, rows)
    apart = np.flatnonzero(~old.cells.touched_nodes(len(old.points)))
    points, origins = np.vstack([points, old.points[apart]]), np.concatenate([origins, apart])
    if not np.isin(old.mesh.origins[old.mesh.origins >= 0], origins).all():
        raise MeshError("MMG dropped a node that must stay.")
    geometry = Geometry(points, origins, as_cells(rows, old.cells.dim))
    return geometry if new.is_shell else _with_old_volume(old, new, geometry)


def _oriented(old: Meaning, new: Labelled) -> Ints:
    """The new cells, turned as the old ones. MMG turns all triangles of a plane counterclockwise."""
    is_clockwise = new.is_planar and directions(old.points, old.mesh.cells.rows)[:, 2].sum() < 0
    return new.cells.rows[:, [0, 2, 1]] if is_clockwise else new.cells.rows


def _smooth_at_mirrors(old: Meaning, new: Labelled, corners: Ints) -> Floats:
    """The new points, with those beside a plane of symmetry moved onto the smooth surface through it.

    MMG takes the rim there for an edge of the part, and would make a notch of it.
    """
    count, (block,) = len(old.points), old.cells
    edges, design = edges_of(block.corners), old.mesh.facets.rows[old.is_design]

    def quadratic(rows: Ints) -> Cells:
        return as_cells(with_middles(rows, edges, count + np.arange(len(edges))), rows.shape[1] - 1)

    straight = np.vstack([old.points, old.points[edges].mean(axis=1)])
    is_mirrored, in_plane = np.zeros(straight.shape, bool), np.zeros(new.points.shape, bool)
    for name, axis in old.needs.mirrors:
        is_mirrored[:count, axis] |= (nodes := old.marked(old.source.parts[name]["Nodes"]))
        in_plane[:, axis] |= np.abs(new.points[:, axis] - old.points[nodes][0, axis]) < 1e-9 * np.ptp(straight)
    is_on_design = np.isin(new.facets.labels, old.mesh.facets.labels[old.is_design])
    free = touched(new.facets.rows[is_on_design], len(new.points)) & (new.origins < 0)
    if not free.any():
        return new.points
    smooth = smoothed(straight, quadratic(block.corners), touched(design, len(straight)), is_mirrored)
    is_beside = np.asarray(is_mirrored[design].any(axis=(1, 2)))
    free[free] = is_beside[nearest_simplices(old.points, design, new.points[free])[0]]
    moved = new.points.copy()
    moved[free] = np.where(in_plane[free], moved[free], _projected(smooth, quadratic(design), moved[free]))
    least = quality(new.points, as_cells(corners), new.is_planar) / 2
    for _ in _CURVED_SHARES:
        hurt = touched(corners[quality(moved, as_cells(corners), new.is_planar) < least], len(moved))
        moved[hurt] = new.points[hurt]
    return moved


def _made_quadratic(old: Meaning, new: Labelled, corners: Ints) -> tuple[Floats, Ints, Ints]:
    """The points, origins and cells with middle nodes.

    The new nodes on faces go onto the old curved faces, as far as their cells stay sound.
    """
    (block,) = old.cells
    edges, (old_ends, old_middles) = edges_of(corners), middle_nodes(block)
    rows = with_middles(corners, edges, len(new.points) + np.arange(len(edges)))
    on_faces = find(edges_of(new.facets.rows), edges) >= 0
    same = find(old_ends, new.origins[edges])
    is_old = (same >= 0) & (on_faces | (old.mesh.origins[old_middles[same]] >= 0))
    origins = np.concatenate([new.origins, np.where(is_old, old_middles[same], -1)])

    faces = as_cells(old.with_middles(old.mesh.facets.rows[old.is_named]), 2)
    targets = np.vstack([new.points, new.points[edges].mean(axis=1)])
    free = np.concatenate([touched(new.facets.rows, len(new.points)), on_faces]) & (origins < 0)
    targets[free] = _projected(old.points, faces, targets[free])
    stays, level = origins >= 0, np.zeros(len(targets), int)
    least = 0.3 * quality(new.points, as_cells(corners))
    for _ in range(2 * len(_CURVED_SHARES)):
        share = np.array(_CURVED_SHARES)[level, None]
        ends = new.points + share[: len(new.points)] * (targets[: len(new.points)] - new.points)
        straight = np.vstack([ends, ends[edges].mean(axis=1)])
        points = np.where(free[:, None], straight + share * (targets - straight), straight)
        points[: len(ends)], points[stays] = ends, old.points[origins[stays]]
        poor = touched(rows[quality(points, as_cells(rows, 3)) < least], len(points))
        if not poor.any():
            break
        level = np.minimum(level + poor, len(_CURVED_SHARES) - 1)
    return _untangled(points, rows, ~stays & ~free), origins, rows


def _untangled(points: Floats, rows: Ints, is_inner: Bools) -> Floats:
    """Moves inner nodes one by one, where a new cell is too flat for the curvature of a face that stays."""
    for share in _NUDGES:
        tangled = rows[quality(points, as_cells(rows, 3)) < _TANGLED]
        if not 0 < len(tangled) <= _MOST_TANGLED:
            break
        for node in np.unique(tangled[is_inner[tangled]]).tolist():
            around = as_cells(rows[(rows == node).any(axis=1)], 3)
            step = share * np.ptp(points[around.blocks[0].nodes[0]], axis=0).mean()
            places, results = points[node] + step * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]), []
            for place in places:
                points[node] = place
                results.append(quality(points, around).min())
            points[node] = places[np.argmax(np.round(results, 6))]
    return points


def _projected(points: Floats, faces: Cells, targets: Floats) -> Floats:
    """Nearly the nearest points on quadratic triangles or lines."""
    (block,) = faces
    pieces = block.element.simplices
    found, weights, _ = nearest_simplices(points, block.nodes[:, pieces].reshape(-1, pieces.shape[1]), targets)
    local = np.einsum("tk,tkx->tx", weights, block.element.nodes[pieces[found % len(pieces)]])
    return np.einsum("tn,tnx->tx", block.element.values(local), points[block.nodes[found // len(pieces)]])


def _with_old_volume(old: Meaning, new: Labelled, geometry: Geometry) -> Geometry:
    """Moves the design faces in or out by a hair, which undoes what rounding them has cost."""
    (block,) = geometry.cells
    facets, counts = facets_of(block.corners)
    outer, points = facets[counts == 1], geometry.points
    is_design = np.isin(new.facets.labels[find(new.facets.rows, outer)], old.mesh.facets.labels[old.is_design])
    free: Bools = touched(outer[is_design], len(points)) & ~touched(outer[~is_design], len(points))
    free &= geometry.origins < 0
    if not free.any():
        return geometry
    areas = directions(points, outer) / (outer.shape[1] - 1)
    if new.is_planar:
        areas = np.cross(areas, unit(directions(points, block.corners[:1])))
    shares = np.zeros_like(points)
    np.add.at(shares, outer, areas[:, None])
    offsets = unit(shares) * free[:, None]
    if not block.element.is_affine:
        ends, middles = middle_nodes(block)
        offsets[middles] = offsets[ends].mean(axis=1) * (geometry.origins[middles] < 0)[:, None]
    lack = measures(old.points, old.cells).sum() - measures(points, geometry.cells).sum()
    moved = points + offsets * lack * outer.shape[1] / lengths(shares[free]).sum()
    before, after = (quality(each, geometry.cells, new.is_planar) for each in (points, moved))
    hurt = touched(block.nodes[after < 0.5 * before], len(points))
    return geometry._replace(points=np.where(hurt[:, None], points, moved))
