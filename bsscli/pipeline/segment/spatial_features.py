"""Where the sound comes from, for each half second of a recording and a spread of frequencies."""

from dataclasses import dataclass

import numpy as np

from bsscli.dsp.covariance import Whitening
from bsscli.dsp.spectrogram import spectra_in_blocks
from bsscli.dsp.stft import Stft
from bsscli.kernels.threads import worker_threads
from bsscli.pipeline.scan.excerpt import Features
from bsscli.progress import OnProgress
from bsscli.recording import Recording

WINDOW_SECONDS = 0.128
CELL_FRAMES = 8
MOST_CELLS = 8192  # past about an hour the cells grow instead, so that memory does not
LOWEST_HERTZ, HIGHEST_HERTZ = 150, 3150
BINS = 128
MOST_CHANNELS = 4  # more are summed in groups
WHITENING_FLOOR = 0.03  # of the strongest direction's power
# A bin of a cell counts in full if it is well above these shares of that bin's mean and its noise.
FAINT, NOISY = 0.02, 3
NOISE_QUANTILE = 0.05  # the share of a bin's cells, the faintest, that hold only noise
PAUSE = 0.25  # a cell that counts for less than this share of a lively one is left out


@dataclass(frozen=True)
class SpatialFeatures(Features):
    """The cells that hold sound. Each value is a whitened covariance, as channel² real numbers."""

    scales: np.ndarray  # (bin, cell): what each covariance was multiplied by

    def __len__(self) -> int:
        return len(self.starts)

    def of(self, cells: range) -> tuple[np.ndarray, np.ndarray]:
        """Their values, and their scales in a shape that broadcasts against those."""
        part = slice(cells.start, cells.stop)
        return self.values[:, part], self.scales[:, part, None]


def measure_features(mixture: Recording, on_progress: OnProgress) -> SpatialFeatures:
    """One pass over the recording. Its samples must be of a size that float32 can square."""
    stft = Stft.of_about(WINDOW_SECONDS * mixture.sample_rate)
    frames = max(CELL_FRAMES, -(-mixture.length // (MOST_CELLS * stft.hop)))
    covariances = _cell_covariances(mixture, stft, frames, on_progress)

    bins, cells, channels, _ = covariances.shape
    values = np.empty((bins, cells, channels**2), np.float32)
    mean = np.moveaxis(covariances.mean(axis=1, dtype=complex), 0, 2)
    whiteners = np.moveaxis(Whitening.of(mean, WHITENING_FLOOR).forward, 2, 0)
    for value, covariance, whitener in zip(values, covariances, whiteners, strict=True):
        whitened = covariance.reshape(cells, -1) @ np.kron(whitener, whitener.conj()).T
        value[:] = whitened.real + whitened.imag
    del covariances

    power = values[..., :: channels + 1].sum(axis=2)
    sounding = np.flatnonzero(power.any(axis=0))
    scales = np.zeros_like(power)
    if len(sounding):
        scales[:, sounding] = _weights(power[:, sounding]) / (power[:, sounding] + 1e-12)
        liveliness = (scales * power).mean(axis=0)[sounding]
        sounding = sounding[liveliness > PAUSE * np.quantile(liveliness, 0.9)]
    values *= scales[..., None]
    cell = frames * stft.hop
    return SpatialFeatures(values[:, sounding], sounding * cell, cell, scales[:, sounding])


def _cell_covariances(
    mixture: Recording, stft: Stft, frames: int, on_progress: OnProgress
) -> np.ndarray:
    """(bin, cell, channel, channel)"""
    hertz = np.linspace(LOWEST_HERTZ, HIGHEST_HERTZ, BINS)
    bins = np.unique((hertz * stft.fft_size / mixture.sample_rate).astype(int).clip(1, stft.hop))
    channels = min(mixture.channels, MOST_CHANNELS)
    groups = np.arange(channels) * mixture.channels // channels
    cells = -(-mixture.length // (frames * stft.hop))
    covariances = np.empty((len(bins), cells, channels, channels), np.complex64)
    done = 0
    with worker_threads():
        for spectra in spectra_in_blocks(mixture, range(mixture.length), stft, bins, frames):
            x = np.add.reduceat(spectra, groups).reshape(channels, -1, frames, len(bins))
            x = x.transpose(3, 1, 0, 2)  # (bin, cell, channel, frame)
            covariances[:, done : done + x.shape[1]] = x @ x.conj().swapaxes(2, 3)
            done += x.shape[1]
            on_progress("Looking for movement", done, cells)
    return covariances


def _weights(power: np.ndarray) -> np.ndarray:
    """From 0 for a faint (bin, cell) to 1 for one that stands out."""
    noise = np.quantile(power, NOISE_QUANTILE, axis=1, keepdims=True)
    floor = FAINT * power.mean(axis=1, keepdims=True) + NOISY * noise + 1e-12
    return power**2 / (power**2 + floor**2)
