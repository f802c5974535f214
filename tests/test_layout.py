"""Imports run one way, and only some folders know Kratos."""

import ast
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import KratosMultiphysics as KM
import pytest

from kratos_bsfilter.host.seams import patches

ROOT = Path(__file__).parents[1]
LAYERS = (
    "fem",
    "mechanics",
    "formats",
    "solvers",
    "filters",
    "meshing",
    "limits",
    "optimize",
    "distributed",
    "host",
    "cases",
    "results",
    "runs",
)
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "kratos_bsfilter").rglob("*.py")
}


@cache
def imports_of(name):
    """Also those inside functions, and those for annotations."""
    package = name if MODULES[name].stem == "__init__" else name.rpartition(".")[0]
    found = []
    for node in ast.walk(ast.parse(MODULES[name].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found += [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            found += [full if (full := f"{base}.{each.name}") in MODULES else base for each in node.names]
    return found


def test_there_is_no_circle():
    order = list(TopologicalSorter({name: set(imports_of(name)) for name in MODULES}).static_order())
    assert order.index("kratos_bsfilter.errors") < order.index("kratos_bsfilter.cli")


def layer(name):
    return next((index for index, each in enumerate(LAYERS) if name.startswith(f"kratos_bsfilter.{each}")), -1)


def test_no_folder_imports_a_later_one():
    upwards = [(name, each) for name in MODULES for each in imports_of(name) if layer(each) > layer(name) >= 0]
    assert upwards == []


def test_only_the_host_and_amgcl_import_kratos():
    knowing = {name for name in MODULES if any(each.startswith("KratosMultiphysics") for each in imports_of(name))}
    assert {name for name in knowing if ".host" not in name} == {"kratos_bsfilter.solvers.amgcl"}


def test_a_method_is_wrapped_once_and_can_be_unwrapped():
    process = type("Own", (KM.Process,), {})()
    patches.wrap(process, "Check", lambda original: original() + 1)
    assert process.Check() == 1
    with pytest.raises(AssertionError, match="wrapped already"):
        patches.wrap(process, "Check", print)
    patches.unwrap(process)
    assert process.Check() == 0 and not vars(process)
