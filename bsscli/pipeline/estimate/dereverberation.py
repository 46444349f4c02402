"""Removes late reverberation, by WPE filters that are renewed along the recording."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from bsscli.dsp.covariance import Whitening, spatial_covariance
from bsscli.dsp.piecewise import Crossfaded
from bsscli.dsp.processors import Processed
from bsscli.dsp.spans import cut, is_digital_silence
from bsscli.dsp.spectrogram import spectra_of
from bsscli.dsp.spool import Spool
from bsscli.dsp.stft import Stft, quick_size
from bsscli.errors import option
from bsscli.kernels.threads import worker_threads
from bsscli.methods.wpe import TINY, Wpe
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recording import Recording

WINDOW_SECONDS = 0.064
HOPS_PER_WINDOW = 3
DELAY = 3  # frames: what arrives sooner belongs to the voice
SEGMENT_SECONDS = 24  # the longest that one set of filters serves
FRAMES_PER_UNKNOWN = 8  # with fewer, the filters would take much of the voice with them
MOST_PREDICTORS = 8  # a larger array predicts from this many of its principal components
EXPONENT, FLOOR, LOADING = 0.75, 1e-3, 1e-3  # see `Wpe`
FAINTEST_COMPONENT = 1e-7  # of the strongest one's power
RUN = 32  # frames that are held out together, since neighbours are too alike to check each other
PROBED_BINS = slice(1, None, 3)  # of the lowest band
# Shares of the power that are late. Under the first, the filters' own error would outweigh it.
DRY, REVERBERANT = 0.015, 0.04
MOST_OVER_TYPICAL = 3  # a bin that is more predictable holds a steady tone, not a longer decay
SUSPECT_LOSS = 0.45  # share of the power; speech in a hall loses about a third


class Band(NamedTuple):
    top: float  # hertz
    unknowns: int  # taps x predictors
    iterations: int


# High frequencies die away sooner, and also hold little of the sound but most of the bins.
BANDS = (Band(2000, 48, 3), Band(4000, 24, 2), Band(8000, 16, 1))


def dereverberate(mixture: Recording, on_progress: OnProgress = ignore_progress) -> Recording:
    """The same microphones with less reverberation. All of it is computed now, and kept."""
    hop = quick_size(WINDOW_SECONDS * mixture.sample_rate / HOPS_PER_WINDOW)
    stft = Stft(HOPS_PER_WINDOW * hop, hop, HOPS_PER_WINDOW * hop)
    predictors = min(mixture.channels, MOST_PREDICTORS)
    context = stft.window + (DELAY + BANDS[0].unknowns // predictors) * hop  # `x̃` looks so far back
    stretches = cut([range(mixture.length)], SEGMENT_SECONDS * mixture.sample_rate)

    @lru_cache(maxsize=2)
    def piece(index: int) -> Recording:
        bands = _fit(mixture, stretches[index], stft, predictors)
        return Processed(mixture, partial(_subtract, stft, bands), context=context, hop=hop)

    starts = [stretch.start for stretch in stretches]
    dry = Spool(Crossfaded(mixture, lambda index, *ends: piece(index).read(*ends), starts))
    with worker_threads():
        dry.fill(on_progress, "Removing reverberation")
    return dry


def about_dereverberation(before: np.ndarray, after: np.ndarray) -> list[str]:
    """A notice if the same samples lost more than a room's reverberation usually accounts for."""
    loss = 1 - np.square(after).sum() / np.square(before).sum()
    if loss < SUSPECT_LOSS:
        return []
    return [
        f"{option('dereverb', True)} removed {loss:.0%} of the recording's power. Held notes "
        "count as reverberation: if this is music, leave the option out."
    ]


@dataclass(frozen=True)
class Prediction:
    """Predicts the late reverberation in one band of one segment."""

    bins: slice
    wpe: Wpe
    whitening: np.ndarray  # (bin, microphone, predictor)
    filters: np.ndarray  # (bin, tap x predictor, microphone)

    def late(self, spectra: np.ndarray) -> np.ndarray:
        """Of this band's (microphone, frame, bin), in the same shape."""
        return self.wpe.late(np.ascontiguousarray(spectra.T) @ self.whitening, self.filters).T


def _subtract(stft: Stft, bands: list[Prediction], block: np.ndarray, start: int) -> np.ndarray:
    spectra = stft.analyse(block)
    late = np.zeros_like(spectra)
    for band in bands:
        late[..., band.bins] = band.late(spectra[..., band.bins])
    # Digital silence has no reverberation to lose, and taking some away would make a sound.
    is_live = ~is_digital_silence(abs(block).sum(axis=1), shortest=stft.hop)
    return block - is_live[:, None] * stft.synthesise(late, len(block))


def _fit(mixture: Recording, span: range, stft: Stft, predictors: int) -> list[Prediction]:
    tops = [min(round(band.top * stft.fft_size / mixture.sample_rate), stft.bins) for band in BANDS]
    spectra = spectra_of(mixture, span, stft, slice(tops[-1]))
    most_unknowns = int(np.count_nonzero(spectra.any(axis=(0, 2)))) // FRAMES_PER_UNKNOWN
    bands = [
        (_wpe_for(band, predictors, most_unknowns), slice(bottom, top))
        for band, bottom, top in zip(BANDS, [0, *tops[:-1]], tops, strict=True)
        if bottom < top
    ]
    wpe, lowest = bands[0]
    share = _late_share(wpe, spectra[..., lowest][..., PROBED_BINS]) if wpe.taps else 0
    return [_fit_band(wpe, spectra, bins, share) for wpe, bins in bands if share > DRY]


def _wpe_for(band: Band, predictors: int, most_unknowns: int) -> Wpe:
    return Wpe(
        taps=min(band.unknowns, most_unknowns) // predictors,
        delay=DELAY,
        iterations=band.iterations,
        predictors=predictors,
        exponent=EXPONENT,
        floor=FLOOR,
        loading=LOADING,
    )


def _late_share(wpe: Wpe, spectra: np.ndarray) -> float:
    """The share of a typical bin's power that filters predict in frames which they have not seen.

    On their own frames they always predict something, also in a dry room.
    """
    whitening, colouring = _principal_components(spectra)
    x = np.ascontiguousarray(spectra.T)
    components, late = x @ whitening, np.zeros_like(x)
    is_odd = np.arange(x.shape[1]) // min(RUN, x.shape[1] // 2) % 2 == 1
    for held_out in (is_odd, ~is_odd):
        filters = replace(wpe, iterations=1).fit(components, ~held_out) @ colouring
        late[:, held_out] = wpe.late(components, filters)[:, held_out]
    return float(np.median(_share_of(x, late)))


def _fit_band(wpe: Wpe, spectra: np.ndarray, bins: slice, typical_share: float) -> Prediction:
    """WPE on whitened microphones, where quiet directions count and float32 is enough."""
    whitening, colouring = _principal_components(spectra[..., bins])
    x = np.ascontiguousarray(spectra[..., bins].T)
    components = x @ whitening
    filters = wpe.fit(components) @ colouring
    shares, most = _share_of(x, wpe.late(components, filters)), MOST_OVER_TYPICAL * typical_share
    filters *= (most / np.maximum(shares, most))[:, None, None]
    filters *= np.interp(typical_share, [DRY, REVERBERANT], [0, 1])
    return Prediction(bins, wpe, whitening[..., : wpe.predictors], filters)


def _share_of(x: np.ndarray, late: np.ndarray) -> np.ndarray:
    """For each bin of (bin, frame, microphone), the share of the power that `late` accounts for."""
    x, late = x.reshape(len(x), -1), late.reshape(len(x), -1)
    return np.vecdot(x, late).real / (np.vecdot(x, x).real + TINY)


def _principal_components(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each bin, the matrix from a row of microphones to components of power 1, and back."""
    whitening = Whitening.of(spatial_covariance(spectra), FAINTEST_COMPONENT)
    return whitening.forward.T.astype(np.complex64, order="C"), whitening.back.T.astype(
        np.complex64, order="C"
    )
