"""An .inp as it is really saved: in any spelling, with surplus numbers, in several files, or damaged."""

import re
from pathlib import Path

import numpy as np
import pytest
from decks import METAL, SOLID, Bar, energies, lines
from test_decks import PROBLEMS, assembly
from test_mesh_files import CUBE, read
from test_new import new

from kratos_bsfilter import BSFilterError
from kratos_bsfilter.fem.geometry import measures
from kratos_bsfilter.formats import meshes
from kratos_bsfilter.host.arrays.mesh_needs import read_grouped

BAR = Bar("tetrahedron4", (3, 2, 2))


class Spelling:
    """One problem: a clamp, a plane of symmetry, a rigid pin, and two steps with forces, a pressure and gravity."""

    def __init__(self, seed):
        self.random, self.sets, self.files = np.random.default_rng(seed), [], 0

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def real(self, value):
        return self.pick(f"{value:.9g}", f"{value:.9E}", f"{value:+.9e}".replace("e", "D"), f"{value:.10f}")

    def card(self, head, rows):
        head = self.pick(str.upper, str.lower, str.title)(head).replace(", ", self.pick(",", " , ", ",\n "))
        comma, end = self.pick(",", ", ", " ,\t"), self.pick("\n", ",\n", "  \n\n", "\n** a comment, with 1 *star\n")
        body = "".join(comma.join(map(str, row)) + end for row in rows)
        return f"*{head}\n" + self.pick(lambda text: text, lambda text: text, self.included)(body)

    def included(self, text):
        """Through a file in a folder, which names the next one from its own place or from the main file's."""
        self.files += 1
        Path("more").mkdir(exist_ok=True)
        Path(f"more/{self.files}.txt").write_text(text.rstrip("\n"))
        Path(f"more/{self.files}.inp").write_text(f"*include, input={self.pick('', 'more/')}{self.files}.txt\n")
        return f"*INCLUDE, INPUT=more/{self.files}.inp\n"

    def named(self, kind, ids):
        name, ids = f"set{len(self.sets)}", self.random.permutation(ids).tolist()
        head = f"{kind}, {kind}={name}"
        spans = self.card(f"{head}, generate", [(each, each, 1) for each in ids])
        self.sets.append(self.pick(self.card(head, [ids[:2]]) + self.card(head, [ids[2:]]), spans))
        return name

    def rows(self, kind, ids, *tails):
        targets = self.pick(lambda: [self.named(kind, ids)], lambda: ids)()
        return [(each, *tail) for each in targets for tail in tails]

    def pressure(self, value):
        faces = BAR.faces("top")
        if self.pick(True, False):
            return self.card("dload", [(cell, f"P{side}", self.real(value)) for cell, side in faces])
        self.sets.append(self.card(f"surface, name=lid{len(self.sets)}", [(cell, f"S{side}") for cell, side in faces]))
        return self.card("dsload", [(f"lid{len(self.sets) - 1}", "P", self.real(value))])

    def text(self):
        pick, real, surplus = self.pick, self.real, self.pick([], [0], [0, 0, 1.0])
        points = ([pick("", "0.") if not each else real(each) for each in point] for point in BAR.points)
        nodes = [(number, *point, *surplus) for number, point in enumerate(points, 1)] + [(901, 50.0, 5, 5)]
        cells = [(number, *row, *pick([], [0])) for number, row in enumerate(BAR.rows + 1, 1)]
        mesh = [self.card("node", nodes), self.card("element, type=c3d4, elset=bar", cells)]
        clamp = pick([(1, 3)], [(1,), (2, 2), (3, "", 0)], [(1, 6, real(0))], [("PINNED",)])
        holds = self.rows("nset", BAR.ids("root"), *clamp) + self.rows("nset", BAR.ids("front"), pick((2,), (2, 2)))
        supports = self.card("boundary", holds)
        model = [METAL, self.card(pick("solid section", "solidsection") + ", elset=bar, material=metal", [])]
        model.append(self.card(f"rigid body, nset={self.named('nset', BAR.ids('tip'))}, ref node=901", []))
        pin, gravity = (
            self.card("cload", [(901, 3, real(-4))]),
            self.card("dload", [("bar", "grav", 9.81, 0, 0, pick(-1, -3))]),
        )
        forces = self.rows("nset", BAR.ids("back")[:3], *pick([(1, real(2))], [(1, real(0.5)), (1, real(1.5))]))
        first = pick(pin, self.card("cload", [(901, 3, -1.0)] * 4)) + gravity + self.pressure(0.3)
        renewed = self.card("cload, op=new", forces) + pin + self.card("dload, op=new", []) + gravity
        second = pick(renewed, self.card("cload", forces) + self.pressure(0))
        before, within = pick((supports, ""), ("", supports))
        blocks = "".join(self.random.permutation([*mesh, "".join(self.sets)]))
        steps = "".join(f"*Step\n*Static\n{each}*End Step\n" for each in (within + first, second))
        return (blocks + "".join(model) + before + steps).replace("\n", pick("\n", "\r\n"))


def meaning(mesh):
    """For each case, what is held, the forces, and the pressures on each node's faces; all by node."""
    assert not mesh.problem.omissions and [len(each.node_ids) for each in mesh.problem.couplings] == [9]
    tables = np.zeros((2, 902, 8))
    for case, table in zip(mesh.problem.cases, tables, strict=True):
        for support in case.supports:
            table[np.ix_(support.node_ids, np.flatnonzero(support.held[:3]))] = 1
        for _, load in case.loads:
            if hasattr(load, "node_ids"):
                table[np.abs(load.node_ids), 3:6] += load.values[:, :3]
            elif hasattr(load, "sides"):
                np.add.at(table[:, 6], load.sides.blocks[0].nodes, load.values[:, 3:])
            else:
                table[:, 7] += load.values[2]
    return tables


def test_all_spellings_of_a_problem_give_one_problem_and_one_case():
    expected = np.zeros((2, 902, 8))
    expected[:, BAR.ids("root"), :3] = expected[:, BAR.ids("front"), 1] = 1
    expected[:, 901, 5], expected[1, BAR.ids("back")[:3], 3], expected[..., 7] = -4, 2, -9.81
    corners = [node for cell, _ in BAR.faces("top") for node in 1 + BAR.rows[cell - 1] if BAR.marks["top"][node - 1]]
    np.add.at(expected[0, :, 6], corners, 0.3)
    found = []
    for seed in range(40):
        mesh = read("a.inp", Spelling(seed).text())
        np.testing.assert_allclose(mesh.points, BAR.points, atol=1e-7)
        np.testing.assert_allclose(meaning(mesh), expected, atol=1e-9, err_msg=f"seed {seed}")
        np.testing.assert_array_equal(meaning(read("b.inp", meshes.flattened(Path("a.inp")))), meaning(mesh))
        found += [energies(new("a.inp", folder=f"case{seed}"))] if seed < 5 else []
    np.testing.assert_allclose(found, found[:1] * 5, 1e-6)


def damaged(text, random):
    words = re.split(r"([,\n=])", text)
    for _ in range(random.integers(1, 4)):
        starred = [index for index, each in enumerate(words) if each.startswith("*")]
        place = min(random.choice(starred) + random.integers(12), len(words) - 1)
        odd = [
            "",
            "0",
            "-1",
            "1e999",
            "nan",
            "9" * 25,
            "x",
            "\n*",
            '"',
            "\0",
            "1.5",
            "²",
            ",,",
            "\n",
            random.choice(words),
        ]
        words[place] = odd[random.integers(len(odd))]
    text = "".join(words)
    return text[: random.integers(len(text))] if random.random() < 0.1 else text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*PROBLEMS, "assembly"])
def test_a_damaged_deck_is_read_or_refused(name, random):
    path = Bar().deck(*PROBLEMS[name]) if name in PROBLEMS else assembly("*Cload\npin, 1, 1.\n*Dsload\nlid, P, 1.")
    text, refused = Path(path).read_text(), 0
    for _ in range(40):
        try:
            refused += bool(read("a.inp", damaged(text, random)).problem.omissions)
        except BSFilterError as error:
            refused += "a.inp" in str(error)
    assert refused > 10


def test_sets_of_sets_do_not_explode():
    doubling = "".join(f"*NSET, NSET=s{n + 1}\ns{n}, s{n}\n*NSET, NSET=s0\ns0\n" for n in range(80))
    mesh = read("a.inp", f"*NODE, NSET=s0\n{CUBE}*ELEMENT, TYPE=C3D8\n1, 1, 2, 3, 4, 5, 6, 7, 8\n{doubling}")
    assert len(mesh.groups["s80"].nodes) == 8


def test_an_error_names_the_included_file_and_its_line():
    Path("nodes.txt").write_text(CUBE.replace("3, 1.0,", "3, 1.O,"))
    with pytest.raises(BSFilterError, match=r'"nodes.txt", line 3: "1.O"'):
        read("a.inp", "*HEADING\n*NODE, INPUT=nodes.txt\n")
    Path("nodes.txt").write_text(CUBE)
    with pytest.raises(BSFilterError, match=r'"a.inp", line 3: \*ELEMENT lacks TYPE'):
        read("a.inp", "*NODE\n*INCLUDE, INPUT=nodes.txt\n*ELEMENT\n")


def test_a_shells_sides_have_calculix_and_abaqus_labels():
    sheet = Bar("quadrilateral4", (2, 2), arch=1)
    labels = {"upper": "S2", "ahead": "S4", "behind": "S6", "first": "E1"}
    mesh = read("a.inp", sheet.cells() + "".join(f"*SURFACE, NAME={n}\n1, {label}\n" for n, label in labels.items()))
    found = {name: mesh.groups[name].nodes.tolist() for name in labels}
    a, b, c, d = sheet.rows[0].tolist()
    assert found == {
        "upper": sorted([a, b, c, d]),
        "ahead": sorted([b, c]),
        "behind": sorted([a, d]),
        "first": sorted([a, b]),
    }


def test_different_things_of_one_name_are_different_groups():
    bar = Bar()
    sets = "*ELSET, ELSET=root\nfar\n*SURFACE, NAME=root\n" + lines((e, f"S{n}") for e, n in bar.faces("tip"))
    mesh = read_grouped(
        Path(bar.deck(sets + "*SURFACE, NAME=tip\n" + lines((e, f"S{n}") for e, n in bar.faces("tip"))))
    )
    assert [str(mesh.groups[each]) for each in ("root", "root_elements", "root_surface", "tip")] == [
        "9 nodes",
        "27 nodes, 8 cells",
        "9 nodes, 4 faces",
        "9 nodes, 4 faces",
    ]


def test_nodes_in_other_systems_and_a_wedge_that_is_written_as_a_brick():
    nodes = "*SYSTEM\n0, 0, 2, 0, 1, 2\n-1, 0, 2\n*NODE, SYSTEM=C\n1, 0, 0, 0\n2, 1, 0, 0\n3, 1, 90, 0\n*SYSTEM\n"
    nodes += "*NODE\n4, 0, 0, 3\n5, 0, 1, 3\n6, -1, 0, 3\n*ELEMENT, TYPE=C3D8, ELSET=bar\n1, 1, 2, 3, 3, 4, 5, 6, 6\n"
    mesh = read("a.inp", nodes + SOLID + "*STEP\n*STATIC\n*DLOAD\n1, P2, 1.\n*END STEP\n")
    assert [each.element.name for each in mesh.cells] == ["prism6"] and not mesh.problem.omissions
    assert (
        measures(mesh.points, mesh.cells)
        == measures(mesh.points, mesh.groups["pressure"].faces)
        == pytest.approx([0.5])
    )


def test_a_cell_that_its_middle_node_folds_is_straightened():
    corners = np.vstack([np.zeros(3), np.eye(3)])
    points = np.vstack([corners, corners[[[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]]].mean(axis=1)])
    points[4] += 0, 0.4, 0.4
    cell = "*ELEMENT, TYPE=C3D10\n" + lines([[1, *range(1, 11)]])
    mesh = read("a.inp", "*NODE\n" + lines([n, *each] for n, each in enumerate(points, 1)) + cell)
    assert "Straightened" in mesh.notes[0] and 0 < mesh.points[4, 1] < 0.25
    np.testing.assert_array_equal(np.delete(mesh.points, 4, 0), np.delete(points, 4, 0))
