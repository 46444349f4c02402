"""Whose microphone a sound belongs to, when only that sound has been heard so far.

Level cannot tell, since the tracks' gains are unknown. But the own microphone hears a sound first,
and the others hear it again and again from the walls: their correlation with it has a tail after
its peak, and none before.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from bsscli.methods.echo.delay import correlation

REACH = 0.4  # seconds; a wireless loudspeaker's echo can come so late
BEYOND_CHANCE = 11  # standard deviations; unrelated instruments in one key have reached 10
BLOCK = 0.016  # seconds, over which a whitened sound's power is even
SAME_PLACE = 0.0003  # seconds; a shorter lag means one microphone, or a copy
TAIL = (0.002, 0.06)  # seconds from the peak
# Each cue gives one vote at: dB of tail over its mirror image; seconds of lag; dB of level.
# A lag gives a second where it is too long for any radio microphone, and so means a loudspeaker.
TAIL_VOTE, LAG_VOTES, LEVEL_VOTE = 3, (0.001, 0.15), 12
MAJORITY = 0.7  # votes


class Arrival(NamedTuple):
    source: int
    track: int
    lag: float  # seconds


def find_arrivals(white: np.ndarray, power: np.ndarray, sample_rate: int) -> list[Arrival]:
    """The sounds that clearly go from one track into others, and that no other track had first.

    `white` is (track, sample), whitened, and `power` is each track's before that.
    """
    found = []
    for a, b in combinations(range(len(white)), 2):
        heights = correlation(white[b], white[a], round(REACH * sample_rate), sample_rate)[-1]
        heights /= _unevenness(white[b], white[a], len(heights) // 2, sample_rate)
        if heights.max() < BEYOND_CHANCE:
            continue
        lag = (heights.argmax() - len(heights) // 2) / sample_rate
        votes = _tail_decibels(heights, sample_rate) / TAIL_VOTE
        votes += np.clip(lag / np.array(LAG_VOTES), -1, 1).sum()
        votes += np.clip(10 * np.log10(power[a] / power[b]) / LEVEL_VOTE, -1, 1)
        if abs(lag) > SAME_PLACE and abs(votes) > MAJORITY:
            found.append(Arrival(a, b, lag) if votes > 0 else Arrival(b, a, -lag))
    second_hand = {each.track for each in found}
    return [each for each in found if each.source not in second_hand]


def _unevenness(heard: np.ndarray, played: np.ndarray, reach: int, sample_rate: int) -> np.ndarray:
    """Short sounds overlap at few lags, and there chance is larger than the mean by this factor."""
    block = round(BLOCK * sample_rate)
    a, b = (np.add.reduceat(x**2, np.arange(0, len(x), block)) for x in (heard, played))
    lags = block * np.arange(1 - len(a), len(a))
    variance = np.interp(np.arange(-reach, reach + 1), lags, np.correlate(a, b, "full"))
    return np.asarray(np.sqrt(np.maximum(variance / (variance.mean() + 1e-30), 1)))


def _tail_decibels(heights: np.ndarray, sample_rate: int) -> float:
    offsets = np.arange(*(round(seconds * sample_rate) for seconds in TAIL))
    after, before = (
        np.mean(heights.take(heights.argmax() + sign * offsets, mode="clip") ** 2)
        for sign in (1, -1)
    )
    return float(10 * np.log10((after + 1e-9) / (before + 1e-9)))
