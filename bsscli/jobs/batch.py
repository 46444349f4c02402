"""Running a call's jobs, wherever they are carried out, and tidying up around them."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Protocol

from bsscli.audio.raw import is_stream
from bsscli.errors import OptionError
from bsscli.jobs.job import Job, OnJobProgress, Outcome, Outcomes
from bsscli.jobs.running import run_job
from bsscli.kernels.threads import available_threads
from bsscli.staging.workspace import tidied


class Executor(Protocol):
    def run(self, jobs: Sequence[Job], on_progress: OnJobProgress) -> Outcomes: ...


class Inline:
    """Jobs carried out one after another, in this process and on all its threads."""

    def run(self, jobs: Sequence[Job], on_progress: OnJobProgress) -> Outcomes:
        for job in jobs:
            yield run_job(job, available_threads(), partial(on_progress, job))


def choose_executor(jobs: Sequence[Job], processes: int, scheduler: str | None) -> Executor:
    processes = min(processes, len(jobs))
    if scheduler is None and processes == 1:
        return Inline()
    if any(is_stream(name) for job in jobs for name in job.inputs):
        raise OptionError(
            "Workers cannot read a pipe. Save it to a file, or do without --jobs and --scheduler."
        )
    from bsscli.jobs.cluster import Cluster  # a run in this process starts sooner without them
    from bsscli.jobs.processes import Processes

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
