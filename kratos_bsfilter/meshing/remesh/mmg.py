"""Hands a labelled mesh to MMG, and takes the new one back."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ...fem.geometry import lengths
from ...fem.simplices import find, touched
from .labelled import Labelled, Layer
from .sizes import capacity
from .snapping import coarse, restored, snapped
from .worker import Job, run_mmg, start_mmg

_GRADATION = 2.0  # the size field is the user's, so MMG need hardly smooth it
_LEAST_SIZE = 0.4  # of the field's: curvature may refine the mesh this far
_SECONDS, _SECONDS_PER_CELL = 120, 0.01  # a hundred times the usual
_LEAST_MEGABYTES, _MEGABYTES_PER_CELL = 100, 3e-4  # about twice what MMG needs
_CELLS_PER_CUBE = 8.5  # regular tetrahedra, in a cube with the same edge


class Recipe(NamedTuple):
    tolerance: float  # how far the surface may move, in element sizes
    splits_thin_walls: bool  # into two layers of tetrahedra: less stiff, but at a knife edge very flat


class Task:
    """A mesh with the edge lengths that are wanted at its nodes, in the form that MMG takes."""

    def __init__(self, mesh: Labelled, sizes: Floats, recipe: Recipe, has_inner_facets: bool) -> None:
        self._mesh, used = mesh, np.flatnonzero(touched(mesh.cells.rows, len(mesh.points)))
        # MMG's own thresholds are absolute, and it scales only by the largest extent.
        sizes, self._unit = coarse(sizes), float(coarse(float(np.median(sizes[used]))))
        self._least_size = sizes[used].min()
        self._on_grid = snapped(mesh.points, mesh.cells.rows, self._least_size)
        self._centre = self._on_grid[used].mean(axis=0)
        scaled = (self._on_grid[used] - self._centre)[:, : 2 if mesh.is_planar else 3] / self._unit
        self._names = ("tetrahedra", "triangles") if mesh.cells.rows.shape[1] == 4 else ("triangles", "edges")
        layers = dict(zip(self._names, (mesh.cells, mesh.facets), strict=True))
        layers["edges"], ridges = _with_edges(layers.get("edges"), mesh.edges)
        # MMG copies the layers' labels to nodes.
        self._first_label = 1 + max(int(each.labels.max(initial=0)) for each in layers.values())
        arrays = {"points": scaled, "sizes": sizes[used] / self._unit, "ridges": ridges}
        arrays["corners"] = np.searchsorted(used, mesh.corners)
        arrays["point_labels"] = np.where(mesh.origins[used] >= 0, self._first_label + used, -1)
        for name, layer in layers.items():
            arrays[name] = np.searchsorted(used, layer.rows)
            arrays |= {f"{name}_labels": layer.labels, f"{name}_kept": layer.kept}
        options = {"hausd": float(coarse(recipe.tolerance)), "hgrad": _GRADATION, "ar": mesh.ridge_angle}
        options |= {"hmin": _LEAST_SIZE * arrays["sizes"].min(), "hmax": 2 * arrays["sizes"].max()}
        options |= {"nosizreq": 1, "hgradreq": -1}  # The field holds at kept faces too.
        options["mem"] = _megabytes(mesh, sizes)
        if "tetrahedra" in arrays:
            options |= {"opnbdy": int(has_inner_facets), "nofem": int(not recipe.splits_thin_walls)}
        self._job = Job(arrays, options)

    def start(self) -> None:
        """Lets MMG begin, so that `result` of an equal task waits less."""
        start_mmg(self._job)

    def result(self) -> Labelled:
        """MMG's new mesh. Raises MeshError."""
        mesh, found = self._mesh, run_mmg(self._job, _SECONDS + _SECONDS_PER_CELL * len(self._mesh.cells.rows))
        points = self._centre + self._unit * np.pad(found["points"], ((0, 0), (0, int(mesh.is_planar))))
        origins = (found["point_labels"] - self._first_label).clip(min=-1)
        origins[lengths(points - self._on_grid[origins]) > 1e-7 * self._unit] = -1
        cells, facets = (Layer(found[e], found[f"{e}_labels"], np.zeros(len(found[e]), bool)) for e in self._names)
        new = Labelled(points, cells, facets, Layer.plain(np.zeros((0, 2), int)), origins, mesh.is_planar)
        new.points = restored(new, mesh, self._on_grid, self._least_size)
        new.points[origins >= 0] = mesh.points[origins[origins >= 0]]
        if mesh.is_planar:
            new.points[:, 2] = mesh.points[mesh.cells.rows.min(), 2]
        return new


def _megabytes(mesh: Labelled, sizes: Floats) -> int:
    """Room for the old mesh, and for a new one that is far finer than any that would be accepted."""
    rows = mesh.cells.rows
    most = _CELLS_PER_CUBE * capacity(mesh.points, rows, _LEAST_SIZE * sizes)
    return _LEAST_MEGABYTES + round(_MEGABYTES_PER_CELL * (len(rows) + most))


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
