"""The analyses and the material of a new case."""

from collections.abc import Mapping, Sequence

from ...formats.meshes import GroupedMesh
from .. import templates
from ..templates import Json
from . import supports
from .planes import Symmetry
from .regions import LoadCase
from .request import DENSITY, POISSON, THICKNESS, Request


def primal(mesh: GroupedMesh, case: LoadCase, planes: Sequence[Symmetry], request: Request) -> Json:
    """It runs in plain Kratos too, which is what its linear solver is for."""
    loads = [each.process(request.thickness or THICKNESS) for each in case.loads]
    settings = templates.static_analysis(supports.processes(mesh, case.supports, planes), loads, mesh.is_shell)
    settings["problem_data"]["problem_name"] = case.name
    solver = settings["solver_settings"]
    solver |= {"domain_size": mesh.domain_size, "compute_reactions": False}
    solver["model_import_settings"]["input_filename"] = "mesh"
    if not loads:
        solver["solver_type"] = "eigen_value"
    if mesh.cells.dim == 2:
        solver["linear_solver_settings"] = {"solver_type": "LinearSolversApplication.sparse_lu"}
    return settings


def materials(mesh: GroupedMesh, laws: Mapping[str, str], request: Request) -> Json:
    assert request.young is not None
    poisson = POISSON if request.poisson is None else request.poisson
    values = {"YOUNG_MODULUS": request.young, "POISSON_RATIO": poisson, "DENSITY": request.density or DENSITY}
    values |= {"THICKNESS": request.thickness or THICKNESS} if mesh.cells.dim == 2 else {}
    entries = [templates.material(law, part, **values)["properties"][0] for part, law in laws.items()]
    return {"properties": [{**each, "properties_id": number} for number, each in enumerate(entries, 1)]}
