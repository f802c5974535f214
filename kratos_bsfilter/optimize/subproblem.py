"""The step of one iteration: the quadratic model's optimum under the linearized constraints, within a reach.

It is d = −Σ wᵢ H gᵢ. The objective's weight w₀ shortens the part of the step that descends; the others follow from
the dual problem, which has one unknown for each constraint.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import brentq, lsq_linear

from .._arrays import Bools, Floats
from ..fem.geometry import lengths

_SOFTNESS = 1e-9  # lets constraints be dependent, or contradict each other
_RESTORING_SHARE = 0.8  # of the reach, that mending broken constraints may use


class Solution(NamedTuple):
    weights: Floats
    motion: Floats
    is_cut_short: bool  # by the reach


def multipliers(products: Floats, values: Floats, is_equality: Bools) -> Floats:
    """The λ for which the changes −Q λ meet `values` + change ≤ 0, or = 0, with the shortest step."""
    sizes = np.sqrt(products.diagonal().clip(min=0))
    acts, result = sizes > 0, np.zeros(len(values))
    distances = values[acts] / sizes[acts]
    scale = np.where(is_equality[acts], np.abs(distances), distances).max(initial=0)
    if scale > 0:
        cosines = products[np.ix_(acts, acts)] / np.outer(sizes[acts], sizes[acts])
        root = cholesky(cosines + (_SOFTNESS - min(0, np.linalg.eigvalsh(cosines)[0])) * np.eye(len(cosines)))
        target = solve_triangular(root, (distances / scale).clip(min=-1e6), trans="T")
        bounds = np.where(is_equality[acts], -np.inf, 0), np.inf
        result[acts] = lsq_linear(root, target, bounds, method="bvls", tol=1e-14).x * scale / sizes[acts]
    return result


def solve(
    products: Floats, pulls: Floats, values: Floats, is_equality: Bools, reach: float, most_weight: float
) -> Solution:
    """`pulls` are the motions H gᵢ, `products` the gᵢ · H gⱼ, and `values` the constraints'."""

    def step(weight: float, targets: Floats) -> tuple[Floats, Floats]:
        others = multipliers(products[1:, 1:], targets - weight * products[1:, 0], is_equality)
        weights = np.append(weight, others)
        return weights, -np.einsum("i,ink->nk", weights, pulls)

    def length(weight: float, targets: Floats) -> float:
        return float(lengths(step(weight, targets)[1]).max())

    def eased(share: float) -> Floats:
        return np.where(is_equality | (values > 0), share * values, values)

    restores_all = length(0, values) <= _RESTORING_SHARE * reach
    share = 1 if restores_all else brentq(lambda s: length(0, eased(s)) - _RESTORING_SHARE * reach, 0, 1, rtol=1e-9)
    targets, longest = eased(share), lengths(pulls[0]).max()
    # The constraints may cancel nearly all of the objective's pull.
    weight = min(most_weight, 1e4 * reach / longest) if longest else 0.0
    is_cut_short = length(weight, targets) > reach
    if is_cut_short:
        weight *= brentq(lambda s: length(s * weight, targets) / reach - 1, 0, 1, xtol=1e-300, rtol=1e-9, disp=False)
    return Solution(*step(weight, targets), is_cut_short or not restores_all)
