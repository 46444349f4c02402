"""Conversations on a microphone each, as recorders with planted clocks would take them."""

from functools import cache

import numpy as np
from scenes import babble, room_response
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve, resample_poly

from bsscli.recording import ArrayRecording

RATE = 8000


@cache
def conversation(seconds=24, talkers=2, *, turn=3, seed=0):
    """(sample, microphone). The talkers take turns, and reach each other's microphones late."""
    rng = np.random.default_rng(seed)
    length = seconds * RATE
    tracks = 1e-4 * rng.standard_normal((length, talkers))
    whose_turn = np.arange(length) // (turn * RATE) % talkers
    for talker in range(talkers):
        voice = 0.1 * babble(rng, length, RATE) * (whose_turn == talker)
        for microphone in range(talkers):
            gain, delay = (1, 0) if microphone == talker else (0.3, rng.uniform(0.002, 0.004))
            response = gain * room_response(rng, RATE, delay, t60=0.2)
            tracks[:, microphone] += fftconvolve(voice, response)[:length]
    return tracks


def moments(start, seconds, ppm=0, *, rate=RATE, drops=(), wander=0):
    """When a recorder takes each sample. `wander` is the ppm by which it speeds up to the end."""
    own = np.arange(round(seconds * rate)) / rate
    lost = sum(size * (own >= time) for time, size in drops)
    return start + own / (1 + ppm * 1e-6) - wander * 1e-6 * own**2 / (2 * seconds) + lost


def record(sound, times, rate=RATE):
    """The (sample,) or (sample, channel) sound at these times, by none of the product's means."""
    fine = resample_poly(sound.reshape(len(sound), -1), 8, 1, window=("kaiser", 10))
    spline = CubicSpline(np.arange(len(fine)) / (8 * RATE), fine, extrapolate=False)
    return ArrayRecording(np.nan_to_num(spline(times)), rate)


def as_files(tracks):
    return [ArrayRecording(track[:, None], RATE) for track in tracks.T]
