"""The mapper that ShapeOptimizationApplication's algorithms call."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import KratosMultiphysics.ShapeOptimizationApplication as KSO

from ..._arrays import Floats
from ...errors import FieldError
from ...settings import SURFACE
from ..arrays import model
from ..filtering.model_filter import ModelFilter
from ..method.settings import refuse_unkept
from ..seams import patches

_log = logging.getLogger(__name__)


def _is_density(variable: Any) -> bool:
    """Whether a gradient is one per area, as the bead penalty's and those that the heat map has weighted are."""
    name = variable.Name()
    return name == "DPDALPHA" or name.endswith("_WEIGHTED")


class Mapper:
    def __init__(self, shape_filter: ModelFilter) -> None:
        self.filter = shape_filter
        # For algorithms that discard a gradient's scale, but compare it with numbers meant for nodal ones.
        self.keeps_nodal_scale = False
        self.is_in_a_run = self._has_told_of_limits = False
        self._on_surface: ModelFilter | None = None

    def Initialize(self) -> None:
        self.filter.update()

    def Update(self) -> None:
        self.filter.update()
        if not self.is_in_a_run:
            self.filter.core.warn_of_drift("Call OntoWalls on each shape update.")

    def OntoWalls(self, variable: Any) -> None:
        """Lets a shape update end on the curved sliding walls. An optimizer does that by itself."""
        core = self.filter.core
        self.write(variable, core.finished(core.points, core.as_motion(self.read(variable))))

    def Map(self, origin_variable: Any, destination_variable: Any) -> None:
        self._require_kept_limits()
        control = self._read_for(origin_variable, destination_variable)
        self.write(destination_variable, self.filter.core.map(control, origin_variable.Name()))

    def InverseMap(self, destination_variable: Any, origin_variable: Any) -> None:
        core, gradient = self.filter.core, self._read_for(destination_variable, origin_variable)
        name = f"The gradient {destination_variable.Name()}"
        if _is_density(destination_variable):
            smoothing = self._surface_filter()
            density = model.read_field(smoothing.surface, destination_variable)
            model.write_field(smoothing.surface, origin_variable, smoothing.core.inverse_map_density(density, name))
        else:
            mapped = core.inverse_map(gradient, name)
            self.write(origin_variable, mapped * core.mean_weight if self.keeps_nodal_scale else mapped)

    def _require_kept_limits(self) -> None:
        """Outside an optimizer, refuses the limits on the geometry, or warns once that they have no effect."""
        if self.is_in_a_run or self._has_told_of_limits:
            return
        limits = self.filter.settings.limits
        refuse_unkept(limits, "a mapper on its own", "Run an optimizer with it")
        if idle := limits.resolved():
            _log.warning("These settings have no effect on a mapper outside an optimizer: %s.", ", ".join(idle))
        self._has_told_of_limits = True

    def _surface_filter(self) -> ModelFilter:
        """The filter for densities on the surface. The bulk filter would change their size and their unit."""
        settings = self.filter.settings
        if not settings.filter.is_bulk:
            return self.filter
        if self._on_surface is None:
            surface = replace(settings.filter, filter_function_type=SURFACE)
            plain = replace(settings, filter=surface, fixed_regions=(), sliding_regions=(), keys_without_effect=())
            self._on_surface = ModelFilter(self.filter.surface, plain)
        self._on_surface.update()
        return self._on_surface

    def _read_for(self, source: Any, target: Any) -> Floats:
        if type(source) is not type(target):
            raise FieldError(f"{source.Name()} cannot be mapped onto {target.Name()}. Pass two scalars or two vectors.")
        if self.filter.controls.NumberOfNodes() != len(self.filter.core.points):
            raise FieldError("The model part has other nodes than at the last Update(). Call Update() first.")
        return self.read(source)

    def read(self, variable: Any) -> Floats:
        return model.read_field(self.filter.controls, variable)

    def write(self, variable: Any, values: Floats) -> None:
        model.write_field(self.filter.controls, variable, values)

    def follow(self, variable: Any, before: Floats) -> None:
        """Lets the interior follow a change that the host has made to the surface's update."""
        change = self.read(variable) - before
        if change.any():
            self.write(variable, before + self.filter.core.extend(change))

    def follow_transposed(self, variable: Any, act_on_surface: Callable[[], None]) -> None:
        """The counterpart of `follow` for a gradient, which keeps first-order predictions exact."""
        self.filter.update()
        gradient = self.read(variable)
        condensed = self.filter.core.condense(gradient, f"The gradient {variable.Name()}")
        self.write(variable, condensed)
        act_on_surface()
        self.write(variable, gradient - condensed + self.read(variable))


class MorphingMapper(Mapper):
    """Kratos' in-plane or sliding mapper, around one of ours."""

    def __init__(self, make_host_mapper: Callable[[], Any]) -> None:
        self._make_host, self._host = make_host_mapper, make_host_mapper()
        self._inner, self._is_initialized = patches.require(self._host, "vm_mapper"), False
        super().__init__(self._inner.filter)
        self._inner.is_in_a_run = True  # Only the outer mapper learns whether it is.
        patches.wrap(self._inner, "Map", self._remember)

    def _remember(self, original: Callable[..., None], origin_variable: Any, destination_variable: Any) -> None:
        original(origin_variable, destination_variable)
        self._unconstrained = self.read(destination_variable)

    def Initialize(self) -> None:
        if self._is_initialized:  # After remeshing. Kratos' mapper holds the old nodes, and ours the first ℓ.
            self._host = self._make_host()
            self._host.vm_mapper = self._inner
        self._host.Initialize()
        self._is_initialized = True

    def Update(self) -> None:
        self._host.Update()

    def Map(self, origin_variable: Any, destination_variable: Any) -> None:
        self._require_kept_limits()
        self._host.Map(origin_variable, destination_variable)
        if self.filter.settings.filter.is_bulk:
            self.follow(destination_variable, self._unconstrained)

    def InverseMap(self, destination_variable: Any, origin_variable: Any) -> None:
        def project() -> None:
            geometry = KSO.GeometryUtilities(self.filter.surface)
            geometry.ProjectNodalVariableOnTangentPlane(destination_variable, KSO.BACKGROUND_NORMAL)

        gradient = self.read(destination_variable)
        try:
            if self.filter.settings.filter.is_bulk:
                self.follow_transposed(destination_variable, project)
            else:
                project()
            super().InverseMap(destination_variable, origin_variable)
        except Exception:
            self.write(destination_variable, gradient)
            raise
