"""Checks the arrays that a user passes to a `Filter`, and makes a mesh and its regions of them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Bools, Floats
from .errors import MeshError, SettingsError
from .fem.elements import ELEMENTS, element_with
from .fem.matching import matched
from .fem.mesh import Block, Cells, Mesh
from .fem.topology import distinct, skin_at
from .filters.boundaries.blending import Blend
from .filters.boundaries.building import Named
from .filters.boundaries.links import Periodic
from .filters.boundaries.settings import PERIOD_KEYS, direction, transform_of
from .filters.boundaries.wall_pieces import Surroundings, sliding_of
from .filters.core import require_finite_points
from .filters.regions import Region
from .settings import BULK, FILTER_KEYS, FilterSettings, choice, items, number, parse_filter_settings, positive, section

CellsLike = ArrayLike | Mapping[str, ArrayLike]


def settings_of(name: str, given: Mapping[str, Any], has_design_faces: bool) -> FilterSettings:
    section("Filter()", given, FILTER_KEYS)
    settings = parse_filter_settings({**given, "filter_function_type": name})
    idle = [key for key in settings.keys_without_effect() if key in given]
    idle += ["design_faces"] if has_design_faces and not settings.is_bulk else []
    if idle:
        raise SettingsError(f'"{idle[0]}" has no effect on this "{name}" filter. Remove it.')
    return settings


def mesh_of(
    settings: FilterSettings,
    points: ArrayLike,
    cells: CellsLike | None,
    design_faces: CellsLike | None,
    is_piece: bool = False,
) -> Mesh:
    """The filter's mesh. A volume gets only the design faces that are given.

    With `is_piece` it is one MPI rank's, which may be empty, and may lack the cells behind its faces.
    """
    coordinates = _points(points, is_piece)
    count, dim = len(coordinates), np.shape(points)[1] if len(coordinates) else 3
    if settings.is_bulk:
        volume = _cells("cells", cells, count, (dim, 2), is_piece).of_dim(dim)
        faces = _cells("design_faces", design_faces, count, (dim - 1,), is_piece)
    else:
        volume, faces = Cells(), _cells("cells", cells, count, (2, 1), is_piece)
    if faces.dim == 3:
        raise MeshError(f'A design surface cannot hold volume cells. Pass faces, or use "{BULK}".')
    mesh = Mesh(coordinates, np.arange(count), distinct(faces), volume)
    require_finite_points(coordinates, mesh)
    if volume and faces and not is_piece:
        return replace(mesh, faces=matched(coordinates, mesh.faces, skin_at(volume, faces.touched_nodes(count))))
    return mesh


def moved_points(given: ArrayLike, count: int) -> Floats:
    points = _points(given, may_be_empty=not count)
    if len(points) != count:
        raise MeshError(f"The filter has {count} points, not {len(points)}. Make a new Filter for a new mesh.")
    return points


def _is_empty(given: Any) -> bool:
    return hasattr(given, "__len__") and len(given) == 0


def array(name: str, given: Any, kinds: str, expected: str) -> np.ndarray:
    """The argument as an array, whose dtype must be of one of the `kinds`."""
    try:
        values = np.array(given)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in kinds:
        raise SettingsError(f'"{name}" must be an array of {expected}.')
    return values


def _points(given: ArrayLike, may_be_empty: bool = False) -> Floats:
    if may_be_empty and _is_empty(given):
        return np.zeros((0, 3))
    points = array("points", given, "fiu", "numbers")
    if points.ndim != 2 or points.shape[1] not in (2, 3) or len(points) == 0:
        raise MeshError(f'"points" has shape {points.shape}. Pass (nodes, 3) or (nodes, 2), with at least one node.')
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    return padded


def _cells(name: str, given: CellsLike | None, point_count: int, dims: tuple[int, ...], may_be_empty: bool) -> Cells:
    """The cells of a mapping by element names, or of a bare array, which takes the first of `dims` that fits."""
    if given is None:
        return Cells()
    blocks = []
    named: Mapping[Any, ArrayLike] = given if isinstance(given, Mapping) else {None: given}
    for kind, rows in named.items():
        if may_be_empty and _is_empty(rows):
            continue
        nodes = array(name, rows, "iu", "integers, with rows of equal length")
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


def radius(given: Any, count: int) -> Floats | float:
    if np.ndim(given) == 0:
        return positive("filter_radius", given)
    radii = array("filter_radius", given, "fiu", "numbers").astype(float)
    if radii.shape != (count,) or not (np.isfinite(radii) & (radii > 0)).all():
        raise SettingsError(f'"filter_radius" must be one number above 0, or {count} of them.')
    return radii


def _marked(name: str, given: Any, count: int) -> Bools:
    """A mask of the nodes that are given by a mask or by indices."""
    nodes = array(name, given, "biu", "booleans or indices")
    if nodes.dtype == bool and nodes.shape == (count,) and nodes.any():
        return nodes
    if nodes.dtype == bool or nodes.ndim != 1 or not len(nodes) or nodes.min() < 0 or nodes.max() >= count:
        raise SettingsError(f'"{name}" must name some nodes: by {count} booleans, or by indices from 0 to {count - 1}.')
    return np.isin(np.arange(count), nodes)


def named(
    mesh: Mesh, fixed: ArrayLike | None, blend_radius: Any, periodic: Any, sliding: Any, designs_all: bool
) -> Named:
    """The fixed, periodic and sliding regions of the arguments."""
    count = len(mesh.points)
    regions = _fixed_regions(fixed, count)
    if number("blend_radius", blend_radius, at_least=0) and not regions:
        raise SettingsError('"blend_radius" has no effect without "fixed". Remove it.')
    pairs = enumerate(items("periodic_regions", periodic))
    sides = [_periodic(f"periodic_regions[{index}]", given, count) for index, given in pairs]
    found, walls = [], []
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


def _fixed_regions(fixed: ArrayLike | None, count: int) -> list[Region]:
    if fixed is None:
        return []
    held = fixed_components(fixed, count)
    if np.ndim(fixed) == 1:
        return [Region(held[:, 0], (True,) * 3)]
    return [Region(held[:, axis], tuple(each == axis for each in range(3))) for axis in range(3)]


def _periodic(name: str, given: Any, count: int) -> Periodic:
    entry = section(name, given, ("nodes", *PERIOD_KEYS))
    if len(items(f"{name}.nodes", entry.get("nodes"))) != 2:
        raise SettingsError(f'"{name}.nodes" must be a pair: the nodes of the first side, and those of the second.')
    first, second = (_marked(f"{name}.nodes", each, count) for each in entry["nodes"])
    return Periodic(first, second, transform_of(name, entry), name)


def fixed_components(fixed: ArrayLike | None, count: int) -> Bools:
    """The mask as (nodes, 3). A component that is not given is fixed where all given ones are."""
    if fixed is None or (not count and _is_empty(fixed)):
        return np.zeros((count, 3), bool)
    held: Bools = array("fixed", fixed, "b", "booleans")
    if held.shape not in ((count,), (count, 2), (count, 3)):
        raise SettingsError(f'"fixed" has shape {held.shape}. Pass ({count},) or ({count}, 3).')
    held = held.reshape(count, -1)
    return np.column_stack([held, *[held.all(axis=1)] * (3 - held.shape[1])])
