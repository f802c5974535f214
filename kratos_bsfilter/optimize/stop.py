"""When a run has converged, and what it says when it ends otherwise."""

import logging
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .model import MOST_EXPANSIONS, Model
from .space import Responses
from .step import Request, solve
from .verdict import Merit

_log = logging.getLogger(__name__)
CONVERGED = "The design has converged."
INFEASIBLE = "No step brings the design closer to its constraints. They may contradict each other."
BEYOND_LIMITS = "No step brings the design within the limits on its geometry. They may contradict each other."
_STALLED = "No step gains what the gradients promise, however short"
FEASIBLE = 1e-3  # of a constraint's size
PROBE = 0.02  # in filter radii: the motion by which optimality is measured
_TOLERANCE, _PEAK_TOLERANCE = 7.5e-4, 0.01  # The last percent of a largest value belongs to the mesh.
_LIMIT_ACCURACY = 6e-4  # in filter radii: facets place a limit no better, so what that gains is no gain
_NOTABLE_VIOLATION = 1e-3  # in filter radii, as a mean over the surface
_LEAST_SCALE = 1e-4  # of the gain so far; an objective that is smaller counts as that much
_HEADWAY = 0.02  # of the objective's scale


class Optimality(NamedTuple):
    criticality: float  # what the best smooth motion of the probe's length gains, to first order
    tolerance: float
    probe: float
    has_gained: bool

    @property
    def holds(self) -> bool:
        return self.criticality <= self.tolerance

    @property
    def message(self) -> str:
        """What a run says that finds no further step."""
        if self.holds:
            return CONVERGED
        if not self.has_gained:
            return f"{_STALLED}. Check them, and that the design is free."
        return (
            f"{_STALLED}, so the design is as good as they can make it. "
            f"By them, a motion of {self.probe:.2g} would still gain {self.criticality:.2g}."
        )


def scale(here: Responses, gained: float) -> float:
    """The objective's size. It is at most the gain so far, since an objective may have any offset."""
    return float(np.clip(abs(here.levels()[0]), _LEAST_SCALE * gained, gained))


def tolerance(model: Model, gained: float) -> float:
    """The criticality that counts as none. It is tied to the gain so far, since an objective may have any offset."""
    is_peak = np.count_nonzero(model.here.owners == 0) > 1
    size = np.sqrt(gained * abs(model.here.levels()[0]))
    return float(_PEAK_TOLERANCE * model.scale if is_peak else _TOLERANCE * np.clip(size, 0.1 * gained, 4 * gained))


def optimality(model: Model, allowance: Floats, gained: float) -> Optimality:
    """Measures and logs the criticality, which is 0 at a Karush-Kuhn-Tucker point.

    A broken constraint counts as active: it only must not get worse.
    """
    here, levels = model.here, model.here.levels() - allowance
    allowance = allowance + np.append(0, np.where(model.is_equality, levels[1:], levels[1:].clip(min=0)))
    request = Request(PROBE * model.radius, here.values - allowance[here.owners], model.rows.slack, is_linear=True)
    for expansions in (1, MOST_EXPANSIONS // 2):  # A wider subspace can only add to it.
        found = solve(model, request, expansions)
        criticality = Merit(model, found, allowance, 0 * found.motion, True).predicted_gain(found.motion)
        enough = tolerance(model, gained) + _LIMIT_ACCURACY * model.radius * float(found.forces.sum())
        if criticality > enough:
            break
    _log.info("Optimality: %.3g, against a tolerance of %.3g.", criticality, enough)
    return Optimality(criticality, enough, request.trust_radius, gained > 0)


def makes_headway(gain: float, model: Model) -> bool:
    """Whether one step's gain is worth going on for, although the slope is gentle."""
    return gain > _HEADWAY * model.scale


def limit_violation(model: Model) -> float:
    """The mean depth by which the surface breaks its limits, or 0 if that is no more than the facets' noise."""
    mean = model.excess / float(model.geometry.areas.sum())
    return mean if mean > _NOTABLE_VIOLATION * model.radius else 0.0
