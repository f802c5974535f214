"""What stands in for ShapeOptimizationApplication's factories once we are registered."""

import logging
from collections.abc import Callable
from typing import Any

import KratosMultiphysics as KM
import numpy as np
from KratosMultiphysics.ShapeOptimizationApplication.mapping import (
    in_plane_vertex_morphing_mapper,
    sliding_vertex_morphing_mapper,
)

from ...errors import SettingsError
from ...settings import FILTER_NAMES
from ..arrays import model
from ..filtering.model_filter import ModelFilter
from ..method.settings import NAME, note_kept_edges
from ..seams.versions import require_application
from . import settings as shape_settings
from .algorithm.loop import AlgorithmQuasiNewton
from .mapper import Mapper, MorphingMapper
from .run import ShapeRun, damped_regions

_log = logging.getLogger(__name__)
_MORPHING_MAPPERS = {
    "in_plane_morphing": in_plane_vertex_morphing_mapper.InPlaneVertexMorphingMapper,
    "sliding_morphing": sliding_vertex_morphing_mapper.SlidingVertexMorphingMapper,
}


def create_mapper(
    original: Callable[..., Any], origin_model_part: Any, destination_model_part: Any, mapper_settings: Any
) -> Any:
    """Our mapper if the settings name one of our filters, else Kratos' own."""
    block = model.to_json(mapper_settings)
    if not shape_settings.is_ours(block):
        return original(origin_model_part, destination_model_part, mapper_settings)
    settings = shape_settings.parse(block)
    parts = origin_model_part, destination_model_part
    same_root = len({part.GetRootModelPart().Name for part in parts}) == 1
    if not (same_root and np.array_equal(*(part.Nodes.IdsList() for part in parts))):
        raise SettingsError(
            f'"{settings.filter.filter_function_type}" keeps its controls on the design surface\'s own nodes. '
            "Pass that model part as both origin and destination."
        )
    mode = shape_settings.morphing_mode(block)
    if mode is None:
        return Mapper(ModelFilter(destination_model_part, settings, damped_regions.get()))
    require_application("MappingApplication", f'"{mode}"')
    # Kratos' mapper calls this factory again for the filter inside it.
    return MorphingMapper(
        lambda: _MORPHING_MAPPERS[mode](*parts, model.to_parameters({f"{mode}_settings": {}, **block}))
    )


def create_algorithm(
    original: Callable[..., Any],
    optimization_settings: Any,
    analyzer: Any,
    communicator: Any,
    model_part_controller: Any,
) -> Any:
    """The algorithm, which may be "quasi_newton". With one of our filters it gets a `ShapeRun`."""
    content = model.to_json(optimization_settings)
    is_ours = shape_settings.is_ours(shape_settings.filter_block(content))
    if content["optimization_algorithm"].get("name") == NAME:
        if not is_ours:
            raise SettingsError(
                f'"{NAME}" works in the metric of one of our filters. '
                f'Set "filter_function_type" to one of {", ".join(FILTER_NAMES)}.'
            )
        original = AlgorithmQuasiNewton
    algorithm = original(optimization_settings, analyzer, communicator, model_part_controller)
    if is_ours:
        limits = shape_settings.require_compatible(content).limits
        if not isinstance(algorithm, AlgorithmQuasiNewton):
            note_kept_edges(limits)
        algorithm.bsfilter_run = ShapeRun(algorithm)
    return algorithm


def construct_optimizer(original: Callable[..., None], optimizer: Any, /, *arguments: Any, **keywords: Any) -> None:
    """Checks our filter's settings first. With the bulk filter, it keeps Kratos from making a mesh solver."""
    parameters = arguments[1] if len(arguments) > 1 else keywords["optimization_settings"]
    content = model.to_json(parameters)
    is_ours = shape_settings.is_ours(shape_settings.filter_block(content))
    is_bulk = is_ours and shape_settings.require_compatible(content).filter.is_bulk
    motion = content.get("model_settings", {}).get("mesh_motion", {})
    if not is_bulk or motion.get("apply_mesh_solver") is not True:
        original(optimizer, *arguments, **keywords)
        if motion.get("apply_mesh_solver"):  # Remeshing needs them as given: Kratos adds keys that it then refuses.
            optimizer.model_part_controller.bsfilter_mesh_motion = motion
        return

    _log.info('The mesh solver is skipped, in spite of "mesh_motion": the bulk filter moves the interior itself.')
    block = parameters["design_variables"]["filter"]
    if motion.get("use_automatic_remeshing"):
        if not block.Has("remeshing"):
            block.AddBool("remeshing", True)
            shape_settings.require_compatible(model.to_json(parameters))
        _log.info('"remeshing" in the filter stands in for "use_automatic_remeshing" and its settings.')
    switch = parameters["model_settings"]["mesh_motion"]["apply_mesh_solver"]
    switch.SetBool(False)
    try:
        original(optimizer, *arguments, **keywords)
    finally:
        switch.SetBool(True)
    # The case's output may list it.
    optimizer.model_part_controller.GetOptimizationModelPart().AddNodalSolutionStepVariable(KM.MESH_DISPLACEMENT)
