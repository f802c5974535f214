"""A smooth stand-in for the largest element stress, with its gradient.

Kratos' `adjoint_max_stress` has the gradient of one element alone. A step that follows it overloads all others.
The p-norm sees them all. Stresses, stiffness and solver are Kratos' own, so any linear element serves.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import KratosMultiphysics as KM
import KratosMultiphysics.StructuralMechanicsApplication as KSM
import numpy as np
from KratosMultiphysics import python_linear_solver_factory
from pyamg.graph import vertex_coloring
from scipy import sparse

from .._arrays import Floats, Ints
from ..fem.mesh import Cells
from . import model

POWER = 12
_NEGLIGIBLE = 1e-4  # the share of the norm's sum that is left out of its gradient
_NUDGE = 1e-7  # of the largest displacement or rotation


class Norm(NamedTuple):
    value: float
    gradient: Floats  # on the nodes of the root


def stress_norm(solver: Any, part: Any, step: float) -> Norm:
    """Of the mean von Mises stresses of a part's elements, right after `solver` has solved a linear step."""
    root = part.GetRootModelPart()
    cells = model.CellReader(root).elements(part)
    stresses = _stress_reader(root, cells)()
    powers = (stresses / stresses.max()) ** POWER
    value = float(stresses.max() * powers.sum() ** (1 / POWER))
    order = np.argsort(powers)
    is_hot = powers >= powers[order[np.searchsorted(np.cumsum(powers[order]), _NEGLIGIBLE * powers.sum())]]
    slopes = _Slopes(root, cells.select(is_hot), (stresses[is_hot] / value) ** (POWER - 1))

    variables = [KM.DISPLACEMENT, *[KM.ROTATION] * solver.settings["rotation_dofs"].GetBool()]
    state = [model.read_field(root, each) for each in variables]
    loads = [
        slopes.by(field, _NUDGE * (np.abs(field).max() or 1.0), partial(model.write_field, root, variable))
        for variable, field in zip(variables, state, strict=True)
    ]
    initial = model.read_points(root, model.INITIAL)
    offsets = model.read_points(root) - initial
    direct = slopes.by(initial, step, lambda points: model.write_points(root, points, offsets))
    return Norm(
        value, direct + _through_the_state(root, variables, state, _solved(solver, root, variables, loads), step)
    )


def _stress_reader(root: Any, cells: Cells) -> Callable[[], Floats]:
    adaptors, orders = [], []
    for block in cells:
        elements = type(root.Elements)()
        for number in np.sort(block.ids).tolist():
            elements.append(root.GetElement(number))
        adaptors.append(
            KM.TensorAdaptors.GaussPointVariableTensorAdaptor(elements, KSM.VON_MISES_STRESS, root.ProcessInfo)
        )
        orders.append(np.argsort(np.argsort(block.ids)))
    return lambda: np.concatenate(
        [
            model.collected(each).reshape(len(order), -1).mean(axis=1)[order]
            for each, order in zip(adaptors, orders, strict=True)
        ]
    )


class _Slopes:
    """Finite differences of a weighted sum of stresses. Nodes that share no cell are nudged together."""

    def __init__(self, root: Any, cells: Cells, weights: Floats) -> None:
        self._read, self._weights = _stress_reader(root, cells), weights
        self._unchanged = self._read()
        nodes = np.concatenate([block.nodes.ravel() for block in cells])
        owners = np.concatenate([np.repeat(block.ids, block.nodes.shape[1]) for block in cells.numbered()])
        shape = root.NumberOfNodes(), len(cells)
        self._incidence = sparse.csr_array((np.ones(len(nodes)), (nodes, owners.astype(np.int32))), shape).sign()
        used = np.unique(nodes)
        colours: Ints = vertex_coloring(sparse.csr_array(self._incidence[used] @ self._incidence[used].T), "MIS")
        self._batches = [used[colours == colour] for colour in np.unique(colours)]

    def by(self, field: Floats, step: float, write: Callable[[Floats], None]) -> Floats:
        slopes = np.zeros_like(field)
        try:
            for nodes in self._batches:
                for axis in range(3):
                    nudged = field.copy()
                    nudged[nodes, axis] += step
                    write(nudged)
                    slopes[nodes, axis] = self._incidence[nodes] @ (self._weights * (self._read() - self._unchanged))
        finally:
            write(field)
        return slopes / step


def _solved(solver: Any, root: Any, variables: list[Any], loads: list[Floats]) -> list[Floats]:
    """The adjoint state. The stiffness is symmetric, so the solver's last matrix serves."""
    components = [KM.KratosGlobals.GetVariable(f"{each.Name()}_{axis}") for each in variables for axis in "XYZ"]
    is_free = ~model.collected(KM.TensorAdaptors.FixityTensorAdaptor(root.Nodes, components))
    rows = np.array([[node.GetDof(each).EquationId for each in components] for node in root.Nodes])
    is_free &= model.CellReader(root).elements(root).touched_nodes(len(rows))[:, None]
    matrix = solver._GetSolutionStrategy().GetSystemMatrix()
    right = np.zeros(matrix.Size1())
    right[rows[is_free]] = np.hstack(loads)[is_free]
    solution, adjoint = KM.Vector(len(right), 0.0), np.zeros(rows.shape)
    _linear_solver(solver, rows.shape[1] if len(right) == rows.size else 1).Solve(matrix, solution, KM.Vector(right))
    adjoint[is_free] = np.array(solution)[rows[is_free]]
    return np.hsplit(adjoint, len(variables))


def _linear_solver(solver: Any, block_size: int) -> Any:
    """AMGCL uses up the nodes' coordinates in a solve, and crashes in a second. Without them it must smooth well."""
    settings = model.to_json(solver.settings["linear_solver_settings"])
    if not settings.get("provide_coordinates"):
        return solver._GetLinearSolver()
    smoother = settings.get("smoother_type", "ilu0").replace("spai0", "gauss_seidel")
    settings |= {"provide_coordinates": False, "block_size": block_size, "smoother_type": smoother}
    return python_linear_solver_factory.ConstructSolver(model.to_parameters(settings))


def _through_the_state(
    root: Any, variables: list[Any], state: list[Floats], adjoint: list[Floats], step: float
) -> Floats:
    """λ · (f′ − K′ u). Kratos' gradient of the strain energy is u · f′ − u · K′ u / 2, taken here at u ± λ."""
    settings = model.to_parameters({"gradient_mode": "semi_analytic", "step_size": step})
    energy = KSM.StrainEnergyResponseFunctionUtility(root, settings)
    size, gradients = np.abs(state[0]).max() / (np.abs(adjoint[0]).max() or 1.0), []
    for share in (size, -size, 0.0):
        for variable, own, other in zip(variables, state, adjoint, strict=True):
            model.write_field(root, variable, own + share * other)
        if share:
            energy.CalculateGradient()
            gradients.append(model.read_field(root, KM.SHAPE_SENSITIVITY))
    return (gradients[0] - gradients[1]) / (2 * size)
