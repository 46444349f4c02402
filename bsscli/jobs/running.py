"""One job from start to end: an input becomes a result folder, or an error and nothing else."""

import os
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any

from bsscli.audio.raw import is_stream, open_raw, sampled_sha256, sha256_of
from bsscli.audio.reading import AudioFile
from bsscli.audio.writing import cannot_write
from bsscli.errors import BsscliError, InputError, OptionError
from bsscli.jobs.existing import differences, finished_result
from bsscli.jobs.job import Job, Outcome
from bsscli.jobs.open_job import OpenJob
from bsscli.jobs.record import RunRecord, read_record, write_record
from bsscli.kernels.threads import limit_threads, parallel_map, worker_threads
from bsscli.progress import OnProgress, ignore_progress
from bsscli.staging.workspace import workspace_for


def run_job(job: Job, threads: int, on_progress: OnProgress = ignore_progress) -> Outcome:
    """Whatever goes wrong is this job's failure alone: the rest of a batch goes on."""
    try:
        with limit_threads(threads):
            return _outcome_of(job, on_progress)
    except BsscliError as error:
        return Outcome.failure(job, str(error), is_wrong_usage=isinstance(error, OptionError))
    except OSError as error:  # reading turns its own into InputError
        return Outcome.failure(job, str(cannot_write(job.folder, error)))
    except MemoryError:
        return Outcome.failure(job, "Out of memory. Use fewer --channels, or fewer jobs at once.")
    except Exception as error:
        if os.environ.get("BSSCLI_DEBUG"):
            raise
        advice = "This is a bug in bsscli; set BSSCLI_DEBUG=1 to see where."
        return Outcome.failure(job, f"{error!r}. {advice}")


def _outcome_of(job: Job, on_progress: OnProgress) -> Outcome:
    folder = Path(os.path.realpath(job.folder))
    with workspace_for(folder, on_progress) as workspace:
        # The inputs are closed before publishing: Windows moves no folder that holds an open file.
        with ExitStack() as stack:
            started = time.perf_counter()
            on_progress("Reading", 0, 1)
            if job.title and os.path.isdir(job.inputs[0]):  # noqa: PTH112 (never raises)
                raise InputError("no audio files in this folder.")
            raw_files = {name: stack.enter_context(open_raw(name)) for name in job.inputs}
            with worker_threads():
                input_files = parallel_map(partial(_identify, job, raw_files), raw_files)
            if job.request.skip_existing and (record := finished_result(job, input_files)):
                return Outcome(job, record, skipped=True, notices=differences(job, record))

            files = [stack.enter_context(AudioFile(file, name)) for name, file in raw_files.items()]
            open_job = OpenJob(job, files, input_files, workspace.new, on_progress, started)
            record = _work(open_job)
        write_record(workspace.new, record)
        earlier = read_record(folder)
        workspace.publish(record.files, replacing=earlier.files if earlier else [])
    return Outcome(job, record, notices=tuple(record.notices))


def _work(open_job: OpenJob) -> RunRecord:
    """Only here is the pipeline imported: neither a skipped job nor a batch's parent needs it."""
    from bsscli.kernels.ahead import compiling_ahead

    request, channels = open_job.job.request, sum(file.channels for file in open_job.files)
    if request.command == "debleed":
        from bsscli.jobs.debleeding import debleed_job

        with compiling_ahead():
            return debleed_job(open_job)
    from bsscli.jobs.separating import separate_job

    with compiling_ahead(channels if request.options.sources in (None, channels) else None):
        return separate_job(open_job)


def _identify(job: Job, files: dict[str, IO[bytes]], name: str) -> dict[str, Any]:
    """A part must not wait for the whole file to be read, so its digest is of a sample."""
    if is_stream(name):
        return {"path": None, "sha256": sha256_of(files[name])}
    digest = sampled_sha256 if job.request.is_part else sha256_of
    return {"path": os.path.realpath(name), "sha256": digest(files[name])}
