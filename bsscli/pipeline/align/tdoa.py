"""Constant time offsets between channels, from their time differences of arrival (TDOA).

In the generalised cross-correlation with phase transform (GCC-PHAT, Knapp and Carter 1976), each
source leaves a peak at its own delay. An offset moves all the peaks together, so it shows as a
cluster that lies clear of zero. So does a talker who is nearer to one of two distant microphones.
A short lag is therefore an offset only between microphones that are close.
"""

from itertools import combinations

import numpy as np

from bsscli.dsp.coherence import find_close, find_groups
from bsscli.dsp.filters import peak_gain
from bsscli.dsp.spans import cut, spread
from bsscli.dsp.stft import quick_size
from bsscli.dsp.views import finite_decimated
from bsscli.kernels.fourier import irfft, rfft
from bsscli.kernels.threads import parallel_map, parallel_stream
from bsscli.recording import Recording

LONGEST_OFFSET = 1.5  # seconds
ORDINARY_DELAY = 0.0005  # seconds: 17 cm of air. More spoils the bass of close microphones
LONGEST_TRAVEL = 0.03  # seconds: 10 m of air, within which the peaks of one room's sources lie
CLEAR_PEAK = 12  # times the correlation's RMS; unrelated channels stay below
PARTNERS = 3  # each channel is held against so many before it, and against the first so many
PROBES, PROBE_SECONDS = 4, 12
GLIMPSE_SECONDS = 0.25  # of a probe, by which its liveliness is judged
PROBE_RATE = 8000  # Hz, at least; the probes are decimated towards it
FADE_SECONDS = 0.05  # a cut is a click in every channel, which would pass for a source


def find_delays(recording: Recording) -> list[int]:
    """The samples by which to delay each channel, so that all are in step. The least is 0."""
    factor = max(1, recording.sample_rate // PROBE_RATE)
    probes = _Probes(recording, factor)
    every_pair = combinations(range(recording.channels), 2)
    pairs = [(m, k) for m, k in every_pair if min(m, k - m - 1) < PARTNERS]
    found = parallel_map(lambda pair: probes.lag(*pair), pairs)
    lags = {pair: lag for pair, lag in zip(pairs, found, strict=True) if lag}
    offsets = [pair for pair in lags if lags[pair][0]]
    delays, groups = np.zeros(recording.channels), np.arange(recording.channels)
    # Channels that are in step are joined first, so that they stay exactly so. But a mix is in
    # step with each of its parts, and must not join two that have an offset.
    for m, k in sorted(lags, key=lambda pair: (pair in offsets, -lags[pair][1])):
        joined = {groups[m], groups[k]}
        is_refuted = any({groups[a], groups[b]} == joined for a, b in offsets)
        if len(joined) == 2 and ((m, k) in offsets or not is_refuted):
            moved = groups == groups[k]
            delays[moved] += delays[m] - delays[k] - round(lags[m, k][0] * factor)
            groups[moved] = groups[m]
    return (delays - delays.min()).astype(int).tolist()


class _Probes:
    """A few lively stretches from all over the recording, at a low rate."""

    def __init__(self, recording: Recording, factor: int) -> None:
        def read(start: int, stop: int) -> np.ndarray:
            signals = finite_decimated(recording.read(start, stop), factor).T
            return np.array([own / peak_gain(own) for own in signals]).T

        def liveliness(span: range) -> float:
            glimpse = span[len(span) // 2 :][: round(GLIMPSE_SECONDS * recording.sample_rate) + 1]
            with np.errstate(all="ignore"):
                peaks = np.ptp(recording.read(glimpse.start, glimpse.stop), axis=0)
            return float(np.sqrt(np.nan_to_num(peaks)).sum())

        spans = cut([range(recording.length)], PROBE_SECONDS * recording.sample_rate)
        self._rate = recording.sample_rate // factor
        probes = spread(spans, PROBES, liveliness)
        self._samples = list(parallel_stream(lambda s: read(s.start, s.stop), probes, at_once=2))
        longest = max(map(len, self._samples))
        self._reach = min(round(LONGEST_OFFSET * self._rate), longest // 2)
        self._size = quick_size(longest + self._reach + 1, at_least=True)
        self._spectra = np.array(parallel_map(self._spectrum, self._samples))

    def lag(self, first: int, second: int) -> tuple[float, float] | None:
        """The second channel's offset in samples, and its peak's height. None without a peak."""
        cross = (self._spectra[:, second] * self._spectra[:, first].conj()).sum(axis=0)
        size = abs(cross)
        cross *= 1 / (size + 1e-6 * size.mean() + 1e-30)
        lags = np.arange(-self._reach, self._reach + 1)
        strength = irfft(cross, self._size)[lags].astype(float) ** 2
        height = strength.max()
        if height <= CLEAR_PEAK**2 * strength.mean():
            return None
        lag = _centre_of_peaks(lags / self._rate, strength) * self._rate
        # A beat repeats, so that drums match each other at many lags.
        is_far = abs(lags - lags[strength.argmax()]) > 4 * LONGEST_TRAVEL * self._rate
        if lag and strength[is_far].max(initial=0) > height / 2:
            return None
        return (lag if lag and self._is_offset(first, second, round(lag)) else 0), height

    def _spectrum(self, samples: np.ndarray) -> np.ndarray:
        """(channel, bin)"""
        signals = (samples - samples.mean(axis=0)).T
        fade = np.sin(np.linspace(0, np.pi / 2, min(int(FADE_SECONDS * self._rate), len(samples))))
        signals[:, : len(fade)] *= fade**2
        signals[:, ::-1][:, : len(fade)] *= fade**2
        return rfft(signals, self._size)

    def _is_offset(self, first: int, second: int, lag: int) -> bool:
        """Whether a peak at `lag` is neither travel time nor one drum hit matching another."""
        pair = np.vstack(
            [np.column_stack([x[:, first], np.roll(x[:, second], -lag)]) for x in self._samples]
        )
        if abs(lag) <= LONGEST_TRAVEL * self._rate:
            return bool(find_close(pair, self._rate).any())
        return len(find_groups(pair, self._rate)) == 1


def _centre_of_peaks(lags: np.ndarray, strength: np.ndarray) -> float:
    """Of the strongest cluster, in seconds; 0 unless it lies clear of zero."""
    # Music that repeats matches itself a bar later too. If a shorter lag is about as good, take it.
    for reach in (ORDINARY_DELAY, LONGEST_TRAVEL, LONGEST_OFFSET):
        best = np.where(abs(lags) <= reach, strength, 0).argmax()
        if strength[best] > strength.max() / 2:
            break
    if reach == ORDINARY_DELAY:
        return 0
    cluster = (abs(lags - lags[best]) <= LONGEST_TRAVEL) & (strength > strength[best] / 8)
    centre = np.average(lags[cluster], weights=strength[cluster])
    width = np.sqrt(np.average((lags[cluster] - centre) ** 2, weights=strength[cluster]))
    return float(centre) if abs(centre) > max(width, ORDINARY_DELAY) else 0
