"""Hands a labelled mesh to MMG, and takes the new one back."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ...fem.geometry import lengths
from ...fem.simplices import find, touched
from .labelled import Labelled, Layer
from .snapping import coarse, restored, snapped
from .worker import run_mmg

_GRADATION = 2.0  # the size field is the user's, so MMG need hardly smooth it
_LEAST_SIZE = 0.4  # of the field's: curvature may refine the mesh this far
_SECONDS, _SECONDS_PER_CELL = 120, 0.01  # a hundred times the usual


class Recipe(NamedTuple):
    tolerance: float  # how far the surface may move, in element sizes
    splits_thin_walls: bool  # into two layers of tetrahedra: less stiff, but at a knife edge very flat


def remesh(mesh: Labelled, sizes: Floats, recipe: Recipe, has_inner_facets: bool) -> Labelled:
    """MMG's new mesh, for these edge lengths at the nodes. Raises MeshError."""
    used = np.flatnonzero(touched(mesh.cells.rows, len(mesh.points)))
    # MMG's own thresholds are absolute, and it scales only by the largest extent.
    sizes, unit = coarse(sizes), float(coarse(float(np.median(sizes[used]))))
    on_grid = snapped(mesh.points, mesh.cells.rows, sizes[used].min())
    centre = on_grid[used].mean(axis=0)
    scaled = (on_grid[used] - centre)[:, : 2 if mesh.is_planar else 3] / unit
    names = ("tetrahedra", "triangles") if mesh.cells.rows.shape[1] == 4 else ("triangles", "edges")
    layers = dict(zip(names, (mesh.cells, mesh.facets), strict=True))
    layers["edges"], ridges = _with_edges(layers.get("edges"), mesh.edges)
    first_label = 1 + max(int(each.labels.max(initial=0)) for each in layers.values())  # MMG copies theirs to nodes.
    job = {"points": scaled, "sizes": sizes[used] / unit, "ridges": ridges}
    job["corners"] = np.searchsorted(used, mesh.corners)
    job["point_labels"] = np.where(mesh.origins[used] >= 0, first_label + used, -1)
    for name, layer in layers.items():
        job |= {name: np.searchsorted(used, layer.rows), f"{name}_labels": layer.labels, f"{name}_kept": layer.kept}
    options = {"hausd": float(coarse(recipe.tolerance)), "hgrad": _GRADATION, "hmin": _LEAST_SIZE * job["sizes"].min()}
    options |= {"hmax": 2 * job["sizes"].max(), "nosizreq": 1, "hgradreq": -1}  # The field holds at kept faces too.
    options["ar"] = mesh.ridge_angle
    if "tetrahedra" in job:
        options |= {"opnbdy": int(has_inner_facets), "nofem": int(not recipe.splits_thin_walls)}
    result = run_mmg(job, options, _SECONDS + _SECONDS_PER_CELL * len(mesh.cells.rows))

    points = centre + unit * np.pad(result["points"], ((0, 0), (0, 3 - scaled.shape[1])))
    origins = (result["point_labels"] - first_label).clip(min=-1)
    origins[lengths(points - on_grid[origins]) > 1e-7 * unit] = -1
    cells, facets = (Layer(result[name], result[f"{name}_labels"], np.zeros(len(result[name]), bool)) for name in names)
    new = Labelled(points, cells, facets, Layer.plain(np.zeros((0, 2), int)), origins, mesh.is_planar)
    new.points = restored(new, mesh, on_grid, sizes[used].min())
    new.points[origins >= 0] = mesh.points[origins[origins >= 0]]
    if mesh.is_planar:
        new.points[:, 2] = mesh.points[used[0], 2]
    return new


def _with_edges(facets: Layer | None, edges: Layer) -> tuple[Layer, Ints]:
    """MMG's one list of edges, which for a surface also holds the facets; and which of them are ridges."""
    if facets is None:
        return Layer(edges.rows, np.full(len(edges.rows), -1), edges.kept), edges.labels
    place = find(facets.rows, edges.rows)
    new = place < 0
    place[new] = len(facets.rows) + np.arange(new.sum())
    both = Layer.plain(np.vstack([facets.rows, edges.rows[new]]))
    both.labels[: len(facets.rows)], both.labels[len(facets.rows) :] = facets.labels, -1
    both.kept[: len(facets.rows)] = facets.kept
    both.kept[place] |= edges.kept
    ridges = np.zeros(len(both.rows), int)
    ridges[place] = edges.labels
    return both, ridges
