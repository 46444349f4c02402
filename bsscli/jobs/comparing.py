"""A comparison as a batch: a scored `separate` job for each mixture and algorithm."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bsscli import __version__
from bsscli.errors import BsscliError
from bsscli.evaluation.corpus import Example
from bsscli.evaluation.files import count_sources, source_files
from bsscli.evaluation.summary import Trial
from bsscli.jobs.job import Job, Outcome, SeparateRequest
from bsscli.jobs.record import RECORD_FILE, read_record
from bsscli.options import Options
from bsscli.recipe.method import Method


class Comparison:
    """The jobs that it takes, and the trials that have come of them so far.

    Results go to `output/<algorithm>/<mixture>/`. One that is still right is not made again.
    """

    def __init__(
        self,
        examples: Sequence[Example],
        methods: Mapping[str, Method],
        output: Path,
        *,
        force: bool = False,
    ) -> None:
        self.jobs: list[Job] = []
        self._trials: dict[str, Trial] = {}  # by result folder, in the order of the jobs
        for example in examples:
            for algo, method in methods.items():
                folder = output / algo.replace(":", "-") / example.name
                error = None
                try:
                    self.jobs.append(_job(example, method, folder, force))
                except BsscliError as refusal:  # one bad mixture must not stop a corpus
                    error = str(refusal)
                self._trials[os.path.realpath(folder)] = Trial(example.name, algo, error=error)

    @property
    def trials(self) -> list[Trial]:
        return list(self._trials.values())

    def trial_of(self, job: Job) -> Trial:
        return self._trials[os.path.realpath(job.folder)]

    def record(self, outcome: Outcome) -> Trial:
        trial = replace(self.trial_of(outcome.job), error=outcome.error or None)
        if record := outcome.record:
            seconds, notices = record.separating_seconds, tuple(record.notices)
            trial = replace(trial, scores=record.scores, seconds=seconds, notices=notices)
        self._trials[os.path.realpath(outcome.job.folder)] = trial
        return trial


def _job(example: Example, method: Method, folder: Path, force: bool) -> Job:
    # Absolute, so that a stored result names the same references wherever it is resumed from.
    references = tuple(path.resolve() for path in example.references)
    files = source_files(references)
    options = Options(method=method, sources=count_sources(references), count_from=1)
    request = SeparateRequest(options=options, references=references, force=force)
    request = replace(request, skip_existing=_is_current(folder, request, files))
    in_folder = frozenset(file.name for file in files if file.parent == folder.resolve())
    return Job((str(example.mixture),), folder, request, in_folder)


def _is_current(folder: Path, request: SeparateRequest, references: list[Path]) -> bool:
    """Whether the folder's result has these settings and references. The job checks the mixture."""
    record = read_record(folder)
    if not record or not record.scores:
        return False
    made = (folder / RECORD_FILE).stat().st_mtime
    scored = [row["reference"] for row in record.scores["sources"]]
    return (
        record.version == __version__
        # An option that came later is compared only if it was given.
        and SeparateRequest().describe() | record.requested == request.describe()
        and all(name.startswith(tuple(map(str, references))) for name in scored)
        and all(file.stat().st_mtime <= made for file in references)
    )
