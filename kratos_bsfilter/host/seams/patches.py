"""Every way in which we replace an attribute of Kratos, and the list of what we rely on.

An `around` function takes the attribute's old value first, and then the call's own arguments.
"""

import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from ...errors import VersionError

Original = Callable[..., Any]  # the first argument of an `around` function

_SHAPE = "KratosMultiphysics.ShapeOptimizationApplication"
_NEWER = "KratosMultiphysics.OptimizationApplication"

# Replaced from registration until `undo`. Each leaves runs with Kratos' own filters to the original.
LASTING = {
    "mapper": (f"{_SHAPE}.mapper_factory", "CreateMapper"),
    "algorithm": (f"{_SHAPE}.algorithms.algorithm_factory", "CreateOptimizationAlgorithm"),
    "optimizer": (f"{_SHAPE}.optimizer_factory", "Optimizer.__init__"),
    "response": (f"{_SHAPE}.response_functions.response_function_factory", "CreateResponseFunction"),
    "analyzer": (f"{_SHAPE}.analyzers.analyzer_internal", "KratosInternalAnalyzer.__init__"),
    "descent": (f"{_NEWER}.algorithms.algorithm_steepest_descent", "AlgorithmSteepestDescent.Initialize"),
    "projection": (f"{_NEWER}.algorithms.algorithm_gradient_projection", "AlgorithmGradientProjection.Initialize"),
    "scipy": (f"{_NEWER}.algorithms.SciPy_algorithms", "SciPyAlgorithms.Initialize"),
    "nlopt": (f"{_NEWER}.algorithms.NLOPT_algorithms", "NLOPTAlgorithms.Initialize"),
}
# Replaced only while one of our calls runs.
PASSING = {
    "trust_region_math": (f"{_SHAPE}.algorithms.algorithm_trust_region", "cm"),
    "relaxed_numpy": (f"{_SHAPE}.algorithms.algorithm_relaxed_gradient_projection", "np"),
    "projection_numpy": (f"{_NEWER}.algorithms.algorithm_gradient_projection", "numpy"),
    "newer_relaxed_numpy": (f"{_NEWER}.algorithms.algorithm_relaxed_gradient_projection", "numpy"),
    "line_search_numpy": (f"{_NEWER}.utilities.opt_line_search", "numpy"),
    "scipy_minimize": (f"{_NEWER}.algorithms.SciPy_algorithms", "scipy"),
    "fresh_results_folder": (
        f"{_SHAPE}.loggers.data_logger_factory",
        "DataLogger._DataLogger__CreateFolderToStoreOptimizationResults",
    ),
    "structural_solve": (
        "KratosMultiphysics.StructuralMechanicsApplication.structural_mechanics_solver",
        "MechanicalSolver.SolveSolutionStep",
    ),
    "delete_folder": ("KratosMultiphysics.kratos_utilities", "DeleteDirectoryIfExisting"),
}

_originals: dict[str, Any] = {}
_added_modules: set[str] = set()


def require(owner: Any, name: str) -> Any:
    """Gets an attribute that is not part of Kratos' documented interface. Raises VersionError if it is gone."""
    if not hasattr(owner, name):
        place = getattr(owner, "__name__", type(owner).__name__)
        raise VersionError(f"This Kratos has no {place}.{name}, which kratos-bsfilter needs. Install Kratos 10.4.4.")
    return getattr(owner, name)


def locate(seam: tuple[str, str]) -> tuple[Any, str]:
    """The object that holds a listed attribute, and the attribute's name."""
    *path, name = seam[1].split(".")
    owner = functools.reduce(require, path, import_module(seam[0]))
    require(owner, name)
    return owner, name


def _through(original: Any, around: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(original)
    def replacement(*arguments: Any, **keywords: Any) -> Any:
        return around(original, *arguments, **keywords)

    return replacement


def install(key: str, around: Callable[..., Any]) -> None:
    """Routes an attribute of `LASTING` through `around`, until `undo`."""
    if key not in _originals:
        owner, name = locate(LASTING[key])
        _originals[key] = getattr(owner, name)
        setattr(owner, name, _through(_originals[key], around))


def add_module(package: str, name: str, factory: Callable[..., Any]) -> None:
    """Adds a module with this `Factory`, since OptimizationApplication imports filters and algorithms by name."""
    module = ModuleType(f"{_NEWER}.{package}.{name}")
    vars(module)["Factory"] = factory
    if sys.modules.setdefault(module.__name__, module) is module:
        _added_modules.add(module.__name__)


def undo() -> None:
    while _originals:
        key, original = _originals.popitem()
        setattr(*locate(LASTING[key]), original)
    while _added_modules:
        del sys.modules[_added_modules.pop()]


@contextmanager
def swapped(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Gives an attribute another value during the block."""
    original = require(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)


@contextmanager
def passing(key: str, make: Callable[[Any], Any]) -> Iterator[None]:
    """Replaces a listed attribute by `make(original)` for a while."""
    owner, name = locate(PASSING[key])
    with swapped(owner, name, make(getattr(owner, name))):
        yield


@contextmanager
def sparing_folders(is_spared: Callable[[Path], bool]) -> Iterator[None]:
    """Keeps Kratos from emptying these folders as it starts its outputs."""

    def deleting(delete: Any) -> Any:
        return lambda path: None if is_spared(Path(path)) else delete(path)

    def creating(logger: Any) -> None:
        folder = logger.OptimizationSettings["output"]["output_directory"].GetString()
        Path(folder).mkdir(parents=True, exist_ok=True)

    with passing("fresh_results_folder", lambda _: creating), passing("delete_folder", deleting):
        yield


def wrap(instance: Any, name: str, around: Callable[..., Any]) -> None:
    """Replaces a method of one object of one run; it ends with that object. `__name` is a private one."""
    if name.startswith("__"):
        name = f"_{type(instance).__name__}{name}"
    original = require(instance, name)
    assert not getattr(original, "wraps_one_run", False), f"{name} is wrapped already; listen to the run instead."
    replacement = _through(original, around)
    vars(replacement)["wraps_one_run"] = True
    setattr(instance, name, replacement)


def unwrap(*instances: Any) -> None:
    """Undoes `wrap`. Its circles of references would leave the order of Kratos' destructors to chance."""
    for instance in instances:
        for name, value in list(vars(instance).items()):
            if callable(value) and getattr(value, "wraps_one_run", False):
                delattr(instance, name)
                if getattr(instance, name, None) != value.__wrapped__:  # The user's own replacement stays.
                    setattr(instance, name, value.__wrapped__)


class Overlay:
    """Stands in for a module or an object, with some attributes of its own."""

    def __init__(self, base: Any, **attributes: Any) -> None:
        vars(self).update(attributes, _base=base)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._base, name)
