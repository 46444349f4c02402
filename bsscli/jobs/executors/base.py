"""What every executor offers, the one function that all of them call, and the simplest of them."""

from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Protocol

from bsscli.errors import BsscliError
from bsscli.jobs.job import Job, Outcome
from bsscli.kernels.threads import available_threads, limit_threads
from bsscli.progress import OnProgress, ignore_progress

# An `OnProgress` that is first told which job is speaking.
OnJobProgress = Callable[[Job, str, int, int], None]
Outcomes = Generator[Outcome, None, None]


class Executor(Protocol):
    def run(self, jobs: Sequence[Job], on_progress: OnJobProgress) -> Outcomes:
        """One outcome for each job, as they finish. Closing the generator stops the work."""


class Inline:
    """Jobs carried out one after another, in this process and on all its threads."""

    def run(self, jobs: Sequence[Job], on_progress: OnJobProgress) -> Outcomes:
        from bsscli.kernels.ahead import compiling_ahead  # numba is slow to import

        with compiling_ahead():
            for job in jobs:
                yield carry_out(job, available_threads(), partial(on_progress, job))


def carry_out(job: Job, threads: int, on_progress: OnProgress = ignore_progress) -> Outcome:
    try:
        # Imported here, so that a process which only hands out jobs never loads the engine.
        from bsscli.jobs.running import run_job
    except BsscliError as error:
        return Outcome.failure(job, str(error))

    with limit_threads(threads):
        return run_job(job, on_progress)
