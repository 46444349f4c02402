"""Microphones that each stand close to a source of their own, as in a podcast or a band."""

from itertools import combinations

import numpy as np

from bsscli.dsp.coherence import correlations, gcc_phat
from bsscli.dsp.filters import peak_gain
from bsscli.dsp.stft import Stft
from bsscli.pipeline.scan.levels import Levels
from bsscli.pipeline.screen.array_channels import ChannelExcerpt
from bsscli.pipeline.screen.roles import Roles

SIDE_BY_SIDE = 0.001  # seconds between the capsules of a stereo microphone
SHARED = 0.3  # the correlation's peak, of at most 1, from which two tracks share much sound
SPREAD = 12  # dB within which the levels of one microphone's channels keep together
LOUD = 0.5  # of a track's usual amplitude

WINDOW_SECONDS = 0.064
HIGHEST_HERTZ = 4000
MOST_MICROPHONES = 6  # that are looked at; the pairs grow with its square
FAVOURED = 6  # dB over the other microphone
CLEAR_PEAK = 0.25  # of at most 1; unrelated sound stays below
LEVEL_GAP = 12  # dB
TIME_GAP = 0.0017  # seconds: there and back between microphones 30 cm apart


def group_by_microphone(roles: Roles, levels: Levels, heard: ChannelExcerpt) -> list[list[int]]:
    """The indices of copies, and of a stereo microphone, go together. Mixes are left out."""
    if not heard.samples.size:
        return [[index] for index in roles.used]
    lags, heights = correlations(heard.samples, heard.sample_rate)
    shared = heights[:, :, abs(lags) <= SIDE_BY_SIDE].max(axis=2)
    groups: list[list[int]] = []
    for column, own in enumerate(shared):
        # A mix holds, with no delay, two tracks that do not hold each other.
        if any(shared[pair] < SHARED / 2 for pair in combinations(np.flatnonzero(own > SHARED), 2)):
            roles.leave_out({heard.indices[column]: "is a mix"})
            continue
        for group in groups:
            pair = heard.named([column, group[0]])
            if own[group[0]] > SHARED and _spread(levels.powers[pair]) < SPREAD:
                group.append(column)
                break
        else:
            groups.append([column])
    return [heard.named(group) for group in groups]


def _spread(powers: np.ndarray) -> float:
    """How far the difference of two tracks' levels moves while either is loud, in dB."""
    loudest = np.sqrt(powers.max(axis=0))
    first, second = 10 * np.log10(powers[:, loudest >= LOUD * loudest.mean()])
    return float(np.ptp(np.quantile(first - second, [0.02, 0.98])))


def has_own_microphones(samples: np.ndarray, sample_rate: int) -> bool:
    """Whether a (sample, channel) excerpt looks like one microphone for each source.

    Between two such microphones, nearly every sound is much louder at one, and reaches that one
    first. An array lacks the difference in level, and a coincident pair that in time. Both are
    taken between the sounds that favour either microphone, so gains and time offsets cancel.
    """
    stft, bins = Stft.of_about(WINDOW_SECONDS * sample_rate), round(HIGHEST_HERTZ * WINDOW_SECONDS)
    spectra = []
    for channel in samples.T[:MOST_MICROPHONES]:
        spectrum = stft.analyse(channel[:, None] / peak_gain(channel))[0, :, 2:bins].copy()
        spectrum *= 1 / (spectrum.view(np.float32).std() + 1e-20)
        spectra.append(spectrum)
    apart: set[int] = set()
    for m, k in combinations(range(len(spectra)), 2):
        if _are_apart(spectra[m], spectra[k], sample_rate / stft.window):
            apart |= {m, k}
    return len(apart) > len(spectra) / 2


def _are_apart(first: np.ndarray, second: np.ndarray, bin_hertz: float) -> bool:
    """Whether the cells that favour each of two (frame, bin) spectra differ in level and time."""
    powers = np.square(abs(first)) + 1e-12, np.square(abs(second)) + 1e-12
    decibels, weights = 10 * np.log10(powers[0] / powers[1]), np.sqrt(powers[0] + powers[1])
    sides = (weights * (sign * decibels > 0) for sign in (1, -1))
    above, below = ((side * decibels).sum() / (side.sum() + 1e-20) for side in sides)
    if above - below <= LEVEL_GAP:
        return False
    cross = second * first.conj() * (1 / weights)
    sums = [cross.sum(axis=0, where=sign * decibels > FAVOURED) for sign in (1, -1)]
    (later, earlier), heights = gcc_phat(np.array(sums), bin_hertz)
    return bool(heights.min() > CLEAR_PEAK and later - earlier > TIME_GAP)
