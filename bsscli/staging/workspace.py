"""New files are written to a hidden workspace, under a lock, and then published all together.

    .bsscli-<hash>.lock
    .bsscli-<hash>/new/             the files being written
    .bsscli-<hash>/exchange.json    once they are complete: which files go, and which come
    .bsscli-<hash>/folder/          for an instant, the existing folder while they are exchanged
    .bsscli-<hash>/old/             the files that went

The workspace lies beside its folder. A new folder appears by one rename. An existing one is moved
into the workspace, changed there and moved back, so that it keeps its permissions and the user's
own files. Whoever finds an exchange broken off can finish it.

A folder that the user named may be one that cannot be moved, such as a mount point or their home.
It is changed *in place*, from a workspace inside it. Its last file then marks it as whole: that
one goes first and comes last.
"""

import hashlib
import json
import os
import re
import shutil
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path, PurePath
from typing import NamedTuple

from bsscli.errors import OutputError
from bsscli.locks import try_lock
from bsscli.progress import OnProgress, ignore_progress

WAITING = "Waiting for another run that is writing the same result folder"
_WORKSPACE_NAME = re.compile(r"(\.bsscli-[0-9a-f]{16})(\.lock)?")
_POLL_SECONDS = 0.1
_RETRIES = 10


class _Exchange(NamedTuple):
    folder: str  # its name beside the workspace; empty for one that is changed in place
    going: Sequence[str]
    coming: Sequence[str]


class Workspace:
    def __init__(self, path: Path, folder_name: str = "") -> None:
        self._path, self._folder_name = path, folder_name
        self.lock = path.with_name(f"{path.name}.lock")
        self.new, self._old, self._moved = path / "new", path / "old", path / "folder"
        self._journal = path / "exchange.json"

    def publish(self, files: Sequence[str], *, replacing: Sequence[str]) -> None:
        """Put these files of `new` into the folder, in place of its earlier ones.

        Both are paths within the folder, with the file that marks it as whole last.
        """
        for name in files:
            _flush_to_disk(self.new / name)
        folder = self._path.parent / self._folder_name
        try:
            if not folder.exists():
                _rename(self.new, folder)
                return
            self._begin_exchange(folder, _Exchange(self._folder_name, replacing, files))
        except OSError as error:
            raise OutputError(
                f"{folder} cannot be replaced: {error.strerror}. Is a file in it open in another "
                f"program?\nThe new result is kept in {self._keep(folder.name)}"
            ) from error
        self._finish_exchange()

    def _begin_exchange(self, folder: Path, exchange: _Exchange) -> None:
        """If this fails, the folder is as it was. Windows moves nothing that has a file open."""
        if not exchange.folder:
            for path in filter(os.path.lexists, (folder / name for name in exchange.going)):
                _rename(path, path)  # a trial
        self._old.mkdir()
        draft = self._journal.with_suffix(".draft")
        draft.write_text(json.dumps(exchange), "ascii")
        _flush_to_disk(draft)
        _rename(draft, self._journal)
        if exchange.folder:
            _rename(folder, self._moved)

    def _keep(self, name: str) -> Path:
        """Move the new files to a folder of their own, so that the work is not lost."""
        places = (self._path.with_name(f"{name}.new{number or ''}") for number in count())
        place = next(place for place in places if not os.path.lexists(place))
        _rename(self.new, place)
        return place

    def clear(self) -> None:
        """Finish an exchange that was broken off, and remove all else."""
        if self._journal.exists() or self._moved.exists():
            self._finish_exchange()
        shutil.rmtree(self._path, ignore_errors=True)

    def _finish_exchange(self) -> None:
        """Every step can be repeated."""
        exchange = self._read_journal()
        folder = self._moved if exchange.folder else self._path.parent
        if folder.exists():  # if not, the exchange has not begun or is over
            if all((self.new / name).exists() for name in exchange.coming):  # none has come yet
                for number, name in enumerate(reversed(exchange.going)):
                    _move_if_there(folder / name, self._old / str(number))
            for name in exchange.coming:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                _move_if_there(self.new / name, folder / name)
            for name in exchange.going:
                _remove_empty(folder / parent for parent in PurePath(name).parents[:-1])
            if exchange.folder:
                _rename(folder, self._path.with_name(exchange.folder))
        self._journal.unlink()

    def _read_journal(self) -> _Exchange:
        """It decides which files are removed, so its names must not lead out of the folder."""
        with suppress(ValueError, TypeError):
            exchange = _Exchange(*json.loads(self._journal.read_bytes()))
            if all(map(is_inner_path, (exchange.folder or "_", *exchange.going, *exchange.coming))):
                return exchange
        raise OSError(None, f"{self._journal} is damaged")


def is_inner_path(name: str) -> bool:
    """Whether the name is of something inside the folder that it is taken from."""
    path = PurePath(name)
    return bool(path.parts) and not path.anchor and all(part.strip(".") for part in path.parts)


@contextmanager
def workspace_for(
    folder: Path, on_progress: OnProgress = ignore_progress, *, in_place: bool = False
) -> Iterator[Workspace]:
    """Sole use of a folder, which is given without symbolic links. Raises OSError."""
    home, name = (folder, "") if in_place else (folder.parent, folder.name)
    digest = hashlib.sha256(os.fsencode(name)).hexdigest()
    workspace = Workspace(home / f".bsscli-{digest[:16]}", name)
    with _locked(workspace.lock, on_progress):
        workspace.clear()
        try:
            if not in_place:
                _check_movable(folder)
            workspace.new.mkdir(parents=True)
            yield workspace
        finally:
            workspace.clear()


@contextmanager
def tidied(homes: Iterable[Path]) -> Iterator[None]:
    """Clear what dead runs left in these folders, and leave no empty folder of our making."""
    homes = set(homes)
    ancestors = {folder for home in homes for folder in (home, *home.parents)}
    missing = [folder for folder in ancestors if not os.path.lexists(folder)]
    for home in homes:
        clear_leftovers(home)
    try:
        yield
    finally:
        for home in homes:
            clear_leftovers(home)
        _remove_empty(missing)


def clear_leftovers(home: Path) -> None:
    """Clear the workspaces of runs that died. Those of live runs are locked, and are left alone."""
    with suppress(OSError):
        matches = (_WORKSPACE_NAME.fullmatch(path.name) for path in home.iterdir())
        for name in {match[1] for match in matches if match}:
            workspace = Workspace(home / name)
            with suppress(OSError), try_lock(workspace.lock) as is_abandoned:
                if is_abandoned:
                    workspace.clear()


@contextmanager
def _locked(lock: Path, on_progress: OnProgress) -> Iterator[None]:
    while True:
        with try_lock(lock, even_without_locks=True) as is_held:
            if is_held:
                yield
                return
        on_progress(WAITING, 0, 1)
        time.sleep(_POLL_SECONDS)


def _check_movable(folder: Path) -> None:
    if not folder.exists():
        return
    if not folder.is_dir():
        obstacle = "is a file, not a folder"
    elif os.path.ismount(folder):
        obstacle = "is a mount point, which cannot be replaced in one step"
    elif not os.access(folder, os.W_OK | os.X_OK):
        obstacle = "is not writable"
    else:
        return
    raise OutputError(f"{folder} {obstacle}. Choose another place with -o.")


def _rename(source: Path, target: Path) -> None:
    """With a little patience, since a virus scanner holds each new file open for a moment."""
    for _ in range(_RETRIES):
        with suppress(PermissionError):
            source.rename(target)
            return
        time.sleep(_POLL_SECONDS)
    source.rename(target)


def _move_if_there(source: Path, target: Path) -> None:
    with suppress(FileNotFoundError):
        source.replace(target)


def _remove_empty(folders: Iterable[Path]) -> None:
    for folder in sorted(folders, reverse=True):  # inner ones first
        with suppress(OSError):
            folder.rmdir()


def _flush_to_disk(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())
