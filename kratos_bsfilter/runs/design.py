"""The last analysed design of a run: its surface for the report, and its files."""

import re
import tempfile
from pathlib import Path
from typing import Any

import KratosMultiphysics as KM
import numpy as np
from scipy.spatial import cKDTree

from .._archive import replacing
from .._arrays import Floats, Ints
from ..fem.geometry import lengths
from ..fem.topology import skin
from ..host import model
from ..host.mesh_watch import MeshWatch
from ..results.record import Surface

DESIGN = "final_design"
_NODES_BLOCK = re.compile(rb"^[ \t]*Begin\s+Nodes\b.*?^[ \t]*End\s+Nodes\b", re.DOTALL | re.MULTILINE)


class Design:
    def __init__(self, root: Any, source: Path | None) -> None:
        self._root = root
        self._source = source.read_bytes() if source else None  # The user may edit the file meanwhile.
        self._watch = MeshWatch(root)
        self._initial_cells, self._initial_points = self._watch.cells, self._watch.points()
        self.points = self._initial_points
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

    def accept(self) -> float | None:
        """Takes the model's present shape as the design, and returns its worst quality."""
        self.points = self._watch.points()
        if self._watch.cells is not self._cells:
            self._find_surface()
        return self._watch.guard.worst(self.points).quality if self._watch.guard else None

    def surface(self) -> Surface:
        return Surface(self.points[self._surface_nodes], self._triangles)

    def _shape_change(self) -> Floats:
        if self.is_remeshed:
            return self.points - self._initial_points[cKDTree(self._initial_points).query(self.points)[1]]
        return self.points - self._initial_points

    def surface_change(self) -> Floats:
        return lengths(self._shape_change()[self._surface_nodes])

    def write(self, folder: Path) -> None:
        self._watch.points()
        if self._watch.cells is not self._cells:  # Remeshed since the last analysis: only this mesh exists.
            self.accept()
        model.write_points(self._root, self.points)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            stem = Path(scratch, DESIGN)
            output = KM.VtuOutput(self._root, output_format=KM.VtuOutput.BINARY, write_ids=True)
            output.AddTensorAdaptor("SHAPE_CHANGE", model.tensor(self._root.Nodes, self._shape_change()))
            output.PrintOutput(str(stem))
            # Kratos writes a file for the elements and one for the conditions.
            max(Path(scratch).rglob("*.vtu"), key=lambda path: "elements" in path.name).replace(
                folder / f"{DESIGN}.vtu"
            )
            if self._source is None or self.is_remeshed:
                KM.ModelPartIO(str(stem), KM.IO.WRITE | KM.IO.MESH_ONLY | KM.IO.SKIP_TIMER).WriteModelPart(self._root)
                source = stem.with_suffix(".mdpa").read_bytes()
            else:
                source = self._source
        with replacing(folder / f"{DESIGN}.mdpa") as file:
            file.write(_with_nodes(source, self._root.Nodes.IdsList(), self.points))


def _with_nodes(source: bytes, node_ids: Ints, points: Floats) -> bytes:
    """The user's own file with new coordinates. Kratos' writer would round them, and drop the data blocks."""
    rows = "".join(f"{i} {x!r} {y!r} {z!r}\n" for i, (x, y, z) in zip(node_ids.tolist(), points.tolist(), strict=True))
    before, *after = _NODES_BLOCK.split(source)
    return b"".join([before, b"Begin Nodes\n", rows.encode(), b"End Nodes", *after])
