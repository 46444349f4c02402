"""Writing a separation's stems or a take's twins, block by block, none of them clipped."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bsscli.audio.encoding import Encoding
from bsscli.audio.metadata import NO_METADATA, Metadata
from bsscli.audio.writing import AudioWriter
from bsscli.dsp.views import block_length, blocks_of
from bsscli.kernels.threads import parallel_map, worker_threads
from bsscli.pipeline.render.stems import Loudness, Stems
from bsscli.progress import OnProgress
from bsscli.recording import Recording

_HEADROOM = 10 ** (-0.1 / 20)
_FEWEST_STEPS = 64  # a peak of fewer integer steps than this drowns in rounding


class StemFiles(NamedTuple):
    names: list[str]
    gain: float
    notices: list[str]


def stem_names(count: int, encoding: Encoding) -> list[str]:
    return [f"source_{number}.{encoding.format}" for number in range(1, count + 1)]


def write_stems(
    stems: Stems,
    folder: Path,
    encoding: Encoding,
    on_progress: OnProgress,
    metadata: Metadata = NO_METADATA,
) -> StemFiles:
    """Most stems fit as they are, so they are written at once, and again only if they do not.

    `metadata` is the recording's.
    """
    names = stem_names(stems.count, encoding)
    channels = None if stems.images is None else stems.channels
    files = {folder / name: metadata.for_stem(Path(name).stem, channels) for name in names}
    ceiling = float(np.finfo(np.float32).max) if encoding.is_float else 1.0
    peak = _stems_pass(stems, files, encoding, 1.0, on_progress)
    gain, notices = 1.0, []
    if peak > ceiling:
        gain = _HEADROOM * ceiling / peak
        for path in files:
            path.unlink()  # so that the disk need not hold them twice
        _stems_pass(stems, files, encoding, gain, on_progress)
        notices.append(
            f"A stem peaks at {peak:.3g}, so all were lowered by {-20 * np.log10(gain):.2f} dB "
            f"(a gain of {gain:.4g}) to keep it from clipping."
        )
    elif not encoding.is_float and peak * 2 ** (encoding.bits - 1) < _FEWEST_STEPS:
        notices.append(
            f"The stems peak at only {peak:.3g}, which {encoding.bits} bits barely resolve. "
            "Use WAV with --depth float."
        )
    return StemFiles(names, gain, notices)


def _stems_pass(
    stems: Stems,
    files: dict[Path, Metadata],
    encoding: Encoding,
    gain: float,
    on_progress: OnProgress,
) -> float:
    """Write the files, loudest first. Returns the peak of all stems before the gain."""
    peak, done, loudness = 0.0, 0, Loudness(stems)
    drafts = [path.with_name(f"unordered_{path.name}") for path in files]
    shape = {"channels": len(stems.channels) if stems.images else 1, "length": stems.length}
    with ExitStack() as stack:
        writers = [
            stack.enter_context(
                AudioWriter(path, encoding, sample_rate=stems.sample_rate, metadata=own, **shape)
            )
            for path, own in zip(drafts, files.values(), strict=True)
        ]

        def keep(block: np.ndarray) -> float:
            def write(source: int) -> float:
                own = np.ascontiguousarray(block[:, source])
                writers[source].write(own if gain == 1 else gain * own)
                return max(float(own.max()), -float(own.min()))

            loudness.add(block)
            return max(parallel_map(write, range(stems.count)))

        stack.enter_context(worker_threads())  # they end before the files are closed
        for block in stems.blocks():
            peak, done = max(peak, keep(block)), done + len(block)
            on_progress("Writing stems", done, stems.length)
        for source, own in zip(loudness.order, files.values(), strict=True):
            writers[source].metadata = own
    for source, path in zip(loudness.order, files, strict=True):
        drafts[source].replace(path)
    return peak


class Twin(NamedTuple):
    name: str  # within the result folder
    encoding: Encoding
    metadata: Metadata
    cleaned: Recording
    untouched: Recording  # the input, on the same clock
    start: float  # seconds into the take


class _Peak(NamedTuple):
    level: float
    samples_over: int  # full scale


def write_twins(
    twins: Sequence[Twin], folder: Path, on_progress: OnProgress
) -> tuple[float, list[str]]:
    """Returns the gain that all of them were given, and the notices.

    Taking bleed out can raise a peak, and integers end at full scale. If the input was within it,
    a sample that is held there lies between the input's and the cleaned one, so the level can stay.
    Otherwise holding would distort, and all twins are lowered alike to keep their balance.
    """
    peaks = _twins_pass(twins, folder, 1.0, on_progress)
    over = [
        (twin, peak)
        for twin, peak in zip(twins, peaks, strict=True)
        if peak.samples_over and not twin.encoding.is_float
    ]
    if all(_peak_of(blocks_of(twin.untouched)).level <= 1 for twin, _ in over):
        return 1.0, [
            f"Without its bleed, {twin.name} peaks {20 * np.log10(peak.level):.2f} dB over full "
            f"scale, so {peak.samples_over} of its samples keep a little of it. "
            "--depth float has room for them."
            for twin, peak in over
        ]
    level = max(peak.level for _, peak in over)
    gain = _HEADROOM / level
    _twins_pass(twins, folder, gain, on_progress)
    return gain, [
        f"A track peaks at {level:.3g}, so all were lowered by {-20 * np.log10(gain):.2f} dB to "
        "keep it from clipping. --depth float keeps their level."
    ]


def _twins_pass(
    twins: Sequence[Twin], folder: Path, gain: float, on_progress: OnProgress
) -> list[_Peak]:
    """Returns each twin's peak before the gain."""
    peaks = [_Peak(0.0, 0)] * len(twins)
    longest = max(twin.cleaned.length for twin in twins)
    step = 2 * block_length(sum(twin.cleaned.channels for twin in twins))

    def write_block(start: int, index: int) -> None:
        cleaned = twins[index].cleaned
        if start < cleaned.length:
            block = cleaned.read(start, min(start + step, cleaned.length))
            writers[index].write(gain * block)
            peaks[index] = _peak_of([block], peaks[index])

    with ExitStack() as stack:
        writers = [stack.enter_context(_open_writer(twin, folder)) for twin in twins]
        stack.enter_context(worker_threads())  # they end before the files are closed
        for start in range(0, longest, step):
            parallel_map(partial(write_block, start), range(len(twins)))
            on_progress("Writing tracks", min(start + step, longest), longest)
    return peaks


def _open_writer(twin: Twin, folder: Path) -> AudioWriter:
    (folder / twin.name).parent.mkdir(parents=True, exist_ok=True)
    return AudioWriter(
        folder / twin.name,
        twin.encoding,
        sample_rate=twin.cleaned.sample_rate,
        channels=twin.cleaned.channels,
        length=twin.cleaned.length,
        metadata=twin.metadata,
    )


def _peak_of(blocks: Iterable[np.ndarray], so_far: _Peak | None = None) -> _Peak:
    level, samples_over = so_far or (0.0, 0)
    for sizes in map(np.abs, blocks):
        level = max(level, float(sizes.max()))
        samples_over += int(np.count_nonzero(sizes > 1))
    return _Peak(level, samples_over)
