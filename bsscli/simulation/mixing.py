"""From dry sources and impulse responses to a mixture and its source images. Knows no files."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import oaconvolve

from bsscli.errors import InputError

PEAK = 0.9
_BLOCK_VALUES = 2**21  # worked on at once, so that only the scene itself takes much memory


class Scene(NamedTuple):
    mixture: np.ndarray  # (sample, microphone)
    images: np.ndarray  # (sample, source, microphone)


def mix(
    sources: Sequence[np.ndarray],
    responses: Sequence[np.ndarray],
    *,
    rng: np.random.Generator,
    levels_db: Sequence[float] | float = 0,
    snr_db: float | None = None,
) -> Scene:
    """As long as the longest source. At 0 dB, sources have equal energy at the first microphone.

    Each source is (sample,) and each response (sample, microphone). The scene has the precision
    of the sources.
    """
    length, microphones = max(map(len, sources)), responses[0].shape[1]
    images = np.zeros((len(sources), length, microphones), np.result_type(np.float32, *sources))
    levels = np.broadcast_to(levels_db, len(sources))
    for index, (source, response) in enumerate(zip(sources, responses, strict=True)):
        image = images[index]
        energy = _convolve_into(image, source, response / _peak(response))
        heard = _energy(image[:, 0])
        if heard <= 1e-18 * energy:
            raise InputError(
                f"Source {index + 1} does not reach the first microphone before the scene ends. "
                "Use longer sources, or other responses."
            )
        image *= 10 ** (levels[index] / 20) / np.sqrt(heard)
    mixture = images.sum(axis=0)
    if snr_db is not None:
        level = np.sqrt(_energy(mixture) / mixture.size) * 10 ** (-snr_db / 20)
        for block in _blocks(mixture):
            block += level * rng.standard_normal(block.shape)
    peak = max(_peak(mixture), _peak(images))
    for samples in (mixture, images):
        samples /= peak  # in two steps, so that rounding cannot take it over PEAK
        samples *= PEAK
    return Scene(mixture, images.swapaxes(0, 1))


def _convolve_into(image: np.ndarray, source: np.ndarray, response: np.ndarray) -> float:
    """Fill (sample, microphone). Returns the energy of the pieces, with what the end cuts off."""
    energy, peak = 0.0, _peak(source)
    step = max(_BLOCK_VALUES // image.shape[1], len(response))
    for start in range(0, len(source), step):
        dry = source[start : start + step].astype(float) / peak
        for microphone, taps in enumerate(response.T):
            piece, place = oaconvolve(dry, taps), image[start:, microphone]
            place[: len(piece)] += piece[: len(place)]
            energy += piece @ piece
    return energy


def _blocks(samples: np.ndarray) -> list[np.ndarray]:
    return np.array_split(samples, samples.size // _BLOCK_VALUES + 1)


def _energy(samples: np.ndarray) -> float:
    return sum(float(np.square(block, dtype=float).sum()) for block in _blocks(samples))


def _peak(samples: np.ndarray) -> float:
    return float(max(samples.max(), -samples.min())) or 1.0
