"""A linear static problem on a mesh, whatever the dialect of its deck.

A reader names nodes and elements by their ids. `entry_groups` then gives each entry a group of the clean mesh, and
negates the ids of the nodes that are not on it: those are reference points. With its group, `transfer` finds an entry
again on any other mesh of the part.

Components are the three displacements and the three rotations. They are in the node's `System`, if it has one, except
in loads, which are global.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...._arrays import Bools, Floats, Ints
from ....fem.frames import Frame
from ....fem.mesh import Cells

ALWAYS, BENDING, INERTIA = "always", "bending", "inertia"
RIGID, DISTRIBUTING, MEAN = "rigid", "distributing", "mean"
_FEW_VALUES = 16


def digits(components: Bools) -> str:
    """The marked components as decks list them, such as "123"."""
    return "".join(map(str, 1 + np.flatnonzero(components)))


def components_of(word: str) -> Bools:
    """The components that a word such as "123" marks. Raises ValueError for other characters."""
    if not set(word := word.strip().lstrip("0")) <= set("123456"):
        raise ValueError
    return np.array([each in word for each in "123456"])


class Origin(NamedTuple):
    card: str = ""  # as the deck spells it, in capitals: *PLASTIC, CBAR
    place: str = ""  # the file and the line


class Omission(NamedTuple):
    """Something that the problem lacks, and that would change its answer."""

    origin: Origin
    reason: str  # a short clause, such as "beams are not analysed"
    matters: str = ALWAYS  # or only where a shell bends, or only for weight and frequencies


@dataclass(eq=False, kw_only=True)
class Entry:
    """One thing that a deck states: a section, a system, a support, a coupling, equations or a load."""

    name: str  # the group that has just its members, if the file has one; or else a name for a new group
    origin: Origin = Origin()
    label: int = 0  # the number of its set, property or system, in a deck that has such numbers
    group: str = ""  # from `entry_groups`; empty if it has no node on the mesh


@dataclass(eq=False, kw_only=True)
class Section(Entry):
    element_ids: Ints
    young: float
    poisson: float
    density: float | None = None
    thickness: float | None = None  # of a shell or a plane model


@dataclass(eq=False, kw_only=True)
class OnNodes(Entry):
    """An entry on nodes. A plain one marks nodes that must stay, since something that is left out uses them."""

    node_ids: Ints  # each once
    sides: Cells = field(default_factory=Cells)  # from `entry_groups`: the faces or edges that they cover, by ids


@dataclass(eq=False, kw_only=True)
class System(OnNodes):
    """The local axes of some nodes' components."""

    frame: Frame


@dataclass(eq=False, kw_only=True)
class Support(OnNodes):
    """Prescribed components of some nodes. Of two supports that hold one component, the later one counts."""

    held: Bools  # (6,)
    values: Floats  # (nodes, 6); 0 where it is not held

    @property
    def is_uniform(self) -> bool:
        return bool((self.values == self.values[:1]).all())


@dataclass(eq=False, kw_only=True)
class Coupling(OnNodes):
    """Joins nodes to a reference node, in one of three kinds.

    RIGID: the nodes' `components` follow the reference's six.

    DISTRIBUTING: the reference's `reference_components` follow the rigid motion that fits the nodes' best.

    MEAN: the reference's displacements are the nodes' weighted mean, so a force on it gives no moment.
    """

    kind: str
    reference: int
    components: Bools  # (nodes, 6)
    reference_components: Bools = field(default_factory=lambda: np.ones(6, bool))
    weights: Floats | None = None  # of the nodes; None for a rigid one
    is_by_area: bool = False  # The weights are then found from the `sides`, which the reader gives.


@dataclass(eq=False, kw_only=True)
class Equations(OnNodes):
    """Multipoint constraints. Each one's terms add up to 0, and its first is dependent. `node_ids` are of all terms."""

    rows: Ints  # each term's equation, ascending from 0
    term_ids: Ints
    term_components: Ints  # from 0 to 5
    coefficients: Floats


@dataclass(eq=False, kw_only=True)
class NodalLoad(OnNodes):
    values: Floats  # (nodes, 6): forces and moments


@dataclass(eq=False, kw_only=True)
class FaceLoad(Entry):
    """On a solid's faces, a plane model's edges or a shell's cells. A reader need only list their corners.

    A pressure pushes into a solid or a plane model, and on a shell against the normal of the nodes' order.
    """

    sides: Cells  # by node ids; a reader may list one twice
    values: Floats  # (sides, 4): a force per area, and a pressure

    @property
    def is_uniform(self) -> bool:
        return bool((self.values == self.values[:1]).all())

    def by_value(self) -> list["FaceLoad"]:
        """The load as uniform ones, if a few suffice, or else whole. Only uniform ones can follow a changing shape."""
        values, rows = np.unique(self.values, axis=0, return_inverse=True)
        if len(values) > _FEW_VALUES:
            return [replace(self)]
        parts = (rows.ravel() == index for index in range(len(values)))
        return [replace(self, sides=self.sides.select(own), values=self.values[own]) for own in parts]


@dataclass(eq=False, kw_only=True)
class Weight(Entry):
    element_ids: Ints | None  # None for the whole part, which has no group
    values: Floats  # (3,): the acceleration


Load = NodalLoad | FaceLoad | Weight


@dataclass
class LoadCase:
    name: str
    supports: list[Support]
    loads: list[tuple[float, Load]]  # each with its factor
    equations: list[Equations] = field(default_factory=list)

    @property
    def is_loaded(self) -> bool:
        """Whether it has a load or a prescribed displacement that is not 0."""
        has_load = any(factor and load.values.any() for factor, load in self.loads)
        return has_load or any(each.values.any() for each in self.supports)


@dataclass
class Problem:
    """All that a deck states.

    Load cases may share an entry. A deck without a static analysis has one case, with its supports alone.
    """

    dialect: str = ""  # such as "CalculiX"
    sections: list[Section] = field(default_factory=list)
    systems: list[System] = field(default_factory=list)
    couplings: list[Coupling] = field(default_factory=list)
    cases: list[LoadCase] = field(default_factory=list)
    other_cases: list[LoadCase] = field(default_factory=list)  # of modes: an export must carry them along
    attached: list[OnNodes] = field(default_factory=list)  # to elements that are left out
    spare: list[Entry] = field(default_factory=list)  # in no case, but an export must carry them along
    omissions: list[Omission] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # of what is taken only roughly, or changes nothing
    doubts: list[str] = field(default_factory=list)  # where a solver may find another answer
    unlike_type: str = ""  # of a linear solid or plane element that bends more easily than Kratos' own
    is_reduced: bool = False  # whether its quadratic hexahedra or quadrilaterals have reduced integration
    layers: list[str] = field(default_factory=list)  # the sets of cells that only serve to name their faces
    references: dict[int, Floats] = field(default_factory=dict)  # from `entry_groups`: the reference points, by id
    other_node_ids: Ints = field(default_factory=lambda: np.zeros(0, int))  # from `entry_groups`: all off the mesh
    other_element_ids: Ints = field(default_factory=lambda: np.zeros(0, int))  # of beams, spiders and the like

    @property
    def entries(self) -> list[Entry]:
        """All entries, each once."""
        listed: list[Entry] = [*self.sections, *self.systems]
        for case in (*self.cases, *self.other_cases):
            listed += [*case.supports, *(load for _, load in case.loads), *case.equations]
        return list(dict.fromkeys([*listed, *self.couplings, *self.attached, *self.spare]))

    @property
    def links(self) -> list[Coupling | Equations]:
        """The couplings, and the equations of each load case."""
        return [*self.couplings, *(each for case in self.cases for each in case.equations)]

    @property
    def reference_ids(self) -> Ints:
        """The reference node of each coupling."""
        return np.array([each.reference for each in self.couplings], int)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def doubt(self, text: str) -> None:
        if text not in self.doubts:
            self.doubts.append(text)

    def omit(self, origin: Origin, reason: str) -> None:
        if Omission(origin, reason) not in self.omissions:
            self.omissions.append(Omission(origin, reason))
