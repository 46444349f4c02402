"""How many sources a recording holds: its single-source zones, linked through time into voices.

The zone that the voices so far explain least starts the next voice, which is then followed from
segment to segment, so that a talker who walks stays one voice. Voices are compared band by band:
a frame of vowels and one of hisses come from the same place although they share few bands.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from bsscli.pipeline.segment.single_source_zones import Zones

SAME_VOICE = 0.65  # the least likeness at which a zone continues a voice
INERTIA = 0.5  # how much of its feature a voice keeps at each zone
WITNESSES = 3  # the zones whose mean is a voice's strength
SEGMENTS_PER_WITNESS = 400  # a long recording needs more: it has more chances to mislead
MOST_VOICES = 12
SPARE_VOICES = 2  # they are found only roughly in order of strength

# Strengths, as shares of the first voice's. Reverberation makes false voices that fade away
# gradually, so a weak voice is believed if those after it are much weaker still.
LIKELY, POSSIBLE, FAINT = 0.39, 0.33, 0.2
DROP, CLEAR_DROP = 3, 5  # times stronger than the next
WEAKEST_FIRST = 0.05  # a first voice that is weaker is noise, and no measure for the others


@dataclass(frozen=True)
class Voice:
    novelty: np.ndarray  # (segment, zone): what it adds to the voices before; 0 if not its own
    strength: float


@dataclass(frozen=True)
class Count:
    strengths: tuple[float, ...]  # falling; any others are weaker

    @property
    def sources(self) -> int:
        believed = (
            number
            for number, strength in enumerate(self.strengths[:MOST_VOICES], 1)
            if strength > LIKELY or strength > max(POSSIBLE, DROP * self._strength(number + 1))
        )
        return max(believed, default=1)

    def is_clearly_above(self, stems: int) -> bool:
        last, after = self._strength(self.sources), self._strength(self.sources + 1)
        return self.sources > stems and last > max(LIKELY, CLEAR_DROP * after)

    def is_clearly_below(self, stems: int) -> bool:
        """One source among three or more may be faint: a bass, say, which fills few bands."""
        return stems > 1 and self._strength(max(2, stems - 1)) < FAINT * self._strength(1)

    def _strength(self, number: int) -> float:
        return self.strengths[number - 1] if number <= len(self.strengths) else 0


def count_sources(zones: Zones) -> Count:
    strengths: list[float] = []
    for voice in islice(find_voices(zones), MOST_VOICES + 1):
        strengths.append(voice.strength)
        measure = max(*strengths, WEAKEST_FIRST)
        if voice.strength < POSSIBLE / DROP * measure:
            break
    return Count(tuple(sorted((strength / measure for strength in strengths), reverse=True)))


def strongest_voices(zones: Zones, count: int) -> list[Voice]:
    voices = islice(find_voices(zones), count + SPARE_VOICES)
    return sorted(voices, key=lambda voice: -voice.strength)[:count]


def find_voices(zones: Zones) -> Iterator[Voice]:
    """The most distinct first, until every zone has a voice."""
    features = zones.features
    energy = np.einsum("lsbe,lsbe->lsb", features, features)
    explained = np.zeros_like(energy)
    free = np.ones(energy.shape[:2], bool)
    witnesses = WITNESSES + len(features) // SEGMENTS_PER_WITNESS
    while free.any():
        novelty = np.maximum((energy - explained).mean(axis=2), 1e-12) * free
        segment, zone = np.unravel_index(novelty.argmax(), novelty.shape)
        path, own = _follow(features, np.sqrt(energy), int(segment), int(zone))
        yield Voice(novelty * own, float(np.sort(novelty * own, axis=None)[-witnesses:].mean()))
        free &= ~own
        path /= np.linalg.norm(path, axis=2, keepdims=True) + 1e-12
        along = np.einsum("lsbe,lbe->lsb", features, path)
        explained = np.maximum(explained, along.clip(min=0) ** 2)


def _follow(
    features: np.ndarray, lengths: np.ndarray, start: int, zone: int
) -> tuple[np.ndarray, np.ndarray]:
    """Both ways in time: the voice's feature at each segment, and which zones are its own."""
    path, own = np.empty_like(features[:, 0]), np.zeros(features.shape[:2], bool)
    own[start, zone] = True
    for segments in (range(start, len(path)), range(start, -1, -1)):
        voice = features[start, zone]
        for segment in segments:
            if_alike = lengths[segment] @ np.sqrt(np.einsum("be,be->b", voice, voice))
            likeness = np.einsum("sbe,be->s", features[segment], voice) / (if_alike + 1e-12)
            best = likeness.argmax()
            if likeness[best] > SAME_VOICE:
                voice = INERTIA * voice + (1 - INERTIA) * features[segment, best]
                own[segment, best] = True
            path[segment] = voice
    return path, own
