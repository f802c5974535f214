"""Kratos' mesh solver under the guard: it is run ahead of the step, and not again when the step is taken."""

from typing import Any

import KratosMultiphysics as KM
import KratosMultiphysics.ShapeOptimizationApplication as KSO

from ...._arrays import Floats
from ...arrays import model
from ...seams import patches
from ...seams.patches import Original


def solved(mesh_controller: Any, root: Any) -> Floats:
    """The motion of all nodes that the solver makes of SHAPE_UPDATE. The mesh stays where it is."""
    points = model.read_points(root, model.INITIAL)
    kept = [(each, model.read_field(root, each)) for each in (KSO.MESH_CHANGE, KM.MESH_DISPLACEMENT)]
    mesh_controller.UpdateMeshAccordingInputVariable(KSO.SHAPE_UPDATE)
    motion = model.read_field(root, KM.MESH_DISPLACEMENT)
    model.write_points(root, points)
    for variable, values in kept:
        model.write_field(root, variable, values)
    return motion


def prescribe(mesh_controller: Any, root: Any, motion: Floats) -> None:
    """Lets the mesh's next update take this motion. A second solve would not hold the interior as the guard has."""

    def move(_: Original, _variable: Any) -> None:
        patches.unwrap(mesh_controller)
        model.write_points(root, model.read_points(root, model.INITIAL) + motion)
        model.write_field(root, KM.MESH_DISPLACEMENT, motion)
        model.write_field(root, KSO.MESH_CHANGE, model.read_field(root, KSO.MESH_CHANGE) + motion)

    patches.wrap(mesh_controller, "UpdateMeshAccordingInputVariable", move)
