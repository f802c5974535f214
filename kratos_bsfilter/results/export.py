"""Writes a run's final design for another program."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._archive import replacing
from .._arrays import Ints
from ..cases.case import opened
from ..cases.kratos_errors import explained
from ..cases.rehearsal import standing_in
from ..errors import MeshError, SettingsError, StorageError
from ..fem.mesh import Cells
from ..fem.simplices import as_cells
from ..formats import mdpa, meshes
from ..formats.meshes import GroupedMesh
from ..formats.meshes.problem import ALWAYS
from ..formats.meshes.problem.transfer import Transfer
from ..formats.meshes.simplices import as_simplices
from ..host.arrays.mesh_needs import read_grouped
from ..host.deck.extraction import add_problem
from ..host.responses.structural.load_cases import read_analysis, without_outputs
from ..host.soundness import is_structural
from .design import BEST, FINAL
from .record import Record
from .smooth_surface import PLAIN, smooth_surface

DECK, PROBLEM, MESH = "deck", "problem", "mesh"


def export(folder: Path, target: Path, say: Callable[[str], None], content: str | None = None) -> None:
    """The command `export`. Without a `content`, the file gets the most that it can hold."""
    write, suffix = meshes.writer_for(target), target.suffix.lower()
    if target.exists():
        raise StorageError(f'"{target}" exists already, and "export" overwrites nothing. Name a new file.')
    if not target.parent.is_dir():
        raise StorageError(f'The folder "{target.parent}" does not exist. Make it, or name another.')
    source = _final_design(folder)
    mesh = read_grouped(source)
    if suffix in (".stl", ".msh") and content in (DECK, PROBLEM):
        raise SettingsError(f"A {suffix} file holds no {content}. Remove --content, or write an .inp or a .bdf.")
    if suffix == ".stl":
        own = source.with_suffix(".stl")  # Only the run knew the limits, and which edges it had rounded.
        data, told = own.read_bytes() if own.is_file() else b"".join(write(_smoothed(mesh))), ""
    elif suffix == ".msh":
        data, told = b"".join(write(mesh)), _groups(mesh)
    else:
        data, told = _as_deck(source, mesh, target, content)
        if suffix == ".inp" and mesh.is_shell and any(block.element.name == "triangle3" for block in mesh.cells):
            mesh.notes.append("CalculiX' S3 is far too stiff in bending. Check these figures with Abaqus or Nastran.")
    with replacing(target) as file:
        file.write(data)
    others = [
        f'"{each.name}" is another body, and is left out.' for each in sorted(source.parent.glob(f"{FINAL}_*.mdpa"))
    ]
    if (best := source.with_stem(BEST)).is_file() and source != best:
        say(f'warning: The final design breaks a limit. For the best one that keeps them all, export "{best}".')
    if source.stem == FINAL and (warning := _mesh_warning(source.parent)):
        say(f"warning: {warning}")
    for note in mesh.notes + others:
        say(f"note: {note}")
    say(f'Wrote "{target}" from "{source}": {len(mesh.cells):,} cells{told}.')


def _mesh_warning(folder: Path) -> str | None:
    """The run's doubt of its final figures. A design is exported also without its record."""
    try:
        return Record.load(folder).history.mesh_warning
    except StorageError:
        return None


def _groups(mesh: GroupedMesh) -> str:
    return f", and the groups {', '.join(mesh.groups) or '(none)'}"


def _as_deck(source: Path, mesh: GroupedMesh, target: Path, content: str | None) -> tuple[bytes, str]:
    """The file, and the words for what it has beside the cells. If it has less than it might, a note tells why."""
    deck, write = source.resolve().parents[1] / meshes.deck_name(target), meshes.writer_for(target)
    if content == DECK and not deck.is_file():
        raise StorageError(
            f'The case has no "{deck.name}": it was not made of such a deck alone. Use --content problem.'
        )
    if content in (None, DECK) and deck.is_file():
        old = read_grouped(deck)
        assert old.problem
        if is_bare := not any(each.supports or each.loads for each in old.problem.cases):
            mesh.notes.append(
                "Your file had no supports or loads, nor has this. For the case's, add --content problem."
            )
        try:
            if is_bare and not old.problem.sections:  # Its types of elements then tell nothing.
                content = MESH
            else:
                return _rewritten(deck, old, mesh), ", in your own deck"
        except MeshError as error:
            if content:
                raise
            mesh.notes.append(f"Your deck's own cards are not kept. {error}")
    posed = replace(mesh, groups=dict(mesh.groups))
    try:
        _add_problem_of_case(posed, source)
        if content != MESH and posed.problem:
            return b"".join(write(posed)), f", the complete problem{_groups(mesh)}"
    except (RuntimeError, OSError) as error:  # Kratos' own errors too
        if content == PROBLEM:
            raise
        if not content:
            mesh.notes.append(f"Only the mesh is written, and not the problem of its case. {explained(error)}")
    return b"".join(write(replace(mesh, plane=posed.plane))), _groups(mesh)


def _add_problem_of_case(mesh: GroupedMesh, source: Path) -> None:
    main = source.resolve().parents[1] / Record.load(source.parent).history.case.rpartition("/")[2]
    if not main.is_file():
        plane = " For plane strain, replace CPS with CPE in an .inp." * bool(mesh.plane)
        raise StorageError(f"The case is not beside its results.{plane}")
    design = mdpa.read(source)
    with opened(main) as case, standing_in(case):
        case.stage_inputs()
        own = (each for each in case.inputs.analyses if is_structural(each.content))
        files = dict.fromkeys(case.inputs.staged_name(each.file) for each in own)
        if not files:
            raise SettingsError("It has no structural analysis.")
        add_problem(mesh, design, {file: without_outputs(read_analysis(file)) for file in files})


def _rewritten(deck: Path, old: GroupedMesh, mesh: GroupedMesh) -> bytes:
    """The user's own deck, which was read as `old`, with the design's mesh in place of its own."""
    assert old.problem
    if lost := [each.group for each in old.problem.entries if each.group and each.group not in mesh.groups]:
        raise MeshError(f'"{deck}" is not the deck of this design, which has no group "{lost[0]}".')
    if cards := dict.fromkeys(each.origin.card for each in old.problem.omissions if each.matters == ALWAYS):
        mesh.notes.append(f"The design was found without {', '.join(cards)}. Check the numbers that those cards name.")
    is_split = all(block.element.corner_count == block.element.dim + 1 for block in mesh.cells)
    if is_split and len((split := as_simplices(old)).points) == len(old.points):
        old.problem = Transfer(old, split).problem(old.problem)  # The case has spread its forces over the triangles.
    new = replace(mesh, plane=old.plane, points=mesh.points + (0, 0, old.points[:, 2].mean() * bool(mesh.plane)))
    node_ids = _avoiding(new.node_ids, old.problem.other_node_ids)
    order, cell_ids = np.argsort(node_ids), _avoiding(new.cell_ids, old.problem.other_element_ids)
    cells = Cells(*(replace(block, ids=cell_ids[span]) for block, span in new.cells.spans()))
    return meshes.rewritten(deck, old, replace(new, node_ids=node_ids, cells=cells).reordered(order))


def _avoiding(ids: Ints, taken: Ints) -> Ints:
    """The ids, with new ones beyond all others in place of those that are taken."""
    is_taken = np.isin(ids, taken)
    return np.where(is_taken, max(ids.max(), taken.max(initial=0)) + np.cumsum(is_taken), ids)


def _smoothed(mesh: GroupedMesh) -> GroupedMesh:
    points, triangles = smooth_surface(mesh.points, mesh.cells, np.zeros(len(mesh.points), bool), PLAIN)
    return GroupedMesh(points, 1 + np.arange(len(points)), as_cells(triangles), {}, [])


def _final_design(folder: Path) -> Path:
    """The design that a path means: the file itself, or the one in a results folder or in a case's folder.

    In a case's folder, earlier results stand beside the last ones as NAME.1 and so on.
    """
    if folder.name in (f"{FINAL}.mdpa", f"{BEST}.mdpa") and folder.is_file():
        return folder
    if (folder / f"{FINAL}.mdpa").is_file():
        return folder / f"{FINAL}.mdpa"
    found = [each for each in folder.glob(f"*/{FINAL}.mdpa") if not each.parent.suffix[1:].isdecimal()]
    if len(found) != 1:
        raise StorageError(f'"{folder}" holds no {FINAL}.mdpa. Name the results folder of a "kratos-bsfilter run".')
    return found[0]
