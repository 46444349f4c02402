"""Conversations before small recorders, with talkers who may change seats."""

import numpy as np
from scenes import SPEED_OF_SOUND, Scene, babble, room_response
from scipy.signal import fftconvolve


def spaced(*places):
    """Omnidirectional microphones along a line: for an angle, each one's delay and gain."""
    return lambda angle: [(place * np.sin(angle) / SPEED_OF_SOUND, 1) for place in places]


def xy(angle):
    return [(0, 0.5 + 0.5 * np.cos(angle - aim)) for aim in (-np.pi / 4, np.pi / 4)]


def mid_side(angle):
    return [(0, 0.5 + 0.5 * np.cos(angle)), (0, np.sin(angle))]


PAIR = spaced(0, 0.1)


def conversation(turns, recorder=PAIR, *, seconds=1.5, rate=16000, seed=0):
    """Each turn maps the talkers who speak in it to their angle in degrees."""
    rng, size = np.random.default_rng(seed), int(seconds * rate)
    talkers = 1 + max(talker for turn in turns for talker in turn)
    images = np.zeros((size * len(turns), talkers, len(recorder(0))))
    for talker in range(talkers):
        dry = babble(rng, len(images), rate)
        for angle in sorted({turn[talker] for turn in turns if talker in turn}):
            said = dry * np.repeat([turn.get(talker) == angle for turn in turns], size)
            for microphone, (delay, gain) in enumerate(recorder(np.radians(angle))):
                echo = 0.3 * room_response(rng, rate, delay, 0.1)
                echo[: int(0.01 * rate)] *= gain / 0.3
                images[:, talker, microphone] += fftconvolve(said, echo)[: len(images)]
    images *= 0.05 / images.std()
    return Scene(images.sum(axis=1) + 1e-4 * rng.standard_normal(images[:, 0].shape), images, rate)


def in_turns(angles, rounds=1):
    return [{talker: angle} for talker, angle in enumerate(angles)] * rounds
