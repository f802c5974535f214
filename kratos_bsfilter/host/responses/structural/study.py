"""Some responses on one mesh, with the load cases that they share."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import SettingsError
from ....formats import mdpa
from ....mechanics.stress import von_mises
from ... import soundness
from ...soundness.loads import IDLE
from .fields import Analysed, LoadCaseFields
from .load_cases import Analyses, LoadCases, read_analysis
from .measures import MEASURES, Stress
from .settings import ResponseSettings, parse


class Study:
    """`analyses` replaces the contents of some of the load cases' files. `LoadCases` explains `checked`."""

    def __init__(
        self,
        source: mdpa.Mdpa,
        responses: Sequence[ResponseSettings],
        analyses: Analyses | None = None,
        checked: set[str] | None = None,
    ) -> None:
        if len(orders := {each.element_order for each in responses}) > 1:
            raise SettingsError('The responses differ in their "element_order". Give all the same.')
        files = dict.fromkeys(file for each in responses for file in each.files)
        static = dict.fromkeys(file for e in responses if MEASURES[e.response_type].needs_states for file in e.files)
        contents = {file: (analyses or {}).get(file) or read_analysis(file) for file in files}
        self.cases = LoadCases(source, orders.pop(), contents, static, set() if checked is None else checked)
        self.measures = [MEASURES[each.response_type](self.cases, each) for each in responses]

    def findings(self) -> Iterator[str]:
        """What makes an analysis meaningless. One that is not solved needs no load."""
        for file, analysis in self.cases.analyses.items():
            yield from soundness.findings(analysis.model, analysis.settings, needs_load=file in self.cases.static)
            if analysis.structure.tied.any() and file in self.cases.static and not self.cases.is_held(file):
                yield (
                    "The supports, planes of symmetry and couplings leave the part free to move, "
                    "so the static analysis has no unique solution. Hold it in the missing directions."
                )

    def analysed(self) -> Analysed:
        """Of the present shape."""
        return Analysed(self.cases.mesh, self.cases.interpolation, list(map(self._fields, self.cases.static)))

    def _fields(self, file: str) -> LoadCaseFields:
        solution, stress = self.cases.solved(file), np.zeros(len(self.cases.points))
        np.maximum.at(stress, self.cases.frames[file].averaging.places, von_mises(solution.tensors))
        own = [each for each in self.measures if isinstance(each, Stress) and file in each.settings.files]
        counts = np.any([each.counts(file) for each in own or [Stress(self.cases, ResponseSettings("", (file,)))]], 0)
        return LoadCaseFields(self.cases.name_of(file), solution.state[:, :3], stress, solution.is_singular, counts)

    def close(self) -> None:
        self.cases.close()


def first_values(
    mesh: Path, responses: Sequence[Mapping[str, Any]], allows_idle_loads: bool = False
) -> tuple[list[float], Analysed]:
    """Of some "response_settings", on a mesh as it is. Raises SettingsError where they would mean nothing."""
    with closing(Study(mdpa.read(mesh), list(map(parse, responses)))) as study:
        findings = [each for each in dict.fromkeys(study.findings()) if not (allows_idle_loads and IDLE in each)]
        if findings:
            raise SettingsError(" ".join(findings))
        return [each.value() for each in study.measures], study.analysed()
