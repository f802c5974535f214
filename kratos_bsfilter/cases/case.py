"""A case on disk, and the one way in which `check` and `run` set it up."""

import logging
import os
import sys
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Bools
from ..errors import SettingsError
from ..formats import json_files
from ..formats.mdpa import Mdpa
from ..host import registration, soundness
from ..host.adapter import Adapter
from ..host.arrays import model
from ..host.geometry.findings import Finding
from ..host.geometry.survey import LimitSurvey, surveys_of
from ..host.seams import patches, versions
from ..host.seams.inputs import Inputs
from . import conditions
from .consistency import require_consistent
from .diagnosis import diagnosed
from .outputs import Outputs
from .summary import Summary, summarize


class Case:
    """A case's checked inputs, and its host.

    Reading it changes no file. Get one from `opened`, which enters its folder.
    """

    adapter: Adapter
    summary: Summary

    def __init__(self, path: Path, scratch: Path, max_iterations: int | None) -> None:
        registration.register()
        self.name, self.scratch = f"{Path.cwd().name}/{path.name}", scratch
        self.inputs, self._max_iterations = Inputs(path), max_iterations
        self.held_parts: set[str] = set()  # by their full names, once the case is set up
        self.loaded_parts: set[str] = set()
        self.surveys: dict[str, LimitSurvey] = {}  # by the names of the roots that have limits on their geometry
        self._messages: list[logging.LogRecord] = []
        with self._explaining():
            self.adapter = _adapter(path, self.inputs.read_main_file(), max_iterations)
            self.inputs.read_other_files()
            require_consistent(self.inputs)
            self.outputs, self.conditions = Outputs(self.inputs), conditions.digests(self.inputs)

    def set_up(self) -> None:
        """Does all that a script does before its first analysis. Kratos opens the outputs, but deletes no folder."""
        inputs = self.inputs
        with self._explaining(), patches.sparing_folders(lambda _: True):
            self.stage_inputs()
            self.adapter = adapter = _adapter(inputs.path, inputs.content, self._max_iterations)
            adapter.set_up()
            self.surveys = surveys_of(adapter)
            self.summary = summarize(adapter, self.limit_findings())
            self._check_analyses()
        for record in self._messages:
            if hasattr(record, "is_doubt"):
                self.summary.doubts.append(record.getMessage())
            elif record.levelno >= logging.WARNING:
                self.summary.warnings.append(record.getMessage())
            else:
                self.summary.notes.append(record.getMessage())

    def _check_analyses(self) -> None:
        """Finds their supports and loads, and what is doubtful about them. A user's own kind may have these in code."""
        analyses = [
            each
            for each in self.inputs.analyses
            if str(each.parent.get("analysis_module", "KratosMultiphysics")).startswith("KratosMultiphysics")
        ]
        for analysis in analyses:
            own, needs_load = self.adapter.model_of(self.inputs.staged_name(analysis.file))
            found = soundness.findings(own, analysis.content, [each.content for each in analyses], needs_load)
            self.summary.doubts += [f'"{analysis.file}": {each}' for each in found]
            held, loaded = soundness.held_and_loaded(own, analysis.content)
            self.held_parts |= held
            self.loaded_parts |= loaded

    def limit_findings(self) -> list[Finding]:
        """How the bodies keep their limits now, with the user's own names of files."""
        found = (each for survey in self.surveys.values() for each in survey.findings())
        return [replace(each, given=self.inputs.as_written(each.given)) for each in found]

    def stage_inputs(self) -> None:
        """Imports what the files need, and gives Kratos its copies of them."""
        inputs = self.inputs
        entities = [each for mesh in inputs.meshes.values() for each in mesh.entities]
        laws = [str(block.content.get("name")) for block in inputs.blocks if block.key == "constitutive_law"]
        versions.import_applications_for({(e.kind, e.type_name, e.nodes.shape[1]) for e in entities}, laws)
        inputs.stage(self.scratch / "inputs")

    def replace_mesh(self, root_name: str, mesh: Mdpa) -> None:
        """Gives a root another mesh. Call it before `set_up`."""
        self.inputs = self.inputs.with_mesh(root_name, mesh)
        self.outputs = Outputs(self.inputs)

    def nodes_by_role(self, root: Any) -> list[Bools]:
        """The nodes of a root that keep their place in the design, those on supports, and those under loads."""
        ids, parts = root.Nodes.IdsList(), {part.FullName(): part for part in model.descendants(root)}
        cores = [each.core for each in self.adapter.filters if each.root.Name == root.Name]
        kept = np.isin(ids, np.concatenate([[], *(core.mesh.node_ids[core.fixed.all(axis=1)] for core in cores)]))
        held, loaded = np.zeros((2, len(ids)), bool)
        for nodes, names in ((held, self.held_parts), (loaded, self.loaded_parts)):
            for name in names & parts.keys():
                nodes |= model.marked(ids, parts[name])
        return [kept, held, loaded]

    def source_of(self, root: Any) -> Mdpa | None:
        return next(iter(self.inputs.meshes_of(root.Name)), None)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        """Keeps our messages for the summary, and gives each error its file and line."""
        logger, collector = logging.getLogger("kratos_bsfilter"), _Collector(self._messages)
        logger.addHandler(collector)
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) and not isinstance(error, FileNotFoundError):
                raise
            raise diagnosed(error, self.inputs) from error
        finally:
            logger.removeHandler(collector)

    @contextmanager
    def closing(self) -> Iterator[None]:
        """Leaves no file open, so that its folder can be moved or deleted on any system."""
        try:
            yield
        except BaseException as error:
            release_frames(error)
            raise
        finally:
            self.surveys = {}
            self.adapter.close()


def release_frames(error: BaseException | None) -> None:
    """Clears the frames of an error and its causes, which would keep Kratos' objects alive."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__cause__ or error.__context__


class _Collector(logging.Handler):
    def __init__(self, records: list[logging.LogRecord]) -> None:
        super().__init__()
        self._records = records

    def emit(self, record: logging.LogRecord) -> None:
        self._records.append(record)


def _adapter(path: Path, content: dict[str, Any], max_iterations: int | None) -> Adapter:
    if "optimization_settings" in content:
        from ..host.shape.adapter import ShapeAdapter

        return ShapeAdapter(content, max_iterations)
    if "algorithm_settings" in content:
        versions.require_application("OptimizationApplication", f'"{path.name}"')
        from ..host.optimization.adapter import OptimizationAdapter

        return OptimizationAdapter(content, max_iterations, path)
    known = "optimization_settings", "algorithm_settings"
    near = [name for key in content for name in get_close_matches(key, known, 1, 0.85)]
    fix = f'Did you mean "{near[0]}"?' if near else "Name the optimization file."
    raise SettingsError(
        f'"{path.name}" has neither "optimization_settings" (ShapeOptimizationApplication) nor "algorithm_settings" '
        f"(OptimizationApplication). {fix}"
    )


@contextmanager
def working_in(folder: Path) -> Iterator[None]:
    outer = Path.cwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(outer)


@contextmanager
def opened(path: Path, max_iterations: int | None = None) -> Iterator[Case]:
    """Reads a case. Meanwhile paths count from its folder, and modules there can be imported, as for a script."""
    json_files.require_file(path)
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="kratos-bsfilter-")))
        stack.enter_context(working_in(path.parent))
        stack.enter_context(patches.swapped(sys, "path", [*sys.path, os.getcwd()]))
        stack.enter_context(patches.swapped(sys, "dont_write_bytecode", True))
        yield Case(Path(path.name), scratch, max_iterations)
