"""A limited-memory quasi-Newton method in the filter's metric, with a trust region. docs/quasi-newton.md describes it.

Its caller analyses the designs:

    method.begin(responses, bounds)
    while (step := method.propose()) is not None:
        if not method.accepts(responses at the design moved by step.motion, or None if the analysis failed):
            go back
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Bools, Floats
from ..fem.geometry import lengths
from . import merit, subproblem
from .memory import PAIRS, InverseHessian, Pair, inverse_hessian
from .space import Admitted, Responses, Space

FEASIBLE = 1e-3  # of a constraint's size
TOLERANCE = 2e-3  # of the gain so far, or of the objective if that is less
_PEAK_TOLERANCE = 0.02  # the same for the largest of several rows, whose last percent belongs to the mesh
_FIRST_REACH, _MOST_REACH, _FRESH_REACH, _LEAST_REACH = 0.25, 0.3, 0.02, 1e-3  # in radii
_MOST_LANDINGS, _LANDING_REACH = 4, 0.05  # the latter in radii
_HELD_SHARE = 0.02  # of a step; less than that is not worth an analysis
_PENALTY_DEPTH = 0.05  # in radii
_CALM_STEPS = 3  # that together gain less than the tolerance
_LITTLE, _MOST_MISSES = 10, 2  # in tolerances; beyond that, the gradients' own errors lead the way
_MOST_VAIN_REPAIRS = 5
_MARGIN, _UNUSED, _NEAR = 0.002, 0.01, 0.1  # shares of a constraint's size
_PREFIX = "quasi-Newton "  # of its arrays, among the others of a checkpoint
CONVERGED = "The design has converged."


class Step(NamedTuple):
    motion: Floats
    control: Floats  # of the proposed motion


class _Trial(NamedTuple):
    motion: Floats
    combination: Floats | None  # of gradients, that made the step; None where the mesh has bent it
    multipliers: Floats  # of all rows in the Lagrangian
    prices: Floats
    predicted: float  # gain in merit
    is_cut_short: bool


@dataclass
class _Progress:
    """All that the method remembers beside its arrays."""

    reach: float  # the longest motion of a node in the next step
    first_objective: float
    sizes: list[float]  # of the constraints
    bends: list[float]  # of each constraint: its last step's error, per squared motion
    are_penalties: list[bool]  # whether a constraint is 0, with no gradient, wherever it is met
    gains: list[float] = field(default_factory=list)  # of the last accepted steps
    misses: int = 0  # steps that promised little and were still taken back, since the last good one
    obstacle: str | None = None
    ending: str | None = None  # why it ends as soon as it has restored the constraints
    vain_repairs: int = 0  # steps in a row that should have mended a constraint, and have not
    landings: int = 0  # steps at the end that use up what the constraints leave


class QuasiNewton:
    here: Responses  # of the last accepted design
    reason: str  # why it proposes no more
    _freedom: Floats  # of each node in the model, from 0 to 1

    def __init__(self, space: Space, is_equality: Bools, max_step: float | None = None) -> None:
        self._space, self._is_equality = space, is_equality
        self._most_reach = max_step or np.inf
        self._pairs: list[Pair] = []

    def begin(self, here: Responses, bounds: Floats) -> None:
        """`bounds` are the constraints' in the units of their values. They set the tolerances."""
        self.here, self._freedom = here, np.ones(here.gradients.shape[1])
        reach = _FIRST_REACH * self._space.radius
        levels, slopes = here.levels(), here.shares(0 * here.values) @ np.abs(here.gradients).sum(axis=(1, 2))
        swings = np.abs(levels[1:]) + 0.1 * reach * slopes[1:]
        sizes = np.where(bounds != 0, np.abs(bounds), swings)
        self._progress = _Progress(reach, float(levels[0]), sizes.tolist(), [0.0] * len(sizes), [False] * len(sizes))
        self._note_penalties()

    @property
    def _minimizes_a_peak(self) -> bool:
        return bool(np.count_nonzero(self.here.owners == 0) > 1)

    def _note_penalties(self) -> None:
        """Such a constraint has no size but its violations."""
        progress, values = self._progress, self.here.levels()[1:]
        are_flat = (values == 0) & (np.bincount(self.here.owners, self.here.gradients.any(axis=(1, 2)))[1:] == 0)
        are_penalties = are_flat | np.array(progress.are_penalties, bool)
        progress.are_penalties = are_penalties.tolist()
        progress.sizes = np.maximum(progress.sizes, are_penalties * values).tolist()

    def move_to_mesh(self, here: Responses, carry: Callable[[Floats], Floats]) -> None:
        """Goes on with the same shape on another mesh. `carry` takes a gradient there."""
        if self._minimizes_a_peak and here.levels()[0] - self.here.levels()[0] > self._tolerance(_PEAK_TOLERANCE):
            self._progress.gains, self._progress.misses = self._progress.gains[-1:], 0  # It has that to win back.
        self.here, self._freedom = here, np.ones(here.gradients.shape[1])
        self._pairs = [Pair(*map(carry, pair)) for pair in self._pairs]
        self._progress.obstacle = self._progress.ending = None
        self._progress.vain_repairs = self._progress.landings = 0
        self._progress.misses = min(self._progress.misses, _MOST_MISSES - 1)
        self._progress.reach = max(self._progress.reach, _FRESH_REACH * self._space.radius)

    def propose(self) -> Step | None:
        progress, space = self._progress, self._space
        progress.ending = progress.ending or self._reason_to_end()
        lands = self._should_land()
        is_settled = self._is_feasible() or self._is_stuck() or progress.vain_repairs >= _MOST_VAIN_REPAIRS
        if progress.ending and is_settled and not lands:
            self._end(progress.ending)
            return None
        free = self._freedom[:, None]
        model = inverse_hessian(self.here.gradients, self._pairs, lambda g: space.control_of(free * g), space.weighted)
        pulls = np.array([free * space.motion_of(each @ model.controls) for each in model.coefficients])
        self._slack = self._slack_of(model, pulls)
        solution = self._landing(model, pulls) if lands else self._solve(model, pulls)
        while not lands and self._bulges_too_much(model, solution) and not self._is_stuck():
            progress.reach = min(progress.reach, float(lengths(solution.motion).max())) / 2
            solution = self._solve(model, pulls)
        shares = self.here.shares(solution.weights)
        eased = Responses(shares @ self.here.values - self._slack, np.tensordot(shares, self.here.gradients, 1))
        admitted = space.admit(solution.motion, eased, self._is_equality, np.tensordot(shares[1:], pulls, 1))
        self._learn_from_mesh(admitted)
        self._trial = trial = self._trial_of(model, solution, admitted.motion)
        is_held = admitted.obstacle and lengths(admitted.motion).max() < _HELD_SHARE * lengths(solution.motion).max()
        if trial.predicted > (0.01 * self._tolerance() if self._is_feasible() else 0) and not is_held:
            return Step(admitted.motion, -solution.weights @ model.coefficients @ model.controls)
        if admitted.obstacle and len(self.here.values) > len(self._slack) and not self._is_stuck():
            # The guard keeps a response's rows only as a blend, which a shorter step may not need.
            progress.reach = min(progress.reach, float(lengths(solution.motion).max())) / 2
            return self.propose()
        if progress.ending:
            self._end(progress.ending)
            return None
        progress.ending = self._why_nothing_is_left()
        return self.propose()

    def _should_land(self) -> bool:
        """A repair or a new mesh may leave the design short of all its bounds."""
        progress = self._progress
        can_go_on = not (progress.ending == progress.obstacle or self._is_equality.any() or any(progress.are_penalties))
        is_short = len(progress.sizes) and (self.here.levels()[1:] < -_UNUSED * np.array(progress.sizes)).all()
        can_go_on &= not self._minimizes_a_peak
        return bool(progress.ending and can_go_on and is_short and progress.landings < _MOST_LANDINGS)

    def _landing(self, model: InverseHessian, pulls: Floats) -> subproblem.Solution:
        """Descends towards the first bound. No step, if all are far: then the bounds are not what ends the run."""
        progress, slopes = self._progress, -model.products[1:, 0]
        sizes = np.array(progress.sizes)[self.here.owners[1:] - 1]
        room = -self.here.values[1:] - _MARGIN * sizes
        weight = (room[slopes > 0] / slopes[slopes > 0]).min(initial=np.inf)
        longest = lengths(pulls[0]).max() or np.inf
        most = min(_LANDING_REACH * self._space.radius, self._most_reach) / longest
        if weight > most:
            weight = most * (room < _NEAR * sizes).any()
        progress.landings += 1
        return subproblem.Solution(np.append(weight, 0 * slopes), -weight * pulls[0], False)

    def _learn_from_mesh(self, admitted: Admitted) -> None:
        """What the mesh holds stays out of the next model, and comes back by degrees."""
        if admitted.obstacle or self._freedom.min() >= 0.5:
            self._progress.obstacle = admitted.obstacle
        if admitted.obstacle:
            self._freedom = self._freedom * admitted.factor / (admitted.factor.max() or 1)
        self._freedom = np.minimum(self._freedom + (0.1 if admitted.obstacle else 0.25), 1)

    def _slack_of(self, model: InverseHessian, pulls: Floats) -> Floats:
        """A penalty gives no direction at 0. So until the end it may be as large as a small depth makes it."""
        longest = np.linalg.norm(pulls, axis=2).max(axis=1)
        slopes = np.divide(model.products.diagonal(), longest, out=np.zeros(len(pulls)), where=longest > 0)
        depth = 0 if self._progress.ending else _PENALTY_DEPTH * self._space.radius
        return np.append(0, self._progress.are_penalties) * (self.here.shares(0 * slopes) @ slopes) * depth / 2

    def _solve(self, model: InverseHessian, pulls: Floats) -> subproblem.Solution:
        """A second time, with the error that the constraints' linearization will probably make."""
        progress, owners = self._progress, self.here.owners
        values, is_equality = self.here.values - self._slack[owners], self._is_equality[owners[owners > 0] - 1]
        if progress.ending:  # A square reaches 0 at twice the distance of its tangent.
            values = values * np.where([False, *progress.are_penalties], 2, 1)[owners]
        reach = min(progress.reach, self._most_reach)
        most_weight = 0 if progress.ending else 1 if model.knows_curvature else np.inf
        solution = subproblem.solve(model.products, pulls, values, is_equality, reach, most_weight)
        if any(progress.bends):
            values = values + np.append(0, self._bulge(solution.motion))[owners]
            solution = subproblem.solve(model.products, pulls, values, is_equality, reach, most_weight)
        return solution

    def _bulge(self, motion: Floats) -> Floats:
        """None at the end, where the steps are so short that their errors tell nothing of the curvature."""
        return np.array(self._progress.bends) * (0.0 if self._progress.ending else np.mean(motion**2))

    def _bulges_too_much(self, model: InverseHessian, solution: subproblem.Solution) -> bool:
        """Whether the constraints' curvature takes all of the step's gain, which a shorter one would keep."""
        if not self._bulge(solution.motion).any():
            return False
        return self._trial_of(model, solution, solution.motion).predicted < 0

    def _trial_of(self, model: InverseHessian, solution: subproblem.Solution, motion: Floats) -> _Trial:
        here, shares = self.here, self.here.shares(solution.weights)
        is_active = self._is_equality | (shares @ solution.weights > 0)[1:]
        products, levels = shares @ model.products @ shares.T, here.levels()
        own = merit.multipliers(products, is_active, self._is_equality)
        changes = self._changes(motion) + np.append(0, self._bulge(motion))
        mended = self._violations(levels) - self._violations(levels + changes)
        multipliers = np.append(1, own) @ shares
        cost = 0.0 if self._is_feasible() else changes[0]  # A rounding error's repair must not pay for a bad step.
        prices = merit.prices(products, own, np.array(self._progress.sizes), mended, cost)
        square, overlap = np.sum(solution.motion**2), np.sum(solution.motion * motion)
        combination = None
        if overlap > 0.9 * np.sqrt(square * np.sum(motion**2)):
            combination = -overlap / square * np.tensordot(solution.weights @ model.coefficients, model.vectors, 1)
        return _Trial(motion, combination, multipliers, prices, prices @ mended - changes[0], solution.is_cut_short)

    def _changes(self, motion: Floats) -> Floats:
        """Of the responses, as the rows' gradients predict them."""
        here = self.here
        below = here._replace(values=here.values - here.levels()[here.owners])  # A small change keeps its digits.
        return below.levels(np.einsum("ink,nk->i", here.gradients, motion))

    def accepts(self, there: Responses | None, most_excess: Floats | float = np.inf) -> bool:
        """Judges the last step by its gain in merit over the predicted one, and learns from it either way.

        No gain pays for breaking a constraint by more than `most_excess` of its size.
        """
        trial, here, progress = self._trial, self.here, self._progress
        length = float(lengths(trial.motion).max())
        if there is None:
            progress.reach = length / 4
            return False
        if trial.combination is not None:
            change = np.einsum("i,ink->nk", trial.multipliers, there.gradients - here.gradients)
            self._pairs = [*self._pairs, Pair(trial.combination, change)][-PAIRS:]
        before, after = here.levels(), there.levels()
        errors = after - before - self._changes(trial.motion)
        progress.bends = (errors[1:] / np.mean(trial.motion**2)).tolist()
        gain = before[0] - after[0] + trial.prices @ (self._violations(before) - self._violations(after))
        ratio = gain / trial.predicted
        self._judge_repair(there, is_bounded=length > 0.9 * self._most_reach)
        if progress.ending == CONVERGED and gain > _LITTLE * self._tolerance() and not any(progress.are_penalties):
            progress.ending = None  # The repair has led to another design.
        allowed = np.maximum(most_excess * np.maximum(progress.sizes, 1e-300), self._violations(before))
        if ratio > 0 and (self._violations(after) > allowed).any():
            progress.reach = length / 2
            return False
        if ratio <= 0:
            progress.misses += bool(trial.predicted < _LITTLE * self._tolerance())
            progress.reach = length * max(0.5 / (1 - ratio), 0.2)  # the least of the parabola
            return False
        if ratio < 0.25:
            progress.reach = 0.6 * length
        elif ratio > 0.5 and trial.is_cut_short:
            progress.reach = min(1.5 * max(progress.reach, length), _MOST_REACH * self._space.radius)
        progress.misses *= bool(gain < _LITTLE * self._tolerance())
        progress.gains = [*progress.gains, float(gain)][-_CALM_STEPS:]
        self.here = there
        self._note_penalties()
        return True

    def _judge_repair(self, there: Responses, is_bounded: bool) -> None:
        """During the search, only a large violation must fall, and only by a hundredth."""
        progress = self._progress
        before, after = (self._trial.prices @ self._violations(each.levels()) for each in (self.here, there))
        if progress.ending:
            is_vain = bool(after > 0.9 * before)
        else:
            is_vain = bool(after > 0.99 * before) and not (
                self._is_feasible(10 * FEASIBLE) or any(progress.are_penalties)
            )
        progress.vain_repairs = progress.vain_repairs + 1 if is_vain and not is_bounded else 0

    def _violations(self, values: Floats) -> Floats:
        return merit.violations(values - self._slack, self._is_equality)

    def _is_feasible(self, tolerance: float = FEASIBLE / 10) -> bool:
        return bool(
            (
                merit.violations(self.here.levels(), self._is_equality) <= tolerance * np.array(self._progress.sizes)
            ).all()
        )

    def _tolerance(self, share: float = TOLERANCE) -> float:
        now = float(self.here.levels()[0])
        gained = abs(self._progress.first_objective - now)
        return share * max(min(gained, abs(now)), share * gained)

    def _is_stuck(self) -> bool:
        return self._progress.reach < _LEAST_REACH * min(self._space.radius, 10 * self._most_reach)

    def _reason_to_end(self) -> str | None:
        gains = self._progress.gains
        if reason := self._space.exhaustion():
            return reason
        share = _PEAK_TOLERANCE if self._minimizes_a_peak else TOLERANCE
        is_calm = len(gains) == _CALM_STEPS and sum(gains) < self._tolerance(share)
        is_in_vain = self._progress.misses >= _MOST_MISSES or self._progress.vain_repairs >= _MOST_VAIN_REPAIRS
        if is_calm or is_in_vain or self._is_stuck():
            return self._why_nothing_is_left()
        return None

    def _why_nothing_is_left(self) -> str:
        if self._progress.obstacle:
            return self._progress.obstacle
        if self._is_stuck() and not self._progress.gains:
            return "No step gains what the gradients promise, however short. Check them, and that the design is free."
        return CONVERGED

    def _end(self, reason: str) -> None:
        if reason == CONVERGED and not self._is_feasible(FEASIBLE):
            reason = "No step brings the design closer to its constraints. They may contradict each other."
        self.reason = reason

    def state(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        arrays = {**self.here._asdict(), "freedom": self._freedom, "pairs": np.array(self._pairs)}
        arrays["counts"] = np.array(self.here.counts or (), int)
        return asdict(self._progress), {_PREFIX + name: each for name, each in arrays.items()}

    def restore(self, values: Mapping[str, Any], arrays: Mapping[str, Floats]) -> None:
        self._progress, self._freedom = _Progress(**values), arrays[_PREFIX + "freedom"]
        counts = tuple(map(int, arrays.get(_PREFIX + "counts", ())))
        self.here = Responses(arrays[_PREFIX + "values"], arrays[_PREFIX + "gradients"], counts or None)
        self._pairs = [Pair(*each) for each in arrays[_PREFIX + "pairs"]]
