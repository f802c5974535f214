"""A model part as a mesh with groups."""

from collections.abc import Iterable

import numpy as np

from ...fem.mesh import Cells
from ...formats.meshes import Group, GroupedMesh
from ...formats.meshes.grouped import PLANE_STRESS
from ..arrays import model
from ..responses.structural.elements import blocks_by_type
from ..soundness.structure import Structure


def view_of(structure: Structure, part_names: Iterable[str]) -> GroupedMesh:
    """The structure with a group for each named part. A group's faces and edges are its conditions, with their ids."""
    cells = Cells(*blocks_by_type(structure.elements, "element").values())
    sides, groups = Cells(*blocks_by_type(structure.conditions, "condition").values()), {}
    for name in part_names:
        part = model.sub_model_part(structure.root, name, "sub_model_part_name")
        own = Cells(*(block.select(np.isin(block.ids, part.Conditions.IdsList())) for block in sides))
        groups[name] = Group(np.flatnonzero(structure.nodes_in(part)), faces=own.of_dim(2), edges=own.of_dim(1))
    plane = None if structure.dofs[:, 2].any() else PLANE_STRESS
    return GroupedMesh(structure.points, structure.node_ids, cells, groups, [], plane)
