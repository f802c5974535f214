"""The command `new`. The case is made in a temporary folder, and appears only once it is known to run."""

import math
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ...errors import FieldError, MeshError, SettingsError
from ...fem.geometry import lengths
from ...formats.meshes import GroupedMesh
from ...formats.meshes.grouped import counted
from ...host import static_analysis
from ...host.mesh_needs import read_grouped
from .. import templates
from ..case import opened, working_in
from ..rehearsal import rehearsing
from . import analysis
from .model_file import ModelFile, with_linear_shells
from .problem import Problem, require_adjoints
from .regions import Regions
from .request import DENSITY, POISSON, Request

Say = Callable[[str], None]
_MOST_SOLVER_ITERATIONS = 1000  # The case allows more, since a part gets harder to solve as it thins.
_LINEAR_RANGE = 0.1  # of the part's size


def create(source: Path, folder: Path | None, request: Request, say: Say) -> Path | None:
    """Returns the case's main file. Without options, it only lists the groups."""
    if folder and not request.missing:
        templates.require_unused(folder, '"new"')
    mesh = read_grouped(source)
    if request.missing or folder is None:
        say("\n".join(_listing(source, mesh)))
        missing = ", ".join(
            ["DIR"] * (folder is None)
            + request.missing
            + ["--thickness T"] * (mesh.cells.dim == 2 and not request.thickness)
        )
        if not request.is_empty:
            raise SettingsError(f"To write a case, add: {missing}")
        say(f"\nTo write a case, add: {missing}")
        return None
    mesh = with_linear_shells(mesh)
    _require_fitting_thickness(source, mesh, request)
    regions = Regions(mesh, request)
    require_adjoints(mesh, regions, request)
    say("\n".join([*_aligned(_model_rows(source, mesh, regions, request)), *(f"note: {each}" for each in mesh.notes)]))
    with tempfile.TemporaryDirectory(prefix="kratos-bsfilter-") as scratch:
        _write(Path(scratch), mesh, regions, request, say)
        templates.require_unused(folder, '"new"')
        _move(Path(scratch), folder)
    return folder / templates.MAIN_FILE


def _write(folder: Path, mesh: GroupedMesh, regions: Regions, request: Request, say: Say) -> None:
    file = ModelFile(mesh, regions)
    materials = analysis.materials(file.laws, request)
    (folder / "mesh.mdpa").write_bytes(file.text())
    for solver in analysis.linear_solvers(mesh):
        primal = analysis.primal(mesh, regions, solver)
        templates.write_json_files(folder, {}, primal, materials)
        with working_in(folder):
            initial = static_analysis.solve(primal, _MOST_SOLVER_ITERATIONS)
        if initial.has_converged:
            break
    if not 0 < initial.strain_energy < math.inf:
        raise FieldError(
            f"The part's strain energy is {initial.strain_energy:g}. Check that its supports hold all of it."
        )
    problem = Problem(mesh, regions, file, request, initial)
    settings = problem.settings()
    (folder / "mesh.mdpa").write_bytes(file.text())
    path = templates.write_json_files(folder, settings, primal, materials)
    with opened(path) as case, rehearsing(case):
        remeshes = case.adapter.filters[0].settings.remeshing is not None
    largest = lengths(initial.displacements).max()
    rows = [
        ("initial design", f"largest displacement {largest:.4g}, largest stress {initial.stress:.4g}"),
        *problem.rows,
        ("filter", f"{problem.filter_name}, --radius {_shown(request.radius, problem.radius)}"),
        ("algorithm", f"quasi_newton, {'with' if remeshes else 'without'} remeshing"),
    ]
    warnings = [*case.summary.warnings, *case.summary.doubts, *_doubts(mesh, largest)]
    notes = [each for each in case.summary.notes if "kept good" in each]
    say("\n".join([*_aligned(rows), *(f"note: {each}" for each in notes), *(f"warning: {each}" for each in warnings)]))


def _doubts(mesh: GroupedMesh, largest_displacement: float) -> Iterator[str]:
    extents = np.linalg.svd(mesh.points - mesh.points.mean(axis=0), compute_uv=False)
    if largest_displacement > _LINEAR_RANGE * np.linalg.norm(np.ptp(mesh.points, axis=0)):
        yield "The part moves too far for a linear analysis. Check the units of --young and --load, and the supports."
    if extents[2] < 1e-6 * extents[0]:
        yield (
            "The shell is flat, so bulging up gains as much as bulging down, "
            "and no gradient leads the way. Curve it a little."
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


def _require_fitting_thickness(source: Path, mesh: GroupedMesh, request: Request) -> None:
    if mesh.cells.dim == 3 and request.thickness:
        raise SettingsError(f'--thickness is for shells, and "{source}" is a solid. Remove it.')
    if mesh.cells.dim == 2 and not request.thickness:
        raise MeshError(
            f'"{source}" has only faces. For a shell, add --thickness T. For a solid, mesh its volume; '
            "gmsh saves it only if it is in a physical group."
        )


def _cells(mesh: GroupedMesh) -> str:
    kinds = " and ".join(f"{len(block):,} {block.element.name}" for block in mesh.cells)
    return f"a {'solid' if mesh.cells.dim == 3 else 'shell'} of {kinds}, on {counted(len(mesh.points), 'node')}"


def _listing(source: Path, mesh: GroupedMesh) -> Iterator[str]:
    yield f"{source.name}: {_cells(mesh)}"
    yield from (f"note: {each}" for each in mesh.notes)
    if not mesh.groups:
        yield "It has no groups. Save it with physical groups, or with sets of nodes, elements or surfaces."
        return
    rows = [("group", "size", "centre")]
    extent = np.ptp(mesh.points, axis=0).max()
    for name, group in mesh.groups.items():
        points = mesh.points[group.nodes]
        centre = np.round((points.min(axis=0) + points.max(axis=0)) / 2, 4 - math.ceil(math.log10(extent))) + 0.0
        rows.append((name, str(group), f"({', '.join(f'{each:g}' for each in centre)})"))
    widths = [max(len(row[column]) for row in rows) for column in (0, 1)]
    yield from (f"  {name:<{widths[0]}}  {size:<{widths[1]}}  {centre}" for name, size, centre in rows)


def _shown(given: float | None, default: float) -> str:
    return f"{default:g} (default)" if given is None else f"{given:g}"


def _model_rows(source: Path, mesh: GroupedMesh, regions: Regions, request: Request) -> list[tuple[str, str]]:
    density = _shown(request.density, DENSITY) + ", so the mass is the volume" * (request.density is None)
    return [
        ("mesh", f"{source.name}: {_cells(mesh)}"),
        *(("support", f"{name}: {mesh.groups[name]}") for name in regions.supports),
        *(
            ("load", str(each) + "; the force per area stays as they change" * each.is_designed)
            for each in regions.loads
        ),
        (
            "design surface",
            f"{counted(len(regions.design), 'face')}; these keep their shape: {', '.join(regions.fixed)}",
        ),
        ("material", f"--young {request.young:g}, --poisson {_shown(request.poisson, POISSON)}, --density {density}"),
    ]


def _aligned(rows: list[tuple[str, str]]) -> list[str]:
    return [f"{name:<16}{value}" for name, value in rows]
