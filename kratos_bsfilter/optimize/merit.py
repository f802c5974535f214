"""One number that ranks designs: the objective, plus a price on each constraint's violation."""

import numpy as np

from .._arrays import Bools, Floats
from . import subproblem


def violations(values: Floats, is_equality: Bools) -> Floats:
    """`values` are the objective's and then the constraints'."""
    return np.where(is_equality, np.abs(values[1:]), values[1:].clip(min=0))


def multipliers(products: Floats, is_active: Bools, is_equality: Bools) -> Floats:
    """Those that leave the shortest gradient of the Lagrangian. Unlike a step's, they do not depend on its reach."""
    among, result = np.flatnonzero(is_active) + 1, np.zeros(len(is_active))
    active = products[np.ix_(among, among)]
    result[is_active] = subproblem.multipliers(active, -products[among, 0], is_equality[is_active])
    return result


def prices(products: Floats, multipliers: Floats, sizes: Floats, mended: Floats, cost: float) -> Floats:
    """A little more than a violation gains the objective, and enough for a step to pay that mends some at a `cost`."""
    squares = products.diagonal()
    rates = np.sqrt(np.divide(squares[0], squares[1:], out=np.zeros(len(mended)), where=squares[1:] > 0))
    result = np.maximum(1.2 * np.abs(multipliers), 0.1 * rates) if squares[0] > 0 else 1 / np.where(sizes > 0, sizes, 1)
    worth = result @ mended
    return result * 2 * cost / worth if 0 < worth < 2 * cost else result
