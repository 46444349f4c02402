"""Result folders that are whole or absent, whenever and however a run ends.

A result is written to a hidden workspace beside its folder, under a lock:

    .bsscli-<hash>.lock
    .bsscli-<hash>/new/       the result being written
    .bsscli-<hash>/folder/    for an instant, the existing folder while its result is exchanged
    .bsscli-<hash>/old/       the result that it held

A new folder appears by one rename. An existing one is moved into the workspace, changed there and
moved back, so that it keeps its permissions and the user's own files. That begins only once the new
result is complete, so whoever finds an exchange broken off can finish it.
"""

import hashlib
import os
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bsscli.errors import OutputError
from bsscli.jobs.locks import try_lock
from bsscli.jobs.record import RunRecord, read_record, write_record
from bsscli.progress import OnProgress, ignore_progress

WAITING = "Waiting for another run that is writing the same result folder"
_WORKSPACE_NAME = re.compile(r"(\.bsscli-[0-9a-f]{16})(\.lock)?")


class Workspace:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.lock = path.with_name(f"{path.name}.lock")
        self.new, self._folder, self._old = path / "new", path / "folder", path / "old"
        self._destination = path / "destination"  # holds the folder's name during an exchange

    def publish(self, folder: Path, record: RunRecord) -> None:
        """Make the files in `new`, with this record, the folder's result."""
        write_record(self.new, record)
        for name in record.files:
            _flush_to_disk(self.new / name)
        if not folder.exists():
            self.new.rename(folder)
            return
        self._old.mkdir()
        self._destination.write_bytes(os.fsencode(folder.name))
        folder.rename(self._folder)
        self._finish_exchange()

    def clear(self) -> None:
        """Finish an exchange that was broken off, and remove all else."""
        if self._folder.exists():
            self._finish_exchange()
        shutil.rmtree(self._path, ignore_errors=True)

    def _finish_exchange(self) -> None:
        """Every step can be repeated. The records go last, since they say what is left to do."""
        if new := read_record(self.new):
            earlier = read_record(self._folder)
            for name in earlier.files if earlier else ():
                _move_if_there(self._folder / name, self._old / name)
            for name in new.files:
                _move_if_there(self.new / name, self._folder / name)
        name = Path(os.fsdecode(self._destination.read_bytes())).name
        self._folder.rename(self._path.with_name(name))


@contextmanager
def workspace_for(folder: Path, on_progress: OnProgress = ignore_progress) -> Iterator[Workspace]:
    """Sole use of a result folder, which is given without symbolic links. Raises OSError."""
    digest = hashlib.sha256(os.fsencode(folder.name)).hexdigest()
    workspace = Workspace(folder.with_name(f".bsscli-{digest[:16]}"))
    with _locked(workspace.lock, on_progress):
        workspace.clear()
        try:
            _check_replaceable(folder)
            workspace.new.mkdir(parents=True)
            yield workspace
        finally:
            workspace.clear()


def clear_leftovers(parent: Path) -> None:
    """Clear the workspaces of runs that died. Those of live runs are locked, and are left alone."""
    with suppress(OSError):
        matches = (_WORKSPACE_NAME.fullmatch(path.name) for path in parent.iterdir())
        for name in {match[1] for match in matches if match}:
            workspace = Workspace(parent / name)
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
        time.sleep(0.1)


def _check_replaceable(folder: Path) -> None:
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


def _move_if_there(source: Path, target: Path) -> None:
    with suppress(FileNotFoundError):
        source.replace(target)


def _flush_to_disk(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())
