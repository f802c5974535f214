"""An analysed design of a body: its surface for the report, and its files."""

import io
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from .._archive import replacing
from .._arrays import Bools, Floats, Ints
from ..fem.geometry import lengths
from ..fem.interpolation import nearest_point_weights
from ..fem.mesh import Cells
from ..fem.quality import quality
from ..formats import mdpa, stl, vtu
from ..host.adapter import Body
from ..host.responses.structural.fields import Analysed, LoadCaseFields
from ..meshing.refine import Refined
from ..meshing.remesh.remesher import Stage
from . import fields
from .body_mesh import BodyMesh
from .frames import EARLIER, NEVER, NOW, Frame
from .peaks import Peaks
from .record import Surface
from .smooth_surface import PLAIN, Smoothing, smooth_surface

FINAL, BEST = "final_design", "best_design"
INITIAL_VIEW = "initial_design.vtu"
SUFFIXES = (".mdpa", ".vtu", ".stl")
_MOST_HIDDEN_CELLS = 500
_AT_REST = 1e-6  # of the part's size
Files = dict[str, bytes]  # by their suffixes


@dataclass(frozen=True, eq=False)
class Design:
    mesh: BodyMesh
    points: Floats
    is_raised: bool = False  # analysed on the quadratic mesh, which its files then hold
    load_cases: Sequence[LoadCaseFields] = ()
    first: "Design | None" = None  # the run's first analysed design, if this is a later one

    @property
    def node_ids(self) -> Ints:
        """The node ids of the analysed mesh, which may be the quadratic one. `cells` are that mesh's too."""
        return self.mesh.quadratic.source.node_ids if self.is_raised else self.mesh.node_ids

    @property
    def cells(self) -> Cells:
        return self.mesh.quadratic_cells if self.is_raised else self.mesh.cells

    def on_analysed_nodes(self, values: Floats) -> Floats:
        return self.mesh.quadratic.interpolation @ values if self.is_raised else values

    @cached_property
    def peaks(self) -> dict[str, Peaks]:
        return {e.name: Peaks.of(e, self.node_ids, self.on_analysed_nodes(self.points)) for e in self.load_cases}

    def analysis_arrays(self, key: str) -> dict[str, np.ndarray]:
        """The analysis' fields for a checkpoint, under names that start with `key`."""
        return fields.stored(key, self.load_cases) | ({f"{key} raised": np.array(True)} if self.is_raised else {})

    def restored(self, points: Floats, key: str, arrays: Mapping[str, np.ndarray]) -> "Design":
        """Another design on this mesh, from its `analysis_arrays`."""
        return Design(self.mesh, points, f"{key} raised" in arrays, fields.restored(key, arrays), self.first)

    def surface(self) -> Surface:
        return Surface(self.points[self.mesh.surface_nodes], self.mesh.triangles)

    def smooth_surface(self) -> Surface:
        mesh = self.mesh
        at_rest = _AT_REST * np.ptp(self.points, axis=0).max()
        has_moved = ~mesh.is_kept & (lengths(self.points - mesh.reference) > at_rest)
        return smooth_surface(self.points, mesh.watched, has_moved, mesh.smoothing)

    def surface_change(self) -> Floats:
        return lengths((self.points - self.mesh.reference)[self.mesh.surface_nodes])

    def quality(self) -> Floats:
        """The quality of each watched cell."""
        return quality(self.points, self.mesh.watched, self.mesh.is_planar)

    def surface_quality(self) -> Floats:
        """For each triangle, the quality of its cell, or of a worse one nearby among the worst hundredth inside."""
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
        source = self.mesh.quadratic.source if self.is_raised else self.mesh.source
        files = {
            ".mdpa": source.with_points(self.node_ids, self.on_analysed_nodes(self.points)),
            ".vtu": self.view(self.first or self),
        }
        return files | ({".stl": stl.as_bytes(*self.smooth_surface())} if len(self.mesh.triangles) else {})

    def view(self, first: "Design | None" = None) -> bytes:
        """The .vtu. It also shows the fields of `first`, each at the same piece of material."""
        mesh, cells, points, file = self.mesh, self.cells, self.on_analysed_nodes(self.points), io.BytesIO()
        data = {"SHAPE_CHANGE": self.on_analysed_nodes(self.points - mesh.reference)} | self._load_case_data(first)
        grades = {"QUALITY": quality(points, cells, mesh.is_planar and cells.dim == 2)} if cells else {}
        vtu.write(file, points, cells, self.node_ids, data, grades)
        return file.getvalue()

    def _load_case_data(self, first: "Design | None") -> dict[str, np.ndarray]:
        if not (first and first.load_cases and self.load_cases):
            return fields.point_data(self.load_cases)
        transfer = None
        if (first.mesh, first.is_raised) != (self.mesh, self.is_raised):
            old, new = (each.on_analysed_nodes(each.mesh.reference) for each in (first, self))
            transfer = nearest_point_weights(old, first.cells.of_dim(first.cells.dim), new)[0]
        return fields.point_data(self.load_cases, first.load_cases, transfer)


class Designs:
    """Follows one body through a run."""

    def __init__(
        self,
        body: Body,
        source: mdpa.Mdpa | None,
        by_role: Callable[[Any], Sequence[Bools]],
        smoothing: Smoothing = PLAIN,
    ) -> None:
        self._body, self._by_role, points = body, by_role, body.watch.points()
        self.initial = self.last = Design(BodyMesh.of(body, source, points, by_role(body.root), smoothing), points)
        self.is_remeshed_by_kratos = False
        self.guard = np.full(len(self.last.mesh.surface_nodes), NEVER, np.uint8)

    @property
    def first(self) -> Design:
        """The first design as it was analysed. Some algorithms move `initial` before that."""
        return self.last.first or self.last

    def arrays(self, body: int) -> dict[str, np.ndarray]:
        """What a checkpoint needs of the analyses."""
        first = {f"first {body}": self.first.points} | self.first.analysis_arrays(f"first {body}")
        return self.last.analysis_arrays(f"last {body}") | (first if self.first.load_cases else {})

    def restore(self, body: int, arrays: Mapping[str, np.ndarray]) -> None:
        """Takes the analyses' fields from a checkpoint. Call it once `accept` has taken the checkpoint's shape."""
        first = self.initial.restored(arrays.get(key := f"first {body}", self.initial.points), key, arrays)
        self.last = replace(self.last.restored(self.last.points, f"last {body}", arrays), first=first)

    def stored(self, design: Design, key: str) -> dict[str, np.ndarray]:
        """An earlier design for a checkpoint, with its mesh unless a resumed run has that anyway."""
        arrays = {key: design.points} | (design.analysis_arrays(key) if design is not self.last else {})
        if design.mesh is self.last.mesh:
            return arrays
        is_initial = design.mesh is self.initial.mesh
        return arrays | ({f"{key} initial mesh": np.array(True)} if is_initial else design.mesh.stored(key))

    def restored(self, key: str, arrays: Mapping[str, np.ndarray]) -> Design:
        """The design that is `stored` under this key. Call it after `restore`."""
        last, points = self.last, arrays[key]
        if f"{key} mesh" in arrays:
            last = replace(last, mesh=last.mesh.restored(key, arrays))
        elif f"{key} initial mesh" in arrays:
            last = replace(last, mesh=self.initial.mesh)
        elif np.array_equal(points, last.points):
            return last
        return last.restored(points, key, arrays)

    def accept(self, stage: Stage | None, analysed: Analysed | None = None) -> None:
        """Takes the model's present shape as the last design."""
        watch, before = self._body.watch, self.last
        points, mesh = watch.points(), before.mesh
        if watch.cells is not mesh.watched:
            if stage:
                source, reference = stage.source, stage.reference
            else:
                first, self.is_remeshed_by_kratos = self.initial.points, True
                source, reference = None, first[cKDTree(first).query(points)[1]]
            mesh = BodyMesh.of(self._body, source, reference, self._by_role(self._body.root), mesh.smoothing)
        is_raised = len(analysed.mesh.node_ids) > len(points) if analysed else before.is_raised
        if analysed and is_raised:
            mesh.quadratic = Refined(analysed.mesh, analysed.interpolation)
        load_cases = fields.kept(analysed.load_cases) if analysed else []
        self.last = Design(mesh, points, is_raised, load_cases, None if before is self.initial else self.first)
        self._update_guard_marks(before)

    def _update_guard_marks(self, before: Design) -> None:
        """Ages the marks, carries them to a new mesh, and marks the surface nodes nearest to those just held."""
        watch, surface = self._body.watch, self.last.surface().points
        self.guard = np.minimum(self.guard, EARLIER)
        if not self.guard.any():
            self.guard = np.full(len(surface), NEVER, np.uint8)
        elif self.last.mesh is not before.mesh:
            self.guard = self.guard[cKDTree(before.surface().points).query(surface)[1]]
        if watch.guarded.any() and len(surface):
            self.guard[cKDTree(surface).query(self.last.points[watch.guarded])[1]] = NOW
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
    """Writes a design's files, and returns the words that name them.

    No file is replaced unless all are complete. One that `files` lacks is removed.
    """
    with ExitStack() as stack:
        for suffix, data in files.items():
            file = stack.enter_context(replacing(stem.with_name(stem.name + suffix)))
            file.write(data)
            file.flush()
    for suffix in set(SUFFIXES) - files.keys():
        stem.with_name(stem.name + suffix).unlink(missing_ok=True)
    *others, last = files or [""]
    return f"{stem}{', '.join(others)} and {last}"


def stem_of(folder: Path, design: str, body: int, root_name: str) -> Path:
    """The path of a design's files, without a suffix. Those of further bodies have the root's name in it."""
    return folder / (f"{design}_{root_name}" if body else design)
