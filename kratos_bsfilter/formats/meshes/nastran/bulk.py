"""Writes the cards of a mesh and of the entries on it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from ...._arrays import Floats, Ints, ascending, places_in
from ....fem.frames import Frame
from ....fem.mesh import Cells
from ....fem.topology import keys_of
from ...tables import formatted, wrapped
from .. import orders
from ..grouped import GroupedMesh
from ..groups import owners
from ..problem import RIGID, Coupling, Equations, FaceLoad, NodalLoad, Support, System, digits
from .grids import KINDS
from .supports import Held, by_components, joined

LARGEST_ID = 10**8 - 1
_SHELLS = {3: "CTRIA3", 4: "CQUAD4", 6: "CTRIA6", 8: "CQUAD8", 9: "CQUAD"}
_REAL, _MORE, _BLANK = "%16.9E", "\n*       ", " " * 16


def card(name: str, *fields: int | float | str) -> bytes:
    """One card, in large fields if it has a real number or a long word."""
    is_large = any(isinstance(each, float) or len(str(each)) > 8 for each in fields)
    width, count, head, mark = (16, 4, f"{name}*", "*") if is_large else (8, 8, name, "+")
    words = [_REAL % _writable(each) if isinstance(each, float) else f"{each:>{width}}" for each in fields]
    lines = ["".join(words[start : start + count]).rstrip() for start in range(0, len(words), count)]
    if is_large and len(lines) % 2 and len(lines) > 1:  # Large lines come in pairs.
        lines.append("")
    return "".join(f"{mark if index else head:8}{line}".rstrip() + "\n" for index, line in enumerate(lines)).encode()


def listed(name: str, first: Sequence[int | str], ids: Ints) -> bytes:
    """A card that ends in any number of ids."""
    count = 8 - len(first)
    return card(name, *first, *ids[:count].tolist()) + wrapped(ids[count:], 8, "%8d", f"{'+':8}")


def system(number: int, frame: Frame) -> bytes:
    letter = next(letter for letter, kind in KINDS.items() if kind == frame.kind)
    arms = max(1.0, np.abs(frame.origin).max()) * np.array([np.zeros(3), frame.axes[2], frame.axes[0]])
    return card(f"CORD2{letter}", number, 0, *(frame.origin + arms).ravel().tolist())


def grids(
    ids: Ints, points: Floats, systems: Iterable[tuple[int, System]] = (), held: Iterable[Support] = (), zero: str = ""
) -> Iterator[bytes]:
    """GRID cards, with each node's system (CD) and permanent supports (PS).

    `zero` stands for the basic system and for no support. It is "0" where a GRDSET would fill a blank.
    """
    options = np.zeros((len(ids), 2), int)
    for number, each in systems:
        options[np.isin(ids, np.abs(each.node_ids)), 0] = number
    for support in held:
        options[np.isin(ids, np.abs(support.node_ids)), 1] |= support.held @ (1 << np.arange(6))
    codes = options @ [64, 1]
    for code in ascending(codes).tolist():
        ending = f"{code // 64 or zero:>16}{digits((code >> np.arange(6)) % 2 > 0) or zero:>16}".rstrip()
        row = f"GRID*   %16d{zero:>16}{_REAL * 2}{_MORE}{_REAL}{ending}\n"
        yield formatted(row, ids[codes == code], _writable(points[codes == code]))


def elements(mesh: GroupedMesh, cells: Cells, number: int, names: Mapping[str, str]) -> Iterator[bytes]:
    """Element cards with the property `number`. `names` has cards to prefer, by the names of our elements."""
    for block in cells:
        element = block.element
        name = orders.NASTRAN_CARDS.get((element.dim, element.corner_count)) or _SHELLS[element.node_count]
        fields = ["%8d", f"{number:8}", *["%8d"] * element.node_count]
        lines = ["".join(fields[start : start + 8]) for start in range(0, len(fields), 8)]
        row = f"{names.get(element.name, name):8}" + f"\n{'+':8}".join(lines) + "\n"
        yield formatted(row, block.ids, mesh.node_ids[block.nodes])


def supports(number: int, entries: Sequence[Support], name: str = "SPC") -> Iterator[bytes]:
    """SPC1 and SPC cards, or SPCD cards. Each component is named once, as Nastran demands of those with values."""
    held = joined([Held.of(np.abs(each.node_ids), each.held, each.values) for each in entries])
    is_moved = held.marks if name == "SPCD" else held.values != 0
    for marks, places in by_components(held._replace(marks=held.marks & ~is_moved)):
        yield listed("SPC1", (number, digits(marks)), held.ids[places])
    rows, columns = np.nonzero(is_moved)
    row = f"{name + '*':8}{number:16}%16d%16d{_REAL}\n"
    yield formatted(row, held.ids[rows], columns + 1, _writable(held.values[rows, columns]))


def forces(number: int, load: NodalLoad) -> Iterator[bytes]:
    ids = np.abs(load.node_ids)
    for name, values in (("FORCE*", load.values[:, :3]), ("MOMENT*", load.values[:, 3:])):
        is_loaded = _writable(values).any(axis=1)
        row = f"{name:8}{number:16}%16d{0:16}{'1.':>16}{_MORE}{_REAL * 3}\n"
        yield formatted(row, ids[is_loaded], _writable(values[is_loaded]))
    if not _writable(load.values).any():  # The set must still exist.
        yield card("FORCE", number, int(ids[0]), 0, "0.", "0.", "0.", "1.")


def pressures(number: int, mesh: GroupedMesh, load: FaceLoad) -> Iterator[bytes]:
    sizes = np.linalg.norm(load.values[:, :3], axis=1)
    is_pressed = (load.values[:, 3] != 0) | (sizes == 0)
    for places, ids, corners in named_faces(mesh, mesh.with_places(load.sides)):
        start = f"PLOAD4* {number:16}%16d{_REAL}{_BLANK}{_MORE}{_BLANK * 2}{'%16d' * corners.shape[1]}"
        own, pressure = is_pressed[places], load.values[places, 3] * (1 if mesh.cells.dim == 3 else -1)
        yield formatted(f"{start.rstrip()}\n", ids[own], _writable(pressure[own]), corners[own])
        own = sizes[places] > 0
        size, directions = sizes[places[own]], _writable(load.values[places[own], :3] / sizes[places[own], None])
        row = f"{start.rstrip()}{_MORE}{0:16}{_REAL * 3}\n*\n"
        yield formatted(row, ids[own], _writable(size), corners[own], directions)


def named_faces(mesh: GroupedMesh, sides: Cells) -> Iterator[tuple[Ints, Ints, Ints]]:
    """The sides as a PLOAD4 names them: rows in `sides`, their elements' ids, and the corners for G1 and G3."""
    if sides.dim == mesh.cells.dim:
        ids = mesh.cell_ids[places_in(keys_of(mesh.cells), keys_of(sides))]
        yield np.arange(len(sides)), ids, np.zeros((len(sides), 0), int)
        return
    for block, face, places in owners(mesh, sides):
        corners = [each for each in orders.pressure_corners(block.element, face)[0] if each is not None]
        yield places, block.ids, mesh.node_ids[block.nodes[:, corners]]


def coupling(number: int, entry: Coupling, ending: Sequence[str] = ()) -> bytes:
    """An RBE2 or an RBE3, with the fields of its thermal expansion. An RBE2's nodes share their components."""
    ids = np.abs(entry.node_ids)
    if entry.kind == RIGID:
        return card("RBE2", number, abs(entry.reference), digits(entry.components[0]), *ids.tolist(), *ending)
    assert entry.weights is not None
    groups: dict[tuple[float, str], list[int]] = {}
    weights = np.round(entry.weights / np.abs(entry.weights).max(), 9)
    for node, weight, marks in zip(ids.tolist(), weights.tolist(), entry.components, strict=True):
        if weight:
            groups.setdefault((weight, digits(marks)), []).append(node)
    fields: list[int | float | str] = [number, "", abs(entry.reference), digits(entry.reference_components)]
    for (weight, word), nodes in groups.items():
        fields += ["1." if weight == 1 else weight, word, *nodes]
    return card("RBE3", *fields, *[""] * (-len(fields) % 8 if ending else 0), *ending)


def equations(number: int, entry: Equations) -> Iterator[bytes]:
    columns = np.abs(entry.term_ids), entry.term_components + 1, entry.coefficients.astype(float)
    terms = list(zip(*(each.tolist() for each in columns), strict=True))
    starts = np.flatnonzero(np.diff(entry.rows, prepend=-1, append=-1)).tolist()
    for start, stop in zip(starts, starts[1:], strict=False):
        fields: list[int | float | str] = [number]
        for index, term in enumerate(terms[start:stop]):
            fields += ["", "", *term] if index and not index % 2 else term
        yield card("MPC", *fields)


def _writable(values: Floats | float) -> Floats:
    """The values with 0 for those whose exponent has three digits, which would not fit a field."""
    return np.where(np.abs(values) < 1e-99, 0.0, values)
