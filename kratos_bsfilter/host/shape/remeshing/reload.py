"""Puts another mesh into a running optimization.

The model parts stay the same objects, since the algorithm, its loggers and the user hold them. All that refers to their
nodes is torn down in the reverse order of Kratos' set-up, and then set up again. The order matters, because Kratos'
objects reach into the model as they are destroyed.
"""

import gc
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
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


def reload(algorithm: Any, inputs: Inputs, stage: Stage, mesh_number: int) -> None:
    """Gives the root the stage's mesh. If this raises, another call with the old mesh makes the run whole again.

    `mesh_number` counts from 1. Outputs that can hold only one mesh go on in files that have it in their names.
    """
    controller, analyzer, logger = algorithm.model_part_controller, algorithm.analyzer, algorithm.data_logger
    root = controller.GetOptimizationModelPart()
    inputs = inputs.with_mesh(root.Name, stage.source)
    _number_outputs(inputs, mesh_number)
    settings = inputs.content["optimization_settings"]
    output = settings["output"]
    logs_one_mesh = output["design_output_mode"] != "none" and output["output_format"]["name"] != "vtk"

    with _keeping_clock(root), tempfile.TemporaryDirectory() as scratch, patches.sparing_folders(lambda _: True):
        inputs.stage(Path(scratch))

        # 1. End the outputs, analyses and mesh solver, while the mesh that they may still write is there.
        if logs_one_mesh:
            _end_design_logger(logger)
        _end_analyses(algorithm)
        _end_mesh_solver(controller.mesh_controller)
        _end_damping(controller)
        # 2. They sit in reference cycles. Their destructors must run now, while their nodes and model parts exist.
        #    Later, the old mesh solver's would delete the new one's model part, which has the same name.
        gc.collect()
        # 3. Nothing uses the old mesh any more. Analyses that read their own copy will make its model part again.
        _delete_model_parts(controller.GetModel(), inputs.imported_roots - {root.Name})
        _empty(root)

        # 4. Make the successors while the root is empty, as Kratos does: only then may they add nodal variables.
        controller.bsfilter_mesh = stage.source  # Our own responses take their mesh from here.
        _make_mesh_solver(controller)
        _make_analyses(analyzer, controller, settings)
        # 5. Read the mesh, and then initialize them, which adds their degrees of freedom and reads their files.
        _fill(root, stage.source, Path(scratch, "mesh"))
        controller.mesh_controller.Initialize()
        let_model_outlive(getattr(controller.mesh_controller, "_mesh_moving_analysis", None))
        analyzer.internal_analyzer.InitializeBeforeOptimizationLoop()
        _start_damping(controller, stage)

    # 6. The model is whole again, so the user's analyzer and the output may see it.
    if hasattr(analyzer.external_analyzer, "UpdateAfterRemeshing"):
        analyzer.external_analyzer.UpdateAfterRemeshing(root)
    if logs_one_mesh:
        _start_design_logger(logger, mesh_number)


def _number_outputs(inputs: Inputs, mesh_number: int) -> None:
    """Appends _mesh_<number> to the names of the output files that a new analysis would overwrite."""
    for block in inputs.blocks:
        for key in _SINGLE_FILE_KEYS:
            is_output = key != "file_name" or block.key == "output_file_settings"
            if is_output and isinstance(name := block.content.get(key), str):
                block.content[key] = re.sub(r"(\.\w+)?$", rf"_mesh_{mesh_number}\1", name, count=1)


@contextmanager
def _keeping_clock(root: Any) -> Iterator[None]:
    """Restores the root's time and step, which an analysis resets as it initializes."""
    clock = [root.ProcessInfo[each] for each in _CLOCK]
    try:
        yield
    finally:
        for variable, value in zip(_CLOCK, clock, strict=True):
            root.ProcessInfo[variable] = value


# Tearing down. After a reload that has failed, each object may be missing or only half started.


def _end_design_logger(logger: Any) -> None:
    if logger.DesignLogger is not None:
        logger.DesignLogger.FinalizeLogging()
        logger.DesignLogger = None


def _end_analyses(algorithm: Any) -> None:
    """Finalizes the responses, and takes them out of the old analyzer, which others may still hold."""
    responses = response_functions(algorithm)
    while responses:
        with suppress(Exception):
            responses.popitem()[1].Finalize()


def _end_mesh_solver(mesh_controller: Any) -> None:
    if hasattr(mesh_controller, "_mesh_moving_analysis"):
        with suppress(Exception):
            mesh_controller.Finalize()
        del mesh_controller._mesh_moving_analysis


def _end_damping(controller: Any) -> None:
    controller.damping_utility, controller.direction_dampings = None, []


def _delete_model_parts(whole: Any, names: set[str]) -> None:
    for name in filter(whole.HasModelPart, names):
        whole.DeleteModelPart(name)


def _empty(root: Any) -> None:
    """Removes all entities, each before those that it refers to. The sub model parts stay."""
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


# Setting up


def _make_mesh_solver(controller: Any) -> None:
    if hasattr(controller, "bsfilter_mesh_motion"):  # `construct_optimizer` has kept the settings of one.
        if controller.mesh_controller.has_automatic_boundary_process:  # Its constructor makes this part.
            controller.GetOptimizationModelPart().RemoveSubModelPart("auto_surface_nodes")
        settings = model.to_parameters(controller.bsfilter_mesh_motion)
        controller.mesh_controller = type(controller.mesh_controller)(settings, controller.GetModel())


def _make_analyses(analyzer: Any, controller: Any, settings: Mapping[str, Any]) -> None:
    entries = {each["identifier"]: each for each in leaves(settings["objectives"] + settings["constraints"])}
    specified = [
        [name, model.to_parameters(each["response_settings"])]
        for name, each in entries.items()
        if each["analyzer"] == "kratos"
    ]
    if specified:
        analyzer.internal_analyzer = type(analyzer.internal_analyzer)(specified, controller)


def _fill(root: Any, source: Mdpa, stem: Path) -> None:
    """Reads the mesh into the root. Kratos' reader refuses sub model parts that exist, so we fill those."""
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


def _start_damping(controller: Any, stage: Stage) -> None:
    """Kratos measures the damping's distances once, so the nodes go to their places in the initial design for it."""
    root = controller.GetOptimizationModelPart()
    model.write_points(root, stage.reference)
    controller.InitializeDamping()
    model.write_points(root, stage.source.points)


def _start_design_logger(logger: Any, mesh_number: int) -> None:
    """Lets it write into the subfolder mesh_<number> of the results."""
    setting = logger.OptimizationSettings["output"]["output_directory"]
    results = setting.GetString()
    folder = Path(results, f"mesh_{mesh_number}")
    folder.mkdir(exist_ok=True)
    setting.SetString(str(folder))
    try:
        logger.DesignLogger = patches.require(logger, "_DataLogger__CreateDesignLogger")()
    finally:
        setting.SetString(results)
    logger.DesignLogger.InitializeLogging()
