"""What is asked, of which inputs, and what came of it: plain data, which goes between processes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from bsscli.audio.encoding import Encoding
from bsscli.audio.raw import label
from bsscli.jobs.record import RunRecord, as_json
from bsscli.options import Options


@dataclass(frozen=True, kw_only=True)
class Request(ABC):
    """What is asked for every input of a call. Each command has a subclass."""

    command: ClassVar[str]
    references: tuple[Path, ...] = ()  # the true sources, to score against
    start: float | None = None  # seconds, as is the next
    duration: float | None = None
    labels: bool = False
    report: bool = False
    skip_existing: bool = False
    force: bool = False

    @property
    def is_part(self) -> bool:
        return bool(self.start) or self.duration is not None

    def describe(self) -> dict[str, Any]:
        """The options that shape the result, as they were typed: None where left to us."""
        return self._describe() | {"start": self.start or None, "duration": self.duration}

    @abstractmethod
    def _describe(self) -> dict[str, Any]: ...


@dataclass(frozen=True, kw_only=True)
class SeparateRequest(Request):
    command = "separate"
    options: Options = field(default_factory=Options)
    encoding: Encoding = field(default_factory=Encoding)
    join: bool = False  # several inputs follow one another, rather than being stacked

    def _describe(self) -> dict[str, Any]:
        options = self.options
        channels, ref_mic, first = options.channels, options.ref_mic, options.count_from
        method = {**vars(options.method), "params": dict(options.method.params)}
        return as_json(
            {
                **method,
                "sources": "auto" if options.count_sources else options.sources,
                "channels": channels and [channel + first for channel in channels],
                "ref_mic": None if ref_mic is None else ref_mic + first,
                "join": self.join,
                "images": options.images,
                "motion": options.motion,
                "strength": options.strength,
                "denoise": options.denoise,
                "dereverb": options.dereverb,
                **asdict(self.encoding),
            }
        )


@dataclass(frozen=True, kw_only=True)
class DebleedRequest(Request):
    command = "debleed"
    options: Options = field(default_factory=lambda: Options(debleed=True))
    format: str | None = None  # None: each input's own
    depth: str | None = None

    def _describe(self) -> dict[str, Any]:
        options, method = self.options, self.options.method
        return as_json(
            {
                "algo": method.name,
                "params": dict(method.params),
                "seed": method.seed,
                "strength": options.strength,
                "channels": options.channels and [c + options.count_from for c in options.channels],
                "playback": options.playback and [c + options.count_from for c in options.playback],
                "sync": options.sync,
                "denoise": options.denoise,
                "format": self.format,
                "depth": self.depth,
            }
        )


RequestType = TypeVar("RequestType", bound=Request)


@dataclass(frozen=True)
class Job(Generic[RequestType]):
    inputs: tuple[str, ...]  # several for a recording that came as several files
    folder: Path
    request: RequestType
    protected: frozenset[str] = frozenset()  # the call's inputs that lie in `folder`, by name
    title: str = ""  # in place of the inputs' names

    @property
    def name(self) -> str:
        others = len(self.inputs) - 1
        return self.title or label(self.inputs[0]) + (f" (and {others} more)" if others else "")

    def about(self, message: str) -> str:
        """The message, beginning with the input's name whether or not it did before."""
        is_named = any(message.startswith((f"{n}: ", f"{n} ")) for n in map(label, self.inputs))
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


# An `OnProgress` that is first told which job is speaking.
OnJobProgress = Callable[[Job, str, int, int], None]
# What an executor gives: one for each job, as they finish. Closing the generator stops the work.
Outcomes = Generator[Outcome, None, None]
