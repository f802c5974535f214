"""Small structures for our responses, as Kratos' own files."""

import json
from contextlib import closing, contextmanager
from pathlib import Path

import meshes
import numpy as np

from kratos_bsfilter.cases import templates
from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.fem.mesh import Block, Cells
from kratos_bsfilter.fem.topology import skin
from kratos_bsfilter.formats import mdpa
from kratos_bsfilter.formats.mdpa import Entities
from kratos_bsfilter.formats.mdpa.writer import plain
from kratos_bsfilter.host.responses.structural.settings import parse
from kratos_bsfilter.host.responses.structural.study import Study

YOUNG, POISSON, DENSITY, THICKNESS = 1000.0, 0.3, 2.0, 0.05
_SHELLS = {3: "ShellThinElement3D3N", 4: "ShellThickElement3D4N"}
_SHELL_LAWS = {3: "LinearElasticPlaneStress2DLaw", 4: "ReissnerMindlinShellElasticConstitutiveLaw"}


class Bar:
    """A box or a strip along x. `form` is "solid", "shell", "stress" or "strain", the last two for a plane.

    Its parts: the sides x0, x1, y0, y1, z0 and z1 with conditions for loads, "face" for all of a shell,
    the halves "near" and "far", and "corner", the node furthest from the origin, with a point load's condition.
    """

    def __init__(self, kind, counts, form="solid", size=(3, 1, 1), bent=lambda points: points, ties=""):
        unit, rows = meshes.grid(kind, counts)
        element, self.form, self.unit = ELEMENTS[kind], form, unit
        self.dim = dim = 2 if form in ("stress", "strain") else 3
        self.points, self.cells = bent(unit * size), Cells(Block(element, rows, 1 + np.arange(len(rows))))
        count, ids = element.node_count, 1 + np.arange(len(rows))
        name = _SHELLS[count] if form == "shell" else f"SmallDisplacementElement{dim}D{count}N"
        self._entities, self._count = [Entities("Elements", name, ids, 0 * ids, rows + 1)], 0
        self._parts = {}
        for name, own in (("near", unit[rows, 0].mean(axis=1) < 0.5), ("far", unit[rows, 0].mean(axis=1) >= 0.5)):
            self._parts[name] = {"Nodes": np.unique(rows[own]) + 1, "Elements": ids[own]}
        sides = skin(self.cells)
        for axis in range(element.dim):
            for end in (0, 1):
                own = sides.select(sides.within(unit[:, axis] == end))
                self._add(f"{'xyz'[axis]}{end}", ("Line", "Surface")[sides.dim - 1], [each.nodes for each in own])
        self._add("corner", "Point", [np.array([[unit.sum(axis=1).argmax()]])])
        if form == "shell":
            self._add("face", "Surface", [rows])
        text = plain(1 + np.arange(len(unit)), self.points, self._entities, self._parts)
        Path("mesh.mdpa").write_bytes(text + ties.encode())
        self.law = {"solid": "LinearElastic3DLaw", "shell": _SHELL_LAWS.get(count)}.get(form)
        self.law = self.law or f"LinearElasticPlane{form.title()}2DLaw"
        self.set_materials()

    def _add(self, name, family, blocks):
        first = self._count
        for rows in blocks:
            ids, self._count = self._count + 1 + np.arange(len(rows)), self._count + len(rows)
            kind = f"{family}LoadCondition{self.dim}D{rows.shape[1]}N"
            self._entities.append(Entities("Conditions", kind, ids, 0 * ids, rows + 1))
        nodes = np.unique(np.concatenate(blocks, axis=None)) + 1
        self._parts[name] = {"Nodes": nodes, "Conditions": np.arange(first, self._count) + 1}

    def set_materials(self, poisson=POISSON, far=1.0, thickness=THICKNESS):
        """The far half is `far` times as stiff and as dense."""
        entries = []
        for number, (half, factor) in enumerate((("near", 1.0), ("far", far)), 1):
            values = {"YOUNG_MODULUS": YOUNG * factor, "POISSON_RATIO": poisson, "DENSITY": DENSITY * factor}
            values |= {} if self.form == "solid" else {"THICKNESS": thickness}
            entries += [templates.material(self.law, f"structure.{half}", **values)["properties"][0]]
            entries[-1]["properties_id"] = number
        Path("materials.json").write_text(json.dumps({"properties": entries}))

    def clamp(self, part="x0"):
        return [templates.hold(part, each) for each in ("DISPLACEMENT", "ROTATION")[: 1 + (self.form == "shell")]]

    def traction(self, part, value):
        return on_conditions(part, "SURFACE_LOAD" if self.form == "solid" or part == "face" else "LINE_LOAD", value)

    def case(self, supports, loads, name="case.json"):
        settings = templates.static_analysis(supports, loads, self.form == "shell")
        settings["solver_settings"]["domain_size"] = self.dim
        settings["solver_settings"]["model_import_settings"]["input_filename"] = "mesh"
        Path(name).write_text(json.dumps(settings))
        return name


def on_conditions(part, variable, value):
    kind = "vector" if isinstance(value, list) else "scalar"
    return templates.process(f"assign_{kind}_variable_to_conditions_process", part, variable_name=variable, value=value)


def on_nodes(part, variable, value, constrained=False):
    module = f"assign_{'vector' if isinstance(value, list) else 'scalar'}_variable_process"
    return templates.process(module, part, variable_name=variable, value=value, constrained=constrained)


def roller(part):
    """Holds a side's own normal."""
    return on_nodes(part, f"DISPLACEMENT_{part[0].upper()}", 0.0, constrained=True)


def gravity(value):
    return [on_nodes(half, "VOLUME_ACCELERATION", value) for half in ("near", "far")]


@contextmanager
def study(files, *names, own=(), **common):
    """Of the responses with these names. `own` has further settings for some of them."""
    listed = [
        {"response_type": f"bsfilter_{name}", "primal_settings": files, **common, **dict(own).get(name, {})}
        for name in names
    ]
    with closing(Study(mdpa.read(Path("mesh.mdpa")), list(map(parse, listed)))) as result:
        yield result


def values(files, *names, **more):
    with study(files, *names, **more) as own:
        return [each.value() for each in own.measures]
