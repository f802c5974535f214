"""Finds the faces of a design surface, and the volume behind it."""

import logging
from typing import Any

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...errors import MeshError, listing
from ...fem.gaps import at_small_holes, left_out
from ...fem.matching import matched
from ...fem.mesh import Cells, Mesh
from ...fem.topology import distinct, skin_at, touching
from . import model

_log = logging.getLogger(__name__)


class DesignMesh:
    """The mesh of a filter: on all nodes of the root with `bulk`, else on those of the design surface."""

    at_holes: Bools  # without `bulk`: the nodes at which a face seems to be missing

    def __init__(self, surface: Any, bulk: bool) -> None:
        if surface.NumberOfNodes() == 0:
            raise MeshError(
                f'The design surface "{surface.FullName()}" is empty. List its nodes in that sub model part.'
            )
        root = surface.GetRootModelPart()
        reader, dim = model.CellReader(root), model.domain_dim(root)
        in_design = model.marked(reader.node_ids, surface)

        def inside(cells: Cells, face_dim: int) -> Cells:
            cells = cells.of_dim(face_dim)
            return distinct(cells.select(cells.within(in_design)))

        def covers(cells: Cells) -> bool:
            return bool(cells.touched_nodes(len(in_design))[in_design].all())

        # The faces are the surface's own if these cover its nodes. Else the root's conditions and elements help out.
        own = reader.conditions(surface) + reader.elements(surface)
        faces = inside(own, dim - 1)
        needs_parent = not covers(faces)
        try:
            elements = reader.elements(root)
        except MeshError:
            if bulk or needs_parent:
                raise
            elements = Cells()  # They would serve only the warnings.
        volume = elements.of_dim(dim)
        cell_faces = skin_at(volume, in_design)
        if not bulk:
            cell_faces = touching(elements.of_dim(dim - 1), in_design) + cell_faces
        usable = cell_faces if bulk else inside(cell_faces, dim - 1)
        if bulk or needs_parent:
            faces = matched(reader.points, faces, usable)
        if needs_parent and not covers(faces):
            around = own + reader.conditions(root) + elements + cell_faces
            faces = matched(reader.points, inside(around, dim - 1), usable)
            if dim == 2 and not bulk and not covers(faces):  # The design "surface" is the 2D domain itself.
                faces = inside(around, 2) or faces

        self.topology = model.Topology(surface, root) if bulk or needs_parent else model.Topology(surface)
        if bulk:
            outside = faces.touched_nodes(len(in_design)) & ~volume.touched_nodes(len(in_design))
            if volume and outside.any():
                nodes = listing("node", reader.node_ids[outside].tolist())
                raise MeshError(
                    f"The design surface has faces with nodes outside the volume: {nodes}. "
                    'Take them out of it, or use "helmholtz_surface".'
                )
            self.mesh, self.in_design = Mesh(reader.points, reader.node_ids, faces, volume), in_design
        else:
            node_ids = surface.Nodes.IdsList()
            rows = model.positions(reader.node_ids, node_ids)
            new_index = model.positions(node_ids, reader.node_ids)
            self.mesh = Mesh(reader.points[rows], node_ids, faces.renumbered(new_index))
            self.in_design = np.ones(len(node_ids), bool)
            as_cells = matched(reader.points, faces, cell_faces)
            _warn_of_unlisted_nodes(reader.node_ids[as_cells.touched_nodes(len(in_design)) & ~in_design])
            self.at_holes = _at_holes(reader.points, as_cells, cell_faces)[rows]


def _at_holes(points: Floats, faces: Cells, cell_faces: Cells) -> Bools:
    """The nodes at which a face seems to be missing. Elements, if there are any, tell that from a true hole."""
    if not cell_faces:
        return at_small_holes(points, faces)
    return left_out(points, faces, cell_faces).touched_nodes(len(points))


def _warn_of_unlisted_nodes(node_ids: Ints) -> None:
    if len(node_ids):
        _log.warning(
            "The elements under the design surface have nodes on it that it does not list: %s. "
            "A filter on the surface leaves them behind. Add them to the design surface.",
            listing("node", node_ids.tolist()),
        )
