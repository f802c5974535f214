"""Suggests a part's flat faces, straight edges and bores as groups."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ...fem.geometry import lengths
from ...fem.mesh import Cells
from ...fem.patches.bores import bores
from ...fem.patches.flats import BY_CHANCE, flats
from ...fem.patches.outlines import round_holes, straight_edges
from ...fem.patches.triangles import Triangles
from ..tables import shown
from .grouped import Group, GroupedMesh, unused_name
from .groups import Groups

_ROUNDED = 2e-5  # of the largest coordinate
_MOST_ROUNDING = 2e-4  # of the part's diagonal
_SAME_SIZE = 5e-3
_SAME_PLACE = 2e-3  # of the part's diagonal


class _Feature(NamedTuple):
    group: Group
    description: str
    sizes: tuple[float, ...]
    centre: Floats


def suggested(mesh: GroupedMesh) -> dict[str, tuple[Group, str]]:
    """The groups and their descriptions, by names such as flat_1.

    Within a kind the largest comes first, and of equal ones that at the least x, y, z.
    """
    points, groups = mesh.points, Groups(mesh)
    diagonal = float(np.linalg.norm(np.ptp(points, axis=0)))
    rounding = min(_ROUNDED * np.abs(points).max(), _MOST_ROUNDING * diagonal)
    surface = _Sides(mesh, groups.surface, rounding)
    triangles = Triangles(points, surface.simplices)
    found: dict[str, list[_Feature]] = {"flat": [], "edge": [], "bore": []}
    planes, is_free = flats(triangles, rounding), np.ones(len(surface.simplices), bool)
    sides, holes = surface, []
    if mesh.cells.dim == 3:
        for flat in planes:
            is_free[flat.members] = len(flat.members) <= BY_CHANCE
        holes = bores(triangles, is_free, rounding)
    elif groups.boundary:
        sides = _Sides(mesh, groups.boundary, rounding)
        holes = round_holes(triangles, sides.simplices, rounding)
        for edge in straight_edges(points, sides.simplices, rounding):
            words = f"length {edge.size:.4g}, along {_shown_axis(edge.direction)}"
            found["edge"] += sides.feature(edge.members, words, edge.size)
    is_bore = np.zeros(len(is_free), bool)
    for hole in holes if sides is surface else ():
        is_bore[hole.members] = True
    for flat in planes:
        if len(flat.members) < len(is_bore) and not is_bore[flat.members].any():
            found["flat"] += surface.feature(flat.members, f"normal {shown(flat.direction.round(3))}", flat.size)
    for hole in holes:
        words = f"diameter {2 * hole.radius:.4g}, axis {_shown_axis(hole.axis)}"
        words += f", depth {hole.depth:.4g}" * bool(hole.depth) + f", {hole.degrees:.0f}° of it" * (hole.degrees < 360)
        features = sides.feature(hole.members, words, hole.radius, hole.depth or 1.0)
        found["bore"] += [each._replace(centre=hole.centre) for each in features]
    return {
        unused_name(f"{kind}_{number}", mesh.groups): (each.group, each.description)
        for kind, features in found.items()
        for number, each in enumerate(_in_order(features, diagonal), 1)
    }


class _Sides:
    """Faces or edges as triangles or lines. Middle nodes count unless they all lie on the chords."""

    def __init__(self, mesh: GroupedMesh, sides: Cells, rounding: float) -> None:
        self._mesh, self._sides = mesh, sides
        is_curved = any(
            lengths(mesh.points[block.nodes[:, node]] - mesh.points[block.nodes[:, ends]].mean(axis=1)).max() > rounding
            for block in sides
            for node, ends in enumerate(block.element.extra_nodes, block.element.corner_count)
        )
        pieces = [block.nodes[:, block.element.simplices if is_curved else _fan(block.corners)] for block in sides]
        simplices = np.vstack([each.reshape(-1, sides.dim + 1) for each in pieces])
        owners = np.arange(len(sides)).repeat(np.concatenate([np.full(*each.shape[:2]) for each in pieces]))
        is_whole = np.diff(np.sort(simplices)).all(axis=1)  # A cell may be collapsed on purpose.
        self.simplices, self._owners = simplices[is_whole], owners[is_whole]
        self._counts = np.bincount(self._owners)

    def feature(self, members: Ints, description: str, *sizes: float) -> list[_Feature]:
        """A list with the feature of the sides that these simplices fill; empty if they fill none.

        Its cost grows only with the number of `members`, since a part may have thousands of features.
        """
        rows, counts = np.unique(self._owners[members], return_counts=True)
        if not len(rows := rows[counts == self._counts[rows]]):
            return []
        spans = self._sides.spans()
        sides = Cells(*(e.select(rows[(rows >= span.start) & (rows < span.stop)] - span.start) for e, span in spans))
        group = Group(np.unique(np.concatenate([block.nodes.ravel() for block in sides])))
        if sides.dim == self._mesh.cells.dim:
            group.cells = rows
        elif sides.dim == 2:
            group.faces = sides
        else:
            group.edges = sides
        points = self._mesh.points[group.nodes]
        return [_Feature(group, description, sizes, (points.min(axis=0) + points.max(axis=0)) / 2)]


def _fan(corners: Ints) -> list[list[int]]:
    return [[0, each - 1, each] for each in range(2, corners.shape[1])] or [[0, 1]]


def _in_order(features: list[_Feature], diagonal: float) -> list[_Feature]:
    """The features by falling size, then by position. Close values count as equal, so rounding decides nothing."""
    if not features:
        return []
    keys = np.array([[*-np.log(e.sizes) / _SAME_SIZE, *e.centre / (_SAME_PLACE * diagonal)] for e in features])
    ranks = np.zeros(len(keys), int)
    for column in keys.T:
        order = np.lexsort([column, ranks])
        ranks[order] = np.append(0, np.cumsum((np.diff(column[order]) > 1) | (np.diff(ranks[order]) > 0)))
    return [features[each] for each in np.lexsort([*keys.T[::-1], ranks])]


def _shown_axis(direction: Floats) -> str:
    """The direction of a line, with its first component that is not 0 positive."""
    direction = direction.round(3)
    return shown(direction * np.sign(direction[direction != 0][0]))
