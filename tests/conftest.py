import atexit
import gc
import os
import sys

import KratosMultiphysics.BSFilterApplication  # noqa: F401
import numpy as np
import pytest

# These need few of the filters' kernels, or none.
_WITHOUT_KERNELS = (
    "test_*_files.py",
    "test_nastran_*.py",
    "test_gradients.py",
    "test_mdpa.py",
    "test_optimize.py",
    "test_refine.py",
    "test_responses.py",
    "test_selecting.py",
    "test_simplices.py",
    "test_soundness.py",
    "test_stiffness_solver.py",
    "test_stock_responses.py",
    "test_fresh_mesh.py",
)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """The second of two workers starts in the middle. It gets other work there while the first one compiles."""
    light, rest = [], []
    for item in items:
        (light if any(map(item.path.match, _WITHOUT_KERNELS)) else rest).append(item)
    middle = len(items) // 2
    items[:] = rest[:middle] + light + rest[middle:]


def pytest_unconfigure(config):
    """Keeps pytest's count as the last line."""
    if capture := config.pluginmanager.get_plugin("capturemanager"):
        capture.read_global_capture()  # With workers, Kratos' banners still wait here.
    atexit.register(_close_output)  # Kratos says farewell as the process ends.


def _close_output():
    sys.stdout.flush()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def quick_collections():
    """Closing a case collects garbage, and a look at all older objects would take longer than most runs here."""
    gc.freeze()
    yield
    gc.collect()


@pytest.fixture
def random():
    return np.random.default_rng(7)
