"""What a deck's supports, loads and couplings mean for the shape."""

from collections.abc import Collection

import numpy as np

from ...fem.mesh import Cells
from ...formats.meshes.groups import Groups
from ...formats.meshes.problem import RIGID, FaceLoad, NodalLoad, Problem, Support
from ...formats.meshes.problem.kinematics import axes_of
from .planes import Symmetry, is_level


class DeckRegions:
    """The `rigid` groups keep their nodes in place, and the `pressed` ones do unless --design names them.

    `planes` are the supports that are planes of symmetry, and `carriers` the sides over which a group's load spreads.
    """

    def __init__(self, groups: Groups, deck: Problem, keep: Collection[str]) -> None:
        self._groups, self._deck = groups, deck
        supports = [each for case in deck.cases for each in case.supports if each.group]
        self.planes = [plane for each in supports if each.group not in keep and (plane := self._plane(each))]
        loads = [load for case in deck.cases for _, load in case.loads if isinstance(load, NodalLoad | FaceLoad)]
        even = [each.group for each in loads if isinstance(each, FaceLoad) and each.is_uniform]
        others = (each.group for each in (*self._holding(supports), *deck.links, *deck.attached, *loads))
        self.rigid = [name for name in dict.fromkeys(others) if name and name not in even]
        is_all_pressed = groups.skin.within(groups.nodes_of(*self.rigid, *filter(None, even))).all()
        self.pressed = [] if is_all_pressed else list(filter(None, even))
        spread = [e.group for e in loads if e.sides] + [each.group for each in deck.couplings if each.kind != RIGID]
        self.carriers: dict[str, Cells] = {name: own for name in spread if name and (own := groups.covered_by(name))}

    def _holding(self, supports: list[Support]) -> list[Support]:
        """The supports but for those that only repeat the planes, or that hold all nodes, as a sheet's may."""
        mesh, names = self._groups.mesh, {each.group for each in self.planes}
        is_free = np.tile(mesh.dofs, (len(mesh.points), 1))
        for each in supports:
            nodes = mesh.groups[each.group].nodes
            if each.group in names or (each.is_uniform and len(nodes) == len(mesh.points)):
                is_free[nodes] &= ~each.held
        return [e for e in supports if e.values.any() or (is_free[mesh.groups[e.group].nodes] & e.held).any()]

    def _plane(self, support: Support) -> Symmetry | None:
        """The plane of symmetry, if the support is on a cut that all load cases hold as a mirror image would."""
        groups, mesh, deck = self._groups, self._groups.mesh, self._deck
        same = [[each for each in case.supports if each.group == support.group] for case in deck.cases]
        if not all(len(e) == 1 and np.array_equal(e[0].held, support.held) and not e[0].values.any() for e in same):
            return None
        axes = axes_of(mesh, deck, support.node_ids)[:, :3, :3]
        held = support.held[:3] & np.abs(axes[0][:, mesh.dofs[:3]]).any(axis=1)
        if held.sum() != 1 or (mesh.is_shell and not np.array_equal(support.held[3:], ~held)):
            return None
        normals, nodes = axes[:, held.argmax()], groups.nodes_of(support.group)
        normal = normals[0] * np.sign(normals[0, np.abs(normals[0]).argmax()]) + 0.0
        if (np.abs(normals @ normal) < 1 - 1e-8).any() or not is_level(mesh.points[nodes], normal):
            return None
        heights = (mesh.points - mesh.points[nodes][0]) @ normal
        is_in_plane = np.abs(heights) <= 1e-4 * np.ptp(mesh.points, axis=0).max()
        is_held = groups.nodes_of(*(each.group for each in deck.cases[0].supports if each.group))
        is_cut = groups.boundary.within(nodes).any() and len(np.unique(np.sign(heights[~is_in_plane]))) == 1
        return Symmetry(support.group, normal) if is_cut and is_held[is_in_plane].all() else None
