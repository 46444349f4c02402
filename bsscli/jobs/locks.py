"""Lock files that the operating system lets go of when their holder dies, however it dies."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def try_lock(path: Path, *, even_without_locks: bool = False) -> Iterator[bool]:
    """Yield whether the lock was got. Its holder removes the file on leaving.

    On a file system that has no locks, the answer is `even_without_locks`.
    """
    descriptor = _create(path)
    is_held = False
    try:
        try:
            _lock(descriptor)
            # The last holder may have removed the file between our opening and our locking it.
            is_held = os.path.samestat(os.fstat(descriptor), path.stat())
        except OSError as error:
            has_no_locks = error.errno in (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP)
            is_held = has_no_locks and even_without_locks
        yield is_held
    finally:
        if is_held:
            with suppress(OSError):
                path.unlink()
        os.close(descriptor)


def _create(path: Path, attempts: int = 5) -> int:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except FileNotFoundError:  # another run has just tidied the empty folder away
        if attempts == 1:
            raise
        return _create(path, attempts - 1)
