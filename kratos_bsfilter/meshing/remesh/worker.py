"""The process in which MMG runs, since on a bad mesh it can crash or never end.

It serves one mesh after the other, which saves its start. It ends with us, or with the first failure.
"""

import atexit
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...errors import MeshError

PROGRAM = Path(__file__).with_name("_mmg_worker.py")
Arrays = dict[str, np.ndarray]


class _Worker:
    def __init__(self) -> None:
        self.made_for, self._errors = (os.getpid(), PROGRAM), tempfile.TemporaryFile()  # noqa: SIM115
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
        self.process = subprocess.Popen(
            [sys.executable, str(PROGRAM)],
            cwd=tempfile.gettempdir(),
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            bufsize=0,
        )

    def serve(self, request: object, seconds: float) -> None:
        """Raises MeshError."""
        assert self.process.stdin and self.process.stdout
        deadline, timer = time.monotonic() + seconds, threading.Timer(seconds, self.process.kill)
        start = self._errors.seek(0, os.SEEK_END)
        timer.start()
        try:
            with suppress(BrokenPipeError):
                self.process.stdin.write(json.dumps(request).encode() + b"\n")
            if any(line.strip() == b"remeshed" for line in self.process.stdout):  # Python's start may print too.
                return
            self.process.wait()
        finally:
            timer.cancel()
        if time.monotonic() >= deadline:
            raise MeshError(f"MMG did not end within {seconds:.0f} seconds.")
        self._errors.seek(start)
        last_words = (self._errors.read().decode(errors="replace").strip().splitlines() or ["it crashed"])[-1]
        raise MeshError(f"MMG failed: {last_words[:200].rstrip('.')}.")

    def end(self) -> None:
        if self.made_for[0] == os.getpid():  # One that a fork has copied is the parent's.
            with self.process, self._errors:
                self.process.kill()


_idle: list[_Worker] = []


def _take() -> _Worker:
    with suppress(IndexError):
        worker = _idle.pop()
        if worker.made_for == (os.getpid(), PROGRAM) and worker.process.poll() is None:
            return worker
        worker.end()
    return _Worker()


@atexit.register
def _end_all() -> None:
    while _idle:
        _idle.pop().end()


def run_mmg(job: Arrays, options: dict[str, float], seconds: float) -> Arrays:
    """Returns the new mesh's arrays. Raises MeshError, also if it takes longer than `seconds`."""
    with tempfile.TemporaryDirectory() as folder:
        source, target, worker = Path(folder, "old.npz"), Path(folder, "new.npz"), _take()
        try:
            np.savez(source, **job)  # type: ignore[arg-type]
            worker.serve([str(source), str(target), options], seconds)
        except BaseException:
            worker.end()
            raise
        _idle.append(worker)
        with np.load(target) as result:
            return dict(result)
