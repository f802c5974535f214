"""The material and the thickness of each cell: a deck's, unless options say otherwise."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, places_in
from ...errors import SettingsError
from ...fem.mesh import Cells
from ...fem.topology import equal_pairs, facets, keys_of
from ...formats.meshes import GroupedMesh
from ...formats.meshes.grouped import counted
from ...formats.meshes.groups import owners
from ...formats.meshes.problem import LoadCase, Problem, Weight
from ...mechanics.elasticity import REDUCIBLE
from .request import DENSITY, MATERIAL, POISSON, THICKNESS, Request

_VARIABLES = ("YOUNG_MODULUS", "POISSON_RATIO", "DENSITY", "THICKNESS")
_DENSITY, _THICKNESS = MATERIAL.index("density"), MATERIAL.index("thickness")


class Material(NamedTuple):
    name: str  # of a group that it was given to
    cells: Bools
    variables: dict[str, float]  # as Kratos names them


def accelerations(mesh: GroupedMesh, case: LoadCase) -> Floats:
    """The gravity of each cell; or one row, if it is the same for all."""
    weights = [(factor, load) for factor, load in case.loads if isinstance(load, Weight)]
    totals = np.zeros((len(mesh.cells) if weights else 1, 3))
    for factor, weight in (each for each in weights if each[1].group or each[1].element_ids is None):
        totals[mesh.groups[weight.group].cells if weight.group else slice(None)] += factor * weight.values
    return totals[:1] if (totals == totals[0]).all() else totals


class Materials:
    """The values of each cell. Iterating gives the distinct materials.

    Kratos takes a gravity that acts on only some cells from their material, so such cells have one of their own.
    """

    def __init__(self, mesh: GroupedMesh, request: Request, deck: Problem | None) -> None:
        self._mesh, self._names = mesh, ["material"]
        self.values = np.full((len(mesh.cells), len(MATERIAL)), np.nan)  # NaN where nothing is given
        weights = (accelerations(mesh, case) for case in (deck.cases if deck else ()))
        self._weights = [column for each in weights if len(each) > 1 for column in each.T]
        is_reducible = any(block.element.name in REDUCIBLE for block in mesh.cells)
        self._integration = {"INTEGRATION_ORDER": 2} if deck and deck.is_reduced and is_reducible else {}
        self._sources = np.zeros(len(mesh.cells), int)
        for section in (each for each in (deck.sections if deck else ()) if each.group):
            self._set(section.group, slice(None), np.array([getattr(section, key) for key in MATERIAL], float))
        for column, key in enumerate(MATERIAL):
            if (value := getattr(request, key)) is not None:
                self.values[:, column] = value
        for key, wanted, value in request.group_values:
            if not len(mesh.groups[name := mesh.name_of(wanted, f"--{key}")].cells):
                raise SettingsError(
                    f'--{key} names "{name}", which has no cells. Name a group of cells, or end its --group in "cells".'
                )
            self._set(name, MATERIAL.index(key), value)

    def _set(self, group: str, columns: int | slice, values: Floats | float) -> None:
        cells = self._mesh.groups[group].cells
        self.values[cells, columns], self._sources[cells] = values, len(self._names)
        self._names.append(group)

    def has_all(self, key: str) -> bool:
        return not np.isnan(self.values[:, MATERIAL.index(key)]).any()

    @property
    def has_mass(self) -> bool:
        return bool((self.values[:, _DENSITY] > 0).any())

    def __iter__(self) -> Iterator[Material]:
        """Each distinct material, with defaults for what is not given.

        Cells without a density have no mass, unless none has one.
        """
        defaults = [np.nan, POISSON, 0.0, THICKNESS]
        values = np.where(np.isnan(self.values), defaults, self.values)[:, : 3 + (self._mesh.cells.dim == 2)]
        values[:, _DENSITY] += DENSITY * (not self.has_mass)
        kinds = np.zeros(len(values), int)
        for column in (*values.T, *self._weights):
            kinds = np.unique(kinds * len(values) + np.unique(column, return_inverse=True)[1], return_inverse=True)[1]
        for first in np.sort(np.unique(kinds, return_index=True)[1]).tolist():
            variables = dict(zip(_VARIABLES, values[first].tolist(), strict=False)) | self._integration
            yield Material(self._names[self._sources[first]], kinds == kinds[first], variables)

    def joints(self) -> Cells:
        """The faces between two materials in a solid, or the edges in a plane model."""
        values, sides = np.nan_to_num(self.values[:, :_THICKNESS]), Cells()
        if not self._mesh.is_shell and (values != values[0]).any():
            sides = facets(self._mesh.cells.numbered())
            pairs = equal_pairs(keys_of(sides))
            first, second = np.concatenate([block.ids for block in sides])[pairs]
            differs = (values[first] != values[second]).any(axis=1)
            sides = sides.select(np.bincount(pairs[0, differs], minlength=len(sides)) > 0)
        return sides.joined()

    def thicknesses_at(self, edges: Cells) -> Floats:
        """The thickness of a plane model at each of some edges."""
        found, ids = np.full(len(edges), THICKNESS), self._mesh.cell_ids
        for block, _, places in owners(self._mesh, edges):
            found[places] = np.nan_to_num(self.values[places_in(ids, block.ids), _THICKNESS], nan=THICKNESS)
        return found

    def rows(self) -> Iterator[tuple[str, str]]:
        """A row that describes each material to the user."""
        materials = list(self)
        for material in materials:
            is_given = ~np.isnan(self.values[material.cells.argmax()])
            pairs = zip(MATERIAL[: 6 - self._mesh.cells.dim], material.variables.values(), is_given, strict=False)
            words = [f"--{key} {value:g}{' (default)' * (not given)}" for key, value, given in pairs]
            words[_DENSITY] += ", so the mass is the volume" * (not self.has_mass)
            place = f"{material.name}, {counted(int(material.cells.sum()), 'cell')}: " * (len(materials) > 1)
            yield "material", place + ", ".join(words) + "; reduced integration" * bool(self._integration)
