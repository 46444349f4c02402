"""What a process of ours does first. Never for library callers, whose process it is not."""

import atexit
import ctypes
import gc
import glob
import os
import sys
from contextlib import suppress

# Options of glibc's `mallopt`, and what they are set to.
TRIM_THRESHOLD, MMAP_MAX, ARENA_MAX = -1, -4, -8
KEPT_BYTES = 2**30


def tune_process() -> None:
    # The libraries make very many objects that live to the end: do not keep searching them.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # or its idle threads spin on our cores
    # Block after block takes the same memory. Returned to the system, it is cleared each time.
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(TRIM_THRESHOLD, KEPT_BYTES)
            mallopt(MMAP_MAX, 0)
            mallopt(ARENA_MAX, 1)  # or each thread would keep memory of its own


def command_line() -> list[str]:
    """The arguments, with what a shell would expand. Those of Windows leave that to the program."""
    words = sys.argv[1:]
    return [name for word in words for name in _expand(word)] if sys.platform == "win32" else words


def _expand(word: str) -> list[str]:
    """As in Windows itself, `*` and `?` are wildcards, and brackets are part of a name."""
    if os.path.lexists(word):
        return [word]
    word = os.path.expandvars(os.path.expanduser(word))  # noqa: PTH111 (it would tidy the word)
    return sorted(glob.glob(word.replace("[", "[[]"), recursive=True)) or [word]  # noqa: PTH207
