"""`kratos_bsfilter.Filter` for one rank's piece of a mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from .. import _arguments as arguments
from .._arguments import CellsLike
from .._arrays import Bools, Floats, Ints
from ..errors import FieldError, MeshError, SettingsError
from ..fem.geometry import lengths
from ..fem.mesh import element_size
from ..fem.ordering import spatial_order
from ..fem.quality import require_valid
from ..filters.core import checked_field, require_finite_points
from ..filters.helmholtz import BulkSurfaceHelmholtz, SurfaceHelmholtz
from ..filters.stiffening import automatic_length, beta_scaling
from ..meshing.cell_guard import DEFAULT_QUALITY_RATIO, CellGuard, least_useful
from ..settings import BULK, SURFACE, FilterSettings, number, section
from .partition import Partition
from .ranks import agreed, together, total
from .solver import Layout, Solver


class Filter:
    """A linear map A from control updates to shape updates, on a mesh that no rank holds whole.

    It has the arguments and methods of `kratos_bsfilter.Filter`. All ranks of `comm` must make each call, and an
    error on one is raised on all. Fields are on this rank's points, and results are equal at common nodes.

    Parameters
    ----------
    filter_function_type
        "helmholtz_surface" or "helmholtz_bulk_surface".
    points, cells, design_faces, fixed
        This rank's own cells and design faces, without ghosts, and their nodes. Indices are local. Any may be empty.
    global_ids
        An integer for each point, equal on all ranks that have that node.
    comm
        An mpi4py communicator; by default COMM_WORLD.
    petsc_options
        Such as ``{"pc_type": "hypre"}``. On the command line they have the prefix ``-bsfilter_``.
    """

    def __init__(
        self,
        filter_function_type: str,
        points: ArrayLike,
        cells: CellsLike | None,
        filter_radius: float | ArrayLike,
        *,
        global_ids: ArrayLike,
        comm: Any = None,
        design_faces: CellsLike | None = None,
        fixed: ArrayLike | None = None,
        blend_radius: float = 0.0,
        periodic_regions: Sequence[Mapping[str, Any]] = (),
        sliding_regions: Sequence[Mapping[str, Any]] = (),
        mesh_guard_quality_ratio: float = DEFAULT_QUALITY_RATIO,
        petsc_options: Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> None:
        self._comm = comm = MPI.COMM_WORLD if comm is None else comm
        with together(comm):
            parsed = self._settings = arguments.settings_of(filter_function_type, settings, design_faces is not None)
            _require_supported(parsed, blend_radius, periodic_regions, sliding_regions)
            self._ratio = number("mesh_guard_quality_ratio", mesh_guard_quality_ratio, above=0, below=1)
            self._options = {
                str(key).lstrip("-"): each for key, each in section("petsc_options", petsc_options or {}).items()
            }
            given = arguments.mesh_of(parsed, points, cells, design_faces, is_piece=True)
            count = len(given.points)
            self._order, self._ids = spatial_order(given.points), _ids(global_ids, count)
            self._position, mesh = np.argsort(self._order), replace(given, node_ids=self._ids).reordered(self._order)
            radius = arguments.radius(filter_radius, count) * parsed.support_per_radius
            self._support = radius[self._order] if isinstance(radius, np.ndarray) else radius
            marked = arguments.fixed_components(fixed, count)[self._order]
            del given
        agreed(comm, "A setting", (parsed, self._options, self._ratio))
        agreed(comm, '"filter_radius"', radius if np.ndim(radius) == 0 else "nodal" if count else None)
        self._dim = agreed(comm, "The cells' dimension", mesh.volume.dim or None) or 0
        if parsed.is_bulk and not self._dim:
            raise MeshError(f'"{BULK}" needs volume cells, and no rank has any. For a shell, use "{SURFACE}".')
        has_design = comm.allreduce(design_faces is not None, MPI.LOR)
        self._partition = Partition(comm, mesh, has_design, parsed.is_bulk, parsed.tie_seams)
        self._set_up(self._partition.held(marked, self._dim))

    def _set_up(self, held: Bools) -> None:
        comm, mesh, settings = self._comm, self._partition.mesh, self._settings
        with together(comm):
            require_valid(mesh.points, mesh.volume, planar=self._dim == 2, corners_too=True)
        if settings.is_bulk and settings.reference_length is None:
            length = automatic_length(mesh, self._support, lambda own: total(comm, own))
            settings = replace(settings, reference_length=length)
        with together(comm):
            self._operator = (BulkSurfaceHelmholtz if settings.is_bulk else SurfaceHelmholtz)(mesh, held, settings)
        self._guard: CellGuard | None = None
        self._solvers: dict[bool, Solver] = {}
        self._move_to(mesh.points)
        self._layout = Layout(comm, self._partition.unknowns, self._operator.system)

    def _move_to(self, points: Floats) -> None:
        comm, operator, mesh = self._comm, self._operator, self._partition.mesh
        with together(comm):
            require_valid(points, mesh.volume, planar=self._dim == 2)
            require_valid(points, mesh.faces)
        if isinstance(operator, BulkSurfaceHelmholtz):
            with together(comm):
                own = beta_scaling(mesh, points, self._support, operator.reference_length, self._settings, mean_r2=1.0)
            surface, bulk = total(comm, own.surface_energy), total(comm, own.bulk_energy)
            with together(comm):
                operator.assemble(points, self._support, replace(own, surface_energy=surface, bulk_energy=bulk))
        else:
            with together(comm):
                operator.update(points, self._support)
        self._points = points

    @property
    def iterations(self) -> int:
        """The number of iterations in the last solve of a vector field."""
        return self._solvers[False].iterations if False in self._solvers else 0

    def map(self, control: ArrayLike) -> Floats:
        """The shape update A s. At a common node, each rank passes the same control."""
        field, shape = self._columns(control, "The control field")
        return self._as_given(self._solve(self._operator.weigh(field, _is_scalar(shape)), shape), shape)

    def inverse_map(self, gradient: ArrayLike) -> Floats:
        """The control gradient M⁻¹ Aᵀ g. At a common node, g is the sum of what the ranks pass."""
        field, shape = self._columns(gradient, "The gradient")
        mapped = self._solve(field, shape)
        if not self._settings.mass_scaling:
            mapped = self._partition.nodes.reduced(np.add, self._operator.weigh(mapped, _is_scalar(shape)))
        return self._as_given(mapped, shape)

    def inner(self, first: ArrayLike, second: ArrayLike) -> float:
        """The product of two control fields over the whole mesh, in which `inverse_map` is the adjoint of `map`."""
        (one, shape), (other, _) = self._columns(first, "The field"), self._columns(second, "The field")
        with together(self._comm):
            if np.shape(second) != np.shape(first):
                raise FieldError(f"The fields have shapes {np.shape(first)} and {np.shape(second)}. Pass equal ones.")
        if self._settings.mass_scaling:
            return total(self._comm, np.sum(self._operator.weigh(one, _is_scalar(shape)) * other))
        return total(self._comm, np.sum((one * other)[self._partition.nodes.is_own]))

    def onto_walls(self, step: ArrayLike) -> Floats:
        """The step as it is, since there are no sliding walls."""
        return self._as_given(*self._columns(step, "The step"))

    def safe_share(self, step: ArrayLike) -> float:
        """The share of a shape update that all cells can take: 1, a power of a half, or 0. It is equal on all ranks.

        Unlike the filter of one process, it does not see faces meet.
        """
        (motion, shape), comm, mesh = self._columns(step, "The step"), self._comm, self._partition.mesh
        if _is_scalar(shape):
            raise FieldError("The step is a scalar field. Pass a vector for each node.")
        with together(comm):
            self._guard = self._guard or CellGuard(
                mesh.points, mesh.volume if self._dim else mesh.faces, self._dim == 2, self._ratio
            )
            judge, cells = self._guard.judge(self._points), self._guard.cells
            own = lengths(motion).max(initial=0), element_size(mesh.points, cells) if cells else 0.0
        share, (longest, size) = 1.0, np.max(comm.allgather(own), axis=0)
        while share * longest >= least_useful(size, longest):
            if not comm.allreduce(judge(share * motion) is not None, MPI.LOR):
                return share
            share /= 2
        return 0.0

    def update(self, points: ArrayLike) -> None:
        """Moves this rank's nodes. If it raises, the filter stays as it was."""
        with together(self._comm):
            moved = arguments.moved_points(points, len(self._order)).take(self._order, axis=0)
            require_finite_points(moved, self._partition.mesh)
        self._partition.require_same_places(moved)
        self._move_to(moved)

    def _solve(self, shares: Floats, shape: tuple[int, ...]) -> Floats:
        scalar = _is_scalar(shape)
        if scalar not in self._solvers:
            free = self._operator.free(scalar)
            self._solvers[scalar] = Solver(self._layout, free, self._settings.linear_solver_settings, self._options)
        return self._solvers[scalar].solve(self._operator.system_for(scalar), shares)

    def _columns(self, given: ArrayLike, name: str) -> tuple[Floats, tuple[int, ...]]:
        """Three columns in our order, and the given shape. A rank without nodes may pass any empty array."""
        count = len(self._order)
        with together(self._comm):
            is_empty = not (count or np.size(given))
            field = np.zeros((0, 3)) if is_empty else checked_field(given, self._ids, name, self._dim != 3)
        tail = agreed(self._comm, f"{name}'s shape after the nodes", field.shape[1:] if count else None)
        columns = field.reshape(count, -1).take(self._order, axis=0) if count else field
        return np.pad(columns, ((0, 0), (0, 3 - columns.shape[1]))), (count, *tail)

    def _as_given(self, columns: Floats, shape: tuple[int, ...]) -> Floats:
        return np.ascontiguousarray(columns.take(self._position, axis=0)[:, : (*shape, 1)[1]]).reshape(shape)


def _is_scalar(shape: tuple[int, ...]) -> bool:
    return shape[1:] in ((), (1,))


def _ids(given: ArrayLike, count: int) -> Ints:
    ids = arguments.array("global_ids", given, "iu", "integers") if count or np.size(given) else np.zeros(0, int)
    if ids.shape != (count,) or not np.diff(np.sort(ids)).all():
        raise SettingsError(f'"global_ids" must be {count} different integers, one for each point.')
    return ids.astype(np.int64)


def _require_supported(settings: FilterSettings, blend_radius: Any, periodic: Any, sliding: Any) -> None:
    given = {
        f'"{settings.filter_function_type}"': settings.is_explicit,
        '"blend_radius"': blend_radius,
        '"periodic_regions"': len(periodic),
        '"sliding_regions"': len(sliding),
        '"plane_symmetry"': settings.plane_symmetry,
        '"revolution"': settings.revolution,
        '"linear_solver_settings.solver_type"': "solver_type" in settings.linear_solver_settings,
    }
    if name := next(filter(given.get, given), None):
        raise SettingsError(f"The distributed filter does not support {name}. Do without it, or use one process.")
