"""How much sound stems still share, judged from the stems alone.

Sound that two stems share has the same phase difference in neighbouring frequency bins. So in a
narrow band of one frame, the cross-spectra of the band's two halves point the same way, and their
sum is longer than their difference. For unrelated stems the two are about equally long,
however much the stems overlap in time and pitch.
"""

from collections.abc import Iterator

import numpy as np

from bsscli.dsp.stft import Stft
from bsscli.errors import option

HIGH = 0.05  # chosen with benchmarks/crosstalk.py
SHORTEST_SECONDS = 2  # in less, chance alone can pass HIGH
_FRAME_SECONDS = 0.256
_HALF_BAND = 4  # bins
_FRAMES_AT_ONCE = 16
_LOWEST_HZ, _HIGHEST_HZ = 60, 8000


def measure_crosstalk(stems: np.ndarray, sample_rate: int) -> float | None:
    """The mean over (sample, source) of what each shares with its nearest other; 0 for nothing.

    None if there is one stem, or too little of them to tell. No stem's gain matters.
    """
    length, count = stems.shape
    if count < 2 or length < SHORTEST_SECONDS * sample_rate:
        return None
    excess, energy = np.zeros((count, count)), np.zeros(count)
    for bands in _half_bands(stems, sample_rate):
        lower, upper = np.einsum("hfap,hfbp->habp", bands, bands.conj())
        excess += (abs(lower + upper) - abs(lower - upper)).sum(axis=2)
        energy += np.einsum("aap->a", lower + upper).real
    scale = np.sqrt(np.outer(energy, energy))
    shared = np.divide(excess, scale, out=np.zeros_like(excess), where=scale > 0)
    np.fill_diagonal(shared, 0)
    return round(float(shared.max(axis=1).mean()), 4)


def _half_bands(stems: np.ndarray, sample_rate: int) -> Iterator[np.ndarray]:
    """A few frames at a time, as (half, bin, source, patch). A patch is a band of a frame."""
    stft = Stft.lasting(_FRAME_SECONDS, sample_rate)
    frame, hop = stft.window, stft.hop
    first, last = _LOWEST_HZ * frame // sample_rate, _HIGHEST_HZ * frame // sample_rate
    bands = max(min(last, frame // 2) - first, 0) // (2 * _HALF_BAND)
    peaks = np.array([abs(stem).max() or 1 for stem in stems.T])
    for start in range(0, len(stems) - frame + 1, _FRAMES_AT_ONCE * hop):
        block = stems[start : start + (_FRAMES_AT_ONCE + 1) * hop] / peaks
        spectra = stft.analyse_inside(block)[:, :, first:]
        patches = spectra[:, :, : bands * 2 * _HALF_BAND].reshape(len(peaks), -1, 2, _HALF_BAND)
        yield np.ascontiguousarray(patches.transpose(2, 3, 0, 1))


def about_crosstalk(crosstalk: float | None) -> Iterator[str]:
    if crosstalk is not None and crosstalk > HIGH:
        yield (
            f"The separation may not have worked: the stems still share sound (crosstalk "
            f"{crosstalk:.3f}; over {HIGH} is high). Likely causes: more sources than microphones, "
            "moving sources, unsynchronised or studio-panned tracks, or more stems than sources "
            f"(see {option('sources')})."
        )
