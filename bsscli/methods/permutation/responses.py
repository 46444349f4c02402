"""Takes the microphones' own polarity and phase response out of the sources' directions.

The direction cue expects a pure delay between two microphones. A reversed cable or another model
of microphone adds a phase of its own, the same for every source. It is chosen from a few smooth
curves: a free one could also explain away the jump in phase that a swap of sources leaves.
"""

import numpy as np

from bsscli.kernels.fourier import irfft
from bsscli.kernels.threads import parallel_map

CORNERS_HERTZ = (100, 250, 500, 900, 1400, 2200, 3500)
ORDERS = (-4, -2, -1, 1, 2, 4)  # of a filter, in quarter turns; an all-pass section gives 2
EVIDENCE = 1.3  # times the fit of matched microphones, for a curve to be believed
CHANCE = 2  # over the root of the number of bins: what a curve may gain by luck
SMOOTH_HERTZ = 8  # closer bins are averaged, since the curves hardly differ there


def without_responses(phasors: np.ndarray, bin_hertz: float) -> np.ndarray:
    """`phasors` is (bin, source, microphone pair), with the sources in any order in each bin."""
    bins, sources, _ = phasors.shape
    hertz = np.arange(bins, dtype=np.float32) * np.float32(bin_hertz)
    quarters = np.arctan2(np.array(CORNERS_HERTZ, np.float32)[:, None], hertz)
    phases = np.vstack([0 * hertz, *(order * quarters for order in ORDERS)])  # (curve, bin)

    # The product over the sources does not depend on their order, and is a pure delay too.
    step = max(round(SMOOTH_HERTZ / bin_hertz), 1)
    product = np.add.reduceat(phasors.prod(axis=1), np.arange(0, bins, step)).T / step
    turns = _turns(-sources * phases[:, ::step])
    # A reversed polarity shows in it only if the sources are odd in number.
    signed = np.abs if sources % 2 else np.asarray
    fits = np.array(parallel_map(lambda own: signed(_by_delay(own * turns)).max(axis=1), product))
    fits[:, 0] = np.maximum(EVIDENCE * fits[:, 0], fits[:, 0] + CHANCE / np.sqrt(bins))
    matched = phasors * _turns(-phases[fits.argmax(axis=1)]).T[:, None]

    correlations = _by_delay(matched.T)  # (pair, source, delay)
    is_reversed = (correlations.max(axis=2) + correlations.min(axis=2)).sum(axis=1) < 0
    return np.where(is_reversed, -matched, matched)


def _turns(phases: np.ndarray) -> np.ndarray:
    return np.cos(phases) + 1j * np.sin(phases)  # NumPy's complex exp has no SIMD


def _by_delay(phasors: np.ndarray) -> np.ndarray:
    """How well each delay fits the bins of the last axis, from -1 to 1."""
    size = 1 << (4 * phasors.shape[-1]).bit_length()
    return irfft(phasors * (size**0.5 / (2 * phasors.shape[-1])), size)
