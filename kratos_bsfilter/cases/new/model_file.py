"""The case's .mdpa: the user's cells and groups, with the conditions that Kratos needs on them."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..._arrays import Ints
from ...fem.elements import element_with
from ...fem.mesh import Cells
from ...fem.topology import among
from ...formats.mdpa import Entities
from ...formats.mdpa.writer import plain
from ...formats.meshes import Group, GroupedMesh
from ...formats.meshes.grouped import unused_name
from ..templates import MODEL_PART
from .regions import Regions

# The corotational shells are not linear, and so Kratos' gradients of them are wrong.
_SHELLS = {3: "ShellThinElement3D3N", 4: "ShellThickElement3D4N"}
_SHELL_LAWS = {3: "LinearElasticPlaneStress2DLaw", 4: "ReissnerMindlinShellElasticConstitutiveLaw"}
_LOAD_CONDITIONS = ("PointLoadCondition", "LineLoadCondition", "SurfaceLoadCondition")


def with_linear_shells(mesh: GroupedMesh) -> GroupedMesh:
    """Kratos has no quadratic shell."""
    if mesh.cells.dim == 3 or not any(block.element.extra_nodes for block in mesh.cells):
        return mesh
    used = _corners(mesh.cells).touched_nodes(len(mesh.points))
    new_index = np.cumsum(used) - 1
    groups = {
        name: Group(new_index[nodes], each.cells, each.faces, _corners(each.edges).renumbered(new_index))
        for name, each in mesh.groups.items()
        if len(nodes := each.nodes[used[each.nodes]])
    }
    notes = [*mesh.notes, "Kratos' shells are linear, so the middle nodes are left out."]
    return GroupedMesh(
        mesh.points[used], mesh.node_ids[used], _corners(mesh.cells).renumbered(new_index), groups, notes
    )


def _corners(cells: Cells) -> Cells:
    return Cells(
        *(replace(e, element=element_with(e.element.dim, e.element.corner_count), nodes=e.corners) for e in cells)
    )


class ModelFile:
    def __init__(self, mesh: GroupedMesh, regions: Regions) -> None:
        self._mesh, self._condition_count = mesh, 0
        self._entities: list[Entities] = []
        for block in mesh.cells:
            count = block.element.node_count
            name = f"SmallDisplacementElement3D{count}N" if mesh.cells.dim == 3 else _SHELLS[count]
            self._entities.append(Entities("Elements", name, block.ids, 0 * block.ids, mesh.node_ids[block.nodes]))
        element_ids, loads = np.concatenate([block.ids for block in mesh.cells]), {e.group: e for e in regions.loads}
        self._parts: dict[str, dict[str, Ints]] = {}
        for name, group in mesh.groups.items():
            if load := loads.get(name):
                rows = [block.nodes for block in load.carriers] or [group.nodes[:, None]]
                conditions = self._conditions(_LOAD_CONDITIONS[load.carriers.dim], rows)
            else:
                conditions = self._conditions("SurfaceCondition", (block.nodes for block in group.faces))
            elements = np.sort(element_ids[group.cells])
            self._parts[name] = {"Nodes": mesh.node_ids[group.nodes], "Elements": elements, "Conditions": conditions}
        self.design_surface = self._add_design_surface(regions.design, loads)
        self.fixed = self._fixed_parts(regions)
        self.laws = self._laws()

    def _laws(self) -> dict[str, str]:
        """By the full name of the part that has each."""
        cells = self._mesh.cells
        if cells.dim == 3:
            return {MODEL_PART: "LinearElastic3DLaw"}
        if len(cells.blocks) == 1:
            return {MODEL_PART: _SHELL_LAWS[cells.blocks[0].element.node_count]}
        names = [self._add_cells(f"all_{block.element.name}", Cells(block)) for block in cells]
        return {
            f"{MODEL_PART}.{n}": _SHELL_LAWS[block.element.node_count] for n, block in zip(names, cells, strict=True)
        }

    def _add_cells(self, name: str, cells: Cells) -> str:
        name = self.add_nodes(name, np.flatnonzero(cells.touched_nodes(len(self._mesh.points))))
        self._parts[name]["Elements"] = np.sort(np.concatenate([block.ids for block in cells]))
        return name

    def _conditions(self, family: str, blocks: Iterable[Ints]) -> Ints:
        first = self._condition_count + 1
        for rows in blocks:
            ids = self._condition_count + 1 + np.arange(len(rows))
            name = f"{family}3D{rows.shape[1]}N"
            self._entities.append(Entities("Conditions", name, ids, 0 * ids, self._mesh.node_ids[rows]))
            self._condition_count += len(rows)
        return np.arange(first, self._condition_count + 1)

    def _add_design_surface(self, faces: Cells, loaded: Iterable[str]) -> str:
        """An exported design has one already."""
        old = self._mesh.groups.get("design_surface")
        if old and "design_surface" not in loaded and len(old.faces) == len(faces) and among(faces, old.faces).all():
            return "design_surface"
        name = self.add_nodes("design_surface", np.flatnonzero(faces.touched_nodes(len(self._mesh.points))))
        self._parts[name]["Conditions"] = self._conditions("SurfaceCondition", (block.nodes for block in faces))
        return name

    def _fixed_parts(self, regions: Regions) -> list[str]:
        """The bulk filter holds the rest of the skin by itself. A shell's filter knows only its design surface."""
        cells, count = self._mesh.cells, len(self._mesh.points)
        if cells.dim == 3:
            return regions.fixed
        on_design = regions.design.touched_nodes(count)
        names = [name for name in regions.fixed if (regions.nodes_of(name) & on_design).any()]
        rest = cells.select(~among(cells, regions.design)).touched_nodes(count)
        return [*names, self.add_nodes("not_designed", np.flatnonzero(rest))] if (rest & on_design).any() else names

    def add_nodes(self, name: str, nodes: Ints) -> str:
        """Returns the new part's name."""
        name = unused_name(name, self._parts)
        self._parts[name] = {"Nodes": self._mesh.node_ids[nodes]}
        return name

    def add_all_elements(self) -> str:
        """Returns the name of a part with all of them; the user may have one."""
        whole = (name for name, part in self._parts.items() if len(part.get("Elements", ())) == len(self._mesh.cells))
        return next(whole, None) or self._add_cells("all_elements", self._mesh.cells)

    def text(self) -> bytes:
        return plain(self._mesh.node_ids, self._mesh.points, self._entities, self._parts)
