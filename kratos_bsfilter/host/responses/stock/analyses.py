"""The structural analyses that Kratos' responses run, in either host."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import KratosMultiphysics as KM

from ... import soundness
from ...arrays import model
from ...seams import patches
from ...seams.patches import Original
from .load_cases import LoadCaseSwitch, foreign, is_swapped
from .solves import solve_step

_log = logging.getLogger(__name__)


def doubt(text: str) -> None:
    """Logs a warning that puts the results in question. The command repeats it in the report."""
    _log.warning("%s", text, extra={"is_doubt": True})


def read_json(file: str) -> Any:
    """Reads a JSON file with Kratos' parser, which allows comments."""
    return model.to_json(KM.Parameters(Path(file).read_text()))


class StockAnalysis(NamedTuple):
    name: str  # for messages, with its quotes
    settings: Mapping[str, Any]


class StockAnalyses:
    """The analyses of a case, by the host's own keys. They must be initialized in `whole`, and not yet solved."""

    def __init__(self, whole: Any, analyses: Mapping[str, StockAnalysis]) -> None:
        self.names = {key: each.name for key, each in analyses.items()}
        self.settings = {key: each.settings for key, each in analyses.items()}
        parts = {key: soundness.structural_part(whole, each) for key, each in self.settings.items()}
        self.parts = {key: part for key, part in parts.items() if part is not None}
        self._load_cases: dict[str, LoadCaseSwitch] = {}
        for key, part in self.parts.items():
            sharing = {each: self.settings[each] for each in self._sharing(key)}
            differ = any(each.get("processes") != self.settings[key].get("processes") for each in sharing.values())
            if differ and key not in self._load_cases:
                self._load_cases |= dict.fromkeys(sharing, LoadCaseSwitch(part.GetRootModelPart(), sharing))

    def _sharing(self, key: str) -> list[str]:
        """The keys of all analyses on this one's root model part."""
        root = self.parts[key].GetRootModelPart().Name
        return [each for each, part in self.parts.items() if part.GetRootModelPart().Name == root]

    def others(self, key: str) -> list[Mapping[str, Any]]:
        """The settings of the other analyses on the same model part."""
        return [self.settings[each] for each in self._sharing(key) if each != key]

    def use(self, key: str, original: Original, *arguments: Any) -> Any:
        """An `around` function for a call that solves this analysis or reads its results.

        It switches to the analysis' load case, and raises SolverError if a solve does not converge.
        """
        if key in self._load_cases:
            self._load_cases[key].switch_to(key)
        with patches.passing("structural_solve", partial(_checking, self.names[key])):
            return original(*arguments)

    def doubts(self) -> Iterator[str]:
        """Warnings of loads and materials that cannot be kept apart between analyses on one model part."""
        for key, part in self.parts.items():
            own, others, name = self.settings[key], self.others(key), self.names[key]
            for each in foreign(part.GetRootModelPart(), own, others):
                if each.nonzero.any() and not is_swapped(each):
                    yield (
                        f"The {each} of another analysis stays on in the analysis {name}, as they share a model "
                        "part. Assign that variable in both."
                    )
            if not _have_same_materials([own, *others]):
                yield (
                    f'The analyses on "{part.GetRootModelPart().Name}" name different materials, and all get those '
                    'that were read last. Give them one "materials_filename".'
                )


def _checking(name: str, original: Original) -> Original:
    return lambda solver: solve_step(name, original, solver)


def _have_same_materials(analyses: Sequence[Mapping[str, Any]]) -> bool:
    files = {each["solver_settings"].get("material_import_settings", {}).get("materials_filename") for each in analyses}
    contents = [read_json(each) for each in files if each and len(files) > 1 and Path(each).is_file()]
    return all(each == contents[0] for each in contents)
