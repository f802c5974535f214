"""One rank's piece of a mesh, with what only all pieces together can tell: the skin, the seams, and what is held."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from .._arrays import Bools, Floats, Ints
from ..errors import MeshError, SettingsError, listing
from ..fem.matching import matched
from ..fem.mesh import Cells, Mesh
from ..fem.topology import among, facets, scrambled, skin, touching
from .ranks import Common, Meeting, together

_log = logging.getLogger(__name__)
_SAME_PLACE = 1e-9  # of the largest coordinate


def _keys(cells: Cells, node_ids: Ints) -> Ints:
    """As `set_keys`, but of the global ids."""
    codes = scrambled(node_ids)
    return np.concatenate([np.zeros(0, np.uint64), *(codes[block.corners].sum(axis=1) for block in cells)])


class Partition:
    """`mesh` has global ids. Without `has_design`, the design faces of a volume are the whole skin."""

    def __init__(self, comm: Any, mesh: Mesh, has_design: bool, is_bulk: bool, ties_seams: bool) -> None:
        self._comm, self.mesh, self._is_bulk = comm, mesh, is_bulk
        self.nodes = Common(comm, mesh.node_ids)
        self.require_same_places(mesh.points)
        self._is_common = np.isin(np.arange(len(mesh.points)), self.nodes.nodes)
        self._require_own_cells()
        self._others = Cells()  # the skin outside the design surface
        if is_bulk:
            self._split_skin(has_design)
        faces = self.mesh.faces
        self.mesh = replace(self.mesh, faces=faces.select(Meeting(comm, _keys(faces, mesh.node_ids)).chosen()))
        self.unknowns, self._is_tied = self.nodes, np.zeros(len(mesh.points), bool)
        if ties_seams:
            self._tie()

    def anywhere(self, marks: Bools) -> Bools:
        """The nodes that any rank marks."""
        return self.nodes.reduced(np.maximum, marks.astype(np.uint8)).astype(bool)

    def require_same_places(self, points: Floats) -> None:
        gaps = (self.nodes.reduced(np.maximum, points) - points).max(axis=1, initial=0)
        with together(self._comm):
            if (is_apart := gaps > _SAME_PLACE * np.abs(points).max(initial=0)).any():
                raise MeshError(
                    f"Another rank has {listing('node', self.mesh.node_ids[is_apart].tolist())} up to {gaps.max():.3g} "
                    'away. Check "global_ids", and move a common node alike on all ranks.'
                )

    def _require_own_cells(self) -> None:
        cells = self.mesh.volume.only_within(self._is_common)
        is_repeated = Meeting(self._comm, _keys(cells, self.mesh.node_ids)).counts() > 1
        with together(self._comm):
            if is_repeated.any():
                raise MeshError(
                    f"Another rank has its {cells.name(int(is_repeated.argmax()))} too. Leave ghost cells out."
                )

    def _split_skin(self, has_design: bool) -> None:
        """Sorts the whole mesh's skin on this rank into design faces and others."""
        mesh, outer = self.mesh, skin(self.mesh.volume)
        meeting = Meeting(self._comm, np.append(_keys(outer, mesh.node_ids), _keys(mesh.faces, mesh.node_ids)))
        is_design = np.arange(len(outer) + len(mesh.faces)) >= len(outer)
        of_cells, designed = meeting.reduced(np.add, np.column_stack([~is_design, is_design]).astype(np.int32)).T
        is_skin = of_cells[~is_design] == 1  # A partition's cut has a cell on either side.
        if not has_design:
            self.mesh = replace(mesh, faces=outer.select(is_skin))
            return
        # A face of the skin counts on the rank of its cell, with that cell's nodes.
        own, is_designed = outer.select(is_skin), designed[~is_design][is_skin] > 0
        foreign = mesh.faces.select(of_cells[is_design] == 0)
        if foreign and own:
            foreign = matched(mesh.points, foreign, own)
            is_designed |= among(own, foreign)
            foreign = foreign.select(~among(foreign, own))
        self.mesh = replace(mesh, faces=own.select(is_designed) + foreign + mesh.faces.select(of_cells[is_design] > 1))
        self._others = own.select(~is_designed)
        inner = facets(touching(mesh.volume, foreign.touched_nodes(len(mesh.points))))
        if count := int(np.sum(~among(foreign, inner))):
            _log.warning(
                "%d design faces match no face of the skin, which is held under them. Pass the cells' own.", count
            )

    def _tie(self) -> None:
        """Nodes with the same coordinates become one unknown."""
        mesh = self.mesh
        bits = (self.nodes.reduced(np.maximum, mesh.points) + 0.0).view(np.uint64)
        places = scrambled(scrambled(scrambled(bits[:, 0]) + bits[:, 1]) + bits[:, 2])
        (candidates,) = np.nonzero(self.anywhere((mesh.faces + self._others).touched_nodes(len(places))))
        meeting, ids = Meeting(self._comm, places[candidates]), mesh.node_ids.copy()
        ids[candidates] = meeting.reduced(np.minimum, mesh.node_ids[candidates])
        self._is_tied[candidates] = meeting.reduced(np.maximum, mesh.node_ids[candidates]) != ids[candidates]
        if self._comm.allreduce(bool(self._is_tied.any()), MPI.LOR):
            self.unknowns = Common(self._comm, ids)

    def held(self, fixed: Bools, dim: int) -> Bools:
        """As `held_components`. A node is fixed if any rank says so."""
        mesh, count, fixed = self.mesh, len(fixed), self.anywhere(fixed)
        held, is_used = fixed.copy(), self.anywhere((mesh.volume if self._is_bulk else mesh.faces).touched_nodes(count))
        if self._is_bulk:
            is_named = np.any([self._others.within(each) for each in (*fixed.T, self._is_tied)], axis=0)
            held[self.anywhere(self._others.select(~is_named).touched_nodes(count)) | ~is_used] = True
            held[:, dim:] = True
        held = self.unknowns.reduced(np.maximum, held.astype(np.uint8)).astype(bool)
        can_move = self._comm.allreduce(not held[mesh.faces.touched_nodes(count)].all(), MPI.LOR)
        with together(self._comm):
            if (stray := ~is_used & ~held.all(axis=1)).any():
                nodes = listing("node", mesh.node_ids[stray].tolist())
                raise MeshError(f'No rank has a face at {nodes}. Leave such nodes out, or mark them as "fixed".')
        if not can_move:
            raise SettingsError('No rank has a design face with a free node. Pass design faces, or shrink "fixed".')
        return held
