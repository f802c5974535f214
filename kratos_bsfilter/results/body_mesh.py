"""A copy of all that a body's designs need of one mesh, also once the model has another."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from .._arrays import Bools, Floats, Ints
from ..fem.elements import element_with
from ..fem.mesh import Block, Cells
from ..fem.topology import outer_triangles
from ..formats import mdpa
from ..host.adapter import Body
from ..host.arrays import model
from ..host.arrays.mesh_needs import shape_of
from ..meshing.refine import Refined, raised
from .frames import FREE, HELD, KEPT, LOADED
from .smooth_surface import Smoothing

Arrays = Mapping[str, np.ndarray]


@dataclass(eq=False)
class BodyMesh:
    source: mdpa.Mdpa
    node_ids: Ints
    cells: Cells  # the elements, or else the conditions
    watched: Cells  # those whose quality counts
    is_planar: bool
    reference: Floats  # each node's place in the initial design
    by_role: Bools  # three rows, which mark the kept, the held and the loaded nodes
    smoothing: Smoothing

    def __post_init__(self) -> None:
        triangles, self.owners, self.outlines = outer_triangles(self.watched)
        self.surface_nodes, local = np.unique(triangles, return_inverse=True)
        self.triangles = local.reshape(-1, 3).astype(np.int32)
        self.is_kept = self.by_role[0]
        self.roles = np.select(list(self.by_role[::-1, self.surface_nodes]), [LOADED, HELD, KEPT], FREE)

    @classmethod
    def of(
        cls, body: Body, source: mdpa.Mdpa | None, reference: Floats, by_role: Sequence[Bools], smoothing: Smoothing
    ) -> "BodyMesh":
        """The body's present mesh."""
        reader, watch = model.CellReader(body.root), body.watch
        source, cells = source or _written_by_kratos(body), reader.elements(body.root) or reader.conditions(body.root)
        return cls(
            source, reader.node_ids, cells, watch.cells, watch.is_planar, reference, np.array(by_role), smoothing
        )

    @cached_property
    def quadratic(self) -> Refined:
        """The mesh with quadratic solids. An analysis hands it over, so it is made here only after a resume."""
        return raised(self.source, shape_of, self.watched.dim == 2)

    @cached_property
    def quadratic_cells(self) -> Cells:
        source = self.quadratic.source
        elements = [each for each in source.entities if each.kind == "Elements" and len(each.ids)]
        shaped = [(each, shape) for each in elements if (shape := shape_of(each))]
        return Cells(*(Block(shape, np.searchsorted(source.node_ids, e.nodes), e.ids) for e, shape in shaped))

    def stored(self, key: str) -> dict[str, np.ndarray]:
        """Arrays for a checkpoint, under names that start with `key`."""
        text = np.frombuffer(self.source.data, np.uint8)
        arrays = {f"{key} mesh": text, f"{key} reference": self.reference, f"{key} roles": self.by_role}
        return arrays | _stored(f"{key} cells", self.cells) | _stored(f"{key} watched", self.watched)

    def restored(self, key: str, arrays: Arrays) -> "BodyMesh":
        """Another mesh of this body, from what it has `stored`."""
        source = mdpa.read(self.source.path, data=arrays[f"{key} mesh"].tobytes())
        return replace(
            self,
            source=source,
            node_ids=source.node_ids,
            cells=_restored(f"{key} cells", arrays),
            watched=_restored(f"{key} watched", arrays),
            reference=arrays[f"{key} reference"],
            by_role=arrays[f"{key} roles"],
        )


def _stored(key: str, cells: Cells) -> dict[str, np.ndarray]:
    tables = {f"{key} {index}": np.column_stack([block.ids, block.nodes]) for index, block in enumerate(cells)}
    return tables | {key: np.array([block.element.dim for block in cells], int)}


def _restored(key: str, arrays: Arrays) -> Cells:
    tables = [(dim, arrays[f"{key} {index}"]) for index, dim in enumerate(arrays[key].tolist())]
    return Cells(*(Block(element_with(dim, rows.shape[1] - 1), rows[:, 1:], rows[:, 0]) for dim, rows in tables))


def _written_by_kratos(body: Body) -> mdpa.Mdpa:
    with tempfile.TemporaryDirectory() as scratch:
        model.write_mdpa(body.root, Path(scratch, "mesh"))
        return mdpa.read(Path(scratch, "mesh.mdpa"))
