"""The work of a `separate` job: checks, stems, scores, the record and the report."""

from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

from bsscli.audio.joined import Joined
from bsscli.audio.reading import open_audio
from bsscli.dsp.views import Picked
from bsscli.jobs.job import SeparateRequest
from bsscli.jobs.labels import LABEL_FILES, write_labels
from bsscli.jobs.open_job import OpenJob
from bsscli.jobs.output_files import stem_names, write_stems
from bsscli.jobs.parts import parts_of
from bsscli.jobs.record import RunRecord
from bsscli.pipeline.align.limits import chosen_channels
from bsscli.pipeline.align.take import Stack, Take
from bsscli.pipeline.render.stems import Stems
from bsscli.pipeline.segment.counting import MOST_VOICES
from bsscli.pipeline.steps import run
from bsscli.pipeline.turns import Lane, lanes_of_stems
from bsscli.recording import Recording
from bsscli.report import REPORT_FILE, check_installed, preview_names


def separate_job(open_job: OpenJob[SeparateRequest]) -> RunRecord:
    job, files, scratch = open_job.job, open_job.files, open_job.scratch
    request, on_progress = job.request, open_job.on_progress
    inputs = parts_of(
        [Joined(files)] if request.join and files[1:] else files, request, on_progress
    )
    take = Take(inputs, [file.name for file in files][: len(inputs)], on_progress)
    _check_before_work(open_job, take)
    result, recording = run(take, request.options, on_progress), take.stacked
    stems, verdict = cast("Stems", result.output), result.verdict
    written = write_stems(stems, scratch, request.encoding, on_progress, take.metadata)
    notices = [*inputs[0].notices]
    if isinstance(recording, Stack):
        notices = [*open_job.file_notices(), *recording.notices]
    separating_seconds = open_job.seconds()
    scores, score_notices = _score_stems(open_job, recording, stems)
    lanes = _lanes(scratch, written.names, stems) if request.labels or request.report else []
    record = RunRecord(
        **open_job.record_fields(),
        sample_rate=recording.sample_rate,
        channels=recording.channels,
        length=recording.length,
        stems=written.names,
        attachments=write_labels(scratch, job.folder.name, lanes) if request.labels else [],
        lanes=list(map(asdict, lanes)),
        gain=written.gain,
        separating_seconds=separating_seconds,
        crosstalk=verdict.crosstalk,
        failure=verdict.failure,
        notices=[*notices, *verdict.notices, *written.notices, *score_notices],
        clocks=[asdict(p) for p in take.timeline.placements] if inputs[1:] else [],
        scores=scores,
        settings={**result.settings, **asdict(request.encoding)},
        stages=[asdict(stage) for stage in result.stages],
    )
    if not request.report:
        return record
    from bsscli.report.writing import write_report  # needs the extra

    report_files = write_report(scratch, record.to_dict(), recording, stems.ref_mic, on_progress)
    return replace(record, attachments=[*record.attachments, *report_files])


def _lanes(folder: Path, names: list[str], stems: Stems) -> list[Lane]:
    channel = stems.channels.index(stems.ref_mic) if stems.images else 0
    with ExitStack() as stack:
        files = [stack.enter_context(open_audio(folder / name)) for name in names]
        return lanes_of_stems([Picked(file, [channel]) for file in files])


def _check_before_work(open_job: OpenJob[SeparateRequest], take: Take) -> None:
    request, options = open_job.job.request, open_job.job.request.options
    channels = chosen_channels(take, options)
    most_stems = MOST_VOICES if options.count_sources else options.sources or len(channels)
    names = stem_names(most_stems, request.encoding) + LABEL_FILES * request.labels
    if request.report:
        check_installed()  # a cluster's worker may lack what its client has
        names += [REPORT_FILE, *preview_names(most_stems)]
    open_job.check_may_write(names)
    request.encoding.check_holds(len(channels) if options.images else 1, take.files[0].sample_rate)
    if request.references:
        from bsscli.evaluation.files import check_references  # SciPy is slow to import

        ref_mic = channels[0] if options.ref_mic is None else options.ref_mic
        check_references(request.references, take.stacked, most_stems, ref_mic)


def _score_stems(
    open_job: OpenJob[SeparateRequest], mixture: Recording, stems: Stems
) -> tuple[dict[str, Any] | None, list[str]]:
    """The scores and their notices, which name each stem by the place where it will be."""
    request, scratch, on_progress = open_job.job.request, open_job.scratch, open_job.on_progress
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
        return text.replace(str(folder), str(open_job.job.folder))

    table = scores.to_dict()
    for row in table["sources"]:
        row["estimate"] = row["estimate"] and renamed(row["estimate"])
    return table, [renamed(notice) for notice in scores.notices]
