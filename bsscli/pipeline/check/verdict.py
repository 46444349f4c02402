"""The verdict on stems or twins, and if it is bad, what to try."""

from dataclasses import dataclass, field

from bsscli.dsp.spans import cut
from bsscli.errors import option, worded
from bsscli.kernels.threads import parallel_stream
from bsscli.pipeline.check.symptoms import Part, Symptom, find_swap, find_symptom, overall_crosstalk
from bsscli.pipeline.enhance import Enhanced
from bsscli.pipeline.estimate.outcome import Estimate
from bsscli.pipeline.screen import Screened
from bsscli.pipeline.screen.close_microphones import has_own_microphones
from bsscli.pipeline.screen.roles import UNRELATED
from bsscli.pipeline.screen.validity import Masked
from bsscli.pipeline.segment import Segments
from bsscli.pipeline.segment.counting import count_sources
from bsscli.pipeline.segment.single_source_zones import find_zones
from bsscli.recording import ArrayRecording
from bsscli.text import counted

PART_SECONDS = 4
MOST_PARTS = 16  # of a long recording, beside those that were fitted on
MUCH_LEFT, AUDIBLE = 0.1, 1e-3  # of a track's bleed, and of its own sound
FEW_SECONDS = 1.5  # of sound for each source


@dataclass(frozen=True)
class Verdict:
    crosstalk: float | None = None
    failure: str | None = None  # the kind of symptom, if there is one
    notices: list[str] = field(default_factory=list)


def judge_stems(
    screened: Screened, segments: Segments, estimate: Estimate, enhanced: Enhanced
) -> Verdict:
    if screened.gated_tracks:
        return Verdict()  # the tracks are the stems, and a notice says so
    parts = _measure(screened, segments, estimate, enhanced)
    crosstalk, channels = overall_crosstalk(parts), screened.mixture.channels
    if screened.roles.are_unrelated:  # a notice says so; only images can be right then
        return Verdict(crosstalk, None if screened.options.images else "silent")
    # Masks are judged leniently only where the user has chosen them, and not where the stems
    # outnumber the microphones because one of those seemed to hear other sound.
    unrelated = list(screened.roles.left_out.values()).count(UNRELATED)
    symptom = find_symptom(parts, is_masked=segments.sources > channels + unrelated)
    symptom = symptom or find_swap(parts)
    advice = _advice(screened, segments, estimate, symptom)
    if symptom is None:
        return Verdict(crosstalk, None, [advice] if advice else [])
    is_short_handed = channels < segments.sources <= channels + unrelated
    cause = advice or _likeliest_cause(symptom, screened, segments, estimate, is_short_handed)
    return Verdict(
        crosstalk, symptom.kind, [f"The separation may not have worked: {symptom.text}. {cause}"]
    )


def judge_twins(
    screened: Screened, segments: Segments, estimate: Estimate, enhanced: Enhanced
) -> Verdict:
    roles, notices, failure = screened.roles, [], None
    if locked := [roles.used[channel] for channel in estimate.with_locked_notes]:
        notices.append(
            f"Some notes of {roles.aligned.name(*locked)} are locked in pitch and phase, as two "
            "synthesisers' can be. They pass for bleed, so the bleed stays at those pitches."
        )
    for index, tally in enhanced.tallies.items():
        left = tally.after - tally.noise
        if left > max(MUCH_LEFT * tally.before, AUDIBLE * tally.own):
            notices.append(
                f"Much bleed is left in {roles.aligned.name(index)}. The likeliest cause is "
                f"{_cause_of_bleed(screened, segments, estimate, index)}."
            )
    if len({place.source for place in estimate.places}) > 1:
        parts = _measure(screened, segments, estimate, enhanced)
        if symptom := find_symptom(parts, noun="track"):
            failure, cause = symptom.kind, _cause_of_bleed(screened, segments, estimate, None)
            notices.append(
                f"The cleaning may not have worked: {symptom.text}. The likeliest cause is {cause}."
            )
    return Verdict(None, failure, notices)


def _cause_of_bleed(
    screened: Screened, segments: Segments, estimate: Estimate, index: int | None
) -> str:
    if estimate.echo and index in estimate.echo.indices:
        return "a loudspeaker that distorts, or the device's own echo suppression: use headphones"
    if any(own.is_gated for own in screened.faults):
        return "a noise gate: use the tracks from before it"
    if segments.excerpt.length < FEW_SECONDS * segments.sources * screened.mixture.sample_rate:
        return "too little sound to learn from: give a longer take"
    if estimate.has_moving_gains:
        return "a gain that changes very quickly: use unprocessed tracks"
    return "movement, a shared microphone or sources that never pause: set the microphones closer"


def _measure(
    screened: Screened, segments: Segments, estimate: Estimate, enhanced: Enhanced
) -> list[Part]:
    """What was fitted on, which holds every source; and in a long recording, parts all along it."""
    rate, holes = screened.mixture.sample_rate, screened.mixture.holes
    spans = cut(segments.excerpt.spans, PART_SECONDS * rate)
    if segments.excerpt.is_selection:
        everywhere = cut([range(screened.mixture.length)], PART_SECONDS * rate)
        spans += everywhere[:: -(-len(everywhere) // MOST_PARTS)]
    # One output for each source, and each of their microphones once.
    columns = list({place.source: n for n, place in enumerate(estimate.places)}.values())
    microphones = sorted({estimate.places[column].microphone for column in columns})

    def measure(span: range) -> Part:
        outputs, mixture = (
            Masked(each, holes).read(span.start, span.stop)
            for each in (enhanced.judged, estimate.mixture)
        )
        return Part.of(
            outputs[:, columns], mixture[:, microphones], screened.seconds(span.start), rate
        )

    return list(parallel_stream(measure, sorted(spans, key=lambda span: span.start), at_once=2))


def _advice(
    screened: Screened, segments: Segments, estimate: Estimate, symptom: Symptom | None
) -> str | None:
    """What is worth saying even where the stems look right."""
    options, stems = screened.options, segments.sources
    excerpt = ArrayRecording(segments.excerpt.read(screened.mixture), screened.mixture.sample_rate)
    if has_own_microphones(excerpt.samples, excerpt.sample_rate):
        debleed = worded(command="bsscli debleed", python="bsscli.debleed")
        return (
            "Each source seems to have a microphone of its own, and stems are all heard at one. "
            f"For each track without the others' sound, use {debleed}."
        )
    # A source that has moved would be counted twice.
    may_have_moved = estimate.changes or (symptom and options.motion == "still")
    is_experiment = options.method.preset == "paper" and not symptom
    if options.count_sources or may_have_moved or is_experiment:
        return None
    count = count_sources(find_zones(excerpt))
    # Of many who talk at once before few microphones, some are easily missed.
    if count.is_clearly_above(stems) or (
        stems <= excerpt.channels and count.is_clearly_below(stems)
    ):
        return (
            f"It sounds like {counted(count.sources, 'source')}, not {stems}. If so, "
            f"{option('sources', count.sources)} or {option('sources', 'auto')} should do better."
        )
    return None


def _likeliest_cause(
    symptom: Symptom,
    screened: Screened,
    segments: Segments,
    estimate: Estimate,
    is_short_handed: bool,
) -> str:
    options, mixture, stems = screened.options, screened.mixture, segments.sources
    method = options.method
    resynchronise = "if the channels come from separate recorders, " + worded(
        command="give each its own file with --stack", python="synchronise them first"
    )
    if symptom.kind == "silent":
        cause, remedy = "fewer sources than stems", f"try {option('sources', stems - 1)}"
    elif is_short_handed:
        cause, remedy = "the channel that was left out", resynchronise
    elif method.preset == "paper":
        cause, remedy = "the paper's settings", f"use {option('preset', 'auto')}"
    elif method.window or method.iterations:
        chosen = option("window" if method.window else "iterations")
        cause, remedy = f"the choice of {chosen}", "leave it out"
    elif segments.excerpt.length < FEW_SECONDS * stems * mixture.sample_rate:
        cause, remedy = "too little sound to learn from", "give a longer recording"
    elif options.motion == "still":
        cause, remedy = "movement", f"try {option('motion', 'auto')}"
    elif estimate.changes:
        cause = "more movement than the filters can follow, or clocks that drift"
        remedy = resynchronise
    elif not symptom.is_everywhere and symptom.kind != "lost":
        cause, remedy = "movement", f"try {option('motion', 'moving')}"
    elif stems > mixture.channels:
        cause, remedy = "more stems than sources", f"try {option('sources', stems - 1)}"
    else:
        cause, remedy = "more sources than stems", f"try {option('sources', stems + 1)}"
    return f"The likeliest cause is {cause}: {remedy}."
