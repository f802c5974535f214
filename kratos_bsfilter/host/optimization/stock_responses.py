"""Kratos' own structural responses in an OptimizationApplication run."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import Ints
from .. import soundness
from ..arrays import model
from ..responses.stock.analyses import StockAnalyses, StockAnalysis
from ..responses.stock.faults import NEWER_ENERGY, NEWER_MASS, StockResponse, held_by, warn_of_faults
from .controls import has_our_filter, moves_mesh

_KINDS = {"LinearStrainEnergyResponseFunction": NEWER_ENERGY, "MassResponseFunction": NEWER_MASS}


class StockResponses:
    def __init__(self, problem: Any) -> None:
        self._policies, found, whole = {}, {}, None
        for each in problem.GetListOfExecutionPolicies():
            policy = each.GetExecutionPolicy() if hasattr(each, "GetExecutionPolicy") else each
            if soundness.is_structural(settings := _settings_of(policy)):
                self._policies[each.GetName()], whole = each, policy.model
                found[each.GetName()] = StockAnalysis(f'"{each.GetName()}"', settings)
        self.analyses = StockAnalyses(whole, found)
        self._responses = [each for each in problem.GetListOfResponses() if type(each).__name__ in _KINDS]

    def wraps(self) -> Iterator[tuple[Any, str, Callable[..., Any]]]:
        """The owner, the name and the `around` function of each method that the run must wrap."""
        for key in self._policies:
            yield self._policies[key], "Execute", partial(self.analyses.use, key)
            for each in self._responses:  # The host may have solved another load case since it asked for the value.
                if _analysis_of(each) == key:
                    yield each, "CalculateGradient", partial(self.analyses.use, key)

    def warn(self, controls: Sequence[Any]) -> None:
        for each in self._responses:
            if each.model_part is not None:  # or else the algorithm does not use it
                root = each.model_part.GetRootModelPart()
                own = [c for c in controls if moves_mesh(c) and c.model_part.GetRootModelPart().Name == root.Name]
                response = StockResponse(each.GetName(), _KINDS[type(each).__name__], _analysis_of(each), {})
                warn_of_faults([response], self.analyses, root, np.concatenate([np.zeros(0, int), *map(_moving, own)]))


def _settings_of(policy: Any) -> dict[str, Any]:
    """The settings of an execution policy's analysis; empty for a user's own kind of policy."""
    if hasattr(policy, "analysis_settings"):
        return dict(model.to_json(policy.analysis_settings))
    is_known = type(policy).__name__ in ("KratosAnalysisExecutionPolicy", "SteppingAnalysisExecutionPolicy")
    return dict(model.to_json(policy.parameters["analysis_settings"])) if is_known else {}


def _analysis_of(response: Any) -> str | None:
    policy = getattr(response, "primal_analysis_execution_policy_decorator", None)
    return str(policy.GetName()) if policy else None


def _moving(control: Any) -> Ints:
    """The ids of the nodes that a shape control's filter does not hold."""
    dim = model.domain_dim(control.model_part)
    if has_our_filter(control):
        ids, fixed = held_by(control.filter.bsfilter)
        return ids[~fixed[:, :dim].all(axis=1)]
    ids = control.model_part.Nodes.IdsList()
    held = np.zeros((3, len(ids)), bool)
    for row, parts in zip(held, control.filter.GetBoundaryConditions(), strict=False):
        for part in parts:
            row |= model.marked(ids, part)
    return ids[~held[:dim].all(axis=0)]
