"""The stiffness and the loads that Kratos' elements and conditions give, over `width` dofs to each node."""

from functools import cached_property
from typing import Any

import KratosMultiphysics as KM
import numpy as np
from scipy import sparse

from ...._arrays import Bools, Floats, Ints, also_in
from ....errors import SettingsError
from ....solvers.stiffness import Ties
from ...arrays import model

_MOST_LINKS = 2**6  # in a chain of ties
_VARIABLES = KM.DISPLACEMENT, KM.ROTATION


class Equations:
    """A state is an array (nodes, width): the displacements, and with a width of 6 the rotations."""

    def __init__(self, part: Any, width: int) -> None:
        self._part, self._variables = part, _VARIABLES[: width // 3]
        self._shape = part.NumberOfNodes(), width
        self._size = part.NumberOfNodes() * width
        self._scheme = KM.ResidualBasedIncrementalUpdateStaticScheme()
        self._builder = KM.ResidualBasedBlockBuilderAndSolver(KM.SkylineLUFactorizationSolver())
        self._builder.SetEchoLevel(0)

    @cached_property
    def places(self) -> Ints:
        """Where each of Kratos' equations stands in a flattened state. Numbering them is slow, and often needless."""
        self._builder.SetUpDofSet(self._scheme, self._part)
        self._builder.SetUpSystem(self._part)
        kept = self.read_state()
        self.write_state(np.arange(self._size).reshape(self._shape))  # Each dof then tells its own place.
        places = np.array(self._builder.GetDofSet().GetValues()).astype(np.int32)
        self.write_state(kept)
        return places

    def read_state(self) -> Floats:
        return np.hstack([model.read_field(self._part, each) for each in self._variables])

    def write_state(self, state: np.ndarray | float) -> None:
        for variable, values in zip(
            self._variables, np.hsplit(np.broadcast_to(state, self._shape), len(self._variables)), strict=True
        ):
            model.write_field(self._part, variable, values)

    def held(self) -> Bools:
        names = [KM.KratosGlobals.GetVariable(f"{each.Name()}_{axis}") for each in self._variables for axis in "XYZ"]
        return model.collected(KM.TensorAdaptors.FixityTensorAdaptor(self._part.Nodes, names))

    def loads(self, part: Any) -> Floats:
        """For a state of zero. Held dofs have none."""
        vector, loads = KM.Vector(len(self.places), 0.0), np.zeros(self._size)
        self._builder.BuildRHS(self._scheme, part, vector)
        loads[self.places] = np.asarray(vector)
        return loads.reshape(self._shape)

    def stiffness(self, elements: Any) -> sparse.bsr_array:
        """Of a part without conditions. Kratos' pressures would add a stiffness, as they follow their faces."""
        matrix, pattern = self._matrix
        KM.UblasSparseSpace().SetToZeroMatrix(matrix)
        self._builder.BuildLHS(self._scheme, elements, matrix)
        listed = matrix.value_data()
        listed.append(0.0)
        values = np.fromiter(listed, float, len(listed))
        return sparse.bsr_array((values.take(pattern.data), pattern.indices, pattern.indptr), shape=pattern.shape)

    @cached_property
    def _matrix(self) -> tuple[Any, sparse.bsr_array]:
        """Kratos' matrix, and for each entry of our blocks its slot there, or −1."""
        matrix, places = KM.CompressedMatrix(), self.places
        self._builder.ResizeAndInitializeVectors(self._scheme, matrix, KM.Vector(), KM.Vector(), self._part)
        columns = np.fromiter(matrix.index2_data(), np.int32)
        numbers = np.arange(1, len(columns) + 1, dtype=np.int32), places[columns], matrix.index1_data()
        unused = also_in(np.arange(self._size), places, invert=True)  # Their diagonal must be in the pattern too.
        rest = sparse.csr_array((0 * unused, unused, np.arange(len(unused) + 1)), (len(unused), self._size), np.int32)
        rows = sparse.vstack([sparse.csr_array(numbers, (len(places), self._size)), rest], format="csr")
        slots = rows[np.argsort(np.concatenate([places, unused]))].tobsr((3, 3))
        slots.sort_indices()
        data, indices, starts = slots.data - 1, slots.indices.astype(np.int32), slots.indptr.astype(np.int32)
        return matrix, sparse.bsr_array((data, indices, starts), shape=slots.shape)

    def ties(self, is_held: Bools, first_ids: Ints) -> Ties | None:
        """A support wins over a tie, and one of the `first_ids` over any other."""
        terms: dict[int, list[tuple[Ints, Floats, float]]] = {}
        taken, firsts, weights, constants = is_held.flatten(), set(first_ids.tolist()), KM.Matrix(), KM.Vector()
        constraints = [each for each in self._part.MasterSlaveConstraints if each.IsActive()]
        for is_first in (True, False):
            for constraint in (each for each in constraints if (each.Id in firsts) == is_first):
                constraint.CalculateLocalSystem(weights, constants, self._part.ProcessInfo)
                masters = self.places[[dof.EquationId for dof in constraint.GetMasterDofsVector()]]
                for row, dof in enumerate(constraint.GetSlaveDofsVector()):
                    if not taken[slave := self.places[dof.EquationId]]:
                        terms.setdefault(slave, []).append((masters, np.array(weights)[row], constants[row]))
            taken[list(terms)] = True
        return _resolved(terms, self._size) if terms else None


def _resolved(terms: dict[int, list[tuple[Ints, Floats, float]]], size: int) -> Ties:
    """As in Kratos, the terms of one slave add up."""
    slaves, masters, weights, constants = zip(
        *((slave, *each) for slave, own in terms.items() for each in own), strict=True
    )
    is_slave, offsets = np.bincount(slaves, minlength=size) > 0, 1.0 * np.bincount(slaves, constants, size)
    entries = np.concatenate(weights), (np.repeat(slaves, list(map(len, masters))), np.concatenate(masters))
    relation = sparse.csr_array(sparse.csr_array(entries, (size, size)) + sparse.diags_array(1.0 * ~is_slave))
    for _ in range(_MOST_LINKS.bit_length()):
        if not is_slave[relation.indices].any():
            return Ties(relation, offsets, is_slave)
        relation, offsets = relation @ relation, relation @ offsets + offsets
    raise SettingsError("The master-slave constraints form a circle. Let no slave be a master of its own masters.")
