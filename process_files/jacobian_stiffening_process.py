"""Writes each volume element's Jacobian stiffening, V^(−χ), to an element variable."""

from typing import Any

from kratos_bsfilter._arrays import Floats
from kratos_bsfilter.errors import MeshError
from kratos_bsfilter.fem.geometry import measures
from kratos_bsfilter.fem.mesh import Cells
from kratos_bsfilter.fem.quality import require_valid
from kratos_bsfilter.filters.stiffening import jacobian_stiffening
from kratos_bsfilter.host.arrays.model import CellReader, domain_dim
from kratos_bsfilter.host.processes.element_process import ElementProcess, parameters_of
from kratos_bsfilter.settings import BULK, parse_filter_settings


def Factory(settings: Any, model: Any) -> "JacobianStiffeningProcess":
    return JacobianStiffeningProcess(model, parameters_of(settings))


class JacobianStiffeningProcess(ElementProcess):
    default_variable = "SCALE_FACTOR"
    own_keys = ("stiffening_exponent",)

    def __init__(self, model: Any, parameters: Any) -> None:
        super().__init__(model, parameters)
        self._exponent = parse_filter_settings({**self._given, "filter_function_type": BULK}).stiffening_exponent

    def _compute(self, part: Any) -> tuple[Any, Cells, Floats]:
        reader, dim = CellReader(part.GetRootModelPart()), domain_dim(part)
        volume = reader.elements(part).of_dim(dim)
        if not volume:
            raise MeshError(f'"{part.FullName()}" has no volume elements. Give "model_part_name" a part with some.')
        require_valid(reader.points, volume, planar=dim == 2)
        return part, volume, jacobian_stiffening(measures(reader.points, volume), self._exponent)
