"""How much noise each channel of a recording holds, over time and frequency.

The measurements are themselves recordings, with a sample for each *cell* of 128 ms and a channel
for each band of each channel. So they are streamed and kept like any other.
"""

from collections.abc import Iterator

import numpy as np

from bsscli.dsp.filters import peak_gain
from bsscli.dsp.processors import Processed
from bsscli.dsp.spans import find_runs
from bsscli.dsp.spool import Spool
from bsscli.dsp.stft import Stft, quick_size
from bsscli.dsp.views import View, block_length
from bsscli.kernels.threads import parallel_map, worker_threads
from bsscli.methods.wiener import track_noise, without_tones
from bsscli.progress import OnProgress
from bsscli.recording import Recording, read_padded

CELL_SECONDS = 0.128  # short enough to fit into a pause; twice that resolves the notes of a chord
REACH = 12  # cells each way: a sound that lasts for 3 s without a pause is noise
NARROWEST_BAND = 12  # bins of 4 Hz
BAND_GROWTH = 0.08  # a higher band's width, as a share of its frequency
SILENCE_SECONDS = 0.005  # zeros for so long are no chance


class Noise:
    """The noise in each channel of `sounds`. It is measured as it is asked for, and once only.

    Digital silence in `source` is left out of account. It has the same channels, or only one.
    """

    def __init__(self, sounds: Recording, source: Recording) -> None:
        self._cells = cells = BandPowers(sounds, source)
        self._powers = Spool(cells, cells.cells_at_once)
        # A minimum, a maximum and a mean, each over the last one's results.
        self._noise = Processed(self._powers, lambda x, _: track_noise(x, REACH), context=3 * REACH)

    def measure(self, on_progress: OnProgress) -> None:
        self._powers.fill(on_progress, "Measuring the noise", in_order=False)

    def at(self, times: np.ndarray, frequencies: np.ndarray) -> Iterator[np.ndarray]:
        """(time, frequency) for each channel: at rising times in samples, and cycles a sample."""
        nearest = np.round(times / self._cells.stft.hop).astype(int)
        cells, centres = nearest.clip(0, self._noise.length - 1), self._cells.centres
        noise = self._noise.read(cells[0], cells[-1] + 1)
        for bands in np.hsplit(noise, noise.shape[1] // len(centres)):
            rows = np.array([np.interp(frequencies, centres, row) for row in bands])
            yield rows[cells - cells[0]]


class BandPowers(View):
    """The mean power in each band around each cell's start, without tones; 0 by digital silence."""

    def __init__(self, sounds: Recording, source: Recording) -> None:
        super().__init__(sounds)
        cell = quick_size(CELL_SECONDS * sounds.sample_rate)
        self.stft = Stft(2 * cell, cell, 2 * cell)
        self._source = source
        self._edges = edges = _band_edges(self.stft.bins)
        self.centres = (edges[:-1] + edges[1:] - 1) / 2 / self.stft.fft_size
        self.cells_at_once = max(2 * block_length(sounds.channels), 2 * self.context) // cell + 1
        self.sample_rate = round(1 / CELL_SECONDS)
        self.channels = sounds.channels * len(self.centres)
        self.length = sounds.length // cell + 1
        self.context = 0

    def read(self, start: int, stop: int) -> np.ndarray:
        cell = self.stft.hop
        span = (start - 1) * cell, stop * cell
        samples = read_padded(self.recording, *span)
        source = samples if self._source is self.recording else read_padded(self._source, *span)
        gains = np.array([peak_gain(channel) for channel in samples.T])
        with worker_threads():
            spectra = self.stft.analyse(samples / gains)[:, 1:-1]
        powers = np.array(parallel_map(lambda spectrum: without_tones(abs(spectrum) ** 2), spectra))
        bands = np.add.reduceat(powers, self._edges[:-1], axis=2) / np.diff(self._edges)
        bands *= gains[:, None, None] ** 2
        bands *= np.array([self._is_recorded(channel) for channel in source.T])[..., None]
        return np.hstack(list(bands))

    def _is_recorded(self, samples: np.ndarray) -> np.ndarray:
        """For each whole frame of these samples, whether it is free of digital silence."""
        cell, shortest = self.stft.hop, round(SILENCE_SECONDS * self.recording.sample_rate)
        is_recorded = np.ones(len(samples) // cell - 1, bool)
        for silence in find_runs(samples == 0, shortest):
            is_recorded[max(silence.start // cell - 1, 0) : (silence.stop - 1) // cell + 1] = False
        return is_recorded


def _band_edges(bins: int) -> np.ndarray:
    edges = [0]
    while (width := max(NARROWEST_BAND, round(BAND_GROWTH * edges[-1]))) * 2 <= bins - edges[-1]:
        edges.append(edges[-1] + width)
    return np.array([*edges, bins])
