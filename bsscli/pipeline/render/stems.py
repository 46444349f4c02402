"""Stems: each source as the reference microphone heard it, or as every microphone did."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bsscli.dsp.curves import Amplified, GainCurves
from bsscli.dsp.views import BLOCK_VALUES, Picked, View, blocks_of, gathered
from bsscli.pipeline.enhance import Enhanced
from bsscli.pipeline.estimate.inpainting import Inpainted
from bsscli.pipeline.estimate.outcome import Estimate
from bsscli.pipeline.screen import Screened
from bsscli.pipeline.screen.copies import Copy
from bsscli.pipeline.screen.validity import validity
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
        if (order := loudness.order) != sorted(order):
            for block in blocks:
                block[:] = block.take(order, axis=1)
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


def render_stems(screened: Screened, estimate: Estimate, enhanced: Enhanced) -> Stems:
    roles, aligned, gains = screened.roles, screened.aligned, screened.all_levels.gains
    at_reference: Recording
    images: Recording | None = None
    if screened.gated_tracks:  # the loudest tracks as they are, each at its own microphone alone
        tracks = sorted(roles.used, key=lambda n: -gains.decibels[n])[: len(estimate.places)]
        at_reference = Picked(aligned.chosen, tracks)
        images = Spread(aligned.chosen, tracks) if enhanced.images else None
    else:
        stems = AsRecorded(enhanced.outputs, screened, estimate, [screened.reference])
        at_reference = Restored(stems, screened, [roles.reference], [roles.reference])
        if enhanced.images:
            everywhere: Recording = AsRecorded(
                enhanced.images, screened, estimate, range(len(roles.used))
            )
            if moving := screened.moving_gains:
                for_each = GainCurves(moving.knots, moving.log.repeat(stems.channels, axis=0))
                everywhere = Amplified(everywhere, for_each, 1)
            images = Restored(everywhere, screened, roles.used, range(len(aligned.channels)))
    return Stems(
        at_reference=at_reference,
        images=images,
        channels=aligned.channels,
        ref_mic=aligned.channels[roles.reference],
        peak=gains.peak[roles.reference],
        is_ordered=bool(screened.gated_tracks),
    )


class Spread(View):
    """For each of `tracks` in turn, all the channels, with the others silent."""

    def __init__(self, recording: Recording, tracks: Sequence[int]) -> None:
        super().__init__(recording)
        self._masks = np.eye(recording.channels)[tracks]
        self.channels = self._masks.size

    def read(self, start: int, stop: int) -> np.ndarray:
        return (self.recording.read(start, stop)[:, None] * self._masks).reshape(-1, self.channels)


class AsRecorded(View):
    """Every source at each of `microphones` in turn, made to add up to them also at their faults.

    They fade out in a microphone's gaps, and take equal shares of its bursts and of a mute's hiss.
    """

    def __init__(
        self, sources: Recording, screened: Screened, estimate: Estimate, microphones: Sequence[int]
    ) -> None:
        super().__init__(sources)
        self._screened, self._mixture, self._microphones = screened, estimate.mixture, microphones

    def read(self, start: int, stop: int) -> np.ndarray:
        part, faults, rate = range(start, stop), self._screened.faults, self.sample_rate
        separated = self.recording.read(start, stop)
        spoilt = [
            n for n in self._microphones if validity(faults[n].spans, part, rate).min(initial=1) < 1
        ]
        if not spoilt:
            return separated
        assert isinstance(self._mixture, Inpainted)
        images = separated.reshape(len(part), len(self._microphones), -1).copy()
        recorded = self._screened.levels.recording.read(start, stop)
        patched = self._mixture.patched.read(start, stop)
        for n in spoilt:
            kept, image = (
                validity(faults[n].gaps, part, rate),
                images[:, self._microphones.index(n)],
            )
            image *= kept[:, None]
            image += (recorded[:, n] - kept * patched[:, n])[:, None] / image.shape[1]
        return images.reshape(len(part), -1)


class Restored(View):
    """Each source in turn as all of `wanted` heard it: at that channel's own gain and time.

    `sources` has every source at each of `heard` in turn. Both count among the chosen channels.
    Those that were left out stay silent, unless they are copies of others.
    """

    def __init__(
        self, sources: Recording, screened: Screened, heard: list[int], wanted: Sequence[int]
    ) -> None:
        super().__init__(sources)
        roles, self._gains = screened.roles, screened.all_levels.gains
        # Each channel is a weighted sum of those that are heard, some samples later.
        sums = {index: Copy({index: 1.0}) for index in heard} | roles.copies
        self._sums = {index: sums[index] for index in wanted if index in sums}
        self._lags = {n: copy.lag - roles.aligned.delays[n] for n, copy in self._sums.items()}
        self._heard, self._wanted, self._sources = heard, wanted, sources.channels // len(heard)
        self.channels, self.length = self._sources * len(wanted), len(roles.aligned.span)

    def read(self, start: int, stop: int) -> np.ndarray:
        earliest, latest = min(self._lags.values()), max(self._lags.values())
        separated = read_padded(self.recording, start - latest, stop - earliest)
        separated = separated.T.reshape(len(self._heard), self._sources, -1)
        images = np.zeros((self._sources, len(self._wanted), stop - start))
        for index, lag in self._lags.items():
            image, times = images[:, self._wanted.index(index)], np.s_[latest - lag :]
            for other, weight in self._sums[index].weights.items():
                image += weight * separated[self._heard.index(other), :, times][:, : stop - start]
            image *= self._gains.rms[index]
            with np.errstate(over="ignore"):
                image *= self._gains.peak[index]
        return images.clip(-LARGEST_FLOAT, LARGEST_FLOAT, out=images).reshape(self.channels, -1).T
