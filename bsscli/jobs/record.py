"""run.json: what was done to which input, how, and with what outcome.

It is stored with users' results and read by their scripts. Within a format number, fields may be
added (with a default here), but never removed, renamed or given another meaning.
"""

import json
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from bsscli import __version__
from bsscli.staging.workspace import is_inner_path

RECORD_FILE = "run.json"
FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class RunRecord:
    format: int = FORMAT
    version: str = __version__
    command: str = "separate"
    created: str  # ISO 8601, UTC
    input: str  # as it was given
    input_files: list[dict[str, Any]]  # {"path": absolute, or None for a stream; "sha256": ...}
    sample_rate: int
    channels: int
    length: int
    folder: str  # absolute
    stems: list[str]  # file names: the sources, loudest first, or each input's twin
    attachments: list[str] = field(default_factory=list)  # other files that the run wrote
    gain: float
    seconds: float
    separating_seconds: float | None = None  # those of them before any scoring
    crosstalk: float | None = None
    failure: str | None = None  # the symptom by which the separation seems to have failed
    clocks: list[dict[str, Any]] = field(default_factory=list)  # one a file of a stack or a take
    lanes: list[dict[str, Any]] = field(default_factory=list)  # who sounds when, if it was asked
    notices: list[str]
    scores: dict[str, Any] | None
    requested: dict[str, Any]
    settings: dict[str, Any]
    stages: list[dict[str, Any]]

    @property
    def files(self) -> list[str]:
        """Everything in the folder that belongs to this result, the record last."""
        return [*self.stems, *self.attachments, RECORD_FILE]

    def to_dict(self) -> dict[str, Any]:
        return as_json(asdict(self))


@dataclass(frozen=True, kw_only=True)
class DebleedRecord(RunRecord):
    twins: list[dict[str, Any]]  # one an input: the file that was written for it
    tracks: list[dict[str, Any]]  # one a channel: what became of it


_RECORD_TYPES = {"separate": RunRecord, "debleed": DebleedRecord}


def as_json(value: object) -> Any:
    """The value as it reads back from strict JSON: lists for tuples, None for NaN and infinity."""
    return json.loads(json.dumps(value), parse_constant=lambda _: None)


def failure_record(name: str, error: str) -> dict[str, Any]:
    """What stands in for the record of an input that failed. It is printed, never stored."""
    return {"format": FORMAT, "version": __version__, "input": name, "error": error}


def write_record(folder: Path, record: RunRecord) -> None:
    (folder / RECORD_FILE).write_text(json.dumps(record.to_dict(), indent=2) + "\n", "ascii")


def read_record(folder: Path) -> RunRecord | None:
    """None if the folder has no run.json, or one that is not a record of ours in this format."""
    try:
        stored = json.loads((folder / RECORD_FILE).read_bytes())
        kind = _RECORD_TYPES.get(stored.get("command"), RunRecord)
        known = {entry.name for entry in fields(kind)}
        record = kind(**{name: stored[name] for name in known if name in stored})
        return record if stored["format"] == FORMAT and _is_sound(record) else None
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None


def _is_sound(record: RunRecord) -> bool:
    """A record decides which files get deleted, so its names must not lead out of its folder."""
    return (
        isinstance(record.folder, str)
        and isinstance(record.seconds, int | float)
        and isinstance(record.requested, dict)
        and isinstance(record.stems, list)
        and isinstance(record.attachments, list)
        and all(map(is_inner_path, record.files))
        and all(
            isinstance(file["path"], str | None) and isinstance(file["sha256"], str)
            for file in record.input_files
        )
    )
