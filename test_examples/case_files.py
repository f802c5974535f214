"""The JSON files of a structural shape optimization, as a Kratos user would write them."""

import json
from pathlib import Path
from typing import Any

from .mdpa import CaseMesh

Json = dict[str, Any]
MODEL_PART = "structure"


def strain_energy(**more: Any) -> Json:
    response = {"primal_settings": "primal_parameters.json", "gradient_mode": "semi_analytic", "step_size": 1e-7}
    return _response("strain_energy", response, more)


def mass(**more: Any) -> Json:
    response = {
        "model_part_name": MODEL_PART,
        "model_import_settings": {"input_type": "use_input_model_part"},
        "material_import_settings": {"materials_filename": "materials.json"},
        "gradient_mode": "finite_differencing",
        "step_size": 1e-6,
    }
    return _response("mass", response, more)


def _response(name: str, settings: Json, more: Json) -> Json:
    return {
        "identifier": name,
        "analyzer": "kratos",
        "response_settings": {"response_type": name, **settings},
        "project_gradient_on_surface_normals": True,
        **more,
    }


def damping(regions: list[str], radius: float) -> Json:
    held = {"damp_X": True, "damp_Y": True, "damp_Z": True, "damping_function_type": "cosine"}
    entries = [{"sub_model_part_name": name, **held, "damping_radius": radius} for name in regions]
    return {"apply_damping": True, "max_neighbor_nodes": 100_000, "damping_regions": entries}


def mesh_motion() -> Json:
    """Kratos' pseudo-structural mesh solver, which Vertex Morphing needs on a solid."""
    return {"apply_mesh_solver": True, "solver_settings": {"model_part_name": MODEL_PART}}


def algorithm(name: str, iterations: int, step_size: float) -> Json:
    line_search = {"line_search_type": "manual_stepping", "normalize_search_direction": True, "step_size": step_size}
    return {"name": name, "max_iterations": iterations, "relative_tolerance": 1e-6, "line_search": line_search}


def optimization(objective: Json, constraints: list[Json], shape_filter: Json, method: Json) -> Json:
    """The block "optimization_settings"."""
    return {
        "model_settings": {
            "domain_size": 3,
            "model_part_name": MODEL_PART,
            "model_import_settings": {"input_type": "mdpa", "input_filename": "mesh"},
            "design_surface_sub_model_part_name": "design_surface",
        },
        "objectives": [{"type": "minimization", **objective}],
        "constraints": constraints,
        "design_variables": {"type": "vertex_morphing", "filter": shape_filter},
        "optimization_algorithm": method,
        "output": {
            "output_directory": "Optimization_Results",
            "design_output_mode": "write_design_surface",
            "nodal_results": ["DF1DX_MAPPED", "SHAPE_UPDATE", "SHAPE_CHANGE"],
            "output_format": {"name": "vtk"},
        },
    }


def hold(part: str, variable: str = "DISPLACEMENT") -> Json:
    return _process("assign_vector_variable_process", part, variable_name=variable, value=[0.0, 0.0, 0.0])


def load(part: str, variable: str, modulus: float, direction: list[float]) -> Json:
    module = "assign_vector_by_direction_to_condition_process"
    return _process(module, part, variable_name=variable, modulus=modulus, direction=direction)


def _process(module: str, part: str, **parameters: Any) -> Json:
    return {
        "python_module": module,
        "kratos_module": "KratosMultiphysics",
        "Parameters": {"model_part_name": f"{MODEL_PART}.{part}", **parameters},
    }


def static_analysis(supports: list[Json], loads: list[Json], rotations: bool) -> Json:
    solver = {"solver_type": "amgcl", "krylov_type": "cg", "tolerance": 1e-9, "max_iteration": 5000, "verbosity": 0}
    return {
        "problem_data": {"parallel_type": "OpenMP", "start_time": 0.0, "end_time": 1.0, "echo_level": 0},
        "solver_settings": {
            "solver_type": "static",
            "analysis_type": "linear",
            "model_part_name": MODEL_PART,
            "domain_size": 3,
            "time_stepping": {"time_step": 1.0},
            "model_import_settings": {"input_type": "use_input_model_part"},
            "material_import_settings": {"materials_filename": "materials.json"},
            "rotation_dofs": rotations,
            "move_mesh_flag": False,
            "linear_solver_settings": solver,
        },
        "processes": {"constraints_process_list": supports, "loads_process_list": loads},
    }


def material(law: str, **variables: float) -> Json:
    entry = {"constitutive_law": {"name": law}, "Variables": variables, "Tables": {}}
    return {"properties": [{"model_part_name": f"{MODEL_PART}.structure", "properties_id": 1, "Material": entry}]}


def write_case(folder: Path, mesh: CaseMesh, settings: Json, primal: Json, materials: Json) -> Path:
    """Returns the path of optimization_parameters.json."""
    folder.mkdir(parents=True, exist_ok=True)
    mesh.write(folder / "mesh.mdpa")
    files = {
        "materials.json": materials,
        "primal_parameters.json": primal,
        "optimization_parameters.json": {"optimization_settings": settings},
    }
    for name, content in files.items():
        (folder / name).write_text(json.dumps(content, indent=4) + "\n", encoding="ascii")
    return folder / "optimization_parameters.json"


def use_quasi_newton(path: Path, iterations: int = 50) -> Path:
    """Rewrites a case's optimization_parameters.json."""
    content = json.loads(path.read_text(encoding="ascii"))
    content["optimization_settings"]["optimization_algorithm"] = {"name": "quasi_newton", "max_iterations": iterations}
    path.write_text(json.dumps(content, indent=4) + "\n", encoding="ascii")
    return path
