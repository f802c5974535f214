"""The one filter that serves the NumPy API and both of Kratos' optimization applications.

It checks meshes and fields, keeps the nodes in an order that suits the caches, and adds symmetry and boundaries.
"""

import logging
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Bools, Floats, Ints
from .._forks import lock_of
from ..errors import FieldError, MeshError, SettingsError, listing
from ..fem.mesh import Mesh
from ..fem.ordering import spatial_order
from ..fem.quality import require_valid
from ..settings import BULK, GREEN, SURFACE, FilterSettings
from ..solvers.system import Restriction
from .boundaries import Boundaries
from .boundaries.admissible import Admissible
from .boundaries.images import MARGIN, ExplicitWithImages, images_of, mirrors
from .explicit import Explicit
from .helmholtz import BulkSurfaceHelmholtz, SurfaceHelmholtz
from .operator import Operator
from .symmetry import Mirror, Revolution, Symmetrizer

_log = logging.getLogger(__name__)
_DRIFT = 0.01  # of the radius
_OPERATORS: dict[str, type[SurfaceHelmholtz | BulkSurfaceHelmholtz]] = {
    SURFACE: SurfaceHelmholtz,
    BULK: BulkSurfaceHelmholtz,
}


class FilterCore:
    """Fields have shape (nodes,) or (nodes, components), in the node order of the given mesh."""

    def __init__(
        self,
        mesh: Mesh,
        fixed: Bools,
        radius: Floats | float,
        settings: FilterSettings,
        boundaries: Boundaries | None = None,
    ) -> None:
        self.admissible = Admissible(boundaries or Boundaries(), fixed)
        with lock_of(self):
            self._set_up(mesh, fixed, radius, settings)

    def _set_up(self, mesh: Mesh, fixed: Bools, radius: Floats | float, settings: FilterSettings) -> None:
        require_filterable(mesh, fixed, settings)
        self.mesh, self.fixed, self.settings = mesh, fixed, settings
        self._order = spatial_order(mesh.points)
        self._position = np.argsort(self._order)
        ordered = mesh.reordered(self._order)
        self.operator = self._operator(ordered, float(np.max(radius)) * settings.support_per_radius)
        self._is_current, self._may_drift = False, self.admissible.is_curved
        self.update(mesh.points, radius)
        self._symmetrizer: Symmetrizer | None = None
        if settings.plane_symmetry:
            self._symmetrizer = Mirror(ordered, settings.plane_symmetry, self._ordered_support(self.support))
        elif settings.revolution:
            weights = self.operator.mass.to_scipy().diagonal()
            self._symmetrizer = Revolution(ordered, settings.revolution, weights)

    def _operator(self, ordered: Mesh, support: float) -> Operator:
        settings, boundaries = self.settings, self.admissible.boundaries
        if not settings.is_explicit:
            # To the operator, a node on no face is fixed. It follows its neighbours afterwards.
            fixed = (self.fixed | self.admissible.following[:, None])[self._order]
            return _OPERATORS[settings.filter_function_type](ordered, fixed, settings, self._restriction_of_solve)
        fixed = self.fixed[self._order]
        transforms = boundaries.periods + mirrors(ordered.points, boundaries.sliding)
        copies = images_of(ordered.points, transforms, MARGIN * support)
        return ExplicitWithImages(ordered, fixed, settings, copies) if copies else Explicit(ordered, fixed, settings)

    def _restriction_of_solve(self, free: Bools, scalar: bool) -> Restriction | None:
        if not (self.admissible.boundaries.links or self.admissible.boundaries.sliding):
            return None
        restriction = self.admissible.for_solver(~free.take(self._position, axis=0), scalar)
        return restriction and restriction.renumbered(self._position)

    def update(self, points: Floats, radius: Floats | float) -> None:
        """Makes the operator that of these coordinates. `radius` follows the settings' convention."""
        with lock_of(self):
            self._update(points, radius * self.settings.support_per_radius)

    def _update(self, points: Floats, support: Floats | float) -> None:
        if self._is_current and np.array_equal(points, self.points) and np.array_equal(support, self.support):
            return
        require_finite_points(points, self.mesh)
        ordered, mesh = points.take(self._order, axis=0), self.operator.mesh
        require_valid(ordered, mesh.volume, planar=mesh.volume.dim == 2)
        require_valid(ordered, mesh.faces)
        self._is_current = False
        self.operator.update(ordered, self._ordered_support(support))
        self.points: Floats = points.copy()
        self.admissible.move_to(self.points)
        self.support: Floats | float = support
        self._ordered_points, self._is_current = ordered, True

    def _ordered_support(self, support: Floats | float) -> Floats | float:
        return support[self._order] if isinstance(support, np.ndarray) else support

    @property
    def mean_weight(self) -> float:
        """The factor by which a mapped gradient is smaller than a nodal one, on average."""
        return float(self.operator.mass.scalar.sum() / len(self._order)) if self.settings.mass_scaling else 1.0

    def map(self, control: ArrayLike, name: str = "The control field") -> Floats:
        """The shape update A s."""

        def run(field: Floats, scalar: bool) -> Floats:
            shape = self.operator.forward(field, scalar)
            if (blend := self.admissible.blend(scalar)) is not None:
                shape *= blend.take(self._order, axis=0)
            return self._constrained(shape, scalar)

        return self._applied(run, control, name)

    def conforming(self, motion: Floats) -> Floats:
        """What the fixed nodes, the symmetry and the boundaries leave of a motion that has not been filtered."""

        def run(field: Floats, scalar: bool) -> Floats:
            return self._constrained(field * self.operator.free(scalar), scalar)

        return self._applied(run, motion, "The motion")

    def _constrained(self, field: Floats, scalar: bool) -> Floats:
        """The field, made symmetric and projected onto the boundaries' conditions."""
        if self._symmetrizer is not None:
            field = self._symmetrizer.apply(self._ordered_points, field, scalar) * self.operator.free(scalar)
        return self._admitted(field, scalar)

    def _admitted(self, field: Floats, scalar: bool, transposed: bool = False) -> Floats:
        restriction = self.admissible.restriction(scalar)
        return restriction.renumbered(self._position).apply(field, transposed) if restriction else field

    def inverse_map(self, gradient: ArrayLike, name: str = "The gradient") -> Floats:
        """The control gradient M⁻¹ Aᵀ g; without mass scaling, Aᵀ g."""

        def run(field: Floats, scalar: bool) -> Floats:
            field = self._admitted(field, scalar, transposed=True)
            if self._symmetrizer is not None:
                field = field * self.operator.free(scalar)
                field = self._symmetrizer.apply(self._ordered_points, field, scalar, transposed=True)
            if (blend := self.admissible.blend(scalar)) is not None:
                field *= blend.take(self._order, axis=0)
            mapped = self.operator.backward(field, scalar)
            return mapped if self.settings.mass_scaling else self.operator.weigh(mapped, scalar)

        return self._applied(run, gradient, name)

    def inverse_map_density(self, density: ArrayLike, name: str = "The gradient", per_area: bool = True) -> Floats:
        """`inverse_map` of a gradient that is given per area or volume, and not per node."""
        if self.settings.mass_scaling:
            density = self.integrate(density, name, per_area)
        return self.inverse_map(density, name)

    def integrate(self, density: ArrayLike, name: str = "The gradient", per_area: bool = True) -> Floats:
        """The nodal values of a density on the design faces, or else on the controls' domain."""
        return self._applied(lambda field, _: self.operator.integrate(field, per_area), density, name)

    def weigh(self, mapped_gradient: ArrayLike) -> Floats:
        """The field whose plain dot product with a control update is the change of the response."""
        if not self.settings.mass_scaling:
            return self._applied(lambda field, _: field, mapped_gradient, "The field")
        return self._applied(self.operator.weigh, mapped_gradient, "The field")

    def symmetric_factor(self, factor: Floats) -> Floats:
        """Lowers a nodal factor of at most 1, so that it keeps a shape update symmetric, periodic and tied."""
        if self._symmetrizer is not None:
            factor = np.clip(1 - self._symmetrizer.largest(1 - factor[self._order])[self._position], 0, factor)
        return self.admissible.lowered(factor)

    def as_motion(self, step: ArrayLike) -> Floats:
        """A user's step, checked and with three components."""
        field = self._checked(step, "The step")
        if field.size == len(field):
            raise FieldError(f"The step has shape {field.shape}. Pass a vector for each node.")
        return np.pad(field, ((0, 0), (0, 3 - field.shape[1])))

    def finished(self, points: Floats, motion: Floats) -> Floats:
        """The step, projected onto the boundaries' conditions. On curved walls that is not linear."""
        with lock_of(self):
            return self.admissible.finished(points, motion, float(np.mean(self.support)) / 2)

    def warn_of_drift(self, cure: str) -> None:
        """Warns once if nodes have left a curved wall, as they can in a loop of the user's own."""
        if self._may_drift and (miss := self.admissible.largest_miss(self.points)) > _DRIFT * np.min(self.support):
            self._may_drift = False
            _log.warning(
                "Nodes have left their curved wall by %.3g, since a linear map follows its tangent. %s", miss, cure
            )

    def unfilter(self, shape: ArrayLike) -> Floats:
        """The control s with A s = `shape`."""

        def run(field: Floats, scalar: bool) -> Floats:
            blend = self.admissible.blend(scalar)
            if blend is not None and not field[~self.operator.free(scalar)].any():  # a motion, and not coordinates
                field = np.divide(field, blend[self._order], out=field, where=blend[self._order] > 0)
            return self.operator.invert(field, scalar)

        return self._applied(run, shape, "The field")

    def extend(self, surface_motion: Floats) -> Floats:
        """The motion of the whole volume that goes with one of the design surface. Bulk filter only."""
        return self._applied(lambda field, _: self._bulk.extend(field), surface_motion, "The shape update")

    def condense(self, gradient: Floats, name: str) -> Floats:
        """The transpose of `extend`."""
        return self._applied(lambda field, _: self._bulk.condense(field), gradient, name)

    @property
    def _bulk(self) -> BulkSurfaceHelmholtz:
        assert isinstance(self.operator, BulkSurfaceHelmholtz)
        return self.operator

    def _applied(self, run: Callable[[Floats, bool], Floats], given: ArrayLike, name: str) -> Floats:
        """Checks a field, and calls `run` on it as three columns in the operator's order. Returns the given shape."""
        field, count = self._checked(given, name), len(self._order)
        columns = field.reshape(count, -1).take(self._order, axis=0)
        width = columns.shape[1]
        if width < 3:
            columns = np.hstack([columns, np.zeros((count, 3 - width))])
        with lock_of(self):  # The solvers have one set of work arrays.
            result = run(columns, width == 1).take(self._position, axis=0)
        return np.ascontiguousarray(result[:, :width]).reshape(field.shape)

    def _checked(self, given: ArrayLike, name: str) -> Floats:
        return checked_field(given, self.mesh.node_ids, name, self.mesh.volume.dim != 3)


def checked_field(given: ArrayLike, node_ids: Ints, name: str, may_be_planar: bool) -> Floats:
    count = len(node_ids)
    try:
        field = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise FieldError(f"{name} is not an array of numbers: {error}") from error
    if field.shape not in [(count,), (count, 1), (count, 3)] + [(count, 2)] * may_be_planar:
        raise FieldError(f"{name} has shape {field.shape}. Pass one of shape ({count},) or ({count}, 3).")
    if not np.isfinite(field).all():
        nodes = node_ids[~np.isfinite(field.reshape(count, -1)).all(axis=1)]
        raise FieldError(
            f"{name} is NaN or infinite at {listing('node', nodes.tolist())}. "
            "Check the analysis that delivers it: its supports, its material and its solver's convergence."
        )
    return field


def require_finite_points(points: Floats, mesh: Mesh) -> None:
    if not np.isfinite(points).all():
        nodes = mesh.node_ids[~np.isfinite(points).all(axis=1)].tolist()
        raise MeshError(f"The coordinates of {listing('node', nodes)} are NaN or infinite. Correct the mesh.")


def require_filterable(mesh: Mesh, fixed: Bools, settings: FilterSettings) -> None:
    name = settings.filter_function_type
    require_finite_points(mesh.points, mesh)
    if settings.is_bulk and not mesh.volume:
        raise MeshError(f'"{BULK}" needs volume elements, and the mesh has none. For a shell, use "{SURFACE}".')
    if not mesh.faces and not settings.is_explicit:
        raise MeshError(
            f'"{name}" needs faces, and none has all its nodes in the design surface. '
            f'Add the faces to it, or use "{GREEN}", which also works on bare nodes.'
        )
    if mesh.volume.dim == 2 and np.ptp(mesh.points[:, 2]) > 1e-9 * np.ptp(mesh.points[:, :2]):
        raise MeshError(f'A 2D domain must lie in a plane of constant z. For a shell, use "{SURFACE}".')
    require_valid(mesh.points, mesh.volume, planar=mesh.volume.dim == 2, corners_too=True)
    require_valid(mesh.points, mesh.faces)
    if fixed[mesh.faces.touched_nodes(len(fixed)) if mesh.faces else ...].all():
        raise SettingsError(
            "All nodes are fixed on the design surface, so the shape cannot change. "
            'Shrink "fixed_regions" and the damping regions, or widen the design surface.'
        )
