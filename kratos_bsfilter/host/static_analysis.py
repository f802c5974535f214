"""One linear static analysis, outside any optimization."""

import copy
import gc
from collections.abc import Mapping
from typing import Any, NamedTuple

import KratosMultiphysics as KM
import KratosMultiphysics.StructuralMechanicsApplication as KSM
import numpy as np
from KratosMultiphysics.StructuralMechanicsApplication.structural_mechanics_analysis import StructuralMechanicsAnalysis

from .._arrays import Floats
from ..errors import SettingsError
from . import model, soundness


class Solution(NamedTuple):
    strain_energy: float
    mass: float
    displacements: Floats  # by ascending node id
    stress: float  # the largest mean von Mises stress of an element
    has_converged: bool


def solve(given: Mapping[str, Any], most_iterations: int) -> Solution:
    """Reads the mesh that the analysis names. Raises SettingsError where its result would mean nothing."""
    settings = copy.deepcopy(given)
    settings["solver_settings"]["model_import_settings"]["input_type"] = "mdpa"
    settings["solver_settings"]["compute_reactions"] = True
    solver = settings["solver_settings"]["linear_solver_settings"]
    if "max_iteration" in solver:
        solver["max_iteration"] = most_iterations
    whole = KM.Model()
    analysis = StructuralMechanicsAnalysis(whole, model.to_parameters(settings))
    try:
        analysis.Initialize()
        if findings := soundness.findings(whole, settings):
            raise SettingsError(" ".join(findings))
        analysis.RunSolutionLoop()
        return _solution(whole[settings["solver_settings"]["model_part_name"]])
    finally:
        del analysis
        gc.collect()  # Kratos' solvers reach into the model as they are destroyed.


def _solution(root: Any) -> Solution:
    step = {"step_size": 1.0}
    energy = KSM.StrainEnergyResponseFunctionUtility(
        root, model.to_parameters({"gradient_mode": "semi_analytic", **step})
    )
    mass = KSM.MassResponseFunctionUtility(root, model.to_parameters({"gradient_mode": "finite_differencing", **step}))
    stresses = (each.CalculateOnIntegrationPoints(KSM.VON_MISES_STRESS, root.ProcessInfo) for each in root.Elements)
    displacements, reactions = (model.read_field(root, each) for each in (KM.DISPLACEMENT, KM.REACTION))
    # Kratos only warns of a solve that has not converged. A free node's reaction is what is left of its balance.
    residual = np.linalg.norm(reactions[displacements.any(axis=1)])
    return Solution(
        energy.CalculateValue(),
        mass.CalculateValue(),
        displacements,
        max(sum(each) / len(each) for each in stresses),
        bool(residual <= 1e-5 * np.linalg.norm(reactions)),
    )
