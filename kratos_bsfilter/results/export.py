"""Writes a run's final design for another program."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from .._archive import replacing
from ..cases.case import working_in
from ..errors import BSFilterError, StorageError
from ..formats import meshes
from ..formats.meshes.grouped import PLANE_STRAIN
from ..host.inputs import Inputs
from ..host.mesh_needs import read_grouped
from ..meshing.remesh.simplices import as_cells
from .design import FINAL
from .record import Record
from .smooth_surface import PLAIN, smooth_surface


def export(folder: Path, target: Path, say: Callable[[str], None]) -> None:
    write, is_stl = meshes.writer_for(target), target.suffix.lower() == ".stl"
    if target.exists():
        raise StorageError(f'"{target}" exists already, and "export" overwrites nothing. Name a new file.')
    if not target.parent.is_dir():
        raise StorageError(f'The folder "{target.parent}" does not exist. Make it, or name another.')
    source = _final_design(folder)
    mesh = read_grouped(source)
    if mesh.plane and target.suffix.lower() == ".inp":
        _look_up_law(mesh, source.parent)
    with replacing(target) as file:
        if is_stl and (own := source.with_suffix(".stl")).is_file():
            file.write(own.read_bytes())  # Only the run knew the limits, and which edges it had rounded.
        else:
            file.writelines(write(_smoothed(mesh) if is_stl else mesh))
    others = [
        f'"{each.name}" is another body, and is left out.' for each in sorted(source.parent.glob(f"{FINAL}_*.mdpa"))
    ]
    for note in mesh.notes + others:
        say(f"note: {note}")
    groups = "" if is_stl else f", and the groups {', '.join(mesh.groups) or '(none)'}"
    say(f'Wrote "{target}" from "{source}": {len(mesh.cells):,} cells{groups}.')


def _smoothed(mesh: meshes.GroupedMesh) -> meshes.GroupedMesh:
    points, triangles = smooth_surface(mesh.points, mesh.cells, np.zeros(len(mesh.points), bool), PLAIN)
    return meshes.GroupedMesh(points, 1 + np.arange(len(points)), as_cells(triangles), {}, [])


def _look_up_law(mesh: meshes.GroupedMesh, results: Path) -> None:
    """An .inp tells plane strain by its elements' type, and Kratos by the law in the case's materials."""
    try:
        inputs = Inputs(Path(Record.load(results).history.case.rpartition("/")[2]))
        with working_in(results.resolve().parent):
            inputs.read_main_file()
            inputs.read_other_files()
    except BSFilterError:
        mesh.notes.append("The case is not beside its results. For plane strain, replace CPS with CPE in the file.")
        return
    if any(each.key == "constitutive_law" and "PlaneStrain" in str(each.content) for each in inputs.blocks):
        mesh.plane = PLANE_STRAIN


def _final_design(folder: Path) -> Path:
    """Also for the case's own folder, where earlier results stand beside the last ones as NAME.1 and so on."""
    if (folder / f"{FINAL}.mdpa").is_file():
        return folder / f"{FINAL}.mdpa"
    found = [each for each in folder.glob(f"*/{FINAL}.mdpa") if not each.parent.suffix[1:].isdecimal()]
    if len(found) != 1:
        raise StorageError(f'"{folder}" holds no {FINAL}.mdpa. Name the results folder of a "kratos-bsfilter run".')
    return found[0]
