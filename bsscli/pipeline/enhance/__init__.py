"""Step 6: the post-filter against what the linear filters leave, and on request less noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from itertools import chain, pairwise

import numpy as np

from bsscli.dsp.piecewise import Crossfaded
from bsscli.dsp.processors import Place, all_at
from bsscli.dsp.spans import cut, widened
from bsscli.dsp.spool import Spool
from bsscli.dsp.views import Picked, Remembered, SideBySide, Subtracted, kept_if_short
from bsscli.methods.post_filter import Tally, post_filter
from bsscli.options import Options
from bsscli.pipeline.enhance.denoising import about_denoising, denoised
from bsscli.pipeline.enhance.noise_tracking import Noise
from bsscli.pipeline.estimate.outcome import Estimate, Removal
from bsscli.pipeline.screen import Screened
from bsscli.pipeline.segment import Segments, longest_block
from bsscli.progress import OnProgress
from bsscli.recording import Recording

MARGIN_SECONDS = 0.5  # beside a stretch: its fade, and the frames that the post-filter looks at


@dataclass(frozen=True)
class Enhanced:
    outputs: Recording  # a channel for each of the estimate's places
    judged: Recording  # the same before any denoising, which would hide a failure
    images: Recording | None = None  # for each microphone in turn, every source
    removals: list[Removal] = field(default_factory=list)  # what twins are to lack
    notices: list[str] = field(default_factory=list)

    @property
    def tallies(self) -> dict[int, Tally]:
        """By the index of each channel that lost anything."""
        tallies: dict[int, Tally] = {}
        for removal in self.removals:
            for index, tally in zip(removal.indices, removal.tallies, strict=True):
                if tally.before:
                    tallies[index] = tallies[index].then(tally) if index in tallies else tally
        return tallies


def enhance(
    screened: Screened,
    segments: Segments,
    estimate: Estimate,
    options: Options,
    on_progress: OnProgress,
) -> Enhanced:
    mixture, places = estimate.mixture, estimate.places
    if options.debleed:  # twins are denoised as they are rendered, each at its own rate
        tracks: Recording = Picked(mixture, [place.microphone for place in places])
        removals = [estimate.echo] if estimate.echo else []
        if estimate.cleaned:
            tracks, removed, tallies = _post_filtered(
                estimate, places, options.strength, on_progress
            )
            indices = [screened.roles.used[place.microphone] for place in places]
            removals.append(Removal(removed, indices, tallies))
        return Enhanced(tracks, tracks, removals=removals)

    stems = estimate.separator.separate(mixture, places)
    # They are read more than once, but long linear ones are quicker to make again than to store.
    if segments.sources > mixture.channels and not options.denoise:
        stems = Spool(stems)
        stems.fill(on_progress, "Making the stems", in_order=False)
    stems = kept_if_short(stems)
    everywhere = [all_at(n, segments.sources) for n in range(mixture.channels * options.images)]
    if not options.denoise:
        images = (
            estimate.separator.separate(mixture, list(chain(*everywhere))) if everywhere else None
        )
        return Enhanced(stems, stems, images)

    filtered, *images_at = (
        _post_filtered(estimate, each, options.strength, on_progress)[0]
        for each in (places, *everywhere)
    )
    # Filters smear sound into digital silence, so that has to be looked for before them.
    noise = Noise(filtered, Picked(mixture, [places[0].microphone]))
    noise.measure(on_progress)
    outputs = kept_if_short(denoised(filtered, noise))
    both = denoised(SideBySide([filtered, *images_at]), noise)
    images = Picked(both, range(len(places), both.channels)) if everywhere else None
    notices = about_denoising(
        segments.excerpt.read(stems), segments.excerpt.read(outputs), "a stem"
    )
    return Enhanced(outputs, stems, images, notices=notices)


def _post_filtered(
    estimate: Estimate, places: Sequence[Place], strength: float, on_progress: OnProgress
) -> tuple[Recording, Spool, list[Tally]]:
    """The post-filter learns anew in each stretch, or in each block of a long one."""
    mixture, separator = estimate.mixture, estimate.separator
    microphones, sources = [p.microphone for p in places], [p.source for p in places]
    blocks = [
        (piece, block)
        for piece, ends in enumerate(pairwise([*separator.starts, mixture.length]))
        for block in cut([range(*ends)], longest_block(mixture))
    ]
    margin = round(MARGIN_SECONDS * mixture.sample_rate)
    spans = [widened(block, margin, mixture.length) for _, block in blocks]
    tallies = [[Tally()] * len(places) for _ in blocks]

    @lru_cache(maxsize=2)
    def removed_from(block: int) -> np.ndarray:
        held, ends = Remembered(mixture), (spans[block].start, spans[block].stop)
        kept = separator.pieces[blocks[block][0]].separate(held, places).read(*ends)
        heard = np.asfortranarray(held.read(*ends)[:, microphones], np.float32)
        if len(set(microphones)) == 1:
            heard[:] = kept.sum(axis=1, keepdims=True)
        del held
        removed, tallies[block] = post_filter(heard, kept, sources, strength, mixture.sample_rate)
        return removed

    def read_block(block: int, start: int, stop: int) -> np.ndarray:
        return removed_from(block)[start - spans[block].start : stop - spans[block].start]

    heard = Picked(mixture, microphones)
    removed = Spool(Crossfaded(heard, read_block, [block.start for _, block in blocks]))
    removed.fill(on_progress, "Removing the other sources")
    removed_from.cache_clear()
    totals = [reduce(Tally.plus, own) for own in zip(*tallies, strict=True)]
    return Subtracted(heard, removed, range(len(places))), removed, totals
