"""Writes the quality that the mesh guard watches to an element variable, and logs the worst element."""

import logging
from typing import Any

from kratos_bsfilter._arrays import Floats
from kratos_bsfilter.errors import MeshError
from kratos_bsfilter.fem.mesh import Cells
from kratos_bsfilter.fem.quality import quality
from kratos_bsfilter.host.arrays.mesh_watch import is_planar
from kratos_bsfilter.host.arrays.model import CellReader
from kratos_bsfilter.host.processes.element_process import ElementProcess, parameters_of

_log = logging.getLogger("kratos_bsfilter.processes")


def Factory(settings: Any, model: Any) -> "MeshQualityProcess":
    return MeshQualityProcess(model, parameters_of(settings))


class MeshQualityProcess(ElementProcess):
    """After it has run, `worst_quality` and `worst_element_id` hold the results."""

    default_variable = "AUX_MESH_VAR"

    def _compute(self, part: Any) -> tuple[Any, Cells, Floats]:
        reader = CellReader(part.GetRootModelPart())
        elements = reader.elements(part)
        cells = elements.of_dim(3) + elements.of_dim(2)
        if not cells:
            raise MeshError(
                f'"{part.FullName()}" has no solid or shell elements. Give "model_part_name" a part with some.'
            )
        values = quality(reader.points, cells, is_planar(part, cells))
        block, row = cells.locate(int(values.argmin()))
        self.worst_quality, self.worst_element_id = float(values.min()), int(block.ids[row])
        _log.info("Worst element quality: %.4g, in element %d.", self.worst_quality, self.worst_element_id)
        return part, cells, values
