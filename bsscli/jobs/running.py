"""One job from start to end: an input becomes a result folder, or an error and nothing else."""

import os
import time
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from bsscli.audio.raw import is_stream, open_raw, sha256_of
from bsscli.audio.reading import AudioFile
from bsscli.audio.stack import Stack
from bsscli.audio.writing import cannot_write
from bsscli.errors import BsscliError, OptionError
from bsscli.jobs.existing import finished_result
from bsscli.jobs.folder import workspace_for
from bsscli.jobs.job import Job, Outcome
from bsscli.jobs.record import RunRecord
from bsscli.jobs.separating import check_before_work, separate_into
from bsscli.progress import OnProgress, ignore_progress
from bsscli.report.files import REPORT_FILE


def run_job(job: Job, on_progress: OnProgress = ignore_progress) -> Outcome:
    """Whatever goes wrong is this job's failure alone: the rest of a batch goes on."""
    try:
        return _run(job, on_progress)
    except BsscliError as error:
        return Outcome.failure(job, str(error), is_wrong_usage=isinstance(error, OptionError))
    except OSError as error:  # reading turns its own into InputError
        return Outcome.failure(job, str(cannot_write(job.folder, error)))
    except MemoryError:
        return Outcome.failure(job, "Out of memory. Use fewer --jobs or --channels.")
    except Exception as error:
        if os.environ.get("BSSCLI_DEBUG"):
            raise
        advice = "This is a bug in bsscli; set BSSCLI_DEBUG=1 to see where."
        return Outcome.failure(job, f"{error!r}. {advice}")


def _run(job: Job, on_progress: OnProgress) -> Outcome:
    folder = Path(os.path.realpath(job.folder))
    with ExitStack() as stack:
        workspace = stack.enter_context(workspace_for(folder, on_progress))
        started = time.perf_counter()
        on_progress("Reading", 0, 1)
        raw_files = {name: stack.enter_context(open_raw(name)) for name in job.inputs}
        input_files = [_identify(name, file) for name, file in raw_files.items()]
        if job.request.skip_existing and (record := finished_result(job, input_files)):
            return Outcome(job, record, skipped=True, notices=_differences(job, record))

        files = [stack.enter_context(AudioFile(file, name)) for name, file in raw_files.items()]
        recording = files[0] if len(files) == 1 else Stack(files)
        check_before_work(job, recording, input_files)
        record = separate_into(job, recording, input_files, workspace.new, started, on_progress)
        workspace.publish(folder, record)
    return Outcome(job, record, notices=tuple(record.notices))


def _identify(name: str, file: IO[bytes]) -> dict[str, Any]:
    return {"path": None if is_stream(name) else os.path.realpath(name), "sha256": sha256_of(file)}


def _differences(job: Job, record: RunRecord) -> tuple[str, ...]:
    flags = [
        f"--{'param' if name == 'params' else name.replace('_', '-')}"
        for name, value in job.request.describe().items()
        if name in record.requested and record.requested[name] != value
    ]
    differences = [f"with another {', '.join(flags)}"] if flags else []
    if job.request.report and REPORT_FILE not in record.attachments:
        differences.append("without --report")
    notice = f"Its result was made {' and '.join(differences)}. To redo it, run without"
    return (f"{notice} --skip-existing.",) if differences else ()
