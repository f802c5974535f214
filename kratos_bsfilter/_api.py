"""The filters for users' own loops: points and cells in, fields in and out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Bools, Floats
from .errors import FieldError, MeshError, SettingsError
from .fem.elements import ELEMENTS, element_with
from .fem.gaps import at_small_holes
from .fem.matching import matched
from .fem.mesh import Block, Cells, Mesh
from .fem.topology import distinct, skin, skin_at
from .filters.boundaries.blending import Blend
from .filters.boundaries.building import Named, build
from .filters.boundaries.links import Periodic
from .filters.boundaries.settings import PERIOD_KEYS, direction, transform_of
from .filters.boundaries.wall_pieces import Surroundings, sliding_of
from .filters.core import FilterCore, require_finite_points
from .filters.design_faces import warn_of_holes
from .filters.regions import Region
from .settings import BULK, FILTER_KEYS, choice, items, number, parse_filter_settings, positive, section

CellsLike = ArrayLike | Mapping[str, ArrayLike]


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
        **settings: Any,
    ) -> None:
        section("Filter()", settings, FILTER_KEYS)
        parsed = parse_filter_settings({**settings, "filter_function_type": filter_function_type})
        idle = [key for key in parsed.keys_without_effect() if key in settings]
        idle += ["design_faces"] if design_faces is not None and not parsed.is_bulk else []
        if idle:
            raise SettingsError(f'"{idle[0]}" has no effect on this "{filter_function_type}" filter. Remove it.')

        coordinates = _points(points)
        count, dim = len(coordinates), np.shape(points)[1]
        if parsed.is_bulk:
            volume = _cells("cells", cells, count, (dim, 2)).of_dim(dim)
            faces = skin(volume) if design_faces is None else _cells("design_faces", design_faces, count, (dim - 1,))
        else:
            volume, faces = Cells(), _cells("cells", cells, count, (2, 1))
        if faces.dim == 3:
            raise MeshError(f'A design surface cannot hold volume cells. Pass faces, or use "{BULK}".')
        mesh = Mesh(coordinates, np.arange(count), distinct(faces), volume)
        self._radius = _radius(filter_radius, count)
        require_finite_points(coordinates, mesh)
        if design_faces is not None:
            cell_faces = skin_at(volume, faces.touched_nodes(count))
            mesh = replace(mesh, faces=matched(coordinates, mesh.faces, cell_faces))
        named = _named(mesh, fixed, blend_radius, periodic_regions, sliding_regions, design_faces is None)
        for wall in named.walls if parsed.is_bulk and design_faces is None else ():
            mesh = replace(mesh, faces=mesh.faces.select(~mesh.faces.within(wall)))
        in_design = mesh.faces.touched_nodes(count) if parsed.is_bulk else np.ones(count, bool)
        mesh, held, boundaries = build(mesh, in_design, named, parsed)
        if not parsed.is_bulk:
            warn_of_holes(mesh, at_small_holes(coordinates, mesh.faces), held)
        self._core = FilterCore(mesh, held, self._radius, parsed, boundaries)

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
        coordinates = _points(points)
        if len(coordinates) != len(self._core.points):
            raise MeshError(
                f"The filter has {len(self._core.points)} points, not {len(coordinates)}. "
                "Make a new Filter for a new mesh."
            )
        self._core.update(coordinates, self._radius)
        self._core.warn_of_drift('Pass each step through "onto_walls".')


def _array(name: str, given: Any, kinds: str, expected: str) -> np.ndarray:
    try:
        array = np.array(given)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in kinds:
        raise SettingsError(f'"{name}" must be an array of {expected}.')
    return array


def _points(given: ArrayLike) -> Floats:
    points = _array("points", given, "fiu", "numbers")
    if points.ndim != 2 or points.shape[1] not in (2, 3) or len(points) == 0:
        raise MeshError(f'"points" has shape {points.shape}. Pass (nodes, 3) or (nodes, 2), with at least one node.')
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    return padded


def _cells(name: str, given: CellsLike | None, point_count: int, dims: tuple[int, ...]) -> Cells:
    """A bare array is of the first of `dims` that has an element with so many nodes."""
    if given is None:
        return Cells()
    blocks = []
    named: Mapping[Any, ArrayLike] = given if isinstance(given, Mapping) else {None: given}
    for kind, rows in named.items():
        nodes = _array(name, rows, "iu", "integers, with rows of equal length")
        if kind is None:
            fitting = [(dim, each.node_count) for dim in dims for each in ELEMENTS.values() if each.dim == dim]
            fitting = [each for each in fitting if nodes.shape[1:] == each[1:]]
            element = element_with(*fitting[0]) if fitting else None
        else:
            element = ELEMENTS[choice(name, kind, tuple(ELEMENTS))]
        if element is None or nodes.shape[1:] != (element.node_count,):
            raise MeshError(
                f'"{name}" has shape {nodes.shape}, which fits no {kind or "element"}. Pass one row a cell.'
            )
        outside = ((nodes < 0) | (nodes >= point_count)).any(axis=1)
        if outside.any():
            raise MeshError(
                f'Row {outside.argmax()} of "{name}" names a point outside 0 to {point_count - 1}. Indices start at 0.'
            )
        blocks.append(Block(element, nodes, np.arange(len(nodes))))
    cells = Cells(*blocks)
    if len(cells.of_dim(cells.dim)) != len(cells):
        raise MeshError(f'"{name}" mixes cells of different dimensions. Keep those of dimension {cells.dim}.')
    return cells


def _radius(given: Any, count: int) -> Floats | float:
    if np.ndim(given) == 0:
        return positive("filter_radius", given)
    radius = _array("filter_radius", given, "fiu", "numbers").astype(float)
    if radius.shape != (count,) or not (np.isfinite(radius) & (radius > 0)).all():
        raise SettingsError(f'"filter_radius" must be one number above 0, or {count} of them.')
    return radius


def _marked(name: str, given: Any, count: int) -> Bools:
    nodes = _array(name, given, "biu", "booleans or indices")
    if nodes.dtype == bool and nodes.shape == (count,) and nodes.any():
        return nodes
    if nodes.dtype == bool or nodes.ndim != 1 or not len(nodes) or nodes.min() < 0 or nodes.max() >= count:
        raise SettingsError(f'"{name}" must name some nodes: by {count} booleans, or by indices from 0 to {count - 1}.')
    return np.isin(np.arange(count), nodes)


def _named(
    mesh: Mesh, fixed: ArrayLike | None, blend_radius: Any, periodic: Any, sliding: Any, designs_all: bool
) -> Named:
    count, sides, found, walls = len(mesh.points), [], [], []
    regions = _regions(fixed, count)
    if number("blend_radius", blend_radius, at_least=0) and not regions:
        raise SettingsError('"blend_radius" has no effect without "fixed". Remove it.')
    for index, given in enumerate(items("periodic_regions", periodic)):
        entry = section(name := f"periodic_regions[{index}]", given, ("nodes", *PERIOD_KEYS))
        if len(items(f"{name}.nodes", entry.get("nodes"))) != 2:
            raise SettingsError(f'"{name}.nodes" must be a pair: the nodes of the first side, and those of the second.')
        first, second = (_marked(f"{name}.nodes", each, count) for each in entry["nodes"])
        sides.append(Periodic(first, second, transform_of(name, entry), name))
    for index, given in enumerate(items("sliding_regions", sliding)):
        entry = section(name := f"sliding_regions[{index}]", given, ("nodes", "normal"))
        walls.append(nodes := _marked(f"{name}.nodes", entry.get("nodes"), count))
        faces = skin_at(mesh.volume, nodes) if mesh.volume else mesh.faces
        design = Cells() if mesh.volume and designs_all else mesh.faces
        around = Surroundings(mesh.points, mesh.node_ids, faces, design, 2 if faces.dim == 1 else 3)
        found += sliding_of(
            around, nodes, direction(f"{name}.normal", entry["normal"]) if "normal" in entry else None, name, []
        )
    return Named(regions, [Blend(*each, blend_radius) for each in regions if blend_radius], sides, found, walls)


def _regions(fixed: ArrayLike | None, count: int) -> list[Region]:
    """The nodes that are held in each component, as regions."""
    if fixed is None:
        return []
    held: Bools = _array("fixed", fixed, "b", "booleans")
    if held.shape not in ((count,), (count, 2), (count, 3)):
        raise SettingsError(f'"fixed" has shape {held.shape}. Pass ({count},) or ({count}, 3).')
    if held.ndim == 1:
        return [Region(held, (True, True, True))]
    if held.size == 2 * count:
        held = np.column_stack([held, held.all(axis=1)])
    return [Region(held[:, axis], tuple(each == axis for each in range(3))) for axis in range(3)]
