"""The command `new`. The case is made in a temporary folder, and appears only once it is known to run."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from ...errors import SettingsError
from ...formats.meshes import GroupedMesh
from ...host.mesh_needs import read_grouped
from .. import templates
from ..case import opened, working_in
from ..rehearsal import rehearsing
from . import analysis, description, forms
from .geometry_limits import limit_keys, naming_options, with_options
from .model_file import ModelFile
from .problem import Problem
from .regions import Regions
from .request import Request
from .shape import default_radius, shape_filter
from .thickness import default_thickness

Say = Callable[[str], None]
_ALGORITHM = {"name": "quasi_newton", "max_iterations": 100}


def create(source: Path, folder: Path | None, request: Request, say: Say) -> Path | None:
    """Returns the case's main file. Without options, it only lists the groups."""
    if folder and not request.missing:
        templates.require_unused(folder, '"new"')
    mesh = read_grouped(source)
    if request.missing or folder is None:
        say("\n".join(description.listing(source, mesh)))
        lacks_thickness = mesh.cells.dim == 2 and not request.thickness and forms.flat_normal(mesh) is None
        missing = ", ".join(["DIR"] * (folder is None) + request.missing + ["--thickness T"] * lacks_thickness)
        if not request.is_empty:
            raise SettingsError(f"To write a case, add: {missing}")
        say(f"\nTo write a case, add: {missing}")
        return None
    with tempfile.TemporaryDirectory(prefix="kratos-bsfilter-") as scratch:
        formed = forms.formed(source, mesh, request)
        lift = -float(mesh.points[:, 2].mean()) if formed.plane else 0.0
        _write(source, Path(scratch), formed, request, limit_keys(request, Path(scratch), lift), say)
        templates.require_unused(folder, '"new"')
        _move(Path(scratch), folder)
    return folder / templates.MAIN_FILE


def _write(source: Path, folder: Path, mesh: GroupedMesh, request: Request, limits: templates.Json, say: Say) -> None:
    regions, order = Regions(mesh, request), forms.element_order(mesh, request)
    file = ModelFile(mesh, regions)
    for each in regions.cases:
        templates.write_json(folder / each.file, analysis.primal(mesh, each, regions.planes, request))
    templates.write_json(folder / "materials.json", analysis.materials(mesh, file.laws, request))
    (folder / "mesh.mdpa").write_bytes(file.text())
    rows = description.model_rows(source, mesh, regions, request, order)
    say("\n".join([*description.aligned(rows), *(f"note: {each}" for each in mesh.notes)]))

    with working_in(folder):
        problem = Problem(folder / "mesh.mdpa", regions, request, order)
    radius = request.radius or default_radius(mesh, regions)
    if request.min_thickness is None and not mesh.is_shell:
        limits = {"minimum_thickness": default_thickness(mesh, regions, radius), **limits}
    smoothing = shape_filter(mesh, regions, file, radius, limits.get("minimum_thickness", 0.0))
    settings = templates.optimization(problem.objective, problem.constraints, smoothing | limits, _ALGORITHM)
    settings["model_settings"] |= {
        "domain_size": mesh.domain_size,
        "design_surface_sub_model_part_name": file.design_surface,
    }
    settings["output"] = {"output_directory": "Optimization_Results", "design_output_mode": "none"}
    templates.write_json(folder / templates.MAIN_FILE, {"optimization_settings": settings})

    with naming_options(), opened(folder / templates.MAIN_FILE) as case, rehearsing(case):
        remeshes = case.adapter.filters[0].settings.remeshing is not None
    lines = description.aligned(
        [
            *description.initial_rows(problem.initial, regions),
            *problem.rows,
            ("filter", f"{smoothing['filter_function_type']}, --radius {description.given_or(request.radius, radius)}"),
            *description.limit_rows(case.summary.limits, request),
            ("algorithm", f"quasi_newton, {'with' if remeshes else 'without'} remeshing"),
        ]
    )
    warnings = [
        *case.summary.warnings,
        *case.summary.doubts,
        *description.doubts(mesh, regions, request, problem.initial),
    ]
    notes = [each for each in case.summary.notes if "kept good" in each]
    say(
        "\n".join(
            [*lines, *(f"note: {each}" for each in notes), *(f"warning: {with_options(each)}" for each in warnings)]
        )
    )


def _move(scratch: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    written: list[Path] = []
    try:
        for path in scratch.iterdir():
            with path.open("rb") as original, (folder / path.name).open("xb") as copied:
                written.append(folder / path.name)
                shutil.copyfileobj(original, copied)
    except BaseException:
        for path in written:
            path.unlink()
        raise
