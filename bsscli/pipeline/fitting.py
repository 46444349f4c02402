"""Step 2: learn from the mixture how to take it apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bsscli.dsp.processors import Place, Processed, Separator, all_at
from bsscli.dsp.spool import Spool
from bsscli.dsp.views import kept_if_short
from bsscli.errors import InputError, option
from bsscli.intake.excerpt import Excerpt, excerpt_budget, join_stretches, take_excerpt
from bsscli.intake.limits import chosen_channels
from bsscli.options import Options
from bsscli.pipeline.inspecting import Intake
from bsscli.pipeline.sources import settle_sources
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recipe.crowd.tracking import fit_crowd
from bsscli.recipe.denoising import about_denoising, denoise_separator
from bsscli.recipe.dereverberation import about_dereverberation, dereverberate
from bsscli.recipe.method import Method
from bsscli.recipe.presets import check_fits
from bsscli.recipe.stages import StageReport
from bsscli.recipe.tracking.fitting import Tracked, Tracker
from bsscli.recipe.windows import check_memory
from bsscli.recording import Recording

WINDOWS_PER_CHANNEL = 4  # in an excerpt that is too short for the preset's own window


@dataclass(frozen=True, kw_only=True)
class Fit:
    mixture: Recording  # what the separator is applied to
    reference: int  # one of its channels
    separator: Separator
    stems: Recording  # the separator's sources at the reference, kept where that pays
    plain_stems: Recording  # the same before any denoising
    stages: tuple[StageReport, ...]
    settings: dict[str, Any]
    notices: list[str]

    @property
    def is_crowd(self) -> bool:
        return self.separator.sources > self.mixture.channels

    def separated(self, places: Sequence[Place]) -> Recording:
        """The whole length, with a channel for each place."""
        if list(places) == all_at(self.reference, self.separator):
            return self.stems
        return Processed(self.mixture, self.separator.heard_at(places))


def check_affordable(recording: Recording, options: Options) -> None:
    """Refuse a user's transform that would take too much memory, before a sample is read."""
    channels, rate = len(chosen_channels(recording, options)), recording.sample_rate
    length = min(recording.length, excerpt_budget(rate, channels))
    check_memory(options.method, rate, length, channels, min(options.sources or channels, channels))


def fit(intake: Intake, options: Options, on_progress: OnProgress) -> Fit:
    """Settle how many sources there are; remove echo; separate; remove noise."""
    sources, excerpt, notices = settle_sources(intake, options, on_progress)
    mixture: Recording = intake.mixture
    rate, channels = mixture.sample_rate, mixture.channels
    check_fits(options.method, rate, mixture.length, channels, min(sources, channels))
    if options.dereverb:
        mixture = dereverberate(mixture, on_progress)
        dry = join_stretches(mixture, excerpt.stretches)
        notices += about_dereverberation(excerpt.samples, dry)
        excerpt = replace(excerpt, samples=dry)

    tracked = _fit_separator(intake, mixture, excerpt, sources, options, on_progress)
    separator = tracked.separator
    stems: Recording = Processed(mixture, separator.heard_at(all_at(intake.reference, separator)))
    # They are read more than once, but long linear ones are quicker to make again than to store.
    if sources > channels or options.denoise:
        stems = Spool(stems)
        stems.fill(on_progress, "Making the stems", in_order=False)
    else:
        stems = kept_if_short(stems)
    fitted = Fit(
        mixture=mixture,
        reference=intake.reference,
        separator=separator,
        stems=stems,
        plain_stems=stems,
        stages=tracked.stages,
        settings=_settings(options, tracked),
        notices=[*notices, *tracked.notices],
    )
    return _denoised(fitted, excerpt, on_progress) if options.denoise else fitted


def _fit_separator(
    intake: Intake,
    mixture: Recording,
    excerpt: Excerpt,
    sources: int,
    options: Options,
    on_progress: OnProgress,
) -> Tracked:
    if sources > mixture.channels:
        return fit_crowd(
            mixture,
            excerpt.samples,
            options.method,
            sources=sources,
            motion=options.motion,
            on_progress=on_progress,
        )
    tracker = Tracker(
        mixture=mixture,
        excerpt=excerpt.samples,
        excerpt_of=lambda span: _excerpt_of(intake, mixture, span),
        method=_method_for(excerpt, mixture.sample_rate, options.method, sources),
        sources=sources,
        reference=intake.reference,
        on_progress=on_progress,
    )
    return tracker.fit(options.motion)


def _denoised(fitted: Fit, excerpt: Excerpt, on_progress: OnProgress) -> Fit:
    mixture, reference = fitted.mixture, fitted.reference
    separator = denoise_separator(fitted.separator, mixture, fitted.stems, reference, on_progress)
    stems = kept_if_short(Processed(mixture, separator.heard_at(all_at(reference, separator))))
    before, after = (join_stretches(some, excerpt.stretches) for some in (fitted.stems, stems))
    notices = [*fitted.notices, *about_denoising(before, after, "a stem")]
    return replace(fitted, separator=separator, stems=stems, notices=notices)


def _excerpt_of(intake: Intake, mixture: Recording, span: range) -> np.ndarray:
    activity = replace(intake.activity, span=span)
    return take_excerpt(mixture, activity, ignore_progress).samples


def _method_for(excerpt: Excerpt, sample_rate: int, method: Method, sources: int) -> Method:
    """The user's method, with a shorter window if memory leaves too little for the preset's."""
    length, channels = excerpt.samples.shape
    try:
        check_fits(method, sample_rate, length, channels, sources)
    except InputError as error:
        if not excerpt.is_selection:
            raise InputError(f"the part with sound on it is {error}") from None
        if method.window or method.hop or method.fft_size:
            raise InputError(
                f"the window is too long for the {length / sample_rate:.3g} s of {channels} "
                f"channels that fit in memory. Choose a shorter {option('window')} or fewer "
                f"{option('channels')}."
            ) from None
        return replace(method, window=2 ** int(np.log2(length / (WINDOWS_PER_CHANNEL * channels))))
    return method


def _settings(options: Options, tracked: Tracked) -> dict[str, Any]:
    """The transform is that of the final filters; the iterations are the chosen algorithm's."""
    method, stages, last = options.method, tracked.stages, tracked.stages[-1]
    own = next((stage for stage in reversed(stages) if stage.algo == method.name), last)
    return {
        "algo": own.algo,
        "preset": method.preset,
        "params": own.params,
        "window": last.window,
        "hop": last.hop,
        "fft_size": last.fft_size,
        "iterations": method.iterations or own.iterations,
        "update": own.update,
        "seed": method.seed,
        "sources": tracked.separator.sources,
        "motion": options.motion,
        "changes": [change._asdict() for change in tracked.changes],
        "denoise": options.denoise,
        "dereverb": options.dereverb,
    }
