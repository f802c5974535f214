"""Direct solvers for a stiffness matrix."""

from collections.abc import Callable

from scipy import sparse
from scipy.sparse.linalg import splu

from ..._arrays import Floats

Apply = Callable[[Floats], Floats]


def lu(matrix: sparse.sparray) -> Apply:
    """Solves by a sparse LU decomposition. Raises RuntimeError for a matrix that is exactly singular."""
    columns = sparse.csc_array(matrix)
    columns.eliminate_zeros()
    return splu(columns, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
