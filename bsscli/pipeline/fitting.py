"""Step 2: learn from the mixture how to take it apart."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bsscli.dsp.processors import Place, Processed, Separator, all_at
from bsscli.dsp.spool import Spool
from bsscli.dsp.views import kept_if_short
from bsscli.errors import InputError, option
from bsscli.intake.activity import Activity
from bsscli.intake.excerpt import Excerpt, excerpt_budget, join_stretches, take_excerpt
from bsscli.intake.limits import chosen_channels
from bsscli.options import Options
from bsscli.pipeline.inspecting import Intake
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recipe.crowd.tracking import fit_crowd
from bsscli.recipe.dereverberation import dereverberate
from bsscli.recipe.method import Method
from bsscli.recipe.presets import check_fits
from bsscli.recipe.stages import StageReport
from bsscli.recipe.tracking.fitting import Tracker
from bsscli.recipe.windows import check_memory
from bsscli.recording import Recording

WINDOWS_PER_CHANNEL = 4  # in an excerpt that is too short for the preset's own window


@dataclass(frozen=True, kw_only=True)
class Fit:
    mixture: Recording  # what the separator is applied to
    reference: int  # one of its channels
    separator: Separator
    stems: Recording  # the separator's sources at the reference, before any denoising
    denoised: Separator | None = None
    stages: tuple[StageReport, ...]
    settings: dict[str, Any]
    notices: list[str] = field(default_factory=list)

    @property
    def is_crowd(self) -> bool:
        return self.separator.sources > self.mixture.channels

    def separated(self, places: Sequence[Place]) -> Recording:
        """The whole length, with a channel for each place."""
        if not self.denoised and list(places) == all_at(self.reference, self.separator):
            return self.stems
        return Processed(self.mixture, (self.denoised or self.separator).heard_at(places))


def check_affordable(recording: Recording, options: Options) -> None:
    """Refuse a user's transform that would take too much memory, before a sample is read."""
    channels, rate = len(chosen_channels(recording, options)), recording.sample_rate
    length = min(recording.length, excerpt_budget(rate, channels))
    check_memory(options.method, rate, length, channels, min(options.sources or channels, channels))


def fit(intake: Intake, options: Options, on_progress: OnProgress) -> Fit:
    mixture: Recording = intake.mixture
    excerpt, rate = intake.excerpt, mixture.sample_rate
    sources = options.sources or mixture.channels
    check_fits(
        options.method, rate, mixture.length, mixture.channels, min(sources, mixture.channels)
    )
    if options.dereverb:
        mixture = dereverberate(mixture, on_progress)
        excerpt = replace(excerpt, samples=join_stretches(mixture, excerpt.stretches))
    if sources > mixture.channels:
        tracked = fit_crowd(
            mixture,
            excerpt.samples,
            options.method,
            sources=sources,
            motion=options.motion,
            on_progress=on_progress,
        )
    else:
        tracked = Tracker(
            mixture=mixture,
            excerpt=excerpt.samples,
            excerpt_of=lambda span: _excerpt_of(intake, mixture, span),
            method=_method_for(excerpt, rate, options.method, sources),
            sources=sources,
            reference=intake.reference,
            on_progress=on_progress,
        ).fit(options.motion)
    separator, stages, changes, notices = tracked
    settings = _settings(options.method, sources, stages)
    settings |= {"motion": options.motion, "changes": [change._asdict() for change in changes]}
    stems = Processed(mixture, separator.heard_at(all_at(intake.reference, separator)))
    # They are read more than once. Fixed filters are quicker to apply again than to store.
    kept = Spool(stems) if sources > mixture.channels else kept_if_short(stems)
    return Fit(
        mixture=mixture,
        reference=intake.reference,
        separator=separator,
        stems=kept,
        stages=stages,
        settings=settings,
        notices=notices,
    )


def _excerpt_of(intake: Intake, mixture: Recording, span: range) -> np.ndarray:
    survey = intake.levelled.survey
    activity = Activity(survey.powers[:, intake.microphones.used], survey.cell, span)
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


def _settings(method: Method, sources: int, stages: tuple[StageReport, ...]) -> dict[str, Any]:
    """The transform is that of the final filters; the iterations are the chosen algorithm's."""
    last = stages[-1]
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
        "sources": sources,
    }
