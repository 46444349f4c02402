"""How many sources to fit, and an excerpt in which all of them are heard."""

from dataclasses import replace

from bsscli.dsp.spans import cut, merged_spans
from bsscli.errors import option
from bsscli.intake.excerpt import LONGEST_SECONDS, Excerpt, join_stretches
from bsscli.options import Options
from bsscli.pipeline.inspecting import Intake
from bsscli.progress import OnProgress
from bsscli.recipe.counting import count_sources, telling_moments
from bsscli.recipe.sightings import Sightings, find_sightings
from bsscli.recording import ArrayRecording

# The most samples in a crowd's excerpt, times the channels and times the sources.
CHANNEL_BUDGET, SOURCE_BUDGET = 2**23, 3 * 2**22
PIECE_SECONDS = 1.5


def settle_sources(
    intake: Intake, options: Options, on_progress: OnProgress
) -> tuple[int, Excerpt, list[str]]:
    """Count them if asked to, and see that the excerpt holds all of a crowd. Gives notices too."""
    mixture, sightings, notices = intake.mixture, None, []
    sources, excerpt = options.sources or mixture.channels, intake.excerpt
    if options.count_sources:
        sightings = find_sightings(mixture, on_progress=on_progress)
        sources = count_sources(sightings).sources
        notices.append(f"Counted {sources_in_words(sources)}.")
        if sources > mixture.channels and options.method.preset == "paper":
            sources = mixture.channels
            notices[0] += f" {option('preset', 'paper')} separates only one for each microphone."
    if sources > mixture.channels:
        excerpt = _crowd_excerpt(intake, sources, sightings, on_progress)
    return sources, excerpt, notices


def _crowd_excerpt(
    intake: Intake, sources: int, sightings: Sightings | None, on_progress: OnProgress
) -> Excerpt:
    """Part of the usual excerpt, and each voice where it is heard best.

    The usual one looks for directions that it lacks, but a crowd soon fills them all.
    """
    mixture, usual = intake.mixture, intake.excerpt
    budget = min(
        LONGEST_SECONDS * mixture.sample_rate,
        CHANNEL_BUDGET // mixture.channels,
        SOURCE_BUDGET // sources,
    )
    if len(usual.samples) <= budget and not usual.is_selection:
        return usual
    piece = min(round(PIECE_SECONDS * mixture.sample_rate), budget // (2 * sources))
    pieces = cut(usual.stretches, piece)
    sightings = sightings or find_sightings(mixture, on_progress=on_progress)
    whole = range(mixture.length)
    telling = [whole[max(0, t - piece // 2) :][:piece] for t in telling_moments(sightings, sources)]
    chosen: list[range] = []
    for stretch in (*pieces[:: -(-3 * len(usual.samples) // budget)], *telling, *pieces):
        wider = merged_spans([*chosen, stretch])
        if sum(map(len, wider)) > budget:
            break
        chosen = wider
    return replace(
        usual, samples=join_stretches(mixture, chosen), stretches=chosen, is_selection=True
    )


def other_count(intake: Intake, stems: int) -> int | None:
    """The sources in the excerpt, if they are clearly not as many as the stems."""
    mixture = intake.mixture
    excerpt = ArrayRecording(intake.excerpt.samples, mixture.sample_rate)
    count = count_sources(find_sightings(excerpt))
    # Of many who talk at once before few microphones, some are easily missed.
    is_fewer = stems <= mixture.channels and count.is_clearly_below(stems)
    return count.sources if is_fewer or count.is_clearly_above(stems) else None


def sources_in_words(count: int) -> str:
    return f"{count} source{'s' * (count != 1)}"
