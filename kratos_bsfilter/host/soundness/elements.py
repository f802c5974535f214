"""Elements that add no stiffness."""

import re
from collections import defaultdict
from typing import Any

import KratosMultiphysics as KM
import numpy as np

from ...errors import listing
from .structure import Group, Structure, variable

_PLAIN_LAWS = re.compile("LinearElastic(3D|Plane|Axisym)|(Truss|Beam)ConstitutiveLaw")
_SECTIONS = {1: "CROSS_AREA", 2: "THICKNESS"}
_REPLACEMENTS = {
    1: "a beam or truss element",
    2: "a shell element, or in 2D a SmallDisplacementElement",
    3: "a solid element such as SmallDisplacementElement3D{}N",
}


def is_only_mass(group: Group) -> bool:
    return "MassElement" in group.name


def idle_elements(structure: Structure, is_static: bool) -> list[str]:
    """A warning for each type of element that adds no stiffness."""
    if not structure.elements:
        return [
            f'"{structure.part.FullName()}" has no elements, so nothing carries a load. '
            "Add them to the mesh file, or create them from its geometries with a modeler."
        ]
    stiff = [group for group in structure.elements if not group.is_bare and not is_only_mass(group)]
    carried = structure.nodes_of(stiff) | structure.tied
    by_cause = defaultdict(list)
    for group in structure.elements:
        if cause := _cause(group, is_static, is_carried=bool(carried[group.nodes].all())):
            by_cause[group.name, cause].append(group.ids)
    found = []
    for (name, cause), id_lists in by_cause.items():
        ids = np.sort(np.concatenate(id_lists))
        part = structure.smallest_part_with("Elements", ids)
        found.append(f'{name} in "{part}" ({listing("element", ids.tolist(), 3)}) has no stiffness: {cause}.')
    return found


def _cause(group: Group, is_static: bool, is_carried: bool) -> str | None:
    replacement = _REPLACEMENTS.get(group.dim, "a structural element").format(group.nodes.shape[1])
    if group.is_bare:
        # Without a material, such cells on the structure's nodes only mark a surface or an edge.
        is_marker = is_carried and group.dim < 3 and not any(each.Has(KM.CONSTITUTIVE_LAW) for each in group.materials)
        return None if is_marker else f"this type is only a geometry. Use {replacement}"
    if is_only_mass(group):
        return f"this type is only a mass. Use {replacement}" if is_static and not is_carried else None
    for name in filter(None, ("YOUNG_MODULUS", _SECTIONS.get(group.dim))):
        if group.materials and all(_lacks(material, name) for material in group.materials):
            return f"its material has no {name}, or one of zero. Give it a value in the materials file"
    return None


def _lacks(material: Any, name: str) -> bool:
    """Whether a plain elastic material lacks this value. Layers, tables and other laws bring their own stiffness."""
    law = type(material[KM.CONSTITUTIVE_LAW]).__name__ if material.Has(KM.CONSTITUTIVE_LAW) else ""
    has_layers = material.NumberOfSubproperties() or material.Has(variable("SHELL_ORTHOTROPIC_LAYERS"))
    if not _PLAIN_LAWS.match(law) or has_layers or material.HasAccessor(key := variable(name)):
        return False
    # A plane element without a thickness takes 1.
    return material[key] == 0 if material.Has(key) else name == "YOUNG_MODULUS"
