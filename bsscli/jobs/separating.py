"""The work of a `separate` job: checks, stems, scores, the record and the report."""

import os
import time
from dataclasses import asdict, replace
from datetime import datetime, timezone
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bsscli.audio.reading import AudioFile
from bsscli.audio.stack import Stack
from bsscli.intake.limits import chosen_channels
from bsscli.jobs.existing import InputFiles, check_may_write
from bsscli.jobs.job import Job
from bsscli.jobs.record import RECORD_FILE, RunRecord
from bsscli.jobs.stem_files import stem_names, write_stems
from bsscli.pipeline import separate_recording
from bsscli.pipeline.rendering import Stems
from bsscli.progress import OnProgress
from bsscli.recording import Recording
from bsscli.report.files import REPORT_FILE, check_installed, preview_names


def check_before_work(job: Job, recording: Recording, input_files: InputFiles) -> None:
    request, options = job.request, job.request.options
    channels = chosen_channels(recording, options)
    most_stems = options.sources or len(channels)
    names = [*stem_names(most_stems, request.encoding), RECORD_FILE]
    if request.report:
        check_installed()  # a cluster's worker may lack what its client has
        names += [REPORT_FILE, *preview_names(most_stems)]
    check_may_write(job, input_files, names)
    if options.images:
        request.encoding.check_holds(len(channels))
    if request.references:
        from bsscli.evaluation.files import check_references  # SciPy is slow to import

        ref_mic = channels[0] if options.ref_mic is None else options.ref_mic
        check_references(request.references, recording, most_stems, ref_mic)


def separate_into(
    job: Job,
    recording: AudioFile | Stack,
    input_files: InputFiles,
    scratch: Path,
    started: float,
    on_progress: OnProgress,
) -> RunRecord:
    """Write everything but the record to `scratch`."""
    request = job.request
    result = separate_recording(recording, request.options, on_progress)
    stems = result.stems
    written = write_stems(stems, scratch, request.encoding, on_progress)
    scores, score_notices = _score_stems(job, recording, stems, scratch, on_progress)
    record = RunRecord(
        created=datetime.now(timezone.utc).isoformat(timespec="seconds"),
        input=job.inputs[0],
        input_files=input_files,
        sample_rate=recording.sample_rate,
        channels=recording.channels,
        length=recording.length,
        folder=os.path.realpath(job.folder),
        stems=written.names,
        gain=written.gain,
        seconds=round(time.perf_counter() - started, 3),
        crosstalk=result.crosstalk,
        notices=[*recording.notices, *result.notices, *written.notices, *score_notices],
        scores=scores,
        requested=request.describe(),
        settings={**result.settings, **asdict(request.encoding)},
        stages=[asdict(stage) for stage in result.stages],
    )
    if not request.report:
        return record
    from bsscli.report.writing import write_report  # needs the extra

    report_files = write_report(scratch, record.to_dict(), recording, stems.ref_mic, on_progress)
    return replace(record, attachments=report_files)


def _score_stems(
    job: Job, mixture: Recording, stems: Stems, scratch: Path, on_progress: OnProgress
) -> tuple[dict[str, Any] | None, list[str]]:
    """The scores and their notices, which name each stem by the place where it will be."""
    request = job.request
    if not request.references:
        return None, []
    from bsscli.evaluation.files import score_files  # SciPy is slow to import

    with TemporaryDirectory(dir=scratch.parent) as spare:
        # Images hold the chosen channels only, so `ref_mic` may not be the same channel in them.
        folder = Path(spare) if stems.images else scratch
        if stems.images:
            write_stems(replace(stems, images=None), folder, request.encoding, on_progress)
        scores = score_files(
            [folder],
            request.references,
            mixture=mixture,
            ref_mic=stems.ref_mic,
            on_progress=on_progress,
        )

    def renamed(text: str) -> str:
        return text.replace(str(folder), str(job.folder))

    table = scores.to_dict()
    for row in table["sources"]:
        row["estimate"] = row["estimate"] and renamed(row["estimate"])
    return table, [renamed(notice) for notice in scores.notices]
