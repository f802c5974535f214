"""The objective, the constraints and the filter of a new case."""

import numpy as np

from ...errors import MeshError
from ...fem.geometry import lengths
from ...fem.mesh import element_size
from ...formats.meshes import GroupedMesh
from ...host.static_analysis import Solution
from ...settings import BULK, SURFACE
from .. import templates
from ..templates import Json
from .model_file import ModelFile
from .regions import Regions
from .request import COMPLIANCE, Request

_ITERATIONS = 100
_DIAGONAL_IN_RADII, _LEAST_ELEMENTS_IN_RADIUS = 8, 2.5
_ADJOINT_CELLS = ("tetrahedron4", "prism6", "hexahedron8", "triangle3")
_ELSEWHERE = 1.02  # A node that moves so much more than all loaded ones is traced too.


def require_adjoints(mesh: GroupedMesh, regions: Regions, request: Request) -> None:
    odd = next((block.element.name for block in mesh.cells if block.element.name not in _ADJOINT_CELLS), None)
    needs = {
        "--max-stress": request.max_stress,
        "--max-displacement": request.max_displacement,
        "A loaded group in --design": any(each.is_designed for each in regions.loads),
    }
    if odd and (option := next(filter(needs.get, needs), None)):
        raise MeshError(
            f"{option} needs Kratos' adjoint elements, and it has none for a {odd}. Mesh the part with linear "
            "tetrahedra, prisms, hexahedra or triangles, or do without."
        )


class Problem:
    """It adds the parts that its responses need to the model file. `rows` describe it for the user."""

    def __init__(
        self, mesh: GroupedMesh, regions: Regions, file: ModelFile, request: Request, initial: Solution
    ) -> None:
        self._mesh, self._regions, self._file, self._request, self._initial = mesh, regions, file, request, initial
        size = element_size(mesh.points, mesh.cells)
        self._step = float(f"{2e-6 * size:.0e}")  # of Kratos' finite differences
        diagonal = float(np.linalg.norm(np.ptp(mesh.points, axis=0)))
        self.radius = request.radius or float(
            f"{max(diagonal / _DIAGONAL_IN_RADII, _LEAST_ELEMENTS_IN_RADIUS * size):.2g}"
        )
        self.filter_name = BULK if mesh.cells.dim == 3 else SURFACE
        pair = [(templates.mass(self._step), initial.mass), (self._strain_energy(), initial.strain_energy)]
        (objective, first), (bounded, value) = pair[::-1] if request.minimize == COMPLIANCE else pair
        self._objective = objective
        self._constraints: list[Json] = []
        self.rows = [("minimize", f"{self._objective['identifier']}, now {first:.6g}")]
        if request.factor:
            why = f", {request.factor:g} times" + " by default" * (request.bound is None)
            self._limit(bounded, request.factor * value, value, why)
        if request.max_stress:
            self._limit_stress(request.max_stress)
        if request.max_displacement:
            self._limit_displacements(request.max_displacement)

    def _strain_energy(self) -> Json:
        """The plain response's gradient takes the nodal loads as constant."""
        if any(each.is_designed for each in self._regions.loads):
            return self._adjoint("adjoint_linear_strain_energy", "strain_energy")
        return templates.strain_energy(self._step)

    def _limit(self, response: Json, limit: float, value: float, why: str = "") -> None:
        self._constraints.append(
            {**response, "type": "<=", "reference": "specified_value", "reference_value": float(f"{limit:.9g}")}
        )
        self.rows.append(("limit", f"{response['identifier']} <= {limit:.6g}{why}; now {value:.6g}"))

    def _adjoint(self, kind: str, identifier: str, **own: object) -> Json:
        sensitivities = {
            "sensitivity_model_part_name": self._file.add_all_elements(),
            "nodal_solution_step_sensitivity_variables": ["SHAPE_SENSITIVITY"],
            "build_mode": "static",
        }
        settings = {
            **own,
            "gradient_mode": "semi_analytic",
            "step_size": self._step,
            "primal_settings": "primal_parameters.json",
            "adjoint_settings": "auto",
            "primal_data_transfer_with_python": True,
            "sensitivity_settings": sensitivities,
        }
        return templates.response(kind, settings, {"identifier": identifier})

    def _limit_stress(self, limit: float) -> None:
        own = {"critical_part_name": self._file.add_all_elements(), "stress_type": "VON_MISES_STRESS"}
        self._limit(
            self._adjoint("adjoint_max_stress", "stress", **own, stress_treatment="mean"), limit, self._initial.stress
        )

    def _limit_displacements(self, limit: float) -> None:
        """Kratos' response is one node's motion in one direction. So it follows the nodes that move most at first."""
        motions = self._initial.displacements
        amounts, traced = lengths(motions), {}
        for load in self._regions.loads:
            nodes = self._mesh.groups[load.group].nodes
            traced[int(nodes[amounts[nodes].argmax()])] = f"displacement_of_{load.group}"
        if amounts.max() > _ELSEWHERE * amounts[list(traced)].max():
            traced[int(amounts.argmax())] = "largest_displacement"
        for node, name in traced.items():
            own = {"response_part_name": self._file.add_nodes(name, np.array([node])), "traced_dof": "DISPLACEMENT"}
            direction = np.round(motions[node] / amounts[node], 6).tolist()
            response = self._adjoint("adjoint_nodal_displacement", name, **own, direction=direction)
            self._limit(response, limit, amounts[node], f", at node {self._mesh.node_ids[node]}")

    def settings(self) -> Json:
        """The blend leaves a wall around a bore, where the design would else end in a knife edge."""
        shape_filter = {
            "filter_function_type": self.filter_name,
            "filter_radius": self.radius,
            "fixed_regions": [{"sub_model_part_name": name, "blend_radius": self.radius} for name in self._file.fixed],
        }
        method = {"name": "quasi_newton", "max_iterations": _ITERATIONS}
        settings = templates.optimization(self._objective, self._constraints, shape_filter, method)
        settings["model_settings"]["design_surface_sub_model_part_name"] = self._file.design_surface
        settings["output"] = {"output_directory": "Optimization_Results", "design_output_mode": "none"}
        return settings
