"""What a job may do with whatever its folder already holds."""

import os
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Any

from bsscli.errors import OutputError
from bsscli.jobs.job import Job
from bsscli.jobs.record import RunRecord, read_record
from bsscli.report import REPORT_FILE

InputFiles = list[dict[str, Any]]  # as in RunRecord.input_files


def finished_result(job: Job, input_files: InputFiles) -> RunRecord | None:
    """The folder's result, if it is complete and was made from this input as it is now."""
    record = read_record(job.folder)
    if not record or record.command != job.request.command:
        return None
    if not _is_of_input(record, job.folder, input_files):
        return None
    is_current = _digests(record.input_files) == _digests(input_files)
    is_complete = all((job.folder / name).is_file() for name in record.files)
    return record if is_current and is_complete else None


def differences(job: Job, record: RunRecord) -> tuple[str, ...]:
    """A notice, if the finished result is not the one that this job would make."""
    flags = [
        f"--{'param' if name == 'params' else name.replace('_', '-')}"
        for name, value in job.request.describe().items()
        if name in record.requested and record.requested[name] != value
    ]
    ways = [f"with another {', '.join(flags)}"] if flags else []
    if job.request.report and REPORT_FILE not in record.attachments:
        ways.append("without --report")
    if job.request.labels and not any(name.startswith("labels.") for name in record.attachments):
        ways.append("without --labels")
    notice = f"Its result was made {' and '.join(ways)}. To redo it, run without --skip-existing."
    return (notice,) if ways else ()


def check_may_write(job: Job, input_files: InputFiles, names: Sequence[str]) -> None:
    """Refuse to write these files if something would be lost that is not this input's result."""
    record = read_record(job.folder)
    replaced = set(record.files if record else ())
    in_the_way = {name for name in names if os.path.lexists(job.folder / name)} - replaced
    for name in sorted({*replaced, *names}):
        path = job.folder / name
        if name in replaced | in_the_way and _is_input(job, name, input_files):
            raise _refusal(f"{path} is an input, and would be overwritten.")
        if path.is_dir():
            raise _refusal(f"{path} is a folder, where a file must go.")
        for inner in (job.folder / parent for parent in PurePath(name).parents[:-1]):
            if inner.is_symlink() or inner.is_file():
                raise _refusal(f"{inner} is a file or a link, where a folder must go.")
    if job.request.force:
        return
    if record and record.command != job.request.command:
        raise _refusal(f"{job.folder} holds a result of bsscli {record.command}.", can_force=True)
    if record and not _is_of_input(record, job.folder, input_files):
        owner = next((file["path"] for file in record.input_files), None) or "a piped stream"
        raise _refusal(f"{job.folder} holds the result of another input, {owner}.", can_force=True)
    if record and job.request.is_part and not any(map(record.requested.get, ("start", "duration"))):
        raise _refusal(f"{job.folder} holds the result of the whole recording.", can_force=True)
    if in_the_way:
        path = job.folder / min(in_the_way)
        raise _refusal(f"{path} exists, and is not from an earlier run.", can_force=True)


def _is_input(job: Job, name: str, input_files: InputFiles) -> bool:
    """Asks the file system too, since one file can have many spellings."""
    path = job.folder / name
    inputs = (file["path"] for file in input_files if file["path"])
    return name in job.protected or (path.exists() and any(map(path.samefile, inputs)))


def _refusal(cause: str, *, can_force: bool = False) -> OutputError:
    remedy = "Choose another place with -o" + (", or replace it with --force" if can_force else "")
    return OutputError(f"{cause} {remedy}.")


def _is_of_input(record: RunRecord, folder: Path, input_files: InputFiles) -> bool:
    """A file is known by its path, also if it moved with its result; a stream by its contents."""
    if len(record.input_files) != len(input_files):
        return False
    for then, now in zip(record.input_files, input_files, strict=True):
        if then["path"] and now["path"]:
            is_same = then["path"] == now["path"] or (
                then["sha256"] == now["sha256"]
                and _route(record.folder, then["path"]) == _route(folder.resolve(), now["path"])
            )
        else:
            is_same = then["sha256"] == now["sha256"]
        if not is_same:
            return False
    return True


def _route(folder: str | Path, path: str) -> str:
    try:
        return os.path.relpath(path, folder)
    except ValueError:  # on another drive
        return path


def _digests(input_files: InputFiles) -> list[str]:
    return [file["sha256"] for file in input_files]
