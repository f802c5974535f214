"""Puts a deck's problem on the clean mesh: each entry gets a group, and its faces become the mesh's own."""

from dataclasses import replace

import numpy as np

from ...._arrays import Floats, Ints, also_in, ascending, places_in
from ....errors import listing
from ....fem.mesh import Cells
from ....fem.topology import facets, keys_of, touching
from ....mechanics.loads import mass_matrix
from ..grouped import Group, GroupedMesh, counted, plain_name, unused_name
from ..groups import Groups
from . import Coupling, Entry, Equations, FaceLoad, NodalLoad, OnNodes, Problem, Section, Weight
from .support_borders import extend_supports
from .transfer import is_alike


def assign_groups(mesh: GroupedMesh, problem: Problem, node_ids: Ints, points: Floats) -> None:
    """Makes it the mesh's problem, and changes both. `node_ids` ascend, and are all that the file lists."""
    mesh.problem, problem.other_node_ids = problem, also_in(node_ids, mesh.node_ids, invert=True)
    if len(own := also_in(problem.reference_ids, mesh.node_ids)):
        problem.attached.append(OnNodes(name="reference_nodes", node_ids=own))
    assigner = _Assigner(mesh, problem, node_ids, points)
    first = dict.fromkeys([*problem.sections, *problem.systems, *problem.couplings])
    for entry in first:
        assigner.assign(entry)
    extend_supports(assigner.groups, problem)
    for entry in problem.entries:
        if entry not in first:
            assigner.assign(entry)
    _omit_loose_loads(problem)


def _omit_loose_loads(problem: Problem) -> None:
    """Sets to 0 the loads on reference points that no coupling or equation joins to the part."""
    joined = {number for each in problem.couplings for number in (each.reference, *each.node_ids[each.node_ids < 0])}
    for case in problem.cases:
        tied = [*joined, *(number for each in case.equations for number in each.node_ids[each.node_ids < 0])]
        for load in (load for _, load in case.loads if isinstance(load, NodalLoad)):
            if len(lost := also_in(load.node_ids[(load.node_ids < 0) & load.values.any(axis=1)], tied, invert=True)):
                problem.omit(load.origin, f"nothing joins {listing('node', (-lost[::-1]).tolist())} to the part")
                load.values[np.isin(load.node_ids, lost)] = 0


class _Assigner:
    def __init__(self, mesh: GroupedMesh, problem: Problem, node_ids: Ints, points: Floats) -> None:
        self._mesh, self._problem, self._node_ids, self._points = mesh, problem, node_ids, points
        self.groups, self._cell_ids = Groups(mesh), mesh.cell_ids
        self._made: dict[bytes, str] = {}  # the names of the added groups, by their members

    def assign(self, entry: Entry) -> None:
        if isinstance(entry, Section | Weight) and entry.element_ids is not None:
            self._on_cells(entry, entry.element_ids)
        elif isinstance(entry, FaceLoad):
            self._on_faces(entry)
        elif isinstance(entry, OnNodes):
            self._on_nodes(entry)

    def _on_cells(self, entry: Entry, ids: Ints) -> None:
        is_own = np.isin(self._cell_ids, ids)
        if isinstance(entry, Section) and (count := len(ascending(ids)) - int(is_own.sum())):
            reason = f"beside the part's own cells it has {counted(count, 'element')}, not analysed"
            self._problem.omit(entry.origin, reason)
        nodes = self._mesh.cells.select(is_own).touched_nodes(len(self._mesh.points))
        self._name(entry, Group(np.flatnonzero(nodes), np.flatnonzero(is_own)))

    def _own_sides(self, entry: FaceLoad | Coupling) -> tuple[Cells, Ints]:
        """The mesh's sides that the entry lists, and for each listed one its place among them, or −1."""
        mesh = self._mesh
        listed = Cells(*(replace(e, nodes=mesh.places(e.nodes).clip(min=0)) for e in entry.sides))
        near = touching(mesh.cells, listed.touched_nodes(len(mesh.points)))
        own = near if listed.dim == mesh.cells.dim else facets(near)
        keys, wanted = keys_of(own), keys_of(listed)
        found = places_in(keys, wanted)
        own = own.select(np.bincount(found[found >= 0], minlength=len(keys)) > 0).joined()
        if (found < 0).any():
            missing = counted(int(np.sum(found < 0)), "face")
            self._problem.omit(entry.origin, f"it acts on {missing} that the part lacks")
        return own, places_in(keys_of(own), wanted)

    def _on_faces(self, load: FaceLoad) -> None:
        own, places = self._own_sides(load)
        values, listed = np.zeros((len(own), 4)), load.values.copy()
        if own.dim == self._mesh.cells.dim:  # Cleaning may have turned a cell over.
            first, second = (np.vstack([each.nodes[:, :2] for each in load.sides])[:, end] for end in (0, 1))
            rings = np.vstack([np.resize(self._mesh.node_ids[e.corners].T, (5, len(e))).T for e in own])[places]
            is_same = ((rings[:, :4] == first[:, None]) & (rings[:, 1:] == second[:, None])).any(axis=1)
            listed[~is_same, 3] *= -1
        np.add.at(values, places[places >= 0], listed[places >= 0])
        load.sides, load.values = own.renumbered(self._mesh.node_ids), values
        self._name(load, self.groups.with_sides(own))

    def _on_nodes(self, entry: OnNodes) -> None:
        mesh, sides = self._mesh, Cells()
        if isinstance(entry, Coupling) and entry.is_by_area:
            sides = self._own_sides(entry)[0]
            nodes = np.flatnonzero(sides.touched_nodes(len(mesh.points)))
            entry.node_ids, entry.weights = mesh.node_ids[nodes], mass_matrix(mesh.points, sides).sum(axis=1)[nodes]
            entry.components = np.tile(np.arange(6) < 3, (len(nodes), 1))
        places = mesh.places(entry.node_ids)
        group = self.groups.with_sides(sides) if sides else Group(np.sort(places[places >= 0]))
        if isinstance(entry, NodalLoad):
            group.nodes = self.groups.with_corners(group.nodes)
        self._name(entry, group)
        if entry.group and not is_alike(entry) and not isinstance(entry, Coupling):
            sides = self.groups.covered_by(entry.group)
        entry.sides, entry.node_ids = sides.renumbered(mesh.node_ids), self._signed(entry, entry.node_ids)
        if isinstance(entry, Coupling):
            entry.reference = int(self._signed(entry, np.array([entry.reference]))[0])
        if isinstance(entry, Equations):
            entry.term_ids = self._signed(entry, entry.term_ids)

    def _signed(self, entry: Entry, ids: Ints) -> Ints:
        """The ids, with those that are not on the mesh negated. Records these as reference points."""
        is_off = self._mesh.places(ids) < 0
        places = np.searchsorted(self._node_ids, others := ascending(ids[is_off])).clip(max=len(self._node_ids) - 1)
        if len(unknown := others[self._node_ids[places] != others]) and entry not in self._problem.spare:
            self._problem.omit(entry.origin, f"it names {listing('node', unknown.tolist())}, which the file lacks")
        self._problem.references |= dict(zip((-others).tolist(), self._points[places], strict=True))
        return np.where(is_off, -ids, ids)

    def _name(self, entry: Entry, group: Group) -> None:
        """Gives the entry a group with these members: the file's of its name, another entry's, or else a new one."""
        groups, name = self._mesh.groups, self._mesh.names.get(entry.name, "")
        if not len(group.nodes):
            return
        key = _members(group)
        is_bare = not (len(group.cells) or group.faces or group.edges)
        if name and (np.array_equal(groups[name].nodes, group.nodes) if is_bare else _members(groups[name]) == key):
            entry.group = name
            return
        if key not in self._made:
            self._made[key] = unused_name(plain_name(entry.name), groups)
            groups[self._made[key]] = group
        entry.group = self._made[key]


def _members(group: Group) -> bytes:
    """A key that is equal for groups with the same members."""
    parts = group.nodes, group.cells, np.sort(keys_of(group.faces)), np.sort(keys_of(group.edges))
    return b"|".join(each.astype(np.int64).tobytes() for each in parts)
