"""The one scheme for filters that change: a piece for each stretch, which fades into the next."""

import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from bsscli.dsp.processors import Place, Separator
from bsscli.dsp.spans import widened
from bsscli.dsp.spool import discard, failures_explained
from bsscli.dsp.views import View
from bsscli.recording import Recording

FADE_SECONDS = 0.1
KEPT_BYTES = 2**24  # of a store; past this, it goes to a temporary file without a name


class Crossfaded(View):
    """Pieces that take over from each other. Their shares add up to 1 in every sample.

    `read_piece(index, start, stop)` gives samples of one piece. Each takes over at its one of
    `starts`, in the middle of a fade.
    """

    def __init__(
        self,
        like: Recording,
        read_piece: Callable[[int, int, int], np.ndarray],
        starts: Sequence[int],
    ) -> None:
        super().__init__(like)
        self._read_piece, self._fade = read_piece, round(FADE_SECONDS * like.sample_rate)
        self._edges = [-np.inf, *starts[1:], np.inf]

    def read(self, start: int, stop: int) -> np.ndarray:
        heard, half = np.zeros((stop - start, self.channels), order="F"), self._fade / 2
        for index, (enters, leaves) in enumerate(pairwise(self._edges)):
            low, high = int(max(enters - half, start)), int(min(leaves + half + 1, stop))
            if low < high:
                part, target = self._read_piece(index, low, high), heard[low - start : high - start]
                # Only the ends fade.
                first = int(np.clip(enters + half + 1, low, high)) - low
                last = int(np.clip(leaves - half, low + first, high)) - low
                target[first:last] += part[first:last]
                for end in (slice(0, first), slice(last, high - low)):
                    time = low + np.arange(end.start, end.stop)
                    shares = self._risen(time - enters) - self._risen(time - leaves)
                    target[end] += part[end] * shares[:, None]
        return heard

    def _risen(self, since: np.ndarray) -> np.ndarray:
        """A smooth step from 0 to 1, over the fade."""
        risen, is_fading = (since > 0).astype(float), abs(since) < self._fade / 2
        risen[is_fading] = (1 + np.sin(np.pi * since[is_fading] / self._fade)) / 2
        return risen


def blockwise(
    like: Recording,
    blocks: Sequence[range],
    margin: float,
    make: Callable[[int, range], np.ndarray],
) -> Recording:
    """For one pass in order. `make(n, span)` gives block n, with `margin` seconds on each side."""
    spans = [widened(block, round(margin * like.sample_rate), like.length) for block in blocks]
    made: dict[int, np.ndarray] = {}

    def read_block(n: int, start: int, stop: int) -> np.ndarray:
        if n not in made:
            for passed in made.keys() - {n - 1}:  # first, since making one takes the most memory
                del made[passed]
            made[n] = make(n, spans[n])
        samples = made[n][start - spans[n].start : stop - spans[n].start]
        if stop == like.length and n == len(blocks) - 1:
            made.clear()
        return samples

    return Crossfaded(like, read_block, [block.start for block in blocks])


@dataclass(frozen=True)
class Piecewise:
    """A `Separator` made of others, one for each stretch."""

    pieces: Sequence[Separator]
    starts: Sequence[int] = (0,)

    def separate(self, mixture: Recording, places: Sequence[Place]) -> Recording:
        def read_piece(index: int, start: int, stop: int) -> np.ndarray:
            return self.pieces[index].separate(mixture, places).read(start, stop)

        first = self.pieces[0].separate(mixture, places)
        if len(self.pieces) == 1:
            return first
        return Crossfaded(first, read_piece, self.starts)


class Store(Sequence[Separator]):
    """A list of any number of pieces in bounded memory. The two that were used last are at hand."""

    def __init__(self) -> None:
        self._file = file = tempfile.SpooledTemporaryFile(KEPT_BYTES, prefix="bsscli-")  # noqa: SIM115
        self._positions: list[int] = []
        self._lock = threading.Lock()
        weakref.finalize(self, discard, file)

        @lru_cache(maxsize=2)
        def load(position: int) -> Separator:
            file.seek(position)
            return pickle.load(file)

        self._load = load

    def append(self, piece: Separator) -> None:
        with failures_explained("the changing filters"):
            position = self._file.seek(0, 2)
            pickle.dump(piece, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        self._positions.append(position)

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, index: Any) -> Any:
        with self._lock:
            return self._load(self._positions[index])
