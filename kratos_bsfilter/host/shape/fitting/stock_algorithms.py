"""What each algorithm needs beyond the weighted utilities: its own products, and its own bookkeeping."""

from collections.abc import Callable
from typing import Any

import KratosMultiphysics as KM
import KratosMultiphysics.ShapeOptimizationApplication as KSO
import numpy as np

from ...._arrays import Floats
from ....meshing.holding import Step
from ...arrays import model
from ...seams import patches
from ...seams.patches import Original
from .base import Fitting
from .weighted_utilities import solve_gram

BEAD_HEIGHTS = (KSO.ALPHA, KSO.ALPHA_MAPPED, KSO.CONTROL_POINT_CHANGE)


class StockFitting(Fitting):
    """The fitting of an algorithm that maps a control update to a shape update, which the guard then judges."""

    parts_of_step: tuple[Any, ...] = (KSO.CONTROL_POINT_UPDATE, KSO.SEARCH_DIRECTION, KSO.CORRECTION)

    def after_damping(self, variable: Any) -> None:
        if variable == KSO.SHAPE_UPDATE and (step := self.hold(self.mapper.read(variable))).share < 1:
            self.take(step)

    def take(self, step: Step) -> None:
        """Puts what the guard allows in the place of the proposed step."""
        self.mapper.write(KSO.SHAPE_UPDATE, step.motion)
        for part in filter(self.root.HasNodalSolutionStepVariable, self.parts_of_step):
            self.mapper.write(part, step.factor[:, None] * self.mapper.read(part))

    def before_logging(self, values: dict[str, Any]) -> None:
        values["step_size"] *= self.limiter.share

    def with_undamped_gradients(self, original: Original) -> Any:
        with self.undamped_gradients():
            return original()


class SteepestDescent(StockFitting):
    """Adaptive stepping predicts the gain as step size × search direction · mapped gradient."""

    parts_of_step = (KSO.CONTROL_POINT_UPDATE,)

    def take(self, step: Step) -> None:
        """Also scales the search direction by the share of the gain that is left, to keep that prediction right."""
        gradient = self.undamped("DF1DX")
        proposed = np.sum(gradient * self.mapper.read(KSO.SHAPE_UPDATE))
        gain = np.sum(gradient * step.motion) / proposed if proposed else step.share
        self.mapper.write(KSO.SEARCH_DIRECTION, gain * self.mapper.read(KSO.SEARCH_DIRECTION))
        super().take(step)

    def attach(self) -> None:
        if self.algorithm.line_search_type == "adaptive_stepping":
            # Between this call and the next InverseMap, only that prediction reads the mapped gradient.
            patches.wrap(self.algorithm, "__determineAbsoluteChanges", self._weigh_gradient)

    def _weigh_gradient(self, original: Original) -> None:
        original()
        self.mapper.write(KSO.DF1DX_MAPPED, self.mapper.filter.core.weigh(self.mapper.read(KSO.DF1DX_MAPPED)))


class RelaxedProjection(StockFitting):
    # The Barzilai-Borwein steps compare search directions of length 1.
    parts_of_step = (KSO.CONTROL_POINT_UPDATE,)

    def attach(self) -> None:
        self.mapper.keeps_nodal_scale = True
        patches.wrap(self.algorithm, "__checkConstraintValue", self.with_undamped_gradients)
        patches.wrap(self.algorithm, "__BBStep", self._barzilai_borwein)

    def _barzilai_borwein(self, original: Original) -> None:
        def dot(first: Any, second: Any) -> float:
            return self.utilities.inner(first, second) / self.mapper.filter.core.mean_weight

        with patches.passing("relaxed_numpy", lambda numpy: patches.Overlay(numpy, dot=dot)):
            original()

    def before_logging(self, values: dict[str, Any]) -> None:
        """Corrects nothing: the algorithm logs the shape update's own length."""


class ShapeFraction(StockFitting):
    """The fraction counts the nodes of the true surface, while the gradients are on the root's."""

    descends_on = "DPF1DX"

    def attach(self) -> None:
        for name in ("__computeResponseValue", "__computeShapeFraction"):
            patches.wrap(self.algorithm, name, self._on_surface)
        patches.wrap(self.algorithm, "__computePenaltyGradient", self._penalty_gradient)

    def _on_surface(self, original: Original, *arguments: Any) -> Any:
        with patches.swapped(self.algorithm, "design_surface", self.mapper.filter.surface):
            return original(*arguments)

    def _penalty_gradient(self, original: Original, value: float) -> Any:
        node_ids = self.root.Nodes.IdsList()
        gradient = np.zeros((len(node_ids), 3))
        rows = model.positions(node_ids, self.mapper.filter.surface.Nodes.IdsList())
        gradient[rows] = np.reshape(self._on_surface(original, value), (-1, 3))
        return KM.Vector(gradient.ravel())


class TrustRegion(StockFitting):
    """It combines the filtered gradients dᵢ as shape updates, and takes each for its response's normal.

    That is exact in the inner product ⟨dᵢ, dⱼ⟩ = gᵢ · dⱼ, so its projection gets a basis that is
    orthonormal in this product.
    """

    def attach(self) -> None:
        self.mapper.keeps_nodal_scale = True
        patches.wrap(self.algorithm, "__ConvertAnalysisResultsToLengthDirectionFormat", self.with_undamped_gradients)
        patches.wrap(self.algorithm, "__DetermineStep", self._determine_step)
        patches.wrap(self.algorithm, "__ComputeShapeUpdate", self._compute_update)

    def _metric(self) -> Callable[[Floats], Floats]:
        """The map K with K dᵢ = gᵢ, up to a factor that keeps lengths as Kratos' tolerances expect them."""
        names = ["DF1DX", *(f"DC{i + 1}DX" for i in range(self.algorithm.constraints.size()))]
        with self.undamped_gradients():
            gradients, directions = (
                np.array([self.mapper.read(KM.KratosGlobals.GetVariable(name + end)).ravel() for name in names])
                for end in ("", "_MAPPED")
            )
        gram = np.einsum("in,jn->ij", gradients, directions)
        gram = (gram + gram.T) / 2
        factor = np.sum(directions[0] ** 2) / gram[0, 0] if gram[0, 0] > 0 else 1.0
        return lambda vector: factor * solve_gram(gram, gradients @ vector) @ gradients

    def _determine_step(self, original: Original, *arguments: Any) -> Any:
        metric = self._metric()
        duals: list[Floats] = []

        def orthonormalize(vectors: list[list[float]]) -> list[list[float]]:
            basis: list[Floats] = []
            for vector in np.array(vectors):
                square = vector @ metric(vector)
                for earlier, dual in zip(basis, duals, strict=True):
                    vector -= (dual @ vector) * earlier
                rest = vector @ metric(vector)
                basis.append(vector / np.sqrt(rest) if rest > 1e-12 * square else 0 * vector)
                duals.append(metric(basis[-1]))
            return [each.tolist() for each in basis]

        def stand_in(math: Any) -> patches.Overlay:
            return patches.Overlay(
                math,
                PerformGramSchmidtOrthogonalization=orthonormalize,
                TranslateToNewBasis=lambda vectors, _: math.TranslateToNewBasis(vectors, np.array(duals).tolist()),
            )

        with patches.passing("trust_region_math", stand_in):
            return original(*arguments)

    def _compute_update(self, original: Original, direction: list[float], length: float) -> Any:
        step = self.hold(length * np.reshape(direction, (-1, 3)))
        return original(step.motion.ravel().tolist(), 1.0) if step.share < 1 else original(direction, length)

    def before_logging(self, values: dict[str, Any]) -> None:
        """Corrects nothing: the algorithm logs the update's own length beside the trust radius."""


class Bead(StockFitting):
    """Its shape is a linear function of the heights α, so a held step blends the old and new ones."""

    descends_on = None  # The penalty's gradient is one of the heights.

    def attach(self) -> None:
        # The penalty is summed over nodes and added to the objective, so it needs the objective's unit.
        self.mapper.keeps_nodal_scale = True
        self.applied = {each.Name(): np.zeros_like(self.mapper.read(each)) for each in BEAD_HEIGHTS}

    def before_moving(self) -> None:
        self._shape = self.mapper.read(KSO.SHAPE_CHANGE)

    def after_damping(self, variable: Any) -> None:
        step = self.hold(self.mapper.read(KSO.SHAPE_CHANGE) - self._shape)
        self.take_planned_motion()
        if step.share < 1:
            for each, old in zip((*BEAD_HEIGHTS, KSO.SHAPE_CHANGE), (*self.applied.values(), self._shape), strict=True):
                self.mapper.write(each, old + (step.factor * (self.mapper.read(each) - old).T).T)
        self.finish(KSO.SHAPE_CHANGE)
        self.applied = {each.Name(): self.mapper.read(each) for each in BEAD_HEIGHTS}
        # The algorithm subtracts the last step's shape, which a trial of the mesh solver pushes out of the buffer.
        model.write_field(self.mapper.filter.controls, KSO.SHAPE_CHANGE, self._shape, steps_back=1)

    def before_logging(self, values: dict[str, Any]) -> None:
        """Corrects nothing: the guard judges the logged step only in the next iteration."""


FITTINGS: dict[str, type[Fitting]] = {
    "quasi_newton": Fitting,  # It is ours, and asks the guard itself.
    "steepest_descent": SteepestDescent,
    "relaxed_gradient_projection": RelaxedProjection,
    "shape_fraction_optimization": ShapeFraction,
    "trust_region": TrustRegion,
    "bead_optimization": Bead,
}
