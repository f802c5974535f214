"""Keeps Kratos' output off the terminal. It does not import Kratos."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO


class _Log(io.FileIO):
    def write(self, data: Any) -> int:
        """Ignores errors, so that a full disk costs lines of the log and not the run."""
        with suppress(OSError):
            super().write(data)
        return len(data)


class Terminal:
    """The user's screen, also while all other output goes to a file."""

    def __init__(self) -> None:
        self._stream: TextIO = sys.stdout

    def say(self, line: str = "") -> None:
        encoding = self._stream.encoding or "utf-8"
        try:
            print(line.encode(encoding, "replace").decode(encoding), file=self._stream, flush=True)
        except BrokenPipeError:  # A closed pager must not cost the run.
            self._stream = open(os.devnull, "w")  # noqa: SIM115

    @contextmanager
    def diverting(self, path: Path | str) -> Iterator[None]:
        """Appends what Python and C++ print to a file."""
        _flush()
        stream, saved = self._stream, [os.dup(1), os.dup(2)]
        with io.TextIOWrapper(_Log(path, "a"), "utf-8", "replace", write_through=True) as log:
            try:
                if sys.__stdout__ and stream is sys.__stdout__:
                    self._stream = os.fdopen(saved[0], "w", encoding=stream.encoding, closefd=False)
                os.dup2(log.fileno(), 1)
                os.dup2(log.fileno(), 2)
                with redirect_stdout(log), redirect_stderr(log):
                    yield
            finally:
                _flush()
                self._stream = stream
                for descriptor, original in enumerate(saved, 1):
                    os.dup2(original, descriptor)
                    os.close(original)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    if logger := getattr(sys.modules.get("KratosMultiphysics"), "Logger", None):
        logger.Flush()


def silence_farewell() -> None:
    """Discards all further output. At the end of the process, Kratos lists the applications that it unloads."""
    try:
        _flush()
    finally:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
