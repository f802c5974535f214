"""An analysed design of a body: its surface for the report, and its files."""

import io
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from .._archive import replacing
from .._arrays import Bools, Floats
from ..fem.geometry import lengths
from ..fem.quality import quality
from ..fem.topology import outer_triangles
from ..formats import mdpa, stl, vtu
from ..host import model
from ..host.adapter import Body
from ..meshing.remesh.remesher import Stage
from .frames import EARLIER, FREE, HELD, KEPT, LOADED, NEVER, NOW, Frame
from .record import Surface

FINAL, BEST = "final_design", "best_design"
SUFFIXES = (".mdpa", ".vtu", ".stl")
_MOST_HIDDEN_CELLS = 500
Files = dict[str, bytes]  # by their suffixes


class DesignMesh:
    """All of a body's present mesh that its designs need, also once the model has another."""

    def __init__(self, body: Body, source: mdpa.Mdpa | None, reference: Floats, by_role: Sequence[Bools]) -> None:
        reader, self.watched, self.is_planar = model.CellReader(body.root), body.watch.cells, body.watch.is_planar
        self.node_ids, self.reference = reader.node_ids, reference
        self.cells = reader.elements(body.root) or reader.conditions(body.root)
        self.source = source or _written_by_kratos(body)
        triangles, self.owners, self.outlines = outer_triangles(self.watched)
        self.surface_nodes, local = np.unique(triangles, return_inverse=True)
        self.triangles = local.reshape(-1, 3).astype(np.int32)
        self.roles = np.select([each[self.surface_nodes] for each in by_role[::-1]], [LOADED, HELD, KEPT], FREE)


@dataclass(frozen=True)
class Design:
    mesh: DesignMesh
    points: Floats

    def surface(self) -> Surface:
        return Surface(self.points[self.mesh.surface_nodes], self.mesh.triangles)

    def surface_change(self) -> Floats:
        return lengths((self.points - self.mesh.reference)[self.mesh.surface_nodes])

    def quality(self) -> Floats:
        """Of the watched cells."""
        return quality(self.points, self.mesh.watched, self.mesh.is_planar)

    def surface_quality(self) -> Floats:
        """Of each triangle's cell, or of a nearby one among the worst hundredth, which may lie inside."""
        values, mesh = self.quality(), self.mesh
        shown = values[mesh.owners]
        if mesh.watched.dim == 3:
            is_poor = values < np.quantile(values, min(0.01, _MOST_HIDDEN_CELLS / len(values)))
            if poor := mesh.watched.select(is_poor):
                centres = np.vstack([self.points[block.nodes].mean(axis=1) for block in poor])
                nearest = cKDTree(self.surface().points[mesh.triangles].mean(axis=1)).query(centres)[1]
                np.minimum.at(shown, nearest, values[is_poor])
        return shown

    @cached_property
    def files(self) -> Files:
        mesh, view, fields = self.mesh, io.BytesIO(), {"SHAPE_CHANGE": self.points - self.mesh.reference}
        grades = (
            {"QUALITY": quality(self.points, mesh.cells, mesh.is_planar and mesh.cells.dim == 2)} if mesh.cells else {}
        )
        vtu.write(view, self.points, mesh.cells, mesh.node_ids, fields, grades)
        files = {".mdpa": mesh.source.with_points(mesh.node_ids, self.points), ".vtu": view.getvalue()}
        return files | ({".stl": stl.as_bytes(*self.surface())} if len(mesh.triangles) else {})


class Designs:
    """Follows one body through a run."""

    def __init__(self, body: Body, source: mdpa.Mdpa | None, by_role: Callable[[Any], Sequence[Bools]]) -> None:
        self._body, self._by_role, points = body, by_role, body.watch.points()
        self.initial = self.last = Design(DesignMesh(body, source, points, by_role(body.root)), points)
        self.is_remeshed_by_kratos = False
        self.guard = np.full(len(self.last.mesh.surface_nodes), NEVER, np.uint8)

    def accept(self, stage: Stage | None) -> None:
        """Takes the model's present shape as the last design."""
        watch, before = self._body.watch, self.last
        points, mesh = watch.points(), before.mesh
        if watch.cells is not mesh.watched:
            if stage:
                source, reference = stage.source, stage.reference
            else:
                first, self.is_remeshed_by_kratos = self.initial.points, True
                source, reference = None, first[cKDTree(first).query(points)[1]]
            mesh = DesignMesh(self._body, source, reference, self._by_role(self._body.root))
        self.last, self.guard = Design(mesh, points), np.minimum(self.guard, EARLIER)
        surface = self.last.surface().points
        if mesh is not before.mesh:
            is_marked = self.guard.any()
            self.guard = (
                self.guard[cKDTree(before.surface().points).query(surface)[1]]
                if is_marked
                else np.zeros(len(surface), np.uint8)
            )
        if watch.guarded.any() and len(surface):
            self.guard[cKDTree(surface).query(points[watch.guarded])[1]] = NOW
        watch.guarded[:] = False


def frame_of(number: int, bodies: Sequence[Designs]) -> Frame | None:
    """The last designs as one surface, if they have any."""
    shown = [each for each in bodies if len(each.last.mesh.triangles)]
    if not shown:
        return None
    designs = [each.last for each in shown]
    points, triangles = Surface.joined([each.surface() for each in designs])
    return Frame.of(
        number,
        points,
        np.concatenate([each.surface_change() for each in designs]),
        triangles,
        outlines=np.concatenate([each.mesh.outlines for each in designs]),
        roles=np.concatenate([each.mesh.roles for each in designs]),
        quality=np.round(255 * np.nan_to_num(np.concatenate([each.surface_quality() for each in designs])).clip(0, 1)),
        guard=np.concatenate([each.guard for each in shown]),
    )


def write(stem: Path, files: Files) -> str:
    """No file is replaced unless all are complete; one that `files` lacks is removed. Returns their names."""
    with ExitStack() as stack:
        for suffix, data in files.items():
            file = stack.enter_context(replacing(stem.with_name(stem.name + suffix)))
            file.write(data)
            file.flush()
    for suffix in set(SUFFIXES) - files.keys():
        stem.with_name(stem.name + suffix).unlink(missing_ok=True)
    *others, last = files or [""]
    return f"{stem}{', '.join(others)} and {last}"


def _written_by_kratos(body: Body) -> mdpa.Mdpa:
    with tempfile.TemporaryDirectory() as scratch:
        model.write_mdpa(body.root, Path(scratch, "mesh"))
        return mdpa.read(Path(scratch, "mesh.mdpa"))


def stem_of(folder: Path, design: str, body: int, root_name: str) -> Path:
    return folder / (f"{design}_{root_name}" if body else design)
