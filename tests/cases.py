"""Small cases on disk, and the command that runs them."""

import json
import shutil
import subprocess
import sys
import textwrap
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import KratosMultiphysics as KM
import KratosMultiphysics.StructuralMechanicsApplication
from kratos_bsfilter.examples import case_files, connector, half_cylinder
from scenes import coordinates

from kratos_bsfilter import cli
from kratos_bsfilter.results.record import Record

FILE = "optimization_parameters.json"


def shell(folder="shell"):
    return half_cylinder.write(Path(folder).absolute(), 2.5)


connector_mesh = cache(connector.mesh)


def solid(folder="solid", size=20.0):
    files = connector.settings(size), connector.primal(), connector.materials()
    return case_files.write_case(Path(folder).absolute(), connector_mesh(size), *files)


def copy(path, folder):
    return Path(shutil.copytree(path.parent, Path(folder).absolute()), path.name)


@contextmanager
def editing(path):
    content = json.loads(path.read_text())
    yield content.get("optimization_settings", content)
    path.write_text(json.dumps(content, indent=2))


def snapshot(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def command(*arguments):
    return cli.main([str(each) for each in arguments])


def run(path, iterations, *flags):
    return verified(path, iterations, "--no-verify", *flags)


def verified(path, iterations, *flags):
    """A run that verifies its design where that is due."""
    assert command("run", path, "--max-iterations", iterations, *flags) == 0
    return history(path)


def results(path):
    return path.parent / "Optimization_Results"


def history(path):
    return Record.load(results(path)).history


def start(path, *flags, **options):
    arguments = [sys.executable, "-m", "kratos_bsfilter", "run", str(path), *map(str, flags)]
    return subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)


def add_process(path, source, name="own_process"):
    """Puts a user's own process beside the case, and into its analysis. `source` is the class's body."""
    name = f"{name}_{abs(hash(source))}"  # Python keeps the modules of earlier tests.
    head = "import os, pathlib, signal\nimport KratosMultiphysics as KM\ndef Factory(settings, model): return Own()\n"
    path.with_name(f"{name}.py").write_text(f"{head}class Own(KM.Process):\n{textwrap.indent(source, '    ')}\n")
    with editing(path.with_name("primal_parameters.json")) as primal:
        primal["processes"].setdefault("list_other_processes", []).append({"python_module": name})


def read_mdpa(path):
    """Returns the model too, which owns the part."""
    model = KM.Model()
    part = model.CreateModelPart("structure")
    KM.ModelPartIO(str(path.with_suffix(""))).ReadModelPart(part)
    return model, part


def final_points(path):
    _model, part = read_mdpa(results(path) / "final_design.mdpa")
    return coordinates(part)


def for_optimization_application(path, name, algorithm="algorithm_gradient_projection", **filter_settings):
    """Rewrites the shell or the solid case for the newer host: least strain energy at no more mass."""
    is_solid = name == "helmholtz_bulk_surface"
    responses = {"evaluated_model_part_names": ["structure"], "perturbation_size": 1e-7}
    analysis = {
        "model_part_names": ["structure"],
        "analysis_module": "KratosMultiphysics.StructuralMechanicsApplication",
        "analysis_type": "StructuralMechanicsAnalysis",
        "analysis_settings": {"@include_json": "primal_parameters.json"},
    }
    held = {} if is_solid else {"filtering_boundary_conditions": {"structure.edges": [True, True, True]}}
    control = {
        "controlled_model_part_names": ["structure.design_surface" if is_solid else "structure"],
        "mesh_motion_solver_type": "filter_based" if is_solid else "none",
        "filter_settings": {"filter_type": name, "filter_radius": 30 if is_solid else 8, **held, **filter_settings},
    }
    line_search = {"type": "const_step", "init_step": 2.0 if is_solid else 0.1, "gradient_scaling": "inf_norm"}
    method = {
        "type": algorithm,
        "controls": ["shape"],
        "objective": {"response_expression": "energy", "type": "minimization", "scaling": 1.0},
        "settings": {"line_search": line_search, "conv_settings": {"max_iter": 2}},
    }
    if "projection" in algorithm:
        method["constraints"] = [{"response_expression": "mass", "type": "<=", "scaled_ref_value": "initial_value"}]
        method["settings"]["conv_settings"]["constraint_conv_settings"] = "none"
    content = {
        "problem_data": {"parallel_type": "OpenMP", "echo_level": 0},
        "model_parts": [{"settings": {"model_part_name": "structure", "domain_size": 3, "input_filename": "mesh"}}],
        "analyses": [{"name": "static", "type": "kratos_analysis_execution_policy", "settings": analysis}],
        "responses": [
            {"name": "mass", "type": "mass_response_function", "settings": responses},
            {
                "name": "energy",
                "type": "linear_strain_energy_response_function",
                "settings": {**responses, "primal_analysis_name": "static"},
            },
        ],
        "controls": [{"name": "shape", "type": "shape.vertex_morphing_shape_control", "settings": control}],
        "algorithm_settings": method,
    }
    path.write_text(json.dumps(content))
    return path


def adjoint_displacement(part="load", direction=(0.0, 0.0, -1.0)):
    """The response settings for the motion of a part's nodes, by Kratos' adjoint analysis."""
    return {
        "response_type": "adjoint_nodal_displacement",
        "gradient_mode": "semi_analytic",
        "step_size": 1e-7,
        "response_part_name": part,
        "traced_dof": "DISPLACEMENT",
        "direction": list(direction),
        "primal_settings": "primal_parameters.json",
        "adjoint_settings": "auto",
        "primal_data_transfer_with_python": True,
        "sensitivity_settings": {
            "sensitivity_model_part_name": "structure",
            "nodal_solution_step_sensitivity_variables": ["SHAPE_SENSITIVITY"],
            "build_mode": "static",
        },
    }
