"""Scenes in which talkers change places, at a low sample rate that is quick to separate."""

import numpy as np
from scenes import SPEED_OF_SOUND, Scene, babble, room_response
from scipy.signal import fftconvolve

RATE = 4000
SPACING = 0.1


def talk(seconds, turns=None, talkers=2, seed=0):
    """(talker, sample). `turns` names who speaks in each 2 s in turn; "-" is a pause."""
    rng = np.random.default_rng(seed)
    dry = np.array([babble(rng, seconds * RATE, RATE) for _ in range(talkers)])
    if turns:
        speaker = np.resize(list(turns), seconds // 2).repeat(2 * RATE)
        dry *= [speaker == "ABC"[n] for n in range(talkers)]
    return dry


def heard_from(sound, sine, microphones, echo):
    """(sample, microphone). One `echo` is one set of reflections."""
    rng = np.random.default_rng(echo)
    delays = np.arange(microphones) * SPACING * sine / SPEED_OF_SOUND
    responses = [room_response(rng, RATE, delay, 0.08) for delay in delays]
    return np.stack([fftconvolve(sound, h)[: len(sound)] for h in responses], axis=1)


def scene_of(images):
    images = 0.05 * np.stack(images, axis=1)
    noise = 1e-4 * np.random.default_rng(9).standard_normal(images[:, 0].shape)
    return Scene(images.sum(axis=1) + noise, images, RATE)


def jumping(dry, places, moments=(), microphones=2):
    """`places` has each talker's sine of direction, before the first moment and after each."""
    part = np.searchsorted(np.array(moments) * RATE, np.arange(dry.shape[1]), side="right")
    return scene_of(
        [
            sum(
                heard_from(sound * (part == i), sines[n], microphones, round(100 * sines[n]) + 100)
                for i, sines in enumerate(places)
            )
            for n, sound in enumerate(dry)
        ]
    )


def walking(dry, microphones=2, stops=5):
    """The second talker drifts through some places, each with an echo of its own."""
    path = np.linspace(0, stops - 1, dry.shape[1])
    walker = sum(
        heard_from(dry[1] * np.clip(1 - abs(path - i), 0, 1), sine, microphones, i)
        for i, sine in enumerate(np.linspace(0, 0.9, stops))
    )
    return scene_of([heard_from(dry[0], -0.8, microphones, 50), walker])


def gain(scene, stems):
    """The mean rise in SNR, in dB, with one pairing of (sample, source) stems for all the time."""
    truth = scene.references
    before = ((scene.mixture[:, :1] - truth) ** 2).sum(axis=0)
    errors = (((pairing - truth) ** 2).sum(axis=0) for pairing in (stems, stems[:, ::-1]))
    return max(np.mean(10 * np.log10(before / error)) for error in errors)
