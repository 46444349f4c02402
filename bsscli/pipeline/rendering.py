"""Step 3: apply the fit to the whole recording, and undo what `inspect` did to it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bsscli.dsp.processors import Place
from bsscli.dsp.views import BLOCK_VALUES, Picked, View, blocks_of, gathered
from bsscli.options import Options
from bsscli.pipeline.fitting import Fit
from bsscli.pipeline.inspecting import Intake
from bsscli.pipeline.mending import separate_through_lapses
from bsscli.recording import Recording, read_padded

LARGEST_FLOAT = np.finfo(float).max


@dataclass(frozen=True, kw_only=True)
class Stems:
    """The sources, in the fit's order. Their samples are made as they are asked for.

    Users get them loudest first. That order is known only after a whole pass, so whoever makes
    that pass keeps a `Loudness` and puts them in order afterwards.
    """

    at_reference: Recording  # a channel for each source
    images: Recording | None  # for each source in turn, one channel for each of `channels`
    channels: tuple[int, ...]  # of the recording, from 0
    ref_mic: int  # one of them
    peak: float  # of that microphone
    is_ordered: bool = False  # they are loudest first already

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
        """The whole length in bounded blocks: (sample, source, channel)."""
        blocks = blocks_of(self.images or self.at_reference)
        return (block.reshape(len(block), self.count, -1) for block in blocks)

    def gathered(self) -> np.ndarray:
        """All of it at once, loudest first: (sample, source, channel)."""
        samples = gathered(self.images or self.at_reference).reshape(self.length, self.count, -1)
        loudness = Loudness(self)
        blocks = np.array_split(samples, samples.size // BLOCK_VALUES + 1)
        for block in blocks:
            loudness.add(block)
        for block in blocks:
            block[:] = block[:, loudness.order]
        return samples


class Loudness:
    """The stems' energy at the reference microphone, summed over their blocks."""

    def __init__(self, stems: Stems) -> None:
        self._channel = stems.channels.index(stems.ref_mic) if stems.images else 0
        self._stems, self._energy = stems, np.zeros(stems.count)

    def add(self, block: np.ndarray) -> None:
        if not self._stems.is_ordered:
            scaled = block[:, :, self._channel] / self._stems.peak
            self._energy += np.einsum("ts,ts->s", scaled, scaled)

    @property
    def order(self) -> list[int]:
        return np.argsort(-self._energy, kind="stable").tolist()


def render(intake: Intake, fitted: Fit, options: Options) -> Stems:
    microphones = intake.microphones
    sources, every_channel = range(fitted.separator.sources), range(len(microphones.channels))
    if intake.gated_tracks:
        at_reference, images = _tracks_as_stems(intake, len(sources))
    else:
        at_reference = Restored(intake, fitted, sources, [microphones.reference])
        images = Restored(intake, fitted, sources, every_channel) if options.images else None
    return Stems(
        at_reference=at_reference,
        images=images if options.images else None,
        channels=microphones.channels,
        ref_mic=microphones.channels[microphones.reference],
        peak=intake.levelled.survey.peak[microphones.reference],
        is_ordered=bool(intake.gated_tracks),
    )


def _tracks_as_stems(intake: Intake, count: int) -> tuple[Recording, Recording | None]:
    """The loudest tracks as they are, each heard at its own microphone alone."""
    microphones, chosen = intake.microphones, intake.levelled.recording
    decibels = intake.levelled.survey.decibels
    tracks = sorted(microphones.used, key=lambda index: -decibels[index])[:count]
    return Picked(chosen, tracks), Spread(chosen, tracks)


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
