"""An .mdpa as a mesh with groups: its sub model parts."""

import numpy as np

from ..mdpa import Mdpa, ShapeOf
from .grouped import PLANE_STRESS, Draft, Rows


def draft_of(source: Mdpa, shape_of: ShapeOf) -> Draft:
    draft = Draft(source.path)
    draft.add_nodes(source.node_ids, source.points)
    shaped = [
        (each.kind, Rows(shape, each.ids, each.nodes))
        for each in source.entities
        if len(each.ids) and (shape := shape_of(each))
    ]
    draft.cells = [rows for kind, rows in shaped if kind == "Elements"] or [rows for _, rows in shaped]
    if any(each.kind == "Elements" and "2D" in each.type_name for each in source.entities):
        draft.plane = PLANE_STRESS  # The law is in another file.
    for name, part in source.parts.items():
        draft.groups[name].nodes.append(part["Nodes"])
        draft.groups[name].cells += [rows.select(np.isin(rows.ids, part[kind])) for kind, rows in shaped]
    if unread := sorted({each.name for each in source.blocks if each.name.endswith(("alData", "Constraints"))}):
        draft.notes.append(f"Only the mesh and its groups are read, and not these blocks: {', '.join(unread)}.")
    return draft
