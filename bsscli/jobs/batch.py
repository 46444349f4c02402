"""Running a call's jobs, wherever they are carried out, and tidying up around them."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from bsscli.audio.raw import is_stream
from bsscli.errors import OptionError
from bsscli.jobs.executors.base import Executor, OnJobProgress
from bsscli.jobs.executors.cluster import Cluster
from bsscli.jobs.executors.inline import Inline
from bsscli.jobs.executors.processes import Processes
from bsscli.jobs.folder import clear_leftovers
from bsscli.jobs.job import Job, Outcome


def choose_executor(jobs: Sequence[Job], processes: int, scheduler: str | None) -> Executor:
    processes = min(processes, len(jobs))
    if scheduler is None and processes == 1:
        return Inline()
    if any(is_stream(name) for job in jobs for name in job.inputs):
        raise OptionError(
            "Workers cannot read a pipe. Save it to a file, or do without --jobs and --scheduler."
        )
    return Processes(processes) if scheduler is None else Cluster(scheduler)


def run_batch(
    jobs: Sequence[Job],
    executor: Executor,
    on_outcome: Callable[[Outcome], None],
    on_progress: OnJobProgress,
) -> None:
    parents = {Path(os.path.realpath(job.folder)).parent for job in jobs}
    with _tidied(parents), closing(executor.run(jobs, on_progress)) as outcomes:
        for outcome in outcomes:
            on_outcome(outcome)


@contextmanager
def _tidied(parents: set[Path]) -> Iterator[None]:
    """Clear what dead runs left, before and after, and leave no empty folder of our making."""
    ancestors = {folder for parent in parents for folder in (parent, *parent.parents)}
    missing = [folder for folder in ancestors if not os.path.lexists(folder)]
    for parent in parents:
        clear_leftovers(parent)
    try:
        yield
    finally:
        for parent in parents:
            clear_leftovers(parent)
        for folder in sorted(missing, reverse=True):
            with suppress(OSError):
                folder.rmdir()
