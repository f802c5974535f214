"""Supports that hold nothing, and bodies that can move freely."""

import re
from itertools import islice

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...errors import listing
from ...fem.rigid import bodies, free_rotations
from .elements import is_only_mass
from .loads import variables_read_by
from .processes import Assignment, Processes, time_runs_on
from .structure import Group, Structure

_MOST_BODIES = 3
_USUAL_ITERATIONS = 100
_GROUND_SPRINGS = ("NODAL_DISPLACEMENT_STIFFNESS", "NODAL_ROTATIONAL_STIFFNESS")
# The rigid motions, in the order of the dofs, that cost an element no energy. The first match counts.
_FREE_MOTIONS = {
    "ShiftedBoundary": (0, 0, 0, 0, 0, 0),
    "Axisym": (0, 1, 0, 0, 0, 0),
    "Spring|Bushing|Cable|Membrane": (1, 1, 1, 0, 0, 0),
    "SmallDisplacement|Lagrangian|Shell|Beam|Truss": (1, 1, 1, 1, 1, 1),
}


def idle_supports(structure: Structure, processes: Processes, is_steady: bool) -> list[str]:
    """A warning for each support that holds nothing, or not for the whole run."""
    in_use = structure.dofs.any(axis=1) | structure.tied
    found = []
    for support in processes.supports:
        nodes = structure.nodes_in(support.part)
        if not nodes.any():
            cause = "holds nothing: the part has no nodes. List them in its SubModelPartNodes."
        elif not (nodes & in_use).any() and not processes.may_do_anything:
            cause = "holds nothing: no element with stiffness uses the part's nodes. Merge them with the structure's."
        elif is_steady and not support.active.any():
            effect = "holds in the first solve only" if support.acts_in_set_up else "holds nothing"
            cause = f"{effect}: {processes.missed_interval(support)}"
        elif is_steady and _lets_go(support, structure, processes):
            cause = (
                f'lets go after time {support.interval[1]:g}, where its "interval" ends, and the time advances '
                'with each iteration of the optimization. End the interval with "End".'
            )
        else:
            continue
        found.append(f"The support {support} {cause}")
    return found


def _lets_go(support: Assignment, structure: Structure, processes: Processes) -> bool:
    """Whether a support's "interval" ends within a usual run, with no other support left on some of its dofs."""
    if not processes.times or not time_runs_on(structure):
        return False
    horizon = processes.times[-1] + _USUAL_ITERATIONS * processes.time_step
    lost = support.held(structure) & structure.dofs
    for other in processes.supports:
        if other.interval[1] == "End" or other.interval[1] >= horizon:
            lost &= ~other.held(structure)
    return bool(lost.any())


def missing_supports(structure: Structure, processes: Processes, held: Bools) -> list[str]:
    """A warning for each of the first few bodies that can move rigidly."""
    stiff = [each for each in structure.elements if each.dofs.any() and not is_only_mass(each)]
    if not stiff:
        return []
    resisted = _resisted_motions(structure, processes, stiff)
    all_nodes = np.count_nonzero(structure.nodes_of(stiff))
    loose = (
        (nodes, motions)
        for nodes in bodies(len(held), [group.nodes for group in stiff])
        if (motions := _free_motions(structure, nodes, held[nodes], resisted[nodes]))
    )
    found = []
    for nodes, motions in islice(loose, _MOST_BODIES):
        ids = structure.node_ids[nodes]
        variables = "DISPLACEMENT or ROTATION" if structure.dofs[nodes, 3:].any() else "DISPLACEMENT"
        body, fix = f'"{structure.part.FullName()}"', f"Hold its {variables}"
        if len(nodes) < all_nodes:
            part = structure.smallest_part_with("Nodes", ids)
            body = f'a separate body in "{part}" ({listing("node", ids.tolist(), 3)})'
            fix = f"Join its nodes to the rest, or hold its {variables}"
        if held[nodes].any():
            cause, where = f"The supports leave {body} free to {motions}", "at more nodes or in more directions"
        else:
            cause, where = f"No support holds {body}", 'with a process in "constraints_process_list"'
        found.append(f"{cause}, so the static analysis has no unique solution. {fix} {where}.")
    return found


def _resisted_motions(structure: Structure, processes: Processes, stiff: list[Group]) -> Bools:
    """The rigid motions that something other than a fixity may resist, as [node, motion]."""
    resisted = np.zeros_like(structure.dofs)
    resisted[structure.tied] = True
    resisted[structure.nodes_of(each for each in structure.conditions if variables_read_by(each) is None)] = True
    springs_are_assigned = any(each.variable in _GROUND_SPRINGS for each in processes.assignments)
    for group in stiff:
        if "NodalConcentrated" in group.name and not (springs_are_assigned or group.has_nonzero(*_GROUND_SPRINGS)):
            continue
        free = np.array(next((v for k, v in _FREE_MOTIONS.items() if re.search(k, group.name)), [0] * 6), bool)
        if not group.dofs[2]:
            free[2:5] = False  # It lives in the plane.
        if group.has_nonzero("TRUSS_PRESTRESS_PK2"):
            free[3:] = False
        resisted[structure.nodes_of([group])] |= ~free
    return resisted


def _free_motions(structure: Structure, nodes: Ints, held: Bools, resisted: Bools) -> str:
    """The words for the rigid motions that are left to a body; "" if there are none."""
    stopped = (held | resisted).sum(axis=0) > 0
    has_rotation_dofs = bool(structure.dofs[nodes, 3:].any())
    along = [axis for axis, is_stopped in zip("XYZ", stopped, strict=False) if not is_stopped]
    about = list(map(_axis_name, free_rotations(structure.points[nodes], held[:, :3], stopped[3:], has_rotation_dofs)))
    motions = (("move along", along), ("turn about", about))
    return " and to ".join(f"{verb} {', '.join(axes)}" for verb, axes in motions if axes)


def _axis_name(direction: Floats) -> str:
    rounded = direction.round(3) + 0.0
    if np.count_nonzero(rounded) == 1:
        return "XYZ"[np.abs(rounded).argmax()]
    return f"the direction ({', '.join(f'{each:g}' for each in rounded)})"
