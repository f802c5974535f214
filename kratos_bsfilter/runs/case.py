"""A case that is read and checked, and ready to run."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

from ..cases import json_files
from ..errors import SettingsError
from ..host import registration
from ..host.model import fingerprint
from . import results
from .driver import Driver
from .inputs import Inputs
from .summary import summarize


class Case:
    """Reads, validates and sets up a case without solving it. The working folder must be the file's."""

    def __init__(self, path: Path, max_iterations: int | None = None) -> None:
        registration.register()
        self.name = f"{Path.cwd().name}/{path.name}"
        files: list[Path] = []
        content = json_files.load(path, files)
        with _collecting() as messages:
            self.driver = _driver(path, content, max_iterations)
            inputs = Inputs(content, files)
            for folder in (self.driver.results, *filter(Path.is_dir, self.driver.outside_results)):
                results.require_free_of_inputs(folder, inputs.files)
            rehearsal = self.driver.rehearse()
        inputs.require_known_parts(rehearsal.root)
        self.mesh = fingerprint(rehearsal.root)
        self.summary = summarize(rehearsal.root, rehearsal.filters, rehearsal.step)
        self.summary.warnings += [each.getMessage() for each in messages if each.levelno >= logging.WARNING]
        self.notes = [each.getMessage() for each in messages if each.levelno < logging.WARNING]

    def lines(self) -> list[str]:
        return [
            *(f"{name:<20}{value}" for name, value in self.summary.rows),
            *(f"note: {each}" for each in self.notes),
            *(f"warning: {each}" for each in self.summary.warnings),
        ]


def _driver(path: Path, content: dict[str, object], max_iterations: int | None) -> Driver:
    if "optimization_settings" in content:
        from .shape_driver import ShapeDriver

        return ShapeDriver(content, max_iterations)
    if "algorithm_settings" in content:
        registration.require_application("OptimizationApplication", f'"{path.name}"')
        from .optimization_driver import OptimizationDriver

        return OptimizationDriver(content, max_iterations)
    near = [
        name
        for key in content
        for name in get_close_matches(key, ("optimization_settings", "algorithm_settings"), 1, 0.85)
    ]
    fix = f'Did you mean "{near[0]}"?' if near else "Name the optimization file."
    raise SettingsError(
        f'"{path.name}" has neither "optimization_settings" (ShapeOptimizationApplication) nor "algorithm_settings" '
        f"(OptimizationApplication). {fix}"
    )


@contextmanager
def _collecting() -> Iterator[list[logging.LogRecord]]:
    records: list[logging.LogRecord] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            records.append(record)

    logger, collector = logging.getLogger("kratos_bsfilter"), Collector()
    logger.addHandler(collector)
    try:
        yield records
    finally:
        logger.removeHandler(collector)


@contextmanager
def in_folder_of(path: Path) -> Iterator[Path]:
    """Kratos resolves a case's paths from the working folder. Yields the file's path from there."""
    json_files.require_file(path)
    outer = Path.cwd()
    os.chdir(path.parent)
    try:
        yield Path(path.name)
    finally:
        os.chdir(outer)
