"""Mixtures made from a given one: kinds that fixed filters cannot separate, and deceptive ones."""

import numpy as np
from cases import Case
from scenes import SPEED_OF_SOUND, room_response
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve

SPACING, T60 = 0.08, 0.25  # metres between the two microphones; seconds
STEPS = 20  # places on a moving source's way


def crowded(case: Case, rng: np.random.Generator) -> Case:
    """Three to five sources on two microphones."""
    sources = _sources(case, rng.integers(3, 6))
    sines = np.linspace(-0.9, 0.9, len(sources))
    images = [_heard(*placed, case.rate, rng) for placed in zip(sources, sines, strict=True)]
    return _mixed(images, case.rate)


def moving(case: Case, rng: np.random.Generator) -> Case:
    """Two sources that change sides."""
    steps = np.linspace(0, STEPS - 1, len(case.mixture))[:, None]
    images = [
        sum(
            np.maximum(0, 1 - abs(steps - step)) * _heard(source, sine, case.rate, rng)
            for step, sine in enumerate(np.linspace(side, -side, STEPS))
        )
        for source, side in zip(_sources(case, 2), (-0.9, 0.9), strict=True)
    ]
    return _mixed(images, case.rate)


def drifting(case: Case, rng: np.random.Generator) -> Case:
    """Every microphone but the first on a clock that is 50 to 500 ppm slow."""
    mixture, time = case.mixture.copy(), np.arange(len(case.mixture))
    for channel in mixture.T[1:]:
        channel[:] = CubicSpline(time, channel)(time * (1 - rng.uniform(50e-6, 500e-6)))
    return case._replace(mixture=mixture)


def panned(case: Case, rng: np.random.Generator) -> Case:
    """A studio mix: four to six sources panned across two channels."""
    sources = _sources(case, rng.integers(4, 7))
    angles = rng.permutation(np.linspace(0.1, 0.9, len(sources))) * np.pi / 2
    gains = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    return _mixed([np.outer(*pair) for pair in zip(sources, gains, strict=True)], case.rate)


def taking_turns(case: Case, rng: np.random.Generator) -> Case:
    """An interview. It is easy, but in each turn the other stem holds nothing except leakage."""
    turn = np.arange(len(case.mixture)) * 4 // len(case.mixture) % 2
    return _apart([source * (turn == n) for n, source in enumerate(_sources(case, 2))], case, rng)


def hissing(case: Case, rng: np.random.Generator) -> Case:
    """Two white noises that swell and fade. They differ, but overlap at every time and pitch."""
    time = np.arange(len(case.mixture)) / case.rate
    swells = [1.1 + np.sin(2 * np.pi * hertz * time) for hertz in rng.uniform((0.3, 1.5), (1, 4))]
    return _apart([swell * rng.standard_normal(len(time)) for swell in swells], case, rng)


DECEPTIVE = (taking_turns, hissing)
HOPELESS = (crowded, moving, drifting, panned)


def _sources(case: Case, count: int) -> list[np.ndarray]:
    """The case's own, and then the same again from other points in time."""
    length, own = case.references.shape
    return [np.roll(case.references[:, n % own], n // own * length // 3) for n in range(count)]


def _heard(source: np.ndarray, sine: float, rate: int, rng: np.random.Generator) -> np.ndarray:
    """(sample, microphone), from the direction with that sine."""
    delays = (0, SPACING * sine / SPEED_OF_SOUND)
    responses = np.stack([room_response(rng, rate, delay, T60) for delay in delays], axis=1)
    return fftconvolve(source[:, None], responses, axes=0)[: len(source)]


def _apart(pair: list[np.ndarray], case: Case, rng: np.random.Generator) -> Case:
    left, right = pair
    return _mixed(
        [_heard(left, -0.7, case.rate, rng), _heard(right, 0.5, case.rate, rng)], case.rate
    )


def _mixed(images: list[np.ndarray], rate: int) -> Case:
    return Case(sum(images), np.stack([image[:, 0] for image in images], axis=1), rate)
