"""Each verdict is held against what Kratos computes: its displacements, or the null space of its stiffness matrix."""

import json
import re
from itertools import product
from pathlib import Path

import KratosMultiphysics as KM
import numpy as np
import pytest
from kratos_bsfilter.examples import case_files as files
from kratos_bsfilter.examples import connector, half_cylinder
from kratos_bsfilter.examples.mdpa import CaseMesh
from KratosMultiphysics import ShapeOptimizationApplication as KSO
from KratosMultiphysics.StructuralMechanicsApplication.structural_mechanics_analysis import StructuralMechanicsAnalysis

from kratos_bsfilter.host import soundness
from kratos_bsfilter.host.arrays.model import read_field

SOLID, PLANE, SHELL = "SmallDisplacementElement3D8N", "SmallDisplacementElement2D4N", "ShellThinElementCorotational3D4N"
AXISYMMETRIC = "AxisymSmallDisplacementElement2D4N"
DOWN = [0.0, -1.0, 0.0]


def bar(element=SOLID, face="SurfaceLoadCondition3D4N"):
    """Three unit cells along x, and one node, "stray", that none of them uses."""
    is_solid = element.endswith("8N")
    grid = [(x, y, z) for z, y, x in product(range(1 + is_solid), range(2), range(1, 5))]
    points = np.array([*grid, (9, 9, 0)], float)
    quad = [0, 1, 5, 4]
    mesh = CaseMesh(points, element, np.arange(3)[:, None] + (quad + [8 + each for each in quad] * is_solid))
    x, y, z = points.T
    node_sets = {"left": x == 1, "right": x == 4, "front": y == 0, "base": (z == 0) & (x < 9), "stray": x == 9}
    for name, marked in {**node_sets, "empty": x < 0, "hinge": (x == 1) & (z == 0)}.items():
        mesh.add_nodes(name, marked)
    for name, nodes in {"pin": [0], "diagonal": [0, len(grid) - 1]}.items():
        mesh.add_nodes(name, np.isin(np.arange(len(points)), nodes))
    dim = 2 if "2D" in element else 3
    mesh.add_conditions("tip", f"PointLoadCondition{dim}D1N", np.array([[3]]))
    mesh.add_conditions("loose", f"PointLoadCondition{dim}D1N", np.array([[len(grid)]]))
    mesh.add_conditions("edge", f"LineLoadCondition{dim}D2N", np.array([[3, 7]]))
    if dim == 3:
        mesh.add_conditions("face", face, np.array([[2, 3, 7, 6]]))
        mesh.add_conditions("skin", "SurfaceCondition3D4N", np.array([[1, 2, 6, 5]]))
    if element == SHELL:
        mesh.add_conditions("knob", "PointMomentCondition3D1N", np.array([[7]]))
    return mesh


def process(module, part, variable=None, **parameters):
    named = {"variable_name": variable} if variable else {}
    return {
        "python_module": f"{module}_process",
        "kratos_module": "KratosMultiphysics",
        "Parameters": {"model_part_name": f"structure.{part}", **named, **parameters},
    }


def hold(part, axes="XYZ", variable="DISPLACEMENT", **more):
    return process("assign_vector_variable", part, variable, value=[0 if a in axes else None for a in "XYZ"], **more)


def on_conditions(part, variable, value=DOWN, **more):
    kind = "vector" if isinstance(value, list) else "scalar"
    return process(f"assign_{kind}_variable_to_conditions", part, variable, value=value, **more)


def on_nodes(part, variable, value=DOWN, **more):
    kind = "vector" if isinstance(value, list) else "scalar"
    return process(f"assign_{kind}_variable", part, variable, value=value, constrained=False, **more)


CLAMP = [hold("left")]
PULL = files.load("tip", "POINT_LOAD", 1.0, [1.0, 0.0, 0.0])


class Case:
    """An initialized analysis. `more` is text for the end of the mesh file."""

    def __init__(self, supports=CLAMP, loads=(PULL,), mesh=None, more="", material=None, end=1.0, **solver):
        mesh = mesh or bar()
        mesh.write(Path("mesh.mdpa"))
        with open("mesh.mdpa", "a") as file:
            file.write(more)
        name = mesh.element_name
        laws = {SHELL: "LinearElasticPlaneStress2DLaw", PLANE: "LinearElasticPlaneStress2DLaw"}
        laws |= {AXISYMMETRIC: "LinearElasticAxisym2DLaw", "TrussLinearElement3D2N": "TrussConstitutiveLaw"}
        values = {"YOUNG_MODULUS": 100.0, "POISSON_RATIO": 0.3, "DENSITY": 1.0, "THICKNESS": 0.5, **(material or {})}
        values = {key: value for key, value in values.items() if value is not None}
        Path("materials.json").write_text(json.dumps(files.material(laws.get(name, "LinearElastic3DLaw"), **values)))
        self.settings = files.static_analysis(list(supports), list(loads), name == SHELL)
        self.settings["problem_data"]["end_time"] = end
        self.settings["solver_settings"] |= {
            "domain_size": 2 if "2D" in name else 3,
            "model_import_settings": {"input_type": "mdpa", "input_filename": "mesh"},
            "linear_solver_settings": {"solver_type": "LinearSolversApplication.sparse_qr"},
            "auxiliary_variables_list": [],
            **solver,
        }
        self.model = KM.Model()
        self.analysis = StructuralMechanicsAnalysis(self.model, KM.Parameters(json.dumps(self.settings)))
        self.analysis.Initialize()
        self.part = self.model["structure"]

    def findings(self, *others):
        return soundness.findings(self.model, self.settings, others)

    def displacements(self):
        self.analysis.RunSolutionLoop()
        return read_field(self.part, KM.DISPLACEMENT)

    def next_step(self):
        self.analysis.time = self.analysis._GetSolver().AdvanceInTime(self.analysis.time)
        self.analysis.InitializeSolutionStep()

    def free_motion_count(self):
        self.next_step()
        info, size = self.part.ProcessInfo, 6 * self.part.NumberOfNodes()
        stiffness, free = np.zeros((size, size)), set()
        for element in self.part.Elements:
            matrix, dofs = KM.Matrix(), element.GetDofList(info)
            element.CalculateLocalSystem(matrix, KM.Vector(), info)
            rows = [dof.EquationId for dof in dofs]
            stiffness[np.ix_(rows, rows)] += np.array(matrix)
            free |= {dof.EquationId for dof in dofs if not dof.IsFixed()}
        return len(free) - np.linalg.matrix_rank(stiffness[np.ix_(*[sorted(free)] * 2)], 1e-9)


def only(findings, *words):
    assert len(findings) == 1 and all(word in findings[0] for word in words), findings


def assert_load_verdict(load, words, supports=CLAMP, others=(PULL,), **case):
    with_it = Case(supports, [load, *others], **case)
    findings = with_it.findings()
    changes = not np.allclose(with_it.displacements(), Case(supports, others, **case).displacements(), atol=1e-12)
    assert changes == (words is None)
    if changes:
        assert findings == []
    else:
        only(findings, "does nothing", load["Parameters"]["model_part_name"], words)


def registered(name, entry):
    return {"name": f"Processes.KratosMultiphysics.{name}", "Parameters": entry["Parameters"]}


def spread(part):
    return process("distribute_load_on_surface", part, load=DOWN) | {"kratos_module": "StructuralMechanicsApplication"}


@pytest.mark.parametrize(
    ("load", "words"),
    [
        (on_conditions("face", "SURFACE_LOAD"), None),
        (on_conditions("skin", "SURFACE_LOAD"), "SurfaceCondition3D4N carry no load"),
        (on_conditions("face", "POINT_LOAD"), "SURFACE_LOAD instead"),
        (on_conditions("tip", "SURFACE_LOAD"), "POINT_LOAD instead"),
        (on_conditions("tip", "FORCE"), "POINT_LOAD instead"),
        (on_conditions("face", "PRESSURE", 1.0), None),
        (on_conditions("edge", "PRESSURE", 1.0), "LINE_LOAD instead"),
        (on_conditions("edge", "LINE_LOAD_Y", "x*t"), None),
        (on_conditions("right", "SURFACE_LOAD"), "has no conditions"),
        (on_conditions("loose", "POINT_LOAD"), "no element"),
        (on_conditions("face", "SURFACE_LOAD", [0, 0.0, None]), "zero"),
        (on_conditions("face", "SURFACE_LOAD", [0, "0*t", 0]), "zero"),
        (files.load("face", "SURFACE_LOAD", 0.0, DOWN), "zero"),
        (on_conditions("face", "SURFACE_LOAD", interval=[0, 0.5]), "interval"),
        (on_conditions("face", "SURFACE_LOAD", interval=[2, "End"]), "interval"),
        (on_conditions("face", "SURFACE_LOAD", interval=[1, 1]), None),
        (on_conditions("face", "SURFACE_LOAD", interval=[0, 1]), "leaves out the interval's end"),
        (on_conditions("tip", "POINT_LOAD"), "overwrites"),
        (on_conditions("structure", "VOLUME_ACCELERATION"), "has no conditions"),
        (on_nodes("tip", "POINT_LOAD"), None),
        (on_nodes("tip", "POINT_LOAD", interval=[0, 0]), None),
        (on_nodes("tip", "POINT_LOAD", interval=[0.2, 0.5]), "interval"),
        (on_nodes("skin", "POINT_LOAD"), "only a PointLoadCondition"),
        (on_nodes("empty", "POINT_LOAD"), "has no nodes"),
        (on_nodes("right", "NEGATIVE_FACE_PRESSURE", 1.0), None),
        (on_nodes("left", "VOLUME_ACCELERATION"), None),
        (process("assign_vector_variable_to_nodes", "tip", "POINT_LOAD", value=DOWN), "non-historical"),
        (process("assign_scalar_variable_to_nodes", "tip", "POINT_LOAD_Y", value=1.0, historical=True), None),
        (process("assign_vector_variable_to_elements", "structure", "VOLUME_ACCELERATION", value=DOWN), "to nodes"),
        (registered("AssignVectorVariableProcess", on_nodes("skin", "POINT_LOAD")), "only a PointLoadCondition"),
        (spread("face"), None),
        (spread("skin"), "carry no load"),
    ],
)
def test_a_load_is_reported_if_and_only_if_it_changes_nothing(load, words):
    assert_load_verdict(load, words)


@pytest.mark.parametrize(
    ("load", "words", "case"),
    [
        (on_conditions("face", "SURFACE_LOAD"), "supports hold", {"supports": [*CLAMP, hold("face", "Y")]}),
        (on_conditions("face", "SURFACE_LOAD"), None, {"supports": [*CLAMP, hold("right", "Y")]}),
        (on_conditions("face", "PRESSURE", 1.0), "supports hold", {"supports": [*CLAMP, hold("base", "Z")]}),
        (on_conditions("face", "PRESSURE", 1.0), None, {"supports": [*CLAMP, hold("base", "Y")]}),
        (on_nodes("structure", "VOLUME_ACCELERATION"), "DENSITY", {"material": {"DENSITY": None}}),
        (on_nodes("structure", "VOLUME_ACCELERATION"), "DENSITY", {"material": {"DENSITY": 0.0}}),
        (on_conditions("face", "SURFACE_LOAD", [0, "t-1", 0], interval=[2, 3]), None, {"end": 3.0}),
        (on_conditions("face", "SURFACE_LOAD", interval=[0, 1]), "time 1.1", {"time_stepping": {"time_step": 1.1}}),
        (on_conditions("edge", "PRESSURE", 1.0), None, {"mesh": bar(PLANE)}),
        (on_conditions("edge", "LINE_LOAD", [0, 0, 1]), "no dof", {"mesh": bar(PLANE)}),
        (on_conditions("knob", "POINT_MOMENT"), None, {"mesh": bar(SHELL), "supports": [hold("skin")]}),
        (on_conditions("face", "PRESSURE", 1.0), None, {"mesh": bar(face="SmallDisplacementSurfaceLoadCondition3D4N")}),
    ],
)
def test_a_load_is_judged_with_the_rest_of_the_case(load, words, case):
    assert_load_verdict(load, words, **case)


def block(name, *rows):
    return "\n".join([f"Begin {name}", *rows, f"End {name.split()[0]}\n"])


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ({}, "Nothing loads"),
        ({"supports": [*CLAMP, on_nodes("right", "DISPLACEMENT")], "analysis_type": "non_linear"}, "Nothing loads"),
        ({"supports": [*CLAMP, process("assign_scalar_variable", "right", "DISPLACEMENT_X", value="t")]}, None),
        ({"more": block("NodalData DISPLACEMENT_X", "4 1 0.1")}, None),
        ({"more": block("NodalData POINT_LOAD_X", "4 0 1.0")}, None),
        ({"more": block("NodalData POINT_LOAD_X", "3 0 1.0")}, "only a PointLoadCondition"),
        ({"more": block("ConditionalData PRESSURE", "4 1.0")}, None),
        ({"more": block("ConditionalData PRESSURE", "5 1.0")}, '"structure.skin" does nothing'),
        ({"material": {"VOLUME_ACCELERATION": DOWN}}, None),
        ({"material": {"VOLUME_ACCELERATION": DOWN, "DENSITY": None}}, "Nothing loads"),
        ({"loads": [registered("AssignVectorProcess", PULL)]}, "Kratos skips"),
    ],
)
def test_an_analysis_is_reported_if_and_only_if_it_does_not_deform(case, words):
    case = Case(**{"loads": [], **case})
    findings = case.findings()
    assert (np.abs(case.displacements()).max() > 1e-6) == (words is None)
    assert findings == [] if words is None else words in findings[0]


def test_a_zero_that_takes_another_analysis_load_off_is_of_use():
    case = Case(loads=[PULL, on_conditions("face", "SURFACE_LOAD", [0, 0, 0])])
    assert case.findings(files.static_analysis(CLAMP, [on_conditions("face", "SURFACE_LOAD")], False)) == []
    only(case.findings(case.settings, files.static_analysis(CLAMP, [PULL], False)), "zero")


def truss():
    mesh = CaseMesh(np.array([[0.0, 0, 0], [1, 1, 1]]), "TrussLinearElement3D2N", np.array([[0, 1]]))
    mesh.add_nodes("pin", [True, False])
    return mesh


def ground_springs(stiffness):
    nodes = (1, 4, 5)
    elements = block("Elements NodalConcentratedElement3D1N", *(f"{10 + node} 0 {node}" for node in nodes))
    data = (f"{10 + node} [3] ({stiffness},{stiffness},{stiffness})" for node in nodes)
    return elements + block("ElementalData NODAL_DISPLACEMENT_STIFFNESS", *data)


def fix(part):
    return process("fix_vector_variable", part, "DISPLACEMENT")


@pytest.mark.parametrize(
    ("supports", "case", "count", "words"),
    [
        ([], {}, 6, 'No support holds "structure"'),
        ([fix("left")], {}, 0, None),
        ([hold("left", "XY", constrained=[True, True, None]), hold("base", "Z")], {}, 0, None),
        ([hold("left", "X"), hold("front", "Y"), hold("base", "Z")], {}, 0, None),
        ([hold("left", "X"), hold("front", "Y")], {}, 1, "free to move along Z,"),
        ([hold("left", "X")], {}, 3, "move along Y, Z and to turn about X,"),
        ([hold("left", constrained=[True, False, True])], {}, 1, "free to move along Y,"),
        ([hold("pin")], {}, 3, "free to turn about X, Y, Z,"),
        ([hold("hinge")], {}, 1, "free to turn about Y,"),
        ([hold("hinge"), hold("hinge", variable="ROTATION")], {"rotation_dofs": True}, 1, "turn about Y,"),
        ([hold("diagonal")], {}, 1, "the direction (0.905, 0.302, 0.302)"),
        ([hold("left")], {"mesh": bar(SHELL)}, 1, "free to turn about Y,"),
        ([hold("left"), hold("left", "Y", "ROTATION")], {"mesh": bar(SHELL)}, 0, None),
        ([hold("left", "XY")], {"mesh": bar(PLANE)}, 0, None),
        ([hold("pin")], {"mesh": bar(PLANE)}, 1, "free to turn about Z,"),
        ([hold("pin", "Y")], {"mesh": bar(AXISYMMETRIC)}, 0, None),
        ([hold("left", "X")], {"mesh": bar(AXISYMMETRIC)}, 1, "free to move along Y,"),
        ([hold("structure")], {"mesh": truss(), "material": {"CROSS_AREA": 1.0}}, 0, None),
        ([hold("pin")], {"mesh": truss(), "material": {"CROSS_AREA": 1.0}}, 2, "free to turn about"),
        ([hold("hinge")], {"more": block("NodalData DISPLACEMENT_X", "9 1 0.0")}, 0, None),
        ([], {"more": ground_springs(1.0)}, 0, None),
        ([], {"more": ground_springs(0.0)}, 6, "No support"),
    ],
)
def test_the_free_motions_are_those_of_the_stiffness_matrix(supports, case, count, words):
    case = Case(supports, [], **case)
    findings = [each for each in case.findings() if "Nothing loads" not in each]
    assert case.free_motion_count() == count
    if words is None:
        assert findings == []
    else:
        only(findings, words)
        assert "No support" in words or len(re.findall(r"\b[XYZ]\b|the direction", findings[0])) == count


def test_each_body_needs_its_own_support():
    mesh = bar()
    mesh.cells = mesh.cells[[0, 2]]
    mesh.parts["structure"].elements = np.arange(2)
    case = Case(mesh=mesh)
    only(case.findings(), "No support holds a separate body", "nodes 3, 4, 7 and 5 more")
    assert case.free_motion_count() == 6
    case = Case([*CLAMP, hold("right")], [on_nodes("structure", "VOLUME_ACCELERATION")], mesh)
    assert case.findings() == [] and case.free_motion_count() == 0


@pytest.mark.parametrize(
    ("support", "words"),
    [
        (hold("empty"), "has no nodes"),
        (hold("stray"), "no element"),
        (hold("right", "Y", interval=[2, 3]), "solved at time 1"),
    ],
)
def test_a_support_that_holds_nothing(support, words):
    case = Case([*CLAMP, support])
    only(case.findings(), support["Parameters"]["model_part_name"], "holds nothing", words)
    assert np.allclose(case.displacements(), Case().displacements(), atol=1e-12)


@pytest.mark.parametrize(("end", "words"), [(0.5, "first solve only"), (1.5, "lets go after time 1.5"), ("End", None)])
def test_a_support_that_ends_while_the_time_runs_on(end, words):
    supports = [hold("left", interval=[0, end])]
    assert bool(Case(supports).findings()) == (end == 0.5)
    case = Case(supports, auxiliary_variables_list=[KSO.NORMALIZED_SURFACE_NORMAL.Name()])
    findings = case.findings()
    case.displacements()
    assert case.free_motion_count() == (6 if words else 0)
    assert findings == [] if words is None else words in findings[0]


def test_constraints_may_hold_a_body_and_pass_a_load_on():
    case = Case([], [on_conditions("loose", "POINT_LOAD")])
    assert len(case.findings()) == 2
    nodes, axes = case.part.Nodes, (KM.DISPLACEMENT_X, KM.DISPLACEMENT_Y, KM.DISPLACEMENT_Z)
    ties = [(node, axis, 0.0) for node in (1, 5, 9) for axis in axes] + [(17, axis, 1.0) for axis in axes]
    for index, (slave, axis, weight) in enumerate(ties):
        case.part.CreateNewMasterSlaveConstraint(
            "LinearMasterSlaveConstraint", index + 1, nodes[4], axis, nodes[slave], axis, weight, 0.0
        )
    assert case.findings() == []
    assert -100 < case.displacements()[3, 1] < -0.01


def test_a_users_process_may_hold_and_load_but_excuses_no_idle_load(monkeypatch):
    Path("own_support.py").write_text("from KratosMultiphysics.fix_vector_variable_process import Factory")
    monkeypatch.syspath_prepend(".")
    own = {"python_module": "own_support", "Parameters": fix("left")["Parameters"]}
    case = Case([own], [])
    assert case.findings() == [] and case.free_motion_count() == 0
    only(Case([own], [on_conditions("skin", "SURFACE_LOAD")]).findings(), "carry no load")


@pytest.mark.parametrize("solver_type", ["eigen_value", "dynamic"])
def test_a_free_body_may_vibrate_and_fly(solver_type):
    assert Case([], [], solver_type=solver_type).findings() == []


def test_other_analyses_are_left_alone():
    case = Case([], [])
    assert len(case.findings()) == 2
    for change in ({"solver_type": "adjoint_static"}, {"solver_type": "Monolithic"}, {"model_part_name": "other"}):
        assert soundness.findings(case.model, {"solver_settings": case.settings["solver_settings"] | change}) == []
    assert soundness.findings(case.model, {}) == []


def test_elements_that_are_only_geometry():
    only(Case(mesh=bar("Element3D8N")).findings(), 'Element3D8N in "structure.structure"', "SmallDisplacementElement")
    extra = Case(more=block("Elements Element3D8N", "7 0 1 2 6 5 9 10 14 13"))
    only(extra.findings(), "Element3D8N", "element 7")
    assert np.allclose(extra.displacements(), Case().displacements(), atol=1e-12)
    assert Case(more=block("Elements Element3D3N", "7 0 1 2 6")).findings() == []


@pytest.mark.parametrize(
    ("element", "name", "value", "is_stiff"),
    [
        (PLANE, "THICKNESS", 0.0, False),
        (PLANE, "THICKNESS", None, True),
        (SOLID, "THICKNESS", 0.0, True),
        (SOLID, "YOUNG_MODULUS", 0.0, False),
        (SOLID, "YOUNG_MODULUS", None, False),
    ],
)
def test_a_material_that_gives_no_stiffness(element, name, value, is_stiff):
    case = Case(mesh=bar(element), material={name: value})
    findings = case.findings()
    assert (case.free_motion_count() == 0) == is_stiff
    if is_stiff:
        assert findings == []
    else:
        only(findings, element, f"has no {name}")


def test_its_weight_bends_a_beam_between_held_nodes():
    mesh = CaseMesh(np.array([[0.0, 0, 0], [1, 0, 0]]), "CrLinearBeamElement2D2N", np.array([[0, 1]]))
    weight, section = on_nodes("structure", "VOLUME_ACCELERATION"), {"CROSS_AREA": 1.0, "I33": 1.0}
    case = Case([hold("structure")], [weight], mesh, material=section, rotation_dofs=True)
    assert case.findings() == []
    assert not case.displacements().any() and read_field(case.part, KM.ROTATION).any()


def test_entities_that_a_modeler_creates():
    bar().write(Path("mesh.mdpa"))
    text = re.sub(r"(?s)Begin Conditions.*", "", Path("mesh.mdpa").read_text())
    text = re.sub(r"(?m)^(\d+) 0 (?=(\d+ ){7})", r"\1 ", text.replace(f"Elements {SOLID}", "Geometries Hexahedra3D8"))
    cells = block("SubModelPartNodes", *map(str, range(1, 17))) + block("SubModelPartGeometries", "1", "2", "3")
    settings = Case([hold("structure", "X")], []).settings
    Path("mesh.mdpa").write_text(
        text.replace("End Elements", "End Geometries") + block("SubModelPart structure", cells)
    )
    entities = {"elements_list": [{"model_part_name": "structure.structure", "element_name": SOLID}]}
    settings["solver_settings"]["model_import_settings"] = {"input_type": "use_input_model_part"}
    source = {"input_filename": "mesh", "model_part_name": "structure"}
    modelers = [
        {"name": "Modelers.KratosMultiphysics.ImportMDPAModeler", "parameters": source},
        {"name": "Modelers.KratosMultiphysics.CreateEntitiesFromGeometriesModeler", "parameters": entities},
    ]
    for count, words in ((1, "has no elements"), (2, "free to move along Y, Z and to turn about X,")):
        model, settings["modelers"] = KM.Model(), modelers[:count]
        StructuralMechanicsAnalysis(model, KM.Parameters(json.dumps(settings))).Initialize()
        assert words in soundness.findings(model, settings)[0]


@pytest.mark.parametrize("example", [half_cylinder, connector])
def test_the_examples_are_sound_and_stay_untouched(example):
    example.write(Path(), example.LARGEST_SIZE)
    model, settings = KM.Model(), json.loads(Path("primal_parameters.json").read_text())
    settings["solver_settings"]["model_import_settings"] = {"input_type": "mdpa", "input_filename": "mesh"}
    StructuralMechanicsAnalysis(model, KM.Parameters(json.dumps(settings))).Initialize()

    def saved(name):
        serializer = KM.FileSerializer(name)
        serializer.Save("model", model)
        del serializer
        return Path(f"{name}.rest").read_bytes()

    before = saved("before")
    assert soundness.findings(model, settings) == []
    assert before and saved("after") == before
