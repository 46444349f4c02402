"""Some bins of the spectra of a stretch that may be too long to read at once."""

from collections.abc import Iterator

import numpy as np

from bsscli.dsp.stft import Stft
from bsscli.dsp.views import block_length
from bsscli.kernels.threads import parallel_stream
from bsscli.recording import Recording, read_padded


def spectra_in_blocks(
    recording: Recording, span: range, stft: Stft, bins: slice | np.ndarray, group: int = 1
) -> Iterator[np.ndarray]:
    """(channel, frame, bin), in whole groups of frames that together cover the span.

    Frame `t` is centred `t + 1/2` hops after the span's start.
    """
    unit, margin = group * stft.hop, (stft.window - stft.hop) // 2
    end = span.start + -(-len(span) // unit) * unit
    step = block_length(recording.channels, unit)

    def analyse(first: int) -> np.ndarray:
        last = min(first + step, end) - stft.hop + stft.window
        samples = read_padded(recording, first - margin, last - margin)
        return stft.analyse_inside(samples)[..., bins].copy()

    return parallel_stream(analyse, range(span.start, end, step), at_once=2)


def spectra_of(
    recording: Recording, span: range, stft: Stft, bins: slice, group: int = 1
) -> np.ndarray:
    """All the blocks of `spectra_in_blocks`, joined."""
    return np.concatenate(list(spectra_in_blocks(recording, span, stft, bins, group)), axis=1)
