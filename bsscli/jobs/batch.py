"""Running a call's jobs, wherever they are carried out, and tidying up around them."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from bsscli.audio.raw import is_stream
from bsscli.errors import OptionError
from bsscli.jobs.executors.base import Executor, Inline, OnJobProgress
from bsscli.jobs.executors.cluster import Cluster
from bsscli.jobs.executors.processes import Processes
from bsscli.jobs.job import Job, Outcome
from bsscli.staging.workspace import tidied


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
    with tidied(parents), closing(executor.run(jobs, on_progress)) as outcomes:
        for outcome in outcomes:
            on_outcome(outcome)
