"""The exact moment of a jump: where the later filters begin to separate better than the earlier."""

import numpy as np

from bsscli.dsp.stft import Stft, quick_size
from bsscli.kernels.smoothing import smooth_bins
from bsscli.recipe.tracking.spectra import spectra_of
from bsscli.recording import Recording

WINDOW_SECONDS = 0.064
TOP_HERTZ = 4000
LEAST_SHARE = 1e-3  # of a bin; a stem that is quieter still does not count as better separated


def moment_of_jump(earlier: Recording, later: Recording, near: range) -> int:
    """The sample within `near`, given the stems that the filters of each side make."""
    window = quick_size(WINDOW_SECONDS * earlier.sample_rate)
    stft = Stft(window, window // 2, window)
    bins = slice(int(TOP_HERTZ * window / earlier.sample_rate))
    before, after = (_overlap(spectra_of(stems, near, stft, bins)) for stems in (earlier, later))
    frame = int(np.cumsum([0, *(before - after)]).argmin())
    return min(near.start + frame * stft.hop, near.stop)


def _overlap(stems: np.ndarray) -> np.ndarray:
    """For each frame, how evenly the stems share the bins. Separated sources seldom do."""
    power = smooth_bins(abs(stems) ** 2, 1) + 1e-20
    return np.log(power / power.sum(axis=0) + LEAST_SHARE).sum(axis=(0, 2))
