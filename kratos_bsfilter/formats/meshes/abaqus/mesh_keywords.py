"""The keywords of a user's .inp that define its mesh, written again for another mesh."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from ...._arrays import Ints, also_in, ascending
from ....errors import MeshError
from ....fem.elements import Element
from ....fem.mesh import Block
from ...tables import formatted
from ..grouped import GroupedMesh
from . import cards
from .element_types import is_plane_type
from .grouping import Grouping
from .keywords import Keyword
from .model import ELSET, NSET, SURFACE, Definition, Model, Surface
from .reader import other_elements

_FACES = {"", "SPOS", "SNEG", "S1", "S2"}  # the labels of a shell's faces


class MeshKeywords:
    """`replaced` has the new text of the keywords that change, without their comments."""

    def __init__(self, model: Model, old: GroupedMesh, new: GroupedMesh, writes_all_groups: bool) -> None:
        if len(model.instances) > 1:
            raise MeshError("It has several instances, whose parts cannot be told apart in the new mesh.")
        self._model, self._old, self._new = model, old, new
        self.scope = next(iter(model.instances.values()), model.outside)
        self.instance = _quoted(self.scope.name)
        self._groups = {key: old.names.get(name, "") for key, name in Grouping(model).keys.items()}
        self.types = [(name, rows) for name, rows in model.blocks if rows.element.dim == old.cells.dim]
        self.has_same_cells = self._has_cells_of(new)
        self.is_turned = old.cells.dim == 2 and not self._has_cells_of(old)  # Cleaning may have turned cells over.
        self.has_same_nodes = self.has_same_cells and np.array_equal(old.node_ids, new.node_ids)
        self.replaced: dict[Keyword, bytes] = {each: b"" for each in model.keywords if each.key == "SYSTEM"}
        self.sets: dict[tuple[str, str], str] = {}  # the deck's name for each kind and group
        self._nodes()
        first = self._elements()
        definitions = defaultdict(list)
        for each in model.definitions:
            definitions[each.kind, each.name].append(each)
        for own in definitions.values():
            self._set(own)
        for name, surface in model.surfaces.items():
            self._surface(name, surface)
        self.replaced[first] += b"".join(self._further_groups(writes_all_groups))

    def _has_cells_of(self, mesh: GroupedMesh) -> bool:
        """Whether the deck lists just the mesh's cells, with the same ids and corners."""
        own = [np.column_stack([block.ids, mesh.node_ids[block.corners]]) for block in mesh.cells]
        other = [np.column_stack([rows.ids, rows.nodes[:, : rows.element.corner_count]]) for _, rows in self.types]
        first, second = (np.vstack([np.pad(e, ((0, 0), (0, 9 - e.shape[1]))) for e in each]) for each in (own, other))
        return np.array_equal(first[np.argsort(first[:, 0])], second[np.argsort(second[:, 0])])

    def _nodes(self) -> None:
        """Rewrites each *NODE. The first with nodes of the part gets all of them, and all keep their other nodes."""
        is_written = False
        for keyword, scope in (each for each in self._model.placed if each[0].key == "NODE"):
            ((ids, points),) = self._model.nodes[keyword]
            is_lone = self._old.places(ids) < 0
            ids, points = ids[is_lone], points[is_lone]
            if not (is_written or is_lone.all()):
                ids, points = np.append(self._new.node_ids, ids), np.vstack([self._new.points, points])
                is_written = True
            local = (points - scope.frame.origin) @ scope.frame.axes.T
            self.replaced[keyword] = (b"*NODE\n" + cards.node_lines(ids - scope.shifts[NSET], local)) * bool(len(ids))

    def _elements(self) -> Keyword:
        """Writes all cells in place of the part's first *ELEMENT, and returns that.

        Elements that only mark faces or edges go, and their sets become sets of nodes and surfaces.
        """
        model, new = self._model, self._new
        others = {each.keyword for each in other_elements(model)}
        self.replaced |= {each.keyword: b"" for each in model.elements if each.keyword not in others}
        first = next(each.keyword for each in model.elements if each.element and each.element.dim == model.dim)
        for block in new.cells:
            for name, own in self._by_type(block):
                self.replaced[first] += f"*ELEMENT, TYPE={name}\n".encode() + cards.element_lines(own, new.node_ids)
        return first

    def _by_type(self, block: Block) -> Iterator[tuple[str, Block]]:
        """The block's cells with their types: each its own if the cells are the deck's, or else one for all."""
        alike = [(name, rows) for name, rows in self.types if rows.element is block.element]
        if alike and self.has_same_cells:
            yield from ((name, block.select(np.isin(block.ids, rows.ids))) for name, rows in alike)
        else:
            yield alike[0][0] if alike else self._like_type(block.element), block

    def _like_type(self, element: Element) -> str:
        """A type for an element that the deck lacks, of the family of its first one."""
        first = self.types[0][0]
        if element.dim == 3:
            return f"C3D{element.node_count}"
        if is_plane_type(first) or first.startswith("M3D"):
            return f"{first[:3]}{element.node_count}"
        return "STRI65" if self._model.is_abaqus and element.node_count == 6 else cards.SHELLS[element.node_count]

    def _members(self, kind: str, name: str, old: Ints) -> Ints:
        """A set's ids on the new mesh. One that only named faces has no group there, and gets the nearest cells."""
        new, group = self._new, self._new.groups.get(self._groups.get((kind, name), ""))
        if kind == NSET:
            return new.node_ids[group.nodes] if group else old
        if self.has_same_cells or not len(old):
            return old
        cells = np.flatnonzero(np.isin(self._old.cell_ids, old))
        alike = (new.groups.get(key) for key, each in self._old.groups.items() if np.array_equal(each.cells, cells))
        if group := next((each for each in alike if each and len(each.cells)), None):
            return new.cell_ids[group.cells]
        before, after = self._old.cells.centres(self._old.points), new.cells.centres(new.points)
        is_in = np.isin(cKDTree(before).query(after)[1], cells)
        is_in[cKDTree(after).query(before[cells])[1]] = True
        return new.cell_ids[is_in]

    def _set(self, definitions: list[Definition]) -> None:
        """Rewrites a set, unless it still means the same. Its first definition on the part gets all members there."""
        _, _, kind, name, _ = definitions[0]
        known = self._old.node_ids if kind == NSET else self._old.cell_ids
        listed = ascending(np.concatenate([each.ids for each in definitions]))
        members = self._members(kind, name, old := listed[np.isin(listed, known)])
        others = self._others(kind, listed)
        if len(members) and not len(others):
            self.sets[kind, self._groups.get((kind, name), "")] = self._reference(name)
        is_same = np.array_equal(np.sort(members), old) and len(old) + len(others) == len(listed)
        # Two sets of nodes lack the new ones between them.
        listings = [each.keyword for each in definitions if each.keyword.key == kind]
        is_one = kind == ELSET or sum(len(words) for each in listings for words in each.lines()[:2]) < 2
        if all(e.keyword.key == kind and (is_same or (is_one and _lists_sets(e.keyword))) for e in definitions):
            return
        for keyword, scope, _, _, ids in definitions:
            if keyword.key != kind and keyword not in self.replaced:
                continue
            head = f"*{kind}, {kind}={_quoted(keyword.options[kind])}" + ", INTERNAL" * ("INTERNAL" in keyword.options)
            own, lone = members if np.isin(ids, old).any() else old[:0], also_in(ids, others)
            members = members[len(own) :]
            text, is_outside = self.replaced.get(keyword, b""), scope is not self.scope
            in_part = ~np.isin(lone, self.outside_ids(kind))
            if len(inner := np.append(own, lone[in_part])):
                text += f"{head}{f', INSTANCE={self.instance}' * is_outside}\n".encode() + cards.id_lines(inner)
            if not in_part.all():
                text += f"{head}\n".encode() + cards.id_lines(lone[~in_part] - scope.shifts[kind])
            self.replaced[keyword] = text

    def outside_ids(self, kind: str) -> Ints:
        """The ids of the nodes or elements that belong to the assembly itself, and to no instance."""
        ids, shift = self._model.ids(kind), self._model.outside.shifts[kind]
        return ids[ids > shift] if shift else ids[:0]

    def _others(self, kind: str, ids: Ints) -> Ints:
        """Those of the ids that stay although they are not of the part, such as reference nodes and springs."""
        problem = self._old.problem
        assert problem
        return also_in(ids, problem.other_node_ids if kind == NSET else problem.other_element_ids)

    def _reference(self, full_name: str) -> str:
        """The word by which a step names a set or a surface."""
        name = self._model.spellings[full_name]
        if self.scope.name and name.startswith(f"{self.scope.name}."):
            return f"{self.instance}.{_quoted(name[len(self.scope.name) + 1 :])}"
        return _quoted(name)

    def _surface(self, name: str, surface: Surface) -> None:
        """Rewrites a surface, unless its cells are the same, or it names only sets that follow the mesh."""
        model, keyword, group = self._model, surface.keyword, self._groups[SURFACE, name]
        if group not in self._new.groups:
            return
        self.sets[SURFACE, group] = self._reference(name)
        is_shell = self._old.cells.dim == 2 and not is_plane_type(self.types[0][0])
        is_whole = is_shell and surface.sides.keys() <= _FACES if surface.sides else len(keyword.lines()) == 1
        if (self.has_same_cells if surface.sides else self.has_same_nodes) or (is_whole and _lists_sets(keyword, 1)):
            return
        own, new = self._new.groups[group], self._new
        if not surface.sides:
            parts = [(NSET, new.node_ids[own.nodes], "")]
        elif is_whole:
            parts = [(ELSET, new.cell_ids[own.cells], f", {next(iter(surface.sides))}")]
        else:
            letter, offset = ("E", 0) if is_shell and model.is_abaqus else ("S", 2 * is_shell)
            sides = cards.numbered_sides(new, own.faces or own.edges)
            parts = [(ELSET, ids, f", {letter}{number + offset}") for ids, number, _ in sides]
        for each, scope in model.placed:
            if each.key == SURFACE and model.full(each.options["NAME"], scope) == name:
                self.replaced[each] = b""
        if not model.instances:
            self.replaced[keyword] = keyword.head + b"".join(formatted(f"%d{label}\n", ids) for _, ids, label in parts)
            return
        # Only a set can name an instance's elements in both Abaqus and CalculiX.
        stem, lines = re.sub(r"\W", "_", f"_{keyword.options['NAME']}_new"), []
        instance = f", INSTANCE={self.instance}" * ((keyword, model.outside) in model.placed)
        for index, (kind, ids, label) in enumerate(parts, 1):
            own_name = f"{stem}{index}_{label[2:]}"
            self.replaced[keyword] += f"*{kind}, {kind}={own_name}, INTERNAL{instance}\n".encode() + cards.id_lines(ids)
            lines.append(f"{own_name}{label}\n")
        self.replaced[keyword] += keyword.head + "".join(lines).encode()

    def _further_groups(self, writes_all: bool) -> Iterator[bytes]:
        """The cards of the groups that the deck lacks, and of those that it had marked with elements."""
        taken, marked = set(), set()
        for (kind, name), group in self._groups.items():
            if (kind, group) in self.sets:
                taken.add((kind, name.rpartition(".")[2]))
            elif kind == ELSET:
                marked.add(group)
        for name in self._new.groups:
            if writes_all or name in marked or name not in self._old.groups:
                kinds = [each for each in (NSET, ELSET, SURFACE) if (each, name.casefold()) not in taken]
                yield from cards.group_cards(self._new, name, kinds)


def _lists_sets(keyword: Keyword, count: int | None = None) -> bool:
    """Whether it names no node or element by its number, in the first `count` words of its lines."""
    return not any(word.rpartition(".")[2].isdecimal() for words in keyword.lines() for word in words[:count])


def _quoted(name: str) -> str:
    return f'"{name}"' if re.search(r"[\s,]", name) else name
