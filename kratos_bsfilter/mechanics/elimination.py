"""Solves sparse linear equations for as many unknowns as they determine, in terms of the others."""

from collections import defaultdict
from collections.abc import Iterable

Row = dict[int, float]  # the coefficients by unknown; their terms add up to 0
ONE = -1  # stands for the number 1 among the unknowns
_CANCELLED, _LEAST_PIVOT = 1e-9, 0.02


class Contradiction(Exception):
    """Its argument is the index of an equation that the others rule out."""


def eliminated(equations: Iterable[Row], first: Iterable[int]) -> dict[int, Row]:
    """Each dependent unknown as a sum over independent ones. Those in `first` are dependent wherever they can be."""
    system, first = _System(equations), set(first)

    def merit(index: int, unknown: int) -> float:
        """A long lever tells a rotation best, and an equation among the first ones alone adds no terms."""
        row = system.rows[index]
        others = [abs(value) for each, value in row.items() if each not in first and each != ONE]
        return abs(row[unknown]) / (max(others, default=0.0) or _CANCELLED * _largest(row))

    for unknown in sorted(first):
        if system.users[unknown]:
            system.solve(max(sorted(system.users[unknown]), key=lambda index: merit(index, unknown)), unknown)
    for index in list(system.rows):
        row = system.rows[index]
        least = _LEAST_PIVOT * _largest(row)
        if candidates := [each for each, value in row.items() if each != ONE and abs(value) >= least]:
            system.solve(index, min(candidates, key=lambda each: (len(system.users[each]), -abs(row[each]))))
        elif row:
            raise Contradiction(index)
    solved: dict[int, Row] = {}
    for unknown, row in reversed(system.solved):
        solved[unknown] = substituted(row, solved)
    return solved


def substituted(row: Row, solved: dict[int, Row]) -> Row:
    result: Row = {}
    for unknown, value in row.items():
        _add(result, value, solved.get(unknown, {unknown: 1.0}))
    return result


def _largest(row: Row) -> float:
    return max((abs(value) for each, value in row.items() if each != ONE), default=0.0)


def _add(row: Row, factor: float, other: Row) -> None:
    for unknown, value in other.items():
        total = row.pop(unknown, 0.0) + factor * value
        if abs(total) > _CANCELLED * abs(factor * value):
            row[unknown] = total


class _System:
    def __init__(self, equations: Iterable[Row]) -> None:
        self.rows = dict(enumerate(map(dict, equations)))
        self.users: dict[int, set[int]] = defaultdict(set)
        self.solved: list[tuple[int, Row]] = []
        for index, row in self.rows.items():
            for unknown in row:
                self.users[unknown].add(index)

    def solve(self, index: int, unknown: int) -> None:
        """Takes the unknown out of all other equations."""
        row = self.rows.pop(index)
        for each in row:
            self.users[each].discard(index)
        pivot = row.pop(unknown)
        row = {each: -value / pivot for each, value in row.items()}
        self.solved.append((unknown, row))
        for user in self.users.pop(unknown):
            _add(other := self.rows[user], other.pop(unknown), row)
            for each in row:
                (self.users[each].add if each in other else self.users[each].discard)(user)
