"""A unit of work and what came of it. Both travel between processes, so both are plain data."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from bsscli.audio.raw import label
from bsscli.jobs.record import RunRecord


@dataclass(frozen=True, kw_only=True)
class Request(ABC):
    """What is asked for every input of a call. Each command has a subclass."""

    command: ClassVar[str]
    references: tuple[Path, ...] = ()  # the true sources, to score against
    report: bool = False
    skip_existing: bool = False
    force: bool = False

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The options that shape the result, as they were typed: None where left to us."""


RequestType = TypeVar("RequestType", bound=Request)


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
