"""The last analysed design of a body: its surface for the report, and its files."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from .._archive import replacing
from .._arrays import Floats, Ints
from ..fem.geometry import lengths
from ..fem.topology import skin
from ..formats import mdpa, vtu
from ..host import model
from ..host.adapter import Body
from .record import Surface

FINAL, BEST = "final_design", "best_design"


class Design:
    def __init__(self, body: Body, source: mdpa.Mdpa | None) -> None:
        self.root, self._watch, self._source = body.root, body.watch, source
        self.points = self.initial_points = self._watch.points()
        self._initial_cells = self._watch.cells
        self._find_surface()
        self.initial_surface = self.surface()

    def _find_surface(self) -> None:
        self._cells = cells = self._watch.cells
        faces = skin(cells.of_dim(3)) + cells.of_dim(2)
        triangles: Ints = faces.simplices() if faces else np.zeros((0, 3), int)
        self._surface_nodes, local = np.unique(triangles, return_inverse=True)
        self._triangles = local.reshape(-1, 3).astype(np.int32)

    @property
    def is_remeshed(self) -> bool:
        return self._cells is not self._initial_cells

    def accept(self) -> None:
        """Takes the model's present shape as the design."""
        self.points = self._watch.points()
        if self._watch.cells is not self._cells:
            self._find_surface()

    def surface(self) -> Surface:
        return Surface(self.points[self._surface_nodes], self._triangles)

    def _shape_change(self, points: Floats) -> Floats:
        if self.is_remeshed:
            return points - self.initial_points[cKDTree(self.initial_points).query(points)[1]]
        return points - self.initial_points

    def surface_change(self) -> Floats:
        return lengths(self._shape_change(self.points)[self._surface_nodes])

    def write(self, stem: Path, points: Floats | None = None) -> None:
        """Writes an .mdpa and a .vtu. `points` are those of an earlier design on the same mesh."""
        self._watch.points()
        if self._watch.cells is not self._cells:  # Remeshed since the last analysis: only this mesh exists.
            self.accept()
        points = self.points if points is None else points
        reader = model.CellReader(self.root)
        source = self._source if self._source and not self.is_remeshed else self._written_by_kratos()
        cells = reader.elements(self.root) or reader.conditions(self.root)
        # Neither file is replaced unless both are complete.
        with (
            replacing(stem.with_name(f"{stem.name}.mdpa")) as mesh,
            replacing(stem.with_name(f"{stem.name}.vtu")) as view,
        ):
            mesh.write(source.with_points(reader.node_ids, points))
            mesh.flush()
            vtu.write(view, points, cells, reader.node_ids, {"SHAPE_CHANGE": self._shape_change(points)})

    def _written_by_kratos(self) -> mdpa.Mdpa:
        with tempfile.TemporaryDirectory() as scratch:
            model.write_mdpa(self.root, Path(scratch, "mesh"))
            return mdpa.read(Path(scratch, "mesh.mdpa"))
