"""What two tracks are to each other, before any fit: far apart in time, or one microphone.

It shows in the tracks' whitened cross-correlation (the smoothed coherence transform of Carter,
Nuttall and Cable 1973), which peaks at the delay of each sound that they share.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from bsscli.debleeding.levels import cell_length, cell_levels
from bsscli.dsp.covariance import spatial_covariance
from bsscli.dsp.stft import Stft, quick_size
from bsscli.dsp.views import View
from bsscli.recording import Recording, read_padded

# In seconds.
LONGEST_DELAY = 0.5  # through a call's software and a loudspeaker
TRAVEL_TIME = 0.03  # across a room; the filters span it without help
SIDE_BY_SIDE = 0.001  # between the capsules of a stereo microphone
WINDOW = 4 * LONGEST_DELAY

HIGHEST_HERTZ = 4000
CLEAR_PEAK = 12  # times the correlation's RMS; unrelated tracks stay below
SHARED = 0.3  # the peak, of at most 1, from which two tracks share much of their sound
SPREAD = 12  # dB within which the levels of one microphone's channels keep together
LOUD = 0.5  # of a track's usual level


class Pairs:
    """Every pair of tracks in a (sample, track) excerpt whose tracks are near power 1."""

    def __init__(self, samples: np.ndarray, sample_rate: int) -> None:
        self._levels = cell_levels(samples, cell_length(sample_rate))
        window = quick_size(min(WINDOW * sample_rate, len(samples) / 4))
        stft = Stft(window, window // 2, window)
        bins = min(HIGHEST_HERTZ * window // sample_rate + 2, stft.bins)
        cross = spatial_covariance(stft.analyse(samples)[..., :bins])
        size = np.sqrt(cross.diagonal().real.T + 1e-9)
        cross /= size * size[:, None]
        # The envelope, which ignores polarity and phase. [m, k] peaks where m is later than k.
        lags = np.fft.fftfreq(2 * bins, sample_rate / window)
        in_reach = abs(lags) <= LONGEST_DELAY
        self._lags = lags[in_reach]  # seconds
        self._heights = np.array(
            [2 * abs(np.fft.ifft(row, 2 * bins))[:, in_reach] for row in cross]
        )
        self.lag = self._lags[self._heights.argmax(axis=2)]  # (track, track), of the highest peak

    def delays(self) -> np.ndarray:
        """The seconds by which to delay each track, so that it is in step with its spill.

        Tracks are linked from the highest peak down, so each is placed by its best evidence.
        """
        peaks = self._heights.max(axis=2)
        is_clear = peaks > CLEAR_PEAK * np.sqrt(np.mean(self._heights**2, axis=2))
        # Music that repeats matches itself a beat later too. If no delay is about as good, keep it.
        lag = np.where(self._peaks_within(TRAVEL_TIME) > peaks / 2, 0, self.lag)
        delays, groups = np.zeros(len(peaks)), np.arange(len(peaks))
        for m, k in sorted(combinations(range(len(peaks)), 2), key=lambda pair: -peaks[pair]):
            if is_clear[m, k] and groups[m] != groups[k]:
                moved = groups == groups[k]
                delays[moved] += lag[m, k] + delays[m] - delays[k]
                groups[moved] = groups[m]
        return delays - delays.min()

    def microphones(self) -> list[list[int]]:
        """The tracks, grouped by microphone: copies, and the channels of a stereo one, go together.

        A mix of other tracks is no microphone, and is in no group.
        """
        shared = self._peaks_within(SIDE_BY_SIDE)
        groups: list[list[int]] = []
        for track in range(len(shared)):
            if _is_mix(track, shared):
                continue
            for group in groups:
                if shared[track, group[0]] > SHARED and self._spread(track, group[0]) < SPREAD:
                    group.append(track)
                    break
            else:
                groups.append([track])
        return groups

    def _peaks_within(self, seconds: float) -> np.ndarray:
        return self._heights[:, :, abs(self._lags) <= seconds].max(axis=2)

    def _spread(self, m: int, k: int) -> float:
        """How far the difference of two tracks' levels moves while either is loud, in dB."""
        levels = self._levels[[m, k]]
        loudest = levels.max(axis=0)
        first, second = 20 * np.log10(levels[:, loudest >= LOUD * loudest.mean()] + 1e-9)
        return float(np.ptp(np.quantile(first - second, [0.02, 0.98])))


def _is_mix(track: int, shared: np.ndarray) -> bool:
    """Whether a track holds, with no delay, two others that do not hold each other."""
    parts = np.flatnonzero(shared[track] > SHARED)
    return any(shared[m, k] < SHARED / 2 for m, k in combinations(parts, 2))


class Delayed(View):
    """Each channel later by its own number of samples, or earlier if that is negative."""

    def __init__(self, recording: Recording, delays: Sequence[int], length: int) -> None:
        super().__init__(recording)
        self.length, self._delays = length, list(delays)

    def read(self, start: int, stop: int) -> np.ndarray:
        if not any(self._delays):
            return self.recording.read(start, stop)
        latest = max(self._delays)
        if latest == min(self._delays):
            return read_padded(self.recording, start - latest, stop - latest)
        wider = read_padded(self.recording, start - latest, stop - min(self._delays))
        channels = zip(wider.T, self._delays, strict=True)
        return np.array(
            [samples[latest - delay :][: stop - start] for samples, delay in channels]
        ).T
