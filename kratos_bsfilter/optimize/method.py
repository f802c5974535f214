"""A trust-region SQP method with limited-memory BFGS, in the filter's metric. docs/method.md describes it.

A run searches until it has a reason to stop, and then only restores the feasibility of its constraints. Before it gives
the search up, it restores broken limits on the geometry, with steps that ignore the objective.

The caller analyses the designs:

    method.begin(responses, bounds)
    while (step := method.propose()) is not None:
        if not method.accepts(responses at the design moved by step.motion, or None if the analysis failed):
            go back
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Bools, Floats
from ..fem.geometry import lengths
from . import stop
from .model import PAIRS, Model, Pair
from .space import Admitted, Responses, Space
from .step import Request, Solution, solve
from .verdict import Merit, judge, violations

# In filter radii:
_FIRST_TRUST_RADIUS, _MOST_TRUST_RADIUS, _LEAST_TRUST_RADIUS = 0.25, 0.3, 1e-3
_PENALTY_DEPTH = 0.05  # by which a penalty constraint may be broken during the search

_NEGLIGIBLE = 0.02  # of a step or of the tolerance; less than that is not worth an analysis
_MOST_FAILED_RESTORATIONS = 5  # in a row
_FURTHER_EXPANSIONS = 5  # of the subspace, for the second-order correction
_PREFIX = "quasi-Newton "  # of its arrays, among the others of a checkpoint
_STORED_AS = {  # the keys in checkpoints that differ from the names in `_Progress`
    "trust_radius": "reach",
    "curvatures": "bends",
    "stop_reason": "ending",
    "is_restoring_limits": "is_mending",
    "limit_violation": "breach",
    "failed_restorations": "vain_repairs",
}


class Step(NamedTuple):
    motion: Floats
    control: Floats  # of its smooth part, as it was proposed


class _Trial(NamedTuple):
    model: Model
    solution: Solution
    merit: Merit
    motion: Floats  # as the mesh can take it
    predicted: float  # the gain in the merit function


@dataclass
class _Progress:
    """All that the method remembers beside its arrays. A checkpoint holds it."""

    trust_radius: float  # the longest motion of a node in the next step
    first_objective: float
    sizes: list[float]  # of the constraints; their tolerances are shares of these
    curvatures: list[float]  # of each constraint: its linear model's last error, per squared motion
    are_penalties: list[bool]  # whether a constraint is 0, with no gradient, wherever it is met
    last_gain: float = 0.0  # of the objective, in the last accepted step
    obstacle: str | None = None  # why the mesh has held the last steps
    stop_reason: str | None = None  # once it is set, steps only restore the constraints
    is_restoring_limits: bool = False  # whether the last step served the limits on the geometry alone
    limit_violation: float = 0.0  # before the last such step
    failed_restorations: int = 0  # steps in a row that should have reduced a constraint's violation, and have not


class QuasiNewton:
    here: Responses  # of the last accepted design
    reason: str  # why it proposes no more
    _freedom: Floats  # how far each node moves in the model, from 0 where the mesh held it, to 1

    def __init__(self, space: Space, is_equality: Bools, max_step: float | None = None) -> None:
        self._space, self._is_equality = space, is_equality
        self._max_step = max_step or np.inf
        self._pairs: list[Pair] = []
        self._trial: _Trial | None = None

    def begin(self, here: Responses, bounds: Floats) -> None:
        """Starts at the first design. The constraints' `bounds`, in the units of their values, set the tolerances."""
        self._freedom = np.ones(here.gradients.shape[1])
        radius = _FIRST_TRUST_RADIUS * self._space.radius
        levels, slopes = here.levels(), here.shares(0 * here.values) @ np.abs(here.gradients).sum(axis=(1, 2))
        sizes = np.where(bounds != 0, np.abs(bounds), np.abs(levels[1:]) + 0.1 * radius * slopes[1:])
        self._progress = _Progress(radius, float(levels[0]), sizes.tolist(), [0.0] * len(sizes), [False] * len(sizes))
        self._move_to(here)

    def move_to_mesh(self, here: Responses, carry: Callable[[Floats], Floats]) -> None:
        """Goes on with the same shape on another mesh. `carry` takes a gradient there."""
        progress, self.here, self._freedom = self._progress, here, np.ones(here.gradients.shape[1])
        self._pairs = [Pair(*map(carry, pair)) for pair in self._pairs]
        progress.obstacle, progress.stop_reason, progress.failed_restorations = None, None, 0
        if progress.trust_radius < (probe := stop.PROBE * self._space.radius):
            # Curvatures from such short steps are the old mesh's noise, and would shrink the radius again at once.
            progress.trust_radius, progress.curvatures = probe, [0.0] * len(progress.curvatures)

    def propose(self) -> Step | None:
        """The next step to analyse. None ends the run, and `reason` then says why."""
        self._trial = None  # It holds the last model, which is large.
        model = self._model()
        self._trial = trial = self._next_trial(model)
        if trial is None:
            self.reason = self._final_reason(model)
            return None
        return Step(trial.motion, model.subspace.control(trial.solution.coordinates))

    def _next_trial(self, model: Model) -> _Trial | None:
        """A step of the phase that the run is in: restoring the limits, searching, or restoring the constraints."""
        progress, trial = self._progress, None
        optimality = stop.optimality(model, self._allowance(model), self._gained)
        progress.stop_reason = progress.stop_reason or self._space.reason_to_stop()
        if progress.is_restoring_limits:
            trial = self._limit_restoration(model)
        if trial is None and not progress.stop_reason:
            trial = self._search(model, optimality)
        if progress.stop_reason and not self._is_feasible(stop.FEASIBLE / 10):
            trial = self._step(model)
        return trial

    def _search(self, model: Model, optimality: stop.Optimality) -> _Trial | None:
        """A step that improves the merit; or else one that restores the limits; or else None, with a `stop_reason`."""
        progress, earlier_obstacle = self._progress, self._progress.obstacle
        trial = self._step(model)
        if trial and not self._is_optimal(model, optimality):
            return trial
        obstacle = earlier_obstacle if trial else progress.obstacle  # What holds a needless step is no obstacle.
        trial = self._limit_restoration(model)
        if trial is None:
            progress.stop_reason = obstacle or optimality.message
        return trial

    def _limit_restoration(self, model: Model) -> _Trial | None:
        """A step that serves only the broken limits. None if they are met, or if the last such step hardly helped."""
        progress, violation, trial = self._progress, stop.limit_violation(model), None
        if 0 < violation <= 0.95 * (progress.limit_violation or np.inf):
            progress.limit_violation, progress.is_restoring_limits = violation, True
            progress.trust_radius = _FIRST_TRUST_RADIUS * model.radius
            trial = self._step(model)
        progress.is_restoring_limits = trial is not None
        return trial

    def _final_reason(self, model: Model) -> str:
        progress = self._progress
        if not self._is_feasible(stop.FEASIBLE):
            return self._space.reason_to_stop() or progress.obstacle or stop.INFEASIBLE
        if progress.stop_reason == stop.CONVERGED and stop.limit_violation(model):
            return stop.BEYOND_LIMITS
        return str(progress.stop_reason)

    def _model(self) -> Model:
        scale = stop.scale(self.here, self._gained)
        max_motion = max(self._trust_radius, stop.PROBE * self._space.radius)
        return Model(self._space, self.here, self._is_equality, self._pairs, self._freedom, scale, max_motion)

    def _is_optimal(self, model: Model, optimality: stop.Optimality) -> bool:
        """Whether the design has converged, but for a last restoration of the constraints."""
        is_nearly_feasible = self._is_feasible(10 * stop.FEASIBLE, self._allowance(model))
        has_levelled_off = not stop.makes_headway(self._progress.last_gain, model)
        return is_nearly_feasible and optimality.holds and has_levelled_off

    def _step(self, model: Model) -> _Trial | None:
        """The best step that the mesh can take, or None if none is worth an analysis. May shrink the trust radius."""
        progress = self._progress
        while not self._is_stuck():
            solution, touch_up = self._solve(model)
            merit = Merit(model, solution, self._allowance(model), touch_up, self._minimizes_objective)
            proposed = solution.motion + touch_up
            proposed *= min(1.0, self._max_step / (float(lengths(proposed).max()) or 1.0))
            if merit.predicted_gain(proposed, self._second_order_terms(proposed)) > 0:
                motion, _, obstacle = self._admit(model, solution, proposed)
                predicted = merit.predicted_gain(motion, self._second_order_terms(motion))
                least = self._least_gain(model) if solution.is_on_boundary or obstacle else 0.0
                if predicted > least and lengths(motion).max() > _NEGLIGIBLE * lengths(proposed).max():
                    return _Trial(model, solution, merit, motion, predicted)
                # The guard keeps a response's rows only as a blend, which a shorter step may not need.
                if not (obstacle and len(self.here.values) > len(model.norms)):
                    return None
            progress.trust_radius = min(progress.trust_radius, float(lengths(solution.motion).max())) / 2
        return None

    def _least_gain(self, model: Model) -> float:
        """What a shortened step must promise to be worth an analysis. A step towards feasibility always is."""
        if self._minimizes_objective and self._is_feasible(stop.FEASIBLE / 10):
            return _NEGLIGIBLE * stop.tolerance(model, self._gained)
        return 0.0

    def _solve(self, model: Model) -> tuple[Solution, Floats]:
        """A smooth step, and its touch-up node by node: fairing, and projection onto the limits.

        A second solve corrects for what the touch-up and the constraints' curvatures do to the responses.
        """
        progress, geometry, owners = self._progress, model.geometry, self.here.owners
        values, slack = self.here.values - self._allowance(model)[owners], model.rows.slack
        if progress.stop_reason:  # A penalty is a square, whose zero is twice as far away as its tangent's.
            values, slack = values * np.where([False, *progress.are_penalties], 2, 1)[owners], slack.clip(min=0)
        request = Request(self._trust_radius, values, slack, self._minimizes_objective)
        solution = solve(model, request)
        fairing = geometry.fairing(solution.motion) * (not progress.stop_reason)
        touch_up = fairing + geometry.projection(solution.motion + fairing)
        if not (touch_up.any() or any(progress.curvatures)):
            return solution, touch_up
        effects = (
            np.einsum("ink,nk->i", self.here.gradients, touch_up) + self._second_order_terms(solution.motion)[owners]
        )
        solution = solve(model, request._replace(values=values + effects), _FURTHER_EXPANSIONS, solution)
        return solution, fairing + geometry.projection(solution.motion + fairing)

    def _admit(self, model: Model, solution: Solution, motion: Floats) -> Admitted:
        """What the mesh can take of a motion. Nodes that it holds lose their freedom, and regain it by degrees."""
        shares = self.here.shares(solution.multipliers)
        blended = Responses(
            shares @ self.here.values - self._allowance(model), np.tensordot(shares, self.here.gradients, 1)
        )
        directions = np.array([model.subspace.motion(each) for each in shares[1:] @ model.slopes()[0]])
        admitted = self._space.admit(motion, blended, self._is_equality, directions)
        if admitted.obstacle or self._freedom.min() >= 0.5:
            self._progress.obstacle = admitted.obstacle
        if admitted.obstacle:
            self._freedom = self._freedom * admitted.factor / (admitted.factor.max() or 1)
        self._freedom = np.minimum(self._freedom + (0.1 if admitted.obstacle else 0.25), 1)
        return admitted

    def _allowance(self, model: Model) -> Floats:
        """How far each response may exceed 0 for now.

        A penalty has no gradient at 0, so during the search it may be as large as a small depth makes it.
        """
        depth = 0 if self._progress.stop_reason else _PENALTY_DEPTH * model.radius
        return np.append(0, self._progress.are_penalties) * model.slopes_per_length * depth / 2

    def _second_order_terms(self, motion: Floats) -> Floats:
        """The expected error of each response's linear model. It is 0 after the search, where steps are short."""
        return np.append(0, self._progress.curvatures) * (0.0 if self._progress.stop_reason else np.mean(motion**2))

    def accepts(self, there: Responses | None, most_excess: Floats | float = np.inf) -> bool:
        """Whether to keep the last step. Either way, it updates the curvatures and the trust radius.

        `there` is None if the analysis failed. No gain pays for breaking a constraint by more than `most_excess` of its
        size.
        """
        assert self._trial
        (model, solution, merit, motion, predicted), progress = self._trial, self._progress
        length = min(float(lengths(motion).max()), progress.trust_radius)
        if there is None:
            progress.trust_radius = length / 4
            return False
        before, after = self.here.levels(), there.levels()
        regularizer, regularizer_gradient = model.regularizer_after(motion)
        self._update_curvatures(self._trial, there, regularizer_gradient)
        self._count_failed_restoration(merit.violation(before), merit.violation(after), length)
        gain = merit.gain(motion, after - before, regularizer - model.regularizer)
        ratio = 1.0 if progress.is_restoring_limits else gain / predicted
        allowed = np.maximum(most_excess * np.maximum(progress.sizes, 1e-300), violations(before, self._is_equality))
        if (violations(after, self._is_equality) > allowed).any():
            ratio = min(ratio, 0.0)
        is_accepted, radius = judge(ratio, length, progress.trust_radius, solution.is_on_boundary)
        progress.trust_radius = min(radius, _MOST_TRUST_RADIUS * self._space.radius)
        if is_accepted:
            progress.last_gain = float(before[0] - after[0])
            self._move_to(there)
        return is_accepted

    def _update_curvatures(self, trial: _Trial, there: Responses, regularizer_gradient: Floats) -> None:
        """Estimates each constraint's curvature, and stores a BFGS pair if the step was the model's own."""
        model, solution, _, motion, _ = trial
        errors = there.levels() - self.here.levels() - self.here.changes(motion)
        curvatures = errors[1:] / np.mean(motion**2) * (not self._progress.stop_reason)
        self._progress.curvatures = np.where(self._is_equality, curvatures, curvatures.clip(min=0)).tolist()
        square, overlap = np.sum(solution.motion**2), np.sum(solution.motion * motion)
        is_as_proposed = overlap > 0.9 * np.sqrt(square * np.sum(motion**2))
        if is_as_proposed and not solution.is_restoring and self._minimizes_objective:
            change = np.tensordot(solution.multipliers, there.gradients - self.here.gradients, 1)
            step = overlap / square * model.subspace.gradient(solution.coordinates)
            self._pairs = [*self._pairs, Pair(step, change + regularizer_gradient - model.regularizer_gradient)][
                -PAIRS:
            ]

    def _count_failed_restoration(self, before: float, after: float, length: float) -> None:
        """Counts a step that left the violation as it was. During the search only a large one must fall, by 1%."""
        progress = self._progress
        is_due = progress.stop_reason or not (self._is_feasible(10 * stop.FEASIBLE) or any(progress.are_penalties))
        has_failed = (
            is_due and after > (0.9 if progress.stop_reason else 0.99) * before and length < 0.9 * self._max_step
        )
        progress.failed_restorations = progress.failed_restorations + 1 if has_failed else 0

    def _move_to(self, here: Responses) -> None:
        """Makes this the present design. Notes which constraints are penalties, whose size is their largest value."""
        progress, self.here, values = self._progress, here, here.levels()[1:]
        are_flat = (values == 0) & (np.bincount(here.owners, here.gradients.any(axis=(1, 2)))[1:] == 0)
        are_penalties = are_flat | np.array(progress.are_penalties, bool)
        progress.are_penalties = are_penalties.tolist()
        progress.sizes = np.maximum(progress.sizes, are_penalties * values).tolist()

    @property
    def _minimizes_objective(self) -> bool:
        return not (self._progress.stop_reason or self._progress.is_restoring_limits)

    @property
    def _gained(self) -> float:
        return abs(self._progress.first_objective - float(self.here.levels()[0]))

    @property
    def _trust_radius(self) -> float:
        return min(self._progress.trust_radius, self._max_step)

    def _is_feasible(self, tolerance: float, allowance: Floats | float = 0.0) -> bool:
        """Whether each constraint is met within this share of its size."""
        excess = violations(self.here.levels() - allowance, self._is_equality)
        return bool((excess <= tolerance * np.array(self._progress.sizes)).all())

    def _is_stuck(self) -> bool:
        is_short = self._progress.trust_radius < _LEAST_TRUST_RADIUS * min(self._space.radius, 10 * self._max_step)
        return is_short or self._progress.failed_restorations >= _MOST_FAILED_RESTORATIONS

    def state(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """The values and the arrays for a checkpoint."""
        values = {_STORED_AS.get(name, name): value for name, value in asdict(self._progress).items()}
        arrays = {**self.here._asdict(), "freedom": self._freedom, "pairs": np.array(self._pairs)}
        arrays["counts"] = np.array(self.here.counts or (), int)
        return values, {_PREFIX + name: each for name, each in arrays.items()}

    def restore(self, values: Mapping[str, Any], arrays: Mapping[str, Floats]) -> None:
        """Takes up a `state`, also one of an earlier release with more or fewer values."""
        keys = {each.name: _STORED_AS.get(each.name, each.name) for each in fields(_Progress)}
        self._progress = _Progress(**{name: values[key] for name, key in keys.items() if key in values})
        if "landings" in values:  # The releases that stored this had other reasons to stop.
            self._progress.stop_reason = None
        counts = tuple(map(int, arrays.get(_PREFIX + "counts", ())))
        self.here = Responses(arrays[_PREFIX + "values"], arrays[_PREFIX + "gradients"], counts or None)
        self._freedom, self._pairs = arrays[_PREFIX + "freedom"], [Pair(*each) for each in arrays[_PREFIX + "pairs"]]
