"""What every executor offers, and the one function that all of them call."""

from collections.abc import Callable, Generator, Sequence
from typing import Protocol

from bsscli.jobs.job import Job, Outcome
from bsscli.kernels.threads import limit_threads
from bsscli.progress import OnProgress, ignore_progress

# An `OnProgress` that is first told which job is speaking.
OnJobProgress = Callable[[Job, str, int, int], None]
Outcomes = Generator[Outcome, None, None]


class Executor(Protocol):
    def run(self, jobs: Sequence[Job], on_progress: OnJobProgress) -> Outcomes:
        """One outcome for each job, as they finish. Closing the generator stops the work."""


def carry_out(job: Job, threads: int, on_progress: OnProgress = ignore_progress) -> Outcome:
    # Imported here, so that a process which only hands out jobs never loads the engine.
    from bsscli.jobs.running import run_job

    with limit_threads(threads):
        return run_job(job, on_progress)
