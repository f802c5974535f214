"""What the named groups stand for: where the part is held, where it is loaded, and what may change."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Bools, Floats
from ...errors import SettingsError
from ...fem.geometry import integrate, measures, unit
from ...fem.mesh import Cells
from ...fem.topology import among, distinct, edges_at, hinges, skin
from ...formats.meshes import Group, GroupedMesh
from ...formats.meshes.grouped import counted
from .request import Request

_SMOOTH = np.cos(np.radians(30))
_LEAST_COVER = 0.8  # of a set's nodes, for it to mean faces or edges


@dataclass(frozen=True)
class Load:
    group: str
    force: Floats
    carriers: Cells  # faces or edges; with none, the group's nodes share the force
    size: float  # their area, length or number
    is_designed: bool

    def __str__(self) -> str:
        on = counted(len(self.carriers) or int(self.size), ("node", "edge", "face")[self.carriers.dim])
        return f"{self.group}: ({', '.join(f'{each:g}' for each in self.force)}) in all, on {on}"


class Regions:
    def __init__(self, mesh: GroupedMesh, request: Request) -> None:
        self._mesh = mesh
        self.supports, self.keep, self._designed = (
            list(dict.fromkeys(mesh.name_of(name, option) for name in names))
            for option, names in (
                ("--support", request.supports),
                ("--keep", request.keep),
                ("--design", request.design),
            )
        )
        for option, names in (("--support", self.supports), ("--keep", self.keep)):
            if both := set(names).intersection(self._designed):
                raise SettingsError(f'"{min(both)}" is given to --design, but {option} keeps its shape. Choose one.')
        forces: dict[str, Floats] = {}
        for wanted, force in request.loads:
            name = mesh.name_of(wanted, "--load")
            forces[name] = forces.get(name, np.zeros(3)) + force
        self.loads = [self._load(name, force) for name, force in forces.items()]
        loaded = [each.group for each in self.loads if not each.is_designed]
        self.fixed = list(dict.fromkeys([*self.supports, *loaded, *self.keep]))
        self.design = self._design_faces()

    @cached_property
    def surface(self) -> Cells:
        return skin(self._mesh.cells) if self._mesh.cells.dim == 3 else self._mesh.cells

    def nodes_of(self, *names: str) -> Bools:
        marked = np.zeros(len(self._mesh.points), bool)
        for name in names:
            marked[self._mesh.groups[name].nodes] = True
        return marked

    def _load(self, name: str, force: Floats) -> Load:
        group = self._mesh.groups[name]
        if not force.any():
            raise SettingsError(f'The --load on "{name}" is zero. Give its total force in x, y and z.')
        if self.nodes_of(*self.supports)[group.nodes].all():
            raise SettingsError(f'--support holds all nodes of "{name}", so its --load does nothing. Move one of them.')
        carriers = self._faces_of(name) or group.edges or self._edges_between(name)
        size = float(measures(self._mesh.points, carriers).sum()) if carriers else len(group.nodes)
        return Load(name, force, carriers, size, name in self._designed)

    def _faces_of(self, name: str) -> Cells:
        group, nodes = self._mesh.groups[name], self.nodes_of(name)
        if group.faces:
            return group.faces
        if len(group.cells):
            cells = self._mesh.cells.select(np.isin(np.arange(len(self._mesh.cells)), group.cells))
            return cells if cells.dim == 2 else self.surface.select(among(self.surface, skin(cells)))
        if group.edges:
            return Cells()
        inside = self.surface.within(nodes)
        if inside.any():
            # A face may only cut the corner of a side that the set does not mean.
            smooth = self._hinges[1]
            beside = self._hinges[0][smooth]
            has_inside, has_outside = (
                np.bincount(beside.ravel(), marks[beside[:, ::-1]].ravel(), len(inside)) > 0
                for marks in (inside, ~inside)
            )
            if (inside & (has_inside | ~has_outside)).any():
                inside &= has_inside | ~has_outside
        return self._if_covering(self.surface.select(inside), group)

    @cached_property
    def _hinges(self) -> tuple[np.ndarray, Bools, np.ndarray]:
        """The two faces at each edge of the surface, whether they meet smoothly, and the edge's ends."""
        joints, normals = hinges(self.surface), unit(integrate(self._mesh.points, self.surface)[1])
        return (
            joints.faces,
            np.sum(normals[joints.faces[:, 0]] * normals[joints.faces[:, 1]], axis=1) > _SMOOTH,
            joints.ends,
        )

    def _edges_between(self, name: str) -> Cells:
        """Sharp and free edges come first, since others may only cut a corner."""
        group = self._mesh.groups[name]
        edges = distinct(edges_at(self.surface, self.nodes_of(name)))
        if not edges:
            return edges
        _, smooth, ends = self._hinges
        flat = Cells(replace(edges.blocks[0], nodes=ends[smooth], ids=np.arange(smooth.sum())))
        return self._if_covering(edges.select(~among(edges, flat)), group) or self._if_covering(edges, group)

    def _if_covering(self, cells: Cells, group: Group) -> Cells:
        covered = cells.touched_nodes(len(self._mesh.points))[group.nodes]
        return cells if covered.mean() >= _LEAST_COVER else Cells()

    def _design_faces(self) -> Cells:
        faces = self.surface
        if self._designed:
            named = Cells()
            for name in self._designed:
                if not among(own := self._faces_of(name), faces).any():
                    raise SettingsError(
                        f'--design names "{name}", which has no face on the skin. Name a group of faces.'
                    )
                named += own
            faces = faces.select(among(faces, named))
        is_fixed = faces.within(self.nodes_of(*self.fixed))
        if is_fixed.all():
            raise SettingsError(
                "Nothing is left to design: supports, loads and --keep cover all of the design surface. "
                "Name smaller groups. A loaded group may change its shape if --design names it too."
            )
        return faces.select(~is_fixed) if self._mesh.cells.dim == 3 else faces
