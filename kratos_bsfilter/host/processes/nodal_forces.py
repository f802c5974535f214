"""Gives Kratos' load conditions the values that add up to some nodal forces."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._arrays import Floats, Ints
from ...fem.elements import element_with
from ...fem.mesh import Block, Cells
from ...mechanics.loads import mass_matrix
from ..arrays import model
from ..soundness.loads import variables_read_by
from ..soundness.structure import Group, Structure, variable

LOADS = ("POINT_LOAD", "LINE_LOAD", "SURFACE_LOAD")  # by dimension


def load_conditions(structure: Structure) -> list[Group]:
    return [each for each in structure.conditions if LOADS[each.dim] in (variables_read_by(each) or ())]


def shares_matrix(points: Floats, dim: int, blocks: list[Ints]) -> sparse.csr_array:
    """The matrix that takes a nodal load per area, length or point to nodal forces. `blocks` are the conditions'."""
    if dim:
        return mass_matrix(points, Cells(*(Block(element_with(dim, e.shape[1]), e, e[:, 0]) for e in blocks)))
    return sparse.csr_array(
        sparse.diags_array(1.0 * np.bincount(np.concatenate(blocks).ravel(), minlength=len(points)))
    )


class NodalForces:
    """Applies nodal forces through the load conditions of one dimension.

    Every such condition at a node reads the node's value, so the values are solved for over all of them.
    """

    def __init__(self, structure: Structure, dim: int) -> None:
        self._root, self._dim = structure.root, dim
        self._readers = [each.nodes for each in load_conditions(structure) if each.dim == dim]
        self._added: Floats | float = 0.0

    def apply(self, points: Floats, forces: Floats) -> None:
        """Replaces the forces of the last call. They must act on nodes of such conditions."""
        matrix, values = shares_matrix(points, self._dim, self._readers), np.zeros_like(forces)
        (nodes,) = np.nonzero(matrix.diagonal())
        values[nodes] = splu(matrix[nodes][:, nodes].tocsc()).solve(forces[nodes])
        load = variable(LOADS[self._dim])
        model.write_field(self._root, load, model.read_field(self._root, load) - self._added + values)
        self._added = values


def point_conditions(root: Any, type_name: str, node_ids: Ints) -> list[Any]:
    """Creates a condition on each of these nodes, in no sub model part."""
    first, properties = 1 + int(root.Conditions.IdsList().max(initial=0)), next(iter(root.Properties))
    return [
        root.CreateNewCondition(type_name, e, [node], properties) for e, node in enumerate(node_ids.tolist(), first)
    ]
