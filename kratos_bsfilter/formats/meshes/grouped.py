"""A mesh with named groups: as a file lists it, and once it is clean."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints, concatenated
from ...errors import MeshError, SettingsError, suggestion
from ...fem.elements import Element
from ...fem.mesh import Cells
from .problem import Problem

PLANE_STRESS, PLANE_STRAIN = "plane stress", "plane strain"


class Rows(NamedTuple):
    """Cells of one type, with the file's ids, in Kratos' node order."""

    element: Element
    ids: Ints
    nodes: Ints

    def select(self, rows: np.ndarray) -> "Rows":
        return Rows(self.element, self.ids[rows], self.nodes[rows])


@dataclass
class Members:
    """What a file lists for a group: node ids, and cells of any dimension."""

    nodes: list[Ints] = field(default_factory=list)
    cells: list[Rows] = field(default_factory=list)


class Draft:
    """What a reader has found. It may repeat cells, and have nodes that none uses."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.node_ids: list[Ints] = []
        self.points: list[Floats] = []
        self.cells: list[Rows] = []
        self.groups: dict[str, Members] = defaultdict(Members)
        self.notes: list[str] = []
        self.plane: str | None = None
        self.problem: Problem | None = None

    def add_nodes(self, ids: np.ndarray, points: Floats) -> None:
        self.node_ids.append(ids.astype(np.int64))
        self.points.append(points)

    def error(self, message: str) -> MeshError:
        return MeshError(f'"{self.path}": {message}')


@dataclass
class Group:
    """A part of a mesh, by indices into it. `faces` and `edges` are sides of its cells; a shell has no `faces`."""

    nodes: Ints
    cells: Ints = field(default_factory=lambda: np.zeros(0, int))
    faces: Cells = field(default_factory=Cells)
    edges: Cells = field(default_factory=Cells)

    def __str__(self) -> str:
        return ", ".join(counted(len(members), kind[:-1]) for kind, members in vars(self).items() if len(members))


@dataclass
class GroupedMesh:
    """A clean mesh: cells of one dimension, each once and rightly oriented, and only the nodes that they use."""

    points: Floats
    node_ids: Ints  # ascending
    cells: Cells
    groups: dict[str, Group]  # by names that every format can hold
    notes: list[str]  # what was changed or left out
    plane: str | None = None  # PLANE_STRESS or PLANE_STRAIN, for a plane model
    names: dict[str, str] = field(default_factory=dict)  # of the groups, by their spellings in the file
    problem: Problem | None = None  # a deck's, whose entries have groups of this mesh

    @property
    def cell_ids(self) -> Ints:
        return concatenated(block.ids for block in self.cells)

    def reordered(self, order: Ints) -> "GroupedMesh":
        """The mesh whose node `i` is this one's node `order[i]`."""
        index = np.argsort(order)
        groups = {
            name: Group(np.sort(index[e.nodes]), e.cells, e.faces.renumbered(index), e.edges.renumbered(index))
            for name, e in self.groups.items()
        }
        cells = self.cells.renumbered(index)
        return replace(self, points=self.points[order], node_ids=self.node_ids[order], cells=cells, groups=groups)

    def with_places(self, cells: Cells) -> Cells:
        """The cells with their nodes' indices in place of their ids."""
        return Cells(*(replace(block, nodes=self.places(block.nodes)) for block in cells))

    def places(self, node_ids: Ints) -> Ints:
        """The index of each node id; −1 for those that the mesh lacks."""
        found = np.searchsorted(self.node_ids, node_ids).clip(max=len(self.node_ids) - 1)
        return np.where(self.node_ids[found] == node_ids, found, -1)

    @property
    def is_shell(self) -> bool:
        return self.cells.dim == 2 and not self.plane

    @property
    def form(self) -> str:
        return "plane model" if self.plane else "shell" if self.is_shell else "solid"

    @property
    def dofs(self) -> Bools:
        """Which of the three displacements and the three rotations its nodes have."""
        return np.arange(6) < (6 if self.is_shell else self.domain_size)

    @property
    def domain_size(self) -> int:
        return 2 if self.plane else 3

    def refuse_elements(self, suffix: str, *names: str) -> None:
        """Raises MeshError if it has one of these elements, which files of this suffix cannot hold."""
        if block := next((each for each in self.cells if each.element.name in names), None):
            raise MeshError(f"An {suffix} file has no element for a {block.element.name}. Write a .msh file.")

    def name_and_suffix(self, wanted: str, option: str) -> tuple[str, str | None]:
        """The group and the lower-case suffix that GROUP or GROUP:SUFFIX means. A name may hold a colon itself."""
        head, colon, suffix = wanted.rpartition(":")
        is_spelled = wanted.strip().casefold() in map(str.casefold, self.names)
        if colon and not is_spelled and (self._find(head) or not self._find(wanted)):
            return self.name_of(head, option), suffix.strip().lower()
        return self.name_of(wanted, option), None

    def _find(self, wanted: str) -> str | None:
        return next((name for name in self.groups if name.casefold() == plain_name(wanted).casefold()), None)

    def name_of(self, wanted: str, option: str) -> str:
        """The group that a user means, in any letter case."""
        if (name := self._find(wanted)) is None:
            hint = suggestion(plain_name(wanted), self.groups)
            raise SettingsError(f'{option} names "{wanted}", which is no group of the mesh. {hint}')
        return name


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def plain_name(name: str) -> str:
    """The name as every format can hold it. Kratos ends one at a blank, and reads a dot as a step into a part."""
    plain = re.sub(r"[^\w-]+", "_", name.strip()) or "group"
    return f"{plain}_" if plain in ("Begin", "End") else plain


def unused_name(name: str, taken: Iterable[str]) -> str:
    """The name, with a number if it is taken in any letter case, since Abaqus does not tell cases apart."""
    folded = {each.casefold() for each in taken}
    candidates = (f"{name}_{number}" if number > 1 else name for number in range(1, len(folded) + 2))
    return next(each for each in candidates if each.casefold() not in folded)
