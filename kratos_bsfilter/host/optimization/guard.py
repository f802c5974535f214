"""The mesh guard on the steps of the host's own algorithms."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import KratosMultiphysics as KM
import KratosMultiphysics.OptimizationApplication as KOA
import numpy as np

from ..._arrays import Floats, Ints
from ...meshing.aims import Aims, Constraint
from ...meshing.holding import Step
from ..arrays import model
from ..arrays.mesh_watch import MeshWatch
from ..filtering.limiter import Limiter
from ..seams.patches import Original
from .controls import has_mesh_solver, has_our_filter, moves_mesh


class Slope(NamedTuple):
    """A response whose gradients the host has computed for this design."""

    routine: Any
    sign: float  # that makes it one to minimize, or to keep below a bound
    excess: float  # over that bound
    is_equality: bool
    mapped: Mapping[Any, Floats]  # for each control


class BodyGuard:
    """Judges what all shape controls of one root do to it together, whichever filters they have."""

    def __init__(self, root: Any, watch: MeshWatch, controls: Sequence[Any]) -> None:
        self._root, self.controls = root, controls
        self.limiter = Limiter(watch, [each.filter.bsfilter for each in controls if has_our_filter(each)])
        self._nodes = {each: each.GetEmptyField().GetContainer() for each in controls}
        self._planned: dict[Any, Floats] = {}  # each control's part of the motion, until it has taken it
        self._held: Floats | None = None

    def judge(self, updates: Mapping[Any, Floats], slopes: Callable[[], list[Slope]]) -> Step:
        """What the guard allows of the controls' `updates`. `slopes` gives the objective's, then the constraints'."""
        self._planned, self._held = {}, None
        self._proposed = self._motions(updates) if self.limiter.is_on else {}
        return self.limiter.limit(self._sum(self._proposed), lambda: self._aims(*slopes()))

    def plan(self, step: Step) -> None:
        """Divides a judged step among the controls, which take it at their next update."""
        if step.share == 1:
            self._planned = {each: motion for each, motion in self._proposed.items() if has_mesh_solver(each)}
        elif self._proposed:
            self._planned = {each: step.factor[:, None] * motion for each, motion in self._proposed.items()}
            self._planned[next(iter(self._planned))] += step.motion - self._sum(self._planned)
            self._held = step.motion

    def move(self, control: Any, update_mesh: Original, shape_update: Any) -> None:
        """Stands in for a control's own update of the mesh."""
        if (motion := self._planned.pop(control, None)) is None:
            if has_our_filter(control) and control.filter.bsfilter.core.admissible.has_conditions:
                motion, rows = self._sum({}), self._rows(shape_update.GetContainer())
                motion[rows] = shape_update.data
                shape_update.data[:] = self.limiter.finished(motion)[rows]
            update_mesh(shape_update)
            return
        if self._held is not None:
            shape_update.data[:] = motion[self._rows(shape_update.GetContainer())]  # The control writes it out.
            # Only the sum is known to be sound, so the first control takes it all.
            motion, self._held = self._held, np.zeros_like(motion)
        if motion.any():
            motion = self.limiter.finished(motion)
            model.write_points(self._root, model.read_points(self._root, model.INITIAL) + motion)
            if has_mesh_solver(control):
                model.write_field(self._root, KM.MESH_DISPLACEMENT, motion)

    def _motions(self, updates: Mapping[Any, Floats]) -> dict[Any, Floats]:
        """What each control does to all nodes. Only a trial tells where a mesh solver takes the interior."""
        motions: dict[Any, Floats] = {}
        with keeping_points(self._root):
            for control in (each for each in self.controls if np.any(updates[each])):
                before = model.read_points(self._root, model.INITIAL)
                update = model.tensor(self._nodes[control], updates[control])
                control._UpdateMesh(control.filter.ForwardFilterField(_filter_input(control, update)))
                motions[control] = model.read_points(self._root, model.INITIAL) - before
        return motions

    def _sum(self, motions: Mapping[Any, Floats]) -> Floats:
        return sum(motions.values(), np.zeros((self._root.NumberOfNodes(), 3)))

    def _rows(self, nodes: Any) -> Ints:
        return model.positions(self._root.Nodes.IdsList(), nodes.IdsList())

    def _aims(self, objective: Slope, *constraints: Slope) -> Aims:
        return Aims(
            self._gradient(objective),
            [
                Constraint(each.excess, each.is_equality, self._gradient(each), partial(self._direction, each))
                for each in constraints
            ],
        )

    def _gradient(self, slope: Slope) -> Floats:
        gradient = np.zeros((self._root.NumberOfNodes(), 3))
        fields = slope.routine.GetRequiredPhysicalGradients().get(KOA.SHAPE)
        for field in fields.GetTensorAdaptors() if fields is not None else ():
            if any(field.GetContainer() == nodes for nodes in self._nodes.values()):
                gradient[self._rows(field.GetContainer())] = field.data
        return slope.sign * gradient

    def _direction(self, slope: Slope) -> Floats:
        """The motion along a response's mapped gradient. It is kept short, since a trial moves the mesh."""
        largest = max(np.abs(slope.mapped[each]).max() for each in self.controls)
        scale = 1e-3 * np.abs(self._sum(self._proposed)).max() / (largest or 1.0)
        return self._sum(self._motions({each: scale * slope.mapped[each] for each in self.controls}))


def body_guards(controls: Sequence[Any], watch_of: Callable[[Any], MeshWatch]) -> list[BodyGuard]:
    """A guard for each root that one of our filters moves."""
    by_root: dict[str, list[Any]] = {}
    for control in filter(moves_mesh, controls):
        by_root.setdefault(control.model_part.GetRootModelPart().Name, []).append(control)
    groups = [(group[0].model_part.GetRootModelPart(), group) for group in by_root.values()]
    return [BodyGuard(root, watch_of(root), group) for root, group in groups if any(map(has_our_filter, group))]


def _filter_input(control: Any, update: Any) -> Any:
    if control.mesh_motion_solver_type == "filter_based":
        return update
    nodes = control.model_part.Nodes
    return model.tensor(nodes, update.data[model.positions(update.GetContainer().IdsList(), nodes.IdsList())])


@contextmanager
def keeping_points(*roots: Any) -> Iterator[None]:
    """Puts the nodes back afterwards, with the displacement that an analysis has left in them."""
    kept = [
        KM.TensorAdaptors.NodePositionTensorAdaptor(root.Nodes, configuration)
        for root in roots
        for configuration in (model.INITIAL, model.CURRENT)
    ]
    for each in kept:
        each.CollectData()
    try:
        yield
    finally:
        for each in kept:
            each.StoreData()
