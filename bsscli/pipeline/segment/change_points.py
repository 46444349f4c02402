"""Change points, by binary segmentation: stretches in which the mixing holds still, or glides."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from bsscli.dsp.spans import cut as cut_spans
from bsscli.dsp.spans import find_runs
from bsscli.kernels.threads import parallel_map, parallel_stream
from bsscli.pipeline.segment.spatial_features import SpatialFeatures
from bsscli.pipeline.segment.subspace import SubspaceResidual

Kind = Literal["jump", "glide"]

STILL = 0.01  # the most lasting residual that a still stretch has, as a share of its features
SHORTEST = 7  # cells in a stretch
CANDIDATES = 64  # cuts that are compared at a time
NEARBY = 40  # cells each way, by which a cut is judged
# Shares of the lasting residual nearby that a cut mends.
SURE_JUMP, LIKELY_JUMP, LEAST_MENDED = 0.95, 0.8, 0.3
TURN_TAKING = -0.15  # a residual across turns below this share of the lasting one is no move
RAMPS = (12, 24, 48)  # cells that a gradual change may take
GLIDE_REACH = 30  # cells each way that are followed around a gradual change


@dataclass(frozen=True)
class Stretch:
    span: range  # samples
    glides: bool = False  # whether the mixing keeps changing in it
    jumps: bool = False  # whether it starts with a jump
    cells: list[range] = field(default_factory=list)  # the samples of its cells that hold sound

    def cut_up(self, longest: int, shortest: int) -> list["Stretch"]:
        """In parts whose sound lies within `longest` samples, and lasts `shortest` at least.

        Sound that is too scattered for that falls to the part before it. If all of it is, the
        stretch stays whole, and holds still.
        """
        starts = np.array([cell.start for cell in self.cells])
        spans = cut_spans([range(self.cells[0].start, self.cells[-1].stop)], longest)
        groups = [self.cells[slice(*starts.searchsorted([s.start, s.stop]))] for s in spans]
        groups = [cells for cells in groups if sum(map(len, cells)) >= shortest]
        if not groups:
            return [replace(self, glides=False)]
        edges = [self.span.start, *(cells[0].start for cells in groups[1:]), self.span.stop]
        return [
            Stretch(range(*span), self.glides, self.jumps and cells is groups[0], cells)
            for span, cells in zip(pairwise(edges), groups, strict=True)
        ]


def find_stretches(
    features: SpatialFeatures, length: int, sources: int, shortest: int = 0
) -> list[Stretch]:
    """They cover the recording's `length`, and each has at least `shortest` samples of sound."""
    finder = _Finder(features, sources, max(SHORTEST, -(-shortest // features.cell)))
    # Enough sources explain any features at all.
    can_tell = sources < features.values.shape[2]
    parts = finder.parts() if can_tell else [_Part(range(len(features)), False, False)]

    cells = [range(first, first + features.cell) for first in features.starts.tolist()]
    # Where a pause lies between two parts, they meet in its middle.
    cuts = [part.cells.start for part in parts[1:]]
    edges = [0, *((cells[i - 1].stop + cells[i].start) // 2 for i in cuts), length]
    return [
        Stretch(range(*span), part.glides, part.jumps, [cells[i] for i in part.cells])
        for span, part in zip(pairwise(edges), parts, strict=True)
    ]


class _Part(NamedTuple):
    """A stretch, counted in cells."""

    cells: range
    glides: bool
    jumps: bool


@dataclass(frozen=True)
class _Finder:
    """Works in cells. A cut is the first cell after a change."""

    features: SpatialFeatures
    sources: int
    shortest: int

    def parts(self) -> list[_Part]:
        end = len(self.features)
        edges = [0, *self._cuts(range(end)), end]
        jumps, gradual = [], []
        places = list(zip(edges, edges[1:], edges[2:], strict=False))
        kinds = parallel_stream(lambda place: self._kind(*place), places, at_once=2)
        for (before, cut, after), kind in zip(places, kinds, strict=True):
            if kind == "jump":
                jumps.append(self._sharpened(before, cut, after))
            elif kind == "glide":
                gradual.append(cut)
        return [
            part
            for start, stop in pairwise([0, *jumps, end])
            for part in self._around(gradual, range(start, stop))
        ]

    def _residual_of(self, start: int, stop: int) -> SubspaceResidual:
        return SubspaceResidual(self.features, range(start, stop), self.sources)

    def _cuts(self, whole: range) -> list[int]:
        """Cut in two, again and again, until every part is still or too short."""
        cuts, pending = [], [whole]
        while pending:
            found = parallel_map(lambda cells: self._best_cut(cells.start, cells.stop), pending)
            halved = [(c, cut) for c, cut in zip(pending, found, strict=True) if cut is not None]
            cuts += [cut for _, cut in halved]
            pending = [
                half for c, cut in halved for half in (range(c.start, cut), range(cut, c.stop))
            ]
        return sorted(cuts)

    def _best_cut(self, start: int, stop: int) -> int | None:
        """Where a step explains most. None if the cells are still, or too few to cut."""
        if stop - start < 2 * self.shortest:
            return None
        residual = self._residual_of(start, stop)
        if residual.worst() < STILL:
            return None
        cuts = np.arange(start + self.shortest, stop - self.shortest + 1)
        while len(cuts) > 1:
            stride = -(-len(cuts) // CANDIDATES)
            steps = np.arange(start, stop) >= cuts[::stride, None]
            best = stride * int(residual.explained_by(steps).argmax())
            cuts = cuts[max(best - stride + 1, 0) : best + stride]
        return int(cuts[0])

    def _kind(self, before: int, cut: int, after: int) -> Kind | None:
        """What happened at a cut, if anything moved."""
        start = max(min(before, cut - NEARBY), 0)
        stop = min(max(after, cut + NEARBY), len(self.features))
        uncut = self._residual_of(start, stop)
        if (lasting := uncut.lasting()) <= 0:
            return None
        left = self._residual_of(start, cut).lasting() + self._residual_of(cut, stop).lasting()
        mended = 1 - left / lasting
        if mended > SURE_JUMP or (mended > LIKELY_JUMP and self._is_abrupt(before, cut, after)):
            return "jump"
        # More talkers than sources leave a residual too, but each only for as long as a turn.
        outlasts_turns = uncut.across_turns() > TURN_TAKING * lasting
        return "glide" if mended > LEAST_MENDED and outlasts_turns else None

    def _sharpened(self, before: int, cut: int, after: int) -> int:
        """The cut that gives each cell near it to the side whose sources explain it better."""
        reach = self.shortest // 2
        first, last = (
            max(cut - reach, before + self.shortest),
            min(cut + reach, after - self.shortest),
        )
        cells = range(first, last)
        earlier, later = self._residual_of(before, cut), self._residual_of(cut, after)
        regret = earlier.distances(cells) - later.distances(cells)
        return first + int(np.cumsum([0, *regret]).argmin())

    def _is_abrupt(self, before: int, cut: int, after: int) -> bool:
        """Whether a step explains the change better than a ramp."""
        start, stop = max(before, cut - GLIDE_REACH), min(after, cut + GLIDE_REACH)
        since = np.arange(start, stop) - cut + 0.5
        steps = [since > shift for shift in (-1, 0, 1)]
        ramps = [
            np.clip(since / width + share, 0, 1) for width in RAMPS for share in (0.3, 0.5, 0.7)
        ]
        explained = self._residual_of(start, stop).explained_by(np.array(steps + ramps))
        return int(explained.argmax()) < len(steps)

    def _around(self, gradual: list[int], cells: range) -> list[_Part]:
        """The cells between two jumps, as glides around the gradual cuts and still parts."""
        glides = np.zeros(len(cells), bool)
        for cut in (cut - cells.start for cut in gradual if cut in cells):
            reach = max(GLIDE_REACH, self.shortest)
            glides[max(cut - reach, 0) : cut + reach] = True
        if not glides.any():
            return [_Part(cells, False, cells.start > 0)]
        for run in find_runs(~glides):
            if len(run) < max(GLIDE_REACH, self.shortest):
                glides[run.start : run.stop] = True
        runs = sorted(find_runs(glides) + find_runs(~glides), key=lambda run: run.start)
        return [
            _Part(
                cells[run.start : run.stop],
                bool(glides[run.start]),
                cells.start > 0 and run is runs[0],
            )
            for run in runs
        ]
