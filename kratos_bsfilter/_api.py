"""The filters for users' own loops: points and cells in, fields in and out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _arguments as arguments
from ._arguments import CellsLike
from ._arrays import Floats
from .errors import FieldError, MeshError
from .fem.gaps import at_small_holes
from .fem.topology import skin
from .filters.boundaries.building import build
from .filters.core import FilterCore
from .filters.design_faces import warn_of_holes
from .meshing.cell_guard import DEFAULT_QUALITY_RATIO
from .meshing.guard import MeshGuard
from .settings import number


class Filter:
    """A linear map A from control updates to shape updates.

    Fields have shape (nodes,) or (nodes, 3); on a 2D mesh also (nodes, 2).

    Parameters
    ----------
    filter_function_type
        "helmholtz_surface", "helmholtz_bulk_surface", "regularized_green", "explicit_linear" or
        "explicit_gaussian".
    points
        Coordinates of shape (nodes, 3) or (nodes, 2).
    cells
        Rows of indices into `points`, in Kratos' node order: the volume for the bulk filter, else the
        faces. A mixed mesh is a dict such as ``{"triangle3": ..., "quadrilateral4": ...}``. The
        explicit filters accept None, and then weigh all nodes alike.
    filter_radius
        One number, or one for each node.
    design_faces
        Bulk filter only: the faces that may move, in the form of `cells`. By default the whole skin.
        They may split the skin in another way than the cells do, or be of another order.
    fixed
        True where a node (nodes,) or one of its components (nodes, 3) is held.
    blend_radius
        The distance over which the shape leaves the fixed nodes tangentially.
    periodic_regions
        Entries ``{"nodes": (first, second), "translation": [x, y, z]}``, or with "point", "axis" and "angle" in
        degrees, that take the first side onto the second. Nodes are booleans or indices.
    sliding_regions
        Entries ``{"nodes": wall}``. They stay on the surface that they start on; see `onto_walls`.
    mesh_guard_quality_ratio
        The share of its first quality that `safe_share` leaves each cell.
    **settings
        The keys of the JSON settings: radius_convention, reference_length, mass_scaling, beta,
        stiffening_exponent, poisson_ratio, linear_solver_settings, matrix_free_filtering, plane_symmetry,
        plane_symmetry_settings, revolution, revolution_settings and tie_seams.

    Raises
    ------
    BSFilterError
        For a wrong argument, a mesh that cannot be filtered or a solve that does not converge.

    Examples
    --------
    >>> points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
    >>> smoothing = Filter("helmholtz_surface", points, [[0, 1, 2, 3]], 2.0)
    >>> smoothing.map([1, 0, 0, 0]).round(2).tolist()
    [0.38, 0.22, 0.18, 0.22]
    """

    def __init__(
        self,
        filter_function_type: str,
        points: ArrayLike,
        cells: CellsLike | None,
        filter_radius: float | ArrayLike,
        *,
        design_faces: CellsLike | None = None,
        fixed: ArrayLike | None = None,
        blend_radius: float = 0.0,
        periodic_regions: Sequence[Mapping[str, Any]] = (),
        sliding_regions: Sequence[Mapping[str, Any]] = (),
        mesh_guard_quality_ratio: float = DEFAULT_QUALITY_RATIO,
        **settings: Any,
    ) -> None:
        parsed = arguments.settings_of(filter_function_type, settings, design_faces is not None)
        self._ratio = number("mesh_guard_quality_ratio", mesh_guard_quality_ratio, above=0, below=1)
        mesh = arguments.mesh_of(parsed, points, cells, design_faces)
        if parsed.is_bulk and design_faces is None:
            mesh = replace(mesh, faces=skin(mesh.volume))
        coordinates, count = mesh.points, len(mesh.points)
        self._radius = arguments.radius(filter_radius, count)
        named = arguments.named(mesh, fixed, blend_radius, periodic_regions, sliding_regions, design_faces is None)
        for wall in named.walls if parsed.is_bulk and design_faces is None else ():
            mesh = replace(mesh, faces=mesh.faces.select(~mesh.faces.within(wall)))
        in_design = mesh.faces.touched_nodes(count) if parsed.is_bulk else np.ones(count, bool)
        mesh, held, boundaries = build(mesh, in_design, named, parsed)
        if not parsed.is_bulk:
            warn_of_holes(mesh, at_small_holes(coordinates, mesh.faces), held)
        self._core = FilterCore(mesh, held, self._radius, parsed, boundaries)
        self._guard: MeshGuard | None = None

    def map(self, control: ArrayLike) -> Floats:
        """The shape update A s of a control update s.

        Parameters
        ----------
        control
            One value or one vector for each node.

        Returns
        -------
        ndarray
            Of the same shape, smooth over the radius, and zero where nodes are fixed.
        """
        return self._core.map(control)

    def inverse_map(self, gradient: ArrayLike) -> Floats:
        """The control gradient M⁻¹ Aᵀ g; without mass scaling, Aᵀ g.

        Parameters
        ----------
        gradient
            A response's derivative g by each node's position, as a solver delivers it: not divided by areas.

        Returns
        -------
        ndarray
            Of the same shape. It does not depend on the mesh, and ``map(-inverse_map(g))`` descends.
        """
        return self._core.inverse_map(gradient)

    def inner(self, first: ArrayLike, second: ArrayLike) -> float:
        """The product of two control fields for which ``inner(inverse_map(g), s)`` is ``g · map(s)``.

        Use it in place of the dot product wherever an algorithm projects or compares mapped gradients.
        """
        weighted = self._core.weigh(first)
        if np.shape(second) != weighted.shape:
            raise FieldError(f"The fields have shapes {weighted.shape} and {np.shape(second)}. Pass equal ones.")
        return float(np.sum(weighted * np.asarray(second)))

    def onto_walls(self, step: ArrayLike) -> Floats:
        """A shape update that ends on the curved sliding walls, where `map` gives one along their tangents.

        Call it on each step before you add that to the points. Without such walls, a mapped step stays as it is.
        """
        return self._core.finished(self._core.points, self._core.as_motion(step))[:, : np.shape(step)[1]]

    def safe_share(self, step: ArrayLike) -> float:
        """The share of a shape update that the mesh can take, from 0 to 1.

        With that share, no cell inverts or nearly collapses, no face of a shell folds over, and none passes through
        another. It is 1 for a safe step, and 0 where no useful part of it is left.
        """
        core, mesh = self._core, self._core.mesh
        motion = core.as_motion(step)
        if not mesh.domain:
            raise MeshError('"safe_share" needs cells to watch, and this filter has none.')
        if self._guard is None:
            self._guard = MeshGuard(mesh.points, mesh.domain, mesh.volume.dim == 2, self._ratio)
            self._guard.finished = lambda share: core.finished(core.points, share)
        return self._guard.check(core.points, motion).share

    def update(self, points: ArrayLike) -> None:
        """Moves the nodes. The cells, the fixed nodes and the reference length stay.

        Parameters
        ----------
        points
            All coordinates, in the order of the first ones.

        Raises
        ------
        MeshError
            If a cell is inverted there. The filter then stays as it was.
        """
        self._core.update(arguments.moved_points(points, len(self._core.points)), self._radius)
        self._core.warn_of_drift('Pass each step through "onto_walls".')
