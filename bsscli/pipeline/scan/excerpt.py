"""The part of a recording that filters are fitted on: all its sound, or a bounded selection.

Half of a selection comes from all over the recording. The rest is chosen piece by piece for its
novelty: sound that is more like the moment after it than like anything chosen so far. A source
that is missing scores high however briefly it sounds, and chance does not last for two moments.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bsscli.dsp.spans import cut, merged_spans, spread
from bsscli.pipeline.scan.levels import Levels
from bsscli.recording import Recording

PIECES = 12
SHORTEST_PIECE = 1.0  # seconds: several windows, and longer than a room reverberates
FADE_SECONDS = 0.2  # a sharper cut is a sound that does not follow the mixing
CELL_FRAMES = 16  # half a second
FAINT = 0.1  # of a band's mean power; a cell with less counts for little
ENOUGH_CELLS = 8  # of a source, after which it has been heard


@dataclass(frozen=True)
class Features:
    """Vectors that point the same way, band by band, in cells that hold the same source."""

    values: np.ndarray  # (band, cell, any), of length up to 1 where the band has sound
    starts: np.ndarray  # (cell,), in samples
    cell: int  # samples


@dataclass(frozen=True)
class Excerpt:
    spans: list[range]
    is_selection: bool  # whether any sound was left out

    @property
    def length(self) -> int:
        return sum(map(len, self.spans))

    def read(self, recording: Recording) -> np.ndarray:
        """(sample, channel): the spans end to end, fading out and in at each cut."""
        samples, position = np.empty((self.length, recording.channels), order="F"), 0
        for span in self.spans:
            piece = samples[position : position + len(span)]
            piece[:] = recording.read(span.start, span.stop)
            size = min(round(FADE_SECONDS * recording.sample_rate), len(piece) // 4)
            fade = np.sin(np.linspace(0, np.pi / 2, size))[:, None] ** 2
            if span.start > 0:
                piece[:size] *= fade
            if span.stop < recording.length:
                piece[::-1][:size] *= fade
            position += len(span)
        return samples


def choose_excerpt(
    levels: Levels,
    usable: list[range],
    budget: int,
    spatial: Callable[[], Features] | None = None,
) -> Excerpt:
    """At most `budget` samples of `usable`. Sources are told by their levels, and by `spatial`."""
    if sum(map(len, usable)) <= budget:
        return Excerpt(usable, is_selection=False)
    count = int(np.clip(budget // (SHORTEST_PIECE * levels.frames.sample_rate), 3, PIECES))
    pieces = cut(usable, budget // count)
    # Compressed power, so that lasting sound counts for more than one bang.
    liveliness = (levels.powers**0.25).sum(axis=0)
    chosen = spread(pieces, count // 2, lambda p: liveliness[levels.frames.touching(p)].sum())
    kinds = [
        _Novelty(_balances(levels), pieces),
        *([_Novelty(spatial(), pieces)] if spatial else []),
    ]
    sizes, is_free = np.array([len(piece) for piece in pieces]), np.ones(len(pieces), bool)
    waiting = [pieces.index(piece) for piece in chosen]
    while waiting:
        is_free[waiting] = False
        scores = np.sum([kind.beyond(waiting) for kind in kinds], axis=0)
        fits = is_free & (sizes <= budget - sizes[~is_free].sum())
        waiting = [int(np.where(fits, scores, -1).argmax())] if fits.any() else []
    return Excerpt(merged_spans([pieces[n] for n in np.flatnonzero(~is_free)]), is_selection=True)


def _balances(levels: Levels) -> Features:
    """How each band's amplitude is shared among the channels."""
    firsts = np.arange(0, levels.frames.count, CELL_FRAMES)
    powers = np.add.reduceat(10 ** (levels.decibels / 10), firsts, axis=2).transpose(1, 2, 0)
    total = powers.sum(axis=2, keepdims=True)
    values = np.sqrt(powers * total) / (total + FAINT * total.mean(axis=1, keepdims=True))
    return Features(values, firsts * levels.frames.hop, CELL_FRAMES * levels.frames.hop)


class _Novelty:
    def __init__(self, features: Features, pieces: Sequence[range]) -> None:
        middles = features.starts + features.cell // 2
        ends = middles.searchsorted([[piece.start, piece.stop] for piece in pieces])
        self._ends = ends - ends[0, 0]  # (piece, 2): its first cell, and the one after its last
        self._values = values = features.values[:, ends[0, 0] : ends[-1, 1]]
        self._sizes = sizes = np.sqrt(np.einsum("fck,fck->fc", values, values))
        next_to = np.einsum("fck,fck->c", values[:, 1:], values[:, :-1])
        next_to /= np.einsum("fc,fc->c", sizes[:, 1:], sizes[:, :-1]) + 1e-12
        self._lasting = np.maximum(np.append(next_to, 0), np.append(0, next_to))[: sizes.shape[1]]
        self._nearest = np.zeros((sizes.shape[1], ENOUGH_CELLS))  # likenesses to chosen cells

    def beyond(self, pieces: list[int]) -> np.ndarray:
        """(piece,): how much each would add, once these have been chosen too."""
        values, sizes = self._values, self._sizes
        heard = np.concatenate([np.arange(*self._ends[piece]) for piece in pieces])
        likeness = sum(band @ band[heard].T for band in values) / (
            sizes.T @ sizes[:, heard] + 1e-12
        )
        self._nearest = np.sort(np.hstack([self._nearest, likeness]))[:, -ENOUGH_CELLS:]
        novelty = (self._lasting - self._nearest.mean(axis=1)).clip(0) * sizes.mean(axis=0)
        return np.diff(np.append(0, novelty.cumsum())[self._ends])[:, 0]
