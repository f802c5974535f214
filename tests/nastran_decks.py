"""Nastran decks of a block, as lists of cards, and the many ways to spell them."""

from pathlib import Path

import meshes
import numpy as np

from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.fem.geometry import integrate
from kratos_bsfilter.fem.mesh import Block, Cells
from kratos_bsfilter.fem.topology import skin
from kratos_bsfilter.formats.meshes import Group, GroupedMesh, nastran
from kratos_bsfilter.formats.meshes.cleaning import cleaned
from kratos_bsfilter.formats.meshes.problem import FaceLoad, NodalLoad

SIZE = np.array([8.0, 2.0, 2.0])
NAMES = {"tetrahedron": "CTETRA", "hexahedron": "CHEXA", "prism": "CPENTA", "pyramid": "CPYRAM"}
NAMES |= {"triangle3": "CTRIA3", "triangle6": "CTRIA6", "quadrilateral4": "CQUAD4", "quadrilateral8": "CQUAD8"}
STATIC = "SOL 101\nCEND\nSPC = 1\nLOAD = 2\n"
STEEL = ["MAT1", 1, 200000.0, "", 0.25, 8e-9]


class Part:
    """8 × 2 × 2, or a sheet of 8 × 2. Its elements have the property 1."""

    def __init__(self, kind="hexahedron8", counts=(4, 2, 2)):
        self.element = ELEMENTS[kind]
        points, rows = meshes.grid(kind, counts[: self.element.dim])
        self.points, self.rows = points * SIZE, rows + 1
        name = NAMES.get(kind) or NAMES[kind.rstrip("0123456789")]
        self.grids = [["GRID", number, "", *point] for number, point in enumerate(self.points.tolist(), 1)]
        self.elements = [[name, number, 1, *row] for number, row in enumerate(self.rows.tolist(), 1)]
        self.section = ["PSOLID", 1, 1] if self.element.dim == 3 else ["PSHELL", 1, 1, 0.1, 1, "", 1]

    @property
    def cards(self):
        return [*self.grids, *self.elements, self.section, STEEL]

    @property
    def clamped(self):
        return [*self.cards, ["SPC1", 1, 123456, *self.nodes(x=0)]]

    def nodes(self, **planes):
        is_on = np.all([self.points[:, "xyz".index(axis)] == value for axis, value in planes.items()], axis=0)
        return (1 + np.flatnonzero(is_on)).tolist()

    def faces(self, **planes):
        """Rows of an element and the corners of its face, whose normal points outwards."""
        nodes = set(self.nodes(**planes))
        listed = (
            (e, row[list(face)].tolist()) for e, row in enumerate(self.rows, 1) for face in self.element.shape.facets
        )
        return [(number, corners) for number, corners in listed if nodes.issuperset(corners)]

    def pressure(self, number, value, *more, **planes):
        cards = []
        for element, corners in self.faces(**planes):
            other = corners[2] if len(corners) == 4 else {4: "apex", 5: corners[1], 6: ""}[self.element.corner_count]
            if other == "apex":
                (other,) = set(self.rows[element - 1, :4].tolist()) - set(corners)
            cards.append(["PLOAD4", number, element, value, "", "", "", corners[0], other, *more])
        return cards


def bracket(part):
    """The control and the cards of a problem with most of what is taken."""
    control = (
        "SOL 101\nCEND\nSPC = 9\nMPC = 7\nSUBCASE 1\nLABEL = pull\nLOAD = 20\nSUBCASE 2\nSUBTITLE = push\nLOAD = 5\n"
    )
    tip, (top,), (other,) = part.nodes(x=8), part.nodes(x=4, y=2, z=2), part.nodes(x=6, y=2, z=2)
    elements = [
        [*each[:2], 1 + (part.points[np.array(each[3:]) - 1, 0].mean() > 4), *each[3:]] for each in part.elements
    ]
    return control, [
        *([*each, 3] if each[1] == top else each for each in part.grids),
        *elements,
        *(part.section, STEEL, ["PSOLID", 2, 2], ["MAT1", 2, 70000.0, 28000.0, "", 3e-9]),
        ["CORD2R", 3, 0, 1.0, 0.0, 0.0, 1.0, 0.0, 1.0, 1.0, 1.0, 0.0],
        *(["GRID", 9001, "", -1.0, 1.0, 1.0], ["GRID", 9002, "", 9.0, 1.0, 1.0]),
        ["RBE2", 8001, 9001, 123, *part.nodes(x=0)],
        ["RBE3", 8002, "", 9002, 123456, 1.0, 123, *tip],
        *(["SPC1", 1, 123456, 9001], ["SPC", 2, top, 1, 0.001], ["SPCADD", 9, 1, 2]),
        ["MPC", 7, other, 3, 1.0, top, 3, -2.0],
        *(["FORCE", 3, 9002, 3, 10.0, 1.0, 0.0, 2.0], ["MOMENT", 3, 9002, 0, 5.0, 1.0, 0.0, 0.0]),
        ["GRAV", 4, 0, 1e7, 0.0, 0.0, -1.0],
        *part.pressure(5, 2.0, z=0),
        *(["FORCE", 6, node, "", 1.5, 0.0, 1.0, 0.0] for node in part.nodes(y=0, z=2)),
        ["LOAD", 20, 2.0, 1.5, 3, 1.0, 4, -1.0, 6],
    ]


def free(cards):
    return "".join(",".join(map(str, each)) + "\n" for each in cards)


def deck(cards, control=STATIC):
    return f"{control}BEGIN BULK\n{free(cards)}ENDDATA\n"


def read(text, name="a.bdf"):
    data = text.encode() if isinstance(text, str) else text
    Path(name).write_bytes(data)
    return cleaned(nastran.read(Path(name), data))


def _number(value, random, width):
    if not isinstance(value, float):
        return str(value)
    digits, exponent = np.format_float_scientific(value, trim=".", exp_digits=1).split("e")
    forms = [np.format_float_positional(value, trim="."), *(digits + mark + exponent for mark in ("E", "D", ""))]
    return random.choice([each for each in forms if len(each) <= width])


def spelled(card, random, tag):
    """Its lines, and whether they have markers, so that the later ones may stand anywhere."""
    form = random.choice(["small", "large", "free", "large free", "tabs"])
    width, count, star = (16, 4, "*") if "large" in form else (8, 8, "")
    words = [_number(each, random, width - (form == "tabs")) for each in card[1:]]
    rows = [words[start : start + count] for start in range(0, len(words), count)]
    is_marked, lines = random.random() < 0.5, []
    marks = [
        f"{star or '+'}{tag:X}{index:X}" if is_marked else star or random.choice(["+", ""])
        for index in range(len(rows))
    ]
    for index, row in enumerate(rows):
        head, tail = marks[index] if index else card[0] + star, "".join(marks[index + 1 : index + 2])
        row = row + [""] * (count - len(row))
        if "free" in form:
            lines.append(random.choice([",", " , "]).join([head, *row, tail]))
        elif form == "tabs":
            lines.append("\t".join([head, *row, tail]))
        else:
            side = random.choice(["<", ">"])
            lines.append(f"{head:8}" + "".join(f"{each:{side}{width}}" for each in row) + tail)
    return [each.lower() if random.random() < 0.2 else each for each in lines], is_marked


def saved(control, cards, random):
    """In any order and any fields, with comments and two nested included files."""
    pieces = []
    for tag, card in enumerate(cards):
        lines, is_marked = spelled(card, random, tag)
        lines = [each + random.choice(["", "", " $ a, b", "\n$GRID", "\n"]) for each in lines]
        pieces += lines if is_marked else ["\n".join(lines)]
    main, outer, inner = ("\n".join(each) + "\n" for each in np.array_split(random.permutation(pieces), 3))
    Path("parts").mkdir(exist_ok=True)
    Path("parts/inner.dat").write_text(f"BEGIN BULK\n{inner}")
    Path("parts/outer.dat").write_text(f"include {random.choice(['inner.dat', 'parts/inner.dat'])}\n{outer}")
    text = f"{control}BEGIN BULK\n{main}INCLUDE 'parts\\\n  outer.dat' $ more\nENDDATA\n"
    return text.replace("\n", random.choice(["\n", "\r\n"]))


def resultant(mesh, case):
    """The force and the moment about the origin, of a case's loads on nodes and faces."""
    total = np.zeros(6)
    for factor, load in case.loads:
        if isinstance(load, NodalLoad):
            points = np.array([mesh.problem.references.get(e, mesh.points[mesh.places(e)]) for e in load.node_ids])
            forces, total[3:] = load.values[:, :3], total[3:] + factor * load.values[:, 3:].sum(axis=0)
        elif isinstance(load, FaceLoad):
            areas = integrate(mesh.points, load.sides.renumbered(mesh.places(np.arange(mesh.node_ids[-1] + 1))))[1]
            points = np.vstack([mesh.points[mesh.places(each.corners)].mean(axis=1) for each in load.sides])
            forces = load.values[:, :3] * np.linalg.norm(areas, axis=1)[:, None] - load.values[:, 3:] * areas
        else:
            continue
        total += factor * np.append(forces.sum(axis=0), np.cross(points, forces).sum(axis=0))
    return total


def held(case):
    return {
        (node, component + 1): round(float(values[component]), 12)
        for each in case.supports
        for node, values in zip(each.node_ids.tolist(), each.values, strict=True)
        for component in np.flatnonzero(each.held).tolist()
    }


def contents(mesh):
    """All that the problem says, in a form that can be compared."""

    def plain(value):
        if isinstance(value, Cells):
            return sorted(row for block in value for row in block.nodes.tolist())
        if isinstance(value, np.ndarray):
            return np.round(value + 0, 12).tolist()
        if isinstance(value, list | tuple):
            return [plain(each) for each in value]
        if hasattr(value, "__dict__"):
            return {name: plain(each) for name, each in vars(value).items() if name not in ("origin", "references")}
        return value

    problem = plain(mesh.problem)
    problem["couplings"].sort(key=lambda each: each["label"])
    return problem, plain(mesh.points), sorted(mesh.groups)


def remeshed(old, kind, counts):
    """The block with other cells. Nodes that stay keep their ids, and each group fills its box."""
    points, rows = meshes.grid(kind, counts[: ELEMENTS[kind].dim])
    points = points * SIZE
    known = dict(zip(map(tuple, old.points.tolist()), old.node_ids.tolist(), strict=True))
    ids = np.array([known.get(tuple(point), 10_000 + index) for index, point in enumerate(points.tolist())])
    order = np.argsort(ids)
    points, cells = points[order], Cells(Block(ELEMENTS[kind], np.argsort(order)[rows], 10_000 + np.arange(len(rows))))
    groups, outside = {}, skin(cells)
    for name, group in old.groups.items():
        own = old.points[group.nodes]
        is_in = ((own.min(axis=0) <= points) & (points <= own.max(axis=0))).all(axis=1)
        if len(own) < 3:
            is_in = np.isin(ids[order], old.node_ids[group.nodes])
        inside = np.flatnonzero(cells.within(is_in) & bool(len(group.cells)))
        groups[name] = Group(np.flatnonzero(is_in), inside, outside.select(outside.within(is_in) & bool(group.faces)))
    return GroupedMesh(points, ids[order], cells, groups, [], old.plane)
