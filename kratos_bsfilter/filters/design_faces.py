"""Warns where the faces of a design surface may not be what the user meant."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Bools
from ..errors import listing
from ..fem.gaps import left_out
from ..fem.mesh import Mesh
from ..fem.topology import among, facets, skin_at, touching
from .regions import Region, held_components

_log = logging.getLogger(__name__)


def warn_of_frozen_nodes(mesh: Mesh, fixed: Sequence[Region], held: Bools) -> None:
    """Warns of design nodes that the bulk filter holds only because a face beside them seems to be missing."""
    if not mesh.volume:
        return
    on_design = mesh.faces.touched_nodes(len(held))
    boundary = skin_at(mesh.volume, on_design)
    _warn_of_foreign_faces(replace(mesh, faces=mesh.faces.select(~among(mesh.faces, boundary))), fixed)
    missing = left_out(mesh.points, mesh.faces, boundary)
    if not missing:
        return
    completed = held_components(replace(mesh, faces=mesh.faces + missing), fixed)
    frozen = (held & ~completed).any(axis=1) & on_design
    if frozen.any():
        _log.warning(
            "The design surface seems to lack %s. The bulk filter holds the boundary outside it, and so %s. "
            "Add what is missing to the design surface, or list its nodes as fixed if they are meant to stay.",
            listing("face", [tuple(row) for block in missing for row in mesh.node_ids[block.corners].tolist()]),
            listing("node", mesh.node_ids[frozen].tolist()),
        )


def _warn_of_foreign_faces(off_skin: Mesh, fixed: Sequence[Region]) -> None:
    """Warns of design faces that belong to no cell. One between two cells is in order, as an interface."""
    faces = off_skin.faces
    inner = facets(touching(off_skin.volume, faces.touched_nodes(len(off_skin.points))))
    is_foreign = ~among(faces, inner)
    for region in fixed:
        is_foreign &= ~faces.within(region.nodes & all(region.components))
    if is_foreign.any():
        block, _ = faces.locate(int(is_foreign.argmax()))
        _log.warning(
            "Some design faces match no faces of the volume's cells: %s. The boundary under them is held. "
            "Give the design surface the cells' own faces.",
            listing(block.noun, np.concatenate([each.ids for each in faces])[is_foreign].tolist()),
        )


def warn_of_holes(mesh: Mesh, at_holes: Bools, held: Bools) -> None:
    """Warns of free nodes at small holes, for the filters that work on the design surface alone."""
    moving = at_holes & ~held.all(axis=1)
    if moving.any():
        _log.warning(
            "The design surface seems to lack a face at %s. The filter takes the gap for a hole. "
            "Add the face to the design surface, unless the hole is meant.",
            listing("node", mesh.node_ids[moving].tolist()),
        )
