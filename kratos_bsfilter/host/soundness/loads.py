"""Loads that do nothing, and analyses that have none."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import KratosMultiphysics as KM
import numpy as np

from ..._arrays import Bools, Ints
from ..arrays.model import collected
from .processes import Assignment, Processes
from .structure import Group, Structure, variable

GRAVITY = "VOLUME_ACCELERATION"
IDLE = "does nothing:"  # in each warning of an idle load, and only there
_PRESSURES = ("PRESSURE", "POSITIVE_FACE_PRESSURE", "NEGATIVE_FACE_PRESSURE")
_READERS = {
    "PointLoadCondition": ("POINT_LOAD",),
    "PointMomentCondition": ("POINT_MOMENT",),
    "SurfaceLoadCondition": ("SURFACE_LOAD", *_PRESSURES),
    "LineLoadCondition2D": ("LINE_LOAD", *_PRESSURES),
    "LineLoadCondition": ("LINE_LOAD",),
}
READ_FROM_CONDITIONS = sorted({name for names in _READERS.values() for name in names})
READ_FROM_NODES = [name for name in (*READ_FROM_CONDITIONS, GRAVITY) if name != "PRESSURE"]
_LOADS = (*READ_FROM_CONDITIONS, GRAVITY, "FORCE", "MOMENT", "BODY_FORCE")
_INNER_LOADS = (
    "TRUSS_PRESTRESS_PK2",
    "PRESTRESS_VECTOR",
    "INITIAL_STRAIN_VECTOR",
    "INITIAL_STRESS_VECTOR",
    "IMPOSED_Z_STRAIN_VALUE",
    "THERMAL_EXPANSION_COEFFICIENT",
)


@dataclass(frozen=True)
class _Load:
    variable: str
    place: str
    ids: Ints  # of the nodes or conditions
    components: Bools


def variables_read_by(conditions: Group) -> tuple[str, ...] | None:
    """The load variables that a type of condition reads; None for a type that we do not know."""
    if conditions.is_bare:
        return ()
    name = re.sub("^(SmallDisplacement|Axisym)", "", conditions.name)
    return next((names for start, names in _READERS.items() if name.startswith(start)), None)


def idle_loads(structure: Structure, processes: Processes, held: Bools, of_others: list[Assignment]) -> list[str]:
    """A warning for each load that does nothing. `of_others` are the assignments of the case's other analyses."""
    movable = structure.dofs & ~held
    movable[structure.tied] = True
    if processes.may_do_anything:
        movable[~structure.dofs.any(axis=1)] = True  # It may yet tie these nodes.
    for support in processes.supports:
        if not support.active.all():
            movable |= support.held(structure) & structure.dofs
    found = []
    for index, each in enumerate(processes.assignments):
        if each.variable not in _LOADS or each.fixes.any():
            continue
        earlier, later = processes.assignments[:index], processes.assignments[index + 1 :]
        if not each.nonzero.any():
            takes_off = any(other.nonzero.any() and _overlap(each, other) for other in earlier + later + of_others)
            cause = None if takes_off else "its value is zero. Give it a value, or remove it."
        elif not each.active.any() and not each.acts_in_set_up:
            cause = processes.missed_interval(each)
        elif processes.times and (winner := _overwriter(each, later)):
            cause = f"the later {winner} overwrites it, as Kratos does not add them. Give their sum in one process."
        else:
            cause = _cause(_Load(each.variable, each.place, ids_of(each), each.nonzero), structure, movable)
        if cause:
            found.append(f"The load {each} {IDLE} {cause}")
    for load in stored_loads(structure, processes.assignments + of_others):
        if cause := _cause(load, structure, movable):
            part = structure.smallest_part_with(load.place.title(), load.ids)
            found.append(f'The {load.variable} stored on {load.place} of "{part}" {IDLE} {cause}')
    return found


def missing_load(structure: Structure, processes: Processes, held: Bools) -> list[str]:
    """A warning if nothing can load the structure."""
    is_loaded = (
        processes.may_load
        or any(_may_load(each) for each in processes.assignments)
        or any(stored_loads(structure, []))
        or structure.tied.any()  # A constraint may prescribe a gap.
        or any(variables_read_by(group) is None for group in structure.conditions)
        or (structure.field("DISPLACEMENT").astype(bool) & held[:, :3]).any()
        or (structure.field("ROTATION").astype(bool) & held[:, 3:]).any()
        or structure.field("TEMPERATURE").any()
        or any(group.has_nonzero(*_INNER_LOADS) for group in structure.elements)
        or any(group.has_nonzero(GRAVITY) and has_mass(group) for group in structure.elements)
    )
    if is_loaded:
        return []
    return [f'Nothing loads "{structure.part.FullName()}", so it does not deform. Add a load to "loads_process_list".']


def _may_load(assignment: Assignment) -> bool:
    if assignment.variable in ("DISPLACEMENT", "ROTATION"):
        return bool((assignment.nonzero & assignment.fixes).any())
    # A load that does nothing has a finding of its own.
    return assignment.variable in _LOADS or bool(assignment.nonzero.any())


def ids_of(assignment: Assignment) -> Ints:
    """The ids of the nodes, conditions or elements that get the value."""
    return getattr(assignment.part, assignment.place.split()[-1].title()).IdsList()


def _overlap(one: Assignment, other: Assignment) -> bool:
    return (one.variable, one.place) == (other.variable, other.place) and bool(
        np.isin(ids_of(one), ids_of(other)).any()
    )


def _overwriter(load: Assignment, later: list[Assignment]) -> Assignment | None:
    """The process after which nothing is left of a load."""
    left = np.tile(load.nonzero, (len(ids_of(load)), 1))
    for other in later:
        if _overlap(load, other) and other.active.any() and other.active[load.active].all():
            left[np.isin(ids_of(load), ids_of(other))] &= ~other.sets
            if not left.any():
                return other
    return None


def stored_loads(structure: Structure, assignments: list[Assignment]) -> Iterator[_Load]:
    """The loads that are in the model already, as from the mesh file, where these processes did not put them."""
    stored = [(name, "nodes", structure.node_ids, structure.field(name)) for name in READ_FROM_NODES]
    if len(conditions := structure.part.Conditions):
        for name in READ_FROM_CONDITIONS:
            values = collected(KM.TensorAdaptors.VariableTensorAdaptor(conditions, variable(name)))
            stored.append((name, "conditions", conditions.IdsList(), values.reshape(len(conditions), -1)))
    for name, place, ids, values in stored:
        loaded = values.any(axis=1)
        for each in assignments:
            if (each.variable, each.place) == (name, place):
                loaded &= ~np.isin(ids, ids_of(each))
        if loaded.any():
            yield _Load(name, place, ids[loaded], np.count_nonzero(values[loaded], axis=0) > 0)


def _cause(load: _Load, structure: Structure, movable: Bools) -> str | None:
    """Why a load of some size does not reach a dof that can move."""
    if not len(load.ids):
        kind = load.place.split()[-1]
        needed = f"each a {_reader_of(load.variable)}, " if kind == "conditions" else ""
        return f"the part has no {kind}. Give it some, {needed}in its SubModelPart{kind.title()}."
    is_gravity = load.variable == GRAVITY
    if load.place == "nodes" and load.variable in READ_FROM_NODES:
        nodes = np.isin(structure.node_ids, load.ids)
        groups = structure.elements if is_gravity else structure.conditions
        rows = [(group, nodes[group.nodes].any(axis=1)) for group in groups]
    elif load.place == "conditions" and not is_gravity:
        rows = [(group, np.isin(group.ids, load.ids)) for group in structure.conditions]
    else:
        return _misplaced(load)
    reached = [(group, group.nodes[chosen]) for group, chosen in rows if chosen.any()]
    if is_gravity:
        carriers = [(group, nodes) for group, nodes in reached if has_mass(group)]
        if reached and not carriers:
            return "the elements there have no DENSITY. Give it in the materials file."
    else:
        if any(variables_read_by(group) is None for group, _ in reached):
            return None
        carriers = [(group, nodes) for group, nodes in reached if load.variable in (variables_read_by(group) or ())]
        if not carriers:
            return _unread(load, [group for group, _ in reached])
    if any(_acts_on(load, structure, *each, movable) for each in carriers):
        return None
    if any(_acts_on(load, structure, *each, structure.dofs) for each in carriers):
        return "supports hold all its nodes in its direction. Move the load or the support."
    if any(structure.dofs[nodes].any() for _, nodes in carriers):
        return "the elements there have no dof in its direction. Change the direction, or the type of element."
    return "no element with stiffness uses its nodes. Merge them with the structure's nodes."


def _acts_on(load: _Load, structure: Structure, group: Group, nodes: Ints, dofs: Bools) -> bool:
    """Whether a load on these cells has a component along one of the marked dofs."""
    axes = slice(3, 6) if load.variable == "POINT_MOMENT" else slice(0, 3)
    directions = load.components
    if load.variable == GRAVITY and "Beam" in group.name and dofs[nodes, 3:].any():
        return True  # A beam's weight also bends it between held nodes.
    if load.variable in _PRESSURES:
        edges = structure.points[nodes[:, 1:]] - structure.points[nodes[:, :1]]
        normals = np.abs(np.cross(edges[:, 0], edges[:, 1] if group.dim == 2 else (0, 0, 1)))
        directions = normals > 1e-9 * normals.max(axis=1, keepdims=True)
    return bool((dofs[:, axes][nodes].any(axis=1) & directions & group.dofs[axes]).any())


def has_mass(group: Group) -> bool:
    if not re.search("SmallDisplacement|Lagrangian|Shell|Beam|Truss|Cable|Membrane", group.name):
        return True
    has_layers = any(each.NumberOfSubproperties() for each in group.materials)
    return has_layers or group.has_nonzero("DENSITY", "SHELL_ORTHOTROPIC_LAYERS")


def _reader_of(name: str) -> str:
    return next((reader.removesuffix("2D") for reader, names in _READERS.items() if name in names), "load condition")


def _misplaced(load: _Load) -> str | None:
    if load.variable == GRAVITY:
        fix = "Assign it to nodes, with assign_vector_by_direction_process"
    elif load.variable in READ_FROM_CONDITIONS:
        fix = f"Assign it to conditions of the type {_reader_of(load.variable)}"
    else:
        return None  # An element of another application may read it.
    return f"Kratos does not read this variable from {load.place}. {fix}."


def _unread(load: _Load, groups: list[Group]) -> str:
    reader = _reader_of(load.variable)
    if load.place == "nodes":
        return f"only a {reader} passes it on, and none has these nodes. Add such conditions to the mesh."
    if not groups:
        return "its conditions are not in the analysis' computing model part. Add them to it."
    types = " and ".join(sorted({group.name for group in groups}))
    if read := sorted({name for group in groups for name in variables_read_by(group) or ()}):
        return f"conditions of the type {types} do not read it. Assign {' or '.join(read)} instead."
    return f"conditions of the type {types} carry no load. Make each of them a {reader} in the mesh."
