"""How long-running work says where it is, without knowing who listens."""

import threading
from collections.abc import Callable

# Called with the stage's name, the steps done in that stage, and the steps it has in all.
OnProgress = Callable[[str, int, int], None]

# Stages that listeners should announce even when they draw no bar: they are unexpected waits.
COMPILING = "Compiling the numerical kernels; this takes some seconds, and they are then kept"
NO_WORKERS = "Waiting for the cluster, where no worker has joined or all are paused for memory"


def ignore_progress(stage: str, done: int, total: int) -> None:
    """The listener for callers who show nothing."""


def from_this_thread(on_progress: OnProgress) -> OnProgress:
    """For work that is spread over threads: a listener is called from one thread only."""
    thread = threading.get_ident()

    def passing_on(stage: str, done: int, total: int) -> None:
        if threading.get_ident() == thread:
            on_progress(stage, done, total)

    return passing_on
