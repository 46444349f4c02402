"""Lock files that the operating system lets go of when their holder dies, however it dies."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_HELD_BY_ANOTHER = (errno.EAGAIN, errno.EACCES)
_ATTEMPTS_TO_OPEN = 5
_RETRY_SECONDS = 0.02

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def _let_go(descriptor: int, path: Path, is_held: bool) -> None:
        """Windows removes no file that is open, so whoever closes it last is the one who can."""
        os.close(descriptor)
        with suppress(OSError):
            path.unlink()

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _let_go(descriptor: int, path: Path, is_held: bool) -> None:
        """The file goes while it is still locked, or it might be the next holder's by then."""
        if is_held:
            with suppress(OSError):
                path.unlink()
        os.close(descriptor)


@contextmanager
def try_lock(path: Path, *, even_without_locks: bool = False) -> Iterator[bool]:
    """Yield whether the lock was got. The file is removed on leaving.

    On a file system that has no locks, the answer is `even_without_locks`.
    """
    descriptor = _create(path)
    is_held = False
    try:
        try:
            _lock(descriptor)
        except OSError as error:  # file systems without locks give errors of all kinds
            is_held = even_without_locks and error.errno not in _HELD_BY_ANOTHER
        else:
            # The last holder may have removed the file between our opening and our locking it.
            with suppress(OSError):
                is_held = os.path.samestat(os.fstat(descriptor), path.stat())
        yield is_held
    finally:
        _let_go(descriptor, path, is_held)


def _create(path: Path, attempts: int = _ATTEMPTS_TO_OPEN) -> int:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except (FileNotFoundError, PermissionError):
        # Another run has just tidied the empty folder away; or, on Windows, is removing the file.
        if attempts == 1:
            raise
        time.sleep(_RETRY_SECONDS)
        return _create(path, attempts - 1)
