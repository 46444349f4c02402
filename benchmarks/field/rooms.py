"""Rooms computed with pyroomacoustics, and what microphones hear in them."""

import numpy as np
import pyroomacoustics as pra
from scipy import signal

RATE = 16000
SPEED_OF_SOUND = 343.0


class Room:
    def __init__(self, rng: np.random.Generator, t60: float) -> None:
        self.size = rng.uniform([5, 4, 2.6], [7, 5.5, 3.1])
        self.centre = np.array([*(self.size[:2] / 2 + rng.uniform(-0.3, 0.3, 2)), 1.2])
        self.absorption, self.order = pra.inverse_sabine(t60, self.size)
        self.patterns: list | None = None  # of the microphones, where they are not omnidirectional

    def at(self, radius: float, angle: float, height: float = 0.0) -> np.ndarray:
        return self.centre + np.array([radius * np.cos(angle), radius * np.sin(angle), height])

    def response(self, source: np.ndarray, mics: np.ndarray) -> np.ndarray:
        """(tap, mic)"""
        room = pra.ShoeBox(
            self.size,
            fs=RATE,
            materials=pra.Material(self.absorption),
            max_order=min(self.order, 45),
        )
        room.add_source(source).add_microphone_array(
            mics.T, directivity=self.patterns
        ).compute_rir()
        taps = max(len(row[0]) for row in room.rir)
        return np.stack([np.pad(row[0], (0, taps - len(row[0]))) for row in room.rir], axis=1)

    def still(self, sound: np.ndarray, source: np.ndarray, mics: np.ndarray) -> np.ndarray:
        return signal.fftconvolve(sound[:, None], self.response(source, mics), axes=0)[: len(sound)]

    def moving(
        self, sound: np.ndarray, stops: np.ndarray, path: np.ndarray, mics: np.ndarray
    ) -> np.ndarray:
        """`path` has for each sample a fractional index into `stops`, which lie close together."""
        heard = np.zeros((len(sound), len(mics)))
        for index, stop in enumerate(stops):
            share = np.maximum(0, 1 - abs(path - index))
            if (span := np.flatnonzero(share * sound)).size:
                first, last = span[0], span[-1] + 1
                part = signal.fftconvolve(
                    (share * sound)[first:last, None], self.response(stop, mics), axes=0
                )
                heard[first : first + len(part)] += part[: len(heard) - first]
        return heard


def diffuse_noise(mics: np.ndarray, length: int, rng: np.random.Generator) -> np.ndarray:
    """Steady noise from all directions, falling like a room's own above 200 Hz. Power 1."""
    noise = signal.stft(rng.standard_normal((len(mics), length + 512)), nperseg=512)[2]
    hertz = np.fft.rfftfreq(512, 1 / RATE)
    distances = np.linalg.norm(mics[:, None] - mics, axis=2)
    coherence = np.sinc(2 * hertz[:, None, None] * distances / SPEED_OF_SOUND)
    root = np.linalg.cholesky(coherence + 1e-3 * np.eye(len(mics)))
    noise = np.einsum("fij,jft->ift", root, noise) / np.sqrt(1 + hertz / 200)[:, None] ** 1.5
    noise = signal.istft(noise, nperseg=512)[1].T[:length]
    return noise / noise.std()


def ring(room: Room, count: int, radius: float) -> np.ndarray:
    return np.array([room.at(radius, 2 * np.pi * m / count, -0.35) for m in range(count)])


def seats(count: int, rng: np.random.Generator) -> np.ndarray:
    return 2 * np.pi * (np.arange(count) + rng.uniform(-0.2, 0.2, count)) / count + rng.uniform(
        0, 7
    )


def levelled(images: np.ndarray, rng: np.random.Generator, spread_db: float) -> np.ndarray:
    """(source, sample, mic), each within `spread_db` of equal at the first microphone."""
    gains = 10 ** (rng.uniform(-spread_db, spread_db, len(images)) / 20) / images[:, :, 0].std(
        axis=1
    )
    return 0.03 * images * gains[:, None, None]


def heard(
    room: Room,
    sounds: np.ndarray,
    places: list,
    mics: np.ndarray,
    rng: np.random.Generator,
    spread_db: float = 0,
) -> np.ndarray:
    images = [room.still(sound, place, mics) for sound, place in zip(sounds, places, strict=True)]
    return levelled(np.array(images), rng, spread_db)
