"""The curvature that the last steps have shown: limited-memory BFGS, starting from the filter.

A step s belongs to the shape that it was taken on. So it is kept as the combination a of gradients that made it,
s = P a with P = A M⁻¹ Aᵀ, and filtered again on each new shape.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Floats

PAIRS = 6
_LEAST_COSINE = 1e-2  # between a step and the gradient's change; below it, the pair says too little


class Pair(NamedTuple):
    step: Floats  # a
    change: Floats  # y, of the Lagrangian's gradient


class InverseHessian(NamedTuple):
    """H g = P Σ c_k v_k for each response's gradient g, where the v are the gradients and the pairs' vectors."""

    vectors: Floats
    controls: Floats  # M⁻¹ Aᵀ v
    coefficients: Floats  # (responses, vectors)
    products: Floats  # gᵢ · H gⱼ
    knows_curvature: bool  # of the last step; else its scale means nothing


def inverse_hessian(
    gradients: Floats, pairs: list[Pair], control_of: Callable[[Floats], Floats], weighted: Callable[[Floats], Floats]
) -> InverseHessian:
    """The two-loop recursion, on coefficients. All its products are entries of one small matrix."""
    count = len(gradients)
    vectors = np.array([*gradients, *(vector for pair in pairs for vector in pair)])
    controls = np.array([control_of(each) for each in vectors])
    gram = np.einsum("in,jn->ij", np.array([weighted(each) for each in controls]), controls)
    gram = (gram + gram.T) / 2
    places = [(a, a + 1) for a in range(count, len(vectors), 2)]
    places = [(a, y) for a, y in places if gram[a, y] > _LEAST_COSINE * np.sqrt(gram[a, a] * gram[y, y]) > 0]

    result, shares = np.eye(len(vectors))[:count], []
    for a, y in reversed(places):
        shares.append(result @ gram[a] / gram[a, y])
        result[:, y] -= shares[-1]
    if places:
        a, y = places[-1]
        result *= np.sqrt(gram[a, a] / gram[y, y])
    for (a, y), share in zip(places, reversed(shares), strict=True):
        result[:, a] += share - result @ gram[y] / gram[a, y]
    products = result @ gram[:, :count]
    knows_curvature = bool(places) and places[-1][1] == len(vectors) - 1
    return InverseHessian(vectors, controls, result, (products + products.T) / 2, knows_curvature)
