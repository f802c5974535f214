"""The groups that a request adds to a mesh, and those that it has no use for."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ...errors import SettingsError
from ...fem.mesh import Cells
from ...formats.meshes import Group, GroupedMesh
from ...formats.meshes.features import suggested
from ...formats.meshes.grouped import plain_name, unused_name
from ...formats.meshes.groups import Groups
from ...formats.meshes.problem import Problem
from ...formats.meshes.selecting import selected
from .request import CASE, Request

JOINTS = "material_joints"


def _wanted(request: Request) -> set[str]:
    """The names in its options, in lower case, with and without what follows a colon."""
    words = [each.name for each in request.entries if each.option != CASE] + [e.group for e in request.group_values]
    words += [*request.symmetry, *request.design, *request.keep, request.stress_region or ""]
    return {plain_name(name).casefold() for word in words if word for name in (word, word.rpartition(":")[0] or word)}


def add_groups(mesh: GroupedMesh, request: Request) -> Callable[[], dict[str, tuple[Group, str]]]:
    """Adds the groups of --group, and the suggested ones that options name.

    Returns a function that gives all suggestions, since finding them takes time.
    """
    own = replace(mesh, groups=dict(mesh.groups))
    suggestions = cache(lambda: suggested(own))
    for given, *words in request.group:
        if (name := plain_name(given)).casefold() in map(str.casefold, mesh.groups):
            raise SettingsError(f'--group "{name}" has the name of another group. Give it a new one.')
        try:
            mesh.groups[name] = selected(mesh, words)
        except SettingsError as error:
            raise SettingsError(f'--group "{name}": {error}') from None
    unknown = _wanted(request) - set(map(str.casefold, mesh.groups))
    if any(name.startswith(("flat_", "bore_", "edge_")) for name in unknown):
        mesh.groups |= {name: group for name, (group, _) in suggestions().items() if name in unknown}
    return suggestions


def with_joints(mesh: GroupedMesh, request: Request, joints: Cells) -> Request:
    """Adds the group of the joints between materials, and returns a request that keeps it unless --design names it."""
    if not joints:
        return request
    group, name = Groups(mesh).with_sides(joints), JOINTS
    if not (name in mesh.groups and np.array_equal(mesh.groups[name].nodes, group.nodes)):  # An export has it already.
        name = unused_name(JOINTS, mesh.groups)
    mesh.groups[name] = group
    design = [each for each in request.design if each.casefold() != name]
    if len(design) < len(request.design):
        return replace(request, design=design)
    return replace(request, keep=[*request.keep, name])


def without_layers(mesh: GroupedMesh, request: Request, deck: Problem | None) -> GroupedMesh:
    """The mesh without the groups of cells that a deck lists only to name their faces.

    A remeshing would have to keep their jagged backs.
    """
    if not deck:
        return mesh
    used = _wanted(request) | {each.group.casefold() for each in deck.entries}
    layers = {name for each in deck.layers if (name := mesh.names.get(each, "")).casefold() not in used}
    needed = {name: e for name, e in mesh.groups.items() if name not in layers or len(e.cells) in (0, len(mesh.cells))}
    return replace(mesh, groups=needed)
