"""Talkers round a table with a microphone each, and what each microphone should keep."""

from functools import cache

import numpy as np
from scenes import babble, room_response
from scipy.signal import fftconvolve

RATE = 8000
NOISE = 1e-4


@cache
def voices(talkers=2, seconds=12, *, turn=2, overlap=0.3):
    """(talker, sample): they take turns, and each starts before the last has ended."""
    rng, length = np.random.default_rng(0), seconds * RATE
    time = np.arange(length) / RATE
    return np.array([
        0.1 * babble(rng, length, RATE) * ((time - n * turn) % (talkers * turn) < turn + overlap)
        for n in range(talkers)
    ])  # fmt: skip


def heard(voice, gain, delay, seed):
    response = room_response(np.random.default_rng(seed), RATE, delay, t60=0.1)
    return gain * fftconvolve(voice, response)[: len(voice)]


def record(sounds, homes=None, *, seed=0):
    """The tracks, and the same without bleed: (sample, microphone) twice.

    `homes` gives each sound's microphone; by default, each has its own.
    """
    homes = range(len(sounds)) if homes is None else homes
    rng = np.random.default_rng(seed)
    own = NOISE * rng.standard_normal((len(sounds[0]), max(homes) + 1))
    bleed = np.zeros_like(own)
    for sound, home in zip(sounds, homes, strict=True):
        for microphone in range(own.shape[1]):
            if microphone == home:
                own[:, home] += heard(sound, 1, 0, rng)
            else:
                bleed[:, microphone] += heard(sound, 0.25, rng.uniform(0.002, 0.004), rng)
    return own + bleed, own


def decibels(signal, reference):
    return 10 * np.log10(np.sum(signal**2, axis=0) / np.sum(reference**2, axis=0))


def gains(cleaned, tracks, own, seconds=(0, None)):
    """How many dB nearer each cleaned track is to its own sound than the untouched one."""
    part = slice(*(time and round(time * RATE) for time in seconds))
    return decibels((tracks - own)[part], (cleaned - own)[part])


def states(result):
    return [outcome.state for outcome in result.outcomes]
