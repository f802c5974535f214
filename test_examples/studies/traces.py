"""Runs a Kratos optimization until its end or its first inverted element, and keeps each valid design."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import KratosMultiphysics as KM
import numpy as np
from kratos_bsfilter.examples import case_files
from kratos_bsfilter.examples.case_files import Json
from kratos_bsfilter.examples.mdpa import CaseMesh
from KratosMultiphysics.ShapeOptimizationApplication import optimizer_factory

import kratos_bsfilter
from kratos_bsfilter.host.arrays import model
from kratos_bsfilter.host.arrays.mesh_watch import MeshWatch


class _Inverted(Exception):
    pass


@dataclass
class Trace:
    points: np.ndarray  # of the last valid design
    values: dict[str, list[float]]  # by response
    qualities: list[float] = field(default_factory=list)
    inverted: bool = False

    def ended_by(self, iteration_limit: int) -> str:
        if self.inverted:
            return "an inverted element"
        return "the iteration limit" if len(self.qualities) == iteration_limit else "the guard or convergence"


def trace(mesh: CaseMesh, settings: Json, primal: Json, materials: Json) -> Trace:
    kratos_bsfilter.register()
    names = [each["identifier"] for each in settings["objectives"] + settings["constraints"]]
    result = Trace(mesh.points, {name: [] for name in names})
    watches: list[MeshWatch] = []

    def analyze(original: Callable[..., None], part: Any, iteration: int, communicator: Any) -> None:
        if not watches:
            watches.append(MeshWatch(part))
        worst = watches[0].worst()
        if worst is None or worst.quality <= 0:
            result.inverted = True
            raise _Inverted
        original(part, iteration, communicator)
        result.points = model.read_points(part)
        result.qualities.append(worst.quality)
        for name in names:
            result.values[name].append(communicator.getValue(name))

    outer = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        settings = {**settings, "output": {"design_output_mode": "none"}}
        case_files.write_case(Path(folder), mesh, settings, primal, materials)
        os.chdir(folder)
        try:
            optimizer = optimizer_factory.Create(KM.Model(), model.to_parameters(settings))
            analyzer = optimizer.analyzer
            analyzer.AnalyzeDesignAndReportToCommunicator = partial(
                analyze, analyzer.AnalyzeDesignAndReportToCommunicator
            )
            with suppress(_Inverted):
                optimizer.Optimize()
        finally:
            os.chdir(outer)
    return result


def with_vertex_morphing(settings: Json, held: str, mesh_solver: bool) -> Json:
    """The same case for stock Kratos: the linear filter, and cosine damping over its radius."""
    radius = settings["design_variables"]["filter"]["filter_radius"]
    additions = {"damping": case_files.damping([held], radius)}
    additions |= {"mesh_motion": case_files.mesh_motion()} if mesh_solver else {}
    return {
        **settings,
        "model_settings": {**settings["model_settings"], **additions},
        "design_variables": {
            "type": "vertex_morphing",
            "filter": {"filter_function_type": "linear", "filter_radius": radius},
        },
    }
