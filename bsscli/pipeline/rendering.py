"""Step 3: apply the fit to the whole recording, and undo what `inspect` did to it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bsscli.dsp.processors import Place
from bsscli.dsp.views import Picked, View, blocks_of
from bsscli.options import Options
from bsscli.pipeline.fitting import Fit
from bsscli.pipeline.inspecting import Intake
from bsscli.pipeline.mending import separate_through_lapses
from bsscli.progress import OnProgress
from bsscli.recording import Recording, read_padded

LARGEST_FLOAT = np.finfo(float).max


@dataclass(frozen=True, kw_only=True)
class Stems:
    """The sources, loudest first. Their samples are made as they are asked for."""

    at_reference: Recording  # a channel for each source
    images: Recording | None  # for each source in turn, one channel for each of `channels`
    channels: tuple[int, ...]  # of the recording, from 0
    ref_mic: int  # one of them

    @property
    def count(self) -> int:
        return self.at_reference.channels

    @property
    def sample_rate(self) -> int:
        return self.at_reference.sample_rate

    @property
    def length(self) -> int:
        return self.at_reference.length

    def blocks(self) -> Iterator[np.ndarray]:
        """The whole length in bounded blocks: (sample, source), or (sample, source, channel)."""
        if self.images is None:
            return blocks_of(self.at_reference)
        return (block.reshape(len(block), self.count, -1) for block in blocks_of(self.images))


def render(intake: Intake, fitted: Fit, options: Options, on_progress: OnProgress) -> Stems:
    microphones = intake.microphones
    sources = range(fitted.separator.sources)
    if intake.gated_tracks:
        return _tracks_as_stems(intake, len(sources), options)
    unordered = Restored(intake, fitted, sources, [microphones.reference])
    order = _loudest_first(
        unordered, intake.levelled.survey.peak[microphones.reference], on_progress
    )
    every_channel = range(len(microphones.channels))
    return Stems(
        at_reference=Picked(unordered, order),
        images=Restored(intake, fitted, order, every_channel) if options.images else None,
        channels=microphones.channels,
        ref_mic=microphones.channels[microphones.reference],
    )


def _tracks_as_stems(intake: Intake, count: int, options: Options) -> Stems:
    """The loudest tracks as they are, each heard at its own microphone alone."""
    microphones, chosen = intake.microphones, intake.levelled.recording
    decibels = intake.levelled.survey.decibels
    tracks = sorted(microphones.used, key=lambda index: -decibels[index])[:count]
    return Stems(
        at_reference=Picked(chosen, tracks),
        images=Spread(chosen, tracks) if options.images else None,
        channels=microphones.channels,
        ref_mic=microphones.channels[microphones.reference],
    )


def _loudest_first(stems: Recording, peak: float, on_progress: OnProgress) -> list[int]:
    """By their energy over the whole recording, where an excerpt might give another order."""
    energy, done = np.zeros(stems.channels), 0
    for block in blocks_of(stems):
        scaled = block / peak
        energy += np.einsum("ts,ts->s", scaled, scaled)
        done += len(block)
        on_progress("Measuring the stems", done, stems.length)
    return np.argsort(-energy, kind="stable").tolist()


class Spread(View):
    """For each of `tracks` in turn, all the channels, with the others silent."""

    def __init__(self, recording: Recording, tracks: Sequence[int]) -> None:
        super().__init__(recording)
        self._masks = np.eye(recording.channels)[tracks]
        self.channels = self._masks.size

    def read(self, start: int, stop: int) -> np.ndarray:
        return (self.recording.read(start, stop)[:, None] * self._masks).reshape(-1, self.channels)


class Restored(View):
    """Each of `sources` as each of `channels` heard it: at that channel's own gain and time.

    `channels` count among the chosen ones. Those that were left out stay silent, unless they are
    copies of others.
    """

    def __init__(
        self, intake: Intake, fitted: Fit, sources: Sequence[int], channels: Sequence[int]
    ) -> None:
        microphones = intake.microphones
        # Each channel is a weighted sum of the microphones in use, heard some samples late.
        weights = {index: {index: 1.0} for index in microphones.used}
        lags = dict(microphones.offsets)
        for index, copy in microphones.copies.items():
            weights[index] = copy.weights
            lags[index] += copy.lag
        self._weights = {index: weights[index] for index in channels if index in weights}
        self._lags = {index: lags[index] for index in self._weights}
        self._needed = sorted({index for terms in self._weights.values() for index in terms})
        places = [Place(n, microphones.used.index(i)) for i in self._needed for n in sources]
        super().__init__(separate_through_lapses(intake, fitted, places))
        self._intake, self._sources, self._heard_at = intake, len(sources), channels
        self.channels = len(sources) * len(channels)

    def read(self, start: int, stop: int) -> np.ndarray:
        earliest, latest = min(self._lags.values()), max(self._lags.values())
        separated = read_padded(self.recording, start - latest, stop - earliest)
        separated = separated.T.reshape(len(self._needed), self._sources, -1)
        images = np.zeros((self._sources, len(self._heard_at), stop - start))
        for index, lag in self._lags.items():
            image = images[:, self._heard_at.index(index)]
            for other, weight in self._weights[index].items():
                image += (
                    weight
                    * separated[self._needed.index(other), :, latest - lag :][:, : stop - start]
                )
            self._restore(image, index, start, lag)
        return images.reshape(self.channels, -1).T

    def _restore(self, image: np.ndarray, index: int, start: int, lag: int) -> None:
        """Give (source, sample) what the separator was not given of a channel, and its gain."""
        levelled, stop = self._intake.levelled, start + image.shape[1]
        uncovered = 1 - self._intake.aligned.coverage(start - lag, stop - lag)
        if uncovered.any():
            image += uncovered * levelled.read(start, stop)[:, index] / self._sources
        image *= levelled.survey.rms[index]
        with np.errstate(over="ignore"):
            image *= levelled.survey.peak[index]
        np.clip(image, -LARGEST_FLOAT, LARGEST_FLOAT, out=image)
