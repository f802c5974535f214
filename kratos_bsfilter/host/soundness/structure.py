"""An analysis' elements and conditions, by type and as arrays.

No entity is asked for its matrices: that changes the state of some, and crashes others before their first step.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import KratosMultiphysics as KM
import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..arrays.model import INITIAL, collected, connectivity_of, descendants, marked, positions, read_points

DOFS = [f"{name}_{axis}" for name in ("DISPLACEMENT", "ROTATION") for axis in "XYZ"]
_SAMPLE_SIZE = 2000


def variable(name: str) -> Any:
    """Kratos' variable of this name; None if the application that defines it is not loaded."""
    return KM.KratosGlobals.GetVariable(name) if KM.KratosGlobals.HasVariable(name) else None


@dataclass(frozen=True, eq=False)
class Group:
    """Elements or conditions of one type, mostly from one sub model part."""

    name: str
    ids: Ints
    nodes: Ints
    samples: list[Any]
    dofs: Bools  # which of DOFS they have
    is_bare: bool  # only a geometry, with no dofs of any kind

    @property
    def dim(self) -> int:
        return int(self.samples[0].GetGeometry().LocalSpaceDimension())

    @cached_property
    def materials(self) -> list[Any]:
        return list(
            {each.Properties.Id: each.Properties for each in self.samples if each.Properties is not None}.values()
        )

    def values(self, name: str) -> list[Any]:
        """A variable's values on the samples and their properties, where present. Reading would else create it."""
        key = variable(name)
        return [] if key is None else [each.GetValue(key) for each in self.materials + self.samples if each.Has(key)]

    def has_nonzero(self, *names: str) -> bool:
        return any(np.any(value) for name in names for value in self.values(name))


class Structure:
    """The elements, conditions and dofs of a model part. Nodal arrays run over the nodes of its root."""

    def __init__(self, part: Any) -> None:
        self.part, self.root = part, part.GetRootModelPart()
        self.node_ids: Ints = self.root.Nodes.IdsList()
        self.points = read_points(self.root, INITIAL)
        self.elements, self.conditions = list(self._groups("Elements")), list(self._groups("Conditions"))
        self.is_readable = self.has_field("POINT_LOAD") and all(
            group.nodes.size and group.nodes.min() >= 0 for group in self.elements + self.conditions
        )
        self.dofs = np.zeros((len(self.node_ids), len(DOFS)), bool)
        for group in self.elements:
            self.dofs[self.nodes_of([group])] |= group.dofs
        tied_ids = [
            dof.Id()
            for constraint in part.MasterSlaveConstraints
            for dof in (*constraint.GetMasterDofsVector(), *constraint.GetSlaveDofsVector())
        ]
        self.tied = np.isin(self.node_ids, tied_ids)

    def nodes_of(self, groups: Iterable[Group]) -> Bools:
        used = np.zeros(len(self.node_ids), bool)
        for group in groups:
            used[group.nodes] = True
        return used

    def nodes_in(self, part: Any) -> Bools:
        return marked(self.node_ids, part)

    def has_field(self, name: str) -> bool:
        return variable(name) is not None and self.root.HasNodalSolutionStepVariable(variable(name))

    def field(self, name: str) -> Floats:
        """A historical variable as [node, component]; zero if the nodes lack it."""
        if not self.has_field(name):
            return np.zeros((len(self.node_ids), 1))
        values = collected(KM.TensorAdaptors.HistoricalVariableTensorAdaptor(self.root.Nodes, variable(name)))
        return values.reshape(len(self.node_ids), -1)

    def fixity(self) -> Bools:
        return collected(KM.TensorAdaptors.FixityTensorAdaptor(self.root.Nodes, list(map(variable, DOFS))))

    def smallest_part_with(self, kind: str, ids: Ints) -> str:
        """The full name of the smallest part that has all these "Nodes", "Elements" or "Conditions"."""
        parts = reversed(list(descendants(self.part)))
        holders = [part for part in parts if (positions(getattr(part, kind).IdsList(), ids) >= 0).all()]
        return str(min(holders or [self.root], key=lambda part: len(getattr(part, kind))).FullName())

    def _groups(self, kind: str) -> Iterator[Group]:
        """Groups the entities by type. Small parts come first, since a sample of a large one may miss theirs."""
        all_ids = getattr(self.part, kind).IdsList()
        left = np.ones(len(all_ids), bool)
        for container in sorted((getattr(part, kind) for part in descendants(self.part)), key=len):
            ids = container.IdsList()
            rows = positions(all_ids, ids)
            if not (new := left[rows]).any():
                continue
            left[rows] = False
            samples = _samples(container, ids[new])
            if len(set(map(_name, samples))) == 1 and (nodes := connectivity_of(container)) is not None:
                yield self._group(ids[new], nodes[new], samples)
                continue
            by_type: dict[tuple[str, int], Any] = defaultdict(type(container))
            for entity in map(container.__getitem__, ids[new].tolist()):
                by_type[_name(entity), len(entity.GetGeometry())].append(entity)
            for alike in by_type.values():
                yield self._group(alike.IdsList(), connectivity_of(alike), _samples(alike, alike.IdsList()))

    def _group(self, ids: Ints, node_ids: Any, samples: list[Any]) -> Group:
        try:
            dofs = [dof.GetVariable().Name() for dof in samples[0].GetDofList(self.part.ProcessInfo)]
        except RuntimeError:  # Some learn their dofs only in the first step.
            dofs = DOFS
        nodes = positions(self.node_ids, node_ids)
        return Group(_name(samples[0]), ids, nodes, samples, np.isin(DOFS, dofs), is_bare=not dofs)


def _samples(container: Any, ids: Ints) -> list[Any]:
    rows = np.linspace(0, len(ids) - 1, min(len(ids), _SAMPLE_SIZE)).round().astype(int)
    return [container[each] for each in ids[rows].tolist()]


def _name(entity: Any) -> str:
    try:
        return str(KM.CompareElementsAndConditionsUtility.GetRegisteredName(entity))
    except RuntimeError:  # A modeler may put an entity on a geometry for which it has no name.
        return "unnamed"
