"""The quasi-Newton method's view of a Kratos model, as far as both hosts share it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._arrays import Bools, Floats
from ...errors import MeshError
from ...meshing.aims import Aims, Constraint
from ...meshing.holding import Step
from ...optimize.space import Admitted, Responses
from ..arrays.mesh_watch import MeshWatch
from ..filtering.limiter import Limiter
from ..filtering.model_filter import ModelFilter
from ..geometry.body_geometry import BareNodes, BodyGeometry, Geometries
from ..geometry.body_limits import BodyLimits

_LEAST_KEPT = 0.4  # the share of their quality that the worst hundredth of the simplices must keep
_MOST_GROWTH = 3.0  # of one element's length
_POOR_MESH = "More gain would need a mesh too poor to trust"


class MeshSpace(ABC):
    """The shared part of `optimize.space.Space`, which describes the methods. Each host adds the filter's maps."""

    def __init__(self, filters: Sequence[ModelFilter], watches: Sequence[MeshWatch]) -> None:
        """`watches` has one for each root that the filters move, in the filters' order."""
        self._filters, self._watches = filters, watches
        names = dict.fromkeys(each.root.Name for each in filters)
        self._groups = [[each for each in filters if each.root.Name == name] for name in names]
        self.limits = {
            name: BodyLimits(watch, group) for name, watch, group in zip(names, watches, self._groups, strict=True)
        }
        cores = [each.core for each in filters]
        # A step must be small beside the features that it makes, and beside the part.
        extent = min(float(np.linalg.norm(np.ptp(core.points, axis=0))) for core in cores)
        self.radius = min(extent / 4, *(float(np.mean(core.support)) for core in cores))

    def drop_preconditioners(self) -> None:
        """Drops the preconditioners of earlier shapes, which a resumed run would not have.

        It must repeat each digit, since the least difference leads the mesher to another mesh.
        """
        for each in self._filters:
            each.core.operator.drop_preconditioners()

    def require_no_inversion(self) -> None:
        if any((worst := each.worst()) and worst.quality <= 0 for each in self._watches):
            raise MeshError('The step inverts an element. Set "mesh_guard" to true.')

    def geometry(self) -> Geometries:
        return Geometries(
            [
                BodyGeometry(limits, watch, filters, self.radius, partial(self._conforming, filters))
                if watch.cells
                else BareNodes(len(watch.points()))
                for limits, watch, filters in zip(self.limits.values(), self._watches, self._groups, strict=True)
            ]
        )

    def _conforming(self, filters: Sequence[ModelFilter], motion: Floats) -> Floats:
        """The part of a motion that a body's filters allow, where they have not made it themselves."""
        result = np.zeros_like(motion)
        for each in filters:
            rows = each.rows_in_root()
            result[rows] = each.core.conforming(motion[rows])
        return result

    def reason_to_stop(self) -> str | None:
        for watch in self._watches:
            least_kept = _LEAST_KEPT if watch.has_simplices else 0.0
            if (distortion := watch.distortion()) and (excess := distortion.excess(least_kept, _MOST_GROWTH)):
                return f"{_POOR_MESH}: {excess}.{watch.remedy}"
        return None

    def admit(self, motion: Floats, here: Responses, is_equality: Bools, directions: Floats) -> Admitted:
        def aims(rows: slice, mesh_motion: Callable[[Floats], Floats]) -> Aims:
            def as_step(direction: Floats) -> Floats:  # A mesh solver's tolerances expect the size of a step.
                return mesh_motion(direction[rows] * 1e-3 * self.radius / (np.abs(direction[rows]).max() or 1.0))

            entries = zip(here.values[1:], is_equality, here.gradients[1:], directions, strict=True)
            constraints = [
                Constraint(value, equal, gradient[rows], partial(as_step, direction))
                for value, equal, gradient, direction in entries
            ]
            return Aims(here.gradients[0][rows], constraints)

        held = self._hold(motion, aims)
        obstacle = next((_obstacle(limiter) for _, limiter in held if limiter.share < 1), None)
        motions, factors = zip(*((step.motion, step.factor) for step, _ in held), strict=True)
        return Admitted(np.vstack(motions), np.concatenate(factors), obstacle)

    @abstractmethod
    def _hold(self, motion: Floats, aims: Callable[..., Aims]) -> list[tuple[Step, Limiter]]:
        """What the guard allows of the motion, and that guard, for each body.

        `aims` takes the body's rows, and the map from its shape update to its mesh's motion.
        """


def _obstacle(limiter: Limiter) -> str:
    """The sentence that ends a run which this guard holds back."""
    if limiter.holds_cells:
        return f"{_POOR_MESH}: a step would {limiter.obstacle}.{limiter.remedy}"
    return f"More gain is barred: a step would {limiter.obstacle}."
