"""Element quality: 1 for the regular element, 0 for a collapsed one, negative for an inverted one.

With S the Jacobian from the regular element of dimension d, it is det S / (|S|² / d)^(d/2), at its
least over the centre, the quadrature points and the nodes. It does not depend on size or position.
"""

import numpy as np

from .._arrays import Floats
from ..errors import MeshError, listing
from . import _kernels
from .geometry import integrate, unit
from .mesh import Cells
from .topology import groups, hinges, orientation_signs

_ROUNDING = 1e-13


def up_directions(points: Floats, cells: Cells, planar: bool = False) -> Floats:
    """What counts as the positive side of each cell. In a `planar` domain, its neighbours decide."""
    up: Floats = np.zeros((len(cells), 3))
    if all(block.element.dim == 3 for block in cells):
        up[:, 0] = 1.0
        return up
    oriented = integrate(points, cells)[1]
    if planar:
        up[:, 2] = _sides(cells, oriented[:, 2])
        return up
    up = unit(oriented)
    for block, span in cells.spans():
        if block.element.dim == 3:
            up[span] = 1.0, 0.0, 0.0
    return up


def _sides(cells: Cells, areas: Floats) -> Floats | float:
    """The sign that each plane cell's area should have.

    A cell whose nodes run the other way round is not inverted, if its neighbours lie beside it and not on it.
    """
    if (areas >= 0).all() or (areas <= 0).all():
        return 1.0 if areas.sum() >= 0 else -1.0
    signs, patches = orientation_signs(cells), groups(len(cells), *hinges(cells).faces.T)
    return signs * np.where(np.bincount(patches, signs * areas) >= 0, 1.0, -1.0)[patches]


def quality_and_jacobian(points: Floats, cells: Cells, up: Floats, at_nodes: bool = True) -> tuple[Floats, Floats]:
    """Each cell's least quality and least Jacobian determinant."""
    shape, jacobian = np.empty(len(cells)), np.empty(len(cells))
    for block, span in cells.spans():
        element = block.element
        samples = element.quality_gradients[: None if at_nodes else 1 + len(element.quadrature[1])]
        _kernels.quality(points, block.nodes, element.dim, samples, up[span], shape[span], jacobian[span])
    return shape, jacobian


def quality(points: Floats, cells: Cells, planar: bool = False) -> Floats:
    return quality_and_jacobian(points, cells, up_directions(points, cells, planar))[0]


def require_valid(points: Floats, cells: Cells, planar: bool = False, corners_too: bool = False) -> None:
    """Refuses cells that cannot be integrated and, on request, cells with an inverted corner."""
    can_fold = planar or not all(block.element.is_affine or block.element.dim == 3 for block in cells)
    up = up_directions(points, cells, planar) if can_fold else np.empty((0, 3))
    shape = quality_and_jacobian(points, cells, up, at_nodes=False)[0]
    bad = ~(shape > _ROUNDING)
    if corners_too and not bad.any():
        # A corner may be collapsed on purpose, as in a wedge that is written as a hexahedron.
        shape = quality_and_jacobian(points, cells, up)[0]
        bad = shape < -1e-9
    if bad.any():
        block, _ = cells.locate(first := int(bad.argmax()))
        span = next(span for each, span in cells.spans() if each is block)
        problem = "an inverted" if shape[first] < -_ROUNDING else "a degenerate"
        raise MeshError(
            f"The mesh has {problem} {block.element.name}: "
            f"{listing(block.noun, sorted(block.ids[bad[span]].tolist()))}. "
            "Check the node order and the coordinates there. If a design step caused it, "
            'set "mesh_guard" to true or reduce the step size.'
        )
