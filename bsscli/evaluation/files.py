"""Scoring audio files, in memory that does not grow with their length."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from bsscli.audio.reading import AudioFile, find_audio_files, open_audio
from bsscli.errors import InputError
from bsscli.evaluation.layouts import known_non_sources
from bsscli.evaluation.scores import Scores, find_metric
from bsscli.evaluation.scoring import check_scorable, score_signals
from bsscli.evaluation.signals import Signal
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recording import Recording
from bsscli.simulation.layout import REFERENCE_FOLDER, is_scene

SUM_STRETCHES, SUM_STRETCH = 32, 1024
SUM_TOLERANCE = 0.1  # in amplitude; a mixture may have been clipped, or coded on its own


def score_files(
    estimates: Sequence[Path],
    references: Sequence[Path],
    *,
    mixture: Recording | None = None,
    metric: str = "sources",
    ref_mic: int = 0,
    may_be_stacked: bool = True,
    on_progress: OnProgress = ignore_progress,
) -> Scores:
    """Each side is files, folders, or one file with a source per channel.

    Against estimates that are source images, one reference file is an image too, as it always
    is without `may_be_stacked`.
    """
    chosen = find_metric(metric)
    with ExitStack() as stack:
        estimate_files, reference_files = _open(estimates, stack), _open(references, stack)
        reference_files, left_out = _true_sources(reference_files, mixture)
        estimate_signals = _signals(estimate_files, stacked=_is_one_file(estimates))
        are_images = all(len(signal.channels) > 1 for signal in estimate_signals)
        stacked = may_be_stacked and _is_one_file(references) and not are_images
        scores = score_signals(
            estimate_signals,
            _signals(reference_files, stacked=stacked),
            None if mixture is None else _mixture_signal(mixture),
            chosen,
            ref_mic,
            on_progress,
        )
        files = [*estimate_files, *reference_files]
        notices = [f"{file.name}: {notice}" for file in files for notice in file.notices]
    return replace(scores, notices=(*notices, *left_out, *scores.notices))


def check_references(
    references: Sequence[Path], mixture: Recording, sources: int, ref_mic: int = 0
) -> None:
    """Refuse references that the mixture's stems could not be scored against."""
    with ExitStack() as stack:
        files, _ = _true_sources(_open(references, stack), mixture)
        signals = _signals(files, stacked=_is_one_file(references))
        check_scorable(signals, _mixture_signal(mixture), sources, ref_mic)


def count_sources(references: Sequence[Path]) -> int:
    with ExitStack() as stack:
        files, _ = _true_sources(_open(references, stack), None)
        return len(_signals(files, stacked=_is_one_file(references)))


def source_files(paths: Sequence[Path]) -> list[Path]:
    """With each folder replaced by the audio files in it."""
    return [file for path in paths for file in _files_at(path)]


def _true_sources(
    references: list[AudioFile], mixture: Recording | None
) -> tuple[list[AudioFile], list[str]]:
    """Corpora often keep mixtures beside their sources. Returns the sources, and notices."""
    reasons = known_non_sources([file.name for file in references])
    if isinstance(mixture, AudioFile) and len(references) > 1:
        given = os.path.realpath(mixture.name)
        reasons |= {f.name: "the mixture" for f in references if os.path.realpath(f.name) == given}
    if "the mixture" not in reasons.values():
        sums = _sums_of_the_others([file for file in references if file.name not in reasons])
        reasons |= {sums[0].name: "the sum of the other references"} if len(sums) == 1 else {}
    notices = [
        f"{name} is {why}, so it is not scored as a source." for name, why in reasons.items()
    ]
    return [file for file in references if file.name not in reasons], notices


def _sums_of_the_others(files: list[AudioFile]) -> list[AudioFile]:
    """Judged on short stretches from all over them."""
    if len(files) < 3 or len({file.channels for file in files}) > 1:
        return []
    length = min(file.length for file in files)
    size = min(SUM_STRETCH, length)
    starts = np.linspace(0, length - size, SUM_STRETCHES, dtype=int).tolist()
    signals = [np.concatenate([file.read(at, at + size) for at in starts]) for file in files]
    total = sum(signals)
    return [
        file
        for file, signal in zip(files, signals, strict=True)
        if np.linalg.norm(total - 2 * signal) < SUM_TOLERANCE * np.linalg.norm(signal)
    ]


def _open(paths: Sequence[Path], stack: ExitStack) -> list[AudioFile]:
    return [stack.enter_context(open_audio(file)) for file in source_files(paths)]


def _files_at(path: Path) -> list[Path]:
    try:
        if not path.is_dir():
            return [path]
        files = find_audio_files(path / REFERENCE_FOLDER if is_scene(path) else path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    if not files:
        raise InputError(f"{path}: no audio files in it. Name the folder that holds the sources.")
    return files


def _is_one_file(paths: Sequence[Path]) -> bool:
    return len(paths) == 1 and not paths[0].is_dir()


def _signals(files: list[AudioFile], *, stacked: bool) -> list[Signal]:
    """A signal for each file, or for each channel of the one file if that is `stacked`."""
    if not stacked or files[0].channels == 1:
        return [Signal.whole(file.name, file.name, file) for file in files]
    (file,) = files
    names = [f"{file.name} (channel {channel + 1})" for channel in range(file.channels)]
    return [Signal(name, name, file, (channel,), file.length) for channel, name in enumerate(names)]


def _mixture_signal(mixture: Recording) -> Signal:
    name = getattr(mixture, "name", "the mixture")
    return Signal.whole(name, name, mixture)
