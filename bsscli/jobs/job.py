"""A unit of work and what came of it. Both travel between processes, so both are plain data."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from bsscli.audio.encoding import Encoding
from bsscli.audio.raw import label
from bsscli.jobs.record import RunRecord, as_json
from bsscli.options import Options

if TYPE_CHECKING:
    from bsscli.jobs.running import OpenJob


@dataclass(frozen=True, kw_only=True)
class BaseRequest(ABC):
    """What is asked for every input of a call. Each command has a subclass."""

    command: ClassVar[str]
    references: tuple[Path, ...] = ()  # the true sources, to score against
    report: bool = False
    skip_existing: bool = False
    force: bool = False

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The options that shape the result, as they were typed: None where left to us."""

    @abstractmethod
    def work(self, open_job: "OpenJob") -> RunRecord:
        """Write the result's files. Only here is the engine imported."""


@dataclass(frozen=True, kw_only=True)
class Request(BaseRequest):
    command = "separate"
    options: Options = field(default_factory=Options)
    encoding: Encoding = field(default_factory=Encoding)

    def describe(self) -> dict[str, Any]:
        options = self.options
        channels, ref_mic, first = options.channels, options.ref_mic, options.count_from
        method = {**vars(options.method), "params": dict(options.method.params)}
        return as_json(
            {
                **method,
                "sources": "auto" if options.count_sources else options.sources,
                "channels": channels and [channel + first for channel in channels],
                "ref_mic": None if ref_mic is None else ref_mic + first,
                "images": options.images,
                "motion": options.motion,
                "denoise": options.denoise,
                "dereverb": options.dereverb,
                **asdict(self.encoding),
            }
        )

    def work(self, open_job: "OpenJob") -> RunRecord:
        from bsscli.audio.stack import Stack
        from bsscli.jobs.separating import check_before_work, separate_into

        job, files, input_files = open_job.job, open_job.files, open_job.input_files
        recording = files[0] if len(files) == 1 else Stack(files)
        check_before_work(job, recording, input_files)
        return separate_into(
            job, recording, input_files, open_job.scratch, open_job.started, open_job.on_progress
        )


RequestType = TypeVar("RequestType", bound=BaseRequest)


@dataclass(frozen=True)
class Job(Generic[RequestType]):
    inputs: tuple[str, ...]  # several for a recording that came as several files
    folder: Path
    request: RequestType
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
