"""Lets the method steer a peak, such as the largest stress, by the p-norms of several regions.

The gradient of a peak is that of one node, and a step along it overloads all others. So each region is a row,
with the value of its peak and the gradient of its norm. The regions stay as long as the mesh does.
"""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._arrays import Floats, Ints
from ....errors import MeshError, SettingsError
from ....mechanics.norms import norm, regions
from ...responses.structural.convergence import cell_errors, worst_cells
from ...responses.structural.load_cases import read_analysis, without_outputs
from ...responses.structural.measures import CellStress, Peak, Stress
from ...responses.structural.response import Shared, StructuralResponse, shared_by
from ...responses.structural.settings import STRESS, ResponseSettings
from ..responses import response_functions, response_type

_log = logging.getLogger(__name__)
# A step that overloads a place has taken material that later ones cannot bring back.
_MOST_EXCESS = 0.15
_REFINED_SHARE = 0.02  # of the cells, in one remeshing
_KEY = "peak regions"


class _StandIn(NamedTuple):
    """Our own stress, analysed beside Kratos' "adjoint_max_stress", which gives only one element's gradient."""

    mesh: Any  # for which it was made; None for the first one
    shared: Shared
    measure: CellStress | None  # None if ours cannot analyse the case


class Peaks:
    """The responses that are steered by regions. Responses go by their index: 0 for the objective."""

    def __init__(self, algorithm: Any, responses: Sequence[Mapping[str, Any]]) -> None:
        self._algorithm, self._entries = algorithm, responses
        self._stand_ins: dict[int, _StandIn] = {}
        self.labels: dict[int, Ints] = {}  # each site's region, on the present mesh

    def measures(self) -> dict[int, Peak]:
        """The measure of each response that is a true peak, and is minimized or bounded from above."""
        found, own = {}, response_functions(self._algorithm)
        for index, entry in enumerate(self._entries):
            response = own.get(entry["identifier"])
            measure: Any = response.measure if isinstance(response, StructuralResponse) else self._stand_in(index)
            is_peak = isinstance(measure, Peak) and math.isinf(measure.settings.norm_exponent)
            if is_peak and entry["type"] != "=" and measure.sense * self._factor(index) > 0:
                found[index] = measure
        return found

    def _stand_in(self, index: int) -> CellStress | None:
        """Our measure for a response that is Kratos' largest von Mises stress, on the present mesh; else None."""
        entry = self._entries[index]
        given = entry.get("response_settings", {})
        if response_type(entry) != "adjoint_max_stress" or given.get("stress_type") != "VON_MISES_STRESS":
            return None
        mesh = getattr(self._algorithm.model_part_controller, "bsfilter_mesh", None)
        if index not in self._stand_ins or self._stand_ins[index].mesh is not mesh:
            file = given["primal_settings"]
            shared = shared_by(self._algorithm.model_part_controller, {file: without_outputs(read_analysis(file))})
            shared.listed.append(ResponseSettings(STRESS, (file,), region=given["critical_part_name"]))
            if index in self._stand_ins:
                self._stand_ins.pop(index).shared.close()
            try:
                measure = CellStress(shared.follow().cases, shared.listed[0])
                measure.values()
            except (SettingsError, MeshError) as error:
                measure = None
                _log.warning("The stress is steered by one element's gradient alone, which gains slowly. %s", error)
            self._stand_ins[index] = _StandIn(mesh, shared, measure)
        return self._stand_ins[index].measure

    @property
    def most_excess(self) -> Floats:
        """For each constraint, the relative violation beyond which a step is rejected. Only stresses have one."""
        measures = self.measures()
        return np.array(
            [_MOST_EXCESS if isinstance(measures.get(i), Stress) else np.inf for i in range(1, len(self._entries))]
        )

    def _factor(self, index: int) -> float:
        """The factor that takes a response to Kratos' standard form, which is minimized or kept below 0."""
        entry = self._entries[index]
        return float(entry["scaling_factor"] * (-1 if entry["type"] in ("maximization", ">", ">=") else 1))

    def rows(self) -> dict[int, tuple[Any, Floats]]:
        """After an analysis: the values and gradients of each steered response's rows, in the standard form."""
        communicator, found = self._algorithm.communicator, {}
        for index, measure in self.measures().items():
            if index in self._stand_ins:
                self._stand_ins[index].shared.follow()
            values, name = measure.values(), self._entries[index]["identifier"]
            if index not in self.labels:
                self.labels[index] = _regions(measure, measure.region_counts[bool(index)])
            members = self.labels[index] == np.unique(self.labels[index])[:, None]
            sizes, weights = zip(*(norm(values * each, measure.power) for each in members), strict=True)
            peaks = measure.of_peak((values * members).max(axis=1))[0]
            norms, rates = measure.of_peak(np.array(sizes))
            peaks = peaks * communicator.getValue(name) / (measure.value() or 1.0)  # Kratos' own may differ a little.
            ratios = np.divide(peaks, norms, out=np.ones(len(norms)), where=norms > 0)
            offsets = self._factor(index) * (peaks - communicator.getValue(name))
            gradients = measure.gradients(np.array(weights) * (self._factor(index) * ratios * rates)[:, None])
            found[index] = communicator.getStandardizedValue(name) + offsets, gradients
        return found

    @property
    def _objective(self) -> Any:
        return response_functions(self._algorithm).get(self._entries[0]["identifier"])

    @property
    def minimizes_stress(self) -> bool:
        return isinstance(self._objective, StructuralResponse) and isinstance(self._objective.measure, Stress)

    def coarse_cells(self) -> Ints:
        """The ids of the cells with the largest errors in a minimized stress.

        A new mesh refines them. The design would otherwise hide its peak in them.
        """
        response = self._objective
        response.shared.follow()
        ids, errors = cell_errors(response.measure)
        return worst_cells(ids, [errors], round(_REFINED_SHARE * len(ids)))

    def own_gradient(self, index: int) -> Floats:
        """The gradient of the peak itself, in the standard form."""
        return self._factor(index) * self.measures()[index].gradient()

    def capture(self) -> dict[str, Any]:
        return {f"{_KEY} {index}": each.astype(np.int16) for index, each in self.labels.items()}

    def restore(self, arrays: Mapping[str, Any]) -> bool:
        """Takes the regions from a checkpoint. Returns whether it has those of all steered responses."""
        self.labels = {index: arrays[key] for index in self.measures() if (key := f"{_KEY} {index}") in arrays}
        return len(self.labels) == len(self.measures())

    def close(self) -> None:
        """Ends the stand-ins' analyses."""
        while self._stand_ins:
            self._stand_ins.popitem()[1].shared.close()


def _regions(measure: Peak, count: int) -> Ints:
    """The region of each site. Each load case has `count` regions of its own."""
    sites = [measure.sites(each) for each in measure.settings.files]
    labels = [regions(measure.cases.points[nodes], values, count) for values, nodes in sites]
    return np.concatenate([each + count * case for case, each in enumerate(labels)])
