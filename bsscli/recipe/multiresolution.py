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
from bsscli.kernels.blocks import covariance
from bsscli.kernels.filtering import filter_spectra
from bsscli.kernels.fourier import irfft, rfft
from bsscli.kernels.likelihood import raised
from bsscli.kernels.smoothing import smooth_bins
from bsscli.kernels.threads import parallel_map
from bsscli.methods.engine import Engine
from bsscli.recipe.warm_start import anchored_rows, choose_anchors, with_bins

LOW_RATE = 8000  # Hz, at least; above half of it there is too little to gain
WINDOWS = (0.064, 0.2)  # seconds
ITERATIONS = 7
NEAR_BINS, FLOOR, COMPRESSION = 2, 5e-4, 0.9  # of the variance, as in `LocalPower`
LONGEST_LAG = 0.5  # seconds, at which a step's taps have faded out
LOADING, LOADING_HERTZ = 0.3, 30  # of the usual power so far each way, under a bin's own
MOMENTUM, CAUTION = 0.5, 0.8  # shares of the last step, and of the line search's distance


class LowSpectra(NamedTuple):
    """The low bins of some spectra, which are the spectra of the sound at a lower rate."""

    spectra: np.ndarray
    stft: Stft
    rate: float

    @classmethod
    def of(cls, spectra: np.ndarray, stft: Stft, sample_rate: int) -> "LowSpectra":
        sizes = np.array([stft.window, stft.hop, stft.fft_size])
        factors = range(1, max(sample_rate // LOW_RATE, 1) + 1)
        factor = max(n for n in factors if n == 1 or not (sizes % (2 * n)).any())
        window, hop, fft_size = (sizes // factor).tolist()
        low = Stft(window, hop, fft_size, stft.taper)
        return cls(spectra[..., : low.bins].copy(), low, sample_rate / factor)


def refine_on_short_frames(engine: Engine, low: LowSpectra, ref_mic: int) -> None:
    """Spare microphones take part through what the sources leave unexplained in them."""
    engine.rows[:] = rows = anchored_rows(engine, choose_anchors(engine, ref_mic))
    if spare := len(engine.demixing) - engine.sources:
        microphones = np.linspace(0, engine.mixture.channels - 1, spare).astype(int)
        rest = -matrices.multiply(engine.mixture.projection_back(rows)[microphones], rows)
        rest[range(spare), microphones] += 1
        rows = np.concatenate([rows, rest])
    bins = min(low.stft.bins, engine.mixture.bins)
    refined = _refined(with_bins(rows, low.stft.bins), engine.sources, *low)
    engine.rows[..., :bins] = refined[..., :bins]


def _refined(
    demixing: np.ndarray, sources: int, spectra: np.ndarray, stft: Stft, sample_rate: float
) -> np.ndarray:
    lags = abs(np.fft.fftfreq(stft.fft_size, sample_rate / stft.fft_size)) / LONGEST_LAG
    fade = (np.cos(np.pi / 2 * lags.clip(max=1)) ** 2).astype(np.float32)
    demixing, outputs = demixing.copy(), filter_spectra(demixing, spectra)
    power = (abs(outputs) ** 2).mean(axis=1) + 1e-12
    wide = round(LOADING_HERTZ * stft.fft_size / sample_rate)
    power = smooth_bins(power, 1) + LOADING * smooth_bins(power, wide)
    descents = parallel_map(lambda n: _Descent(n, outputs, stft, sample_rate), range(sources))
    for _ in range(ITERATIONS):
        steps = _steps(descents, outputs, power, fade)
        outputs[:sources] -= filter_spectra(steps, outputs)
        demixing[:sources] -= np.einsum("nkf,kmf->nmf", steps, demixing)
    return demixing[:sources]


def _steps(
    descents: list["_Descent"], outputs: np.ndarray, power: np.ndarray, fade: np.ndarray
) -> np.ndarray:
    """(source, output, bin): how much of each is to go. All sources share two passes over them."""
    gradients = covariance(np.array(parallel_map(_Descent.scores, descents)), outputs)
    directions = parallel_map(lambda d: d.direction(gradients[d.source], power, fade), descents)
    changes = filter_spectra(np.array(directions), outputs)
    return np.array(
        parallel_map(lambda d: d.step(directions[d.source], changes[d.source]), descents)
    )


class _Descent:
    """One source, in the short frames in which it is sparsest: shorter for a drum than a bass."""

    def __init__(self, source: int, outputs: np.ndarray, stft: Stft, sample_rate: float) -> None:
        self.source, self._long = source, stft
        self._length = outputs.shape[1] * stft.hop - stft.lead
        samples = stft.synthesise(outputs[[source]], self._length)
        shorts = {Stft.of_about(min(s * sample_rate, stft.window / 2)): None for s in WINDOWS}
        tried = [(short, short.analyse(samples)[0]) for short in shorts]
        self._short, self._cells = min(tried, key=lambda t: np.log(_variance(t[1])).mean())
        self._nearest = np.linspace(0, self._short.bins - 1, stft.bins).round().astype(int)
        self._step = np.zeros((len(outputs), stft.bins), np.complex64)

    def scores(self) -> np.ndarray:
        """The weighted source, in long frames."""
        self._weights = 1 / _variance(self._cells, COMPRESSION)
        weighted = self._short.synthesise((self._weights * self._cells)[None], self._length)
        return np.asarray(self._long.analyse(weighted)[0])

    def direction(self, gradient: np.ndarray, power: np.ndarray, fade: np.ndarray) -> np.ndarray:
        gradient[self.source] = 0
        curvature = self._weights.mean(axis=0)[self._nearest] * power
        return _faded(_faded(gradient, fade) / curvature, fade) + MOMENTUM * self._step

    def step(self, direction: np.ndarray, change: np.ndarray) -> np.ndarray:
        """`change` is what a whole step in that direction would take from this source."""
        cells, weights = self._cells, self._weights
        moved = self._short.analyse(self._long.synthesise(change[None], self._length))[0]
        fall, rise = (
            smooth_bins((weights * (x * moved.conj()).real).sum(axis=0).clip(0), 3)
            for x in (cells, moved)
        )
        distance = CAUTION * fall / (rise + 1e-20)
        cells -= distance * moved
        self._step = direction * distance[self._nearest]
        return self._step


def _variance(cells: np.ndarray, exponent: float = 1) -> np.ndarray:
    power = cells.real**2 + cells.imag**2
    usual = power.mean(axis=0) + 1e-12
    return np.asarray(raised(smooth_bins(power / usual, NEAR_BINS) + FLOOR, exponent) * usual)


def _faded(responses: np.ndarray, fade: np.ndarray) -> np.ndarray:
    return rfft(irfft(responses, len(fade)) * fade, len(fade))
