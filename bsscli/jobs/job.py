"""A unit of work and what came of it. Both travel between processes, so both are plain data."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from bsscli.audio.encoding import Encoding
from bsscli.audio.raw import label
from bsscli.jobs.record import RunRecord, as_json
from bsscli.options import Options


@dataclass(frozen=True, kw_only=True)
class Request:
    """What is asked for every input of a call."""

    options: Options = field(default_factory=Options)
    encoding: Encoding = field(default_factory=Encoding)
    references: tuple[Path, ...] = ()
    report: bool = False
    skip_existing: bool = False
    force: bool = False

    def describe(self) -> dict[str, Any]:
        """The options that shape the stems, as they were typed: None where left to us."""
        options = self.options
        channels, ref_mic, first = options.channels, options.ref_mic, options.count_from
        method = {**vars(options.method), "params": dict(options.method.params)}
        return as_json(
            {
                **method,
                "sources": options.sources,
                "channels": channels and [channel + first for channel in channels],
                "ref_mic": None if ref_mic is None else ref_mic + first,
                "images": options.images,
                **asdict(self.encoding),
            }
        )


@dataclass(frozen=True)
class Job:
    inputs: tuple[str, ...]  # several for a recording that came as one file a microphone
    folder: Path
    request: Request
    protected: frozenset[str] = frozenset()  # the call's inputs that lie in `folder`, by name

    @property
    def name(self) -> str:
        others = len(self.inputs) - 1
        return label(self.inputs[0]) + (f" (and {others} more)" if others else "")

    def about(self, message: str) -> str:
        """The message, beginning with the input's name whether or not it did before."""
        is_named = message.startswith(tuple(f"{label(name)}: " for name in self.inputs))
        return message if is_named else f"{self.name}: {message}"

    def absolute(self) -> "Job":
        """The same job for a worker that has another working directory."""
        references = tuple(path.absolute() for path in self.request.references)
        return replace(
            self,
            inputs=tuple(str(Path(name).absolute()) for name in self.inputs),
            folder=self.folder.absolute(),
            request=replace(self.request, references=references),
        )


@dataclass(frozen=True)
class Outcome:
    job: Job
    record: RunRecord | None = None  # None if it failed
    skipped: bool = False
    notices: tuple[str, ...] = ()
    error: str = ""
    is_wrong_usage: bool = False

    @classmethod
    def failure(cls, job: Job, cause: str, *, is_wrong_usage: bool = False) -> "Outcome":
        return cls(job, error=job.about(cause), is_wrong_usage=is_wrong_usage)
