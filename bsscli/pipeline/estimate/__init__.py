"""Step 5: a separator for each stretch.

For a microphone each, `echo` cancels any playback and `bleed` holds the demixing near the identity.
Else `demixing` leaves it free, or `underdetermined` fits more sources than microphones.
What a plain run does not need is imported only by those that do, which start sooner for it.
"""

from dataclasses import replace

from bsscli.dsp.processors import all_at
from bsscli.dsp.spool import Spooled
from bsscli.dsp.views import Subtracted
from bsscli.errors import option
from bsscli.options import Options
from bsscli.pipeline.estimate.demixing import Demixer
from bsscli.pipeline.estimate.inpainting import Inpainted
from bsscli.pipeline.estimate.outcome import Change, Estimate, list_changes
from bsscli.pipeline.screen import Screened
from bsscli.pipeline.segment import Segments
from bsscli.progress import OnProgress
from bsscli.recording import Recording

MOST_NAMED = 4  # changes in a notice


def estimate(
    screened: Screened, segments: Segments, options: Options, on_progress: OnProgress
) -> Estimate:
    if options.debleed:
        return _for_twins(screened, segments, options, on_progress)
    mixture: Recording = screened.mixture
    excerpt, notices = segments.excerpt, list[str]()
    if options.denoise:  # before the fit, in which hum would take a source's place
        from bsscli.pipeline.estimate.hum import without_hum

        used, name = screened.roles.used, screened.aligned.name
        mixture = without_hum(mixture, lambda channel: name(used[channel]), notices)
    if options.dereverb:
        from bsscli.pipeline.estimate.dereverberation import about_dereverberation, dereverberate

        mixture = dereverberate(mixture, on_progress)
        notices += about_dereverberation(excerpt.read(screened.mixture), excerpt.read(mixture))
    if segments.sources > mixture.channels:
        from bsscli.pipeline.estimate.underdetermined import (
            about_underdetermined,
            fit_underdetermined,
        )

        separator, stretches, stages = fit_underdetermined(mixture, segments, options, on_progress)
        changes = list_changes(stretches, screened)
        notices += about_underdetermined(options, segments.sources, mixture.channels, changes)
    else:
        demixer = Demixer(mixture, segments, options.method, screened.reference, on_progress)
        separator, stretches, stages = demixer.fit(is_still=options.motion == "still")
        changes = list_changes(stretches, screened)
        notices += _about_changes(changes)
    return Estimate(
        mixture=Inpainted(mixture, screened, excerpt) if screened.mixture.holes else mixture,
        faults=screened.faults,
        separator=separator,
        places=all_at(screened.reference, segments.sources),
        stages=stages,
        changes=changes,
        notices=notices,
    )


def _for_twins(
    screened: Screened, segments: Segments, options: Options, on_progress: OnProgress
) -> Estimate:
    """The playback's echo goes first, and then the microphones' bleed into each other."""
    from bsscli.pipeline.estimate.bleed import estimate_bleed
    from bsscli.pipeline.estimate.echo import estimate_echo

    mixture, echo, used = screened.levels.recording, None, screened.roles.used
    if screened.echo_paths:
        echo = estimate_echo(screened, options.strength, on_progress)
        columns = [n for n, index in enumerate(echo.indices) if index in used]
        channels = [used.index(echo.indices[n]) for n in columns]
        mixture = Subtracted(mixture, Spooled(echo.samples, columns), channels)
    found = estimate_bleed(mixture, screened, segments, options.method, on_progress)
    return replace(found, echo=echo)


def _about_changes(changes: list[Change]) -> list[str]:
    moments = [
        f"at {start:.1f} s" if kind == "jump" else f"from {start:.1f} to {end:.1f} s"
        for kind, start, end in changes[:MOST_NAMED]
    ]
    if more := len(changes) - len(moments):
        moments.append(f"and {more} more")
    return [
        f"The filters follow a change of position or gain: {', '.join(moments)}. "
        f"If nothing changed, {option('motion', 'still')} separates better."
    ] * bool(changes)
