"""The JSON files of a structural shape optimization, as a Kratos user would write them."""

import json
from pathlib import Path

from kratos_bsfilter.cases.templates import (
    MODEL_PART,
    Json,
    hold,
    mass,
    material,
    optimization,
    process,
    static_analysis,
    strain_energy,
    write_json,
    write_json_files,
)

from .mdpa import CaseMesh

__all__ = [
    "MODEL_PART",
    "Json",
    "hold",
    "mass",
    "material",
    "optimization",
    "process",
    "static_analysis",
    "strain_energy",
]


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


def load(part: str, variable: str, modulus: float, direction: list[float]) -> Json:
    module = "assign_vector_by_direction_to_condition_process"
    return process(module, part, variable_name=variable, modulus=modulus, direction=direction)


def write_case(folder: Path, mesh: CaseMesh, settings: Json, primal: Json, materials: Json) -> Path:
    """Returns the path of optimization_parameters.json."""
    folder.mkdir(parents=True, exist_ok=True)
    mesh.write(folder / "mesh.mdpa")
    return write_json_files(folder, settings, primal, materials)


def use_quasi_newton(path: Path, iterations: int = 50) -> Path:
    """Rewrites a case's optimization_parameters.json."""
    content = json.loads(path.read_text(encoding="ascii"))
    content["optimization_settings"]["optimization_algorithm"] = {"name": "quasi_newton", "max_iterations": iterations}
    write_json(path, content)
    return path


def use_our_responses(path: Path, element_order: int = 1) -> Path:
    """Rewrites a case's optimization_parameters.json, whose responses are Kratos' mass and strain energy."""
    content = json.loads(path.read_text(encoding="ascii"))
    for each in (*content["optimization_settings"]["objectives"], *content["optimization_settings"]["constraints"]):
        kind = each["response_settings"]["response_type"]
        each["response_settings"] = {"response_type": f"bsfilter_{kind}", "primal_settings": "primal_parameters.json"}
        each["response_settings"]["element_order"] = element_order
    write_json(path, content)
    return path
