"""The command `new`. The case is made in a temporary folder, and appears only once it is known to run."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from ...errors import SettingsError
from ...formats import meshes
from ...formats.meshes import GroupedMesh
from ...formats.meshes.problem import ALWAYS, Problem
from ...formats.meshes.problem.transfer import Transfer
from ...formats.meshes.simplices import as_simplices
from ...host.arrays.mesh_needs import read_grouped
from .. import templates
from ..case import opened, working_in
from ..rehearsal import rehearsing
from ..templates import Json
from . import analysis, description, forms
from . import deck as decks
from .contradictions import contradictions
from .geometry_limits import limit_keys, naming_options, with_options
from .materials import Materials
from .model_file import ModelFile
from .named_groups import add_groups, with_joints, without_layers
from .regions import Regions
from .request import Request
from .responses import Responses
from .shape import default_radius, shape_filter
from .thickness import default_thickness

Say = Callable[[str], None]
_ALGORITHM = {"name": "quasi_newton", "max_iterations": 100}


def create(source: Path, folder: Path | None, request: Request, say: Say) -> Path | None:
    """Writes the case, and returns its main file. Without a folder, or with too little, it lists what the file has."""
    if folder and not request.is_empty:
        templates.require_unused(folder, '"new"')
    mesh = read_grouped(source)
    suggested = add_groups(mesh, request)
    deck = decks.taken(mesh, request)
    decks.require_known_cards(deck, request)
    if folder and deck:
        decks.require_ignored(source, [each for each in deck.omissions if each.matters == ALWAYS], request)
    materials = Materials(mesh, request, deck)
    if (missing := _missing(mesh, request, deck, materials)) or folder is None:
        say("\n".join(description.listing(source, mesh, suggested(), deck, materials)))
        wanted = f"To write a case, add: {', '.join(missing if folder else ['DIR', *missing])}"
        if not request.is_empty:
            raise SettingsError(wanted)
        say(f"\n{wanted}")
        return None
    first = without_layers(mesh, request, deck)
    split = as_simplices(first) if request.split else first
    if deck and split is not first:
        deck = Transfer(first, split).problem(deck)
    formed, deck = forms.formed(source, split, request, deck, materials.has_all("thickness"))
    lift = -float(mesh.points[:, 2].mean()) if formed.plane else 0.0
    with tempfile.TemporaryDirectory(prefix="kratos-bsfilter-") as name:
        scratch = Path(name)
        _write(source, scratch, formed, deck, request, limit_keys(request, scratch, lift), say)
        if _keeps_deck(source, mesh, request, deck):
            (scratch / meshes.deck_name(source)).write_bytes(meshes.flattened(source))
        templates.require_unused(folder, '"new"')
        _copy_files(scratch, folder)
    return folder / templates.MAIN_FILE


def _missing(mesh: GroupedMesh, request: Request, deck: Problem | None, materials: Materials) -> list[str]:
    """The options without which there is no case."""
    missing = request.missing(decks.has_supports(deck), decks.has_loads(deck))
    if not materials.has_all("young"):
        missing.append("--young E")
    if decks.needs_mass(deck, request) and not materials.has_mass:
        missing.append("--density RHO")
    if missing and mesh.cells.dim == 2 and forms.flat_normal(mesh) is None and not materials.has_all("thickness"):
        missing.append("--thickness T")
    return missing


def _keeps_deck(source: Path, mesh: GroupedMesh, request: Request, deck: Problem | None) -> bool:
    """Whether the case keeps the user's file for `export`: if it is the problem, or an .inp to include in one."""
    if not (decks.has_supports(mesh.problem) or decks.has_loads(mesh.problem)):
        return source.suffix.lower() == ".inp"
    has_own_stiffness = request.young or request.poisson is not None or request.thickness or request.group_values
    has_own_mass = request.density and decks.needs_mass(deck, request)
    has_own_problem = request.entries or request.symmetry or request.plane_strain
    return bool(deck and not (has_own_problem or has_own_stiffness or has_own_mass))


def _write(
    source: Path, folder: Path, mesh: GroupedMesh, deck: Problem | None, request: Request, limits: Json, say: Say
) -> None:
    """Writes the case into the folder, analyses its first design, sets it up, and tells the user what it is."""
    warnings = decks.warnings(source, mesh, deck, request) if deck else []
    materials = Materials(mesh, request, deck)
    request = with_joints(mesh, request, materials.joints())
    regions, order = Regions(mesh, request, deck), forms.element_order(mesh, request, deck)
    if mesh.problem and not deck:
        warnings += contradictions(mesh, mesh.problem, request, regions)
    file, mdpa = ModelFile(mesh, regions, list(materials)), folder / "mesh.mdpa"
    for name, content in analysis.files(mesh, regions, materials, file):
        templates.write_json(folder / name, content)
    mdpa.write_bytes(file.text())
    notes = mesh.notes + (decks.notes(mesh, deck, request) if deck else [])
    say("\n".join(description.lines(description.model_rows(source, mesh, regions, materials, order), notes)))

    with working_in(folder):
        responses = Responses(mdpa, regions, request, order)
        rows = list(description.initial_rows(description.INITIAL, responses.energies, responses.initial, regions))
        if deck and order == 2 and responses.energies and not (request.split or deck.unlike_type):
            rows += description.initial_rows("linear cells", *responses.as_meshed(mdpa), regions)
    radius = request.radius or default_radius(mesh, regions)
    if request.min_thickness is None and not mesh.is_shell:
        limits = {"minimum_thickness": default_thickness(mesh, regions, radius), **limits}
    smoothing = shape_filter(mesh, regions, file, radius, limits.get("minimum_thickness", 0.0))
    main = folder / templates.MAIN_FILE
    templates.write_json(main, _main_settings(mesh, file, responses, smoothing | limits))

    with naming_options(), opened(main) as case, rehearsing(case):
        remeshes = case.adapter.filters[0].settings.remeshing is not None
    rows += [
        *responses.rows,
        ("filter", f"{smoothing['filter_function_type']}, --radius {description.given_or(request.radius, radius)}"),
        *description.limit_rows(case.summary.limits, request),
        ("algorithm", f"quasi_newton, {'with' if remeshes else 'without'} remeshing"),
    ]
    notes = [each for each in case.summary.notes if "kept good" in each]
    warnings += case.summary.warnings + case.summary.doubts
    warnings += description.doubts(mesh, regions, request, responses.initial)
    say("\n".join(description.lines(rows, notes, map(with_options, warnings))))


def _main_settings(mesh: GroupedMesh, file: ModelFile, responses: Responses, filter_settings: Json) -> Json:
    settings = templates.optimization(responses.objective, responses.constraints, filter_settings, _ALGORITHM)
    settings["model_settings"]["domain_size"] = mesh.domain_size
    settings["model_settings"]["design_surface_sub_model_part_name"] = file.design_surface
    settings["output"] = {"output_directory": "Optimization_Results", "design_output_mode": "none"}
    return {"optimization_settings": settings}


def _copy_files(scratch: Path, folder: Path) -> None:
    """Copies all of them or none, and overwrites nothing."""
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
