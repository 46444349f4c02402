"""Step 4: how many sources there are, the stretches between change points, and the excerpt."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

from bsscli.dsp.spans import cut, spans_without
from bsscli.dsp.views import Picked
from bsscli.errors import option
from bsscli.options import Options
from bsscli.pipeline.scan.excerpt import Excerpt, choose_excerpt
from bsscli.pipeline.screen import Screened
from bsscli.pipeline.segment.change_points import Stretch, find_stretches
from bsscli.pipeline.segment.counting import count_sources
from bsscli.pipeline.segment.single_source_zones import find_zones
from bsscli.pipeline.segment.spatial_features import SpatialFeatures, measure_features
from bsscli.progress import OnProgress
from bsscli.recipe import windows
from bsscli.recording import Recording
from bsscli.text import counted

# The most that is held in memory at once: in seconds, in samples x channels, and in an
# underdetermined fit, samples x sources.
BLOCK_SECONDS, BLOCK_VALUES, SOURCE_VALUES = 60, 2**23, 3 * 2**22
LONGEST_GLIDE = 30  # seconds of movement that are followed from one fit
SPARE_SOUND = 1.5  # times what a fit needs, for a stretch may have gaps in its sound


@dataclass(frozen=True)
class Segments:
    sources: int
    stretches: list[Stretch]  # they cover the recording
    excerpt: Excerpt
    excerpt_of: Callable[[range], Excerpt]  # the same, from a part of the recording
    notices: list[str]


def longest_block(recording: Recording) -> int:
    return min(BLOCK_SECONDS * recording.sample_rate, BLOCK_VALUES // max(recording.channels, 1))


def segment(screened: Screened, options: Options, on_progress: OnProgress) -> Segments:
    mixture = Picked(screened.mixture, [channels[0] for channels in screened.microphones])
    sources, notices = _count(mixture, options, on_progress)
    features = cache(lambda: measure_features(mixture, on_progress))  # a pass, so only if needed
    if options.debleed:
        budget = longest_block(screened.mixture)
        stretches = _blocks_between_jumps(mixture, features, budget)
    elif sources > mixture.channels:  # its model follows movement by itself
        budget = min(longest_block(mixture), SOURCE_VALUES // sources)
        stretches = [Stretch(range(mixture.length))]
    else:
        budget = windows.excerpt_budget(mixture.sample_rate, mixture.channels)
        stretches = _still_or_moving(mixture, features, sources, options)
    if options.debleed:  # bleed is learnt between the other tracks while one is at fault
        usable = [range(mixture.length)]
    else:
        usable = spans_without(screened.levels.sounding(), screened.mixture.holes)

    def excerpt_of(span: range) -> Excerpt:
        outside = spans_without([range(mixture.length)], [span])
        return choose_excerpt(screened.levels, spans_without(usable, outside), budget, features)

    return Segments(sources, stretches, excerpt_of(range(mixture.length)), excerpt_of, notices)


def _count(mixture: Recording, options: Options, on_progress: OnProgress) -> tuple[int, list[str]]:
    if not options.count_sources:
        return options.sources or mixture.channels, []
    sources = count_sources(find_zones(mixture, on_progress=on_progress)).sources
    notice = f"Counted {counted(sources, 'source')}."
    if sources > mixture.channels and options.method.preset == "paper":
        notice += f" {option('preset', 'paper')} separates only one for each microphone."
        sources = mixture.channels
    return sources, [notice]


def _blocks_between_jumps(
    mixture: Recording, features: Callable[[], SpatialFeatures], longest: int
) -> list[Stretch]:
    """Slow change is followed by renewing the filters in every block."""
    found = (
        find_stretches(features(), mixture.length, mixture.channels) if mixture.channels > 1 else []
    )
    jumps = [stretch.span.start for stretch in found if stretch.jumps]
    spans = [range(*ends) for ends in pairwise([0, *jumps, mixture.length])]
    return [Stretch(span, jumps=span.start in jumps) for span in cut(spans, longest)]


def _still_or_moving(
    mixture: Recording, features: Callable[[], SpatialFeatures], sources: int, options: Options
) -> list[Stretch]:
    # The paper's filters are fixed, and one source has no other to be told from.
    is_fixed = options.method.preset == "paper" or sources < 2
    # Still filters too must know of movement, if there are spare microphones to hold back.
    if is_fixed or (options.motion == "still" and sources == mixture.channels):
        return [Stretch(range(mixture.length))]
    rate = mixture.sample_rate
    window = windows.users_window(options.method, rate) or windows.SHORTEST_TOP * rate
    shortest = int(SPARE_SOUND * windows.windows_needed(mixture.channels, sources) * window)
    stretches = find_stretches(features(), mixture.length, sources, shortest)
    if options.motion == "moving":
        stretches = [replace(stretch, glides=bool(stretch.cells)) for stretch in stretches]
    longest = max(LONGEST_GLIDE * rate, 4 * shortest)
    return [part for s in stretches for part in (s.cut_up(longest, shortest) if s.glides else [s])]
