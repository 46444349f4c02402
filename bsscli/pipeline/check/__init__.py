"""Step 8: whether it worked, judged from the result alone, and all that the user is to be told."""

from dataclasses import replace

from bsscli.pipeline.check import notices
from bsscli.pipeline.check.verdict import Verdict, judge_stems, judge_twins
from bsscli.pipeline.enhance import Enhanced
from bsscli.pipeline.estimate.outcome import Estimate
from bsscli.pipeline.render import Stems, Twins
from bsscli.pipeline.screen import Screened
from bsscli.pipeline.segment import Segments


def check(
    screened: Screened,
    segments: Segments,
    estimate: Estimate,
    enhanced: Enhanced,
    output: Stems | Twins,
) -> Verdict:
    aligned = screened.aligned
    faults = (
        []
        if screened.gated_tracks and not aligned.options.debleed
        else notices.about_faults(screened.roles, estimate.faults)
    )
    if isinstance(output, Twins):
        verdict = judge_twins(screened, segments, estimate, enhanced)
        said = [
            *notices.about_clocks(aligned),
            *notices.about_tracks(output.tracks, len({place.source for place in estimate.places})),
            *faults,
            *output.notices,
        ]
    else:
        verdict = judge_stems(screened, segments, estimate, enhanced)
        said = [
            *aligned.notices,
            *notices.about_roles(screened),
            *faults,
            *notices.about_gains(screened),
            *notices.about_excerpt(segments.excerpt, screened.mixture.sample_rate),
        ]
    said += [*segments.notices, *estimate.notices, *enhanced.notices, *verdict.notices]
    return replace(verdict, notices=said)
