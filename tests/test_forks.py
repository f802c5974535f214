"""Forked workers and Python threads get what the parent gets."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from meshes import relative_error

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its workers")


def results_of(scene, threads, **environment):
    environment = {**os.environ, "OMP_NUM_THREADS": str(threads), "OMP_WAIT_POLICY": "passive", **environment}
    command = [sys.executable, Path(__file__).with_name("forking.py"), scene]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    return json.loads(Path("results.json").read_text())


@pytest.mark.parametrize(
    ("threads", "layer"),
    [
        (2, "default"),
        pytest.param(1, "default", marks=pytest.mark.slow),
        pytest.param(2, "workqueue", marks=pytest.mark.slow),  # what Numba takes where it finds no OpenMP
    ],
)
def test_the_numpy_api_gives_the_same_digits_in_children_pools_and_threads(threads, layer):
    results = results_of("numpy", threads, NUMBA_THREADING_LAYER=layer)
    assert relative_error(*map(np.array, results.pop("before first use"))) < 1e-12
    assert results == dict.fromkeys(results, results["parent"])


@pytest.mark.parametrize("threads", [2, pytest.param(1, marks=pytest.mark.slow)])
def test_a_worker_forked_after_a_run_repeats_it(threads):
    results = results_of("kratos", threads)
    first, *others = map(np.array, results["steps"])
    assert all(relative_error(other, first) < 1e-12 for other in others)
    child, grandchild = results["imported late"]
    assert child == grandchild and relative_error(np.array(child), np.array(results["parent"])) < 1e-12
    assert results["threads in a child"] == min(threads, numba.config.NUMBA_NUM_THREADS)
