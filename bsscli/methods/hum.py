"""Mains hum: 50 or 60 Hz and its harmonics, which all drift together.

Each harmonic is shifted to 0 Hz, where it is a slowly turning phasor under whatever else sounds.
The phasors give the mains' phase; with that known, each is averaged over seconds, with most weight
on the pauses. Only those lines are subtracted, so nothing else is filtered. A note is no hum, since
it does not last, or does not keep to the mains' pitch.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bsscli.dsp.curves import spline
from bsscli.dsp.resampling import Converted
from bsscli.recording import ArrayRecording

MAINS = (50, 60)  # Hz
WIDEST_DRIFT = 0.5  # Hz either way
LOW_RATE, HIGHEST_HERTZ = 8000, 3600
FRAME_RATE = 20  # phasors a second; each spans four frames
SOUGHT = 10  # harmonics by which hum is recognised
PROBE_FRAMES, PROBE_STEP = 60, 10  # over which the pitch is taken as steady
STEADY = 0.25  # of a harmonic's weighted power, that must be one line in nearly every probe
NEVER_BELOW = 0.3  # of its amplitude; other sound seldom cancels hum, but a note stops
STIFFNESS = 2e6  # the precision of the phase's second difference: 2 mHz from frame to frame
AMPLITUDE_FRAMES = 120  # each way
CLEAR = 3.0  # a line's power over its estimate's variance, for half of it to be subtracted


def find_hum(signal: np.ndarray, sample_rate: int) -> np.ndarray | None:
    """The hum's samples, or None if there is none. `signal` peaks near 1."""
    converted = Converted(ArrayRecording(signal[:, None], sample_rate), LOW_RATE)
    low = converted.read(0, converted.length)[:, 0].astype(np.float32)
    if len(low) * FRAME_RATE < PROBE_FRAMES * LOW_RATE * 0.6:
        return None
    found = [each for mains in MAINS if (each := _track(low, mains))]
    if not found:
        return None
    _, mains, phase = max(found, key=lambda each: each[0])
    orders = np.arange(1, int(min(HIGHEST_HERTZ, 0.45 * sample_rate) / mains) + 1)
    turns = _turn(mains, phase, len(low), LOW_RATE)
    phasors, better = _phasors(low, turns, len(orders)), np.zeros_like(phase)
    lines, weights = _lines(phasors, _quiet_weights(phasors))
    for top in (
        4,
        4,
        SOUGHT,
        SOUGHT,
        2 * SOUGHT,
        len(orders),
        len(orders),
    ):  # a higher harmonic wraps round sooner
        steady = phasors * np.exp(-1j * np.outer(orders, better))
        lines, weights = _lines(steady, weights)
        pull = orders[:top] @ (weights * (steady * lines.conj()).imag)[:top]
        precision = (orders[:top] ** 2 @ (weights * abs(lines) ** 2)[:top]) + 1e-3
        better = spline(pull + precision * (phase + better), precision, STIFFNESS) - phase
    lines, _ = _lines(phasors * np.exp(-1j * np.outer(orders, better)), weights)

    turns, hum = _turn(mains, phase + better, len(signal), sample_rate), np.zeros(len(signal))
    frames, harmonic = np.arange(len(signal)) * FRAME_RATE / sample_rate, np.ones_like(turns)
    before, share = frames.astype(int), (frames % 1).astype(np.float32)
    for line in np.pad(lines, ((0, 0), (0, 2)), "edge").astype(np.complex64):
        harmonic *= turns
        if line.any():
            hum += 2 * ((line[before] + share * np.diff(line)[before]) * harmonic).real
    return hum


def _track(low: np.ndarray, mains: int) -> tuple[float, int, np.ndarray] | None:
    """How clear the hum is, its nominal pitch, and in each frame its phase against that."""
    phasors = _phasors(low, _turn(mains, np.zeros(1), len(low), LOW_RATE), SOUGHT)
    frames, weights = phasors.shape[1], _quiet_weights(phasors)
    size = min(PROBE_FRAMES, frames)
    weighted, total, power = (
        sliding_window_view(x, size, axis=1)[:, ::PROBE_STEP]
        for x in (weights * phasors, weights, weights * abs(phasors) ** 2)
    )
    drifts, orders = np.linspace(-WIDEST_DRIFT, WIDEST_DRIFT, 101), np.arange(1, SOUGHT + 1)
    cycles = orders[:, None, None] * np.outer(np.arange(size) / FRAME_RATE, drifts)
    sums = abs(weighted @ np.exp(-2j * np.pi * cycles))  # (harmonic, probe, drift)
    shares = sums**2 / (total.sum(axis=2) * power.sum(axis=2) + 1e-30)[..., None]
    best = _averaged(shares.sum(axis=0).T, 3).argmax(axis=0)
    probes = np.arange(len(best))
    steadiness = np.quantile(shares[:, probes, best], 0.15, axis=1)
    amplitudes = np.median(sums[:, probes, best] / (total.sum(axis=2) + 1e-30), axis=1)
    is_live = weights.any(axis=0)
    lowest = np.quantile(_averaged(abs(phasors), 2)[:, is_live | ~is_live.any()], 0.03, axis=1)
    is_line = (steadiness > STEADY) & (lowest > NEVER_BELOW * amplitudes)
    is_inside = abs(np.median(drifts[best])) < 0.9 * WIDEST_DRIFT
    if not (is_inside and (is_line[:2].any() or is_line.sum() > 2)):
        return None
    drift = np.interp(np.arange(frames), probes * PROBE_STEP + size / 2, drifts[best])
    return float(steadiness @ is_line), mains, 2 * np.pi * np.cumsum(drift) / FRAME_RATE


def _turn(mains: int, phase: np.ndarray, length: int, sample_rate: int) -> np.ndarray:
    time = np.arange(length) / sample_rate
    angles = 2 * np.pi * (mains * time % 1) + np.interp(time * FRAME_RATE, range(len(phase)), phase)
    return np.cos(angles, dtype=np.float32) + 1j * np.sin(angles, dtype=np.float32)


def _phasors(low: np.ndarray, turns: np.ndarray, count: int) -> np.ndarray:
    """(harmonic, frame); 0 in digital silence. Frame n is centred n hops after the start."""
    hop = LOW_RATE // FRAME_RATE
    taper = np.hanning(4 * hop + 1)[:-1].astype(np.complex64).reshape(4, hop) / (2 * hop)
    shifted, back, rows = low.astype(np.complex64), turns.conj(), []
    for _ in range(count):
        shifted *= back
        parts = np.pad(shifted, (2 * hop, 2 * hop + -len(low) % hop)).reshape(-1, hop) @ taper.T
        rows.append(sum(parts[n : len(parts) - 3 + n, n] for n in range(4)))
    phasors = np.array(rows, complex)
    phasors[:, :2] = phasors[:, -3:] = 0  # their frames reach past the ends
    return phasors


def _quiet_weights(phasors: np.ndarray) -> np.ndarray:
    power, is_live = abs(phasors) ** 2, phasors[0] != 0
    quiet = np.quantile(power[:, is_live | ~is_live.any()], 0.25, axis=1)[:, None]
    return np.asarray(is_live / (_averaged(power, 2) + quiet + 1e-20))


def _lines(phasors: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each harmonic's slow part, shrunk where it is in doubt; and weights from what that leaves."""
    total = _averaged(weights, AMPLITUDE_FRAMES) + 1e-20
    lines = _averaged(weights * phasors, AMPLITUDE_FRAMES) / total
    left = _averaged(abs(phasors - lines) ** 2, 3) + 1e-5 * abs(lines) ** 2 + 1e-20
    weights = (phasors[0] != 0) / left
    clarity = np.median(abs(lines) ** 2 * _averaged(weights, AMPLITUDE_FRAMES), axis=1)
    clarity *= AMPLITUDE_FRAMES / 2 / CLEAR  # about so many frames are independent
    return lines * np.where(clarity > 1, clarity / (1 + clarity), 0)[:, None], weights


def _averaged(rows: np.ndarray, reach: int) -> np.ndarray:
    taper = np.hanning(2 * reach + 3)[1:-1] / (reach + 1)
    return np.array([np.convolve(row, taper)[reach : reach + len(row)] for row in rows])
