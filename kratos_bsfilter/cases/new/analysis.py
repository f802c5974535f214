"""The analysis and the material of a new case."""

from collections.abc import Mapping

from ...formats.meshes import GroupedMesh
from .. import templates
from ..templates import SOLVERS, Json
from .regions import Load, Regions
from .request import DENSITY, POISSON, Request


def primal(mesh: GroupedMesh, regions: Regions, solver: Json) -> Json:
    is_shell = mesh.cells.dim == 2
    variables = ("DISPLACEMENT", "ROTATION")[: 1 + is_shell]
    supports = [templates.hold(name, variable) for name in regions.supports for variable in variables]
    settings = templates.static_analysis(supports, list(map(_load, regions.loads)), is_shell)
    settings["solver_settings"] |= {"compute_reactions": False, "linear_solver_settings": solver}
    settings["solver_settings"]["model_import_settings"]["input_filename"] = "mesh"  # for an adjoint analysis
    return settings


def linear_solvers(mesh: GroupedMesh) -> list[Json]:
    """The fastest first; each later one copes with a worse matrix. docs/performance.md has their times."""
    return list(SOLVERS.values())[mesh.cells.dim == 2 :]


def _load(load: Load) -> Json:
    """Faces that change keep their force per area, since Kratos' gradients assume that."""
    if load.carriers.dim == 2 and not load.is_designed:
        package = "KratosMultiphysics.StructuralMechanicsApplication"
        return templates.process("distribute_load_on_surface_process", load.group, package, load=load.force.tolist())
    variable, value = f"{('POINT', 'LINE', 'SURFACE')[load.carriers.dim]}_LOAD", (load.force / load.size).tolist()
    return templates.process(
        "assign_vector_variable_to_conditions_process", load.group, variable_name=variable, value=value
    )


def materials(laws: Mapping[str, str], request: Request) -> Json:
    assert request.young is not None
    poisson = POISSON if request.poisson is None else request.poisson
    values = {"YOUNG_MODULUS": request.young, "POISSON_RATIO": poisson, "DENSITY": request.density or DENSITY}
    values |= {"THICKNESS": request.thickness} if request.thickness else {}
    entries = [templates.material(law, part, **values)["properties"][0] for part, law in laws.items()]
    return {"properties": [{**each, "properties_id": number} for number, each in enumerate(entries, 1)]}
