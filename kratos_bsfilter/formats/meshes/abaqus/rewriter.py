"""Writes a user's .inp with another mesh. What still means the same stays as it is."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...._arrays import Ints
from ....errors import listing
from ..grouped import GroupedMesh
from ..problem import RIGID, Problem
from ..problem.transfer import Transfer
from ..writers import refuse
from . import cards
from .distributed_loads import TAKEN
from .keywords import Fault, Keyword, Text
from .load_lines import LoadLines, by_number
from .mesh_keywords import MeshKeywords
from .model import ELSET, NSET, SURFACE, Model, Scope
from .steps import Placed, steps_of


def rewrite(path: Path, data: bytes, old: GroupedMesh, new: GroupedMesh) -> Iterator[bytes]:
    """`data` is flattened, and `old` was read from it. Raises MeshError if it cannot take the new mesh."""
    refuse(new, ".inp", "hexahedron27", "pyramid13")
    assert old.problem
    model, is_bare = Model(text := Text(path, data)), not any(e.supports or e.loads for e in old.problem.cases)
    following = MeshKeywords(model, old, new, writes_all_groups=is_bare)
    before: dict[Keyword | None, bytes] = {}
    if not (is_bare or following.has_same_nodes):
        before = _Rewriter(model, following, old, Transfer(old, new).problem(old.problem), new).inserted()
    yield data[: model.keywords[0].start]
    for keyword in model.keywords:
        yield before.get(keyword, b"")
        own = following.replaced.get(keyword)
        yield text.data[keyword.start : keyword.end] if own is None else own + keyword.comments
    yield before.get(None, b"")


class _Rewriter:
    """Cards that name sets and surfaces follow the mesh by themselves. If one does not, all of its kind are renewed."""

    def __init__(
        self, model: Model, following: MeshKeywords, old: GroupedMesh, problem: Problem, new: GroupedMesh
    ) -> None:
        self._model, self._following, self._old = model, following, old
        self._replaced, self._sets = following.replaced, list[bytes]()
        self._before: dict[Keyword | None, bytes] = {}
        self._first_cards, steps = steps_of(model)
        self._steps = [each for each in steps if each.is_carried]
        static, other = iter(problem.cases), iter(problem.other_cases)
        cases = [next(static if each.is_static else other) for each in self._steps]
        self._equations_of_all, problem = problem.cases[0].equations, replace(problem, cases=cases or problem.cases)
        self._problem = problem
        if left := [each.name for each in steps if each.cards and not each.is_carried]:
            new.notes.append(f"Check the supports and loads of the {listing('step', left)}: they stay as they were.")
        bodies = [(e, scope) for e, scope in model.placed if e.key == "RIGIDBODY" and "ROTNODE" in e.options]
        pairs = [
            [self._ids(e, e.options.get(key, "0"), scope) for key in ("REFNODE", "ROTNODE")] for e, scope in bodies
        ]
        turning = {int(a[0] if old.places(a)[0] >= 0 else -a[0]): int(b[0]) for a, b in pairs if len(a) and len(b)}
        self._loading = LoadLines(new, problem, following.sets, turning, self._by_set if model.instances else by_number)

    def _ids(self, keyword: Keyword, word: str, scope: Scope) -> Ints:
        try:
            return self._model.named(keyword, NSET, word, scope)
        except Fault:  # The card was left out knowingly.
            return np.zeros(0, int)

    def _by_set(self, kind: str, ids: Ints) -> list[str]:
        """Only a set can name an instance's members in both Abaqus and CalculiX."""
        model, name = self._model, f"bsfilter_{len(self._sets) + 1}"
        is_outside = np.isin(ids, self._following.outside_ids(kind))
        text = f"*{kind}, {kind}={name}, INSTANCE={self._following.instance}\n".encode() + cards.id_lines(
            ids[~is_outside]
        )
        lone = f"*{kind}, {kind}={name}\n".encode() + cards.id_lines(ids[is_outside] - model.outside.shifts[kind])
        self._sets.append(text * (not is_outside.all()) + lone * bool(is_outside.any()))
        return [name]

    def _insert(self, keyword: Keyword | None, text: bytes) -> None:
        self._before[keyword] = self._before.get(keyword, b"") + text

    def inserted(self) -> dict[Keyword | None, bytes]:
        """The text to put before some keywords, or at the end. Others are replaced."""
        model, loading = self._model, self._loading
        placed = [each for step in self._steps for each in step.cards]
        holds = self._renews_supports([*self._first_cards, *(each for each in placed if each[0].key == "BOUNDARY")])
        forces = self._renews_forces([each for each in placed if each[0].key == "CLOAD"])
        spread = self._renews_spread([each for each in placed if each[0].key in ("DLOAD", "DSLOAD")])
        following = dict(zip(model.keywords, [*model.keywords[1:], None], strict=True))
        for step, case in zip(self._steps, self._problem.cases, strict=False):
            text = loading.own_supports(case) if holds else b""
            if step.procedure and step.procedure.key != "FREQUENCY":
                text += b"*CLOAD, OP=NEW\n" + loading.forces(case) if forces else b""
                text += loading.distributed(case, b", OP=NEW" * model.is_abaqus) if spread else b""
            self._insert(following[step.opening or step.head], text)
        if holds and (common := loading.common_supports()):
            places = [*(each for each, _ in self._first_cards), *(e for e in model.keywords if e.key == "STEP"), None]
            self._insert(places[0], b"*BOUNDARY\n" + loading.supports(common))
        self._couplings()
        self._equations()
        end = next((each for each in model.keywords if each.key == "ENDINSTANCE"), None)
        if self._sets and end:
            self._before[following[end]] = b"".join(self._sets) + self._before.get(following[end], b"")
        return self._before

    def _is_on_part(self, keyword: Keyword, scope: Scope, only_numbers: bool) -> bool:
        words = {
            words[0] for words in keyword.lines() if not (only_numbers and self._model.find(NSET, words[0], scope))
        }
        return any((self._old.places(self._ids(keyword, each, scope)) >= 0).any() for each in words)

    def _renews_supports(self, placed: Placed) -> bool:
        groups = {each.group for case in self._problem.cases for each in case.supports if each.group}
        has_grown = any((NSET, each) not in self._following.sets for each in groups)
        if renews := has_grown or any(self._is_on_part(*each, only_numbers=True) for each in placed):
            self._replaced |= {each: b"" for each, _ in placed if "FIXED" not in each.options}
        return renews

    def _renews_forces(self, placed: Placed) -> bool:
        """Each node of a set gets the force, so a set with other nodes would have another total."""
        if renews := any(self._is_on_part(*each, only_numbers=False) for each in placed):
            self._replaced |= {each: b"" for each, _ in placed}
        return renews

    def _renews_spread(self, placed: Placed) -> bool:
        model, following = self._model, self._following

        def follows(words: list[str], scope: Scope) -> bool:
            is_whole = words[1].upper() in ("GRAV", "P", "TRVEC") and (
                not words[0] or model.find(ELSET, words[0], scope)
            )
            return bool(is_whole or model.find(SURFACE, words[0], scope))

        taken = [(w, scope) for e, scope in placed for w in e.lines() if TAKEN.fullmatch("".join(w[1:2]).upper())]
        if not following.is_turned and (following.has_same_cells or all(follows(*each) for each in taken)):
            return False
        for keyword, _ in placed:
            left = [", ".join(w) + "\n" for w in keyword.lines() if not TAKEN.fullmatch("".join(w[1:2]).upper())]
            self._replaced[keyword] = f"*{keyword.name}{', OP=NEW' * model.is_abaqus}\n{''.join(left)}".encode() * bool(
                left
            )
        return True

    def _couplings(self) -> None:
        """Those that list their nodes."""
        for keyword in (
            each for each in self._model.keywords if each.key in ("KINEMATICCOUPLING", "DISTRIBUTINGCOUPLING")
        ):
            lines = []
            for each in (each for each in self._problem.couplings if each.label == keyword.start):
                ids, (first, *_, last) = np.abs(each.node_ids), np.repeat(1 + np.flatnonzero(each.components[0]), 2)
                if each.kind == RIGID:
                    lines.append(self._loading.lines(NSET, ids, np.full(len(ids), first), f"%s, %d, {last}\n"))
                elif each.weights is not None:
                    lines.append(self._loading.lines(NSET, ids, each.weights, f"%s, {cards.REAL}\n"))
            if lines:
                self._replaced[keyword] = keyword.head + "".join(lines).encode()

    def _equations(self) -> None:
        """One with sets is written out, since these may have other nodes now."""
        keywords = [each for each in self._model.keywords if each.key == "EQUATION"]
        if not (equations := self._equations_of_all):
            return
        has_sets = any(word[:1].isalpha() or word[:1] == "_" for e in keywords for words in e.lines() for word in words)
        self._replaced |= dict.fromkeys(keywords if has_sets else (), b"")
        if renewed := equations[not has_sets :]:
            self._insert(keywords[-1], b"*EQUATION\n" + b"".join(map(self._loading.equations, renewed)))
