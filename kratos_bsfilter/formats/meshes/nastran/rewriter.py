"""Writes the user's deck with a new mesh. Cards that name nodes or cells follow it, and all other lines stay."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ...._arrays import Ints, also_in
from ....errors import MeshError, listing
from ..grouped import GroupedMesh, counted
from ..problem import Coupling, Entry, Equations, FaceLoad, NodalLoad, Support
from ..problem.transfer import Transfer
from . import bulk, known
from .cards import Card
from .couplings import COUPLINGS, thermal_fields
from .grids import SYSTEMS
from .left_out import GENERAL, markers
from .loads import FORCES, PRESSURES
from .reader import Reading
from .set_rewriter import relisted

# Cards of one family and one id are written together, where the first one stood.
_FAMILIES = {"SPC1": "SPC", **dict.fromkeys(FORCES, "FORCE"), **dict.fromkeys(PRESSURES, "PLOAD4")}
_CHUNK = 1 << 14


def rewrite(path: Path, data: bytes, old: GroupedMesh, new: GroupedMesh) -> Iterator[bytes]:
    """`data` is a flattened deck, and `old` its mesh. What the user must check is added to the notes of `new`."""
    new.refuse_elements(".bdf", "hexahedron27")
    if max(new.node_ids.max(), new.cell_ids.max()) > bulk.LARGEST_ID:
        raise MeshError("The new mesh has ids of more than Nastran's eight digits. Renumber the deck's mesh from 1.")
    if not old.problem or any(each.origin.card == "ids" for each in old.problem.omissions):
        raise MeshError(f'The cards of "{path}" cannot follow the mesh, since its ids repeat. Renumber its mesh.')
    return _Rewriter(Reading(path, data), old, new).text()


class _Rewriter:
    def __init__(self, reading: Reading, old: GroupedMesh, new: GroupedMesh) -> None:
        assert old.problem
        self._reading, self._deck, self._old, self._new, self._problem = reading, reading.deck, old, new, old.problem
        self._carried, self._is_remeshed = Transfer(old, new), not _has_same_cells(old, new)
        self._is_dropped = np.zeros(len(self._deck.lines.text), bool)  # by the first rows of the cards
        self._added: dict[int, list[bytes]] = defaultdict(list)
        self._kept_elements = self._problem.other_element_ids
        self._entries: dict[tuple[str, int], list[Entry]] = defaultdict(list)
        for each in self._problem.entries:
            self._entries[_FAMILIES.get(each.origin.card, each.origin.card), each.label].append(each)

    def text(self) -> Iterator[bytes]:
        self._grids()
        self._elements()
        self._systems()
        self._taken_cards()
        if self._is_remeshed:
            self._drop_markers()
            for rows, text in relisted(self._reading, self._old, self._new, self._kept_elements):
                self._replace(rows, [text])
        self._advise()
        lines, kept = self._deck.lines.text, []
        for row, is_dropped in enumerate(self._is_dropped[self._deck.first_rows].tolist()):
            if not is_dropped:
                kept.append(f"{lines[row]}\n")
            elif "$" in lines[row]:
                kept.append(f"${lines[row].partition('$')[2]}\n")
            if row in self._added or len(kept) > _CHUNK:
                yield "".join(kept).encode()
                yield from self._added.get(row, ())
                kept = []
        yield "".join(kept).encode()

    def _replace(self, rows: Ints | list[int], text: Iterable[bytes]) -> None:
        """Drops the cards that start in these rows, and puts the text in place of the first."""
        self._is_dropped[rows] = True
        self._added[int(np.min(rows))] += text

    def _grids(self) -> None:
        grids, new = self._deck.grids, self._new
        systems = [(each.label, self._carried(each)) for each in self._problem.systems]
        listed = self._entries["GRID", 0] + self._entries["GRDSET", 0]
        held = [self._carried(each) for each in listed if isinstance(each, Support)]
        text = bulk.grids(new.node_ids, new.points, systems, held, "0" if self._deck.named("GRDSET") else "")
        self._replace(grids.rows[np.isin(grids.ids[: len(grids.rows)], self._old.node_ids)], text)

    def _elements(self) -> None:
        new, part = self._new, self._deck.part
        properties, rows = np.concatenate([e.properties for e in part]), np.concatenate([e.rows for e in part])
        used, counts = np.unique(properties, return_counts=True)
        numbers = np.zeros(len(new.cells), int)
        for number in used.tolist():
            if group := new.groups.get(self._old.names.get(self._reading.properties[number], "")):
                numbers[group.cells] = number
        if count := int(np.sum(numbers == 0)):
            numbers[numbers == 0] = used[counts.argmax()]
            new.notes.append(f"Check the property of {counted(count, 'element')} that took the most common one.")
        if count := len(rows) - len(self._old.cells):
            new.notes.append(f"Left out: {counted(count, 'element')} with the same nodes as another one.")
        names = {each.cells.element.name: each.name for each in self._deck.listed}
        for number in used.tolist():
            text = bulk.elements(new, new.cells.select(numbers == number), number, names)
            self._replace(rows[properties == number], text)

    def _systems(self) -> None:
        """Writes each CORD1 as a CORD2, since its nodes may have moved or gone."""
        for card in self._deck.named(*(name for name in SYSTEMS if name[4] == "1")):
            try:
                numbers = [card.id(start) for start in (0, 4) if card.word(start)]
                self._replace([card.row], [bulk.system(each, self._deck.grids.frame(each)) for each in numbers])
            except ValueError:
                self._new.notes.append(f"Check the {card.name} {card.word(0)}, which cannot be read.")

    def _taken_cards(self) -> None:
        """Rewrites the supports, loads, couplings and equations."""
        families: dict[tuple[str, int], list[Card]] = defaultdict(list)
        for card in self._deck.taken.values():
            families[_FAMILIES.get(card.name, card.name), card.id()].append(card)
        for (family, number), cards in families.items():
            entries = self._entries[family, number]
            if family in COUPLINGS:
                for card, entry in zip(cards, entries, strict=True):
                    assert isinstance(entry, Coupling)
                    self._coupling(card, entry)
            elif family in ("SPC", "SPCD"):
                held = [self._carried(each) for each in entries if isinstance(each, Support) and len(each.node_ids)]
                self._replace([each.row for each in cards], bulk.supports(number, held, family) if held else ())
            else:
                self._replace([each.row for each in cards], (text for e in entries for text in self._cards(number, e)))

    def _cards(self, number: int, entry: Entry) -> Iterator[bytes]:
        if isinstance(entry, NodalLoad):
            yield from bulk.forces(number, self._carried(entry))
        elif isinstance(entry, FaceLoad) and entry.group:
            yield from bulk.pressures(number, self._new, self._carried(entry))
        elif isinstance(entry, Equations):
            for each in (self._carried(entry), *self._carried.added_equations(entry, self._problem)):
                yield from bulk.equations(number, each)

    def _coupling(self, card: Card, entry: Coupling) -> None:
        carried = self._carried(entry)
        words = [card.word(index) for index in range(len(card.fields))]
        if "THRU" in words or set(carried.node_ids.tolist()) != set(entry.node_ids.tolist()):
            ending = words[thermal_fields(card) :] if card.name[:3] == "RBE" else []
            while ending and not ending[-1]:
                ending.pop()
            self._replace([card.row], [bulk.coupling(entry.label, carried, ending)])

    def _drop_markers(self) -> None:
        """Drops the elements that only mark or draw the old mesh, whose nodes may have gone."""
        marking, lines = markers(self._deck), self._deck.named("PLOTEL")
        rows = [*(row for each in marking for row in each.rows.tolist()), *(card.row for card in lines)]
        gone = [*(e for each in marking for e in each.cells.ids.tolist()), *(card.word(0) for card in lines)]
        self._kept_elements = self._kept_elements[~np.isin(self._kept_elements.astype(str), np.array(gone, str))]
        self._is_dropped[rows] = True
        if rows:
            self._new.notes.append(f"Left out: {counted(len(rows), 'element')} that only marked or drew the old mesh.")

    def _advise(self) -> None:
        """Notes what the user must check in the new deck."""
        deck, notes = self._deck, self._new.notes
        notes += [text for own in deck.sets["LOAD"].values() for text in own.notes]
        if any("".join(card.fields).strip("0. ") for card in deck.elements.options.values()):
            notes.append("The shells are written without their own material directions, offsets and thicknesses.")
        omissions = [*self._problem.omissions, *(each for own in deck.sets["LOAD"].values() for each in own.omissions)]
        for origin, reason, _ in dict.fromkeys(each for each in omissions if each.origin.card in PRESSURES):
            notes.append(f"Check the {origin.card} in {origin.place}: {reason}.")
        if not self._is_remeshed:
            return
        for entry in self._problem.attached:
            if gone := also_in(entry.node_ids[entry.node_ids > 0], self._new.node_ids, invert=True).tolist():
                user = entry.origin.card or "rigid element"
                notes.append(f"The new mesh lacks {listing('node', gone)}. Give each {user} there another one.")
        has_rules = any(card.word(3) or card.word(5) for card in deck.named("PSOLID"))
        if has_rules and {each.element for each in self._new.cells} != {each.element for each in self._old.cells}:
            notes.append("The elements are of another type now. Check that IN and ISOP of each PSOLID suit it.")
        followed = {*deck.taken, *(each.source.row for each in self._reading.listings if isinstance(each.source, Card))}
        safe = GENERAL | known.MESHLESS | {"PLOTEL", *known.ELEMENTS, *COUPLINGS} - {"CWELD", "CFAST", "CSEAM"}
        kept = {name for name, cards in deck.cards.items() if any(each.row not in followed for each in cards)}
        if names := ", ".join(sorted(kept - safe)):
            notes.append(f"Check these cards, which may name nodes or elements of the old mesh: {names}.")


def _has_same_cells(old: GroupedMesh, new: GroupedMesh) -> bool:
    before, after = _cell_tables(old), _cell_tables(new)
    return before.keys() == after.keys() and all(np.array_equal(before[name], after[name]) for name in before)


def _cell_tables(mesh: GroupedMesh) -> dict[str, Ints]:
    """For each element, the rows of a cell's id and its nodes' ids, by ascending id."""
    return {
        block.element.name: np.column_stack([block.ids, mesh.node_ids[block.nodes]])[np.argsort(block.ids)]
        for block in mesh.cells.joined()
    }
