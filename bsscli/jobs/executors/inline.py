"""Jobs carried out one after another, in this process and on all its threads."""

from collections.abc import Sequence
from functools import partial

from bsscli.jobs.executors.base import OnJobProgress, Outcomes, carry_out
from bsscli.jobs.job import Job
from bsscli.kernels.threads import available_threads


class Inline:
    def run(self, jobs: Sequence[Job], on_progress: OnJobProgress) -> Outcomes:
        for job in jobs:
            yield carry_out(job, available_threads(), partial(on_progress, job))
