"""Files that are written whole or not at all, and the form in which runs store their state.

An archive is a NumPy .npz without pickles. Its member "header" is JSON in UTF-8, with the keys
"kind", "format_version" and "content". The ZIP's checksums reveal damage.
"""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .errors import StorageError

FORMAT_VERSION = 4


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file to write, which takes the path's place only once it is complete and on disk."""
    partial = path.with_name(f"{path.name}.partial")
    file = partial.open("wb")
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def save(path: Path, kind: str, content: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    header = json.dumps({"kind": kind, "format_version": FORMAT_VERSION, "content": content}, default=float)
    with replacing(path) as file:
        np.savez(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)


def load(path: Path, kind: str, remedy: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The content and the arrays of an archive of this kind. `remedy` ends the message about a damaged one."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").tobytes())
        version, content = int(header["format_version"]), dict(header["content"])
        if header["kind"] != kind:
            raise ValueError(f"it is a {header['kind']}")
    except Exception as error:  # Damage surfaces as any of a dozen errors of zipfile, zlib and NumPy.
        raise StorageError(f'The {kind} "{path}" is damaged ({type(error).__name__}). {remedy}') from error
    if version > FORMAT_VERSION:
        raise StorageError(
            f'The {kind} "{path}" has format version {version}, and this release reads up to '
            f"{FORMAT_VERSION}. Upgrade kratos-bsfilter."
        )
    return content, arrays
