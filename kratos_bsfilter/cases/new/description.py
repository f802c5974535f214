"""What `new` tells of a mesh, and of the case that it makes."""

import math
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path

import numpy as np

from ...fem.geometry import lengths
from ...formats.meshes import GroupedMesh
from ...formats.meshes.grouped import counted
from ...host.limit_findings import Finding
from ...host.structural.fields import Analysed, LoadCaseFields
from .forms import flat_normal
from .geometry_limits import with_options
from .planes import shown
from .regions import Regions
from .request import DENSITY, POISSON, THICKNESS, Request
from .supports import dofs_of

Rows = Iterator[tuple[str, str]]
_ACROSS = 0.01  # of a force
_LINEAR_RANGE = 0.1  # of the part's size


def aligned(rows: Iterable[tuple[str, str]]) -> list[str]:
    return [f"{name:<16}{value}" for name, value in rows]


def given_or(given: float | None, default: float) -> str:
    return f"{default:g} (default)" if given is None else f"{given:g}"


def _cells(mesh: GroupedMesh, form: str) -> str:
    kinds = " and ".join(f"{len(block):,} {block.element.name}" for block in mesh.cells)
    return f"a {form} of {kinds}, on {counted(len(mesh.points), 'node')}"


def listing(source: Path, mesh: GroupedMesh) -> Iterator[str]:
    yield f"{source.name}: {_cells(mesh, mesh.form if flat_normal(mesh) is None else 'flat mesh')}"
    yield from (f"note: {each}" for each in mesh.notes)
    if not mesh.groups:
        yield "It has no groups. Save it with physical groups, or with sets of nodes, elements or surfaces."
        return
    rows = [("group", "size", "centre")]
    extent = np.ptp(mesh.points, axis=0).max()
    for name, group in mesh.groups.items():
        points = mesh.points[group.nodes]
        centre = np.round((points.min(axis=0) + points.max(axis=0)) / 2, 4 - math.ceil(math.log10(extent)))
        rows.append((name, str(group), shown(centre)))
    widths = [max(len(row[column]) for row in rows) for column in (0, 1)]
    yield from (f"  {name:<{widths[0]}}  {size:<{widths[1]}}  {centre}" for name, size, centre in rows)


def model_rows(source: Path, mesh: GroupedMesh, regions: Regions, request: Request, order: int) -> Rows:
    yield "mesh", f"{source.name}: {_cells(mesh, mesh.form)}" + ", analysed as quadratic ones" * (order == 2)
    for name, normal in regions.planes:
        yield "symmetry", f"{name}: {mesh.groups[name]}; normal {shown(normal)}"
    for case in regions.cases:
        indent = "  " * bool(case.key)
        if case.key:
            yield "load case", f"{case.name}, in {case.file}"
        for support in case.supports:
            held = f"; holds {support}" * bool((support.held != dofs_of(mesh)).any())
            yield f"{indent}support", f"{support.group}: {mesh.groups[support.group]}{held}"
        yield from ((indent + each.option.removeprefix("--"), str(each)) for each in case.loads)
    fixed = f"; these keep their shape: {', '.join(regions.fixed)}" * bool(regions.fixed)
    yield "design surface", counted(len(regions.design), "edge" if mesh.plane else "face") + fixed
    density = given_or(request.density, DENSITY) + ", so the mass is the volume" * (request.density is None)
    yield "material", f"--young {request.young:g}, --poisson {given_or(request.poisson, POISSON)}, --density {density}"
    if mesh.plane:
        yield "section", f"{mesh.plane}, --thickness {given_or(request.thickness, THICKNESS)}"


def initial_rows(initial: Analysed, regions: Regions) -> Rows:
    where = f" in {regions.stress_region}" if regions.stress_region else ""
    for fields in initial.load_cases:
        case = f"{fields.name}: " * (len(regions.cases) > 1)
        displacement, stress = lengths(fields.displacement).max(), fields.stress[fields.counts].max()
        yield "initial design", f"{case}largest displacement {displacement:.4g}, largest stress{where} {stress:.4g}"
        if fields.is_singular.any():
            yield "", _singular(fields)


def limit_rows(findings: Iterable[Finding], request: Request) -> Rows:
    for each in findings:
        default = " (default)" * (each.name == "minimum_thickness" and request.min_thickness is None)
        yield "geometry", f"{with_options(each.limit)}{default}; in the first design {each.value}"
    if request.keep_edges:
        yield "geometry", "--keep-edges"


def _singular(fields: LoadCaseFields) -> str:
    nodes = f"{counted(int(fields.is_singular.sum()), 'singular node')} at clamps and point loads"
    if (fields.is_singular & fields.counts).any():
        return f"{nodes} count, since the mesh has no others there"
    return f"{nodes} are left out; their stress is up to {fields.stress[fields.is_singular].max():.4g}"


def doubts(mesh: GroupedMesh, regions: Regions, request: Request, initial: Analysed) -> Iterator[str]:
    largest = max((lengths(each.displacement).max() for each in initial.load_cases), default=0.0)
    if largest > _LINEAR_RANGE * np.linalg.norm(np.ptp(mesh.points, axis=0)):
        yield "The part moves too far for a linear analysis. Check the supports, and the units of --young and loads."
    if mesh.is_shell and flat_normal(mesh) is not None:
        yield (
            "The shell is flat, so bulging up gains as much as bulging down, "
            "and no gradient leads the way. Curve it a little."
        )
    if len(request.cases) == 1 and (only := request.cases[0]).name:
        yield f'"{only.name}" is the only load case, so all loads act at once. Start each case with its own --case.'
    for load, plane in product(dict.fromkeys(load for each in request.cases for load in each.loads), regions.planes):
        if load.option == "--load" and abs(np.dot(load.values, plane.normal)) > _ACROSS * np.linalg.norm(load.values):
            loaded, mirror = (mesh.groups[mesh.name_of(each, load.option)].nodes for each in (load.name, plane.group))
            if np.isin(loaded, mirror).any():
                yield f'The --load on "{load.name}" acts across "{plane.group}", where its mirror image cancels it.'
    if request.has_idle_loads:
        yield "The loads do not change a frequency, so nothing limits their effect. Add --bound or --max-stress."
    if request.min_frequency and mesh.plane:
        yield "A plane model has only the modes in its plane. A thin plate has lower ones, which bend it."
    if request.min_frequency and request.symmetry:
        yield "With --symmetry, only symmetric modes are found. The whole part may have a lower frequency."
