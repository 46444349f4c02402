"""Finds where a channel has loud noise that the others lack: knocks, gusts, crackle, static."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bsscli.dsp.spans import find_runs, merged_spans
from bsscli.pipeline.scan.levels import BASS_BANDS, Levels, loudest_other, neighbours
from bsscli.pipeline.screen.phase_test import Evidence, busiest_frames

# A band's level, in dB above the channel's loud moments.
LOUD, LOUD_APART = -6, 0  # makes a suspect, if another microphone is close by and if none is
TAIL = -25  # a burst lasts until it has fallen to this
# Its excess, in dB above what is expected of it.
EXCESS, EXCESS_APART = 15, 25  # likewise; a suspect needs both
MARGIN = 8  # more than a real sound's, to be a suspect still
TAIL_EXCESS = 8  # less than a suspect's, while a burst dies away

STANDS_OUT = 3  # times the others' magnitude, at the points that are tested
HEARD = 0.12  # the least agreement of a real sound; the sound beneath a burst gives a little
IN_STEP = 0.6  # the least agreement of real bass at close microphones
RISE, ALIKE = 10, 0.75  # dB, and the correlation of two levels that rise and fall together
AROUND = 3  # frames
POOLED_RUNS = 16  # that are tried together
USUAL_FRAMES = 4096  # are enough to tell what is usual


def find_bursts(levels: Levels, is_usable: np.ndarray, is_close: np.ndarray) -> list[list[range]]:
    """For each channel, the samples that are spoilt. `is_usable` marks the frames without a gap."""
    decibels, bands = levels.decibels, levels.frames.band_of_bins
    usable = np.flatnonzero(is_usable)
    if not len(usable):
        return [[] for _ in decibels]
    usual = decibels[..., usable[:: max(1, len(usable) // USUAL_FRAMES)]]
    # Each microphone's own gain in each band: (channel, band, 1).
    gains = np.median(usual - np.median(usual, axis=0), axis=2, keepdims=True)
    others = loudest_other(decibels - gains)
    equaliser = 10 ** (-gains[:, bands].swapaxes(1, 2) / 20)  # (channel, 1, bin)

    bursts = []
    for channel, own in enumerate(decibels):
        level = np.where(is_usable, own - levels.loud[channel], -np.inf)
        excess = own - gains[channel] - neighbours(others[channel]).max(axis=0)
        if not is_close[channel]:
            runs = _Apart(levels, channel, level, excess, equaliser).unexplained()
        else:
            runs = _Alone(levels, channel, level, excess, equaliser).unexplained()
            excess = own - np.quantile(usual[channel], 0.7, axis=1, keepdims=True)
            excess[BASS_BANDS:] = 0
            runs += _Together(levels, channel, level, excess).unexplained()
        bursts.append(merged_spans([levels.frames.samples_of(run) for run in runs]))
    return bursts


@dataclass
class _Search(ABC):
    """Looks for loud excesses on one channel that are no real sounds."""

    levels: Levels
    channel: int
    level: np.ndarray  # (band, frame)
    excess: np.ndarray  # (band, frame)
    least_level: ClassVar = LOUD
    least_excess: ClassVar = EXCESS

    def unexplained(self) -> list[range]:
        """Runs of frames. A real sound raises the limits, which clears all suspects like it."""
        limits = np.full((len(self.level), 1), float(self.least_excess))
        while True:
            is_suspect = np.asarray(
                ((self.level > self.least_level) & (self.excess > limits)).any(axis=0)
            )
            is_raised = (self.level > TAIL) & (self.excess > limits - TAIL_EXCESS)
            runs = find_runs(neighbours(is_raised).sum(axis=(0, 1)) > 0)
            runs = [run for run in runs if is_suspect[run.start : run.stop].any()]
            parts = [busiest_frames(is_suspect, run) for run in sorted(runs, key=len, reverse=True)]
            if not (real := self._some_real_frames(parts, is_raised)):
                return runs
            for band in np.flatnonzero(is_raised[:, real].any(axis=1)):
                reached = np.quantile(self.excess[band, real][is_raised[band, real]], 0.75)
                limits[band] = max(limits[band, 0] + 1, reached + MARGIN)

    def _some_real_frames(self, parts: list[range], is_raised: np.ndarray) -> list[int]:
        """Drum hits are too short to prove anything one by one, so they are also tried together."""
        bands = self.levels.frames.band_of_bins
        pool: list[Evidence] = []
        for part in parts:
            spectra = self.levels.spectra(part)
            points = is_raised[bands, part.start : part.stop].T & (bands >= 0)
            evidence = Evidence.of(spectra, self.channel, points & self._telling(spectra))
            if self._is_real(evidence) or self._others_rise_too(part):
                return list(part)
            pool += [evidence][: POOLED_RUNS - len(pool)]
        if len(pool) > 1 and self._is_real(Evidence.pooled(pool)):
            return [frame for part in parts[:POOLED_RUNS] for frame in part]
        return []

    def _others_rise_too(self, part: range) -> bool:
        """Whether levels alone show the suspect to be real."""
        return False

    @abstractmethod
    def _telling(self, spectra: np.ndarray) -> np.ndarray:
        """(frame, bin): the points that the suspect has to itself."""

    @abstractmethod
    def _is_real(self, evidence: Evidence) -> bool: ...


@dataclass
class _Alone(_Search):
    """An excess over the other channels. It is real if they hear it at all."""

    equaliser: np.ndarray  # (channel, 1, bin): takes out each microphone's own gain

    def _telling(self, spectra: np.ndarray) -> np.ndarray:
        magnitudes = abs(spectra) * self.equaliser
        others = np.delete(magnitudes, self.channel, axis=0).max(axis=0)
        return magnitudes[self.channel] > STANDS_OUT * others

    def _is_real(self, evidence: Evidence) -> bool:
        return evidence.agreement() > HEARD


class _Apart(_Alone):
    """The same, far from other microphones, which may hear only the reverberation."""

    least_level: ClassVar = LOUD_APART
    least_excess: ClassVar = EXCESS_APART

    def _others_rise_too(self, part: range) -> bool:
        excess = np.where(self.level[:, part] > self.least_level, self.excess[:, part], -np.inf)
        around = slice(max(part.start - AROUND, 0), part.stop + AROUND)
        decibels = self.levels.decibels[:, excess.max(axis=1).argmax(), around]
        # A burst may rise far higher than reverberation can, so only the top of each is compared.
        changes = np.maximum(decibels, decibels.max(axis=1, keepdims=True) - 3 * RISE)
        changes -= changes.mean(axis=1, keepdims=True)
        lengths = np.linalg.norm(changes, axis=1) + 1e-9
        correlations = changes @ changes[self.channel] / lengths / lengths[self.channel]
        rises = (correlations > ALIKE) & (np.ptp(changes, axis=1) > RISE)
        return bool(np.delete(rises, self.channel).any())


class _Together(_Search):
    """More bass than usual. Wind and handling strike close microphones at once, but not in step."""

    def _telling(self, spectra: np.ndarray) -> np.ndarray:
        magnitudes = abs(spectra[self.channel])
        return magnitudes > magnitudes[:, self.levels.frames.band_of_bins >= 0].max() / 10

    def _is_real(self, evidence: Evidence) -> bool:
        return evidence.in_step() > IN_STEP
