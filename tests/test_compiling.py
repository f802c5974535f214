"""That only an installation's first run says that it compiles is checked by scripts/check_install.sh."""

import time
from types import SimpleNamespace

import numba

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
