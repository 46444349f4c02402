"""Finds constant time offsets between channels, by generalised cross-correlation (GCC-PHAT).

Each source leaves a peak at its own delay between two microphones. An offset moves all the peaks
together, so it shows as a cluster that lies clear of zero. So does a talker who is nearer to one of
two distant microphones. A short lag is therefore an offset only between microphones that are close.
"""

import numpy as np

from bsscli.dsp.spans import cut
from bsscli.dsp.stft import quick_size
from bsscli.dsp.views import Decimated
from bsscli.intake.activity import Activity
from bsscli.intake.sharing import find_close, find_groups
from bsscli.recording import Recording, read_padded

LONGEST_OFFSET = 1.5  # seconds
ORDINARY_DELAY = 0.0005  # seconds: 17 cm of air. More spoils the bass of close microphones
LONGEST_TRAVEL = 0.03  # seconds: 10 m of air
CLUSTER_RADIUS = 0.03  # seconds: how far apart the peaks of one room's sources can lie
CLEAR_PEAK = 12  # times the correlation's RMS; unrelated channels stay below
PROBES = 3
PROBE_SECONDS = 12
PROBE_RATE = 8000  # at least; the probe is decimated towards it


def find_offsets(recording: Recording, activity: Activity, reference: int) -> list[int]:
    """How many samples each channel is later than the reference."""
    probes = activity.spread(cut([activity.span], PROBE_SECONDS * recording.sample_rate), PROBES)
    coarse = Decimated(recording, max(1, recording.sample_rate // PROBE_RATE))
    probes = [range(probe.start // coarse.factor, probe.stop // coarse.factor) for probe in probes]
    reach = min(round(LONGEST_OFFSET * coarse.sample_rate), coarse.length // 2)
    if reach < 1:
        return [0] * recording.channels
    offsets = []
    for channel, correlation in enumerate(_correlations(coarse, probes, reference, reach)):
        offset = _offset(correlation, coarse.sample_rate)
        is_real = offset and _is_offset(coarse, probes, reference, channel, round(offset))
        offsets.append(round(offset * coarse.factor) if is_real else 0)
    return offsets


def _is_offset(
    recording: Recording, probes: list[range], reference: int, channel: int, lag: int
) -> bool:
    """Whether a peak at `lag` is neither sound's travel time nor one drum hit matching another."""
    pair = np.vstack(
        [
            np.column_stack(
                [
                    recording.read(probe.start, probe.stop)[:, reference],
                    read_padded(recording, probe.start + lag, probe.stop + lag)[:, channel],
                ]
            )
            for probe in probes
        ]
    )
    if abs(lag) <= LONGEST_TRAVEL * recording.sample_rate:
        return bool(find_close(pair, recording.sample_rate).any())
    return len(find_groups(pair, recording.sample_rate)) == 1


def _correlations(
    recording: Recording, probes: list[range], reference: int, reach: int
) -> np.ndarray:
    """(channel, lag), for lags from -reach to reach."""
    size = quick_size(max(map(len, probes)) + reach + 1, at_least=True)
    cross = np.zeros((recording.channels, size // 2 + 1), np.complex64)
    for probe in probes:
        signals = recording.read(probe.start, probe.stop).T
        # A cut is a click in every channel at once, which would pass for a source with no delay.
        depth = np.minimum(np.arange(len(probe)), np.arange(len(probe))[::-1])
        taper = np.ones(len(probe))
        is_near = depth < (fade := 0.05 * recording.sample_rate)
        taper[is_near] = np.sin(np.pi / 2 * depth[is_near] / fade) ** 2
        tapered = np.zeros((recording.channels, size), np.float32)
        np.multiply(signals, taper, out=tapered[:, : len(probe)])
        spectra = np.fft.rfft(tapered, norm="ortho")
        cross += spectra * spectra[reference].conj()
    magnitude = np.abs(cross)
    cross /= magnitude + 1e-6 * magnitude.mean(axis=1, keepdims=True) + 1e-30
    return np.fft.irfft(cross, size)[:, np.arange(-reach, reach + 1)]


def _offset(correlation: np.ndarray, sample_rate: int) -> float:
    """The centre of the strongest cluster of peaks, or 0 without clear evidence for an offset."""
    lags = np.arange(len(correlation)) - len(correlation) // 2
    strength = correlation.astype(float) ** 2
    best = strength.argmax()
    if strength[best] <= CLEAR_PEAK**2 * strength.mean():
        return 0
    # Music that repeats matches itself a bar later too. If no offset is about as good, keep it.
    if strength[abs(lags) <= ORDINARY_DELAY * sample_rate].max() > strength[best] / 2:
        return 0
    near = abs(lags - lags[best]) <= CLUSTER_RADIUS * sample_rate
    cluster = near & (strength > strength[best] / 8)
    centre = np.average(lags[cluster], weights=strength[cluster])
    width = np.sqrt(np.average((lags[cluster] - centre) ** 2, weights=strength[cluster]))
    return float(centre) if abs(centre) > max(width, ORDINARY_DELAY * sample_rate) else 0
