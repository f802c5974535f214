"""The process in which MMG runs, since on a bad mesh it can crash or never end.

It serves one mesh after the other, which saves its start. It ends with us, or with the first failure.
"""

import atexit
import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import MeshError

PROGRAM = Path(__file__).with_name("_mmg_worker.py")
Arrays = dict[str, np.ndarray]


class Job(NamedTuple):
    arrays: Arrays
    options: dict[str, float]

    def equals(self, other: "Job") -> bool:
        is_alike = self.options == other.options and self.arrays.keys() == other.arrays.keys()
        return is_alike and all(np.array_equal(each, other.arrays[name]) for name, each in self.arrays.items())


class _Worker:
    def __init__(self) -> None:
        self.job: Job | None = None  # that it has been sent, and whose result nobody has taken
        self._owner, self._program = os.getpid(), PROGRAM
        self._errors, self._folder = tempfile.TemporaryFile(), ""  # noqa: SIM115
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
        self._process = subprocess.Popen(
            [sys.executable, str(PROGRAM)],
            cwd=tempfile.gettempdir(),
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            bufsize=0,
        )

    def can_take(self, job: Job) -> bool:
        is_ours = (self._owner, self._program) == (os.getpid(), PROGRAM)
        return is_ours and self._process.poll() is None and (self.job is None or self.job.equals(job))

    def send(self, job: Job) -> None:
        assert self._process.stdin
        self._folder = tempfile.mkdtemp()
        source, target = Path(self._folder, "old.npz"), Path(self._folder, "new.npz")
        np.savez(source, **job.arrays)  # type: ignore[arg-type]
        self.job, self._errors_start = job, self._errors.seek(0, os.SEEK_END)
        with suppress(BrokenPipeError):
            self._process.stdin.write(json.dumps([str(source), str(target), job.options]).encode() + b"\n")

    def result(self, seconds: float) -> Arrays:
        """Waits for the new mesh. Raises MeshError."""
        assert self._process.stdout
        deadline, timer = time.monotonic() + seconds, threading.Timer(seconds, self._process.kill)
        timer.start()
        try:
            if any(line.strip() == b"remeshed" for line in self._process.stdout):  # Python's start may print too.
                with np.load(Path(self._folder, "new.npz")) as result:
                    arrays = dict(result)
                self._forget_job()
                return arrays
            self._process.wait()
        finally:
            timer.cancel()
        if time.monotonic() >= deadline:
            raise MeshError(f"MMG did not end within {seconds:.0f} seconds.")
        self._errors.seek(self._errors_start)
        last_words = (self._errors.read().decode(errors="replace").strip().splitlines() or ["it crashed"])[-1]
        raise MeshError(f"MMG failed: {last_words[:200].rstrip('.')}.")

    def end(self) -> None:
        if self._owner == os.getpid():  # One that a fork has copied is the parent's.
            with self._process, self._errors:
                self._process.kill()
            self._forget_job()

    def _forget_job(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
        self.job, self._folder = None, ""


_kept: list[_Worker] = []


@contextmanager
def _working_on(job: Job) -> Iterator[_Worker]:
    """A worker that has been sent the job, now or earlier. It is kept for the next one, unless the block fails."""
    worker = _take(job)
    try:
        if worker.job is None:
            worker.send(job)
        yield worker
    except BaseException:
        worker.end()
        raise
    _kept.append(worker)


def _take(job: Job) -> _Worker:
    with suppress(IndexError):
        worker = _kept.pop()
        if worker.can_take(job):
            return worker
        worker.end()
    return _Worker()


@atexit.register
def _end_all() -> None:
    while _kept:
        _kept.pop().end()


def start_mmg(job: Job) -> None:
    """Lets MMG begin a job that `run_mmg` will probably be asked for next."""
    with _working_on(job):
        pass


def cancel_mmg() -> None:
    """Ends a started job whose result nobody has asked for."""
    if _kept and _kept[-1].job is not None:
        _kept.pop().end()


def run_mmg(job: Job, seconds: float) -> Arrays:
    """Returns the new mesh's arrays. Raises MeshError, also if it takes longer than `seconds`."""
    with _working_on(job) as worker:
        return worker.result(seconds)
