"""The copies of a model that periodic sides and planes of symmetry stand for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..._arrays import Bools, Floats
from ...fem.mesh import Mesh
from ...fem.ordering import spatial_order
from ...settings import FilterSettings
from ..explicit import Explicit, KernelOperator
from .links import Transform
from .walls import Plane, Sliding

_MOST_IMAGES = 80
MARGIN = 1.25  # on the radius, since the nodes move


class Image(NamedTuple):
    transform: Transform
    is_near: Bools  # the nodes whose copy comes within the cutoff of the model


def bounding_planes(points: Floats, sliding: Sequence[Sliding]) -> list[Plane]:
    """The sliding planes that have all of the model on one side."""
    planes, rounding = [e.wall for e in sliding if isinstance(e.wall, Plane)], 1e-4 * np.ptp(points, axis=0).max()
    levels = (each.level(points)[0] for each in planes)
    return [each for each, own in zip(planes, levels, strict=True) if (own.min() > -rounding) != (own.max() < rounding)]


def mirrors(points: Floats, sliding: Sequence[Sliding]) -> list[Transform]:
    """The reflections in the bounding planes."""
    return [
        Transform(np.eye(3) - 2 * np.outer(each.normal, each.normal), 2 * (each.normal @ each.point) * each.normal)
        for each in bounding_planes(points, sliding)
    ]


def images_of(points: Floats, generators: Sequence[Transform], cutoff: float) -> list[Image]:
    """The copies that the transforms generate and that come within `cutoff` of the points."""
    if not generators:
        return []
    tree, size = cKDTree(points), np.ptp(points, axis=0).max()
    probes = points.mean(axis=0) + size * np.eye(4, 3)
    found, seen = [Image(Transform(np.eye(3), np.zeros(3)), np.ones(len(points), bool))], [probes]
    for image in found:
        for generator in (each for own in generators for each in (own, own.inverse())):
            transform = generator.after(image.transform)
            if len(found) > _MOST_IMAGES or any(np.abs(transform(probes) - each).max() < 1e-3 * size for each in seen):
                continue
            seen.append(transform(probes))
            if (is_near := tree.query(transform(points), distance_upper_bound=cutoff)[0] < cutoff).any():
                found.append(Image(transform, is_near))
    return found[1:]


class ExplicitWithImages(KernelOperator):
    """An explicit kernel that also reaches the copies. They have the model's controls, turned."""

    def __init__(self, mesh: Mesh, fixed: Bools, settings: FilterSettings, images: Sequence[Image]) -> None:
        super().__init__(mesh, fixed, settings)
        count, faces = len(mesh.points), mesh.faces
        self._transforms = [Transform(np.eye(3), np.zeros(3)), *(each.transform for each in images)]
        self._sources = [np.arange(count)]
        for _, is_near in images:
            copied = mesh.faces.select(~mesh.faces.within(~is_near))
            nodes = copied.touched_nodes(count) | is_near
            faces += copied.renumbered(sum(map(len, self._sources)) + np.cumsum(nodes) - 1)
            self._sources.append(np.flatnonzero(nodes))
        self._order = spatial_order(points := self._copies(mesh.points))
        self._position, self._all_sources = np.argsort(self._order), np.concatenate(self._sources)[self._order]
        whole = Mesh(points, mesh.node_ids[np.concatenate(self._sources)], faces).reordered(self._order)
        self.explicit = Explicit(whole, fixed[self._all_sources], settings)

    def _copies(self, points: Floats) -> Floats:
        return np.vstack([each(points[nodes]) for each, nodes in zip(self._transforms, self._sources, strict=True)])

    def update(self, points: Floats, support: Floats | float) -> None:
        radii = support[self._all_sources] if isinstance(support, np.ndarray) else support
        self.explicit.update(self._copies(points)[self._order], radii)
        self._points, self.reference_length = points, self.explicit.reference_length
        self._update_mass()

    def _turns(self, scalar: bool) -> list[Floats]:
        return [np.eye(3) if scalar else each.matrix for each in self._transforms]

    def _extended(self, field: Floats, scalar: bool) -> Floats:
        parts = zip(self._turns(scalar), self._sources, strict=True)
        return np.vstack([np.einsum("ij,nj->ni", turn, field[nodes]) for turn, nodes in parts])[self._order]

    def forward(self, control: Floats, scalar: bool) -> Floats:
        return self.explicit.spread(self._extended(self.mass @ control, scalar), scalar)[self._position[: len(control)]]

    def backward(self, gradient: Floats, scalar: bool) -> Floats:
        padded, result = np.zeros((len(self._order), 3)), np.zeros(gradient.shape)
        padded[self._position[: len(gradient)]] = gradient
        mapped = self.explicit.backward(padded, scalar)[self._position]
        parts = np.split(mapped, np.cumsum(list(map(len, self._sources)))[:-1])
        for turn, nodes, part in zip(self._turns(scalar), self._sources, parts, strict=True):
            result[nodes] += np.einsum("ij,ni->nj", turn, part)
        return result
