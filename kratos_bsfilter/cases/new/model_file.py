"""The case's .mdpa: the user's cells and groups, with the conditions that Kratos needs on them."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..._arrays import Ints
from ...fem.mesh import Cells
from ...fem.topology import among
from ...formats.mdpa import Entities
from ...formats.mdpa.writer import plain
from ...formats.meshes import Group, GroupedMesh
from ...formats.meshes.grouped import PLANE_STRAIN, PLANE_STRESS, unused_name
from ..templates import MODEL_PART
from .materials import Material
from .regions import Regions

# The corotational shells are not linear.
_SHELLS = {3: "ShellThinElement3D3N", 4: "ShellThickElement3D4N"}
_SHELL_LAWS = {3: "LinearElasticPlaneStress2DLaw", 4: "ReissnerMindlinShellElasticConstitutiveLaw"}
_LAWS = {
    None: "LinearElastic3DLaw",
    PLANE_STRESS: "LinearElasticPlaneStress2DLaw",
    PLANE_STRAIN: "LinearElasticPlaneStrain2DLaw",
}


class ModelFile:
    """Has the names of the `design_surface` and the `fixed` parts, and the `materials` with their parts and laws."""

    def __init__(self, mesh: GroupedMesh, regions: Regions, materials: Sequence[Material] = ()) -> None:
        self._mesh, self._condition_count = mesh, 0
        self._entities: list[Entities] = []
        for block in mesh.cells:
            count = block.element.node_count
            name = _SHELLS[count] if mesh.is_shell else f"SmallDisplacementElement{mesh.domain_size}D{count}N"
            self._entities.append(Entities("Elements", name, block.ids, 0 * block.ids, mesh.node_ids[block.nodes]))
        element_ids = mesh.cell_ids
        self._parts: dict[str, dict[str, Ints]] = {}
        for name, group in mesh.groups.items():
            if (carriers := regions.loaded.get(name)) is not None:
                rows = [block.nodes for block in carriers] or [group.nodes[:, None]]
                conditions = self._conditions("LoadCondition", carriers.dim, rows)
            else:
                conditions = self._markers(self._sides(group))
            elements = np.sort(element_ids[group.cells])
            self._parts[name] = {"Nodes": mesh.node_ids[group.nodes], "Elements": elements, "Conditions": conditions}
        self.design_surface = self._add_design_surface(regions.design, regions.loaded)
        self.fixed = self._fixed_parts(regions)
        self.materials = [each for material in materials for each in self._with_laws(material, len(materials) == 1)]

    def _with_laws(self, material: Material, is_only: bool) -> list[tuple[str, str, Material]]:
        """The material with its part's full name and its law. A shell has a part for each type of its cells."""
        mesh, cells = self._mesh, self._mesh.cells.select(material.cells)
        if mesh.is_shell and len(cells.blocks) > 1:
            names = [f"{'all' if is_only else material.name}_{each.element.name}" for each in cells]
            parts = map(self._part_with, names, map(Cells, cells))
            return [(e, _SHELL_LAWS[block.element.node_count], material) for e, block in zip(parts, cells, strict=True)]
        law = _SHELL_LAWS[cells.blocks[0].element.node_count] if mesh.is_shell else _LAWS[mesh.plane]
        # In a plane, a load condition with a THICKNESS would not scale its pressure and its stiffness alike.
        if is_only and not mesh.plane:
            return [(MODEL_PART, law, material)]
        return [(self._part_with("all_elements" if is_only else material.name, cells), law, material)]

    def _part_with(self, name: str, cells: Cells) -> str:
        """The full name of a part with these elements and no conditions. The user may have one."""
        ids = np.sort(np.concatenate([block.ids for block in cells]))
        for own, part in self._parts.items():
            if np.array_equal(part.get("Elements", ()), ids) and not len(part.get("Conditions", ())):
                return f"{MODEL_PART}.{own}"
        name = self._add_nodes(name, np.flatnonzero(cells.touched_nodes(len(self._mesh.points))))
        self._parts[name]["Elements"] = ids
        return f"{MODEL_PART}.{name}"

    def _sides(self, group: Group) -> Cells:
        return group.edges if self._mesh.plane else group.faces

    def _markers(self, cells: Cells) -> Ints:
        """Adds conditions without a load, which keep these faces or edges. Returns their ids."""
        return self._conditions("Condition", cells.dim, (block.nodes for block in cells))

    def _conditions(self, family: str, dim: int, blocks: Iterable[Ints]) -> Ints:
        first, space = self._condition_count + 1, 3 if dim == 2 else self._mesh.domain_size
        for rows in blocks:
            ids = self._condition_count + 1 + np.arange(len(rows))
            name = f"{('Point', 'Line', 'Surface')[dim]}{family}{space}D{rows.shape[1]}N"
            self._entities.append(Entities("Conditions", name, ids, 0 * ids, self._mesh.node_ids[rows]))
            self._condition_count += len(rows)
        return np.arange(first, self._condition_count + 1)

    def _add_design_surface(self, faces: Cells, loaded: Iterable[str]) -> str:
        """Adds its part, unless the mesh has it, as an exported design does. Returns its name."""
        name = "design_surface"
        if name in self._mesh.groups and name not in loaded:
            old = self._sides(self._mesh.groups[name])
            if len(old) == len(faces) and among(faces, old).all():
                return name
        name = self._add_nodes(name, np.flatnonzero(faces.touched_nodes(len(self._mesh.points))))
        self._parts[name]["Conditions"] = self._markers(faces)
        return name

    def _fixed_parts(self, regions: Regions) -> list[str]:
        """The names of the filter's fixed regions.

        The bulk filter holds the rest of the skin by itself. A shell's filter knows only its design surface, so it gets
        a part for the rest.
        """
        cells, count = self._mesh.cells, len(self._mesh.points)
        if not self._mesh.is_shell:
            return regions.fixed
        on_design = regions.design.touched_nodes(count)
        names = [name for name in regions.fixed if (regions.groups.nodes_of(name) & on_design).any()]
        rest = cells.select(~among(cells, regions.design)).touched_nodes(count)
        return [*names, self._add_nodes("not_designed", np.flatnonzero(rest))] if (rest & on_design).any() else names

    def _add_nodes(self, name: str, nodes: Ints) -> str:
        """Adds a part with these nodes, and returns its name."""
        name = unused_name(name, self._parts)
        self._parts[name] = {"Nodes": self._mesh.node_ids[nodes]}
        return name

    def text(self) -> bytes:
        return plain(self._mesh.node_ids, self._mesh.points, self._entities, self._parts)
