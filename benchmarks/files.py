"""Times the reading and writing of meshes at two sizes, and Kratos' linear solvers on what `new` writes."""

import json
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from kratos_bsfilter.examples import bracket, connector, half_cylinder
from kratos_bsfilter.examples.mdpa import CaseMesh

from kratos_bsfilter.cases import templates
from kratos_bsfilter.cases.case import working_in
from kratos_bsfilter.cases.new.model_file import ModelFile
from kratos_bsfilter.cases.new.regions import Regions
from kratos_bsfilter.cases.new.request import Request
from kratos_bsfilter.cases.templates import SOLVERS
from kratos_bsfilter.formats.meshes import Group, GroupedMesh, writer_for
from kratos_bsfilter.host import static_analysis
from kratos_bsfilter.host.mesh_needs import read_grouped
from kratos_bsfilter.meshing.remesh.simplices import as_cells


def _seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _grouped(solid: CaseMesh) -> GroupedMesh:
    bores = solid.parts["bores"].nodes
    is_held = solid.points[bores, 0] > bracket.THICKNESS
    groups = {"held": Group(bores[is_held]), "pulled": Group(bores[~is_held])}
    groups["all"] = Group(np.arange(len(solid.points)), np.arange(len(solid.cells)))
    return GroupedMesh(solid.points, 1 + np.arange(len(solid.points)), as_cells(solid.cells).numbered(1), groups, [])


def _write(mesh: GroupedMesh, path: Path) -> None:
    if path.suffix == ".mdpa":
        path.write_bytes(ModelFile(mesh, Regions(mesh, Request(["held"], [("pulled", (1, 0, 0))]))).text())
    else:
        path.write_bytes(b"".join(writer_for(path)(mesh)))


def reading_and_writing(quick: bool) -> Iterator[list[str]]:
    meshes = [_grouped(bracket.mesh(size, hexahedral=False)) for size in ((20, 10) if quick else (20 / 9, 1))]
    counts = [len(each.cells) for each in meshes]
    yield ["seconds", *(f"{each:,} cells" for each in counts), "growth for each cell"]
    with tempfile.TemporaryDirectory() as folder:
        _write(meshes[0], first := Path(folder, "first.mdpa"))
        read_grouped(first)  # loads the kernels
        for suffix in (".msh", ".inp", ".bdf", ".mdpa", ".stl"):
            paths = [Path(folder, f"{count}{suffix}") for count in counts]
            rows = {"write": [_seconds(partial(_write, *each)) for each in zip(meshes, paths, strict=True)]}
            if suffix != ".stl":
                rows["read"] = [_seconds(partial(read_grouped, path)) for path in paths]
            for verb, (small, large) in rows.items():
                growth = large / small * counts[0] / counts[1]
                yield [f"{verb} {suffix}", f"{small:.2f}", f"{large:.2f}", f"{growth:.2f}×"]


def analysis_solvers(quick: bool) -> Iterator[list[str]]:
    """With the reading of the mesh. A solver that does not converge in 1,000 iterations has no time."""
    plain = templates.static_analysis([], [], True)["solver_settings"]["linear_solver_settings"]
    solvers = {**SOLVERS, "AMGCL's defaults with CG": plain}
    yield ["one analysis [s]", *solvers]
    for module, size in ((connector, 12.0 if quick else 4.0), (half_cylinder, 2.5 if quick else 0.25)):
        with tempfile.TemporaryDirectory() as folder, working_in(Path(folder)):
            module.write(Path(), size)
            primal, cells = json.loads(Path("primal_parameters.json").read_text()), []
            primal["solver_settings"]["model_import_settings"]["input_filename"] = "mesh"
            for solver in solvers.values():
                primal["solver_settings"]["linear_solver_settings"], start = solver, time.perf_counter()
                has_converged = static_analysis.solve(primal, 1000).has_converged
                cells.append(f"{time.perf_counter() - start:.1f}" if has_converged else "")
        yield [f"{module.__name__.rpartition('.')[2]}, {len(module.mesh(size).cells):,} cells", *cells]
