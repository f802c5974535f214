"""Times design iterations of our mappers and of Kratos' own, for the benchmarks and the cost study."""

import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import KratosMultiphysics as KM
import KratosMultiphysics.ShapeOptimizationApplication as KSO
import numpy as np
from KratosMultiphysics.ShapeOptimizationApplication import mapper_factory

import kratos_bsfilter
from kratos_bsfilter.host.arrays import model
from kratos_bsfilter.settings import SUPPORT_PER_HELMHOLTZ

from . import case_files
from .mdpa import CaseMesh

_GRADIENTS = ((KSO.DF1DX, KSO.DF1DX_MAPPED), (KSO.DC1DX, KSO.DC1DX_MAPPED))


class Timing(NamedTuple):
    set_up: float
    iterations: list[float]

    @property
    def median(self) -> float:
        """The median time of an iteration, without the first, which builds what later ones reuse."""
        return float(np.median(self.iterations[1:]))


class Contender:
    """A filter on its own copy of a mesh. Subclasses differ in what they set up and call."""

    def __init__(self, mesh_file: Path, shape_filter: dict[str, Any]) -> None:
        self.settings = shape_filter
        self.model = KM.Model()
        self.root = self.model.CreateModelPart(case_files.MODEL_PART, 2)
        self.root.ProcessInfo[KM.DOMAIN_SIZE] = 3
        for variable in (*sum(_GRADIENTS, ()), KSO.SHAPE_UPDATE, KSO.MESH_CHANGE):
            self.root.AddNodalSolutionStepVariable(variable)
        self._before_reading()
        KM.ModelPartIO(str(mesh_file.with_suffix(""))).ReadModelPart(self.root)
        self.surface = self.root.GetSubModelPart("design_surface")

    def _before_reading(self) -> None:
        kratos_bsfilter.register()

    def set_up(self) -> None:
        self.mapper = mapper_factory.CreateMapper(self.surface, self.surface, model.to_parameters(self.settings))
        self.mapper.Initialize()

    def iterate(self) -> None:
        self.mapper.Update()
        for gradient, mapped in _GRADIENTS:
            self.mapper.InverseMap(gradient, mapped)
        self.mapper.Map(KSO.DF1DX_MAPPED, KSO.SHAPE_UPDATE)

    def measure(self, iterations: int, element_size: float) -> Timing:
        """Times iterations. Before each, the nodes move smoothly by a tenth of an element, and the gradients change."""
        random = np.random.default_rng(0)
        start = time.perf_counter()
        self.set_up()
        set_up, seconds = time.perf_counter() - start, []
        points = model.read_points(self.root)
        wave_number = 2 * np.pi / np.ptp(points)
        for _ in range(iterations):
            points += 0.1 * element_size * np.sin(wave_number * points[:, [1, 2, 0]] + random.uniform(0, 1, 3))
            model.write_points(self.root, points)
            on_surface = model.read_points(self.surface)
            for gradient, _ in _GRADIENTS:
                smooth = np.sin(wave_number * on_surface + random.uniform(0, 6, 3))
                noisy = smooth + random.normal(size=smooth.shape)
                model.write_field(self.surface, gradient, 1e-4 * element_size * noisy)
            start = time.perf_counter()
            self.iterate()
            seconds.append(time.perf_counter() - start)
        return Timing(set_up, seconds)


class WithMeshUpdate(Contender):
    """Also moves the mesh: through Kratos' mesh solver for its own filters, and directly for ours."""

    def _before_reading(self) -> None:
        from KratosMultiphysics.ShapeOptimizationApplication.mesh_controllers import (
            mesh_controller_basic_updating,
            mesh_controller_with_solver,
        )

        super()._before_reading()
        if self.settings["filter_function_type"] == "helmholtz_bulk_surface":
            self._mover = mesh_controller_basic_updating.MeshControllerBasicUpdating(self.root)
        else:
            motion = model.to_parameters(case_files.mesh_motion())
            self._mover = mesh_controller_with_solver.MeshControllerWithSolver(motion, self.model)

    def set_up(self) -> None:
        self._mover.Initialize()
        super().set_up()

    def iterate(self) -> None:
        super().iterate()
        step = self.root.ProcessInfo[KM.STEP] + 1
        self.root.CloneTimeStep(step)
        self.root.ProcessInfo[KM.STEP] = step
        self._mover.UpdateMeshAccordingInputVariable(KSO.SHAPE_UPDATE)


class ImplicitFilter(Contender):
    """OptimizationApplication's own, with its default solver: AMGCL at our tolerance."""

    def _before_reading(self) -> None:
        import KratosMultiphysics.OptimizationApplication as KOA
        from KratosMultiphysics.OptimizationApplication.filtering import filter as filters
        from KratosMultiphysics.OptimizationApplication.utilities.component_data_view import ComponentDataView
        from KratosMultiphysics.OptimizationApplication.utilities.optimization_problem import OptimizationProblem

        self._is_solid = bool(self.settings.get("held"))
        settings = {
            "filter_type": "implicit_filter",
            "filter_radius": self.settings["filter_radius"] / SUPPORT_PER_HELMHOLTZ,
            "filtering_boundary_conditions": {
                f"{self.root.Name}.{name}": [True] * 3 for name in self.settings.get("held", [])
            },
        }
        name = f"{self.root.Name}.{'design_surface' if self._is_solid else 'structure'}"
        location = KM.Globals.DataLocation.NodeHistorical
        self.filter = filters.Factory(self.model, name, KOA.SHAPE, location, model.to_parameters(settings))
        self.filter.SetComponentDataView(ComponentDataView("peer", OptimizationProblem()))

    def set_up(self) -> None:
        self.filter.Initialize()

    def iterate(self) -> None:
        self.filter.Update()
        fields = [model.tensor(self.root.Nodes, model.read_field(self.root, each)) for each, _ in _GRADIENTS]
        mapped = [self.filter.BackwardFilterIntegratedField(field) for field in fields]
        self.filter.ForwardFilterField(mapped[0])


def vertex_morphing(radius: float, matrix_free: bool, mesh: CaseMesh, element_size: float) -> dict[str, Any]:
    """Kratos' filter settings, with a neighbour limit that just fits, so that its buffers are no larger."""
    neighbours = min(len(mesh.points), round(8 * (radius / element_size) ** 2) + 50)
    return {
        "filter_function_type": "linear",
        "filter_radius": radius,
        "matrix_free_filtering": matrix_free,
        "max_nodes_in_filter_radius": neighbours + 1,
    }


class MeshFile:
    """A mesh as a temporary .mdpa, for the length of a `with` block."""

    def __init__(self, mesh: CaseMesh) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self._path = Path(self._folder.name, "mesh.mdpa")
        mesh.write(self._path)

    def __enter__(self) -> Path:
        return self._path

    def __exit__(self, *_: object) -> None:
        self._folder.cleanup()
