"""Puts another mesh into a running optimization.

The model parts stay the same objects, since the algorithm, its loggers and the user hold them. The analyses and
the mesh solver are made anew, as they keep degrees of freedom and matrices.
"""

import gc
import re
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import KratosMultiphysics as KM

from ....formats.mdpa import Mdpa
from ....meshing.remesh.remesher import Stage
from ...arrays import model
from ...seams import patches
from ...seams.inputs import Inputs
from ...seams.mesh_solvers import let_model_outlive
from ..responses import leaves, response_functions

_CLOCK = (KM.TIME, KM.STEP, KM.DELTA_TIME)
_SINGLE_FILE_KEYS = ("output_name", "output_file_name", "file_name")


def reload(algorithm: Any, inputs: Inputs, stage: Stage, number: int) -> None:
    """`number` counts the meshes from 1. Outputs that hold one mesh go on in files that have it in their names."""
    controller, logger = algorithm.model_part_controller, algorithm.data_logger
    root, analyzer = controller.GetOptimizationModelPart(), algorithm.analyzer
    clock = [root.ProcessInfo[each] for each in _CLOCK]
    inputs = inputs.with_mesh(root.Name, stage.source)
    _number_outputs(inputs, number)
    settings = inputs.content["optimization_settings"]
    logs_one_mesh = logger.DesignLogger is not None and settings["output"]["output_format"]["name"] != "vtk"
    if logs_one_mesh:
        logger.DesignLogger.FinalizeLogging()
        logger.DesignLogger = None

    with tempfile.TemporaryDirectory() as scratch, patches.sparing_folders(lambda _: True):
        inputs.stage(Path(scratch))
        _dismiss(algorithm, inputs)
        _empty(root)
        _renew_mesh_solver(controller)
        kratos = {e["identifier"]: e for e in leaves(settings["objectives"] + settings["constraints"])}
        specified = [
            [name, model.to_parameters(each["response_settings"])]
            for name, each in kratos.items()
            if each["analyzer"] == "kratos"
        ]
        controller.bsfilter_mesh = stage.source
        if specified:
            analyzer.internal_analyzer = type(analyzer.internal_analyzer)(specified, controller)
        _fill(root, stage.source, Path(scratch, "mesh"))
        controller.mesh_controller.Initialize()
        let_model_outlive(getattr(controller.mesh_controller, "_mesh_moving_analysis", None))
        analyzer.internal_analyzer.InitializeBeforeOptimizationLoop()

    # Kratos measures the damping's distances once, on the initial design.
    model.write_points(root, stage.reference)
    controller.direction_dampings = []
    controller.InitializeDamping()
    model.write_points(root, stage.source.points)
    for variable, value in zip(_CLOCK, clock, strict=True):
        root.ProcessInfo[variable] = value
    if hasattr(analyzer.external_analyzer, "UpdateAfterRemeshing"):
        analyzer.external_analyzer.UpdateAfterRemeshing(root)
    if settings["output"]["design_output_mode"] != "none" and settings["output"]["output_format"]["name"] != "vtk":
        _renew_design_logger(logger, number)


def _number_outputs(inputs: Inputs, number: int) -> None:
    for block in inputs.blocks:
        for key in _SINGLE_FILE_KEYS:
            is_output = key != "file_name" or block.key == "output_file_settings"
            if is_output and isinstance(name := block.content.get(key), str):
                block.content[key] = re.sub(r"(\.\w+)?$", rf"_mesh_{number}\1", name, count=1)


def _dismiss(algorithm: Any, inputs: Inputs) -> None:
    """Ends the analyses and the mesh solver, whose destructors reach into the model, and deletes their own parts."""
    controller, responses = algorithm.model_part_controller, response_functions(algorithm)
    while responses:
        with suppress(Exception):  # After a mesh that failed, it may never have started.
            responses.popitem()[1].Finalize()
    if hasattr(controller.mesh_controller, "_mesh_moving_analysis"):
        with suppress(Exception):
            controller.mesh_controller.Finalize()
        del controller.mesh_controller._mesh_moving_analysis
    controller.damping_utility, controller.direction_dampings = None, []
    gc.collect()
    for name in inputs.imported_roots - {controller.GetOptimizationModelPart().Name}:
        if controller.GetModel().HasModelPart(name):
            controller.GetModel().DeleteModelPart(name)


def _empty(root: Any) -> None:
    for container in (root.MasterSlaveConstraints, root.Conditions, root.Elements, root.Nodes):
        KM.VariableUtils().SetFlag(KM.TO_ERASE, True, container)
    root.RemoveMasterSlaveConstraintsFromAllLevels(KM.TO_ERASE)
    root.RemoveConditionsFromAllLevels(KM.TO_ERASE)
    root.RemoveElementsFromAllLevels(KM.TO_ERASE)
    root.RemoveNodesFromAllLevels(KM.TO_ERASE)
    for geometry in sorted((each.Id for each in root.Geometries), reverse=True):
        root.RemoveGeometryFromAllLevels(geometry)
    for properties in [each.Id for each in root.Properties]:
        root.RemovePropertiesFromAllLevels(properties)


def _fill(root: Any, source: Mdpa, stem: Path) -> None:
    """Kratos' reader refuses sub model parts that exist, so it gets the rest, and we fill those."""
    blocks = [source.data[slice(*block.span)] for block in source.blocks if block.name != "SubModelPart"]
    stem.with_suffix(".mdpa").write_bytes(b"\n".join([*blocks, b""]))
    KM.ModelPartIO(str(stem)).ReadModelPart(root)
    for name, members in source.parts.items():
        part = root.GetSubModelPart(name)
        for kind in ("Nodes", "Elements", "Conditions"):
            getattr(part, f"Add{kind}")(members[kind].tolist())
        for geometry in members["Geometries"].tolist():
            part.AddGeometry(root.GetGeometry(geometry))
        for properties in members["Properties"].tolist():
            part.AddProperties(root.GetProperties(properties))
        part.AddMasterSlaveConstraints(members["Constraints"].tolist())


def _renew_mesh_solver(controller: Any) -> None:
    if hasattr(controller, "bsfilter_mesh_motion"):
        if controller.mesh_controller.has_automatic_boundary_process:
            controller.GetOptimizationModelPart().RemoveSubModelPart("auto_surface_nodes")
        settings = model.to_parameters(controller.bsfilter_mesh_motion)
        controller.mesh_controller = type(controller.mesh_controller)(settings, controller.GetModel())


def _renew_design_logger(logger: Any, number: int) -> None:
    setting = logger.OptimizationSettings["output"]["output_directory"]
    results = setting.GetString()
    (folder := Path(results, f"mesh_{number}")).mkdir(exist_ok=True)
    setting.SetString(str(folder))
    try:
        logger.DesignLogger = patches.require(logger, "_DataLogger__CreateDesignLogger")()
    finally:
        setting.SetString(results)
    logger.DesignLogger.InitializeLogging()
