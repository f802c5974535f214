"""Our filters as a `Filter` of OptimizationApplication."""

from typing import Any

import KratosMultiphysics as KM
import numpy as np
from KratosMultiphysics.OptimizationApplication.filtering.filter import Filter

from ..._arrays import Floats
from ...errors import BSFilterError, FieldError, SettingsError
from ..arrays import model as kratos_model
from ..filtering.model_filter import ModelFilter
from ..method.settings import note_kept_edges, refuse_unkept
from . import attach, settings

_NODAL = (KM.Globals.DataLocation.NodeHistorical, KM.Globals.DataLocation.NodeNonHistorical)


def Factory(model: Any, model_part_name: str, variable: Any, data_location: Any, parameters: Any) -> Filter:
    attach.install()
    return ShapeFilter(model, model_part_name, variable, data_location, parameters)


class ShapeFilter(Filter):
    """Takes fields on any nodes of the root, and returns them on the nodes of the controls."""

    def __init__(self, model: Any, model_part_name: str, variable: Any, data_location: Any, parameters: Any) -> None:
        super().__init__()
        self.settings = settings.parse(kratos_model.to_json(parameters))
        if data_location not in _NODAL:
            raise SettingsError(
                f'"{self.settings.filter.filter_function_type}" filters nodal fields, and {variable.Name()} '
                f"lives on each {data_location.name.lower()}. "
                'Set "filter_type" to "implicit_filter" or "explicit_filter" in this control.'
            )
        self._model, self._model_part_name = model, model_part_name
        self._component_count = 1 if isinstance(variable, KM.DoubleVariable) else 3
        self._bsfilter: ModelFilter | None = None
        self.has_quasi_newton = False

    @property
    def bsfilter(self) -> ModelFilter:
        if self._bsfilter is None:
            raise BSFilterError("The filter is not initialized. Call Initialize() first.")
        return self._bsfilter

    def Initialize(self) -> None:
        if not self.has_quasi_newton:
            refuse_unkept(self.settings.limits, "the filter or Kratos' algorithms", "Give that as the algorithm's type")
            note_kept_edges(self.settings.limits)
        surface = kratos_model.model_part(self._model, self._model_part_name, "controlled_model_part_names")
        # This host's analyses leave their displacements in the current configuration.
        shape_filter = ModelFilter(surface, self.settings, configuration=kratos_model.INITIAL)
        shape_filter.update()
        self._bsfilter = shape_filter

    def Check(self) -> None:
        self.bsfilter.update()

    def Update(self) -> None:
        self.bsfilter.update()

    def Finalize(self) -> None:
        """There is nothing to release."""

    def ForwardFilterField(self, control_field: Any) -> Any:
        return self._tensor(self.bsfilter.core.map(self.values_of(control_field)))

    def BackwardFilterField(self, physical_mesh_independent_gradient_field: Any) -> Any:
        field = physical_mesh_independent_gradient_field
        density, per_area = self.values_of(field), len(field.GetContainer()) < self.bsfilter.root.NumberOfNodes()
        return self._tensor(self.bsfilter.core.inverse_map_density(density, per_area=per_area))

    def BackwardFilterIntegratedField(self, physical_mesh_dependent_gradient_field: Any) -> Any:
        return self._tensor(self.bsfilter.core.inverse_map(self.values_of(physical_mesh_dependent_gradient_field)))

    def UnfilterField(self, physical_field: Any) -> Any:
        # The control keeps this as its own field, so it must be on the nodes that it was given on.
        control = self.bsfilter.core.unfilter(self.values_of(physical_field))
        return kratos_model.tensor(physical_field.GetContainer(), self.on_nodes(physical_field.GetContainer(), control))

    def GetBoundaryConditions(self) -> list[list[Any]]:
        root, regions = self.bsfilter.root, self.settings.fixed_regions
        return [
            [kratos_model.sub_model_part(root, name, setting) for name, held, setting, *_ in regions if held[axis]]
            for axis in range(self._component_count)
        ]

    def values_of(self, field: Any) -> Floats:
        container = field.GetContainer()
        if not isinstance(container, KM.NodesArray):
            raise FieldError("The field is not on nodes. Pass a nodal tensor adaptor.")
        return self.from_nodes(container, np.asarray(field.data))

    def from_nodes(self, nodes: Any, values: Floats) -> Floats:
        return _transferred(values, nodes.IdsList(), self.bsfilter.core.mesh.node_ids)

    def on_nodes(self, nodes: Any, values: Floats) -> Floats:
        return _transferred(values, self.bsfilter.core.mesh.node_ids, nodes.IdsList())

    def _tensor(self, values: Floats) -> Any:
        return kratos_model.tensor(self.bsfilter.controls.Nodes, values)


def _transferred(values: Floats, from_ids: Any, to_ids: Any) -> Floats:
    """Nodal values in the order of `to_ids`, with zero on the nodes that have none."""
    if np.array_equal(from_ids, to_ids):
        return values
    return np.concatenate([values, np.zeros_like(values[:1])])[kratos_model.positions(from_ids, to_ids)]
