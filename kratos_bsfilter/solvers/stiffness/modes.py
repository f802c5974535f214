"""The lowest modes of vibration, by a block Davidson method. Modes that coincide do it no harm."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from ..._arrays import Floats
from ...errors import SolverError
from .factors import Apply
from .multigrid import LANES

_NEAR = 2.0  # times the lowest eigenvalue; the modes beyond it hardly count, and may be less exact
_ERROR, _ERROR_BEYOND = 1e-11, 1e-4  # of an eigenvalue
_MOST_STEPS, _MOST_VECTORS = 200, 10 * LANES


def lowest_modes(
    stiffness: Apply, mass: Apply, solve: Callable[[Floats, float], Floats], size: int
) -> tuple[Floats, Floats]:
    """Up to four eigenvalues ω², ascending, and their modes as columns with a modal mass of 1.

    The mass matrix may be singular. `solve` takes loads and a tolerance, and its results meet the supports.
    """
    new = solve(mass(np.random.default_rng(0).normal(size=(size, LANES))), 1e-2)
    basis, forces, inertia = np.zeros((3, size, 0))
    for _ in range(_MOST_STEPS):
        for _ in range(2):  # Once is not enough in floating point.
            new = new - basis @ (forces.T @ new)
        squares, turn = eigh(new.T @ (pushed := stiffness(new)))
        turn = (turn / np.sqrt(np.abs(squares) + 1e-300))[:, squares > 1e-12 * squares.max()]
        basis, forces = np.hstack([basis, new @ turn]), np.hstack([forces, pushed @ turn])
        inertia = np.hstack([inertia, mass(new @ turn)])
        flexibilities, mixes = (each[..., ::-1] for each in eigh(basis.T @ inertia))  # 1 / ω²
        count = int(np.sum(flexibilities[:LANES] > 1e-12 * flexibilities[0]))
        values, lowest = 1 / flexibilities[:count], mixes[:, :count]
        residuals = forces @ lowest - inertia @ lowest * values
        new = solve(residuals, 1e-1)
        errors = np.einsum("ij,ij->j", residuals, new)
        is_open = errors > np.where(values < _NEAR * values[0], _ERROR, _ERROR_BEYOND)
        if not is_open.any():
            return values, basis @ lowest * np.sqrt(values)
        new = new[:, is_open] / np.sqrt(errors[is_open])
        if basis.shape[1] >= _MOST_VECTORS:
            basis, forces, inertia = (each @ mixes[:, : 3 * LANES] for each in (basis, forces, inertia))
    raise SolverError("The lowest modes have not converged. Check that the supports hold all of the part.")
