"""The kinds of loads, as Kratos' processes.

These overwrite each other. So each group has conditions of its own, each kind sets a variable of its own, and the
loads of one kind on one group are added up here.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._arrays import Floats
from ...errors import SettingsError
from ...fem.geometry import integrate, measures
from ...fem.mesh import Cells
from ...fem.topology import among
from ...formats.meshes.grouped import counted
from ...formats.meshes.groups import Groups
from ...formats.tables import shown
from .. import templates
from ..templates import Json
from .materials import Materials
from .request import CaseRequest, load_title


@dataclass(frozen=True)
class Load(ABC):
    option: ClassVar[str]
    groups: Groups
    group: str  # empty for the whole part
    values: Floats
    carriers: Cells  # faces or edges; with none, the group's nodes share the load
    is_designed: bool

    @abstractmethod
    def process(self, materials: Materials) -> Json:
        """The process that applies it. Raises SettingsError where the group cannot take this load."""

    def leaves(self, normal: Floats) -> bool:
        """Whether it bends a flat mesh with this normal."""
        return bool(abs(self.values @ normal) > 1e-6 * np.linalg.norm(self.values))

    @property
    def title(self) -> str:
        return load_title(self.option, self.group)

    @property
    def _node_count(self) -> int:
        return len(self.groups.mesh.groups[self.group].nodes)

    @property
    def _place(self) -> str:
        return counted(len(self.carriers) or self._node_count, ("node", "edge", "face")[self.carriers.dim])

    def __str__(self) -> str:
        return f"{self.group}: {shown(self.values)} in all, on {self._place}"


class Force(Load):
    option = "--load"

    def process(self, materials: Materials) -> Json:
        if self.carriers.dim == 2 and not self.is_designed:
            package = "KratosMultiphysics.StructuralMechanicsApplication"
            return templates.process(
                "distribute_load_on_surface_process", self.group, package, load=self.values.tolist()
            )
        size = measures(self.groups.mesh.points, self.carriers).sum() if self.carriers else self._node_count
        return templates.process(
            "assign_vector_variable_to_conditions_process",
            self.group,
            variable_name=f"{('POINT', 'LINE', 'SURFACE')[self.carriers.dim]}_LOAD",
            value=(self.values / size).tolist(),
        )

    def __str__(self) -> str:
        kept = f"; the force per {('node', 'length', 'area')[self.carriers.dim]} stays as they change"
        return super().__str__() + kept * self.is_designed


class Pressure(Load):
    option = "--pressure"

    def process(self, materials: Materials) -> Json:
        mesh = self.groups.mesh
        if not self.carriers or not among(self.carriers, self.groups.skin).all():
            where = "edges of its outline" if mesh.plane else "faces of its skin"
            raise SettingsError(
                f"{self.title} has nothing to push: on a {mesh.form} it needs {where}, and no others. "
                "Name such a group, or use --load."
            )
        thicknesses = np.unique(materials.thicknesses_at(self.carriers)) if mesh.plane else [1.0]
        if len(thicknesses) > 1:
            raise SettingsError(f"{self.title} acts on cells of several thicknesses. Give each its own group.")
        # Kratos' normal of a face points out of the part. That of a line points in, and its pressure is per length.
        return templates.process(
            "assign_scalar_variable_to_conditions_process",
            self.group,
            variable_name="PRESSURE" if mesh.plane else "POSITIVE_FACE_PRESSURE",
            value=float(self.values[0] * thicknesses[0]),
        )

    def leaves(self, normal: Floats) -> bool:
        return self.carriers.dim == 2

    def __str__(self) -> str:
        text = f"{self.group}: {self.values[0]:g} on {self._place}"
        if not self.groups.mesh.is_shell:
            return text
        areas, vectors = integrate(self.groups.mesh.points, self.carriers)
        force = -self.values[0] * np.round(vectors.sum(axis=0) / areas.sum(), 9) * areas.sum()
        return f"{text}, against their normals: a force of {shown(force)} in all"


class Moment(Load):
    option = "--moment"

    def process(self, materials: Materials) -> Json:
        if self.is_designed:
            raise SettingsError(f"{self.title} needs a group that keeps its shape. Take it out of --design.")
        return templates.process(
            "distribute_moment_process", self.group, templates.OWN_PROCESSES, moment=self.values.tolist()
        )

    def leaves(self, normal: Floats) -> bool:
        return bool(np.linalg.norm(np.cross(self.values, normal)) > 1e-6 * np.linalg.norm(self.values))


class Gravity(Load):
    option = "--gravity"

    def process(self, materials: Materials) -> Json:
        return gravity_process(self.values)

    def __str__(self) -> str:
        return shown(self.values)


def gravity_process(acceleration: Floats) -> Json:
    value = acceleration.tolist()
    return templates.process(
        "assign_vector_variable_process", "", variable_name="VOLUME_ACCELERATION", value=value, constrained=False
    )


_KINDS: dict[str, type[Load]] = {each.option: each for each in (Force, Pressure, Moment, Gravity)}


def loads_of(case: CaseRequest, groups: Groups, designed: Collection[str]) -> list[Load]:
    """One load for each kind and group. `designed` are the groups whose shape may change."""
    sums: dict[tuple[str, str], Floats] = {}
    for option, wanted, values in case.loads:
        key = option, "" if option == Gravity.option else groups.mesh.name_of(wanted, option)
        sums[key] = sums.get(key, 0.0) + np.array(values)
    for key, total in sums.items():
        if not total.any():
            raise SettingsError(f"{load_title(*key)} is zero{case.suffix}. Give it a value, or remove it.")
    return [
        _KINDS[option](groups, name, total, groups.carriers_of(name) if name else Cells(), name in designed)
        for (option, name), total in sums.items()
    ]
