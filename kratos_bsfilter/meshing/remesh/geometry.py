"""From the mesher's linear cells to the new mesh's nodes: those that stay, middle nodes, and the old volume."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...errors import MeshError
from ...fem.geometry import lengths, measures, unit
from ...fem.interpolation import nearest_simplices
from ...fem.mesh import Cells
from ...fem.quality import quality
from ...fem.simplices import as_cells, directions, edges_of, facets_of, find, touched
from ..refine import smoothed
from .labelled import Labelled
from .meaning import Meaning
from .source_mesh import middle_nodes

_BENDS = (1.0, 0.5, 0.25, 0.0)  # the shares of a curved edge's bulge to try
_NUDGES = (0.08,) * 3 + (0.03,) * 5  # shares of a cell's size
_TANGLED, _MOST_TANGLED = 0.05, 500  # a quality, and a number of cells


class Geometry(NamedTuple):
    points: Floats
    origins: Ints  # each node's index in the old mesh, or -1
    cells: Cells  # in the order of the mesher's


def completed(old: Meaning, new: Labelled) -> Geometry:
    points, origins, rows = new.points, new.origins, _upright(old, new)
    if not old.cells.blocks[0].element.is_affine:
        points, origins, rows = _with_middles(old, new, rows)
    elif old.needs.mirrors and not new.is_shell:
        points = _through_mirrors(old, new, rows)
    apart = np.flatnonzero(~old.cells.touched_nodes(len(old.points)))
    points, origins = np.vstack([points, old.points[apart]]), np.concatenate([origins, apart])
    if not np.isin(old.mesh.origins[old.mesh.origins >= 0], origins).all():
        raise MeshError("MMG dropped a node that must stay.")
    geometry = Geometry(points, origins, as_cells(rows, old.cells.dim))
    return geometry if new.is_shell else _with_old_volume(old, new, geometry)


def _upright(old: Meaning, new: Labelled) -> Ints:
    """MMG turns all triangles of a plane counterclockwise."""
    is_clockwise = new.is_planar and directions(old.points, old.mesh.cells.rows)[:, 2].sum() < 0
    return new.cells.rows[:, [0, 2, 1]] if is_clockwise else new.cells.rows


def _through_mirrors(old: Meaning, new: Labelled, corners: Ints) -> Floats:
    """MMG takes the rim at a plane of symmetry for an edge of the part, and would make a notch of it."""
    count, (block,) = len(old.points), old.cells
    edges, design = edges_of(block.corners), old.mesh.facets.rows[old.is_design]

    def quadratic(rows: Ints) -> Cells:
        pairs = rows[:, np.array(as_cells(rows).blocks[0].element.shape.edges)]
        return as_cells(
            np.hstack([rows, count + find(edges, pairs.reshape(-1, 2)).reshape(len(rows), -1)]), rows.shape[1] - 1
        )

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
    moved[free] = np.where(in_plane[free], moved[free], _onto(smooth, quadratic(design), moved[free]))
    least = quality(new.points, as_cells(corners), new.is_planar) / 2
    for _ in _BENDS:
        hurt = touched(corners[quality(moved, as_cells(corners), new.is_planar) < least], len(moved))
        moved[hurt] = new.points[hurt]
    return moved


def _with_middles(old: Meaning, new: Labelled, corners: Ints) -> tuple[Floats, Ints, Ints]:
    """The new nodes on faces go onto the old curved ones, as far as their cells stay sound."""
    (block,) = old.cells
    edges, (old_ends, old_middles) = edges_of(corners), middle_nodes(block)
    middles = len(new.points) + find(edges, corners[:, np.array(block.element.shape.edges)].reshape(-1, 2))
    rows = np.hstack([corners, middles.reshape(len(corners), -1)])
    on_faces = find(edges_of(new.facets.rows), edges) >= 0
    same = find(old_ends, new.origins[edges])
    is_old = (same >= 0) & (on_faces | (old.mesh.origins[old_middles[same]] >= 0))
    origins = np.concatenate([new.origins, np.where(is_old, old_middles[same], -1)])

    faces = as_cells(old.with_middles(old.mesh.facets.rows[old.is_named]), 2)
    targets = np.vstack([new.points, new.points[edges].mean(axis=1)])
    free = np.concatenate([touched(new.facets.rows, len(new.points)), on_faces]) & (origins < 0)
    targets[free] = _onto(old.points, faces, targets[free])
    stays, level = origins >= 0, np.zeros(len(targets), int)
    least = 0.3 * quality(new.points, as_cells(corners))
    for _ in range(2 * len(_BENDS)):
        bend = np.array(_BENDS)[level, None]
        ends = new.points + bend[: len(new.points)] * (targets[: len(new.points)] - new.points)
        straight = np.vstack([ends, ends[edges].mean(axis=1)])
        points = np.where(free[:, None], straight + bend * (targets - straight), straight)
        points[: len(ends)], points[stays] = ends, old.points[origins[stays]]
        poor = touched(rows[quality(points, as_cells(rows, 3)) < least], len(points))
        if not poor.any():
            break
        level = np.minimum(level + poor, len(_BENDS) - 1)
    return _untangled(points, rows, ~stays & ~free), origins, rows


def _untangled(points: Floats, rows: Ints, is_inner: Bools) -> Floats:
    """A new cell may be too flat for the bulge of a face that stays. Its inner nodes then give way, one by one."""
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


def _onto(points: Floats, faces: Cells, targets: Floats) -> Floats:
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
    areas = directions(points, outer) / (outer.shape[1] - 1)
    if new.is_planar:
        areas = np.cross(areas, unit(directions(points, block.corners[:1])))
    shares = np.zeros_like(points)
    np.add.at(shares, outer, areas[:, None])
    offsets = unit(shares) * free[:, None]
    if not block.element.is_affine:
        ends, middles = middle_nodes(block)
        offsets[middles] = offsets[ends].mean(axis=1) * (geometry.origins[middles] < 0)[:, None]
    if not free.any():
        return geometry
    lack = measures(old.points, old.cells).sum() - measures(points, geometry.cells).sum()
    moved = points + offsets * lack * outer.shape[1] / lengths(shares[free]).sum()
    before, after = (quality(each, geometry.cells, new.is_planar) for each in (points, moved))
    hurt = touched(block.nodes[after < 0.5 * before], len(points))
    return geometry._replace(points=np.where(hurt[:, None], points, moved))
