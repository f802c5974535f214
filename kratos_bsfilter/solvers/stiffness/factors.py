"""Direct solvers for a stiffness matrix."""

from collections.abc import Callable

from scipy import sparse

from ..._arrays import Floats
from ..direct import symmetric_lu

Apply = Callable[[Floats], Floats]


def lu(matrix: sparse.sparray) -> Apply:
    """Solves by a sparse LU decomposition. Raises RuntimeError for a matrix that is exactly singular."""
    columns = sparse.csc_array(matrix)
    columns.eliminate_zeros()
    return symmetric_lu(columns).solve
