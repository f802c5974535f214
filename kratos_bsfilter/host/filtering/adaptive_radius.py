"""`"filter_radius": "adaptive"`: Kratos' own curvature-based radius, on a copy of the design faces."""

from collections.abc import Mapping
from typing import Any

import KratosMultiphysics as KM
import KratosMultiphysics.ShapeOptimizationApplication as KSO
import numpy as np
from scipy.spatial import cKDTree

from ..._arrays import Floats
from ...errors import MeshError, SettingsError, listing
from ...fem.mesh import Mesh
from ...fem.topology import orientation_signs
from ..arrays import model

_RESULTS = (
    KSO.VERTEX_MORPHING_RADIUS,
    KSO.VERTEX_MORPHING_RADIUS_RAW,
    KSO.GAUSSIAN_CURVATURE,
    KSO.MAX_NEIGHBOUR_DISTANCE,
)


class AdaptiveRadius:
    """Gives the radius at each node. It works on a copy, which has the oriented conditions that Kratos needs."""

    def __init__(self, mesh: Mesh, settings: Mapping[str, Any]) -> None:
        if mesh.faces.dim != 2:
            raise SettingsError(
                '"filter_radius": "adaptive" follows the Gaussian curvature, which only the faces of a '
                '3D surface have. Give a number, and "radius_regions" where it should vary.'
            )
        self._node_ids = mesh.node_ids
        self._nodes = np.flatnonzero(mesh.faces.touched_nodes(len(mesh.points)))
        self._minimum = settings["minimum_filter_radius"]
        self._model = KM.Model()
        self._copy = self._model.CreateModelPart("design_faces")
        self._copy.ProcessInfo[KM.DOMAIN_SIZE] = 3
        for variable in (*_RESULTS, KM.NORMAL, KSO.NORMALIZED_SURFACE_NORMAL):
            self._copy.AddNodalSolutionStepVariable(variable)
        for node in self._nodes.tolist():
            self._copy.CreateNewNode(node + 1, *mesh.points[node])
        properties, signs = self._copy.CreateNewProperties(0), orientation_signs(mesh.faces)
        for block, span in mesh.faces.spans():
            element = block.element
            mirrored = element.nodes[:, None, ::-1] == element.nodes
            rows = np.where(signs[span, None] > 0, block.nodes, block.nodes[:, mirrored.all(axis=2).argmax(axis=1)])
            for number, row in enumerate((rows + 1).tolist(), span.start + 1):
                self._copy.CreateNewCondition(f"SurfaceCondition3D{element.node_count}N", number, row, properties)
        host_settings = {
            "filter_function_type": "linear",
            "filter_radius": -1.0,
            "max_nodes_in_filter_radius": min(len(self._nodes) + 1, 10_000),
            "consistent_mapping": False,
            "adaptive_filter_settings": settings,
        }
        make = KSO.MapperVertexMorphingMatrixFreeAdaptiveRadius
        self._mapper = make(self._copy, self._copy, model.to_parameters(host_settings))
        self._mapper.Initialize()

    def __call__(self, points: Floats) -> Floats:
        model.write_points(self._copy, points[self._nodes])
        self._mapper.Update()
        radius = np.maximum(self._everywhere(KSO.VERTEX_MORPHING_RADIUS), self._minimum)
        if not np.isfinite(radius).all():
            nodes = listing("node", self._node_ids[~np.isfinite(radius)].tolist())
            raise MeshError(f'Kratos finds no adaptive radius at {nodes}. Give "filter_radius" as a number.')
        if len(self._nodes) < len(points):  # Inside a volume, the nearest surface node decides.
            radius = radius[self._nodes[cKDTree(points[self._nodes]).query(points)[1]]]
        return radius

    def _everywhere(self, variable: Any) -> Floats:
        values = np.zeros(len(self._node_ids))
        values[self._nodes] = model.read_field(self._copy, variable)
        return values

    def publish(self, part: Any) -> None:
        """Writes the radius and the curvature where Kratos' output looks for them."""
        for variable in filter(part.HasNodalSolutionStepVariable, _RESULTS):
            model.write_field(part, variable, self._everywhere(variable))
