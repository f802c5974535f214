"""The machine, and how near the solver's loops come to its memory bandwidth."""

import platform
import re
import timeit
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path

import numpy as np
from cases import BULK, case_for
from scipy import sparse

from kratos_bsfilter import Filter
from kratos_bsfilter._jit import thread_count
from kratos_bsfilter.filters.helmholtz import BulkSurfaceHelmholtz
from kratos_bsfilter.solvers import _kernels
from kratos_bsfilter.solvers.level import Level


def description() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    packages = ", ".join(f"{name} {version(name)}" for name in ("KratosMultiphysics", "numpy", "numba"))
    processor = names[0] if names else platform.processor()
    return f"{processor}, {thread_count()} threads; Python {platform.python_version()}, {packages}"


def _rate(call: Callable[[], object], moved_bytes: int) -> float:
    return moved_bytes / min(timeit.repeat(call, number=1, repeat=12)) / 1e9


def bandwidth(quick: bool) -> Iterator[list[str]]:
    """Counts each array once per pass, on a solid that is far larger than the caches."""
    yield ["loop", "GB/s", "of the streaming rate"]
    first, second = np.ones((2, 100_000 if quick else 50_000_000))
    streaming = _rate(lambda: _kernels.dot(first, second), 2 * first.nbytes)
    yield ["streaming: a dot product of two large arrays", f"{streaming:.1f}", "100%"]

    case = case_for(BULK, quick)
    size = case.size / (1 if quick else 1.7)
    mesh = case.module.mesh(size)
    operator = Filter(BULK, mesh.points, mesh.cells, 10 * size)._core.operator
    assert isinstance(operator, BulkSurfaceHelmholtz) and operator.system.blocks is not None
    matrix, scalar = operator.system, operator.system.scalar_part()
    x, y = np.ones((2, *mesh.points.shape))
    level = Level(scalar, np.ones(len(x), bool), sparse.csr_array((len(x), 0)))
    half = operator.system.blocks
    loops = {
        "product with 3×3 blocks": (
            lambda: matrix.multiply(x, y),
            half.pattern.indices.nbytes + half.values.nbytes + 2 * x.nbytes,
        ),
        "scalar product, three components": (
            lambda: scalar.multiply(x, y),
            matrix.indices.nbytes + matrix.scalar.nbytes + 2 * x.nbytes,
        ),
        "Gauss-Seidel sweep": (
            lambda: level.descend(x, y[:0]),
            level._chunks.nbytes + level._values.nbytes + 3 * x.nbytes,
        ),
    }
    for label, (call, moved_bytes) in loops.items():
        rate = _rate(call, moved_bytes)
        yield [f"{label}, {len(mesh.cells):,} tetrahedra", f"{rate:.1f}", f"{rate / streaming:.0%}"]
