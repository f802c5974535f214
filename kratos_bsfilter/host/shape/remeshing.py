"""Remeshing between two iterations of a ShapeOptimizationApplication run.

The step that is pending is dropped, so the next iteration analyses the same shape on the new mesh. The jump in
each response is then the meshes' alone.
"""

import csv
import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import KratosMultiphysics as KM
import numpy as np
from scipy import sparse

from ..._arrays import Floats, Ints
from ...errors import MeshError, SettingsError
from ...fem.interpolation import nearest_point_weights
from ...formats import mdpa
from ...meshing.remesh.distortion import Distortion, Grade, Wear, ratio_after
from ...meshing.remesh.remesher import Fresh, Stage, Tuning
from .. import model, patches
from ..adapter import State
from ..events import Events, Listener, Outcome, Remeshed
from ..inputs import Inputs
from ..mesh_needs import remesher_for
from ..mesh_watch import MeshWatch
from . import analyses
from .fitting import Fitting
from .reload import reload

REMESHING_LOG = "remeshing.csv"
_log = logging.getLogger(__name__)
_CARRIED = ("CONTROL_POINT_CHANGE", "SEARCH_DIRECTION", "HEATMAP_")
_MOST_REFINEMENTS = 3  # The stress in a sharp corner grows with each.
_LEAST_STEPS_FOR_THE_GUARD = 3  # between two remeshings that only the guard asks for


def require_same_nodes(inputs: Inputs, root: Any) -> None:
    if not np.array_equal(inputs.meshes_of(root.Name)[0].node_ids, root.Nodes.IdsList()):
        raise MeshError("A modeler or a process changes the mesh's nodes.")


class Remeshing(Listener):
    """Without the setting it does nothing, but it can still resume a run that had it."""

    def __init__(self, algorithm: Any, fitting: Fitting | None, watch: MeshWatch, events: Events) -> None:
        self._algorithm, self._fitting, self._watch, self._events = algorithm, fitting, watch, events
        self._root = algorithm.model_part_controller.GetOptimizationModelPart()
        self._given = model.to_json(algorithm.optimization_settings)
        self._settings = fitting.mapper.filter.settings.remeshing if fitting else None
        self.stage: Stage | None = None  # None on the initial mesh
        self._mesh_number, self._attempted, self._refinements = 1, 0, 0
        self._news: Remeshed | None = None
        self._values: list[float] = []
        self._way_back: Callable[[], None] | None = None  # holds the old mesh, until the new one has been analysed
        self._is_held, self._learnt_ratio, self._jump = False, 0.0, 0.0
        self.coarse_cells: Callable[[], Ints | None] = lambda: None  # that any new mesh should refine
        self.learns = True  # to remesh sooner after a large jump
        if self._settings is None:
            return
        try:
            self._remesher = remesher_for(self._inputs, self._root.Name, self._settings.element_size)
            require_same_nodes(self._inputs, self._root)
        except MeshError as error:
            raise SettingsError(f'"remeshing" cannot work here. {error} Set "remeshing" to false.') from None
        self._last_wear = watch.wear()
        if getattr(algorithm, "line_search_type", "") == "adaptive_stepping" and not self._given["constraints"]:
            patches.wrap(algorithm, "__adjustStepSize", lambda original: None if self.is_fresh else original())

    def round_edges(self) -> None:
        """From now on, the mesher takes the design faces that have moved for one smooth surface."""
        if self._settings:
            self._remesher.needs = replace(self._remesher.needs, rounds_edges=True)

    @cached_property
    def _inputs(self) -> Inputs:
        return Inputs.of({"optimization_settings": self._given})

    @property
    def _initial(self) -> Stage:
        source = self._inputs.meshes_of(self._root.Name)[0]
        return Stage(source, source.points)

    @property
    def is_fresh(self) -> bool:
        """Whether this iteration is the first on a new mesh."""
        return self._news is not None and self._news.failure is None

    def iteration_starts(self, number: int) -> None:
        self._news = self._way_back = None
        if self._settings is None or number <= self._attempted + 1:
            return
        wear, ratio = self._watch.wear(), max(self._settings.quality_ratio, self._learnt_ratio)
        is_held = self._is_held and number > self._attempted + _LEAST_STEPS_FOR_THE_GUARD
        if is_held or wear.asks_for_remeshing(self._last_wear, ratio, self._settings.minimum_quality):
            self._attempt(number, wear)

    def before_ending(self, number: int) -> bool:
        """Remeshes a design that is final but for its mesh, and tells whether it has."""
        if self._settings and number > self._attempted + 1 and (wear := self._watch.wear()).distortion.is_notable:
            self._attempt(number, wear)
        if self._settings and not self.is_fresh and self._refinements < _MOST_REFINEMENTS:
            with self._events.during("verification"):
                self._events.tell(Listener.run_would_end, partial(self._refine, number))
        return self.is_fresh

    def _refine(self, number: int, element_ids: Ints) -> None:
        self._refinements += 1
        self._attempt(number, self._watch.wear(), element_ids)

    def _attempt(self, number: int, wear: Wear, coarse: Ints | None = None) -> None:
        with self._events.during("remeshing"):
            self._news = self._remesh(number, wear.grade, self.coarse_cells() if coarse is None else coarse)
        self._attempted, self._last_wear, self._kept = number, self._watch.wear(), wear.distortion.kept
        if self._news.failure:
            _log.warning(self._news.described([]))

    def _remesh(self, number: int, grade: Grade, coarse: Ints | None) -> Remeshed:
        old, points, count = self.stage or self._initial, self._watch.points(), len(self._watch.cells)
        try:
            fresh = self._remesher(old, points) if coarse is None else self._remesher.refined(old, points, coarse)
        except MeshError as error:
            return Remeshed(number, [count, count], failure=str(error))
        fields, memory = self._fields(), analyses.capture(self._algorithm)
        self._way_back, self._old_points = partial(self._go_back, old, points, fields, memory), points
        try:
            self._load(fresh.stage, self._mesh_number + 1)
        except Exception as error:  # Kratos or a user's process may refuse the new mesh in any way.
            cause = " ".join(str(error).split())[:300]
            self._way_back()
            return Remeshed(number, [count, count], failure=f"The case does not start on the new mesh: {cause}")
        self._write(self._carried(fields, fresh), memory)
        vars(self).pop("_to_old_nodes", None)
        _log.info("Remeshed from %s to %s.", grade, fresh.grade)
        return Remeshed(number, [count, fresh.cell_count])

    def _go_back(self, stage: Stage, points: Floats, fields: Mapping[str, Any], memory: Mapping[str, Any]) -> None:
        self._load(stage, self._mesh_number + 1)
        model.write_points(self._root, points)
        self._write(fields, memory)

    def give_up(self, number: int) -> None:
        """After an analysis that has failed on the new mesh."""
        assert self._way_back
        with self._events.during("remeshing"):
            self._way_back()
        failure = (
            "The analysis failed on the new mesh, so no other is tried. An analyzer must read the model part's mesh."
        )
        self._news, self._settings = Remeshed(number, [len(self._watch.cells)] * 2, failure=failure), None
        _log.warning(self._news.described([]))

    def _load(self, stage: Stage, mesh_number: int) -> None:
        self._mesh_number = mesh_number
        reload(self._algorithm, self._inputs, stage, mesh_number)
        self.stage = stage
        self._watch.points()
        self._algorithm.mapper.Initialize()
        if self._fitting:
            self._fitting.renew()

    def _fields(self) -> dict[str, Any]:
        names = [name for name in self._root.GetHistoricalVariablesNames() if name.startswith(_CARRIED)]
        names += ["SHAPE_UPDATE", "SHAPE_CHANGE", "MESH_CHANGE", "CONTROL_POINT_UPDATE"]
        fields = {name: model.read_field(self._root, KM.KratosGlobals.GetVariable(name)) for name in names}
        return fields | {"ids": self._algorithm.design_surface.Nodes.IdsList(), "all ids": self._root.Nodes.IdsList()}

    def _carried(self, fields: Mapping[str, Any], fresh: Fresh) -> dict[str, Any]:
        algorithm, source = self._algorithm, fresh.stage.source
        carried = {name: fresh.transfer @ values for name, values in fields.items() if name.startswith(_CARRIED)}
        carried["CONTROL_POINT_CHANGE"] -= fresh.transfer @ fields["CONTROL_POINT_UPDATE"]
        controlled = model.marked(source.node_ids, algorithm.design_surface)
        carried["MESH_CHANGE"] = source.points - fresh.stage.reference
        carried["SHAPE_CHANGE"] = carried["MESH_CHANGE"] * controlled[:, None]
        for name in filter(vars(algorithm).__contains__, ("prev_s", "d")):  # the Barzilai-Borwein steps' memory
            values = np.zeros((len(fields["all ids"]), 3))
            values[model.positions(fields["all ids"], fields["ids"])] = np.reshape(getattr(algorithm, name), (-1, 3))
            setattr(algorithm, name, KM.Vector((fresh.transfer @ values)[controlled].ravel()))
        return carried

    def _write(self, fields: Mapping[str, Any], memory: Mapping[str, Any]) -> None:
        for name in filter(str.isupper, fields):
            model.write_field(self._root, KM.KratosGlobals.GetVariable(name), fields[name])
        analyses.restore(self._algorithm, memory)

    @cached_property
    def _to_old_nodes(self) -> sparse.csr_array:
        return nearest_point_weights(self._watch.points(), self._watch.cells, self._old_points)[0]

    def carry_gradient(self, gradient: Floats) -> Floats:
        """From the last mesh to the present one. It does the same work on any motion that both can make."""
        return self._to_old_nodes.T @ gradient

    def news(self, values: list[float], is_accepted: bool) -> Remeshed | None:
        """For the outcome of an iteration with these responses."""
        before, self._values = self._values, values if is_accepted else self._values
        if self._news is None or self._news.failure:
            return self._news
        return replace(self._news, before=before, after=values)

    def iteration_ends(self, outcome: Outcome) -> None:
        self._is_held = self._fitting is not None and outcome.step_share < 1 and self._fitting.limiter.holds_cells
        if (news := outcome.remeshed) is None:
            return
        names = [each["identifier"] for each in self._given["objectives"] + self._given["constraints"]]
        if not news.failure:
            _log.info(news.described(names))
            jumps = [abs(new / old - 1) for old, new in zip(news.before, news.after, strict=True) if old]
            earlier, self._jump = self._jump, max(jumps, default=0)
            self._learnt_ratio = ratio_after(self._kept, self._jump, earlier) * self.learns
        path = Path(self._given["output"]["output_directory"], REMESHING_LOG)
        values = [f"{name} {when}" for name in names for when in ("before", "after")]
        header = [] if path.exists() else [("itr", "cells before", "cells after", "failure", *values)]
        pairs = [value for pair in zip(news.before, news.after, strict=True) for value in pair]
        with path.open("a", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([*header, (news.iteration, *news.cells, news.failure or "", *pairs)])

    def capture(self) -> State:
        values: dict[str, Any] = {"number": self._mesh_number, "attempted": self._attempted, "held": self._is_held}
        values["wear"], values["jump"] = self._last_wear if self._settings else None, self._jump
        values["refinements"], stage = self._refinements, self.stage
        values["tuning"] = stage.tuning if stage else Tuning()
        arrays = {"mesh": np.frombuffer(stage.source.data, np.uint8), "reference": stage.reference} if stage else {}
        arrays |= {"fineness": stage.fineness} if stage and stage.fineness is not None else {}
        return State({"remeshing": {**values, "values": self._values, "ratio": self._learnt_ratio}}, arrays)

    def restore(self, state: State) -> None:
        """Before the nodes get their coordinates."""
        values = state.values.get("remeshing", {})
        if "mesh" in state.arrays:
            source = mdpa.read(self._initial.source.path, data=state.arrays["mesh"].tobytes())
            tuning = Tuning(*values.get("tuning", ()))
            self._load(Stage(source, state.arrays["reference"], state.arrays.get("fineness"), tuning), values["number"])
        self._attempted, self._is_held = values.get("attempted", 0), values.get("held", False)
        self._values, self._learnt_ratio = values.get("values", []), values.get("ratio", 0.0)
        self._jump, self._refinements = values.get("jump", 0.0), values.get("refinements", 0)
        if self._settings:
            last = values.get("wear")
            self._last_wear = Wear(Grade(*last[0]), Distortion(*last[1])) if last else self._watch.wear()
