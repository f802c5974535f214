"""Reads the mesh of an Abaqus or CalculiX .inp: nodes, elements, sets and surfaces, also of parts' instances."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ...._arrays import Floats, Ints
from ....errors import MeshError, listing
from ....fem.elements import Element, element_with
from ...mdpa.text import as_plain_text
from .. import orders
from ..grouped import PLANE_STRAIN, Draft, Rows
from ..text import Source, decoded

_STARRED = re.compile(rb"\*[^\n]*")
_COMMENT = re.compile(rb"\*\*[^\n]*")
_SOLID = re.compile(r"[AD]?C?C3D(\d+)\w*")
_FACE = re.compile(r"(?:D?S|M3D|R3D|SFM3D|CPS|CPE|DC2D)([34689])\w*|STRI([36])5?")
_LINE = re.compile(r"T[23]D([23])\w*|(?:B|PIPE)[23]([123])\w*")
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
_HARMLESS = ("HEADING", "PREPRINT", "ASSEMBLY", "END ASSEMBLY", "RESTART", "END STEP")
_BLANKS = bytes.maketrans(b",dD", b" ee")
_FLAT = 'Write it again with "Do not use parts and assemblies", or from the program that made it.'


@dataclass
class _Keyword:
    source: Source
    position: int
    name: str
    options: dict[str, str]
    bodies: list[tuple[Source, int, bytes]] = field(default_factory=list)  # An include may continue the data.

    def error(self, message: str) -> MeshError:
        return self.source.error(self.position, message)

    def option(self, key: str) -> str:
        if not self.options.get(key):
            raise self.error(f"*{self.name} lacks {key}=. Add it.")
        return self.options[key]

    def numbers(self, kind: type) -> np.ndarray:
        parts = [source.numbers(start, text.translate(_BLANKS), kind) for source, start, text in self.bodies]
        return np.concatenate(parts)

    def lines(self) -> list[list[str]]:
        lines = (line for *_, text in self.bodies for line in decoded(text).split("\n") if line.strip())
        return [[word.strip(' \t\r"') for word in line.rstrip(", \t\r").split(",")] for line in lines]


def _keywords(source: Source, found: list[_Keyword]) -> list[_Keyword]:
    data = source.data.rstrip(b"\x1a")
    heads = [each for each in _STARRED.finditer(data) if each[0][:2] != b"**" and _starts_line(data, each.start())]
    start = 0
    for head in [*heads, None]:
        if found:
            body = data[start : head.start() if head else None]
            found[-1].bodies.append((source, start, _COMMENT.sub(lambda each: b" " * len(each[0]), body)))
        if head is None:
            break
        text, start = head[0], head.end()
        while text.rstrip().endswith(b",") and (more := re.compile(rb"\n[ \t]*[a-zA-Z][^\n]*").match(data, start)):
            text, start = text + more[0], more.end()
        name, *words = re.findall(r'(?:[^,"]|"[^"]*")+', decoded(text[1:])) or [""]
        options = {key.strip().upper(): value.strip(' \t\r\n"') for key, _, value in (e.partition("=") for e in words)}
        keyword = _Keyword(source, head.start(), " ".join(name.upper().split()), options)
        if keyword.name != "INCLUDE":
            found.append(keyword)
        if keyword.name == "INCLUDE" or (keyword.name in ("NODE", "ELEMENT") and "INPUT" in options):
            _keywords(source.included(keyword.option("INPUT"), data.count(b"\n", 0, head.start()) + 1), found)
    return found


def _starts_line(data: bytes, position: int) -> bool:
    return not data[data.rfind(b"\n", 0, position) + 1 : position].strip()


@dataclass
class _Instance:
    """Its ids are shifted, so that they differ from all earlier ones."""

    name: str = ""
    shifts: dict[str, int] = field(default_factory=lambda: {"NSET": 0, "ELSET": 0})


def read(path: Path, data: bytes) -> Draft:
    return _Reader(path).draft(_keywords(Source(path, as_plain_text(data)), []))


class _Reader:
    def __init__(self, path: Path) -> None:
        self._draft, self._scope = Draft(path), _Instance()
        self._instances: dict[str, _Instance] = {}
        self._sets: dict[str, dict[str, list[Ints]]] = {"NSET": {}, "ELSET": {}}  # by full names in lower case
        self._spellings: dict[str, str] = {}
        self._ids: dict[str, list[Ints]] = {"NSET": self._draft.node_ids, "ELSET": []}
        self._surfaces: list[tuple[str, _Keyword, dict[str, list[Ints]]]] = []
        self._hidden: set[str] = set()
        self._unread: list[str] = []

    def draft(self, keywords: list[_Keyword]) -> Draft:
        parts: dict[str, list[_Keyword]] = {}
        outside, stream = [], iter(keywords)
        for keyword in stream:
            if keyword.name == "PART":
                parts[keyword.option("NAME").casefold()] = list(_until("END PART", keyword, stream))
            elif keyword.name == "INSTANCE":
                if (part := parts.get(keyword.option("PART").casefold())) is None:
                    raise keyword.error(f'The part "{keyword.option("PART")}" is not defined before it. Add it.')
                self._place(keyword, [*part, *_until("END INSTANCE", keyword, stream)])
            else:
                outside.append(keyword)
        if not self._instances and parts:
            outside = [*next(iter(parts.values())), *outside]
            if len(parts) > 1:
                raise self._draft.error(f"It has several parts, and no *INSTANCE places them. {_FLAT}")
        self._scope = self._next_scope("")
        for keyword in outside:
            self._read(keyword)
        self._draft.note_unread("keywords", self._unread)
        return self._with_groups()

    def _next_scope(self, name: str) -> _Instance:
        return _Instance(
            name, {kind: max((int(e.max(initial=0)) for e in ids), default=0) for kind, ids in self._ids.items()}
        )

    def _place(self, instance: _Keyword, keywords: list[_Keyword]) -> None:
        self._scope = self._instances[instance.option("NAME").casefold()] = self._next_scope(instance.option("NAME"))
        first, values = len(self._draft.points), instance.numbers(float)
        for keyword in keywords:
            self._read(keyword)
        if len(values) not in (0, 3, 10) or (len(values) == 10 and (values[3:6] == values[6:9]).all()):
            raise instance.error("Its placement is neither a translation nor one with a rotation. Correct it.")
        if len(values):
            self._draft.points[first:] = [_placed(each, values) for each in self._draft.points[first:]]

    def _read(self, keyword: _Keyword) -> None:
        name, is_turned = keyword.name, keyword.options.get("SYSTEM", "R").upper() != "R"
        if name in _GENERATORS or (name == "SYSTEM" and keyword.lines()) or (name == "NODE" and is_turned):
            raise keyword.error(f"This *{name} makes or moves nodes or elements. List them all, in global x, y and z.")
        if name == "NODE":
            rows = _node_rows(keyword)
            self._draft.add_nodes(rows[:, 0] + self._scope.shifts["NSET"], rows[:, 1:])
            self._add(keyword, "NSET", [self._draft.node_ids[-1]])
        elif name == "ELEMENT":
            self._elements(keyword)
        elif name in self._sets:
            keyword.option(name)
            self._add(keyword, name, self._listed(keyword))
        elif name == "SURFACE" and keyword.options.get("TYPE", "ELEMENT").upper() in ("ELEMENT", "NODE"):
            self._surface(keyword)
        elif name not in _HARMLESS and not name.endswith(("OUTPUT", "PRINT", "FILE")):
            self._unread.append(f"*{name}")

    def _elements(self, keyword: _Keyword) -> None:
        kind = keyword.option("TYPE").upper()
        if (element := _element_of(kind)) is None:
            if re.match("[AD]?C|S[^P]|M3D", kind) and not kind.startswith(("CONN", "DCOUP")):
                raise keyword.error(f"Kratos has no element for the type {kind}. Use C3D4 to C3D20, or S3 to S9.")
            self._unread.append(f"*ELEMENT of type {kind}")
            ids = np.array([line[0] for line in keyword.lines() if line[0].isdecimal()], np.int64)
        else:
            values = keyword.numbers(int)
            if len(values) % (1 + element.node_count):
                raise keyword.error(
                    f"Not every {kind} has an id and {element.node_count} nodes. Is the file cut short?"
                )
            rows = values.reshape(-1, 1 + element.node_count)
            order = [0, 2, 1] if element.name == "line3" else orders.from_file(element, orders.ABAQUS)
            ids, nodes = rows[:, 0], rows[:, 1:][:, order] + self._scope.shifts["NSET"]
            self._draft.cells.append(Rows(element, ids + self._scope.shifts["ELSET"], nodes))
            if kind.startswith("CPE"):  # CPS tells nothing: gmsh writes it for all faces.
                self._draft.plane = PLANE_STRAIN
        self._ids["ELSET"].append(ids + self._scope.shifts["ELSET"])
        self._add(keyword, "ELSET", self._ids["ELSET"][-1:])

    def _full(self, name: str) -> str:
        full = f"{self._scope.name}.{name}" if self._scope.name else name
        self._spellings.setdefault(full.casefold(), full)
        return full.casefold()

    def _add(self, keyword: _Keyword, kind: str, ids: list[Ints]) -> None:
        if keyword.options.get(kind):
            self._sets[kind].setdefault(name := self._full(keyword.options[kind]), []).extend(ids)
            if "INTERNAL" in keyword.options and re.search(r"_(S\d|E\d|SPOS|SNEG)$", keyword.options[kind].upper()):
                self._hidden.add(name)  # It only serves a surface.

    def _listed(self, keyword: _Keyword) -> list[Ints]:
        kind, scope = keyword.name, self._scope
        if "INSTANCE" in keyword.options:
            if keyword.options["INSTANCE"].casefold() not in self._instances:
                raise keyword.error(f'The instance "{keyword.options["INSTANCE"]}" is not defined. Correct its name.')
            scope = self._instances[keyword.options["INSTANCE"].casefold()]
        if kind == "NSET" and "ELSET" in keyword.options:
            cells = self._cells(keyword, self._named(keyword, "ELSET", keyword.options["ELSET"], scope))
            return [each.nodes.ravel() for each in cells]
        if "GENERATE" in keyword.options:
            known = np.concatenate([np.zeros(0, int), *self._ids[kind]])
            return [
                _generated(keyword, line, known - scope.shifts[kind]) + scope.shifts[kind] for line in keyword.lines()
            ]
        with suppress(MeshError):
            return [keyword.numbers(int) + scope.shifts[kind]]
        return [
            ids for line in keyword.lines() for word in line if word for ids in self._named(keyword, kind, word, scope)
        ]

    def _named(self, keyword: _Keyword, kind: str, word: str, scope: _Instance) -> list[Ints]:
        """A word is an id or a set, either of them with or without its instance's name."""
        owner, _, number = word.casefold().rpartition(".")
        if number.isdecimal() and (not owner or owner in self._instances):
            return [np.array([int(number) + self._instances.get(owner, scope).shifts[kind]])]
        for name in (f"{scope.name}.{word}".casefold(), word.casefold()):
            if name in self._sets[kind]:
                return list(self._sets[kind][name])
        raise keyword.error(f'*{keyword.name} lists "{word}", which is no id and no earlier *{kind}. Correct it.')

    def _surface(self, keyword: _Keyword) -> None:
        kind = "NSET" if keyword.options.get("TYPE", "").upper() == "NODE" else "ELSET"
        sides: dict[str, list[Ints]] = {}
        for word, *rest in keyword.lines():
            side = "NODES" if kind == "NSET" else "".join(rest[:1]).upper()
            sides.setdefault(side, []).extend(self._named(keyword, kind, word, self._scope))
        self._surfaces.append((self._full(keyword.option("NAME")), keyword, sides))

    def _cells(self, where: _Keyword | str, ids: list[Ints]) -> list[Rows]:
        wanted = np.concatenate([np.zeros(0, int), *ids])
        if len(unknown := wanted[~np.isin(wanted, np.concatenate([np.zeros(0, int), *self._ids["ELSET"]]))]):
            problem = f"lists {listing('element', unknown.tolist())}, which the file lacks. Write it again."
            if isinstance(where, str):
                raise self._draft.error(f'The set "{where}" {problem}')
            raise where.error(f"*{where.name} {problem}")
        found = (each.select(np.isin(each.ids, wanted)) for each in self._draft.cells)
        return [each for each in found if len(each.ids)]

    def _with_groups(self) -> Draft:
        def shown(name: str) -> str:
            """A single instance's name adds nothing."""
            owner, _, own = self._spellings[name].partition(".")
            is_plain = [owner.casefold()] == list(self._instances) and own.casefold() not in self._spellings
            return own if own and is_plain else self._spellings[name]

        groups = self._draft.groups
        for name, ids in self._sets["NSET"].items():
            groups[shown(name)].nodes += ids
        for name, ids in self._sets["ELSET"].items():
            if name not in self._hidden:
                groups[shown(name)].cells += self._cells(shown(name), ids)
        for name, keyword, sides in self._surfaces:
            groups[shown(name)].nodes += sides.pop("NODES", [])
            for side, ids in sides.items():
                groups[shown(name)].cells += [_side(keyword, each, side) for each in self._cells(keyword, ids)]
        return self._draft


def _until(end: str, start: _Keyword, stream: Iterator[_Keyword]) -> Iterator[_Keyword]:
    for keyword in stream:
        if keyword.name == end:
            return
        yield keyword
    raise start.error(f"*{start.name} has no *{end}. The file may be cut short: write it again.")


def _element_of(kind: str) -> Element | None:
    with suppress(KeyError):
        if (solid := _SOLID.fullmatch(kind)) and solid[1] != "27":
            return element_with(3, int(solid[1]))
        if face := _FACE.fullmatch(kind):
            return element_with(2, int(face[1] or face[2]))
        if line := _LINE.fullmatch(kind):
            return element_with(1, int(line[1]) if line[1] else 3 if line[2] == "2" else 2)
    return None


def _node_rows(keyword: _Keyword) -> Floats:
    """A coordinate that is left out is 0, and a normal may follow."""
    values = keyword.numbers(float)
    commas = sum(text.count(b",") for *_, text in keyword.bodies)
    lines = sum(len(re.findall(rb"\S[^\n]*", text)) for *_, text in keyword.bodies)
    if len(values) == 4 * lines and commas == 3 * lines:
        return values.reshape(-1, 4)
    rows = []
    for words in keyword.lines():
        numbers = [float(part.lower().replace("d", "e")) for word in words for part in word.split() or ["0"]]
        if len(numbers) > 4 and not (len(numbers) == 7 and abs(np.linalg.norm(numbers[4:]) - 1) < 1e-3):
            raise keyword.error(f"Node {words[0]} has more than three coordinates. Write decimal points, not commas.")
        rows.append([*numbers, 0, 0, 0][:4])
    return np.array(rows, float).reshape(-1, 4)


def _generated(keyword: _Keyword, line: list[str], known: Ints) -> Ints:
    if len(line) not in (2, 3) or not all(word.isdecimal() and int(word) for word in line):
        raise keyword.error("GENERATE needs a first id, a last one and perhaps a step in each line. Correct it.")
    first, last, step = map(int, [*line, "1"][:3])
    return known[(known >= first) & (known <= last) & ((known - first) % step == 0)]


def _placed(points: Floats, values: Floats) -> Floats:
    """First the translation; then the rotation, in degrees, about the axis through two points."""
    points = points + values[:3]
    if len(values) == 3:
        return points
    axis = values[6:9] - values[3:6]
    rotation = Rotation.from_rotvec(np.radians(values[9]) * axis / np.linalg.norm(axis))
    return values[3:6] + rotation.apply(points - values[3:6])


def _side(surface: _Keyword, cells: Rows, side: str) -> Rows:
    element = cells.element
    if side in ("", "SPOS", "SNEG"):
        return cells
    sides = orders.ABAQUS_FACES[element.corner_count] if element.dim == 3 else element.shape.facets
    if side not in [f"{letter}{number + 1}" for letter in "SE"[: 4 - element.dim] for number in range(len(sides))]:
        raise surface.error(f'A {element.name} has no face "{side}". Correct the surface.')
    corners = sides[int(side[1:]) - 1]
    return Rows(element_with(element.dim - 1, len(corners)), cells.ids, cells.nodes[:, corners])
