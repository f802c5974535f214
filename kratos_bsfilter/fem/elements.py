"""Reference elements, in Kratos' node order.

An element is a table entry: its corners, its other nodes, and the monomials that its shape
functions span. Shape functions, quadrature, facets and quality samples are derived from these.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.spatial import Delaunay
from scipy.special import roots_jacobi

from .._arrays import Floats, Ints

Nodes = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Shape:
    """What the linear and the quadratic elements of a family share."""

    corners: tuple[tuple[float, ...], ...]
    regular_corners: tuple[tuple[float, ...], ...]  # of the element whose quality is 1
    facets: tuple[Nodes, ...]  # ordered so that their normals point outwards
    edges: tuple[Nodes, ...]
    simplex_dim: int = 0  # how many leading coordinates span a unit simplex; the others span [0, 1]
    apex: int | None = None  # a corner at which the Jacobian vanishes by construction


@dataclass(frozen=True, eq=False)
class Element:
    name: str
    shape: Shape
    exponents: tuple[Nodes, ...]
    extra_nodes: tuple[Nodes, ...] = ()  # each lies at the mean of these corners

    @property
    def dim(self) -> int:
        return len(self.shape.corners[0])

    @property
    def node_count(self) -> int:
        return len(self.exponents)

    @property
    def corner_count(self) -> int:
        return len(self.shape.corners)

    @property
    def is_affine(self) -> bool:
        return self.node_count == self.dim + 1

    @cached_property
    def nodes(self) -> Floats:
        """The nodes in reference coordinates."""
        corners = np.array(self.shape.corners, dtype=float)
        extra = [corners[list(parents)].mean(axis=0) for parents in self.extra_nodes]
        for node, parents in zip(extra, self.extra_nodes, strict=True):
            if self.shape.apex in parents:
                node[:2] = corners[parents[0], :2]
        return np.vstack([corners, *extra])

    @cached_property
    def regular_nodes(self) -> Floats:
        corners = np.array(self.shape.regular_corners, dtype=float)
        return np.vstack([corners, *(corners[list(parents)].mean(axis=0) for parents in self.extra_nodes)])

    def values(self, points: Floats) -> Floats:
        """Shape functions, indexed [point, node]."""
        return _monomials(points, np.array(self.exponents)) @ self._coefficients

    def gradients(self, points: Floats) -> Floats:
        """Reference gradients, indexed [point, node, axis], padded with zeros to three axes."""
        exponents = np.array(self.exponents)
        result = np.zeros((len(points), self.node_count, 3))
        for axis, step in enumerate(np.eye(self.dim, dtype=int)):
            derivatives = exponents[:, axis] * _monomials(points, np.maximum(exponents - step, 0))
            result[:, :, axis] = derivatives @ self._coefficients
        return result

    @cached_property
    def _coefficients(self) -> Floats:
        return np.linalg.inv(_monomials(self.nodes, np.array(self.exponents)))

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        """Points and weights that integrate the mass matrix of a regular element exactly."""
        count = 3 if self.extra_nodes else 2
        axes = []
        for axis in range(self.dim):
            power = max(self.shape.simplex_dim - 1 - axis, 0)
            more = self.shape.apex is not None and axis == 2  # The Jacobian is quadratic in the height.
            roots, weights = roots_jacobi(count + more, power, 0)
            axes.append(((roots + 1) / 2, weights / 2 ** (power + 1)))
        points = np.array(list(product(*(roots for roots, _ in axes))))
        for axis in range(1, self.shape.simplex_dim):
            points[:, axis] *= 1 - points[:, :axis].sum(axis=1)
        return points, np.prod(list(product(*(weights for _, weights in axes))), axis=1)

    @cached_property
    def integration_tables(self) -> tuple[Floats, Floats, Floats]:
        """Weights, gradients and weighted products N Nᵀ; one point serves a constant Jacobian."""
        points, weights = self.quadrature
        values = self.values(points)
        products = np.einsum("q,qa,qb->qab", weights, values, values)
        if self.is_affine:
            return weights.sum(keepdims=True), self.gradients(points[:1]), products.sum(0, keepdims=True)
        return weights, self.gradients(points), products

    @cached_property
    def quality_gradients(self) -> Floats:
        """Gradients on the regular element at its centre, quadrature points and nodes."""
        points, weights = self.quadrature
        samples = np.average(points, axis=0, weights=weights)[None]
        if not self.is_affine:
            nodes = [node for index, node in enumerate(self.nodes) if index != self.shape.apex]
            samples = np.vstack([samples, points, *nodes])
        gradients = self.gradients(samples)
        spatial = gradients[:, :, : self.dim]
        spatial[:] = spatial @ np.linalg.inv(self.regular_nodes.T @ spatial)
        return gradients

    @cached_property
    def facets(self) -> tuple[tuple["Element", Nodes], ...]:
        """The bounding faces (edges in 2D): their element type and local nodes."""
        index_of = {frozenset(nodes): self.corner_count + i for i, nodes in enumerate(self.extra_nodes)}
        facets = []
        for corners in self.shape.facets:
            inner = [*_ring(corners), corners] if len(corners) > 2 else [corners]
            nodes = corners + tuple(index_of[key] for key in map(frozenset, inner) if key in index_of)
            facets.append((element_with(self.dim - 1, len(nodes)), nodes))
        return tuple(facets)

    @cached_property
    def simplices(self) -> Ints:
        """A split into lines, triangles or tetrahedra over all nodes, each of the element's orientation."""
        if self.dim == 1:
            chain = np.argsort(self.regular_nodes[:, 0])
            return np.column_stack([chain[:-1], chain[1:]])
        if self.is_affine:
            return np.arange(self.node_count)[None]
        simplices = Delaunay(self.regular_nodes).simplices
        corners = self.regular_nodes[simplices]
        sizes = np.linalg.det(corners[:, 1:] - corners[:, :1])
        simplices[sizes < 0, :2] = simplices[sizes < 0, 1::-1]
        return simplices[np.abs(sizes) > 1e-9]

    @cached_property
    def mirrored(self) -> Ints:
        """The order of the nodes that turns the element over."""
        image = 1 - self.nodes if self.dim == 1 else self.nodes[:, [1, 0, 2][: self.dim]]
        return np.linalg.norm(image[:, None] - self.nodes, axis=2).argmin(axis=1)


def _monomials(points: Floats, exponents: Ints) -> Floats:
    return np.prod(points[:, None, :] ** exponents[None], axis=2)


def _ring(corners: Nodes) -> tuple[Nodes, ...]:
    return tuple(zip(corners, corners[1:] + corners[:1], strict=True))


def _span(dim: int, degree: int, keep: Callable[[Nodes], bool] = lambda _: True) -> tuple[Nodes, ...]:
    return tuple(filter(keep, product(range(degree + 1), repeat=dim)))


_SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))
_CUBE = tuple((*corner, z) for z in (0, 1) for corner in _SQUARE)
_RIGHT = ((0, 0), (1, 0), (0, 1))
_EQUILATERAL = ((0, 0), (1, 0), (0.5, 0.75**0.5))

_LINE = Shape(((0,), (1,)), ((0,), (1,)), (), ((0, 1),))
_TRIANGLE = Shape(_RIGHT, _EQUILATERAL, _ring((0, 1, 2)), _ring((0, 1, 2)), simplex_dim=2)
_QUADRILATERAL = Shape(_SQUARE, _SQUARE, _ring((0, 1, 2, 3)), _ring((0, 1, 2, 3)))
_TETRAHEDRON = Shape(
    (*((*corner, 0) for corner in _RIGHT), (0, 0, 1)),
    (*((*corner, 0) for corner in _EQUILATERAL), (0.5, 12**-0.5, (2 / 3) ** 0.5)),
    ((0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)),
    (*_ring((0, 1, 2)), (0, 3), (1, 3), (2, 3)),
    simplex_dim=3,
)
_HEXAHEDRON = Shape(
    _CUBE,
    _CUBE,
    ((0, 3, 2, 1), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7), (4, 5, 6, 7)),
    (*_ring((0, 1, 2, 3)), (0, 4), (1, 5), (2, 6), (3, 7), *_ring((4, 5, 6, 7))),
)
_PRISM = Shape(
    tuple((*corner, z) for z in (0, 1) for corner in _RIGHT),
    tuple((*corner, z) for z in (0, 1) for corner in _EQUILATERAL),
    ((0, 2, 1), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5), (3, 4, 5)),
    (*_ring((0, 1, 2)), (0, 3), (1, 4), (2, 5), *_ring((3, 4, 5))),
    simplex_dim=2,
)
# A cube whose face at the third coordinate 0 is collapsed; the base is mirrored to keep it right-handed.
_PYRAMID = Shape(
    (*((y, x, 1) for x, y in _SQUARE), (0.5, 0.5, 0)),
    (*((*corner, 0) for corner in _SQUARE), (0.5, 0.5, 0.5**0.5)),
    ((0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)),
    (*_ring((0, 1, 2, 3)), (0, 4), (1, 4), (2, 4), (3, 4)),
    apex=4,
)


def _serendipity(powers: Nodes) -> bool:
    return powers.count(2) <= 1


def _pyramidal(powers: Nodes) -> bool:
    return max(powers[:2]) <= powers[2] and sum(powers[:2]) < 4


ELEMENTS = {
    element.name: element
    for element in (
        Element("line2", _LINE, _span(1, 1)),
        Element("line3", _LINE, _span(1, 2), _LINE.edges),
        Element("triangle3", _TRIANGLE, _span(2, 1, lambda p: sum(p) <= 1)),
        Element("triangle6", _TRIANGLE, _span(2, 2, lambda p: sum(p) <= 2), _TRIANGLE.edges),
        Element("quadrilateral4", _QUADRILATERAL, _span(2, 1)),
        Element("quadrilateral8", _QUADRILATERAL, _span(2, 2, _serendipity), _QUADRILATERAL.edges),
        Element("quadrilateral9", _QUADRILATERAL, _span(2, 2), (*_QUADRILATERAL.edges, (0, 1, 2, 3))),
        Element("tetrahedron4", _TETRAHEDRON, _span(3, 1, lambda p: sum(p) <= 1)),
        Element("tetrahedron10", _TETRAHEDRON, _span(3, 2, lambda p: sum(p) <= 2), _TETRAHEDRON.edges),
        Element("hexahedron8", _HEXAHEDRON, _span(3, 1)),
        Element("hexahedron20", _HEXAHEDRON, _span(3, 2, _serendipity), _HEXAHEDRON.edges),
        Element(
            "hexahedron27",
            _HEXAHEDRON,
            _span(3, 2),
            (*_HEXAHEDRON.edges, *_HEXAHEDRON.facets, tuple(range(8))),
        ),
        Element("prism6", _PRISM, _span(3, 1, lambda p: sum(p[:2]) <= 1)),
        Element("prism15", _PRISM, _span(3, 2, lambda p: sum(p[:2]) <= 2 and sum(p) <= 3), _PRISM.edges),
        Element("pyramid5", _PYRAMID, _span(3, 1, _pyramidal)),
        Element("pyramid13", _PYRAMID, _span(3, 2, _pyramidal), _PYRAMID.edges),
    )
}


def element_with(dim: int, node_count: int) -> Element:
    """The element of this dimension and size. Raises KeyError where there is none."""
    return {(each.dim, each.node_count): each for each in ELEMENTS.values()}[dim, node_count]
