"""What the readers of an .inp's problem share."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._arrays import Floats, Ints, concatenated
from ....errors import listing
from ..problem import ALWAYS, Omission, Problem
from .grouping import Grouping
from .keywords import Fault, Keyword
from .model import NSET, Model, Scope


class RigidBody(NamedTuple):
    keyword: Keyword
    reference: int
    rot_node: int  # CalculiX' node whose displacements are the body's rotations; 0 if it has none


class Context:
    def __init__(self, model: Model, grouping: Grouping) -> None:
        self.model, self._keys = model, grouping.keys
        self.problem = Problem("Abaqus" if model.is_abaqus else "CalculiX")
        self.bodies: list[RigidBody] = []

    def omit(self, keyword: Keyword, reason: str, card: str = "", matters: str = ALWAYS) -> None:
        """Records an omission. `card` names it in place of the keyword, as for one of its options."""
        origin = keyword.origin._replace(card=card or keyword.origin.card)
        if (omission := Omission(origin, reason, matters)) not in self.problem.omissions[-8:]:
            self.problem.omissions.append(omission)

    def omit_options(self, keyword: Keyword, *known: str) -> None:
        """Records an omission for each option but the `known` ones."""
        for option in sorted(keyword.options.keys() - set(known)):
            self.omit(keyword, f"this option of *{keyword.name} is not taken", option)

    @contextmanager
    def omitting_faults(self, keyword: Keyword) -> Iterator[None]:
        """Turns a Fault into an omission, since the mesh is of use even where the problem is not."""
        try:
            yield
        except Fault as fault:
            self.omit(keyword, fault.reason)

    def key(self, kind: str, word: str, scope: Scope) -> str | None:
        """The name of the group for a set or a surface; None if the word names none."""
        return self._keys.get((kind, self.model.find(kind, word, scope) or ""))

    def nodes(self, keyword: Keyword, word: str, scope: Scope) -> Ints:
        """The ids of the nodes that a word stands for, each once, in the order of the file."""
        ids = self.model.named(keyword, NSET, word, scope)
        if len(unknown := self.model.unknown(NSET, ids)):
            raise Fault(keyword, f"names {listing('node', unknown.tolist())}, which the file lacks")
        return ids[np.sort(np.unique(ids, return_index=True)[1])] if len(ids) > 1 else ids

    def node(self, keyword: Keyword, word: str, scope: Scope) -> int:
        if len(ids := self.nodes(keyword, word, scope)) != 1:
            raise Fault(keyword, f'needs one node, but "{word}" has {len(ids)}')
        return int(ids[0])

    def is_unsorted(self, word: str, scope: Scope) -> bool:
        """Whether a set of nodes keeps the order in which they are listed."""
        name = self.model.find(NSET, word, scope)
        unsorted = (pair for pair in self.model.placed if pair[0].key == NSET and "UNSORTED" in pair[0].options)
        return any(self.model.full(each.options[NSET], own) == name for each, own in unsorted)

    def components(self, keyword: Keyword, words: list[str], index: int) -> range:
        """The components from 0 of a first and perhaps a last degree of freedom. Any beyond 6 is another field's."""
        first = int(keyword.real(words, index))
        return range(max(first, 1) - 1, min(max(int(keyword.real(words, index + 1, first)), first), 6))

    @cached_property
    def points(self) -> Floats:
        """The positions of all nodes, by ascending id."""
        known = self.model.ids(NSET)
        points = np.zeros((len(known), 3))
        for ids, own in (each for copies in self.model.nodes.values() for each in copies):
            points[known.searchsorted(ids)] = own
        return points

    @cached_property
    def shapeless_ids(self) -> Ints:
        """The ids of springs, masses and the like, to which a section means nothing."""
        return concatenated(each.ids for each in self.model.elements if not each.element)

    def with_rot_nodes(self, table: Floats) -> Floats:
        """The table with each ROT NODE's values moved to its body's rotations. It is (nodes, 6), and NaN for none."""
        table = table.copy()
        for keyword, reference, rot_node in self.bodies:
            row, rot_row = self.model.ids(NSET).searchsorted([reference, rot_node])
            if rot_node:
                systems = (each.node_ids for each in self.problem.systems)
                has_other_axes = any((reference in ids) != (rot_node in ids) for ids in systems)
                if has_other_axes and not np.isnan(table[rot_row, :3]).all():
                    self.omit(keyword, "its ROT NODE would have the *TRANSFORM of its REF NODE")
                table[row, 3:] = table[rot_row, :3]
                table[rot_row] = np.nan
            elif not self.model.is_abaqus and not np.isnan(table[row, 3:]).all():
                self.problem.doubt(
                    f"The components 4 to 6 of node {reference} turn its *RIGID BODY, as in Abaqus. "
                    "CalculiX ignores them, and needs a ROT NODE."
                )
        return table
