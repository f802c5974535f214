"""Tiny OptimizationApplication cases, run as a script does or through the adapter."""

import copy
import json
from contextlib import closing
from pathlib import Path

import KratosMultiphysics as KM
import KratosMultiphysics.StructuralMechanicsApplication
import meshes
import numpy as np
from KratosMultiphysics.OptimizationApplication.optimization_analysis import OptimizationAnalysis

from kratos_bsfilter.host.adapter import State
from kratos_bsfilter.host.arrays import model
from kratos_bsfilter.host.events import EndOfRun, Listener
from kratos_bsfilter.host.optimization.adapter import OptimizationAdapter

SURFACE, BULK, GREEN = "helmholtz_surface", "helmholtz_bulk_surface", "regularized_green"
HELD = {"part.foot": [True] * 3}
PLAIN = {"mass_scaling": False, "mesh_guard": False}


def _write_mesh(name, points, element, cells, conditions, parts):
    """`conditions` maps a part to a type and rows; `parts` maps one to marked nodes, and gets the cells among them."""
    owner = KM.Model()
    root = owner.CreateModelPart("root")
    properties = root.CreateNewProperties(1)
    for index, point in enumerate(points):
        root.CreateNewNode(index + 1, *point)
    for index, row in enumerate(cells):
        root.CreateNewElement(element, index + 1, (row + 1).tolist(), properties)
    for part_name, (kind, rows) in conditions.items():
        part = root.CreateSubModelPart(part_name)
        part.AddNodes((np.unique(rows) + 1).tolist())
        for row in rows:
            part.CreateNewCondition(kind, root.NumberOfConditions() + 1, (row + 1).tolist(), properties)
    for part_name, marked in parts.items():
        part = root.CreateSubModelPart(part_name)
        part.AddNodes((np.flatnonzero(marked) + 1).tolist())
        part.AddElements((np.flatnonzero(marked[cells].all(axis=1)) + 1).tolist())
    KM.ModelPartIO(name, KM.IO.WRITE | KM.IO.SCIENTIFIC_PRECISION | KM.IO.SKIP_TIMER).WriteModelPart(root)


def _case(name, is_shell, controls):
    def fixing(variable):
        parameters = {"model_part_name": f"{name}.foot", "variable_name": variable, "value": [0.0] * 3}
        return process("assign_vector_variable_process", parameters)

    def process(module, parameters):
        return {"python_module": module, "kratos_module": "KratosMultiphysics", "Parameters": parameters}

    variables = {"DENSITY": 2.0, "YOUNG_MODULUS": 5e3, "POISSON_RATIO": 0.25} | ({"THICKNESS": 0.1} if is_shell else {})
    law = {"name": "LinearElasticPlaneStress2DLaw" if is_shell else "LinearElastic3DLaw"}
    material = {"constitutive_law": law, "Variables": variables}
    entry = {"model_part_name": f"{name}.all", "properties_id": 1, "Material": material}
    Path(f"{name}.json").write_text(json.dumps({"properties": [entry]}))
    load = {"model_part_name": f"{name}.tip", "variable_name": "POINT_LOAD", "value": [0.0, 0.3, -1.0]}
    primal = {
        "problem_data": {"parallel_type": "OpenMP", "echo_level": 0, "start_time": 0.0, "end_time": 1.0},
        "solver_settings": {
            "solver_type": "static",
            "analysis_type": "linear",
            "model_part_name": name,
            "domain_size": 3,
            "rotation_dofs": is_shell,
            "move_mesh_flag": False,
            "time_stepping": {"time_step": 1.0},
            "model_import_settings": {"input_type": "use_input_model_part"},
            "material_import_settings": {"materials_filename": f"{name}.json"},
            "linear_solver_settings": {"solver_type": "skyline_lu_factorization"},
        },
        "processes": {
            "constraints_process_list": [fixing(each) for each in ["DISPLACEMENT"] + ["ROTATION"] * is_shell],
            "loads_process_list": [process("assign_vector_variable_to_conditions_process", load)],
        },
    }
    analysis = {
        "model_part_names": [name],
        "analysis_module": "KratosMultiphysics.StructuralMechanicsApplication",
        "analysis_type": "StructuralMechanicsAnalysis",
        "analysis_settings": primal,
    }
    whole = {"evaluated_model_part_names": [name], "perturbation_size": 1e-8}
    return {
        "problem_data": {"parallel_type": "OpenMP", "echo_level": 0},
        "model_parts": [{"settings": {"model_part_name": name, "domain_size": 3, "input_filename": name}}],
        "analyses": [{"name": f"{name}_static", "type": "kratos_analysis_execution_policy", "settings": analysis}],
        "responses": [
            {"name": "mass", "type": "mass_response_function", "settings": dict(whole)},
            {
                "name": "energy",
                "type": "linear_strain_energy_response_function",
                "settings": {**whole, "primal_analysis_name": f"{name}_static"},
            },
        ],
        "controls": list(controls),
        "algorithm_settings": {"controls": [each["name"] for each in controls]},
    }


def shell(*controls, counts=3, size=1.0):
    """A dome that is clamped along its `foot`, with a load at the far corner."""
    points, cells = meshes.dome(counts=counts)
    tip = {"tip": ("PointLoadCondition3D1N", np.array([[len(points) - 1]]))}
    parts = {"all": np.ones(len(points), bool), "foot": points[:, 0] == 0}
    _write_mesh("part", size * points, "ShellThinElement3D3N", cells, tip, parts)
    return steered(_case("part", True, controls))


def solid(*controls, counts=2, name="part"):
    """A cube that is held at its `foot`. Its other faces are the `skin`."""
    points, cells = meshes.grid("tetrahedron4", counts)
    faces = meshes.boundary({"tetrahedron4": cells})["triangle3"]
    conditions = {
        "skin": ("SurfaceCondition3D3N", faces[(points[faces, 0] > 0).any(axis=1)]),
        "tip": ("PointLoadCondition3D1N", np.array([[len(points) - 1]])),
    }
    parts = {"all": np.ones(len(points), bool), "foot": points[:, 0] == 0, "upper": points[:, 2] >= 0.5}
    _write_mesh(name, points, "SmallDisplacementElement3D4N", cells, conditions, parts)
    return steered(_case(name, False, controls))


def two_solids():
    content, other = solid(bulk()), solid(bulk("second", "other.skin"), counts=3, name="other")
    other["responses"] = [{**other["responses"][0], "name": "other_mass"}]
    for key in ("model_parts", "analyses", "responses", "controls"):
        content[key] += other[key]
    content["algorithm_settings"]["controls"].append("second")
    return steered(content, objective="mass + other_mass")


def shape(kind=SURFACE, name="shape", part="part.all", motion="none", **settings):
    radius = {"filter_radius_settings": {"filter_radius_type": "constant", "filter_radius": 0.7}}
    radius = radius if kind == "explicit_filter" else {"filter_radius": 0.2 if kind == "implicit_filter" else 0.7}
    control = {
        "controlled_model_part_names": [part],
        "mesh_motion_solver_type": motion,
        "filter_settings": {"filter_type": kind, **radius, **settings},
    }
    return {"name": name, "type": "shape.vertex_morphing_shape_control", "settings": control}


def bulk(name="shape", part="part.skin", **settings):
    return shape(BULK, name, part, "filter_based", **settings)


def with_mesh_solver(**settings):
    control = shape(
        SURFACE, "shape", "part.skin", "mesh_moving_analysis", filtering_boundary_conditions=HELD, **settings
    )
    control["settings"]["mesh_motion_solver_settings"] = {
        "problem_data": {"parallel_type": "OpenMP", "echo_level": 0, "start_time": 0.0, "end_time": 1.0},
        "solver_settings": {
            "solver_type": "structural_similarity",
            "model_part_name": "part",
            "domain_size": 3,
            "calculate_mesh_velocity": False,
            "echo_level": 0,
            "time_stepping": {"time_step": 1.0},
            "model_import_settings": {"input_type": "use_input_model_part"},
            "linear_solver_settings": {"solver_type": "skyline_lu_factorization"},
        },
    }
    return control


def thickness(kind="explicit_filter"):
    control = {
        "controlled_model_part_names": ["part.all"],
        "physical_thicknesses": [0.05, 0.2],
        "thickness_projection_settings": {"type": "adaptive_sigmoidal_projection", "update_period": 2},
        "filter_settings": shape(kind)["settings"]["filter_settings"],
    }
    return {"name": "gauge", "type": "thickness.shell_thickness_control", "settings": control}


def simp():
    control = {
        "controlled_model_part_names": ["part.all"],
        "list_of_materials": [{"density": 1.0, "young_modulus": 1e3}, {"density": 4.0, "young_modulus": 1e4}],
        "density_projection_settings": {"type": "sigmoidal_projection"},
        "young_modulus_projection_settings": {"type": "adaptive_sigmoidal_projection", "update_period": 1},
        "filter_settings": shape("explicit_filter")["settings"]["filter_settings"],
    }
    return {"name": "simp", "type": "material.simp_control", "settings": control}


def density():
    control = {"model_part_names": ["part.all"], "control_variable_name": "DENSITY"}
    return {"name": "density", "type": "material.material_properties_control", "settings": control}


def steered(content, algorithm="steepest_descent", objective="energy", constraints=(), last=3, step=0.02, **search):
    search = {"type": "const_step", "init_step": step, "gradient_scaling": "inf_norm", **search}
    method = content["algorithm_settings"] = {
        "type": f"algorithm_{algorithm}",
        "controls": content["algorithm_settings"]["controls"],
        "objective": {"response_expression": objective, "type": "minimization"},
        "settings": {"line_search": search, "conv_settings": {"max_iter": last}},
    }
    if "projection" in algorithm:
        method["constraints"] = list(constraints) or [bound("mass", "<=")]
        method["settings"]["conv_settings"]["constraint_conv_settings"] = "none"
    return content


def bound(response, relation, value="initial_value", **more):
    return {"response_expression": response, "type": relation, "scaled_ref_value": value, **more}


def by_scipy(content, method, constraints=(), scaling=0.01, **options):
    content["algorithm_settings"] = {
        "type": "SciPy_algorithms",
        "controls": content["algorithm_settings"]["controls"],
        "objective": {"response_expression": "energy", "type": "minimization", "scaling": scaling},
        "constraints": list(constraints),
        "SciPy_settings": {"method": method, "options": options},
    }
    return content


def with_output(content, **vtu):
    def process(kind, settings):
        module = "KratosMultiphysics.OptimizationApplication.processes"
        return {"type": f"optimization_problem_{kind}_output_process", "module": module, "settings": settings}

    outputs = [process("vtu", vtu), process("ascii", {"output_file_name": "table"})]
    content["processes"] = {"optimization_data_processes": {"output_processes": outputs}}
    return content


def points_of(part):
    return model.read_points(part, model.INITIAL)


def script(content):
    analysis = OptimizationAnalysis(KM.Model(), model.to_parameters(content))
    analysis.Run()
    return analysis


def routines(analysis):
    return list(analysis.optimization_problem.GetListOfResponseRoutines())


class Diary(Listener):
    """Notes all that it hears, and ends the run at the event `end_at`."""

    def __init__(self, adapter, end_at=None):
        self._adapter, self._end_at = adapter, end_at
        self.heard, self.outcomes, self.shapes, self.checkpoints, self.activities = [], [], [], {}, set()

    def _hear(self, *event):
        self.heard.append(event)
        if event == self._end_at:
            raise EndOfRun("Enough.")

    def points(self):
        return [points_of(each.root) for each in self._adapter.bodies]

    def iteration_starts(self, number):
        self._hear("starts", number)

    def analysis_ends(self, values):
        self.named_values = values
        self._hear("analysed", len(self.outcomes))

    def iteration_ends(self, outcome):
        self.outcomes.append(outcome)
        self.shapes.append(self.points())
        self._hear("ends", outcome.number)

    def state_settles(self, number):
        values, arrays = self._adapter.state()
        self.checkpoints[number] = (number, self.points(), State(json.loads(json.dumps(values)), copy.deepcopy(arrays)))
        self._hear("settles", number)

    def activity_changes(self, activity):
        self.activities.add(activity)

    @property
    def values(self):
        return np.array([each.values for each in self.outcomes])


def opened(content, limit=None):
    return closing(OptimizationAdapter(content, limit))


def drive(content, limit=None, checkpoint=None, end_at=None):
    with opened(content, limit) as adapter:
        adapter.set_up()
        diary = Diary(adapter, end_at)
        diary.afresh = checkpoint and adapter.restore(*checkpoint)
        diary.reason = adapter.run([diary])
        diary.final_shape = diary.points()
    return diary
