"""A call on a loudspeaker: the user's voice, the system's sound, and that sound's echo."""

import numpy as np
from tables import NOISE, RATE, heard, voices

VOICE, FAR = voices(2, 16, overlap=0.7)
TIME = np.arange(len(FAR)) / RATE
OWN = heard(VOICE, 1, 0, 1) + NOISE * np.random.default_rng(2).standard_normal(len(TIME))


def echo_of(sound, gain=0.7, late=0.08, seed=3):
    """`late` is in seconds, and may have a value for each sample."""
    fine = np.fft.irfft(np.fft.rfft(sound), 32 * len(sound)) * 32
    played = np.interp(TIME - late, np.arange(len(fine)) / (32 * RATE), fine, left=0)
    return heard(played, gain, 0.001, seed)
