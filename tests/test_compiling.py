import time
from types import SimpleNamespace

import cases
import numba
import pytest

from kratos_bsfilter._jit import CompileWatch
from kratos_bsfilter.runs.progress import Progress


def test_compiling_is_said_once_and_left_out_of_the_time_left():
    lines = []
    history = SimpleNamespace(names=["mass"], iterations=[SimpleNamespace(objective=1.0)])
    outcome = SimpleNamespace(number=1, remeshed=None, values=[1.0], worst=None, step_share=1, is_accepted=True)
    with (watch := CompileWatch(lambda: lines.append("compiling"))).installed():
        progress, start = Progress(SimpleNamespace(say=lines.append), history, 2, watch), time.perf_counter()
        assert numba.njit(lambda x: x + 1)(1) == numba.njit(lambda x: 2 * x)(1)
    assert lines.count("compiling") == 1 and 0 < watch.seconds <= time.perf_counter() - start
    progress._times[0] -= 1000  # as if the iteration had taken 1000 s more,
    watch.seconds += 940  # of which 940 s were compiling
    progress.iteration_ends(outcome)
    assert lines[-1].endswith("0:01:00")


@pytest.mark.slow
def test_only_the_first_run_says_that_it_compiles(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    path = cases.shell()
    first, second = (cases.start(path, "--max-iterations", 2, "--overwrite").communicate()[0] for _ in range(2))
    assert first.count("Compiling") == 1 and "2/2" in second and "Compiling" not in second
