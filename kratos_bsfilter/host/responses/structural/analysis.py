"""One load case, as a Kratos analysis in a model of its own. Kratos' processes never take a load off again."""

import copy
import re
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import KratosMultiphysics as KM
import numpy as np
from KratosMultiphysics.StructuralMechanicsApplication.structural_mechanics_analysis import StructuralMechanicsAnalysis
from KratosMultiphysics.StructuralMechanicsApplication.structural_mechanics_static_solver import StaticMechanicalSolver

from ...._arrays import Floats
from ....errors import MeshError, SettingsError
from ....formats.mdpa import Mdpa
from ...arrays import model
from ...soundness.structure import Structure
from .elements import OTHERWISE, read_elements
from .equations import Equations

_SOLVER_TYPES = ("static", "eigen_value")


class _Stage(StructuralMechanicsAnalysis):
    def ModifyInitialGeometry(self) -> None:
        self.ties_of_the_mesh = np.array([each.Id for each in self.GetComputingModelPart().MasterSlaveConstraints])


class Analysis:
    """Kratos reads the mesh and the materials, and runs the processes. It solves nothing."""

    _first_state: Floats  # with what the mesh's own data prescribe

    def __init__(self, given: Mapping[str, Any], mesh: Mdpa) -> None:
        self.settings, self.model = _as_static(given), KM.Model()
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, "mesh.mdpa").write_bytes(mesh.data)
            source = {"input_type": "mdpa", "input_filename": str(Path(scratch, "mesh")), "skip_timer": True}
            self.settings["solver_settings"]["model_import_settings"] = source
            self._stage = stage = _Stage(self.model, model.to_parameters(self.settings))
            stage.Initialize()
        self.part = part = stage.GetComputingModelPart()
        if not np.array_equal(part.Nodes.IdsList(), mesh.node_ids):
            raise MeshError(
                f"The analysis has other nodes than the mesh, which our responses cannot follow. {OTHERWISE}"
            )
        self.structure = Structure(part)
        self.elements = read_elements(self.structure)
        self.only_elements = self.model.CreateModelPart(f"elements of {part.Name}")
        self.only_elements.Elements, self.only_elements.ProcessInfo = part.Elements, part.ProcessInfo
        for each in (each for each in self.elements if not each.is_sound):
            for number in each.block.ids.tolist():
                part.GetElement(number).Set(KM.ACTIVE, False)
        self.width = 6 if self.structure.dofs[:, 3:].any() else 3
        self.ties_of_the_mesh = stage.ties_of_the_mesh
        self._equations: Equations | None = None
        stage.time = stage._GetSolver().AdvanceInTime(stage.time)  # All designs are loaded as at this time.

    @property
    def processes(self) -> Iterator[tuple[str, Mapping[str, Any]]]:
        """Each one's name in lower case, without underscores, and its settings."""
        for entries in self.settings.get("processes", {}).values():
            for entry in entries:
                name = str(entry.get("python_module", entry.get("name")))
                yield name.lower().replace("_", ""), entry.get("Parameters", {})

    @property
    def is_standard(self) -> bool:
        """Whether all elements are standard, and no process has switched one off."""
        flags = model.collected(KM.TensorAdaptors.FlagsTensorAdaptor(self.part.Elements, KM.ACTIVE))
        return all(each.is_standard for each in self.elements) and bool(flags.all())  # One that is not set is −1.

    def load(self, points: Floats) -> tuple[Equations, Floats]:
        """Lets the processes act on a shape. Returns the state that they prescribe, and leaves one of zero."""
        model.write_points(self.part, points)
        if self._equations:
            self._equations.write_state(self._first_state)
        self._stage.ApplyBoundaryConditions()
        if not self._equations:  # Only now have all ties been made.
            self._equations = Equations(self.part, self.width)
            self._first_state = self._equations.read_state()
        prescribed = self._equations.read_state()
        self._equations.write_state(0.0)
        return self._equations, prescribed

    def finish(self, state: Floats, step: int) -> None:
        """Shows a solution to the processes and the outputs."""
        assert self._equations
        self.part.ProcessInfo[KM.STEP] = step
        self._equations.write_state(state)
        for process in self._stage._GetListOfProcesses():
            process.ExecuteFinalizeSolutionStep()
        self._stage.OutputSolutionStep()
        self._equations.write_state(0.0)

    def close(self) -> None:
        try:
            self._stage.Finalize()
        finally:
            del self._stage, self._equations


def _as_static(given: Mapping[str, Any]) -> dict[str, Any]:
    """An analysis of modes has the same supports and materials."""
    settings = copy.deepcopy(dict(given))
    solver = settings["solver_settings"]
    kind = str(solver.get("solver_type")).lower()
    if kind not in _SOLVER_TYPES or (kind == "static" and solver.get("analysis_type") != "linear"):
        raise SettingsError(
            'Our responses are those of a linear analysis. Set "solver_type" to "static" and "analysis_type" to '
            f'"linear". Or: {OTHERWISE}'
        )
    if any(re.search("contact|computing_sub", key) and value for key, value in solver.items()):
        raise SettingsError(f"Our responses analyse the whole mesh, without contact. {OTHERWISE}")
    if kind == "eigen_value":
        known = model.to_json(StaticMechanicalSolver.GetDefaultParameters())
        solver = settings["solver_settings"] = {key: value for key, value in solver.items() if key in known}
        for entries in (*settings.get("processes", {}).values(), *settings.get("output_processes", {}).values()):
            entries[:] = [each for each in entries if "eigen" not in str(each.get("python_module"))]
    solver |= {"solver_type": "static", "analysis_type": "linear", "builder_and_solver_settings": {}}
    solver["linear_solver_settings"] = {"solver_type": "skyline_lu_factorization"}  # It is never called.
    return settings
