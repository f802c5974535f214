"""The groups that an .inp's sets and surfaces stand for."""

import re
from collections.abc import Iterator

import numpy as np

from ...._arrays import Ints, ascending, concatenated
from ..grouped import Members, Rows, unused_name
from .model import ELSET, NSET, SURFACE, Model

_OF_A_SURFACE = re.compile(r"_(s\d|e\d|spos|sneg)$")
_SUFFIXES = {NSET: "nodes", ELSET: "elements", SURFACE: "surface"}


class Grouping:
    """`keys` has the group's name for each kind and full name.

    Sets of one name share it only if they are one region.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self.groups: dict[str, Members] = {}
        self.keys: dict[tuple[str, str], str] = {}
        self.notes: list[str] = []
        self._taken = {self._shown(name).casefold() for name in model.spellings}
        for kind, name, members in self._all():
            key = self._shown(name)
            if key in self.groups and not _are_one(self.groups[key], members, kind):
                first, key = key, unused_name(f"{key}_{_SUFFIXES[kind]}", self._taken)
                self._taken.add(key.casefold())
                self.notes.append(f'The *{kind} "{first}" differs from a set of that name, and is the group "{key}".')
            group = self.groups.setdefault(key, Members())
            group.nodes += members.nodes
            group.cells += members.cells
            self.keys[kind, name] = key

    def _all(self) -> Iterator[tuple[str, str, Members]]:
        model = self._model
        yield from ((NSET, name, Members([model.members(NSET, name)])) for name in model.sets[NSET])
        defining = {each.name: each.keyword for each in model.definitions if each.kind == ELSET}
        for name, keyword in defining.items():
            if not ("INTERNAL" in keyword.options and _OF_A_SURFACE.search(name)):
                cells = model.cells(keyword, ascending(model.members(ELSET, name)))
                yield ELSET, name, Members(cells=[rows for _, rows, _ in cells])
        for name, surface in model.surfaces.items():
            yield SURFACE, name, Members([surface.nodes], list(model.faces(surface)))

    def _shown(self, name: str) -> str:
        """A set's name as the file spells it, without that of the only instance."""
        spellings = self._model.spellings
        owner, _, own = spellings[name].partition(".")
        is_plain = [owner.casefold()] == list(self._model.instances) and own.casefold() not in spellings
        return own if own and is_plain else spellings[name]


def _nodes(nodes: list[Ints], cells: list[Rows]) -> Ints:
    return ascending(concatenated([*nodes, *(each.nodes for each in cells)]))


def _are_one(old: Members, new: Members, kind: str) -> bool:
    """Whether two sets of one name mean one region. With the nodes of a face, Abaqus/CAE lists the cells beside it."""
    listed, nodes = _nodes(old.nodes, []), _nodes(new.nodes, new.cells)
    if kind == ELSET and np.isin(listed, nodes).all():
        return all(np.isin(each.nodes, listed).any(axis=1).all() for each in new.cells)
    return np.array_equal(listed if len(listed) else _nodes([], old.cells), nodes)
