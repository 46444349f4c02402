"""Mixtures with known sources, made from nothing but a seed. The tests use them too."""

from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve, lfilter

SPEED_OF_SOUND = 343.0


class Scene(NamedTuple):
    mixture: np.ndarray  # (sample, microphone)
    images: np.ndarray  # (sample, source, microphone)
    rate: int

    @property
    def references(self) -> np.ndarray:
        """Each source as the first microphone hears it: (sample, source)."""
        return self.images[:, :, 0]


def babble(rng: np.random.Generator, length: int, rate: int) -> np.ndarray:
    """A speech-like signal: syllables of gliding harmonics and breath, with pauses between."""
    signal = np.zeros(length)
    pitch = rng.uniform(100, 240)
    start = int(rng.uniform(0, 0.1) * rate)
    while start < length:
        size = int(rng.uniform(0.1, 0.35) * rate)
        glide = pitch * np.linspace(*rng.uniform(0.8, 1.25, 2), size)
        pulses = np.diff(np.floor(np.cumsum(glide) / rate), prepend=0)
        syllable = pulses + 0.03 * rng.standard_normal(size)
        for formant in rng.uniform((300, 1000, 2300), (900, 2200, 3400)):
            pole = np.exp((2j * np.pi * formant - 500) / rate)
            resonance = lfilter([1], np.poly([pole, pole.conj()]).real, syllable)
            syllable = syllable / syllable.std() + resonance / resonance.std()
        syllable *= np.hanning(size) * rng.uniform(0.3, 1) / syllable.std()
        signal[start : start + size] = syllable[: length - start]
        start += size + int(rng.exponential(0.1) * rate)
    return signal


def room_response(rng: np.random.Generator, rate: int, delay: float, t60: float) -> np.ndarray:
    """A direct path `delay` seconds late, then a decaying noise tail 10 dB below it."""
    time = np.arange(int((t60 + 0.02) * rate)) / rate
    response = np.sinc((time - 0.005 - delay) * rate)
    if t60:
        tail = rng.standard_normal(len(time)) * 10 ** (-3 * time / t60) * (time > 0.01)
        response += 0.3 * tail / np.linalg.norm(tail)
    return response


def make_scene(
    sources: int = 2,
    microphones: int | None = None,
    *,
    seconds: float = 4,
    rate: int = 16000,
    t60: float = 0.1,
    spacing: float = 0.08,
    seed: int = 0,
) -> Scene:
    """Talkers spread before a line of microphones, with faint sensor noise."""
    rng = np.random.default_rng(seed)
    microphones = microphones or sources
    length = int(seconds * rate)
    images = np.empty((length, sources, microphones))
    for source, sine in enumerate(np.linspace(-0.8, 0.7, sources)):
        dry = babble(rng, length, rate)
        for microphone in range(microphones):
            delay = microphone * spacing * sine / SPEED_OF_SOUND
            response = room_response(rng, rate, delay, t60)
            images[:, source, microphone] = fftconvolve(dry, response)[:length]
    images *= 0.05 / images[:, :, :1].std(axis=0)
    mixture = images.sum(axis=1) + 1e-4 * rng.standard_normal((length, microphones))
    return Scene(mixture, images, rate)
