"""Filters that change in the course of a recording: from one set to the next, or all the time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bsscli.dsp.filters import FixedFiltering, FixedFilters
from bsscli.dsp.processors import Place, Separator
from bsscli.kernels.filtering import filter_spectra


@dataclass(frozen=True)
class ChangingSeparator:
    """A `Separator` made of others, each of which fades into the next."""

    pieces: Sequence[Separator]
    starts: Sequence[int]  # the sample at which each takes over, in the middle of its fade
    fade: int  # samples; at most the length of the shortest piece

    @property
    def sources(self) -> int:
        return self.pieces[0].sources

    def heard_at(self, places: Sequence[Place]) -> "Crossfading":
        return Crossfading(self, places)


class Crossfading:
    """The `Processor` of a changing separator. Its pieces' shares add up to 1 in every sample."""

    hop = 1

    def __init__(self, separator: ChangingSeparator, places: Sequence[Place]) -> None:
        self._separator, self._places = separator, places
        self.outputs = len(places)
        processors = (piece.heard_at(places) for piece in separator.pieces)
        self.context = max(processor.context + processor.hop for processor in processors)

    def process(self, block: np.ndarray, start: int) -> np.ndarray:
        separator, stop = self._separator, start + len(block)
        edges, half = [-np.inf, *separator.starts[1:], np.inf], separator.fade / 2
        heard = np.zeros((len(block), self.outputs))
        for index in range(len(separator.pieces)):
            enters, leaves = edges[index : index + 2]
            low, high = int(max(enters - half, start)), int(min(leaves + half + 1, stop))
            if low >= high:
                continue
            processor = separator.pieces[index].heard_at(self._places)
            # The piece's own frames start on multiples of its hop, which the block need not.
            first = max(low - processor.context, start) // processor.hop * processor.hop
            samples = block[max(first - start, 0) : high + processor.context - start]
            if first < start:
                samples = np.pad(samples, ((start - first, 0), (0, 0)))
            part = processor.process(samples, first)[low - first : high - first]
            if low < enters + half or high > leaves - half:
                time = np.arange(low, high)
                part = part * (self._risen(time - enters) - self._risen(time - leaves))[:, None]
            heard[low - start : high - start] += part
        return heard

    def _risen(self, since: np.ndarray) -> np.ndarray:
        """A smooth step from 0 to 1, over the fade."""
        return (1 + np.sin(np.pi * np.clip(since / self._separator.fade, -0.5, 0.5))) / 2


@dataclass(frozen=True)
class GlidingFilters(FixedFilters):
    """Fixed filters whose lowest bins instead move in straight lines from one knot to the next."""

    knots: np.ndarray  # samples, rising. The filters hold still before the first and after the last
    gliding_demixing: np.ndarray  # (source, channel, knot, bin)
    gliding_mixing: np.ndarray  # (channel, source, knot, bin)

    def heard_at(self, places: Sequence[Place]) -> "GlidingFiltering":
        return GlidingFiltering(self, places)

    def apply(self, spectra: np.ndarray, places: Sequence[Place]) -> np.ndarray:
        """For the spectra of a block that starts at sample 0."""
        stft, (knots, bins) = self.stft, self.gliding_demixing.shape[2:]
        centres = np.arange(spectra.shape[1]) * stft.hop - stft.lead + stft.window / 2
        position = np.interp(centres, self.knots, np.arange(knots))
        sources, microphones = np.transpose(places)
        heard = super().apply(spectra, places)
        heard[..., :bins] = 0
        for knot in range(int(position[0]), int(np.ceil(position[-1])) + 1):
            frames = slice(*position.searchsorted([knot - 1, knot + 1]))
            shares = 1 - abs(position[frames, None] - knot)
            outputs = filter_spectra(self.gliding_demixing[:, :, knot], spectra[:, frames, :bins])
            scales = self.gliding_mixing[microphones, sources, knot]
            heard[:, frames, :bins] += shares * scales[:, None] * outputs[sources]
        return heard


@dataclass(frozen=True)
class GlidingFiltering(FixedFiltering):
    """The `Processor` that gives gliding filters' sources at some places."""

    filters: GlidingFilters

    def process(self, block: np.ndarray, start: int) -> np.ndarray:
        from_here = replace(self.filters, knots=self.filters.knots - start)
        return FixedFiltering(from_here, self.places).process(block, 0)
