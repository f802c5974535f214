"""The blocks of a structural shape optimization's JSON files, as a Kratos user would write them, and their folder."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import StorageError

Json = dict[str, Any]
MODEL_PART, MAIN_FILE = "structure", "optimization_parameters.json"
OWN_PROCESSES = "KratosMultiphysics.BSFilterApplication.processes"
_AMGCL = {"solver_type": "amgcl", "krylov_type": "cg", "tolerance": 1e-9, "max_iteration": 5000, "verbosity": 0}
_MULTIGRID = {
    **_AMGCL,
    "coarsening_type": "smoothed_aggregation",
    "provide_coordinates": True,
    "smoother_type": "spai0",
}


def strain_energy(step_size: float = 1e-7, **more: Any) -> Json:
    settings = {"primal_settings": "primal_parameters.json", "gradient_mode": "semi_analytic", "step_size": step_size}
    return response("strain_energy", settings, more)


def mass(step_size: float = 1e-6, **more: Any) -> Json:
    settings = {
        "model_part_name": MODEL_PART,
        "model_import_settings": {"input_type": "use_input_model_part"},
        "material_import_settings": {"materials_filename": "materials.json"},
        "gradient_mode": "finite_differencing",
        "step_size": step_size,
    }
    return response("mass", settings, more)


def response(name: str, settings: Json, more: Json) -> Json:
    return {
        "identifier": name,
        "analyzer": "kratos",
        "response_settings": {"response_type": name, **settings},
        "project_gradient_on_surface_normals": True,
        **more,
    }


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


def hold(part: str, variable: str = "DISPLACEMENT", components: Sequence[bool] = (True, True, True)) -> Json:
    value = [0.0 if each else None for each in components]
    return process("assign_vector_variable_process", part, variable_name=variable, value=value)


def process(module: str, part: str, package: str = "KratosMultiphysics", **parameters: Any) -> Json:
    """A process' entry in a list of processes. An empty `part` stands for the whole structure."""
    return {
        "python_module": module,
        "kratos_module": package,
        "Parameters": {"model_part_name": f"{MODEL_PART}.{part}" if part else MODEL_PART, **parameters},
    }


def static_analysis(supports: list[Json], loads: list[Json], rotations: bool) -> Json:
    # On a solid whose cells have flattened, AMGCL's default multigrid takes many times as long.
    solver = {**(_AMGCL if rotations else _MULTIGRID)}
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


def material(law: str, part: str = f"{MODEL_PART}.structure", /, **variables: Any) -> Json:
    entry = {"constitutive_law": {"name": law}, "Variables": variables, "Tables": {}}
    return {"properties": [{"model_part_name": part, "properties_id": 1, "Material": entry}]}


def require_unused(folder: Path, writer: str) -> None:
    """Raises StorageError unless the folder is new or empty."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise StorageError(f'"{folder}" exists already, and {writer} overwrites nothing. Name a new or empty folder.')


def write_json(path: Path, content: Json) -> None:
    path.write_text(json.dumps(content, indent=4, ensure_ascii=False) + "\n", encoding="utf-8")


def write_json_files(folder: Path, settings: Json, primal: Json, materials: Json) -> Path:
    """Writes a case's three JSON files, and returns the path of the main one."""
    files = {
        "materials.json": materials,
        "primal_parameters.json": primal,
        MAIN_FILE: {"optimization_settings": settings},
    }
    for name, content in files.items():
        write_json(folder / name, content)
    return folder / MAIN_FILE
