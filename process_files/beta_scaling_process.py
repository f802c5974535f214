"""Computes the bulk filter's β-scaling for a design surface, and writes each element's radius."""

import logging
from typing import Any

import numpy as np

from kratos_bsfilter._arrays import Floats
from kratos_bsfilter.fem.mesh import Cells
from kratos_bsfilter.filters.core import require_filterable
from kratos_bsfilter.filters.stiffening import automatic_length, beta_scaling
from kratos_bsfilter.host.arrays.design_mesh import DesignMesh
from kratos_bsfilter.host.processes.element_process import ElementProcess, parameters_of
from kratos_bsfilter.settings import BULK, parse_filter_settings, positive

_log = logging.getLogger("kratos_bsfilter.processes")


def Factory(settings: Any, model: Any) -> "BetaScalingProcess":
    return BetaScalingProcess(model, parameters_of(settings))


class BetaScalingProcess(ElementProcess):
    """After it has run, `j0`, `surface_energy`, `bulk_energy` and `reference_length` hold the results."""

    default_variable = "RADIUS"
    own_keys = (
        "filter_radius",
        "radius_convention",
        "reference_length",
        "beta",
        "stiffening_exponent",
        "poisson_ratio",
    )

    def __init__(self, model: Any, parameters: Any) -> None:
        super().__init__(model, parameters)
        self._settings = parse_filter_settings({**self._given, "filter_function_type": BULK})
        self._support = self._settings.support_per_radius * positive("filter_radius", self._given.get("filter_radius"))
        self.reference_length = self._settings.reference_length

    def _compute(self, part: Any) -> tuple[Any, Cells, Floats]:
        mesh = DesignMesh(part, bulk=True).mesh
        require_filterable(mesh, np.zeros(mesh.points.shape, bool), self._settings)
        self.reference_length = self.reference_length or automatic_length(mesh, self._support)
        scaling = beta_scaling(mesh, mesh.points, self._support, self.reference_length, self._settings)
        self.j0, self.surface_energy, self.bulk_energy = scaling.j0, scaling.surface_energy, scaling.bulk_energy
        _log.info(
            "J0 = %.6g, surface energy = %.6g, bulk energy = %.6g.", self.j0, self.surface_energy, self.bulk_energy
        )
        return part.GetRootModelPart(), mesh.volume, np.sqrt(scaling.squared_element_radii)
