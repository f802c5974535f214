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
from . import cards
from .distributed_loads import TAKEN
from .keywords import Fault, Keyword, Text
from .load_lines import LoadLines, by_number
from .mesh_keywords import MeshKeywords
from .model import ELSET, NSET, SURFACE, Model, Scope
from .steps import Placed, steps_of

_LISTING_COUPLINGS = ("KINEMATICCOUPLING", "DISTRIBUTINGCOUPLING")


def rewrite(path: Path, data: bytes, old: GroupedMesh, new: GroupedMesh) -> Iterator[bytes]:
    """`data` is flattened, and `old` was read from it. Raises MeshError if it cannot take the new mesh."""
    new.refuse_elements(".inp", "hexahedron27", "pyramid13")
    assert old.problem
    text = Text(path, data)
    model, is_bare = Model(text), not any(each.supports or each.loads for each in old.problem.cases)
    mesh_keywords = MeshKeywords(model, old, new, writes_all_groups=is_bare)
    before: dict[Keyword | None, bytes] = {}
    if not (is_bare or mesh_keywords.has_same_nodes):
        before = _Rewriter(model, mesh_keywords, old, Transfer(old, new).problem(old.problem), new).inserted()
    yield data[: model.keywords[0].start]
    for keyword in model.keywords:
        yield before.get(keyword, b"")
        own = mesh_keywords.replaced.get(keyword)
        yield text.data[keyword.start : keyword.end] if own is None else own + keyword.comments
    yield before.get(None, b"")


class _Rewriter:
    """Renews supports, loads and constraints.

    Cards that name sets follow the mesh by themselves, but if one does not, all of its kind are written again.
    """

    def __init__(
        self, model: Model, mesh_keywords: MeshKeywords, old: GroupedMesh, problem: Problem, new: GroupedMesh
    ) -> None:
        self._model, self._mesh_keywords, self._old = model, mesh_keywords, old
        self._replaced, self._sets = mesh_keywords.replaced, list[bytes]()
        self._before: dict[Keyword | None, bytes] = {}
        self._first_cards, steps = steps_of(model)
        self._steps = [each for each in steps if each.is_carried]
        static, other = iter(problem.cases), iter(problem.other_cases)
        cases = [next(static if each.is_static else other) for each in self._steps]
        self._equations_of_all, problem = problem.cases[0].equations, replace(problem, cases=cases or problem.cases)
        self._problem = problem
        if left := [each.name for each in steps if each.cards and not each.is_carried]:
            new.notes.append(f"Check the supports and loads of the {listing('step', left)}: they stay as they were.")
        refer = self._by_set if model.instances else by_number
        self._lines = LoadLines(new, problem, mesh_keywords.sets, self._rot_nodes(), refer)

    def _rot_nodes(self) -> dict[int, int]:
        """The ROT NODE of each rigid body with one, by its reference's id as the problem has it."""
        found = {}
        for keyword, scope in self._model.placed:
            if keyword.key == "RIGIDBODY" and "ROTNODE" in keyword.options:
                reference = self._ids(keyword, keyword.options.get("REFNODE", "0"), scope)
                rot_node = self._ids(keyword, keyword.options["ROTNODE"], scope)
                if len(reference) and len(rot_node):
                    is_on_part = self._old.places(reference)[0] >= 0
                    found[int(reference[0] if is_on_part else -reference[0])] = int(rot_node[0])
        return found

    def _ids(self, keyword: Keyword, word: str, scope: Scope) -> Ints:
        try:
            return self._model.named(keyword, NSET, word, scope)
        except Fault:  # The card was left out knowingly.
            return np.zeros(0, int)

    def _by_set(self, kind: str, ids: Ints) -> list[str]:
        """Refers to the ids by a new set. Only a set can name an instance's members in both Abaqus and CalculiX."""
        name, text = f"bsfilter_{len(self._sets) + 1}", b""
        head, is_outside = f"*{kind}, {kind}={name}", np.isin(ids, self._mesh_keywords.outside_ids(kind))
        if not is_outside.all():
            text += f"{head}, INSTANCE={self._mesh_keywords.instance}\n".encode() + cards.id_lines(ids[~is_outside])
        if is_outside.any():
            text += f"{head}\n".encode() + cards.id_lines(ids[is_outside] - self._model.outside.shifts[kind])
        self._sets.append(text)
        return [name]

    def _insert(self, keyword: Keyword | None, text: bytes) -> None:
        self._before[keyword] = self._before.get(keyword, b"") + text

    def inserted(self) -> dict[Keyword | None, bytes]:
        """The text to put before some keywords, or with None at the end. What it supersedes is put in `replaced`."""
        model, lines = self._model, self._lines
        placed = [each for step in self._steps for each in step.cards]
        holds = self._renews_supports([*self._first_cards, *(each for each in placed if each[0].key == "BOUNDARY")])
        forces = self._renews_forces([each for each in placed if each[0].key == "CLOAD"])
        distributed = self._renews_distributed([each for each in placed if each[0].key in ("DLOAD", "DSLOAD")])
        after = dict(zip(model.keywords, [*model.keywords[1:], None], strict=True))
        for step, case in zip(self._steps, self._problem.cases, strict=False):
            text = lines.own_supports(case) if holds else b""
            if step.procedure and step.procedure.key != "FREQUENCY":
                text += b"*CLOAD, OP=NEW\n" + lines.forces(case) if forces else b""
                text += lines.distributed(case, renews_surfaces=model.is_abaqus) if distributed else b""
            self._insert(after[step.opening or step.head], text)
        if holds and (common := lines.common_supports()):
            places = [*(each for each, _ in self._first_cards), *(e for e in model.keywords if e.key == "STEP"), None]
            self._insert(places[0], b"*BOUNDARY\n" + lines.supports(common))
        self._couplings()
        self._equations()
        end = next((each for each in model.keywords if each.key == "ENDINSTANCE"), None)
        if self._sets and end:
            self._before[after[end]] = b"".join(self._sets) + self._before.get(after[end], b"")
        return self._before

    def _is_on_part(self, keyword: Keyword, scope: Scope, only_numbers: bool) -> bool:
        """Whether one of its lines names nodes of the part; with `only_numbers`, other than by a set."""
        targets = {words[0] for words in keyword.lines()}
        if only_numbers:
            targets = {each for each in targets if not self._model.find(NSET, each, scope)}
        return any((self._old.places(self._ids(keyword, each, scope)) >= 0).any() for each in targets)

    def _renews_supports(self, placed: Placed) -> bool:
        """Whether the *BOUNDARY cards must be written again. If so, it removes the old ones."""
        groups = {each.group for case in self._problem.cases for each in case.supports if each.group}
        has_grown = any((NSET, each) not in self._mesh_keywords.sets for each in groups)
        if renews := has_grown or any(self._is_on_part(*each, only_numbers=True) for each in placed):
            self._replaced |= {each: b"" for each, _ in placed if "FIXED" not in each.options}
        return renews

    def _renews_forces(self, placed: Placed) -> bool:
        """Whether the *CLOAD cards must be written again. If so, it removes the old ones.

        Each node of a set gets the force, so a set with other nodes would have another total.
        """
        if renews := any(self._is_on_part(*each, only_numbers=False) for each in placed):
            self._replaced |= {each: b"" for each, _ in placed}
        return renews

    def _renews_distributed(self, placed: Placed) -> bool:
        """Whether *DLOAD and *DSLOAD must be written again. If so, it removes their lines that are analysed."""
        model, mesh_keywords = self._model, self._mesh_keywords

        def follows(words: list[str], scope: Scope) -> bool:
            is_on_set = not words[0] or model.find(ELSET, words[0], scope)
            names_no_side = words[1].upper() in ("GRAV", "P", "TRVEC")
            return bool((is_on_set and names_no_side) or model.find(SURFACE, words[0], scope))

        taken = [(words, scope) for keyword, scope in placed for words in keyword.lines() if _is_taken(words)]
        if not mesh_keywords.is_turned and (mesh_keywords.has_same_cells or all(follows(*each) for each in taken)):
            return False
        for keyword, _ in placed:
            left = "".join(", ".join(words) + "\n" for words in keyword.lines() if not _is_taken(words))
            head = f"*{keyword.name}, OP=NEW" if model.is_abaqus else f"*{keyword.name}"
            self._replaced[keyword] = f"{head}\n{left}".encode() if left else b""
        return True

    def _couplings(self) -> None:
        """Rewrites the couplings that list their nodes."""
        for keyword in (each for each in self._model.keywords if each.key in _LISTING_COUPLINGS):
            lines = []
            for each in (each for each in self._problem.couplings if each.label == keyword.start):
                ids, (first, *_, last) = np.abs(each.node_ids), np.repeat(1 + np.flatnonzero(each.components[0]), 2)
                if each.kind == RIGID:
                    lines.append(self._lines.lines(NSET, ids, np.full(len(ids), first), f"%s, %d, {last}\n"))
                elif each.weights is not None:
                    lines.append(self._lines.lines(NSET, ids, each.weights, f"%s, {cards.REAL}\n"))
            if lines:
                self._replaced[keyword] = keyword.head + "".join(lines).encode()

    def _equations(self) -> None:
        """Adds the equations of new nodes. The deck's own are written out if they name sets, which may have changed."""
        if not self._equations_of_all:
            return
        own, *renewed = self._equations_of_all
        keywords = [each for each in self._model.keywords if each.key == "EQUATION"]
        if any(word[:1].isalpha() or word[:1] == "_" for each in keywords for word in each.words()):
            self._replaced |= dict.fromkeys(keywords, b"")
            renewed.insert(0, own)
        if renewed:
            self._insert(keywords[-1], b"*EQUATION\n" + b"".join(map(self._lines.equations, renewed)))


def _is_taken(words: list[str]) -> bool:
    """Whether a line of a *DLOAD or a *DSLOAD is of a kind that the problem has."""
    return bool(TAKEN.fullmatch("".join(words[1:2]).upper()))
