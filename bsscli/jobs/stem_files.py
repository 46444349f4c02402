"""Writing a separation's stems, block by block, none of them clipped."""

from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bsscli.audio.encoding import Encoding
from bsscli.audio.metadata import NO_METADATA, Metadata
from bsscli.audio.writing import AudioWriter
from bsscli.kernels.threads import parallel_map, worker_threads
from bsscli.pipeline.render.stems import Loudness, Stems
from bsscli.progress import OnProgress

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
    peak = _write(stems, files, encoding, 1.0, on_progress)
    gain, notices = 1.0, []
    if peak > ceiling:
        gain = _HEADROOM * ceiling / peak
        for path in files:
            path.unlink()  # so that the disk need not hold them twice
        _write(stems, files, encoding, gain, on_progress)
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


def _write(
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
