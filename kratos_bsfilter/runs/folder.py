"""The results folder. A run touches only files with the names of its outputs, and none until it is under way.

Kratos opens its outputs before the first analysis, so the earlier ones wait in a subfolder until that analysis
has worked. If it fails they are put back; if the run is killed, the next one puts them back.
"""

import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from .._archive import replacing
from ..cases.case import Case
from ..cases.outputs import Output
from ..errors import StorageError
from ..results.design import BEST, FINAL, INITIAL_VIEW
from ..results.page import REPORT
from ..results.record import RECORD
from ..results.summary import SUMMARY
from .checkpoint import CHECKPOINT

LOG, FAILED_LOG = "kratos.log", "failed_start.log"
_LOCK, _WAITING, _JOURNAL, _UNTIL = ".lock", ".earlier", "journal.json", "until_iteration_"
_OTHER_FOLDER = 'Give "output_directory" ("output_path" in OptimizationApplication) a folder of its own.'


def _is_within(path: Path, folder: Path) -> bool:
    return path.resolve().is_relative_to(folder.resolve())


def _unused(path: Path) -> Path:
    """The first of NAME.1, NAME.2 and so on that does not exist."""
    return next(each for number in count(1) if not (each := path.with_name(f"{path.name}.{number}")).exists())


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(source, target)


def _prune(folders: Iterable[Path]) -> None:
    """Removes those of the folders that are empty."""
    for folder in sorted(set(folders), reverse=True):
        with suppress(OSError):
            folder.rmdir()


class ResultsFolder:
    """The folder of one run. The constructor only checks that it can be used.

    While it is `locked`, a run calls `make_way`, and then either a `commit_…` or `roll_back`.
    """

    def __init__(self, case: Case) -> None:
        self._home = Path.cwd()
        self.path = self._absolute(case.outputs.folder)
        self.log, self._waiting = self.path / LOG, self.path / _WAITING
        self._kratos = [Output(self._absolute(e.folder), e.pattern, e.on_resume) for e in case.outputs.all]
        self._kratos.append(Output(self.path, LOG, "restores"))
        others = "|".join(map(re.escape, case.inputs.root_names))
        designs = rf"({FINAL}|{BEST})(_({others}))?\.(mdpa|vtu|stl)|{re.escape(INITIAL_VIEW)}"
        self._own = Output(self.path, rf"({designs}|{REPORT}|{SUMMARY}|{RECORD}|{CHECKPOINT})(\.partial)?")
        self._emptied = [self._absolute(each) for each in (case.outputs.folder, *case.outputs.emptied)]
        self._require_usable(case.inputs.files)
        self.is_committed = self._has_made_way = False
        # `make_way` finds these:
        self._is_ours = False  # whether the earlier outputs are those of a run of the command
        self._staying: set[Path] = set()  # the earlier outputs to which a resumed run adds
        self._restored: set[Path] = set()  # those that it writes again in full

    def _absolute(self, path: Path) -> Path:
        return Path(os.path.abspath(self._home / path))

    @property
    def _holds_a_run(self) -> bool:
        return any((self.path / name).exists() for name in (CHECKPOINT, RECORD, LOG, _WAITING))

    def _require_usable(self, inputs: list[Path]) -> None:
        for folder in self._emptied:
            nearest = next(each for each in (folder, *folder.parents) if each.exists())
            if not nearest.is_dir():
                raise StorageError(f'The results folder "{self._shown(nearest)}" is a file. {_OTHER_FOLDER}')
            for path in inputs:
                if _is_within(path, folder) or _is_within(path.parent, folder):
                    raise StorageError(
                        f'The results folder "{self._shown(folder)}" holds the input "{path}", and a script would '
                        f"empty it. {_OTHER_FOLDER}"
                    )
            if not os.access(nearest, os.W_OK):
                raise StorageError(f'"{nearest}" is not writable. Change its permissions. Or: {_OTHER_FOLDER}')
        for path in inputs:
            if any(_is_within(path, e.folder) and path.resolve() in map(Path.resolve, e.files()) for e in self._kratos):
                raise StorageError(f'An output of the case would replace its input "{path}". Rename one of them.')
        if not self._holds_a_run and (foreign := self._own.files()):
            raise StorageError(f'No run wrote "{foreign[0]}", and this one would replace it. Move it away.')

    def _shown(self, path: Path) -> Path:
        return path.relative_to(self._home) if path.is_relative_to(self._home) else path

    def spares(self, folder: Path) -> bool:
        """Whether Kratos must be kept from deleting this folder."""
        return any(_is_within(each, folder) for each in self._emptied)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps other runs out, and puts back what a killed run has left waiting. Its lock has died with it."""
        new_folders = [each for f in self._emptied for each in (f, *f.parents) if not each.exists()]
        self.path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.path / _LOCK, timeout=0)
        try:
            lock.acquire()
        except Timeout:
            raise StorageError(
                f'Another run is using "{self.path}". Wait for it or end it, or give this one another folder.'
            ) from None
        try:
            self._put_back()
            yield
        finally:
            with suppress(OSError):  # Windows deletes no open file, and there the release does it.
                (self.path / _LOCK).unlink()
            lock.release()
            _prune(new_folders)

    def _files(self, *on_resume: str) -> set[Path]:
        """Kratos' existing output files of these kinds of `Output.on_resume`."""
        return {path for each in self._kratos if each.on_resume in on_resume for path in each.files()}

    def _name_aside(self, path: Path) -> Path:
        """The relative path that an output gets in a folder of earlier results."""
        inside = next((each for each in (self.path, self._home) if path.is_relative_to(each)), path.parent.parent)
        return path.relative_to(inside)

    def make_way(self, resumes: bool) -> None:
        """Moves the earlier outputs into the waiting folder, where Kratos cannot overwrite them."""
        self._is_ours = self._holds_a_run
        self._staying = self._files("adds") if resumes else set()
        self._restored = self._files("restores")
        earlier = sorted(self._files("adds", "restarts", "restores") - self._staying)
        self._waiting.mkdir()
        with replacing(self._waiting / _JOURNAL) as file:
            file.write(json.dumps([os.path.relpath(path, self.path) for path in earlier]).encode())
        for number, path in enumerate(earlier):
            _move(path, self._waiting / str(number))
        self._has_made_way = True
        if resumes and self.log in earlier:
            shutil.copyfile(self._waiting / str(earlier.index(self.log)), self.log)

    def _waiting_files(self) -> list[tuple[Path, Path]]:
        """For each waiting file, where it is now and where it was."""
        journal = self._waiting / _JOURNAL
        names = json.loads(journal.read_bytes()) if journal.exists() else []
        pairs = [(self._waiting / str(number), self._absolute(self.path / name)) for number, name in enumerate(names)]
        return [(stored, path) for stored, path in pairs if stored.exists()]

    def _put_back(self) -> None:
        for stored, path in self._waiting_files():
            _move(stored, path)
        self._end_waiting()

    def _end_waiting(self) -> None:
        for name in (_JOURNAL, f"{_JOURNAL}.partial"):
            (self._waiting / name).unlink(missing_ok=True)
        _prune([self._waiting])

    def roll_back(self, keeps_log: bool) -> Path:
        """Leaves all as it was before `make_way`. Returns the new run's log, which may stay."""
        log = self.path / FAILED_LOG if self._is_ours else self.log
        if self._has_made_way:
            written = self._files("adds", "restarts", "restores") - self._staying
            if keeps_log:
                written.remove(self.log)
                self.log.replace(log)
            for path in written:
                path.unlink()
            _prune(path.parent for path in written if path.parent not in (self._home, *self._emptied))
        self._put_back()
        return log

    def commit_resumed(self, iteration: int) -> None:
        """Moves the outputs that a resumed run starts again to until_iteration_N."""
        target = self.path / f"{_UNTIL}{iteration}"
        target = _unused(target) if target.exists() else target
        for stored, path in self._waiting_files():
            if path in self._restored:
                stored.unlink()
            else:
                _move(stored, target / self._name_aside(path))
        self._finish_commit()

    def commit_afresh(self, overwrites: bool) -> Path | None:
        """Moves the earlier results aside and returns their folder, or deletes them if it `overwrites`.

        What only a script has written is never deleted.
        """
        earlier = self._waiting_files() + [(path, path) for path in self._own.files() + self._parked_files()]
        target = _unused(self.path)
        deletes = overwrites and self._is_ours
        for stored, path in earlier:
            if deletes:
                stored.unlink()
            else:
                _move(stored, target / self._name_aside(path))
        _prune(each for folder in self.path.glob(f"{_UNTIL}*") for each in (folder, *folder.rglob("*/")))
        self._finish_commit()
        return target if earlier and not deletes else None

    def _parked_files(self) -> list[Path]:
        """What resumed runs have moved out of their way."""
        parked = (path for path in self.path.glob(f"{_UNTIL}*/**/*") if path.is_file())
        return [path for path in parked if any(each.matches(path.name) for each in self._kratos)]

    def _finish_commit(self) -> None:
        (self.path / FAILED_LOG).unlink(missing_ok=True)
        self._end_waiting()
        self.is_committed = True
