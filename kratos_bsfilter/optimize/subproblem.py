"""The step of one iteration: the quadratic model's optimum under the linearized constraints, within a reach.

It is d = −Σ wᵢ H gᵢ. The objective's weight w₀ shortens the part of the step that descends; the others follow from
the dual problem, which has one unknown for each row.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import brentq, lsq_linear

from .._arrays import Bools, Floats
from ..fem.geometry import lengths

_SOFTNESS = 1e-9  # lets constraints be dependent, or contradict each other
_EASE = 30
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
    """`pulls` are the motions H gᵢ, and `products` the gᵢ · H gⱼ.

    `values` are those of all rows. The last ones are the constraints', for which `is_equality` is given, and the
    objective is the largest of the others.
    """
    count = len(values) - len(is_equality)
    gaps, values = values[:count] - values[:count].max(), values[count:]

    def step(weight: float, targets: Floats) -> tuple[Floats, Floats]:
        if count == 1:
            weights = np.append(weight, multipliers(products[1:, 1:], targets - weight * products[1:, 0], is_equality))
        else:
            weights = _minimax_weights(products, weight, gaps, targets, is_equality)
        return weights, -np.einsum("i,ink->nk", weights, pulls)

    def length(weight: float, targets: Floats) -> float:
        return float(lengths(step(weight, targets)[1]).max())

    def eased(share: float) -> Floats:
        return np.where(is_equality | (values > 0), share * values, values)

    restores_all = length(0, values) <= _RESTORING_SHARE * reach
    share = 1 if restores_all else brentq(lambda s: length(0, eased(s)) - _RESTORING_SHARE * reach, 0, 1, rtol=1e-9)
    targets, longest = eased(share), lengths(pulls[gaps.argmax()]).max()
    # The constraints may cancel nearly all of the objective's pull.
    weight = min(most_weight, 1e4 * reach / longest) if longest else 0.0
    is_cut_short = length(weight, targets) > reach
    if is_cut_short:
        weight *= brentq(lambda s: length(s * weight, targets) / reach - 1, 0, 1, xtol=1e-300, rtol=1e-9, disp=False)
    return Solution(*step(weight, targets), is_cut_short or not restores_all)


def _minimax_weights(products: Floats, weight: float, gaps: Floats, targets: Floats, is_equality: Bools) -> Floats:
    """The objective becomes a further unknown, which moves far more easily than the shape, and bounds its rows."""
    is_objective = np.arange(len(products)) < len(gaps)
    ease = _EASE * products.diagonal()[is_objective].max()
    values, is_equality = np.append(gaps + weight * ease, targets), np.pad(is_equality, (len(gaps), 0))
    return multipliers(products + ease * np.outer(is_objective, is_objective), values, is_equality)
