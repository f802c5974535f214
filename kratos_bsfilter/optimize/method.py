"""A trust-region SQP method with limited-memory BFGS, in the filter's metric. docs/quasi-newton.md describes it.

Its caller analyses the designs:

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
from .step import Aim, Solution, solve
from .verdict import Merit, judge, violations

# In filter radii:
_FIRST_RADIUS, _MOST_RADIUS, _LEAST_RADIUS = 0.25, 0.3, 1e-3  # of trust
_PENALTY_DEPTH = 0.05

_NEGLIGIBLE = 0.02  # of a step or of the tolerance; less than that is not worth an analysis
_MOST_VAIN_STEPS, _FURTHER_WIDENINGS = 5, 5
_PREFIX = "quasi-Newton "  # of its arrays, among the others of a checkpoint


class Step(NamedTuple):
    motion: Floats
    control: Floats  # of its smooth part, as it was proposed


class _Trial(NamedTuple):
    model: Model
    solution: Solution
    merit: Merit
    motion: Floats
    predicted: float  # gain in merit


@dataclass
class _Progress:
    """All that the method remembers beside its arrays. Checkpoints hold these names."""

    reach: float  # the trust radius: the longest motion of a node in the next step
    first_objective: float
    sizes: list[float]  # of the constraints
    bends: list[float]  # of each constraint: its last step's error, per squared motion
    are_penalties: list[bool]  # whether a constraint is 0, with no gradient, wherever it is met
    last_gain: float = 0.0  # of the objective, in the last accepted step
    obstacle: str | None = None  # why the mesh has held the last steps
    ending: str | None = None  # why it ends as soon as it has restored the constraints
    is_mending: bool = False  # whether the last step served the limits alone
    breach: float = 0.0  # of the limits, before the last such step
    vain_repairs: int = 0  # steps in a row that should have restored a constraint, and have not


class QuasiNewton:
    here: Responses  # of the last accepted design
    reason: str  # why it proposes no more
    _freedom: Floats  # of each node in the model, from 0 to 1

    def __init__(self, space: Space, is_equality: Bools, max_step: float | None = None) -> None:
        self._space, self._is_equality = space, is_equality
        self._max_step = max_step or np.inf
        self._pairs: list[Pair] = []
        self._trial: _Trial | None = None

    def begin(self, here: Responses, bounds: Floats) -> None:
        """`bounds` are the constraints' in the units of their values. They set the tolerances."""
        self._freedom, reach = np.ones(here.gradients.shape[1]), _FIRST_RADIUS * self._space.radius
        levels, slopes = here.levels(), here.shares(0 * here.values) @ np.abs(here.gradients).sum(axis=(1, 2))
        sizes = np.where(bounds != 0, np.abs(bounds), np.abs(levels[1:]) + 0.1 * reach * slopes[1:])
        self._progress = _Progress(reach, float(levels[0]), sizes.tolist(), [0.0] * len(sizes), [False] * len(sizes))
        self._arrive(here)

    def move_to_mesh(self, here: Responses, carry: Callable[[Floats], Floats]) -> None:
        """Goes on with the same shape on another mesh. `carry` takes a gradient there."""
        progress, self.here, self._freedom = self._progress, here, np.ones(here.gradients.shape[1])
        self._pairs = [Pair(*map(carry, pair)) for pair in self._pairs]
        progress.obstacle, progress.ending, progress.vain_repairs = None, None, 0
        progress.reach = max(progress.reach, stop.PROBE * self._space.radius)

    def propose(self) -> Step | None:
        """The next step to analyse, or None at the end."""
        self._trial = None  # It holds the last model, which is large.
        progress, model = self._progress, self._model()
        optimality = stop.optimality(model, self._allowance(model), self._gained)
        was_mending, progress.is_mending = progress.is_mending, False
        progress.ending = progress.ending or self._space.exhaustion()
        trial = self._mending_step(model) if was_mending else None
        if not (trial or progress.ending):
            obstacle, trial = progress.obstacle, self._step(model)
            if trial is None or self._is_optimal(trial, optimality):
                # What holds a step that is not needed is no obstacle.
                obstacle, trial = obstacle if trial else progress.obstacle, self._mending_step(model)
                progress.ending = None if trial else obstacle or optimality.message
        if progress.ending and not self._is_feasible(stop.FEASIBLE / 10):
            trial = self._step(model)
        if trial is None:
            self.reason = self._reason(model)
            return None
        self._trial = trial
        return Step(trial.motion, model.subspace.control(trial.solution.coordinates))

    def _mending_step(self, model: Model) -> _Trial | None:
        """Where the objective has held the design beyond its limits, they alone lead, as long as that helps."""
        progress, breach = self._progress, stop.breach(model)
        if not breach or breach > 0.95 * (progress.breach or np.inf):
            return None
        progress.breach, progress.is_mending, progress.reach = breach, True, _FIRST_RADIUS * model.radius
        trial = self._step(model)
        progress.is_mending = trial is not None
        return trial

    def _reason(self, model: Model) -> str:
        progress = self._progress
        if not self._is_feasible(stop.FEASIBLE):
            return self._space.exhaustion() or progress.obstacle or stop.INFEASIBLE
        return stop.BEYOND_LIMITS if stop.breach(model) and progress.ending == stop.CONVERGED else str(progress.ending)

    def _model(self) -> Model:
        scale = stop.scale(self.here, self._gained)
        reach = max(self._trust_radius, stop.PROBE * self._space.radius)
        return Model(self._space, self.here, self._is_equality, self._pairs, self._freedom, scale, reach)

    def _is_optimal(self, trial: _Trial, optimality: stop.Optimality) -> bool:
        """But for a last restoration of the constraints."""
        is_nearly_feasible = self._is_feasible(10 * stop.FEASIBLE, self._allowance(trial.model))
        is_level = not stop.makes_headway(self._progress.last_gain, trial.model)
        return is_nearly_feasible and optimality.holds and is_level

    def _step(self, model: Model) -> _Trial | None:
        """The best step that the mesh can take, if it is worth an analysis. A shorter one may be."""
        progress = self._progress
        while not self._is_stuck():
            solution, touch_up = self._solve(model)
            merit = Merit(model, solution, self._allowance(model), touch_up, self._descends)
            proposed = solution.motion + touch_up
            proposed *= min(1.0, self._max_step / (float(lengths(proposed).max()) or 1.0))
            if merit.predicted_gain(proposed, self._errors(proposed)) > 0:
                motion, _, obstacle = self._admit(model, solution, proposed)
                predicted = merit.predicted_gain(motion, self._errors(motion))
                is_short = (solution.is_cut_short or obstacle) and self._is_feasible(stop.FEASIBLE / 10)
                least = _NEGLIGIBLE * stop.tolerance(model, self._gained) if is_short and self._descends else 0
                if predicted > least and lengths(motion).max() > _NEGLIGIBLE * lengths(proposed).max():
                    return _Trial(model, solution, merit, motion, predicted)
                # The guard keeps a response's rows only as a blend, which a shorter step may not need.
                if not (obstacle and len(self.here.values) > len(model.norms)):
                    return None
            progress.reach = min(progress.reach, float(lengths(solution.motion).max())) / 2
        return None

    def _solve(self, model: Model) -> tuple[Solution, Floats]:
        """A smooth step and its touch-up. It is solved twice, the second time with the first one's side effects."""
        progress, geometry, owners = self._progress, model.geometry, self.here.owners
        values, slack = self.here.values - self._allowance(model)[owners], model.rows.slack
        if progress.ending:  # A square reaches 0 at twice the distance of its tangent.
            values, slack = values * np.where([False, *progress.are_penalties], 2, 1)[owners], slack.clip(min=0)
        aim = Aim(self._trust_radius, values, slack, self._descends)
        solution = solve(model, aim)
        fairing = geometry.fairing(solution.motion) * (not progress.ending)
        touch_up = fairing + geometry.projection(solution.motion + fairing)
        if not (touch_up.any() or any(progress.bends)):
            return solution, touch_up
        effects = np.einsum("ink,nk->i", self.here.gradients, touch_up) + self._errors(solution.motion)[owners]
        solution = solve(model, aim._replace(values=values + effects), _FURTHER_WIDENINGS, solution)
        return solution, fairing + geometry.projection(solution.motion + fairing)

    def _admit(self, model: Model, solution: Solution, motion: Floats) -> Admitted:
        """What the mesh holds stays out of the next model, and comes back by degrees."""
        shares = self.here.shares(solution.multipliers)
        blended = Responses(
            shares @ self.here.values - self._allowance(model), np.tensordot(shares, self.here.gradients, 1)
        )
        pulls = np.array([model.subspace.motion(each) for each in shares[1:] @ model.slopes()[0]])
        admitted = self._space.admit(motion, blended, self._is_equality, pulls)
        if admitted.obstacle or self._freedom.min() >= 0.5:
            self._progress.obstacle = admitted.obstacle
        if admitted.obstacle:
            self._freedom = self._freedom * admitted.factor / (admitted.factor.max() or 1)
        self._freedom = np.minimum(self._freedom + (0.1 if admitted.obstacle else 0.25), 1)
        return admitted

    def _allowance(self, model: Model) -> Floats:
        """A penalty gives no direction at 0. So until the end it may be as large as a small depth makes it."""
        depth = 0 if self._progress.ending else _PENALTY_DEPTH * model.radius
        return np.append(0, self._progress.are_penalties) * model.slopes_of_pulls * depth / 2

    def _errors(self, motion: Floats) -> Floats:
        """The second-order correction of each response. The last steps are too short to tell of the curvature."""
        return np.append(0, self._progress.bends) * (0.0 if self._progress.ending else np.mean(motion**2))

    def accepts(self, there: Responses | None, most_excess: Floats | float = np.inf) -> bool:
        """Judges the last step, and learns from it either way.

        No gain pays for breaking a constraint by more than `most_excess` of its size.
        """
        assert self._trial
        (model, solution, merit, motion, predicted), progress = self._trial, self._progress
        length = min(float(lengths(motion).max()), progress.reach)
        if there is None:
            progress.reach = length / 4
            return False
        before, after, (charge, charge_gradient) = self.here.levels(), there.levels(), model.charge_after(motion)
        self._learn(self._trial, there, charge_gradient)
        self._count_vain(merit.violation(before), merit.violation(after), length)
        ratio = 1.0 if progress.is_mending else merit.gain(motion, after - before, charge - model.charge) / predicted
        allowed = np.maximum(most_excess * np.maximum(progress.sizes, 1e-300), violations(before, self._is_equality))
        ratio = min(ratio, 0.0) if (violations(after, self._is_equality) > allowed).any() else ratio
        is_accepted, reach = judge(ratio, length, progress.reach, solution.is_cut_short)
        progress.reach = min(reach, _MOST_RADIUS * self._space.radius)
        if is_accepted:
            progress.last_gain = float(before[0] - after[0])
            self._arrive(there)
        return is_accepted

    def _learn(self, trial: _Trial, there: Responses, charge_gradient: Floats) -> None:
        """The curvature of each constraint, and that of the Lagrangian if the step was the model's own."""
        model, solution, _, motion, _ = trial
        errors = there.levels() - self.here.levels() - self.here.changes(motion)
        bends = errors[1:] / np.mean(motion**2) * (not self._progress.ending)
        self._progress.bends = np.where(self._is_equality, bends, bends.clip(min=0)).tolist()
        square, overlap = np.sum(solution.motion**2), np.sum(solution.motion * motion)
        if overlap > 0.9 * np.sqrt(square * np.sum(motion**2)) and not solution.is_restoring and self._descends:
            change = np.tensordot(solution.multipliers, there.gradients - self.here.gradients, 1)
            step = overlap / square * model.subspace.gradient(solution.coordinates)
            self._pairs = [*self._pairs, Pair(step, change + charge_gradient - model.charge_gradient)][-PAIRS:]

    def _count_vain(self, before: float, after: float, length: float) -> None:
        """During the search, only a large violation must fall, and only by a hundredth."""
        progress = self._progress
        is_due = progress.ending or not (self._is_feasible(10 * stop.FEASIBLE) or any(progress.are_penalties))
        is_vain = is_due and after > (0.9 if progress.ending else 0.99) * before and length < 0.9 * self._max_step
        progress.vain_repairs = progress.vain_repairs + 1 if is_vain else 0

    def _arrive(self, here: Responses) -> None:
        """A penalty has no size but its violations."""
        progress, self.here, values = self._progress, here, here.levels()[1:]
        are_flat = (values == 0) & (np.bincount(here.owners, here.gradients.any(axis=(1, 2)))[1:] == 0)
        are_penalties = are_flat | np.array(progress.are_penalties, bool)
        progress.are_penalties = are_penalties.tolist()
        progress.sizes = np.maximum(progress.sizes, are_penalties * values).tolist()

    @property
    def _descends(self) -> bool:
        return not (self._progress.ending or self._progress.is_mending)

    @property
    def _gained(self) -> float:
        return abs(self._progress.first_objective - float(self.here.levels()[0]))

    @property
    def _trust_radius(self) -> float:
        return min(self._progress.reach, self._max_step)

    def _is_feasible(self, tolerance: float, allowance: Floats | float = 0.0) -> bool:
        excess = violations(self.here.levels() - allowance, self._is_equality)
        return bool((excess <= tolerance * np.array(self._progress.sizes)).all())

    def _is_stuck(self) -> bool:
        is_short = self._progress.reach < _LEAST_RADIUS * min(self._space.radius, 10 * self._max_step)
        return is_short or self._progress.vain_repairs >= _MOST_VAIN_STEPS

    def state(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        arrays = {**self.here._asdict(), "freedom": self._freedom, "pairs": np.array(self._pairs)}
        arrays["counts"] = np.array(self.here.counts or (), int)
        return asdict(self._progress), {_PREFIX + name: each for name, each in arrays.items()}

    def restore(self, values: Mapping[str, Any], arrays: Mapping[str, Floats]) -> None:
        """Earlier releases stored further values, and had other reasons to end."""
        self._progress = _Progress(
            **{each.name: values[each.name] for each in fields(_Progress) if each.name in values}
        )
        if "landings" in values:
            self._progress.ending = None
        counts = tuple(map(int, arrays.get(_PREFIX + "counts", ())))
        self.here = Responses(arrays[_PREFIX + "values"], arrays[_PREFIX + "gradients"], counts or None)
        self._freedom, self._pairs = arrays[_PREFIX + "freedom"], [Pair(*each) for each in arrays[_PREFIX + "pairs"]]
