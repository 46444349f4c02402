"""How late a played sound is heard, at each moment: clocks drift, and buffers jump.

Both are whitened cell by cell before they are correlated, as in GCC-PHAT, so that the microphone's
own sound has no more say where it is loud.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bsscli.dsp.resampling import INSTANT, Retimed, TimeMap
from bsscli.dsp.stft import Stft, local_power, quick_size
from bsscli.recording import ArrayRecording

WINDOW_SECONDS = 0.032
FLOOR = 1e-5  # of a signal's mean power, under its local variance
LOW_RATE = 8000  # Hz, at least, at which delays are found
PROBE_SECONDS = 2  # short enough that a drifting clock leaves a peak
CLEAR_PEAK = 9  # standard deviations; unrelated speech stays below
STEP_SECONDS = 0.128  # for which the tracked delay holds
REACH_SECONDS = 0.128  # each way, over which it is tracked
RESPONSE_SECONDS = 0.012  # of the echo path each way, by which it is recognised
SLIDE_COST, JUMP_COST = 2.0, 25.0  # in standard deviations: of one sample, and of any number
LEAST_JUMP = 3  # samples
LEAST_DRIFT = 0.15  # samples over the whole length; the canceller follows less by itself


def whitened(signal: np.ndarray, sample_rate: int) -> np.ndarray:
    stft = Stft.of_about(WINDOW_SECONDS * sample_rate)
    return stft.synthesise(whitened_cells(stft.analyse(signal[:, None])), len(signal))[:, 0]


def whitened_cells(spectra: np.ndarray) -> np.ndarray:
    """Each cell at about the same level, so that no loud moment or pitch rules a correlation."""
    power = np.array([local_power(own, 2) for own in spectra])
    return spectra / np.sqrt(power + FLOOR * power.mean(axis=(1, 2), keepdims=True) + 1e-30)


def _cross_spectra(
    heard: np.ndarray, played: np.ndarray, lag: int, step: int, reach: int
) -> np.ndarray:
    """(step, bin). Index `reach + d` of the inverse transform is the correlation at `lag + d`."""
    steps, size = -(-len(heard) // step), quick_size(step + 2 * reach, at_least=True)
    own = np.zeros((steps, size), np.float32)
    own[:, 2 * reach : 2 * reach + step] = np.pad(heard, (0, -len(heard) % step)).reshape(-1, step)
    margin = abs(lag) + size
    padded = np.pad(played, margin)[margin - lag - reach :]
    others = sliding_window_view(padded, size)[::step][:steps]
    return np.fft.rfft(own, norm="ortho") * np.fft.rfft(others, norm="ortho").conj()


@dataclass(frozen=True)
class Peak:
    lag: int  # samples by which the heard sound is later
    height: float  # in standard deviations
    at: range  # the samples in which it was found


def correlation(heard: np.ndarray, played: np.ndarray, reach: int, sample_rate: int) -> np.ndarray:
    """Its size in standard deviations, at the lags within `reach`. Both signals are `whitened`.

    There is a row for each probe, and a last one for all together.
    """
    cross = _cross_spectra(heard, played, 0, PROBE_SECONDS * sample_rate, reach)
    rows = np.fft.irfft(cross)[:, : 2 * reach + 1]
    rows = np.vstack([rows, rows.sum(axis=0)]) ** 2
    # A probe with little sound has its few products at some lags only, so it is not believed.
    spreads = rows.mean(axis=1)
    return np.sqrt(rows / (np.maximum(spreads, spreads[:-1].max() / 4)[:, None] + 1e-30))


def find_peak(heard: np.ndarray, played: np.ndarray, reach: int, sample_rate: int) -> Peak:
    """The clearest delay in any probe, or in all together."""
    rows, step = correlation(heard, played, reach, sample_rate), PROBE_SECONDS * sample_rate
    row, column = np.unravel_index(rows.argmax(), rows.shape)
    at = range(row * step, (row + 1) * step) if row < len(rows) - 1 else range(len(heard))
    return Peak(int(column) - reach, float(rows[row, column]), at)


def track_delay(
    heard: np.ndarray, played: np.ndarray, peak: Peak, reach: int, sample_rate: int
) -> TimeMap:
    """From each heard sample to the played one that it echoes. Both signals are `whitened`.

    Each step's correlation is matched with the echo path's start, which is first taken from around
    the peak, and then from all steps as they lie. Viterbi's algorithm finds the best run of delays.
    """
    step, reach = round(STEP_SECONDS * sample_rate), min(reach, round(REACH_SECONDS * sample_rate))
    cross = _cross_spectra(heard, played, peak.lag, step, reach)
    size, steps = 2 * cross.shape[1] - 2, np.arange(len(cross))
    turn = 2j * np.pi * np.fft.rfftfreq(size)
    near = abs(np.fft.fftfreq(size, 1 / size)) <= RESPONSE_SECONDS * sample_rate
    lags = np.full(len(cross), float(reach))
    known = (peak.at.start <= steps * step) & (steps * step < peak.at.stop)
    for _ in range(3):
        total = (cross[known] * np.exp(turn * lags[known, None]).astype(np.complex64)).sum(axis=0)
        response = np.fft.rfft(np.fft.irfft(total) * near).astype(np.complex64)
        scores = np.fft.irfft(cross * response.conj())[:, : 2 * reach + 1]
        scores /= np.quantile(scores.std(axis=1), 0.8) + 1e-30
        lags, firsts = _straightened(_best_path(scores), scores)
        known = steps >= 0
    lags += peak.lag - reach
    if np.ptp(lags) < LEAST_DRIFT:
        return TimeMap.straight(-round(lags.mean()))
    here, delays = [], []
    for first, stop in pairwise([*firsts, len(lags)]):
        slope = (lags[stop - 1] - lags[first]) / max(stop - 1 - first, 1)
        here += [first * step, stop * step - INSTANT]
        delays += [lags[first] - slope / 2, lags[stop - 1] + slope / 2]
    return TimeMap(np.array(here), np.array(here) - delays)


def _best_path(scores: np.ndarray) -> np.ndarray:
    """The lag for each of (step, lag) that gathers most, less the costs of changing it."""
    totals = np.empty_like(scores)
    totals[0] = scores[0]
    for step in range(1, len(scores)):
        last = totals[step - 1]
        best = np.maximum(last, last.max() - JUMP_COST)
        np.maximum(best[1:], last[:-1] - SLIDE_COST, out=best[1:])
        np.maximum(best[:-1], last[1:] - SLIDE_COST, out=best[:-1])
        totals[step] = best + scores[step]
    path, lags = [int(totals[-1].argmax())], np.arange(scores.shape[1])
    for row in totals[-2::-1]:
        costs = np.array([0, SLIDE_COST, JUMP_COST])[abs(lags - path[-1]).clip(max=2)]
        path.append(int((row - costs).argmax()))
    return np.array(path[::-1])


def _straightened(path: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Lines of one slope through the path's peaks, and the first step of each."""
    steps = np.arange(len(path))
    before, at, after = (scores[steps, (path + d) % scores.shape[1]] for d in (-1, 0, 1))
    bend = np.maximum(2 * at - before - after, 1e-9)
    exact = path + ((after - before) / (2 * bend)).clip(-1, 1)
    weights = np.maximum(at - 2, 0) ** 2 + 1e-6
    line = np.cumsum(abs(np.diff(path, prepend=path[0])) >= LEAST_JUMP)

    def means(values: np.ndarray) -> np.ndarray:
        return (np.bincount(line, weights * values) / np.bincount(line, weights))[line]

    time, lag = steps - means(steps), exact - means(exact)
    slope = (weights * time) @ lag / ((weights * time) @ time + 1e3)
    return means(exact) + slope * time, np.flatnonzero(np.diff(line, prepend=-1)).tolist()


def in_step(played: np.ndarray, time_map: TimeMap, factor: int, sample_rate: int) -> np.ndarray:
    """(sample, channel) as late as its echo. The map was found at a rate `factor` times lower.

    A buffer that runs dry plays some samples again, so each line is read by itself.
    """
    recording, result = ArrayRecording(played, sample_rate), np.zeros(played.shape, np.float32)
    here, there = (factor * knots.reshape(-1, 2) for knots in (time_map.here, time_map.there))
    edges = [0, *np.round(here[1:, 0]).astype(int), len(played)]
    for line, (start, stop) in enumerate(pairwise(edges)):
        retimed = Retimed(recording, TimeMap(here[line], there[line]), len(played))
        result[start:stop] = retimed.read(start, stop)
    return result
