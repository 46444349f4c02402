"""How many sources a recording holds: its sightings, linked through time into voices.

The sighting that the voices so far explain least starts the next voice, which is then followed from
look to look, so that a talker who walks stays one voice. Voices are compared band by band: a frame
of vowels and one of hisses come from the same place although they share few bands.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, zip_longest

import numpy as np

from bsscli.recipe.sightings import Sightings

SAME_VOICE = 0.65  # the least likeness at which a sighting continues a voice
INERTIA = 0.5  # how much of its signature a voice keeps at each sighting
WITNESSES = 3  # the sightings whose mean is a voice's strength
LOOKS_PER_WITNESS = 400  # a long recording needs more: it has more chances to mislead
MOST_VOICES = 12
SPARE_VOICES = 2  # they are found only roughly in order of strength

# Strengths, as shares of the first voice's. Echo makes false voices that fade away gradually,
# so a weak voice is believed if those after it are much weaker still.
LIKELY, POSSIBLE, FAINT = 0.39, 0.33, 0.2
DROP, CLEAR_DROP = 3, 5
WEAKEST_FIRST = 0.05  # a first voice that is weaker is noise, and no measure for the others


@dataclass(frozen=True)
class Voice:
    novelty: np.ndarray  # (look, sighting): what it adds to the voices before; 0 if not its own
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


def count_sources(sightings: Sightings) -> Count:
    strengths: list[float] = []
    for voice in islice(find_voices(sightings), MOST_VOICES + 1):
        strengths.append(voice.strength)
        measure = max(*strengths, WEAKEST_FIRST)
        if voice.strength < POSSIBLE / DROP * measure:
            break
    return Count(tuple(sorted((strength / measure for strength in strengths), reverse=True)))


def telling_moments(sightings: Sightings, sources: int) -> list[int]:
    """Samples at which each voice in turn is heard best, then second best, and so on."""
    moments = np.median(sightings.moments, axis=2).astype(int).ravel()
    rankings = [
        moments[np.argsort(-voice.novelty, axis=None)[: np.count_nonzero(voice.novelty)]]
        for voice in strongest_voices(sightings, sources)
    ]
    return [int(moment) for row in zip_longest(*rankings) for moment in row if moment is not None]


def strongest_voices(sightings: Sightings, count: int) -> list[Voice]:
    voices = islice(find_voices(sightings), count + SPARE_VOICES)
    return sorted(voices, key=lambda voice: -voice.strength)[:count]


def find_voices(sightings: Sightings) -> Iterator[Voice]:
    """The most distinct first, until every sighting has a voice."""
    signatures = sightings.signatures
    energy = np.einsum("lsbe,lsbe->lsb", signatures, signatures)
    explained = np.zeros_like(energy)
    free = np.ones(energy.shape[:2], bool)
    witnesses = WITNESSES + len(signatures) // LOOKS_PER_WITNESS
    while free.any():
        novelty = np.maximum((energy - explained).mean(axis=2), 1e-12) * free
        look, sighting = np.unravel_index(novelty.argmax(), novelty.shape)
        path, own = _follow(signatures, np.sqrt(energy), int(look), int(sighting))
        yield Voice(novelty * own, float(np.sort(novelty * own, axis=None)[-witnesses:].mean()))
        free &= ~own
        path /= np.linalg.norm(path, axis=2, keepdims=True) + 1e-12
        along = np.einsum("lsbe,lbe->lsb", signatures, path)
        explained = np.maximum(explained, along.clip(min=0) ** 2)


def _follow(
    signatures: np.ndarray, lengths: np.ndarray, start: int, sighting: int
) -> tuple[np.ndarray, np.ndarray]:
    """Both ways in time: the voice's signature at each look, and which sightings are its own."""
    path, own = np.empty_like(signatures[:, 0]), np.zeros(signatures.shape[:2], bool)
    own[start, sighting] = True
    for looks in (range(start, len(path)), range(start, -1, -1)):
        voice = signatures[start, sighting]
        for look in looks:
            if_alike = lengths[look] @ np.sqrt(np.einsum("be,be->b", voice, voice))
            likeness = np.einsum("sbe,be->s", signatures[look], voice) / (if_alike + 1e-12)
            best = likeness.argmax()
            if likeness[best] > SAME_VOICE:
                voice = INERTIA * voice + (1 - INERTIA) * signatures[look, best]
                own[look, best] = True
            path[look] = voice
    return path, own
