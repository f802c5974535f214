"""The explicit filters, A = D V⁻¹ W M: the damping, the volumes V = W M 1, the kernel's weights and the mass."""

import logging

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres
from scipy.spatial import cKDTree

from .._arrays import Bools, Floats, Ints
from ..fem.mesh import Mesh
from ..settings import GAUSSIAN, GREEN, LINEAR, SUPPORT_PER_HELMHOLTZ, FilterSettings
from ..solvers.system import component_groups
from . import _convolution
from .narrow_kernels import HatMeans
from .operator import Operator

_log = logging.getLogger(__name__)
_KINDS = {GREEN: _convolution.GREEN, LINEAR: _convolution.LINEAR, GAUSSIAN: _convolution.GAUSSIAN}
WEIGHT_BUDGET = 2 * 2**30  # bytes; the weights beyond it are computed at each use
_AUTO_LENGTH_PER_RADIUS = 1 / 5  # gives the paper's kernel at r = 5, where it was compared


class KernelOperator(Operator):
    """What an explicit filter is with and without copies of the model."""

    def _update_mass(self) -> None:
        """M of the faces; without any, the identity."""
        mass = self._assembler.zeros() + (not self.mesh.faces)
        self._assembler.add(self._points, self.mesh.faces, mass=mass)
        self.mass = self._matrix(mass)

    def invert(self, shape: Floats, scalar: bool) -> Floats:
        """By GMRES. A kernel can erase a wavelength altogether, so the result may be inexact."""
        free = self.free(scalar)

        def apply(control: Floats) -> Floats:
            return self.forward(control.reshape(-1, 3), scalar).ravel()

        operator = LinearOperator((shape.size, shape.size), apply, dtype=float)
        target = (shape * free).ravel()
        control, missed = gmres(operator, target, x0=shape.ravel(), rtol=1e-8, restart=60, maxiter=1)
        if missed:
            error = np.linalg.norm(apply(control) - target) / np.linalg.norm(target)
            _log.info("The kernel cannot produce this field exactly; the unfiltered field gives it to %.1e.", error)
        return control.reshape(-1, 3)


class Explicit(KernelOperator):
    def __init__(self, mesh: Mesh, fixed: Bools, settings: FilterSettings) -> None:
        super().__init__(mesh, fixed, settings)
        self._kind = _KINDS[settings.filter_function_type]
        self.store: Floats = np.empty(0)
        length = settings.reference_length
        self._green = (_AUTO_LENGTH_PER_RADIUS, 0.0) if length is None else (0.0, length)
        is_quadratic = any(block.element.extra_nodes for block in mesh.faces)
        self._hats = HatMeans(mesh.faces, len(mesh.points)) if is_quadratic else None
        if not mesh.faces:
            _log.warning("The design surface has no faces: all nodes get unit weights in the filter.")

    def update(self, points: Floats, support: Floats | float) -> None:
        self._points = points
        self._support = np.ones(len(points)) * support
        if self.settings.filter_function_type == GREEN:
            automatic = _AUTO_LENGTH_PER_RADIUS * float(np.mean(support)) / SUPPORT_PER_HELMHOLTZ
            self.reference_length = self.settings.reference_length or automatic
        self._boxes = _heap(np.minimum, points), _heap(np.maximum, points), _heap(np.maximum, self._support)
        self._update_mass()

        self._is_symmetric = not isinstance(support, np.ndarray)
        self._allot_store()
        masses = self.mass @ np.ones_like(points)
        if self._hats is not None:  # The two spare columns come at no cost.
            matrix = self.mass.to_scipy()
            masses[:, 1], masses[:, 2] = matrix.diagonal(), abs(matrix).sum(axis=1)
        volume, *to_compare = self._run(_convolution.COMPUTE, self._starts, masses).T
        # A lone node may have no face within its radius.
        self._volume = np.where(self.free(scalar=True)[:, 0] & (volume != 0), volume, 1.0)
        self._added_weights: sparse.csr_array | None = None
        if self._hats is not None:
            self._blend_in(self._hats.weights, self._hats.shares(volume, *to_compare), masses[:, 0])
        self._dampings: dict[bool, Floats] = {}

    def _blend_in(self, weights: sparse.csr_array, shares: Floats, masses: Floats) -> None:
        """Gives other weights these shares in the rows of V⁻¹ W."""
        if shares.any():
            scale = np.divide(shares, weights @ masses, out=np.zeros_like(shares), where=shares > 0)
            self._added_weights = sparse.diags_array(scale) @ weights
            self._volume = np.divide(self._volume, 1 - shares, out=np.full_like(shares, np.inf), where=shares < 1)

    def _allot_store(self) -> None:
        """Gives the leaves their places in the store, as far as the budget goes."""
        counts = np.zeros(_convolution.leaf_count(len(self._points)), np.int64)
        budget = 0 if self.settings.matrix_free_filtering else WEIGHT_BUDGET // 8
        if budget:
            self._run(_convolution.COUNT, counts, self._points)
        ends = np.cumsum(counts)
        fits = (ends <= budget) & (budget > 0)
        self._starts = np.where(fits, ends - counts, -1)
        needed = int(ends[fits].max(initial=0))
        if needed > len(self.store):
            self.store = np.empty(0)  # The old one goes first.
            self.store = np.empty(min(budget, needed + needed // 20))

    def _run(self, mode: int, starts: Ints, field: Floats, transposed: bool = False) -> Floats:
        out = np.zeros_like(field)
        arguments = self._kind, self._points, self._support, *self._green, *self._boxes
        _convolution.convolve(*arguments, transposed, mode, starts, self.store, field, out)
        return out

    def _convolve(self, field: Floats, transposed: bool = False) -> Floats:
        if transposed and not self._is_symmetric:
            return self._run(_convolution.COMPUTE, np.full_like(self._starts, -1), field, transposed)
        return self._run(_convolution.REUSE, self._starts, field)

    def _damping(self, scalar: bool) -> Floats:
        """D = 1 − F(distance to the nearest fixed node)."""
        if scalar not in self._dampings:
            damping = np.ones_like(self._points)
            for held, components in component_groups(~self.free(scalar)):
                cutoff = 2 * self._support.max()
                distance = cKDTree(self._points[held]).query(self._points, distance_upper_bound=cutoff)[0]
                kernel = np.empty(len(held))
                _convolution.profile(self._kind, distance.clip(max=cutoff), self._support, *self._green, kernel)
                damping[:, components] = np.where(held, 0.0, 1 - kernel)[:, None]
            self._dampings[scalar] = damping
        return self._dampings[scalar]

    def _row_scale(self, scalar: bool) -> Floats:
        """D V⁻¹"""
        return self._damping(scalar) / self._volume[:, None]

    def forward(self, control: Floats, scalar: bool) -> Floats:
        return self.spread(self.mass @ control, scalar)

    def spread(self, weighted: Floats, scalar: bool) -> Floats:
        """D V⁻¹ W"""
        shape = self._row_scale(scalar) * self._convolve(weighted)
        if self._added_weights is not None:
            shape += self._damping(scalar) * (self._added_weights @ weighted)
        return shape

    def backward(self, gradient: Floats, scalar: bool) -> Floats:
        mapped = self._convolve(self._row_scale(scalar) * gradient, transposed=True)
        if self._added_weights is not None:
            mapped += self._added_weights.T @ (self._damping(scalar) * gradient)
        return mapped


def _heap(combine: np.ufunc, values: Floats) -> Floats:
    """Entry k combines entries 2k and 2k + 1; the last half of the entries are the leaves."""
    leaves = _convolution.leaf_count(len(values))
    levels = [combine.reduceat(values, np.arange(leaves) * len(values) // leaves)]
    while len(levels[0]) > 1:
        levels.insert(0, combine(levels[0][::2], levels[0][1::2]))
    return np.concatenate([levels[0], *levels])
