"""The mesh guard on the steps of the host's own algorithms."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import KratosMultiphysics as KM
import numpy as np

from ..._arrays import Floats
from .. import model
from ..limiter import Limiter
from ..mesh_watch import MeshWatch
from .controls import has_our_filter, moves_mesh


class BodyGuard:
    """Judges what all shape controls of one root do to it together, whichever filters they have."""

    def __init__(self, root: Any, watch: MeshWatch, controls: Sequence[Any]) -> None:
        self._root, self._controls = root, controls
        self.limiter = Limiter(watch, [each.filter.bsfilter for each in controls if has_our_filter(each)])

    def share_of(self, updates: dict[Any, Any]) -> float:
        """`updates` has a tensor adaptor for each control."""
        return self.limiter.limit(self._step(updates)) if self.limiter.is_on else 1.0

    def _step(self, updates: dict[Any, Any]) -> Floats:
        """Only a trial tells where a mesh solver takes the interior."""
        before = model.read_points(self._root, model.INITIAL)
        with keeping_points(self._root):
            for control in self._controls:
                if np.any(updates[control].data):
                    control._UpdateMesh(control.filter.ForwardFilterField(_filter_input(control, updates[control])))
            return model.read_points(self._root, model.INITIAL) - before


def body_guards(controls: Sequence[Any], watch_of: Callable[[Any], MeshWatch]) -> list[BodyGuard]:
    """One for each root that a filter of ours moves."""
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
