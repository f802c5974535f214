"""What the readers of an .inp's problem share."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from ...._arrays import Floats, Ints
from ....errors import listing
from ..problem import ALWAYS, Omission, Problem
from .grouping import Grouping
from .keywords import Fault, Keyword
from .model import NSET, Model, Scope


class Context:
    def __init__(self, model: Model, grouping: Grouping) -> None:
        self.model, self._keys = model, grouping.keys
        self.problem = Problem("Abaqus" if model.is_abaqus else "CalculiX")
        self.bodies: list[tuple[Keyword, int, int]] = []  # each rigid one's REF NODE, and its ROT NODE or 0

    def omit(self, keyword: Keyword, reason: str, card: str = "", matters: str = ALWAYS) -> None:
        origin = keyword.origin._replace(card=card or keyword.origin.card)
        if (omission := Omission(origin, reason, matters)) not in self.problem.omissions[-8:]:
            self.problem.omissions.append(omission)

    def note(self, text: str) -> None:
        self.problem.notes += [text] * (text not in self.problem.notes)

    def doubt(self, text: str) -> None:
        self.problem.doubts += [text] * (text not in self.problem.doubts)

    def omit_options(self, keyword: Keyword, *known: str) -> None:
        for option in sorted(keyword.options.keys() - set(known)):
            self.omit(keyword, f"this option of *{keyword.name} is not taken", option)

    @contextmanager
    def omitting_faults(self, keyword: Keyword) -> Iterator[None]:
        """The mesh is of use even where the problem is not."""
        try:
            yield
        except Fault as fault:
            self.omit(keyword, fault.reason)

    def key(self, kind: str, word: str, scope: Scope) -> str | None:
        """Of the group for a set or a surface."""
        return self._keys.get((kind, self.model.find(kind, word, scope) or ""))

    def nodes(self, keyword: Keyword, word: str, scope: Scope) -> Ints:
        """Each once, in the order of the file."""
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
        """From 0, of a first and perhaps a last degree of freedom. Those beyond the sixth are of other fields."""
        first = int(keyword.real(words, index))
        return range(max(first, 1) - 1, min(max(int(keyword.real(words, index + 1, first)), first), 6))

    @cached_property
    def points(self) -> Floats:
        """By ascending id."""
        known = self.model.ids(NSET)
        points = np.zeros((len(known), 3))
        for ids, own in (each for copies in self.model.nodes.values() for each in copies):
            points[known.searchsorted(ids)] = own
        return points

    @cached_property
    def shapeless_ids(self) -> Ints:
        """Of springs, masses and the like, to which a section means nothing."""
        return np.concatenate([np.zeros(0, int), *(each.ids for each in self.model.elements if not each.element)])

    def with_turning(self, table: Floats, empty: float) -> Floats:
        """A table of all nodes' six components, with those of each ROT NODE as its body's rotations."""
        table = table.copy()
        for keyword, body, own in self.bodies:
            rows = self.model.ids(NSET).searchsorted([body, own or body])
            if not own and not self.model.is_abaqus and not np.isnan(table[rows[0], 3:]).all():
                self.doubt(
                    f"The components 4 to 6 of node {body} turn its *RIGID BODY, as in Abaqus. "
                    "CalculiX ignores them, and needs a ROT NODE."
                )
            if own:
                if (
                    any((body in each.node_ids) != (own in each.node_ids) for each in self.problem.systems)
                    and not np.isnan(table[rows[1], :3]).all()
                ):
                    self.omit(keyword, "its ROT NODE would have the *TRANSFORM of its REF NODE")
                table[rows[0], 3:], table[rows[1]] = table[rows[1], :3], empty
        return table
