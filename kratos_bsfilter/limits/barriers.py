"""Surfaces that a design must not cross: a box, a closed surface from a file, or its own first surface."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Bools, Floats
from ..fem.geometry import lengths, unit
from .rows import Rows
from .settings import BOX, LimitSettings
from .skin import Shape, area_vectors
from .tree import FacetTree

_SKEW = np.array([0.7548776662466927, 0.5698402909980532, 0.3247179572447460])  # along no edge of a real part
_MOST_SPLITS = 7  # of a facet that is partly buried


class Enclosure:
    """A closed surface, or a closed outline in a plane. Its facets may face either way.

    If `is_oriented`, those of each piece face one way, and pieces may overlap. `lids` close it where it is cut
    through, and distances do not count from them.
    """

    def __init__(self, corners: Floats, is_oriented: bool, lids: Floats | None = None) -> None:
        self._corners, self._tree, self._is_oriented = corners, FacetTree(corners), is_oriented
        self._closed = FacetTree(np.vstack([corners, lids])) if lids is not None and len(lids) else self._tree
        self._skew = unit(_SKEW[None] * (1, 1, corners.shape[1] == 3))
        self._epsilon = 1e-5 * float(np.ptp(corners, axis=(0, 1)).max())

    @classmethod
    def of(cls, shape: Shape) -> "Enclosure":
        return cls(shape.corners, True, shape.points[shape.skin.lids])

    @classmethod
    def union(cls, corners: Floats, is_oriented: bool) -> "Enclosure":
        """The union of pieces that may overlap or abut. Their buried facets do not count as walls."""
        whole, exposed, buried = cls(corners, is_oriented), [], []
        for depth in range(_MOST_SPLITS + 1):
            centres, offsets = (
                corners.mean(axis=1, keepdims=True),
                whole._epsilon * unit(area_vectors(corners))[:, None],
            )
            samples = np.hstack([centres, centres + 0.9 * (corners - centres), centres - 0.45 * (corners - centres)])
            sides = [whole.contains((samples + sign * offsets).reshape(-1, 3)) for sign in (1, -1)]
            is_buried = np.reshape(sides[0] & sides[1], samples.shape[:2])
            is_mixed = is_buried.any(axis=1) & ~is_buried.all(axis=1) & (depth < _MOST_SPLITS)
            exposed.append(corners[~is_mixed & ~is_buried[:, 0]])
            buried.append(corners[~is_mixed & is_buried[:, 0]])
            corners = _split(corners[is_mixed])
        return cls(np.vstack(exposed), is_oriented, np.vstack(buried)) if any(map(len, buried)) else whole

    def contains(self, points: Floats) -> Bools:
        crossings = self._closed.cast(points, self._skew)
        return np.asarray((crossings.windings if self._is_oriented else crossings.counts % 2) != 0)

    @cached_property
    def _outward_normals(self) -> Floats:
        normals = unit(area_vectors(self._corners))
        return np.where(self.contains(self._corners.mean(axis=1) + self._epsilon * normals)[:, None], -normals, normals)

    def level(self, points: Floats) -> tuple[Floats, Floats]:
        """The signed distances, negative inside, and their gradients."""
        facets, ways = self._tree.nearest(points)
        distances, signs = lengths(ways), np.where(self.contains(points), -1.0, 1.0)
        slopes = np.where(
            distances[:, None] > self._epsilon, -signs[:, None] * unit(ways), self._outward_normals[facets]
        )
        return signs * distances, slopes


def _split(corners: Floats) -> Floats:
    """Lines into halves, and triangles into quarters."""
    pieces = [(corners + corners[:, [index]]) / 2 for index in range(corners.shape[1])]
    return np.vstack(pieces + [(corners + np.roll(corners, 1, axis=1)) / 2] * (corners.shape[1] == 3))


class Sheet:
    """A surface that has no inside."""

    def __init__(self, corners: Floats) -> None:
        self._tree = FacetTree(corners)

    def level(self, points: Floats) -> tuple[Floats, Floats]:
        """The distances, and their gradients."""
        ways = self._tree.nearest(points)[1]
        return lengths(ways), -unit(ways)


class Barrier(NamedTuple):
    """`side` times the surface's level is to be at most `most`."""

    key: str  # of the filter
    given: float | str  # a distance from the first surface, or a file
    surface: Enclosure | Sheet
    side: float
    most: float


def barriers_of(
    settings: LimitSettings, first: Shape, enclosure_of: Callable[[str, str], Enclosure]
) -> Iterator[Barrier]:
    """All barriers but the box. `first` is the first design, and `enclosure_of` reads the file that a key names."""
    for key, side, files in (("inside", 1.0, [settings.inside]), ("outside", -1.0, settings.outside)):
        for file in (each for each in files if each and each != BOX):
            yield Barrier(key, file, enclosure_of(key, file), side, 0.0)
    for key, side in (("maximum_growth", 1.0), ("maximum_shrinkage", -1.0)):
        if (most := getattr(settings, key)) is not None:
            yield Barrier(key, most, Sheet(first.corners) if first.skin.is_shell else Enclosure.of(first), side, most)


def section(triangles: Floats, height: float) -> Floats:
    """The lines in which a closed surface meets a plane of constant z. A cap in that plane gives its outline."""
    low, high = triangles[:, :, 2].min(), triangles[:, :, 2].max()
    epsilon = 1e-5 * (high - low)
    cut = min(max(height, low + epsilon), high - epsilon) if low - epsilon <= height <= high + epsilon else height
    starts, ends = triangles, np.roll(triangles, -1, axis=1)
    crosses = (starts[:, :, 2] > cut) != (ends[:, :, 2] > cut)
    starts, ends = starts[crosses], ends[crosses]
    points = starts + (ends - starts) * ((cut - starts[:, 2]) / (ends[:, 2] - starts[:, 2]))[:, None]
    points[:, 2] = height
    lines, is_turned = points.reshape(-1, 2, 3), starts[::2, 2] < ends[::2, 2]
    return np.where(is_turned[:, None, None], lines[:, ::-1], lines)


def box_rows(shape: Shape, low: Floats, high: Floats) -> Rows:
    """Rows that keep each node inside a box."""
    dim, nodes = 2 if shape.skin.is_planar else 3, shape.skin.nodes
    normals = np.vstack([np.eye(3)[:dim], -np.eye(3)[:dim]])
    slack = np.append(high[:dim], -low[:dim]) - shape.points[nodes] @ normals.T
    slopes, nodes = np.tile(normals, (len(nodes), 1)), np.repeat(nodes, 2 * dim)
    areas = shape.node_areas[nodes]
    return Rows.of(nodes[:, None], slopes[:, None], slack.ravel(), areas, shape.points[nodes], len(shape.points))


def mirror_rows(shape: Shape) -> Iterator[Rows]:
    """Rows that keep nodes off the planes of symmetry: by half of their distance, and a quarter of a facet."""
    nodes, areas = shape.skin.nodes, shape.node_areas
    for mirror in shape.skin.mirrors:
        levels = mirror.level(shape.points[nodes])[0]
        side, sizes = np.sign(levels.sum()), shape.node_sizes[nodes]
        is_off = np.abs(levels) > 1e-3 * sizes
        slack = np.minimum(side * levels / 2, (side * levels - sizes / 4).clip(min=0))[is_off]
        own, slopes = nodes[is_off], np.tile(-side * mirror.normal, (len(slack), 1, 1))
        yield Rows.of(own[:, None], slopes, slack, areas[own], shape.points[own], len(shape.points))


def level_rows(shape: Shape, barrier: Enclosure | Sheet, side: float, most: float) -> Rows:
    """Rows that keep `side` times the barrier's level at most `most`, at each node and each edge's middle."""
    skin = shape.skin
    pairs = np.vstack([np.column_stack([skin.nodes, skin.nodes]), skin.edges])
    places, areas = shape.points[pairs].mean(axis=1), shape.node_areas[pairs].mean(axis=1)
    levels, slopes = barrier.level(places)
    slopes = np.repeat(side * slopes[:, None] / 2, 2, axis=1)
    return Rows.of(
        pairs, slopes, most - side * levels, areas * shape.areas.sum() / areas.sum(), places, len(shape.points)
    )
