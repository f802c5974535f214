"""What a run keeps on its nodes and in its analyses, and so must take along to another mesh."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import KratosMultiphysics as KM
import numpy as np

from ...._arrays import Bools, Floats
from ....meshing.remesh.remesher import Fresh, Stage
from ...arrays import model
from ..responses import capture_memory, restore_memory

_INTERPOLATED = ("CONTROL_POINT_CHANGE", "SEARCH_DIRECTION", "HEATMAP_")
_OF_THE_STEP = ("SHAPE_UPDATE", "SHAPE_CHANGE", "MESH_CHANGE", "CONTROL_POINT_UPDATE")
_VECTORS = ("prev_s", "d")  # the Barzilai-Borwein steps' memory


@dataclass(frozen=True)
class Snapshot:
    """A run's state on one mesh. Nodal arrays are on all nodes of the root."""

    stage: Stage
    points: Floats
    fields: Mapping[str, Floats]  # by variable
    vectors: Mapping[str, Floats]  # by attribute of the algorithm, which has them on the controls' nodes only
    analyses: Mapping[str, Any]

    @classmethod
    def of(cls, algorithm: Any, stage: Stage, points: Floats) -> "Snapshot":
        root = algorithm.model_part_controller.GetOptimizationModelPart()
        names = [name for name in root.GetHistoricalVariablesNames() if name.startswith(_INTERPOLATED)]
        fields = {name: model.read_field(root, KM.KratosGlobals.GetVariable(name)) for name in (*names, *_OF_THE_STEP)}
        vectors = {name: np.zeros(points.shape) for name in _VECTORS if name in vars(algorithm)}
        for name, values in vectors.items():
            values[_controlled(algorithm, stage)] = np.reshape(getattr(algorithm, name), (-1, 3))
        return cls(stage, points, fields, vectors, capture_memory(algorithm))

    def carried(self, algorithm: Any, fresh: Fresh, points: Floats) -> "Snapshot":
        """The state on the new mesh, which the algorithm must have, at `points`. It has no pending step."""
        stage, transfer = fresh.stage, fresh.transfer
        fields = {name: transfer @ values for name, values in self.fields.items() if name.startswith(_INTERPOLATED)}
        fields["CONTROL_POINT_CHANGE"] -= transfer @ self.fields["CONTROL_POINT_UPDATE"]
        fields["MESH_CHANGE"] = points - stage.reference
        fields["SHAPE_CHANGE"] = fields["MESH_CHANGE"] * _controlled(algorithm, stage)[:, None]
        vectors = {name: transfer @ values for name, values in self.vectors.items()}
        return Snapshot(stage, points, fields, vectors, self.analyses)

    def write(self, algorithm: Any) -> None:
        """Puts the state into the algorithm, which must have this stage's mesh."""
        root = algorithm.model_part_controller.GetOptimizationModelPart()
        model.write_points(root, self.points)
        for name, values in self.fields.items():
            model.write_field(root, KM.KratosGlobals.GetVariable(name), values)
        for name, values in self.vectors.items():
            setattr(algorithm, name, KM.Vector(values[_controlled(algorithm, self.stage)].ravel()))
        restore_memory(algorithm, self.analyses)


def _controlled(algorithm: Any, stage: Stage) -> Bools:
    """Which of the stage's nodes carry controls."""
    return model.marked(stage.source.node_ids, algorithm.design_surface)
