"""Remeshing between two iterations of a ShapeOptimizationApplication run.

The step that is pending is dropped, so the next iteration analyses the same shape on the new mesh. The jump in
each response is then the meshes' alone.

The `Stage` and the `Schedule` last from one iteration to the next, and a checkpoint holds them. An `Attempt` lasts
for one iteration:

    iteration_starts                forgets the last attempt, and makes one if the schedule asks for it
    looking_ahead                   lets the mesher begin the next iteration's, which changes no result
    before_ending                   makes one for an algorithm that would end
    carry_gradient, give_up         use its old mesh, after the analysis on the new one has worked or failed
    news                            adds the responses on both meshes, for the iteration's outcome
    iteration_ends                  lets the schedule learn from that outcome
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ...._arrays import Floats, Ints
from ...._jit import fewer_threads, thread_count
from ....errors import MeshError, SettingsError
from ....fem.interpolation import nearest_point_weights
from ....fem.mesh import Cells
from ....formats import mdpa
from ....meshing.remesh.distortion import Distortion, MeshQuality
from ....meshing.remesh.remesher import Fresh, Stage, Tuning
from ....meshing.remesh.schedule import Schedule
from ....meshing.remesh.worker import cancel_mmg
from ...adapter import State
from ...arrays import model
from ...arrays.mesh_needs import remesher_for
from ...arrays.mesh_watch import MeshWatch
from ...events import Events, Listener, Outcome, Remeshed
from ...seams import patches
from ...seams.inputs import Inputs
from ..fitting.base import Fitting
from .reload import reload
from .snapshot import Snapshot

_log = logging.getLogger(__name__)


def require_same_nodes(inputs: Inputs, root: Any) -> None:
    """Raises MeshError unless the root has the nodes of its file, from which new meshes are made."""
    if not np.array_equal(inputs.meshes_of(root.Name)[0].node_ids, root.Nodes.IdsList()):
        raise MeshError("A modeler or a process changes the mesh's nodes.")


@dataclass(frozen=True)
class Change:
    """The way from the last mesh to the new one."""

    old: Snapshot
    old_distortion: Distortion
    points: Floats  # of the new mesh
    cells: Cells

    @cached_property
    def to_old_nodes(self) -> sparse.csr_array:
        """The matrix that interpolates a nodal field of the new mesh at the old nodes."""
        return nearest_point_weights(self.points, self.cells, self.old.points)[0]


@dataclass(frozen=True)
class Attempt:
    news: Remeshed
    change: Change | None = None  # None if the old mesh stays


class Remeshing(Listener):
    """Decides when to remesh, and does it. Without the setting it can still resume a run that had it."""

    def __init__(self, algorithm: Any, fitting: Fitting | None, watch: MeshWatch, events: Events) -> None:
        self._algorithm, self._fitting, self._watch, self._events = algorithm, fitting, watch, events
        self._root = algorithm.model_part_controller.GetOptimizationModelPart()
        self._given = model.to_json(algorithm.optimization_settings)
        self._settings = fitting.mapper.filter.settings.remeshing if fitting else None
        self.coarse_cells: Callable[[], Ints] | None = None  # gives those that any new mesh should refine
        self.learns_from_jumps = True  # to remesh sooner after a large jump in a response

        self.stage: Stage | None = None  # None on the initial mesh
        self._mesh_number = 1
        self._schedule = Schedule(watch.mesh_quality() if self._settings else None)
        self._values: list[float] = []  # the last accepted design's responses; a checkpoint of format 1 has none
        self._attempt: Attempt | None = None
        if self._settings is None:
            return
        try:
            self._remesher = remesher_for(self._inputs, self._root.Name, self._settings.element_size)
            require_same_nodes(self._inputs, self._root)
        except MeshError as error:
            raise SettingsError(f'"remeshing" cannot work here. {error} Set "remeshing" to false.') from None
        if getattr(algorithm, "line_search_type", "") == "adaptive_stepping" and not self._given["constraints"]:
            # The jump to a new mesh says nothing of the step size.
            patches.wrap(algorithm, "__adjustStepSize", lambda original: None if self.is_fresh else original())

    def round_edges(self) -> None:
        """From now on, the mesher takes the design faces that have moved for one smooth surface."""
        if self._settings:
            self._remesher.needs = replace(self._remesher.needs, rounds_edges=True)

    @cached_property
    def _inputs(self) -> Inputs:
        return Inputs.of({"optimization_settings": self._given})

    @cached_property
    def _initial(self) -> Stage:
        source = self._inputs.meshes_of(self._root.Name)[0]
        return Stage(source, source.points)

    # One iteration

    @property
    def _change(self) -> Change | None:
        return self._attempt.change if self._attempt else None

    @property
    def is_fresh(self) -> bool:
        """Whether this iteration is the first on a new mesh."""
        return self._change is not None

    def iteration_starts(self, number: int) -> None:
        self._attempt = None
        if self._settings and self._schedule.has_stepped(number):
            mesh_quality = self._watch.mesh_quality()
            if self._schedule.is_due(number, mesh_quality, self._settings):
                self._try(number, mesh_quality)

    @contextmanager
    def looking_ahead(self, number: int) -> Iterator[None]:
        """For a step's analysis. If the next iteration will remesh this shape, the mesher begins on another core."""
        is_started = False
        if self._settings and thread_count() > 1 and not self.coarse_cells and self._schedule.has_stepped(number + 1):
            with self._events.during("remeshing"):
                schedule = replace(self._schedule, is_held=self._is_held)
                if schedule.is_due(number + 1, self._watch.mesh_quality(), self._settings):
                    is_started = self._remesher.start(self.stage or self._initial, self._watch.points())
        with fewer_threads(thread_count() - 1) if is_started else nullcontext():
            yield

    @property
    def _is_held(self) -> bool:
        """Whether the guard has held the last step for the cells' sake."""
        return self._fitting is not None and self._fitting.limiter.share < 1 and self._fitting.limiter.holds_cells

    def before_ending(self, number: int) -> bool:
        """Remeshes a final design whose mesh is distorted, or fails its verification. Returns whether it has."""
        if self._settings is None:
            return False
        if self._schedule.has_stepped(number) and (mesh_quality := self._watch.mesh_quality()).distortion.is_notable:
            self._try(number, mesh_quality)
        if not self.is_fresh and self._schedule.may_refine:
            with self._events.during("verification"):
                self._events.tell(Listener.run_would_end, partial(self._refine, number))
        return self.is_fresh

    def carry_gradient(self, gradient: Floats) -> Floats:
        """A gradient of the last mesh on the new one, such that both predict the same change for a motion."""
        assert self._change
        return self._change.to_old_nodes.T @ gradient

    def give_up(self, number: int) -> None:
        """Goes back to the old mesh for good, after an analysis that has failed on the fresh one."""
        assert self._change
        with self._events.during("remeshing"):
            self._go_back(self._change.old)
        failure = (
            "The analysis failed on the new mesh, so no other is tried. An analyzer must read the model part's mesh."
        )
        self._attempt, self._settings = self._failed(number, failure), None

    def news(self, values: list[float]) -> Remeshed | None:
        """What to report of this iteration's attempt, if there was one. `values` are the iteration's responses."""
        if self._attempt is None:
            return None
        return replace(self._attempt.news, before=self._values, after=values) if self.is_fresh else self._attempt.news

    def iteration_ends(self, outcome: Outcome) -> None:
        self._schedule = replace(self._schedule, is_held=self._is_held)
        if self._change and self._values and self.learns_from_jumps:
            self._schedule = self._schedule.after_jump(self._change.old_distortion, self._values, outcome.values)
        if outcome.is_accepted:
            self._values = outcome.values
        else:
            cancel_mmg()

    # An attempt

    def _refine(self, number: int, element_ids: Ints) -> None:
        self._schedule = replace(self._schedule, refinements=self._schedule.refinements + 1)
        self._try(number, self._watch.mesh_quality(), element_ids)

    def _try(self, number: int, mesh_quality: MeshQuality, coarse: Ints | None = None) -> None:
        """Makes this iteration's attempt. `coarse` are the ids of cells to refine."""
        with self._events.during("remeshing"):
            if coarse is None and self.coarse_cells:
                coarse = self.coarse_cells()
            self._attempt = self._remesh(number, mesh_quality, coarse)
        self._schedule = replace(self._schedule, attempted=number, mesh_quality=self._watch.mesh_quality())

    def _remesh(self, number: int, mesh_quality: MeshQuality, coarse: Ints | None) -> Attempt:
        stage, points, count = self.stage or self._initial, self._watch.points(), len(self._watch.cells)
        try:
            fresh = self._remesher(stage, points) if coarse is None else self._remesher.refined(stage, points, coarse)
        except MeshError as error:
            return self._failed(number, str(error))
        old = Snapshot.of(self._algorithm, stage, points)
        try:
            new_points = self._go_on(old, fresh)
        except Exception as error:  # Kratos or a user's process may refuse the new mesh in any way.
            cause = " ".join(str(error).split())[:300]
            self._go_back(old)
            return self._failed(number, f"The case does not start on the new mesh: {cause}")
        _log.info("Remeshed from %s to %s.", mesh_quality.grade, fresh.grade)
        change = Change(old, mesh_quality.distortion, new_points, self._watch.cells)
        return Attempt(Remeshed(number, [count, fresh.cell_count]), change)

    def _failed(self, number: int, failure: str) -> Attempt:
        news = Remeshed(number, [len(self._watch.cells)] * 2, failure=failure)
        _log.warning(news.described([]))
        return Attempt(news)

    def _go_on(self, old: Snapshot, fresh: Fresh) -> Floats:
        """Loads the new mesh with the old one's state, and returns its nodes' coordinates."""
        assert self._fitting
        self._load(fresh.stage, self._mesh_number + 1)
        # The mesher knows a curved wall only by its facets.
        points = self._fitting.onto_walls(self._watch.points())
        old.carried(self._algorithm, fresh, points).write(self._algorithm)
        if (worst := self._watch.worst()) and worst.quality <= 0:
            raise MeshError(f"The way back onto a curved wall inverts {worst.name}.")
        return points

    def _go_back(self, old: Snapshot) -> None:
        self._load(old.stage, self._mesh_number + 1)
        old.write(self._algorithm)

    def _load(self, stage: Stage, mesh_number: int) -> None:
        """Loads a mesh. The watch and the guard take it for their reference, so move its nodes only afterwards."""
        self._mesh_number = mesh_number
        reload(self._algorithm, self._inputs, stage, mesh_number)
        self.stage = stage
        self._watch.renew()  # also if the mesher has only moved nodes
        self._algorithm.mapper.Initialize()
        if self._fitting:
            self._fitting.renew()

    # Checkpoints

    def capture(self) -> State:
        values, stage = self._schedule.stored() | {"number": self._mesh_number, "values": self._values}, self.stage
        if stage is None:
            return State({"remeshing": values}, {})
        arrays = {"mesh": np.frombuffer(stage.source.data, np.uint8), "reference": stage.reference}
        if stage.fineness is not None:
            arrays["fineness"] = stage.fineness
        return State({"remeshing": values | {"tuning": stage.tuning}}, arrays)

    def restore(self, state: State) -> None:
        """Loads the checkpoint's mesh and schedule. Call it before the nodes get their coordinates."""
        values, arrays = state.values.get("remeshing", {}), state.arrays
        if "mesh" in arrays:
            source = mdpa.read(self._initial.source.path, data=arrays["mesh"].tobytes())
            tuning = Tuning(*values.get("tuning", ()))
            self._load(Stage(source, arrays["reference"], arrays.get("fineness"), tuning), values["number"])
        self._values, schedule = values.get("values", []), Schedule.from_stored(values)
        mesh_quality = (schedule.mesh_quality or self._watch.mesh_quality()) if self._settings else None
        self._schedule = replace(schedule, mesh_quality=mesh_quality)
