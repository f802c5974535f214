"""Keeps Kratos' output off the terminal, and makes its errors short. It does not import Kratos."""

import json
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import TextIO

from ..errors import BSFilterError, SettingsError, VersionError, suggestion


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
        with open(path, "a", encoding="utf-8", errors="replace", buffering=1) as log:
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
    sys.stdout.flush()
    sys.stderr.flush()
    if logger := getattr(sys.modules.get("KratosMultiphysics"), "Logger", None):
        logger.Flush()


def silence_farewell() -> None:
    """For the end of the process, when Kratos lists the applications that it unloads."""
    try:
        _flush()
    finally:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def explained(error: Exception) -> BSFilterError:
    """One of our errors for anything that Kratos raises."""
    if isinstance(error, BSFilterError):
        return error
    message = " ".join(str(error).split())
    if isinstance(error, ImportError) and (match := re.search(r"KratosMultiphysics\.(\w+Application)'", message)):
        return VersionError(f'The case needs {match[1]}. Install it with: pip install "Kratos{match[1]}==10.4.*"')
    if match := re.search(r'item with name ?:? ?"([^"]*)"', message):
        defaults = _defaults_in(message)
        if "NOT in the default" in message:
            return SettingsError(f'Unknown key "{match[1]}". {suggestion(match[1], defaults)}')
        if "same type" in message:
            example = f", as in {json.dumps(defaults[match[1]])}" if match[1] in defaults else ""
            return SettingsError(f'"{match[1]}" has the wrong type. Give it the type that Kratos expects{example}.')
    if match := re.search(r"Getting a value that does not exist\. entry string : (\S+)", message):
        return SettingsError(f'The key "{match[1]}" is missing. Add it, or correct its spelling.')
    cause = re.split(r" in (?:kratos|applications)/| in \S+\.(?:cpp|h):", message)[0].removeprefix("Error: ")
    cause = cause if len(cause) < 400 else f"{cause[:400]} ..."
    return BSFilterError(f"Kratos stopped with {type(error).__name__}: {cause}")


def _defaults_in(message: str) -> dict[str, object]:
    start = message.find("{", message.find("Defaults against"))
    try:
        return dict(json.JSONDecoder().raw_decode(message, start)[0])
    except (ValueError, TypeError):
        return {}
