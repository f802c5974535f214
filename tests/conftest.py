import atexit
import os
import sys

import KratosMultiphysics.BSFilterApplication  # noqa: F401
import numpy as np
import pytest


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


@pytest.fixture
def random():
    return np.random.default_rng(7)
