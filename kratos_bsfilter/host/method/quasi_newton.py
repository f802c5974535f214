"""What the quasi-Newton method is in both hosts: its settings, its view of the mesh, and its way with failures."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import Bools, Floats
from ...errors import FieldError, MeshError
from ...meshing.aims import Aims, Constraint
from ...meshing.holding import Step
from ...optimize.space import Admitted, Responses
from ...settings import integer, positive
from ..arrays.mesh_watch import MeshWatch
from ..events import EndOfRun
from ..filtering.limiter import Limiter, rows_in_root
from ..filtering.model_filter import ModelFilter
from ..geometry.body_geometry import BareNodes, BodyGeometry, Geometries
from ..geometry.body_limits import BodyLimits

NAME = "quasi_newton"
ALGORITHM_TYPES = (NAME, f"algorithm_{NAME}")  # OptimizationApplication names its own in the second way.
DEFAULT_ITERATIONS = 100
# The share of its quality that an element keeps, unless the user says otherwise. Simplices lock as they flatten.
_RATIO_WITH_REMESHING, _RATIO_OF_SIMPLICES, _RATIO_OF_OTHERS = 0.05, 0.3, 0.15
_LEAST_KEPT = 0.4  # by the worst hundredth of the simplices
_MOST_GROWTH = 3.0  # of one element's length
_MOST_FAILURES = 3  # in a row
_POOR_MESH = "More gain would need a mesh too poor to trust"
_log = logging.getLogger(__name__)


def limits(given: Mapping[str, Any]) -> tuple[int, float | None]:
    """`max_iterations` and `max_step`."""
    count = integer("max_iterations", given.get("max_iterations", DEFAULT_ITERATIONS), at_least=1)
    return count, positive("max_step", given["max_step"]) if "max_step" in given else None


def warn_of_idle_keys(keys: Sequence[str]) -> None:
    """A case that was written for one of Kratos' algorithms still has that one's settings."""
    if keys:
        listed = ", ".join(f'"{key}"' for key in keys)
        _log.warning('"%s" finds its own steps and its own end, so these have no effect: %s.', NAME, listed)


def guard_defaults(block: Mapping[str, Any], root: Any) -> dict[str, Any]:
    """What to add to a filter's settings. Long steps find a mesh's weak points quickly."""
    watch = MeshWatch(root)
    if not block.get("mesh_guard", bool(watch.cells)):
        return {}
    ratio = _RATIO_OF_SIMPLICES if watch.has_simplices else _RATIO_OF_OTHERS
    ratio = ratio if block.get("remeshing", False) is False else _RATIO_WITH_REMESHING
    return {
        key: value for key, value in (("mesh_guard", True), ("mesh_guard_quality_ratio", ratio)) if key not in block
    }


class MeshSpace(ABC):
    """The part of the method's `Space` that is the same in both hosts."""

    def __init__(self, filters: Sequence[ModelFilter], watches: Sequence[MeshWatch]) -> None:
        """There is a watch for each root that the filters move, in their order."""
        self._filters, self._watches = filters, watches
        names = dict.fromkeys(each.root.Name for each in filters)
        self._groups = [[each for each in filters if each.root.Name == name] for name in names]
        self._limits = [BodyLimits(*each) for each in zip(watches, self._groups, strict=True)]
        cores = [each.core for each in filters]
        # A step must be small beside the features that it makes, and beside the part.
        extent = min(float(np.linalg.norm(np.ptp(core.points, axis=0))) for core in cores)
        self.radius = min(extent / 4, *(float(np.mean(core.support)) for core in cores))

    def forget_shapes(self) -> None:
        """A resumed run must repeat each digit, since a mesher makes another mesh of the least difference."""
        for each in self._filters:
            each.core.operator.drop_preconditioners()

    def require_upright(self) -> None:
        if any((worst := each.worst()) and worst.quality <= 0 for each in self._watches):
            raise MeshError('The step inverts an element. Set "mesh_guard" to true.')

    def geometry(self) -> Geometries:
        return Geometries(
            [
                BodyGeometry(limits, watch, filters, self.radius, partial(self._conforming, filters))
                if watch.cells
                else BareNodes(len(watch.points()))
                for limits, watch, filters in zip(self._limits, self._watches, self._groups, strict=True)
            ]
        )

    def _conforming(self, filters: Sequence[ModelFilter], motion: Floats) -> Floats:
        """What a body's filters allow of a motion that they have not made."""
        result = np.zeros_like(motion)
        for each in filters:
            rows = rows_in_root(each)
            result[rows] = each.core.conforming(motion[rows])
        return result

    def exhaustion(self) -> str | None:
        for watch in self._watches:
            least_kept = _LEAST_KEPT if watch.has_simplices else 0.0
            if (distortion := watch.distortion()) and (excess := distortion.excess(least_kept, _MOST_GROWTH)):
                return f"{_POOR_MESH}: {excess}.{watch.remedy}"
        return None

    def admit(self, motion: Floats, here: Responses, is_equality: Bools, pulls: Floats) -> Admitted:
        def aims(rows: slice, mesh_motion: Callable[[Floats], Floats]) -> Aims:
            def as_step(pull: Floats) -> Floats:  # A mesh solver's tolerances expect one.
                return mesh_motion(pull[rows] * 1e-3 * self.radius / (np.abs(pull[rows]).max() or 1.0))

            entries = zip(here.values[1:], is_equality, here.gradients[1:], pulls, strict=True)
            constraints = [
                Constraint(value, equal, gradient[rows], partial(as_step, pull))
                for value, equal, gradient, pull in entries
            ]
            return Aims(here.gradients[0][rows], constraints)

        held = self._hold(motion, aims)
        obstacle = next((_obstacle(limiter) for _, limiter in held if limiter.share < 1), None)
        motions, factors = zip(*((step.motion, step.factor) for step, _ in held), strict=True)
        return Admitted(np.vstack(motions), np.concatenate(factors), obstacle)

    @abstractmethod
    def _hold(self, motion: Floats, aims: Callable[..., Aims]) -> list[tuple[Step, Limiter]]:
        """For each body. `aims` takes the body's rows, and the map from its shape update to its mesh's motion."""


def _obstacle(limiter: Limiter) -> str:
    if limiter.holds_cells:
        return f"{_POOR_MESH}: a step would {limiter.obstacle}.{limiter.remedy}"
    return f"More gain is barred: a step would {limiter.obstacle}."


class Failures:
    """An analysis may fail because of a step, and then work with a shorter one."""

    def __init__(self) -> None:
        self._count = 0

    def survive(self, analyse: Callable[[], Responses], must_work: bool) -> Responses | None:
        try:
            responses = analyse()
        except EndOfRun:
            raise
        except Exception as error:
            self._count += 1
            if must_work or self._count > _MOST_FAILURES:
                raise
            _log.warning("The analysis failed, so its step is taken back: %s", " ".join(str(error).split())[:300])
            return None
        self._count = 0
        return responses


def checked(values: Sequence[Any], gradients: Sequence[Floats], names: Sequence[str]) -> Responses:
    """Each response has a value and a gradient, or those of several rows."""
    for name, value, gradient in zip(names, values, gradients, strict=True):
        if not (np.isfinite(value).all() and np.isfinite(gradient).all()):
            raise FieldError(
                f'"{name}" or its gradient is not finite. Check its analysis: supports, material and mesh.'
            )
    rows = np.concatenate([np.reshape(each, (-1, *each.shape[-2:])) for each in gradients])
    return Responses(np.concatenate(values, axis=None, dtype=float), rows, tuple(map(np.size, values)))
