"""Times the reading and writing of meshes and decks at two sizes."""

import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from kratos_bsfilter.examples import bracket
from kratos_bsfilter.examples.mdpa import CaseMesh

from kratos_bsfilter.cases.new.model_file import ModelFile
from kratos_bsfilter.cases.new.regions import Regions
from kratos_bsfilter.cases.new.request import Entry, Request
from kratos_bsfilter.fem.simplices import as_cells
from kratos_bsfilter.fem.topology import skin
from kratos_bsfilter.formats.meshes import Group, GroupedMesh, rewritten, writer_for
from kratos_bsfilter.formats.meshes.problem import (
    FaceLoad,
    Load,
    LoadCase,
    NodalLoad,
    Problem,
    Section,
    Support,
    Weight,
)
from kratos_bsfilter.formats.meshes.problem.entry_groups import assign_groups
from kratos_bsfilter.host.arrays.mesh_needs import read_grouped

_DECKS = (".inp", ".bdf")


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
        request = Request([Entry("--support", "held"), Entry("--load", "pulled", (1, 0, 0))])
        path.write_bytes(ModelFile(mesh, Regions(mesh, request)).text())
    else:
        path.write_bytes(b"".join(writer_for(path)(mesh)))


def _posed(mesh: GroupedMesh) -> GroupedMesh:
    """With a clamp, forces by node, gravity, and a pressure on all of the skin."""
    held, pulled = (mesh.node_ids[mesh.groups[each].nodes] for each in ("held", "pulled"))
    faces = skin(mesh.cells).renumbered(mesh.node_ids)
    loads: list[Load] = [
        NodalLoad(name="pulled", node_ids=pulled, values=np.outer(pulled, np.eye(6)[0])),
        FaceLoad(name="wet", sides=faces, values=np.tile(np.eye(4)[3], (len(faces), 1))),
        Weight(name="weight", element_ids=None, values=np.eye(3)[2]),
    ]
    clamp = Support(name="held", node_ids=held, held=np.arange(6) < 3, values=np.zeros((len(held), 6)))
    section = Section(name="all", element_ids=mesh.cell_ids, young=7e4, poisson=0.3, density=1.0)
    problem = Problem(sections=[section], cases=[LoadCase("pull", [clamp], [(1.0, each) for each in loads])])
    mesh = replace(mesh, groups=dict(mesh.groups), names={name: name for name in mesh.groups})
    assign_groups(mesh, problem, mesh.node_ids, mesh.points)
    return mesh


def _export(path: Path) -> None:
    """With other ids, so that all sets and loads must follow."""
    old = read_grouped(path)
    rewritten(path, old, replace(old, cells=old.cells.numbered(2), problem=None))


def reading_and_writing(quick: bool) -> Iterator[list[str]]:
    meshes = [_grouped(bracket.mesh(size, hexahedral=False)) for size in ((20, 10) if quick else (20 / 9, 1))]
    counts = [len(each.cells) for each in meshes]
    yield ["seconds", *(f"{each:,} cells" for each in counts), "growth for each cell"]
    with tempfile.TemporaryDirectory() as folder:
        _write(meshes[0], first := Path(folder, "first.mdpa"))
        read_grouped(first)  # loads the kernels
        for suffix in (".msh", ".inp", ".bdf", ".mdpa", ".stl"):
            paths = [Path(folder, f"{count}{suffix}") for count in counts]
            own = list(map(_posed, meshes)) if suffix in _DECKS else meshes
            rows = {"write": [_seconds(partial(_write, *each)) for each in zip(own, paths, strict=True)]}
            if suffix != ".stl":
                rows["read"] = [_seconds(partial(read_grouped, path)) for path in paths]
            if suffix in _DECKS:
                rows["read and rewrite"] = [_seconds(partial(_export, path)) for path in paths]
            for verb, (small, large) in rows.items():
                growth = large / small * counts[0] / counts[1]
                yield [f"{verb} {suffix}", f"{small:.2f}", f"{large:.2f}", f"{growth:.2f}×"]
