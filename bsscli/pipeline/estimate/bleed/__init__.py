"""A microphone each: the paths by which every source bleeds into the other tracks.

They are fitted on the excerpt, and then renewed from stretch to stretch.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bsscli.dsp.piecewise import Piecewise, Store
from bsscli.dsp.processors import Place
from bsscli.dsp.spans import spans_within, spans_without, widened
from bsscli.dsp.views import View
from bsscli.kernels.threads import overlapped, parallel_map
from bsscli.methods.post_filter.bleed import FilteredTrack
from bsscli.pipeline.estimate.bleed.block import Block
from bsscli.pipeline.estimate.bleed.following import Part, fit_next_stretch, without_injected
from bsscli.pipeline.estimate.bleed.own_sources import BleedFit, find_own_sources
from bsscli.pipeline.estimate.bleed.path_estimation import refit_paths, renew_paths
from bsscli.pipeline.estimate.outcome import Estimate, list_changes
from bsscli.pipeline.screen import Screened
from bsscli.pipeline.screen.validity import Faults, masked
from bsscli.pipeline.segment import Segments
from bsscli.progress import OnProgress
from bsscli.recipe.method import Method
from bsscli.recording import Recording

TESTED_SECONDS = 5  # of a fault
LOUDER = -8  # dB by which a track falls at a real fault; at a drum that the filters missed, less


def estimate_bleed(
    mixture: Recording,
    screened: Screened,
    segments: Segments,
    method: Method,
    on_progress: OnProgress,
) -> Estimate:
    spans = segments.excerpt.spans

    def fit_excerpt(faults: list[Faults]) -> tuple[set[int], list[BleedFit]]:
        excerpt = Block.of(segments.excerpt.read(mixture), spans, faults, mixture)
        is_gated = np.array([own.is_gated for own in faults], bool)
        found = [
            find_own_sources(excerpt, tracks, is_gated, method, on_progress)
            for tracks in _one_of_each(screened.microphones)
        ]
        return {n for tracks, _ in found for n in tracks}, [fit for _, fit in found if fit]

    with_source, fitted = fit_excerpt(screened.faults)
    faults = [
        _confirmed(track, screened.faults, fitted, mixture) for track in range(mixture.channels)
    ]
    cleared = [
        spans_without(a.spans, b.spans) for a, b in zip(screened.faults, faults, strict=True)
    ]
    if any(spans_within(own, span) for own in cleared for span in spans):
        with_source, fitted = fit_excerpt(faults)
    fits = [fit for fit in fitted if fit.cleaned]

    stretches, pieces = segments.stretches if fits else segments.stretches[:1], Store()
    has_moving_gains = False
    first_fits, found_faults = fits, faults

    def read(index: int) -> list[Part]:
        on_progress("Following the changes", index, len(stretches))
        span = stretches[index].span
        samples = mixture.read(span.start, span.stop) if fits else np.zeros(0)
        return [Part(samples, span, found_faults, mixture, fit) for fit in first_fits]

    def follow(index: int, parts: list[Part]) -> None:
        nonlocal fits, faults, has_moving_gains
        # The first fit may have heard both sides of a jump. Or it has heard all that there is.
        is_new = stretches[index].jumps or (index == 0 and any(each.jumps for each in stretches))
        update = refit_paths if is_new else renew_paths if stretches[1:] else None
        pairs = zip(fits, parts, strict=True)
        fits = [fit_next_stretch(fit, part, faults, update, method) for fit, part in pairs]
        for fit in fits:
            faults = without_injected(faults, fit)
            has_moving_gains |= fit.gains is not None
        pieces.append(BleedCanceller(fits, faults))

    overlapped(read, follow, range(len(stretches)))
    return Estimate(
        mixture=mixture,
        faults=faults,
        separator=Piecewise(pieces, [stretch.span.start for stretch in stretches]),
        places=[
            Place(source, track)
            for source, tracks in enumerate(screened.microphones)
            for track in tracks
            if track in with_source
        ],
        stages=fitted[0].stages if fitted else (),
        changes=list_changes(stretches, screened),
        cleaned=sorted({track for fit in fits for track in fit.cleaned}),
        with_locked_notes=sorted({track for fit in fits for track in fit.with_locked_notes}),
        has_moving_gains=has_moving_gains,
    )


def _confirmed(
    track: int, faults: list[Faults], fits: list[BleedFit], mixture: Recording
) -> Faults:
    """A track's faults, less those that were sounds after all: a cymbal, say, or a whisper.

    Filters that were fitted without a real fault expect bleed there that does not come, and so
    make some track louder.
    """
    others = [Faults(gaps=[]) if n == track else own for n, own in enumerate(faults)]
    fit = next((fit for fit in fits if track in fit.tracks and fit.cleaned), None)

    def is_real(span: range) -> bool:
        if not fit:
            return False
        part = span[: TESTED_SECONDS * mixture.sample_rate]
        heard = mixture.read(part.start, part.stop)
        places = [Place(n, n) for n in fit.cleaned]
        kept = BleedCanceller([fit], others).separate(mixture, places).read(part.start, part.stop)
        return any(
            FilteredTrack(heard[:, n], heard[:, n] - own, mixture.sample_rate).fall() < LOUDER
            for n, own in zip(fit.cleaned, kept.T, strict=True)
        )

    own = faults[track]
    dropouts, bursts, glitches = (
        list(filter(is_real, spans)) for spans in (own.dropouts, own.bursts, own.glitches)
    )
    gaps = [gap for gap in own.gaps if gap in dropouts or gap not in own.dropouts]
    return replace(own, gaps=gaps, dropouts=dropouts, bursts=bursts, glitches=glitches)


def _one_of_each(microphones: list[list[int]]) -> Iterator[list[int]]:
    """Sets of tracks with one from each microphone, which together hold all.

    Two channels of one microphone cannot be in one fit: each would pass for the other's bleed.
    """
    for turn in range(max(map(len, microphones), default=0)):
        yield [tracks[min(turn, len(tracks) - 1)] for tracks in microphones]


@dataclass(frozen=True)
class BleedCanceller:
    """A `Separator` that gives each source at its own microphone: the track less its bleed."""

    fits: list[BleedFit]
    faults: list[Faults]  # of each track; it is left as it is there, and teaches nothing

    def separate(self, mixture: Recording, places: Sequence[Place]) -> Recording:
        return _Cancelled(mixture, self, [place.microphone for place in places])


class _Cancelled(View):
    """A read is one convolution, however long, since the filters take long to set up."""

    def __init__(self, mixture: Recording, canceller: BleedCanceller, tracks: list[int]) -> None:
        super().__init__(mixture)
        self._canceller, self._tracks, self.channels = canceller, tracks, len(tracks)
        self._reach = max((fit.paths.stft.hop for fit in canceller.fits), default=0)

    def read(self, start: int, stop: int) -> np.ndarray:
        part, faults = range(start, stop), self._canceller.faults
        span = widened(part, self._reach, self.length)
        samples, inner = (
            self.recording.read(span.start, span.stop),
            slice(start - span.start, stop - span.start),
        )
        block = Block.of(samples, [span], faults, self.recording)
        kept, waiting = np.empty((self.channels, len(part)), np.float32), set(self._tracks)
        parallel_map(
            lambda n: np.copyto(kept[n], samples[inner, self._tracks[n]]), range(len(kept))
        )
        for fit in self._canceller.fits:
            bleed = fit.bleed(block.picked(fit.tracks), span)[inner]
            for track in waiting.intersection(fit.cleaned):
                kept[self._tracks.index(track)] -= masked(
                    bleed[:, fit.tracks.index(track)], faults[track].flaws, part, self.sample_rate
                )
                waiting.remove(track)
        return kept.T
