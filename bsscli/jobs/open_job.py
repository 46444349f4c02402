"""A job while it runs: what a command's work is given."""

import os
import time
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path
from typing import Any, Generic

from bsscli.audio.reading import AudioFile
from bsscli.jobs.existing import InputFiles, check_may_write
from bsscli.jobs.job import Job, RequestType
from bsscli.jobs.record import RECORD_FILE
from bsscli.progress import OnProgress


@dataclass(frozen=True)
class OpenJob(Generic[RequestType]):
    """A job whose inputs are open, and which has its result folder to itself."""

    job: Job[RequestType]
    files: list[AudioFile]
    input_files: InputFiles
    scratch: Path  # where the result's files are written, until all of them are complete
    on_progress: OnProgress
    started: float

    def check_may_write(self, names: Iterable[str]) -> None:
        """To call before the work, with every file that the result may have."""
        check_may_write(self.job, self.input_files, [*names, RECORD_FILE])

    def file_notices(self) -> list[str]:
        return [f"{file.name}: {notice}" for file in self.files for notice in file.notices]

    def seconds(self) -> float:
        return round(time.perf_counter() - self.started, 3)

    def record_fields(self) -> dict[str, Any]:
        """The part of the record that every command fills in alike."""
        return {
            "command": self.job.request.command,
            "created": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            "input": self.job.inputs[0],
            "input_files": self.input_files,
            "folder": os.path.realpath(self.job.folder),
            "seconds": self.seconds(),
            "requested": self.job.request.describe(),
        }
