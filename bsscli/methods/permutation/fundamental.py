"""The lowest bins, which hold much of the energy and little of any other cue.

The envelope of a voice's middle band beats at its pitch. Its spectrogram therefore shows where that
voice's low harmonics should be, as the ear regenerates a missing fundamental.
"""

import numpy as np

from bsscli.dsp.stft import Stft
from bsscli.kernels.smoothing import smooth_bins
from bsscli.methods.permutation.bins import best_orders
from bsscli.methods.permutation.cues import unit

LOW_HERTZ, MIDDLE_HERTZ = 500, (450, 2500)
NEAR_HERTZ = 12  # each way, that are judged together
MARGIN = 0.1  # of correlation, for each source that moves


def order_low_bins(heard: np.ndarray, stft: Stft, bin_hertz: float) -> np.ndarray:
    """`heard` is (source, frame, bin), at one microphone. The order is (low bin, source)."""
    sources, frames, bins = heard.shape
    hertz, length = np.arange(bins) * bin_hertz, frames * stft.hop - stft.lead
    middle = heard * ((MIDDLE_HERTZ[0] < hertz) & (hertz < MIDDLE_HERTZ[1]))
    envelopes = np.hypot(stft.synthesise(middle, length), stft.synthesise(-1j * middle, length))
    low = np.s_[..., : np.searchsorted(hertz, LOW_HERTZ)]
    expected, found = _shares(abs(stft.analyse(envelopes)[low])), _shares(abs(heard[low]))
    scores = (expected @ found.swapaxes(1, 2)).T  # (output, place, bin)
    scores = smooth_bins(scores + 1, round(NEAR_HERTZ / bin_hertz)).T
    return best_orders(scores + MARGIN * np.eye(sources))


def _shares(amplitudes: np.ndarray) -> np.ndarray:
    """(source, frame, bin) to (bin, source, frame), centred and of unit length."""
    shares = amplitudes / (amplitudes.sum(axis=0) + 1e-20)
    return unit((shares - shares.mean(axis=1, keepdims=True)).transpose(2, 0, 1))
