"""Stands in for an algorithm's `optimization_utilities`, with products in the filter's inner product."""

from typing import Any

import KratosMultiphysics.ShapeOptimizationApplication as KSO
import numpy as np

from ...._arrays import Floats
from ....fem.geometry import NodalNormals, lengths
from ....filters.core import FilterCore
from ..mapper import Mapper

_kratos = KSO.OptimizationUtilities


def _fill(vector: Any, values: Floats) -> None:
    vector.Resize(len(values))
    np.asarray(vector)[:] = values


def solve_gram(gram: Floats, rhs: Floats) -> Floats:
    """Solves by least squares, which allows dependent constraints, and scaled, so that their units do not matter."""
    scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    return np.linalg.lstsq(gram / np.outer(scale, scale), rhs / scale, rcond=1e-12)[0] / scale


def nodal_scale(core: FilterCore) -> float:
    """The factor with which a uniform normal gradient, once mapped, moves the surface as far as in Vertex Morphing.

    There, the motion is that gradient's nodal value. Ours is per area or volume, and a volume resists it.
    """
    if not core.settings.is_bulk:
        return core.mean_weight
    on_surface = core.mesh.faces.touched_nodes(len(core.points))
    gradient = NodalNormals(core.mesh.faces)(core.points)
    motion = core.map(core.inverse_map(gradient))[on_surface]
    return float(lengths(gradient[on_surface]).mean() / (lengths(motion).max() or 1.0))


class WeightedUtilities:
    def __init__(self, mapper: Mapper, normalizes: bool) -> None:
        self._mapper = mapper
        self._nodal_scale = 1.0 if normalizes else nodal_scale(mapper.filter.core)

    def __getattr__(self, name: str) -> Any:
        return getattr(_kratos, name)

    def inner(self, first: Any, second: Any) -> float:
        weighted = self._mapper.filter.core.weigh(np.reshape(first, (-1, 3)))
        return float(np.sum(weighted.ravel() * np.ravel(second)))

    def _gram(self, normals: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """Nᵀ M N and Nᵀ M f, for the constraints' gradients in the rows of `normals`."""
        weighted = np.array([self._mapper.filter.core.weigh(row.reshape(-1, 3)).ravel() for row in normals])
        return np.einsum("in,jn->ij", weighted, normals), np.einsum("in,n->i", weighted, gradient)

    def ComputeL2NormOfNodalVariable(self, _: Any, variable: Any) -> float:
        field = self._mapper.read(variable)
        return float(np.sqrt(np.sum(self._mapper.filter.core.weigh(field) * field)))

    def ComputeControlPointUpdate(self, part: Any, step_size: float, normalize: bool) -> None:
        direction = self._mapper.read(KSO.SEARCH_DIRECTION)
        # Kratos would not normalize below 1e-10, which a gradient per volume can be.
        scaled = direction / (lengths(direction).max() or 1.0) if normalize else direction * self._nodal_scale
        self._mapper.write(KSO.SEARCH_DIRECTION, scaled)
        _kratos.ComputeControlPointUpdate(part, step_size, False)

    def ComputeProjectedSearchDirection(self, _: Any) -> None:
        gradient, normal = self._mapper.read(KSO.DF1DX_MAPPED), self._mapper.read(KSO.DC1DX_MAPPED)
        (multiplier,) = solve_gram(*self._gram(normal.reshape(1, -1), gradient.ravel()))
        self._mapper.write(KSO.SEARCH_DIRECTION, multiplier * normal - gradient)

    def CorrectProjectedSearchDirection(
        self, part: Any, previous_value: float, value: float, scaling: float, adaptive: bool
    ) -> float:
        direction, normal = self._mapper.read(KSO.SEARCH_DIRECTION), self._mapper.read(KSO.DC1DX_MAPPED)
        # Kratos adapts the scaling; its correction, sized by Euclidean norms, is then replaced.
        scaling = _kratos.CorrectProjectedSearchDirection(part, previous_value, value, scaling, adaptive)
        ratio = np.sqrt(self.inner(direction, direction) / (self.inner(normal, normal) or 1.0))
        self._mapper.write(KSO.SEARCH_DIRECTION, direction - scaling * np.sign(value) * ratio * normal)
        return scaling

    def CalculateProjectedSearchDirectionAndCorrection(
        self, gradient: Any, matrix: Any, values: Any, _: Any, direction: Any, correction: Any
    ) -> None:
        normals, objective = np.array(matrix).T, np.array(gradient)
        gram, products = self._gram(normals, objective)
        _fill(direction, np.einsum("i,in->n", solve_gram(gram, products), normals) - objective)
        _fill(correction, np.einsum("i,in->n", -solve_gram(gram, np.array(values)), normals))

    def CalculateRelaxedProjectedSearchDirectionAndCorrection(
        self, gradient: Any, matrix: Any, relaxation: Any, weights: Any, _: Any, direction: Any, correction: Any
    ) -> None:
        normals, objective = np.array(matrix).T, np.array(gradient)
        multipliers = np.array(relaxation) @ solve_gram(*self._gram(normals, objective))
        _fill(direction, np.einsum("i,in->n", multipliers, normals) - objective)
        _fill(correction, np.einsum("i,in->n", -np.array(weights), normals))
