"""What *BOUNDARY and *CLOAD have defined so far, by node and component."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._arrays import Bools, Floats, Ints
from ..problem import NodalLoad, Origin, Support, digits
from .context import Context
from .keywords import Fault, Keyword
from .model import NSET, Scope

_TYPES = {
    "ENCASTRE": "123456",
    "PINNED": "123",
    "XSYMM": "156",
    "YSYMM": "246",
    "ZSYMM": "345",
    "XASYMM": "234",
    "YASYMM": "135",
    "ZASYMM": "126",
}


class _Named(NamedTuple):
    """A set that some lines have named, with their components."""

    rows: Ints
    components: Bools
    origin: Origin


class _Table:
    """A row for each node, by ascending id. What is not defined is NaN."""

    _sets_may_overlap = True  # Two supports may hold one component, but two loads on it would add up.

    def __init__(self, context: Context) -> None:
        self._context, self._ids = context, context.model.ids(NSET)
        self._origin = Origin()
        self.clear()

    def clear(self) -> None:
        self.values, self._sets = np.full((len(self._ids), 6), np.nan), dict[str, _Named]()

    def _rows(self, keyword: Keyword, word: str, scope: Scope, components: list[int]) -> Ints:
        """The rows of the nodes that a word stands for. If it is a set, remembers it with these components."""
        rows = self._ids.searchsorted(self._context.nodes(keyword, word, scope))
        if key := self._context.key(NSET, word, scope):
            self._sets.setdefault(key, _Named(rows, np.zeros(6, bool), self._origin)).components[components] = True
        return rows

    def _parts(self, table: Floats, name: str) -> Iterator[tuple[_Named, Floats, str]]:
        """Each set on which its components are uniform, with its values and its name; and then the rest."""
        rest = table.copy()
        for key, named in self._sets.items():
            own = table[named.rows]
            components = named.components & (own == own[:1]).all(axis=0)
            if len(own) and components.any():
                yield named._replace(components=components), np.where(components, own, 0.0), key
                rest[np.ix_(named.rows, components)] = np.nan
                table = table if self._sets_may_overlap else rest
        rows = np.flatnonzero(~np.isnan(rest).all(axis=1))
        if len(rows):
            yield _Named(rows, np.zeros(6, bool), self._origin), rest[rows], name


class Boundaries(_Table):
    """The prescribed displacements and rotations."""

    def read(self, keyword: Keyword, scope: Scope, factor: float, is_first_step: bool) -> None:
        self._origin, is_fixed = keyword.origin, "FIXED" in keyword.options
        for words in keyword.lines():
            if named := _TYPES.get("".join(words[1:2]).upper()):
                components, value = [int(each) - 1 for each in named], 0.0
            else:
                components, value = list(self._context.components(keyword, words, 1)), keyword.real(words, 3, 0.0)
            cells = np.ix_(self._rows(keyword, words[0], scope, components), np.array(components, int))
            if not is_fixed:
                self.values[cells] = factor * value
            elif is_first_step:
                self.values[cells] = 0.0
            else:
                self.values[cells] = self._before[cells]
                if np.isnan(self._before[cells]).any():
                    reason = "it holds nodes where the step before has left them, which would change with the shape"
                    self._context.omit(keyword, reason, "FIXED")

    def take_at_rest(self, other: "Boundaries") -> None:
        """Holds what the other does, at 0."""
        self.values, self._origin = 0 * other.values, other._origin
        self._sets = {key: each._replace(components=each.components.copy()) for key, each in other._sets.items()}

    def start_step(self) -> None:
        self._before = self.values.copy()

    def supports(self) -> Iterator[Support]:
        table = self._context.with_rot_nodes(self.values)
        for (rows, components, origin), values, name in self._parts(table, ""):
            if name:
                yield Support(name=name, origin=origin, node_ids=self._ids[rows], held=components, values=values)
                continue
            patterns, places = np.unique(~np.isnan(values), axis=0, return_inverse=True)
            for index, held in enumerate(patterns):
                own = places.ravel() == index
                ids, given = self._ids[rows[own]], np.nan_to_num(values[own])
                yield Support(name=f"held_{digits(held)}", origin=origin, node_ids=ids, held=held, values=given)


class Forces(_Table):
    """A step's forces add up, and replace those of earlier steps."""

    _sets_may_overlap = False

    def start_step(self) -> None:
        self._is_new = np.zeros(self.values.shape, bool)

    def read(self, keyword: Keyword, scope: Scope, factor: float) -> None:
        context, self._origin = self._context, keyword.origin
        for words in keyword.lines():
            if not 0 <= (component := int(keyword.real(words, 1)) - 1) < 6:
                raise Fault(keyword, f"names the degree of freedom {component + 1}")
            rows, counts = self._rows(keyword, words[0], scope, [component]), np.ones(1, int)
            listed = context.model.named(keyword, NSET, words[0], scope)
            if len(listed) > len(rows) and not context.model.is_abaqus:
                rows, counts = np.unique(self._ids.searchsorted(listed), return_counts=True)
                context.problem.doubt(
                    f'The set "{words[0]}" lists some nodes twice. As in CalculiX, these get its *CLOAD twice.'
                )
            earlier = np.where(self._is_new[rows, component], self.values[rows, component], 0.0)
            self.values[rows, component] = earlier + factor * keyword.real(words, 2, 0.0) * counts
            self._is_new[rows, component] = True

    def loads(self) -> Iterator[NodalLoad]:
        context = self._context
        table = context.with_rot_nodes(np.where(self.values == 0, np.nan, self.values))
        for (rows, _, origin), values, name in self._parts(table, "load"):
            ids, values = self._ids[rows], np.nan_to_num(values)
            for system in context.problem.systems:
                own = np.isin(ids, system.node_ids)
                axes = system.frame.directions(context.points[rows[own]])
                values[own] = (values[own].reshape(-1, 2, 3) @ axes).reshape(-1, 6)
            yield NodalLoad(name=name, origin=origin, node_ids=ids, values=values)
