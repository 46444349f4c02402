"""Step 4: tell from the stems alone whether the separation worked, and if not, what to try."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bsscli.dsp.spans import cut
from bsscli.errors import option, worded
from bsscli.evaluation.symptoms import Part, Symptom, find_symptom, overall_crosstalk
from bsscli.intake.microphones import STRANGER
from bsscli.intake.own_microphones import has_own_microphones
from bsscli.kernels.threads import parallel_stream
from bsscli.options import Options
from bsscli.pipeline.fitting import Fit
from bsscli.pipeline.inspecting import Intake
from bsscli.pipeline.sources import other_count, sources_in_words

PART_SECONDS = 4
MOST_PARTS = 16  # of a long recording, beside those that were fitted on
FEW_SECONDS = 1.5  # of sound for each source


@dataclass(frozen=True)
class Verdict:
    crosstalk: float | None
    failure: str | None  # the kind of symptom, if there is one
    notices: list[str]


def judge(intake: Intake, fitted: Fit, options: Options) -> Verdict:
    if intake.gated_tracks:
        return Verdict(None, None, [])  # the tracks are the stems, and a notice says so
    parts = list(parallel_stream(partial(_measure, fitted), _spans_to_judge(intake), at_once=2))
    # Masks are judged leniently only where the user has chosen them.
    symptom = find_symptom(
        parts, is_masked=fitted.is_crowd and not _is_short_handed(intake, fitted)
    )
    if intake.microphones.are_unrelated:  # a notice says so; only images can be right then
        return Verdict(overall_crosstalk(parts), None if options.images else "silent", [])
    # These are worth saying even where the stems look right.
    advice = _about_microphones(intake) or _about_count(intake, fitted, options, symptom)
    if symptom is None:
        return Verdict(overall_crosstalk(parts), None, [advice] if advice else [])
    cause = advice or _likeliest_cause(symptom, intake, fitted, options)
    notice = f"The separation may not have worked: {symptom.text}. {cause}"
    return Verdict(overall_crosstalk(parts), symptom.kind, [notice])


def _is_short_handed(intake: Intake, fitted: Fit) -> bool:
    """Whether the stems outnumber the microphones only because one seemed to hear other sound."""
    microphones = intake.microphones
    strangers = list(microphones.faults.values()).count(STRANGER)
    return fitted.is_crowd and fitted.separator.sources <= len(microphones.used) + strangers


def _spans_to_judge(intake: Intake) -> list[range]:
    """What was fitted on, which holds every source; and in a long recording, parts all along it."""
    longest = PART_SECONDS * intake.mixture.sample_rate
    spans = cut(intake.excerpt.stretches, longest)
    if intake.excerpt.is_selection:
        everywhere = cut([range(intake.mixture.length)], longest)
        spans += everywhere[:: -(-len(everywhere) // MOST_PARTS)]
    return sorted(spans, key=lambda span: span.start)


def _measure(fitted: Fit, span: range) -> Part:
    stems = fitted.plain_stems.read(span.start, span.stop)
    reference = fitted.mixture.read(span.start, span.stop)[:, fitted.reference]
    return Part.of(stems, np.ascontiguousarray(reference), span.start, fitted.mixture.sample_rate)


def _about_microphones(intake: Intake) -> str | None:
    if has_own_microphones(intake.excerpt.samples, intake.mixture.sample_rate):
        debleed = worded(command="bsscli debleed", python="bsscli.debleed")
        return (
            "Each source seems to have a microphone of its own, and stems are all heard at one. "
            f"For each track without the others' sound, use {debleed}."
        )
    return None


def _about_count(
    intake: Intake, fitted: Fit, options: Options, symptom: Symptom | None
) -> str | None:
    # A source that has moved would be counted twice.
    may_have_moved = fitted.settings["changes"] or (symptom and options.motion == "still")
    is_experiment = options.method.preset == "paper" and not symptom
    if options.count_sources or may_have_moved or is_experiment:
        return None
    stems = fitted.separator.sources
    if count := other_count(intake, stems):
        return (
            f"It sounds like {sources_in_words(count)}, not {stems}. If so, "
            f"{option('sources', count)} or {option('sources', 'auto')} should do better."
        )
    return None


def _likeliest_cause(symptom: Symptom, intake: Intake, fitted: Fit, options: Options) -> str:
    method, stems = options.method, fitted.separator.sources
    seconds = len(intake.excerpt.samples) / intake.mixture.sample_rate
    resynchronise = "if the channels come from separate recorders, " + worded(
        command="give each its own file with --stack", python="synchronise them first"
    )
    if symptom.kind == "silent":
        cause, remedy = "fewer sources than stems", f"try {option('sources', stems - 1)}"
    elif _is_short_handed(intake, fitted):
        cause, remedy = "the channel that was left out", resynchronise
    elif method.preset == "paper":
        cause, remedy = "the paper's settings", f"use {option('preset', 'auto')}"
    elif method.window or method.iterations:
        chosen = option("window" if method.window else "iterations")
        cause, remedy = f"the choice of {chosen}", "leave it out"
    elif seconds < FEW_SECONDS * stems:
        cause, remedy = "too little sound to learn from", "give a longer recording"
    elif options.motion == "still":
        cause, remedy = "movement", f"try {option('motion', 'auto')}"
    elif fitted.settings["changes"]:
        cause = "more movement than the filters can follow, or clocks that drift"
        remedy = resynchronise
    elif not symptom.is_everywhere and symptom.kind != "lost":
        cause, remedy = "movement", f"try {option('motion', 'moving')}"
    elif fitted.is_crowd:
        cause, remedy = "more stems than sources", f"try {option('sources', stems - 1)}"
    else:
        cause, remedy = "more sources than stems", f"try {option('sources', stems + 1)}"
    return f"The likeliest cause is {cause}: {remedy}."
