"""The results folder: nothing in it is lost unless the user says so."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from ..errors import StorageError
from ..host import patches

LOG = "kratos.log"


def _is_within(path: Path, folder: Path) -> bool:
    return path.resolve().is_relative_to(folder.resolve())


def require_free_of_inputs(folder: Path, inputs: Iterable[Path]) -> None:
    if folder.exists() and not folder.is_dir():
        raise StorageError(f'The results folder "{folder}" is a file. Give "output_directory" another name.')
    for path in inputs:
        if _is_within(path, folder) or _is_within(path.parent, folder):
            raise StorageError(
                f'The results folder "{folder}" holds the input "{path}", and Kratos empties it at the start of '
                'a run. Give "output_directory" ("output_path" in OptimizationApplication) a folder of its own.'
            )


def _unused(path: Path) -> Path:
    return next(each for number in count(1) if not (each := path.with_name(f"{path.name}.{number}")).exists())


def start_afresh(folder: Path, outside: Iterable[Path], overwrite: bool) -> Path | None:
    """Leaves an empty folder. Returns where the earlier results, with those `outside` it, now are."""
    folder.mkdir(parents=True, exist_ok=True)
    earlier = [*folder.iterdir(), *(path for path in outside if path.exists() and not _is_within(path, folder))]
    if overwrite:
        for path in earlier:
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
        return None
    return move_aside(earlier, _unused(folder.absolute()))


def move_aside(paths: list[Path], target: Path) -> Path | None:
    if not paths:
        return None
    target = _unused(target) if target.exists() else target
    target.mkdir()
    for path in paths:
        shutil.move(path, _unused(target / path.name) if (target / path.name).exists() else target / path.name)
    return target


@contextmanager
def protected(folder: Path) -> Iterator[None]:
    """Keeps Kratos from deleting the folder, which holds the log and the checkpoint."""
    spared = folder.absolute()  # An analysis may change the working folder.

    def sparing(delete: Any) -> Any:
        return lambda path: None if _is_within(spared, Path(path)) else delete(path)

    with (
        patches.passing("fresh_results_folder", lambda _: lambda _logger: None),
        patches.passing("delete_folder", sparing),
    ):
        yield
