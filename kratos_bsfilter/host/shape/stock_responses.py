"""Kratos' own structural responses in a ShapeOptimizationApplication run."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Ints
from ..arrays import model
from ..filtering.model_filter import ModelFilter
from ..responses.stock.analyses import StockAnalyses, StockAnalysis, read_json
from ..responses.stock.faults import OURS, StockResponse, held_by, warn_of_faults
from ..seams import patches
from .held_regions import damping_regions
from .responses import all_leaves, response_functions, response_type


class StockResponses:
    def __init__(self, algorithm: Any, settings: Mapping[str, Any]) -> None:
        self._algorithm, self._settings, self._responses = algorithm, settings, []
        self._root = algorithm.model_part_controller.GetOptimizationModelPart()
        for each in all_leaves(settings):
            if (kind := response_type(each)) in OURS:
                given = each["response_settings"]
                file = None if kind == "mass" else given["primal_settings"]
                self._responses.append(StockResponse(each["identifier"], kind, file, given))
        files = dict.fromkeys(each.analysis for each in self._responses)
        self._files = {file: StockAnalysis(f'"{Path(file).name}"', read_json(file)) for file in files if file}
        self._analyses = StockAnalyses(algorithm.model_part_controller.GetModel(), self._files)
        self._analyzer = algorithm.analyzer.internal_analyzer

    def warn(self, shape_filter: ModelFilter | None) -> None:
        if self._responses:
            warn_of_faults(self._responses, self._analyses, self._root, self._moving(shape_filter))

    def _moving(self, shape_filter: ModelFilter | None) -> Ints:
        """The ids of the nodes that neither the filter nor the damping holds."""
        root = self._root
        if shape_filter:
            ids, held = held_by(shape_filter)
        else:
            surface = self._settings["model_settings"]["design_surface_sub_model_part_name"]
            ids = model.sub_model_part(root, surface, "design_surface_sub_model_part_name").Nodes.IdsList()
            held = np.zeros((len(ids), 3), bool)
        for each in damping_regions(self._settings["model_settings"]):
            held[model.marked(ids, model.sub_model_part(root, each.name, each.setting))] |= each.components
        for name in self._settings["optimization_algorithm"].get("fix_boundaries", ()):  # of beads
            held[model.marked(ids, model.sub_model_part(root, name, "fix_boundaries"))] = True
        return ids[~held[:, : model.domain_dim(root)].all(axis=1)]

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Checks the solves and separates the load cases during one analysis of the design.

        It wraps the responses each time, since a remeshing makes them anew.
        """
        algorithm = self._algorithm
        if self._analyzer is not algorithm.analyzer.internal_analyzer:
            self._analyzer = algorithm.analyzer.internal_analyzer
            self._analyses = StockAnalyses(algorithm.model_part_controller.GetModel(), self._files)
        solving = [(response_functions(algorithm)[e.name], e.analysis) for e in self._responses if e.analysis]
        try:
            for response, file in solving:
                for call in ("InitializeSolutionStep", "CalculateValue", "CalculateGradient"):
                    patches.wrap(response, call, partial(self._analyses.use, file))
            yield
        finally:
            patches.unwrap(*(response for response, _ in solving))
