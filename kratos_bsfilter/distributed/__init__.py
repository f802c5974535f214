"""Both Helmholtz filters on a mesh that is partitioned over MPI ranks. It needs petsc4py and mpi4py, and not Kratos."""

from ..errors import VersionError

try:
    import mpi4py  # noqa: F401
    import petsc4py  # noqa: F401
except ImportError as error:
    raise VersionError(
        f'kratos_bsfilter.distributed needs {error.name}. Install the extra "distributed" against your PETSc and MPI, '
        "or run scripts/distributed.sh."
    ) from error

from .filter import Filter

__all__ = ["Filter"]
