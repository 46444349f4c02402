"""Progress on a terminal: a line for each job under way, and one for the batch."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from rich.live import Live
from rich.progress import (
    BarColumn,
    Progress,
    ProgressColumn,
    Task,
    TaskID,
    TimeRemainingColumn,
)
from rich.table import Column
from rich.text import Text

from bsscli.cli.console import plain, print_status, stderr
from bsscli.progress import COMPILING, NO_WORKERS, OnProgress
from bsscli.staging.workspace import WAITING

_MOST_STEPS_SHOWN = 10_000  # more are samples, not iterations, and read better as a percentage


class _Line(NamedTuple):
    task: TaskID
    stage: str
    done: int


class ProgressDisplay:
    """Shows nothing off a terminal, except the waits that would look like a hang."""

    def __init__(self, jobs: int = 1, *, quiet: bool = False) -> None:
        self._unannounced = set() if quiet else {COMPILING, WAITING, NO_WORKERS}
        self._is_shown = not quiet and stderr.is_interactive and stderr.file.isatty()
        self._live: Live | None = None
        self._lines: dict[str, _Line] = {}
        self._bars = Progress(
            _FieldColumn("name", ratio=2),
            _FieldColumn("stage", ratio=3),
            BarColumn(bar_width=None, table_column=Column(ratio=2)),
            _StepsColumn(),
            TimeRemainingColumn(compact=True),
            console=stderr,
            expand=True,
            speed_estimate_period=600,
        )
        self._batch = self._bars.add_task("", total=jobs, visible=jobs > 1, name="Batch", stage="")

    def update(self, name: str, stage: str, done: int, total: int) -> None:
        if stage in self._unannounced:
            self._unannounced.remove(stage)
            print_status(f"{stage}.")
        line = self._lines.get(name)
        fields: dict[str, Any] = {"name": PurePath(name).name, "stage": stage}
        task = line.task if line else self._bars.add_task("", total=total, **fields)
        if not line or line.stage != stage or done < line.done:
            self._bars.reset(task, total=total, completed=done, **fields)
            if self._live:
                self._live.refresh()
        self._bars.update(task, total=total, completed=done)
        self._lines[name] = _Line(task, stage, done)

    def finish(self, name: str) -> None:
        if line := self._lines.pop(name, None):
            self._bars.remove_task(line.task)
        self._bars.advance(self._batch)

    @contextmanager
    def shown(self) -> Iterator["ProgressDisplay"]:
        self._show()
        try:
            yield self
        finally:
            self._hide()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Take the bars off the screen while something is written to stdout."""
        self._hide()
        yield
        self._show()

    def _show(self) -> None:
        # A new Live each time: one that is started again erases lines printed in between.
        if self._is_shown:
            self._live = Live(self._bars, console=stderr, transient=True, redirect_stdout=False)
            self._live.start(refresh=True)

    def _hide(self) -> None:
        if self._live:
            self._live.stop()


@contextmanager
def showing_progress(subject: Path) -> Iterator[OnProgress]:
    """For a command that does one job."""
    with ProgressDisplay().shown() as display:
        yield partial(display.update, str(subject))


class _FieldColumn(ProgressColumn):
    def __init__(self, field: str, ratio: int) -> None:
        super().__init__(Column(ratio=ratio, no_wrap=True, overflow="crop"))
        self._field = field

    def render(self, task: Task) -> Text:
        return plain(task.fields[self._field])


class _StepsColumn(ProgressColumn):
    def render(self, task: Task) -> Text:
        is_countable = task.total and task.total <= _MOST_STEPS_SHOWN
        steps = f"{task.completed:.0f}/{task.total}" if is_countable else f"{task.percentage:.0f}%"
        return Text(steps.rjust(7), style="progress.download")
