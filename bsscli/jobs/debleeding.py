"""The work of a `debleed` job: checks, twins, the record and the report."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, cast

from bsscli.audio.encoding import Encoding
from bsscli.audio.reading import AudioFile, open_audio
from bsscli.errors import OptionError
from bsscli.jobs.job import DebleedRequest
from bsscli.jobs.labels import LABEL_FILES, write_labels
from bsscli.jobs.naming import distinct_names
from bsscli.jobs.open_job import OpenJob
from bsscli.jobs.output_files import Twin, write_twins
from bsscli.jobs.parts import parts_of
from bsscli.jobs.record import DebleedRecord
from bsscli.pipeline.align.take import Take
from bsscli.pipeline.align.timeline import Placement
from bsscli.pipeline.render import Twins
from bsscli.pipeline.steps import run
from bsscli.pipeline.turns import Lane, lanes_of_twins
from bsscli.report import REPORT_FILE


def debleed_job(open_job: OpenJob[DebleedRequest]) -> DebleedRecord:
    request, files, on_progress = open_job.job.request, open_job.files, open_job.on_progress
    encodings = [_encoding_for(file, files[0], request) for file in files]
    wanted = [file.twin_name(encoding) for file, encoding in zip(files, encodings, strict=True)]
    names = distinct_names(list(map(_absolute, open_job.job.inputs)), wanted)
    channels = sum(file.channels for file in files)
    if request.report:
        from bsscli.report.writing import debleed_previews, write_debleed_report  # needs the extra

        open_job.check_may_write([REPORT_FILE, *debleed_previews(range(channels))])
    open_job.check_may_write(names + LABEL_FILES * request.labels)

    parts = parts_of(files, request, on_progress)
    take = Take(parts, [file.name for file in files], on_progress)
    result = run(take, request.options, on_progress)
    made, placements = cast("Twins", result.output), take.timeline.placements
    twins = []
    for n, file in enumerate(parts):
        metadata, start = file.metadata, placements[n].offset
        if request.options.sync and n:
            moved = cast("Callable[[int], float]", take.timeline.clocks[n].common_at)
            metadata, start = metadata.moved(parts[0].metadata.start_time, moved), 0.0
        twins.append(
            Twin(names[n], encodings[n], metadata, made.cleaned[n], made.untouched[n], start)
        )
    gain, level_notices = write_twins(twins, open_job.scratch, on_progress)
    lanes = _lanes(open_job.scratch, names, made) if request.labels or request.report else []
    take_name = open_job.job.folder.name
    record = DebleedRecord(
        **open_job.record_fields(),
        sample_rate=files[0].sample_rate,
        channels=channels,
        length=parts[0].length,
        stems=names,
        attachments=write_labels(open_job.scratch, take_name, lanes) if request.labels else [],
        lanes=list(map(asdict, lanes)),
        gain=gain,
        failure=result.verdict.failure,
        notices=[
            *open_job.file_notices(),
            *result.verdict.notices,
            *level_notices,
            *_about_folders(open_job.job.inputs, placements),
        ],
        scores=None,
        settings=result.settings,
        stages=[asdict(stage) for stage in result.stages],
        clocks=[asdict(placement) for placement in placements],
        twins=list(map(_describe_twin, twins)),
        tracks=_describe_tracks(made, files),
    )
    if not request.report:
        return record
    inputs = [twin.untouched for twin in twins]
    attachments = write_debleed_report(open_job.scratch, record.to_dict(), inputs, on_progress)
    return replace(record, attachments=[*record.attachments, *attachments])


def _lanes(folder: Path, names: list[str], twins: Twins) -> list[Lane]:
    with ExitStack() as stack:
        files = [stack.enter_context(open_audio(folder / name)) for name in names]
        return lanes_of_twins(names, files, twins.untouched, twins.tracks, twins.talkers)


def _about_folders(inputs: tuple[str, ...], placements: list[Placement]) -> list[str]:
    """Files from several folders, of which no two share sound, are probably several takes."""
    pairs = {(_absolute(n).parent, p.group) for n, p in zip(inputs, placements, strict=True)}
    folders, groups = (set(each) for each in zip(*pairs, strict=True))
    hint = "The folders share no sound. If each is a take of its own, use --each."
    return [hint] * (len(folders) > 1 and len(groups) == len(pairs))


def _absolute(name: str) -> Path:
    return Path(name).parent.resolve() / Path(name).name  # a link keeps its own name


def _encoding_for(file: AudioFile, first: AudioFile, request: DebleedRequest) -> Encoding:
    try:
        encoding = file.encoding.overridden(request.format, request.depth)
    except OptionError as error:
        raise OptionError(f"{file.name}: {error}") from None
    encoding.check_holds(file.channels, (first if request.options.sync else file).sample_rate)
    return encoding


def _describe_twin(twin: Twin) -> dict[str, Any]:
    return {
        "name": twin.name,
        **asdict(twin.encoding),
        "sample_rate": twin.cleaned.sample_rate,
        "channels": twin.cleaned.channels,
        "length": twin.cleaned.length,
        "start": twin.start,
    }


def _describe_tracks(twins: Twins, files: list[AudioFile]) -> list[dict[str, Any]]:
    """Files and channels count from 1, as on the command line."""
    labels = [file.metadata.track_names or [""] * file.channels for file in files]
    return [
        {
            "label": labels[track.file][track.channel],
            "twin": track.file + 1,
            "channel": track.channel + 1,
            "state": track.state,
            "bleed_lost": track.bleed_lost,
        }
        for track in twins.tracks
    ]
