"""The command `new`. The case is made in a temporary folder, and appears only once it is known to run."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from ...errors import SettingsError
from ...formats import meshes
from ...formats.meshes import GroupedMesh
from ...formats.meshes.problem import ALWAYS, BENDING, INERTIA
from ...formats.meshes.problem import Problem as Deck
from ...formats.meshes.problem.transfer import Transfer
from ...formats.meshes.simplices import as_simplices
from ...host.arrays.mesh_needs import read_grouped
from .. import templates
from ..case import opened, working_in
from ..rehearsal import rehearsing
from . import analysis, description, forms
from . import deck as decks
from .contradictions import contradictions
from .geometry_limits import limit_keys, naming_options, with_options
from .materials import Materials
from .model_file import ModelFile
from .named_groups import add_groups, with_joints, without_layers
from .problem import Problem
from .regions import Regions
from .request import Request
from .shape import default_radius, shape_filter
from .thickness import default_thickness

Say = Callable[[str], None]
_ALGORITHM = {"name": "quasi_newton", "max_iterations": 100}


def create(source: Path, folder: Path | None, request: Request, say: Say) -> Path | None:
    """Returns the case's main file. Without a folder, or with too little to make one, it lists what the file has."""
    if folder and not request.is_empty:
        templates.require_unused(folder, '"new"')
    mesh = read_grouped(source)
    suggested = add_groups(mesh, request)
    deck = decks.taken(mesh, request)
    decks.require_known_cards(deck, request)
    if folder and deck:
        decks.left_out(source, deck, request, [ALWAYS])
    materials = Materials(mesh, request, deck)
    if (missing := _missing(mesh, request, deck, materials)) or folder is None:
        say("\n".join([*description.listing(source, mesh, suggested()), *_deck_lines(mesh, deck, materials)]))
        wanted = f"To write a case, add: {', '.join(['DIR'] * (folder is None) + missing)}"
        if not request.is_empty:
            raise SettingsError(wanted)
        say(f"\n{wanted}")
        return None
    with tempfile.TemporaryDirectory(prefix="kratos-bsfilter-") as scratch:
        first = without_layers(mesh, request, deck)
        split = as_simplices(first) if request.split else first
        deck = Transfer(first, split).problem(deck) if deck and split is not first else deck
        formed, deck = forms.formed(source, split, request, deck, materials.has_all("thickness"))
        lift = -float(mesh.points[:, 2].mean()) if formed.plane else 0.0
        _write(source, Path(scratch), formed, deck, request, limit_keys(request, Path(scratch), lift), say)
        if _comes_back(source, mesh, request, deck):
            Path(scratch, meshes.deck_name(source)).write_bytes(meshes.flattened(source))
        templates.require_unused(folder, '"new"')
        _move(Path(scratch), folder)
    return folder / templates.MAIN_FILE


def _missing(mesh: GroupedMesh, request: Request, deck: Deck | None, materials: Materials) -> list[str]:
    missing = request.missing(decks.has_supports(deck), decks.has_loads(deck))
    missing += ["--young E"] * (not materials.has_all("young"))
    missing += ["--density RHO"] * (decks.needs_mass(deck, request) and not materials.has_mass)
    is_shell = mesh.cells.dim == 2 and forms.flat_normal(mesh) is None
    return missing + ["--thickness T"] * bool(missing and is_shell and not materials.has_all("thickness"))


def _deck_lines(mesh: GroupedMesh, deck: Deck | None, materials: Materials) -> Iterator[str]:
    if deck:
        yield from ["", *description.aligned(description.deck_rows(mesh, deck, materials))]
        yield from (f"note: {each}" for each in deck.notes)
        yield from (f"warning: {each}" for each in deck.doubts)
        yield from (f"not taken: {each}" for each in decks.omission_lines(deck.omissions))


def _comes_back(source: Path, mesh: GroupedMesh, request: Request, deck: Deck | None) -> bool:
    """Whether `export` can write the user's own file again: if it is the problem, or is an .inp to include in one."""
    if not (decks.has_supports(mesh.problem) or decks.has_loads(mesh.problem)):
        return source.suffix.lower() == ".inp"
    has_own_stiffness = request.young or request.poisson is not None or request.thickness or request.group_values
    has_own_mass = request.density and decks.needs_mass(deck, request)
    has_own_problem = request.entries or request.symmetry or request.plane_strain
    return bool(deck and not (has_own_problem or has_own_stiffness or has_own_mass))


def _deck_warnings(source: Path, mesh: GroupedMesh, deck: Deck, request: Request) -> list[str]:
    """Raises SettingsError for what the user has not left out knowingly."""
    matters = [ALWAYS, *[BENDING] * mesh.is_shell, *[INERTIA] * decks.needs_mass(deck, request)]
    left_out = decks.left_out(source, deck, request, matters)
    warnings = [*(f"Left out, which changes the answer: {e}." for e in decks.omission_lines(left_out)), *deck.doubts]
    if deck.unlike_type and request.order == 1 and not mesh.is_shell:
        warnings.append(f"Kratos' linear cells are stiffer in bending than a {deck.unlike_type}. Remove --order 1.")
    elif mesh.is_shell or deck.unlike_type:
        deck.notes.append("Kratos' elements are not quite the deck's. On a coarse mesh, their figures differ.")
    return warnings


def _write(
    source: Path, folder: Path, mesh: GroupedMesh, deck: Deck | None, request: Request, limits: templates.Json, say: Say
) -> None:
    of_deck = _deck_warnings(source, mesh, deck, request) if deck else []
    materials = Materials(mesh, request, deck)
    request = with_joints(mesh, request, materials.joints())
    regions, order = Regions(mesh, request, deck), forms.element_order(mesh, request, deck)
    if mesh.problem and not deck:
        of_deck = list(contradictions(mesh, mesh.problem, request, regions))
    file = ModelFile(mesh, regions, list(materials))
    for name, content in analysis.files(mesh, regions, materials, file):
        templates.write_json(folder / name, content)
    (folder / "mesh.mdpa").write_bytes(file.text())
    rows, notes = (
        description.model_rows(source, mesh, regions, materials, order),
        mesh.notes + (deck.notes if deck else []),
    )
    say("\n".join([*description.aligned(rows), *(f"note: {each}" for each in notes)]))

    with working_in(folder):
        problem = Problem(folder / "mesh.mdpa", regions, request, order)
        initial = list(description.initial_rows(description.INITIAL, problem.energies, problem.initial, regions))
        if deck and order == 2 and problem.energies and not (request.split or deck.unlike_type):
            initial += description.initial_rows("linear cells", *problem.as_meshed(folder / "mesh.mdpa"), regions)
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
            *initial,
            *problem.rows,
            ("filter", f"{smoothing['filter_function_type']}, --radius {description.given_or(request.radius, radius)}"),
            *description.limit_rows(case.summary.limits, request),
            ("algorithm", f"quasi_newton, {'with' if remeshes else 'without'} remeshing"),
        ]
    )
    warnings = [
        *of_deck,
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
