"""An analysed design of a body: its surface for the report, and its files."""

import io
import tempfile
from dataclasses import dataclass
from functools import cached_property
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
from ..meshing.remesh.remesher import Stage
from .record import Surface

FINAL, BEST = "final_design", "best_design"
Files = dict[str, bytes]  # by their suffixes


class DesignMesh:
    """All of a body's present mesh that its designs need, also once the model has another."""

    def __init__(self, body: Body, source: mdpa.Mdpa | None, reference: Floats) -> None:
        reader, self.watched = model.CellReader(body.root), body.watch.cells
        self.node_ids, self.reference = reader.node_ids, reference
        self.cells = reader.elements(body.root) or reader.conditions(body.root)
        self.source = source or _written_by_kratos(body)
        faces = skin(self.watched.of_dim(3)) + self.watched.of_dim(2)
        triangles: Ints = faces.simplices() if faces else np.zeros((0, 3), int)
        self.surface_nodes, local = np.unique(triangles, return_inverse=True)
        self.triangles = local.reshape(-1, 3).astype(np.int32)


@dataclass(frozen=True)
class Design:
    mesh: DesignMesh
    points: Floats

    def surface(self) -> Surface:
        return Surface(self.points[self.mesh.surface_nodes], self.mesh.triangles)

    def surface_change(self) -> Floats:
        return lengths((self.points - self.mesh.reference)[self.mesh.surface_nodes])

    @cached_property
    def files(self) -> Files:
        mesh, view = self.mesh, io.BytesIO()
        vtu.write(view, self.points, mesh.cells, mesh.node_ids, {"SHAPE_CHANGE": self.points - mesh.reference})
        return {".mdpa": mesh.source.with_points(mesh.node_ids, self.points), ".vtu": view.getvalue()}


class Designs:
    """Follows one body through a run."""

    def __init__(self, body: Body, source: mdpa.Mdpa | None) -> None:
        self._body, points = body, body.watch.points()
        self.initial = self.last = Design(DesignMesh(body, source, points), points)
        self.is_remeshed_by_kratos = False

    def accept(self, stage: Stage | None) -> None:
        """Takes the model's present shape as the last design."""
        points, mesh = self._body.watch.points(), self.last.mesh
        if self._body.watch.cells is not mesh.watched:
            if stage:
                mesh = DesignMesh(self._body, stage.source, stage.reference)
            else:
                first, self.is_remeshed_by_kratos = self.initial.points, True
                mesh = DesignMesh(self._body, None, first[cKDTree(first).query(points)[1]])
        self.last = Design(mesh, points)


def write(stem: Path, files: Files) -> None:
    """Neither file is replaced unless both are complete."""
    with replacing(stem.with_name(f"{stem.name}.mdpa")) as mesh, replacing(stem.with_name(f"{stem.name}.vtu")) as view:
        mesh.write(files[".mdpa"])
        mesh.flush()
        view.write(files[".vtu"])


def _written_by_kratos(body: Body) -> mdpa.Mdpa:
    with tempfile.TemporaryDirectory() as scratch:
        model.write_mdpa(body.root, Path(scratch, "mesh"))
        return mdpa.read(Path(scratch, "mesh.mdpa"))


def stem_of(folder: Path, design: str, body: int, root_name: str) -> Path:
    return folder / (f"{design}_{root_name}" if body else design)
