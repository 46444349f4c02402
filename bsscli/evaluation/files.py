"""Scoring audio files, in memory that does not grow with their length."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from bsscli.audio.reading import AudioFile, find_audio_files, open_audio
from bsscli.errors import InputError
from bsscli.evaluation.comparison import check_scorable, compare
from bsscli.evaluation.metrics import find_metric
from bsscli.evaluation.scores import Scores
from bsscli.evaluation.tracks import Track
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recording import Recording
from bsscli.simulation.layout import MIXTURE_FILE, REFERENCE_FOLDER


def score_files(
    estimates: Sequence[Path],
    references: Sequence[Path],
    *,
    mixture: Recording | None = None,
    metric: str = "sources",
    ref_mic: int = 0,
    on_progress: OnProgress = ignore_progress,
) -> Scores:
    """Each side is files, folders, or one file with a source per channel.

    Against estimates that are source images, one reference file is an image too.
    """
    chosen = find_metric(metric)
    with ExitStack() as stack:
        estimate_files, reference_files = _open(estimates, stack), _open(references, stack)
        estimate_tracks = _tracks(estimate_files, stacked=_is_one_file(estimates))
        are_images = all(len(track.channels) > 1 for track in estimate_tracks)
        scores = compare(
            estimate_tracks,
            _tracks(reference_files, stacked=_is_one_file(references) and not are_images),
            None if mixture is None else _mixture_track(mixture),
            chosen,
            ref_mic,
            on_progress,
        )
        files = [*estimate_files, *reference_files]
        notices = [f"{file.name}: {notice}" for file in files for notice in file.notices]
    return replace(scores, notices=(*notices, *scores.notices))


def check_references(
    references: Sequence[Path], mixture: Recording, sources: int, ref_mic: int = 0
) -> None:
    """Refuse references that the mixture's stems could not be scored against."""
    with ExitStack() as stack:
        tracks = _tracks(_open(references, stack), stacked=_is_one_file(references))
        check_scorable(tracks, _mixture_track(mixture), sources, ref_mic)


def _open(paths: Sequence[Path], stack: ExitStack) -> list[AudioFile]:
    return [stack.enter_context(open_audio(file)) for path in paths for file in _files_at(path)]


def _files_at(path: Path) -> list[Path]:
    try:
        if not path.is_dir():
            return [path]
        is_scene = (path / MIXTURE_FILE).is_file() and (path / REFERENCE_FOLDER).is_dir()
        files = find_audio_files(path / REFERENCE_FOLDER if is_scene else path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    if not files:
        raise InputError(f"{path}: no audio files in it. Name the folder that holds the sources.")
    return files


def _is_one_file(paths: Sequence[Path]) -> bool:
    return len(paths) == 1 and not paths[0].is_dir()


def _tracks(files: list[AudioFile], *, stacked: bool) -> list[Track]:
    """A track for each file, or for each channel of the one file if that is `stacked`."""
    if not stacked or files[0].channels == 1:
        return [Track.whole(file.name, file.name, file) for file in files]
    (file,) = files
    names = [f"{file.name} (channel {channel + 1})" for channel in range(file.channels)]
    return [Track(name, name, file, (channel,), file.length) for channel, name in enumerate(names)]


def _mixture_track(mixture: Recording) -> Track:
    name = getattr(mixture, "name", "the mixture")
    return Track.whole(name, name, mixture)
