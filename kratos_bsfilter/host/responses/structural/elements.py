"""An analysis' elements, by type and material."""

import re
from typing import Any, NamedTuple

import KratosMultiphysics as KM
import numpy as np

from ...._arrays import Ints
from ....errors import SettingsError
from ....fem.elements import Element, element_with
from ....fem.mesh import Block
from ....mechanics.elasticity import PLANE_STRAIN, PLANE_STRESS, REDUCIBLE, SHELL, SOLID, Material
from ...arrays import model
from ...soundness.structure import Group, Structure, variable

_CONTINUUM, _SHELL = (
    re.compile(r"SmallDisplacementElement[23]D\d+N"),
    re.compile(r"(Shell(Thin|Thick)|\w*ThickShell)\w*3D[34]N"),
)
_KINDS = {
    "LinearElastic3DLaw": SOLID,
    "LinearElasticPlaneStress2DLaw": PLANE_STRESS,
    "LinearElasticPlaneStrain2DLaw": PLANE_STRAIN,
    "ReissnerMindlinShellElasticConstitutiveLaw": SHELL,
}
OTHERWISE = "Use Kratos' own responses for this model."


class Elements(NamedTuple):
    """Of one type and one set of properties."""

    type_name: str
    properties: Any
    block: Block
    material: Material

    @property
    def is_standard(self) -> bool:
        """Whether `mechanics.stiffness` gives the same matrix as Kratos."""
        law, order = type(self.properties[KM.CONSTITUTIVE_LAW]).__name__, variable("INTEGRATION_ORDER")
        if self.material.kind == SHELL:
            return (self.type_name, _KINDS[law]) == ("ShellThinElement3D3N", PLANE_STRESS)
        is_solid = self.material.kind == SOLID and self.block.element.dim == 3
        return is_solid and self.is_sound and (self.material.is_reduced or not self.properties.Has(order))

    @property
    def is_sound(self) -> bool:
        """Kratos' quadratic prism and its pyramids are incomplete or roughly integrated, so we integrate those."""
        return self.block.element.name not in ("prism15", "pyramid5", "pyramid13")


def read_elements(structure: Structure) -> list[Elements]:
    """Raises SettingsError for elements or materials that are not isotropic, linear solids and shells."""
    part, found = structure.part, []
    all_ids, owners = part.Elements.IdsList(), np.array([each.Properties.Id for each in part.Elements])
    for name, block in blocks_by_type(structure.elements, "element").items():
        if not (_CONTINUUM.fullmatch(name) or _SHELL.fullmatch(name)):
            raise SettingsError(f"Our responses take SmallDisplacementElements and shells, and no {name}. {OTHERWISE}")
        numbers: Ints = owners[model.positions(all_ids, block.ids)]
        for number in np.unique(numbers):
            own = block.select(numbers == number)
            properties = part.GetElement(int(own.ids[0])).Properties
            found.append(Elements(name, properties, own, _material(properties, name, block.element)))
    return found


def blocks_by_type(groups: list[Group], noun: str) -> dict[str, Block]:
    """In the order of their ids, and without those that are only a geometry or a point."""
    blocks = {}
    for name in sorted({each.name for each in groups if not each.is_bare and each.dim}):
        alike = [each for each in groups if each.name == name]
        nodes, ids = np.vstack([each.nodes for each in alike]), np.concatenate([each.ids for each in alike])
        blocks[name] = Block(element_with(alike[0].dim, nodes.shape[1]), nodes, ids, noun).select(np.argsort(ids))
    return blocks


def _material(properties: Any, type_name: str, element: Element) -> Material:
    law = type(properties[KM.CONSTITUTIVE_LAW]).__name__ if properties.Has(KM.CONSTITUTIVE_LAW) else "none"
    variables = KM.YOUNG_MODULUS, KM.POISSON_RATIO, KM.DENSITY, KM.THICKNESS
    is_layered = properties.NumberOfSubproperties() or properties.Has(variable("SHELL_ORTHOTROPIC_LAYERS"))
    if law not in _KINDS or is_layered or any(map(properties.HasAccessor, variables)):
        raise SettingsError(
            f"Our responses take one isotropic material with constant values and one of the laws {', '.join(_KINDS)}. "
            f"The {type_name} of the properties {properties.Id} has another. {OTHERWISE}"
        )
    if properties.Has(offset := variable("SHELL_OFFSET")) and properties[offset]:
        raise SettingsError(f"Our responses take a shell's mesh for its mid-surface, and no SHELL_OFFSET. {OTHERWISE}")
    young, poisson, density, thickness = (properties[each] if properties.Has(each) else None for each in variables)
    kind = SHELL if _SHELL.fullmatch(type_name) else _KINDS[law]
    order = variable("INTEGRATION_ORDER")
    is_reduced = element.name in REDUCIBLE and properties.Has(order) and properties[order] == 2
    thickness = thickness if thickness and element.dim == 2 else 1.0
    return Material(kind, young or 0.0, poisson or 0.0, density or 0.0, thickness, is_reduced)
