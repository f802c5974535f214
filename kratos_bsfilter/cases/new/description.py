"""What `new` tells of a mesh, and of the case that it makes."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path

import numpy as np

from ...fem.geometry import lengths
from ...formats.meshes import Group, GroupedMesh
from ...formats.meshes.grouped import counted
from ...formats.meshes.problem import Problem
from ...formats.tables import shown
from ...host.geometry.findings import Finding
from ...host.responses.structural.fields import Analysed, LoadCaseFields
from .deck import omission_lines
from .deck_rows import Rows, case_rows, common_rows
from .forms import flat_normal
from .geometry_limits import with_options
from .materials import Materials
from .regions import Regions
from .request import Request
from .supports import component_names

INITIAL = "initial design"
Suggested = dict[str, tuple[Group, str]]
_MOST_SUGGESTED = 12  # of each kind
_ACROSS = 0.01  # of a force
_LINEAR_RANGE = 0.1  # of the part's size


def lines(rows: Iterable[tuple[str, str]], notes: Iterable[str], warnings: Iterable[str] = ()) -> Iterator[str]:
    yield from (f"{name:<16}{value}" for name, value in rows)
    yield from (f"note: {each}" for each in notes)
    yield from (f"warning: {each}" for each in warnings)


def given_or(given: float | None, default: float) -> str:
    return f"{default:g} (default)" if given is None else f"{given:g}"


def _cells(mesh: GroupedMesh, form: str) -> str:
    kinds = " and ".join(f"{len(block):,} {block.element.name}" for block in mesh.cells)
    return f"a {form} of {kinds}, on {counted(len(mesh.points), 'node')}"


def listing(
    source: Path, mesh: GroupedMesh, suggested: Suggested, deck: Problem | None, materials: Materials
) -> Iterator[str]:
    """The lines that tell what a file has: its mesh, its groups, the suggested ones, and its problem."""
    yield f"{source.name}: {_cells(mesh, mesh.form if flat_normal(mesh) is None else 'flat mesh')}"
    yield from lines([], mesh.notes)
    yield from _group_table("group", mesh, {name: (group, "") for name, group in mesh.groups.items()})
    largest = {name: each for name, each in suggested.items() if int(name.split("_")[1]) <= _MOST_SUGGESTED}
    yield from _group_table("suggested", mesh, largest)
    more = f"There are {len(suggested) - len(largest)} smaller ones. " if len(suggested) > len(largest) else ""
    yield f"{more}Select other faces with --group NAME and a box, a plane or a cylinder."
    if deck:
        yield ""
        yield from lines(_deck_rows(mesh, deck, materials), deck.notes, deck.doubts)
        yield from (f"not taken: {each}" for each in omission_lines(deck.omissions))


def _group_table(title: str, mesh: GroupedMesh, groups: Suggested) -> list[str]:
    rows = [(title, "size", "centre", "")]
    rows += [(name, str(group), _centre(mesh, group), text) for name, (group, text) in groups.items()]
    widths = [max(len(row[column]) for row in rows) for column in range(4)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows] if groups else []


def _centre(mesh: GroupedMesh, group: Group) -> str:
    points, extent = mesh.points[group.nodes], np.ptp(mesh.points, axis=0).max()
    return shown(np.round((points.min(axis=0) + points.max(axis=0)) / 2, 4 - math.ceil(math.log10(extent))))


def _deck_rows(mesh: GroupedMesh, deck: Problem, materials: Materials) -> Rows:
    yield "deck", f"read as {deck.dialect}"
    if materials.has_all("young"):
        yield from materials.rows()
    yield from common_rows(deck)
    for case in deck.cases:
        if case.is_loaded:
            yield "load case", case.name
        yield from ((f"{'  ' * case.is_loaded}{name}", text) for name, text in case_rows(mesh, case))


def model_rows(source: Path, mesh: GroupedMesh, regions: Regions, materials: Materials, order: int) -> Rows:
    yield "mesh", f"{source.name}: {_cells(mesh, mesh.form)}" + ", analysed as quadratic ones" * (order == 2)
    if deck := regions.cases[0].deck:
        yield "deck", f"read as {deck.dialect}"
        yield from common_rows(deck)
    of_deck = {each.group for each in regions.of_deck.planes}
    for name, normal in regions.planes:
        sliding = f"; the shape slides on it, unless you add --keep {name}" if name in of_deck else ""
        yield "symmetry", f"{name}: {mesh.groups[name]}; normal {shown(normal)}{sliding}"
    for case in regions.cases:
        indent = "  " * bool(case.key)
        if case.key:
            yield "load case", f"{case.name}, in {case.file}"
        for support in case.supports:
            held = f"; holds {component_names(support.held)}" * bool((support.held != mesh.dofs).any())
            yield f"{indent}support", f"{support.group}: {mesh.groups[support.group]}{held}"
        if case.deck:
            yield from ((indent + name, text) for name, text in case_rows(mesh, case.deck.cases[0]))
        yield from ((indent + each.option.removeprefix("--"), str(each)) for each in case.loads)
    fixed = f"; these keep their shape: {', '.join(regions.fixed)}" * bool(regions.fixed)
    yield "design surface", counted(len(regions.design), "edge" if mesh.plane else "face") + fixed
    yield from materials.rows()
    if mesh.plane:
        yield "section", mesh.plane


def initial_rows(title: str, energies: Sequence[float], initial: Analysed, regions: Regions) -> Rows:
    where = f" in {regions.stress_region}" if regions.stress_region else ""
    for energy, fields in zip(energies, initial.load_cases, strict=False):
        case = f"{fields.name}: " * (len(regions.cases) > 1)
        displacement, stress = lengths(fields.displacement).max(), fields.stress[fields.counts].max()
        figures = f"largest displacement {displacement:.4g}, largest stress{where} {stress:.4g}"
        yield title, f"{case}{figures}" + f", strain energy {energy:.5g}" * bool(regions.cases[0].deck)
        if fields.is_singular.any() and title == INITIAL:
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
    """Warnings about a case that will run, but may not be what the user means."""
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
    if any(e.deck and not (e.loads or e.deck.cases[0].loads) and e.is_loaded for e in regions.cases) and request.factor:
        yield (
            "Only prescribed displacements load a case, so its strain energy falls as the part gets weaker, "
            "and cannot stand for its stiffness. Limit --max-stress, or give the force."
        )
    if any(each.is_loaded for each in regions.cases) and not request.limits_loads:
        yield "The loads do not change a frequency, so nothing limits their effect. Add --bound or --max-stress."
    if request.min_frequency and mesh.plane:
        yield "A plane model has only the modes in its plane. A thin plate has lower ones, which bend it."
    if request.min_frequency and request.symmetry:
        yield "With --symmetry, only symmetric modes are found. The whole part may have a lower frequency."
