"""Long filters, fitted with the weights of short frames.

A filter must be long to undo a room, but a frame of that length smears each syllable into the next.
In short frames a source is absent from most cells, and those show exactly what leaks into it. So
the outputs are turned back into samples and weighted there, which also makes use of their
consistency (Yatabe 2020). Each step follows the likelihood's preconditioned relative gradient, with
momentum, and goes as far in each band as the weighted error falls.
"""

from typing import NamedTuple

import numpy as np

from bsscli.dsp.stft import Stft
from bsscli.kernels import matrices
from bsscli.kernels.filtering import filter_spectra
from bsscli.kernels.smoothing import smooth_bins
from bsscli.methods.engine import Engine
from bsscli.recipe.warm_start import anchored_rows, choose_anchors, with_bins

LOW_RATE = 8000  # Hz, at least; above half of it there is too little to gain
WINDOW_SECONDS = 0.064
ITERATIONS = 8
NEAR_BINS, FLOOR, COMPRESSION = 2, 5e-4, 0.9  # of the variance, as in `LocalPower`
LONGEST_LAG = 0.5  # seconds, at which a step's taps have faded out
LOADING = 0.3  # of the usual power nearby, under a bin's own
MOMENTUM, CAUTION = 0.5, 0.8


class LowBand(NamedTuple):
    """The low bins of some spectra, which are the spectra of the sound at a lower rate."""

    spectra: np.ndarray
    stft: Stft
    rate: float

    @classmethod
    def of(cls, spectra: np.ndarray, stft: Stft, sample_rate: int) -> "LowBand":
        sizes = np.array([stft.window, stft.hop, stft.fft_size])
        factors = range(1, max(sample_rate // LOW_RATE, 1) + 1)
        factor = max(n for n in factors if n == 1 or not (sizes % (2 * n)).any())
        window, hop, fft_size = (sizes // factor).tolist()
        low = Stft(window, hop, fft_size, stft.taper)
        return cls(spectra[..., : low.bins].copy(), low, sample_rate / factor)


def refine_on_short_frames(engine: Engine, low: LowBand, ref_mic: int) -> None:
    """Spare microphones take part through what the sources leave unexplained in them."""
    engine.rows[:] = rows = anchored_rows(engine, choose_anchors(engine, ref_mic))
    if spare := len(engine.demixing) - engine.sources:
        rest = -matrices.multiply(engine.mixture.projection_back(rows), rows)
        rest += matrices.identity(*rest.shape[1:])
        rows = np.concatenate([rows, rest[np.linspace(0, len(rest) - 1, spare).astype(int)]])
    bins = min(low.stft.bins, engine.mixture.bins)
    refined = _refined(with_bins(rows, low.stft.bins), engine.sources, *low)
    engine.rows[..., :bins] = refined[..., :bins]


def _refined(
    demixing: np.ndarray, sources: int, spectra: np.ndarray, stft: Stft, sample_rate: float
) -> np.ndarray:
    short = Stft.of_about(min(WINDOW_SECONDS * sample_rate, stft.window / 2))
    length, size = spectra.shape[1] * stft.hop - stft.lead, stft.fft_size
    lags = abs(np.fft.fftfreq(size, sample_rate / size)) / LONGEST_LAG
    fade = (np.cos(np.pi / 2 * lags.clip(max=1)) ** 2).astype(np.float32)
    nearest = np.linspace(0, short.bins - 1, stft.bins).round().astype(int)
    is_other = ~np.eye(sources, len(demixing), dtype=bool)[..., None]

    def in_short_frames(long: np.ndarray) -> np.ndarray:
        return short.analyse(stft.synthesise(long, length))

    demixing, step = demixing.copy(), np.zeros(1, np.complex64)
    outputs = filter_spectra(demixing, spectra)
    cells = in_short_frames(outputs[:sources])
    power = (abs(outputs) ** 2).mean(axis=1) + 1e-12
    power = smooth_bins(power, 1) + LOADING * smooth_bins(power, stft.bins // short.bins * 2)
    for _ in range(ITERATIONS):
        own = cells.real**2 + cells.imag**2
        usual = own.mean(axis=1, keepdims=True) + 1e-12
        shape = smooth_bins(own / usual, NEAR_BINS) + FLOOR
        weights = shape ** np.float32(-COMPRESSION) / usual
        scores = stft.analyse(short.synthesise(weights * cells, length))
        gradient = np.einsum("ntf,ktf->nkf", scores, outputs.conj()) / outputs.shape[1]
        curvature = weights.mean(axis=1)[:, None, nearest] * power
        direction = _faded(_faded(gradient, fade) / curvature * is_other, fade) + MOMENTUM * step
        change = in_short_frames(filter_spectra(direction, outputs))
        fall, rise = (
            smooth_bins((weights * (x * change.conj()).real).sum(axis=1).clip(0), 3)
            for x in (cells, change)
        )
        distance = CAUTION * fall / (rise + 1e-20)
        step = direction * distance[:, None, nearest]
        cells -= distance[:, None] * change
        outputs[:sources] -= filter_spectra(step, outputs)
        demixing[:sources] -= np.einsum("nkf,kmf->nmf", step, demixing)
    return demixing[:sources]


def _faded(responses: np.ndarray, fade: np.ndarray) -> np.ndarray:
    return np.fft.rfft(np.fft.irfft(responses.astype(np.complex64), len(fade)) * fade)
