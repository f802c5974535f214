"""Chooses a diagonal for each quadrilateral, and for each solid cell the tetrahedra that have these diagonals.

A cell's tetrahedra are a cone: they join one apex to the triangles of the faces that it is not on. That is a corner at
which the diagonals meet, or else the centre.
"""

from itertools import product

import numpy as np

from ...._arrays import Bools, Floats, Ints
from ....fem.elements import Element
from ....fem.geometry import unit
from ....fem.mesh import Block, Cells
from ....fem.quality import quality
from ....fem.topology import set_keys
from .pieces import Pieces, simplices_of, spot_weights

_HALVES = np.array([[(0, 1, 2), (0, 2, 3)], [(1, 2, 3), (1, 3, 0)]])  # by whether the diagonal is the odd one
_UPWARDS = np.array([1, 0.7549, 0.5698])  # at a right angle to no usual edge
_CLEARLY_BETTER = 1.15
_CENTRE_SHARE = 0.5  # of its cone's quality, since it doubles the tetrahedra
_POOR = 0.1  # of the cell's own quality
_ROUNDS = 30
_CHUNK = 20_000
_MOST_CHOICES = 2**6  # of a hexahedron's diagonals


class Diagonals:
    """The choice for one mesh. A diagonal is *even* if it joins the corners 0 and 2, and *odd* if it joins 1 and 3."""

    def __init__(self, points: Floats, cells: Cells) -> None:
        self._points = points
        quadrilaterals = np.vstack([_quadrilaterals(block).reshape(-1, 4) for block in cells])
        self._keys, first = np.unique(set_keys(quadrilaterals), return_index=True)
        self._corners = quadrilaterals[first]
        self._is_odd = _odd_is_better(points[self._corners])
        self._is_final = np.zeros(len(first), bool)
        solids = [block for block in cells.of_dim(3) if block.element.corner_count > 4]
        if len(cells.blocks) > 1 and solids:
            self._follow_triangles(cells)
        self._apexes = {block: np.zeros(len(block), int) for block in solids}
        self._choose_cones(solids)

    def pieces(self, block: Block) -> Pieces | None:
        """The simplices of some of the mesh's cells or faces; None if they are simplices already."""
        element = block.element
        if element.corner_count == element.dim + 1:
            return None
        is_odd = self._faces(block)[1]
        if element.dim == 2:
            halves = _HALVES[is_odd[:, 0].astype(int)].reshape(-1, 3)
            return simplices_of(block, np.arange(len(block)).repeat(2), halves)
        parents, corners = [], []
        for apex in np.unique(self._apexes[block]).tolist():
            rows = np.flatnonzero(self._apexes[block] == apex)
            cones = _cones(element, apex, is_odd[rows])
            parents.append(rows.repeat(cones.shape[1]))
            corners.append(cones.reshape(-1, 4))
        order = np.argsort(np.concatenate(parents), kind="stable")
        return simplices_of(block, np.concatenate(parents)[order], np.vstack(corners)[order])

    def _faces(self, block: Block) -> tuple[Ints, Bools]:
        """The index of each quadrilateral of each cell, and whether its diagonal is odd as the cell sees it."""
        corners = _quadrilaterals(block)
        faces = np.searchsorted(self._keys, set_keys(corners.reshape(-1, 4))).reshape(corners.shape[:2])
        end = self._corners[faces, self._is_odd[faces].astype(int)]
        return faces, (corners[..., 1] == end) | (corners[..., 3] == end)

    def _follow_triangles(self, cells: Cells) -> None:
        """Fixes each diagonal that is an edge already. Some meshers put two tetrahedra on a hexahedron's face."""
        edges = [set_keys(block.nodes[:, ends]) for block in cells for ends in block.element.shape.edges]
        even, odd = (np.isin(set_keys(self._corners[:, start::2]), np.concatenate(edges)) for start in (0, 1))
        self._is_final = even != odd
        self._is_odd = np.where(self._is_final, odd, self._is_odd)

    def _choose_cones(self, solids: list[Block]) -> None:
        """Chooses each cell's apex, and flips diagonals, each at most once, where its cone is poor.

        Crossing diagonals invert a thin cell that is warped. A flip may pass that on to the next layer.
        """
        faces = {block: self._faces(block)[0] for block in solids}
        has_changed = np.ones(len(self._keys), bool)
        for rounds_left in reversed(range(_ROUNDS)):
            flips = np.zeros(len(self._keys), bool)
            for block in solids:
                rows = np.flatnonzero(has_changed[faces[block]].any(axis=1))
                own = block.select(rows)
                self._apexes[block][rows], found = _best_cones(self._points, own, self._faces(own)[1])
                poor = rows[found <= _POOR * quality(self._points, Cells(own)).clip(min=0)]
                if len(poor) and rounds_left:
                    for some in np.array_split(poor, 1 + _MOST_CHOICES * len(poor) // _CHUNK):
                        flips[self._best_flips(block.select(some))] = True
            if not flips.any():
                return
            has_changed = flips
            self._is_odd ^= flips
            self._is_final |= flips

    def _best_flips(self, block: Block) -> Ints:
        """The quadrilaterals whose flips improve the cells most. All choices are tried, and each flip has a price."""
        faces, is_odd = self._faces(block)
        choices = np.array(list(product([False, True], repeat=faces.shape[1])))
        copies = block.select(np.arange(len(block)).repeat(len(choices)))
        found = _best_cones(self._points, copies, (is_odd[:, None] ^ choices).reshape(len(copies), -1))[1]
        gains = found.reshape(len(block), -1).clip(min=0) / _CLEARLY_BETTER ** choices.sum(axis=1)
        return faces[choices[np.where(self._is_final[faces] @ choices.T, 0, gains).argmax(axis=1)]]


def _quadrilaterals(block: Block) -> Ints:
    """The nodes of each cell's quadrilateral faces, or of the cell itself, indexed [cell, face, corner]."""
    shape = block.element.shape
    faces = shape.facets if block.element.dim == 3 else [tuple(range(len(shape.corners)))]
    return block.nodes[:, np.array([each for each in faces if len(each) == 4], int).reshape(-1, 4)]


def _odd_is_better(corners: Floats) -> Bools:
    """For each quadrilateral, whether the odd diagonal gives better triangles.

    Where both are about as good, the diagonal starts at the lowest corner. So three of a cell's meet in its lowest one.
    """
    normals = unit(np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1]))
    sides = np.roll(corners, -1, axis=1) - corners
    before = np.roll(sides, 1, axis=1)
    squares = (sides**2 + before**2 + (sides + before) ** 2).sum(axis=2)
    ears = np.einsum("fcx,fx->fc", np.cross(before, sides), normals) / squares.clip(min=np.finfo(float).tiny)
    even, odd = ears[:, 1::2].min(axis=1), ears[:, ::2].min(axis=1)
    is_lowest_odd = (corners @ _UPWARDS).argmin(axis=1) % 2 == 1
    return np.where(is_lowest_odd, even <= _CLEARLY_BETTER * odd, odd > _CLEARLY_BETTER * even)


def _cones(element: Element, apex: int, is_odd: Bools) -> Ints:
    """The local corners of the tetrahedra around an apex, indexed [cell, tetrahedron, corner]."""
    odd, triangles = iter(is_odd.T.astype(int)), []
    for face in element.shape.facets:
        own = np.array(face, np.int8)[_HALVES[next(odd)] if len(face) == 4 else np.tile(range(3), (len(is_odd), 1, 1))]
        if apex not in face:
            triangles.append(own)
    return np.insert(np.concatenate(triangles, axis=1)[..., ::-1], 3, apex, axis=2)


def _best_cones(points: Floats, block: Block, is_odd: Bools) -> tuple[Ints, Floats]:
    """Each cell's apex, and the quality of its worst tetrahedron."""
    element, apexes, best = block.element, np.zeros(len(block), int), np.full(len(block), -np.inf)
    quadrilaterals = [each for each in element.shape.facets if len(each) == 4]
    for apex in range(element.corner_count + (element.shape.apex is None)):
        share = _CENTRE_SHARE if apex == element.corner_count else 1.0
        may_win = best < share**2
        for column, face in enumerate(quadrilaterals):
            if apex in face:
                may_win &= is_odd[:, column] == face.index(apex) % 2
        rows = np.flatnonzero(may_win)
        for some in np.array_split(rows, 1 + len(rows) // _CHUNK) if len(rows) else ():
            found = share * _worst_quality(points, block.select(some), _cones(element, apex, is_odd[some]))
            wins = found > best[some] + 1e-9 * np.abs(found)
            apexes[some[wins]], best[some[wins]] = apex, found[wins]
    return apexes, best


def _worst_quality(points: Floats, block: Block, cones: Ints) -> Floats:
    """The quality of the worst tetrahedron in each cell's cone."""
    simplex, parents, spots = simplices_of(block, np.arange(len(block)).repeat(cones.shape[1]), cones.reshape(-1, 4))
    (first, second), weights = np.moveaxis(spots, 2, 0), spot_weights(block.element)
    is_used = np.zeros(weights.shape[:2], bool)
    is_used[first, second] = True
    places = weights[is_used] @ points[block.nodes]
    nodes = (np.cumsum(is_used) - 1).reshape(is_used.shape)[first, second] + places.shape[1] * parents[:, None]
    worst = np.ones(len(block))
    np.minimum.at(worst, parents, quality(places.reshape(-1, 3), Cells(Block(simplex, nodes, parents))))
    return worst
