"""Step 6: the post-filter against what the linear filters leave, and on request less noise."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from bsscli.dsp.piecewise import blockwise
from bsscli.dsp.processors import all_at
from bsscli.dsp.spans import cut
from bsscli.dsp.spool import Spool, Spooled
from bsscli.dsp.views import Picked, Remembered, Subtracted, View, block_length, kept_if_short
from bsscli.methods.post_filter import Tally
from bsscli.methods.post_filter.bleed import suppress_bleed
from bsscli.methods.post_filter.leaks import return_leaks
from bsscli.options import Options
from bsscli.pipeline.enhance.denoising import about_denoising, denoised
from bsscli.pipeline.enhance.noise_tracking import Noise
from bsscli.pipeline.estimate.outcome import Estimate, Removal
from bsscli.pipeline.screen import Screened
from bsscli.pipeline.segment import Segments, longest_block
from bsscli.progress import OnProgress
from bsscli.recording import Recording

MARGIN_SECONDS = 0.5  # beside a stretch: its fade, and the frames that the post-filter looks at
JUDGED_SECONDS = 120  # the verdict hears most of a recording up to this long
STEM_BLOCKS = 3  # in one of a twin's: their post-filter keeps more in memory


@dataclass(frozen=True)
class Enhanced:
    outputs: Recording  # a channel for each of the estimate's places
    judged: Recording  # the same before any gain, which would hide a failure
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
    if options.debleed:  # twins are denoised as they are rendered, each at its own rate
        return _twins(screened, estimate, options.strength, on_progress)
    mixture, sources = estimate.mixture, segments.sources
    places = estimate.places + [
        place for n in range(mixture.channels * options.images) for place in all_at(n, sources)
    ]
    both, notices = estimate.separator.separate(mixture, places), []
    is_masked = sources > mixture.channels  # such stems have been through a Wiener filter
    if is_masked:  # which takes so much memory that its blocks are half as long as others
        both = Spool(both, max(block_length(both.channels), 2 * View(both).context))
        both.fill(on_progress, "Making the stems", in_order=False)
    has_post_filter = options.post_filter_strength and sources > 1 and not is_masked
    both = kept_if_short(both)  # long linear ones are quicker to make again than to store
    is_read_twice = has_post_filter and both.length < JUDGED_SECONDS * both.sample_rate
    if is_read_twice and isinstance(both, View) and not options.images:
        both = Spool(both)
    judged = Picked(both, range(sources))
    if options.denoise:  # first, since noise would pass for leaks
        # Filters smear sound into digital silence, so that has to be looked for before them.
        noise = Noise(judged, Picked(mixture, [places[0].microphone]))
        noise.measure(on_progress)
        both = kept_if_short(denoised(both, noise))
        before, after = map(segments.excerpt.read, (judged, Picked(both, range(sources))))
        notices = about_denoising(before, after, "a stem")
    if has_post_filter:
        both = _without_leaks(estimate, both, sources, options.strength, on_progress)
    pick = partial(Spooled, both) if isinstance(both, Spool) else partial(Picked, both)
    images = pick(range(sources, both.channels)) if options.images else None
    return Enhanced(pick(range(sources)), judged, images, notices=notices)


def _without_leaks(
    estimate: Estimate, stems: Recording, sources: int, strength: float, on_progress: OnProgress
) -> Recording:
    def filtered(_: int, span: range) -> np.ndarray:
        linear = stems.read(span.start, span.stop)
        return linear - return_leaks(linear, sources, strength, stems.sample_rate)

    spool = Spool(_in_blocks(estimate, stems, filtered, STEM_BLOCKS))
    spool.fill(on_progress, "Making the stems")
    return spool


def _twins(
    screened: Screened, estimate: Estimate, strength: float, on_progress: OnProgress
) -> Enhanced:
    mixture, places = estimate.mixture, estimate.places
    microphones, sources = [p.microphone for p in places], [p.source for p in places]
    tracks, removals = Picked(mixture, microphones), [estimate.echo] if estimate.echo else []
    if not estimate.cleaned:
        return Enhanced(tracks, tracks, removals=removals)
    tallies: dict[range, list[Tally]] = {}

    def bleed(piece: int, span: range) -> np.ndarray:
        held, ends = Remembered(mixture), (span.start, span.stop)
        kept = estimate.separator.pieces[piece].separate(held, places).read(*ends)
        heard = np.array([held.read(*ends)[:, n] for n in microphones], np.float32).T
        removed = np.subtract(heard, kept, dtype=np.float32, order="F")
        del held, kept
        tallies[span] = suppress_bleed(heard, removed, sources, strength, mixture.sample_rate)
        return removed

    removed = Spool(_in_blocks(estimate, tracks, bleed))
    removed.fill(on_progress, "Removing the other sources")
    totals = [reduce(Tally.plus, own) for own in zip(*tallies.values(), strict=True)]
    removals.append(Removal(removed, [screened.roles.used[n] for n in microphones], totals))
    twins = Subtracted(tracks, removed, range(len(places)))
    return Enhanced(twins, twins, removals=removals)


def _in_blocks(
    estimate: Estimate, like: Recording, make: Callable[[int, range], np.ndarray], parts: int = 1
) -> Recording:
    """A post-filter learns anew in each stretch, or in each block of a long one.

    `make` takes the separator's piece and a span. `parts` makes the blocks that much shorter.
    """
    longest = min(longest_block(estimate.mixture), longest_block(like)) // parts
    pieces, blocks = zip(
        *[
            (piece, block)
            for piece, ends in enumerate(pairwise([*estimate.separator.starts, like.length]))
            for block in cut([range(*ends)], longest)
        ],
        strict=True,
    )
    return blockwise(like, blocks, MARGIN_SECONDS, lambda n, span: make(pieces[n], span))
