"""A smooth measure of the ripples that are finer than the filter's radius."""

import numpy as np
from scipy import sparse

from .._arrays import Bools, Floats
from ..fem.geometry import lengths
from ..solvers.direct import symmetric_lu
from .skin import Shape


class Ripples:
    """The mean square by which the normals differ from their mean over the radius.

    A sphere or a wide cylinder has almost none. The mean is taken on this shape, over the `counted` facets, and not
    across the hinges that are `creases`.
    """

    def __init__(self, shape: Shape, counted: Bools, creases: Bools, helmholtz_radius: float) -> None:
        self._shape, joints = shape, shape.skin.hinges
        links = ~creases & counted[joints.faces].all(axis=1) & joints.agree
        (first, second), (start, end) = joints.faces[links].T, joints.ends[links].T
        widths = 1.0 if shape.skin.is_planar else lengths(shape.points[start] - shape.points[end])
        weights = helmholtz_radius**2 * widths / lengths(shape.centres[first] - shape.centres[second])
        coupling = sparse.coo_array((weights, (first, second)), shape=(len(counted),) * 2)
        coupling = coupling + coupling.T
        system = sparse.diags_array(shape.areas + coupling.sum(axis=1)) - coupling
        self._factors = symmetric_lu(sparse.csc_array(system))
        self._shares = (shape.areas * counted / (shape.areas @ counted or 1.0))[:, None]

    def _fine(self, field: Floats) -> Floats:
        return field - self._factors.solve(self._shape.areas[:, None] * field)

    def after(self, motion: Floats) -> tuple[float, Floats]:
        """The measure, and its gradient."""
        moved = Shape(self._shape.skin, self._shape.points + motion)
        fine = self._fine(moved.normals)
        gradient = moved.on_nodes(moved.normal_slopes(2 * self._shares * self._fine(fine)))
        return float(np.sum(self._shares * fine**2)), gradient
