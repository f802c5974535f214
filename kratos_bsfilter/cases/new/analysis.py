"""The analyses and the material of a new case."""

from collections.abc import Iterator, Sequence

from ..._arrays import Floats
from ...formats.meshes import GroupedMesh
from .. import templates
from ..templates import Json
from . import supports
from .deck_processes import deck_processes
from .materials import Material, Materials, accelerations
from .model_file import ModelFile
from .regions import LoadCase, Regions


def primal(mesh: GroupedMesh, case: LoadCase, regions: Regions, materials: Materials) -> Json:
    """The analysis of a load case. It runs in plain Kratos too, which is what its linear solver is for."""
    loads = [each.process(materials) for each in case.loads]
    holds = supports.processes(mesh, case.supports, regions.named_planes)
    if case.deck:
        before, of_loads, after = deck_processes(mesh, case.deck, materials)
        holds, loads = [*before, *holds, *after], [*loads, *of_loads]
    settings = templates.static_analysis(holds, loads, mesh.is_shell)
    settings["problem_data"]["problem_name"] = case.name
    solver = settings["solver_settings"]
    solver |= {"domain_size": mesh.domain_size, "compute_reactions": False}
    solver["model_import_settings"]["input_filename"] = "mesh"
    if not case.is_loaded:
        solver["solver_type"] = "eigen_value"
    if mesh.cells.dim == 2:
        solver["linear_solver_settings"] = {"solver_type": "LinearSolversApplication.sparse_lu"}
    return settings


def materials_file(placed: Sequence[tuple[str, str, Material]], weights: Floats | None = None) -> Json:
    """The materials, each on its part with its law. `weights` are the cells' accelerations."""
    entries = []
    for number, (part, law, material) in enumerate(placed, 1):
        own = {} if weights is None else {"VOLUME_ACCELERATION": weights[material.cells.argmax()].tolist()}
        (entry,) = templates.material(law, part, **material.variables, **own)["properties"]
        entries.append({**entry, "properties_id": number})
    return {"properties": entries}


def files(mesh: GroupedMesh, regions: Regions, materials: Materials, model: ModelFile) -> Iterator[tuple[str, Json]]:
    """The name and the content of each analysis' file and each materials file."""
    yield "materials.json", materials_file(model.materials)
    for case in regions.cases:
        settings = primal(mesh, case, regions, materials)
        if case.deck and len(weights := accelerations(mesh, case.deck.cases[0])) > 1:
            name = f"materials_{case.key or 'with_weight'}.json"
            settings["solver_settings"]["material_import_settings"]["materials_filename"] = name
            yield name, materials_file(model.materials, weights)
        yield case.file, settings
