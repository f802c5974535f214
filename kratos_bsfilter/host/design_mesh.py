"""Finds the faces of a design surface, and the volume behind it."""

from typing import Any

import numpy as np

from ..errors import MeshError, listing
from ..fem.mesh import Cells, Mesh
from ..fem.topology import distinct, skin
from . import model


class DesignMesh:
    """The mesh of a filter: on all nodes of the root with `bulk`, else on those of the design surface."""

    def __init__(self, surface: Any, bulk: bool) -> None:
        if surface.NumberOfNodes() == 0:
            raise MeshError(
                f'The design surface "{surface.FullName()}" is empty. List its nodes in that sub model part.'
            )
        root = surface.GetRootModelPart()
        reader, dim = model.CellReader(root), model.domain_dim(root)
        in_design = model.marked(reader.node_ids, surface)
        parent_elements = reader.elements(root) if bulk else None

        def inside(cells: Cells, face_dim: int) -> Cells:
            cells = cells.of_dim(face_dim)
            return distinct(cells.select(cells.within(in_design)))

        def covers(cells: Cells) -> bool:
            return bool(cells.touched_nodes(len(in_design))[in_design].all())

        own = reader.conditions(surface) + reader.elements(surface)
        faces = inside(own, dim - 1)
        needs_parent = not covers(faces)
        if needs_parent:
            parent_elements = parent_elements or reader.elements(root)
            around = own + reader.conditions(root) + parent_elements + skin(parent_elements.of_dim(dim))
            faces = inside(around, dim - 1)
            if dim == 2 and not bulk and not covers(faces):  # The design "surface" is the 2D domain itself.
                faces = inside(around, 2) or faces

        self.topology = model.Topology(surface, *[root] * (bulk or needs_parent))
        if bulk:
            volume = (parent_elements or Cells()).of_dim(dim)
            outside = in_design & ~volume.touched_nodes(len(in_design))
            if volume and outside.any():
                nodes = listing("node", reader.node_ids[outside].tolist())
                raise MeshError(
                    f"The design surface has nodes outside the volume: {nodes}. "
                    'Take them out of it, or use "helmholtz_surface".'
                )
            self.mesh, self.in_design = Mesh(reader.points, reader.node_ids, faces, volume), in_design
        else:
            node_ids = surface.Nodes.IdsList()
            points = reader.points[model.positions(reader.node_ids, node_ids)]
            self.mesh = Mesh(points, node_ids, faces.renumbered(model.positions(node_ids, reader.node_ids)))
            self.in_design = np.ones(len(node_ids), bool)
