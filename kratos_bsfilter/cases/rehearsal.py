"""A stand-in for a case's folder, in which its analyses can open their outputs and harm nothing."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .case import Case, working_in

_LARGEST_COPY = 2**20  # bytes


@contextmanager
def rehearsing(case: Case) -> Iterator[None]:
    """Sets the case up in a stand-in, and closes it afterwards."""
    with standing_in(case), case.closing():
        case.set_up()
        yield


@contextmanager
def standing_in(case: Case) -> Iterator[None]:
    """Works in a stand-in, which has the folder's files, since a user's own process may read any of them."""
    outputs, stand_in = case.outputs, case.scratch / "rehearsal" / (Path.cwd().name or "case")
    stand_in.mkdir(parents=True)
    for number, (block, key) in enumerate(outputs.places):
        if key in block and not _is_inside(path := Path(block[key])):
            (elsewhere := case.scratch / "outputs" / str(number)).mkdir(parents=True)
            block[key] = str(elsewhere / (path.name or "output"))
    folders = [each.folder for each in outputs.all if _is_inside(each.folder) and each.folder.parts]
    written = {folder.parts[0] for folder in folders} | {
        path.name for each in outputs.all if not each.folder.parts for path in each.files()
    }
    for entry in Path.cwd().iterdir():
        if entry.name not in written:
            _mirror(entry, stand_in / entry.name)
    for folder in filter(Path.is_dir, folders):
        (stand_in / folder).mkdir(parents=True, exist_ok=True)
    with working_in(stand_in):
        yield


def _is_inside(path: Path) -> bool:
    return not path.anchor and ".." not in path.parts


def _mirror(entry: Path, target: Path) -> None:
    with suppress(OSError):  # Not every system lets a user make links, and the known inputs need none.
        if entry.is_file() and entry.stat().st_size <= _LARGEST_COPY:
            shutil.copyfile(entry, target)
        else:
            os.symlink(entry, target, target_is_directory=entry.is_dir())
