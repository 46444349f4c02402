"""What is printed of jobs: each one's outcome as it comes, and a batch's summary."""

import time

from bsscli.cli.console import (
    FAILED,
    WRONG_USAGE,
    plain,
    print_error,
    print_json,
    print_notice,
    print_result,
    print_status,
)
from bsscli.cli.progress import ProgressDisplay
from bsscli.cli.scores import score_table
from bsscli.jobs.batch import Executor, run_batch
from bsscli.jobs.job import Outcome
from bsscli.jobs.planning import Plan
from bsscli.jobs.record import DebleedRecord, RunRecord, failure_record
from bsscli.report.wording import describe_clock, describe_track, track_title
from bsscli.text import counted

_MOST_FAILURES_LISTED = 10


class OutcomePrinter:
    def __init__(self, plan: Plan, *, as_json: bool, quiet: bool) -> None:
        self._plan, self._as_json, self._quiet = plan, as_json, quiet
        self._progress = ProgressDisplay(len(plan.jobs), quiet=quiet)
        self._started = time.monotonic()
        self._separated = self._skipped = 0
        self._failures: list[Outcome] = []

    def run(self, executor: Executor) -> int:
        """Carries out the plan, and returns the exit code."""
        jobs, bars = self._plan.jobs, self._progress
        for notice in self._plan.notices:
            self._notice(notice)
        try:
            with bars.shown():
                run_batch(jobs, executor, self._show, lambda job, *at: bars.update(job.name, *at))
        finally:
            has_begun = self._separated or self._skipped or self._failures
            if len(jobs) > 1 and has_begun and (self._failures or not self._quiet):
                self._show_summary()
        if sum(failure.is_wrong_usage for failure in self._failures) == len(jobs):
            return WRONG_USAGE  # an option that suits none of the inputs
        return FAILED if self._failures else 0

    def _show(self, outcome: Outcome) -> None:
        self._progress.finish(outcome.job.name)
        with self._progress.paused():
            for notice in outcome.notices:
                self._notice(outcome.job.about(notice))
            if outcome.record:
                self._skipped += outcome.skipped
                self._separated += not outcome.skipped
                self._show_result(outcome, outcome.record)
            else:
                self._failures.append(outcome)
                print_error(outcome.error)
                if self._as_json:
                    print_json(failure_record(outcome.job.inputs[0], outcome.error))

    def _show_result(self, outcome: Outcome, record: RunRecord) -> None:
        if self._as_json:
            print_json(record.to_dict())
            return
        job = outcome.job
        noun = "file" if isinstance(record, DebleedRecord) else "stem"
        stems = f"{counted(len(record.stems), noun)} in {record.seconds:.1f} s"
        detail = "skipped, done before" if outcome.skipped else stems
        scores = record.scores if job.request.references else None
        if not self._quiet or (scores and len(self._plan.jobs) > 1):
            print_result(plain(f"{job.name} -> {job.folder} ({detail})"))
        if scores:
            print_result(score_table(scores))
        if isinstance(record, DebleedRecord) and not self._quiet:
            _show_tracks(record)

    def _show_summary(self) -> None:
        total, failed = len(self._plan.jobs), len(self._failures)
        verb = "cleaned" if self._plan.jobs[0].request.command == "debleed" else "separated"
        parts = [f"{self._separated} {verb}", f"{self._skipped} skipped", f"{failed} failed"]
        if left := total - self._separated - self._skipped - failed:
            parts.append(f"{left} not done")
        seconds = time.monotonic() - self._started
        print_status(f"{total} inputs in {seconds:.1f} s: {', '.join(parts)}.")
        for failure in self._failures[:_MOST_FAILURES_LISTED]:
            print_status(f"  failed: {failure.job.name}")
        if failed > _MOST_FAILURES_LISTED:
            print_status(f"  and {failed - _MOST_FAILURES_LISTED} more")

    def _notice(self, text: str) -> None:
        if not self._quiet:
            print_notice(text)


def _show_tracks(record: DebleedRecord) -> None:
    """A line for each track, then one for each recorder that has a clock of its own."""
    rows = [(track_title(track, record.twins), describe_track(track)) for track in record.tracks]
    for twin, clock in zip(record.twins, record.clocks, strict=True):
        rows.append((twin["name"], describe_clock(clock, record.twins[0])))
    width = max(plain(name).cell_len for name, _ in rows)
    for name, text in rows:
        if text:
            print_result(plain(f"  {name}{' ' * (width - plain(name).cell_len)}  {text}"))
