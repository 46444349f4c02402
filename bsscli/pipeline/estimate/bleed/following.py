"""What is new in one stretch of the take: its paths, its gains, and any injected sound."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bsscli.dsp.spans import spans_within, spans_without
from bsscli.pipeline.estimate.bleed.block import Block
from bsscli.pipeline.estimate.bleed.gain_step import Residual
from bsscli.pipeline.estimate.bleed.injected import Injection, find_injected
from bsscli.pipeline.estimate.bleed.own_sources import BleedFit
from bsscli.pipeline.estimate.bleed.path_estimation import refit_paths
from bsscli.pipeline.estimate.bleed.paths import Paths
from bsscli.pipeline.estimate.bleed.track_gains import find_track_gains
from bsscli.pipeline.screen.validity import Faults, validity
from bsscli.recipe.method import Method
from bsscli.recording import Recording

LOW_RATE = 4000  # Hz, at least, at which changes are sought: most bleed lies below half of it
LONGEST_BUMP = 2.5  # seconds; faults within longer injected sound are only its signs


class Part:
    """A span of the mixture, as some tracks' fit needs it. That can be made ahead of the fit."""

    def __init__(
        self,
        samples: np.ndarray,
        span: range,
        faults: list[Faults],
        mixture: Recording,
        fit: BleedFit,
    ) -> None:
        self.span = span
        self.block = self.as_recorded = Block.of(samples, [span], faults, mixture).picked(
            fit.tracks
        )
        if any(spans_within(own.flaws, span) for own in faults):
            absences = [Faults(gaps=spans_without(own.gaps, own.dropouts)) for own in faults]
            self.as_recorded = Block.of(samples, [span], absences, mixture).picked(fit.tracks)
        self.low = self.block.at_lower_rate(
            fit.paths.at_lower_rate(mixture.sample_rate // LOW_RATE)[1]
        )


def fit_next_stretch(
    fit: BleedFit,
    part: Part,
    faults: list[Faults],
    update: Callable[[Paths, Block, np.ndarray, Method], Paths] | None,
    method: Method,
) -> BleedFit:
    """`update` renews the last stretch's paths."""
    block, span, as_recorded = part.block, part.span, part.as_recorded
    rate = block.sample_rate

    def residual_of(block: Block) -> Residual:
        low_paths, factor = paths.at_lower_rate(rate // LOW_RATE)
        low = part.low if block is part.block else block.at_lower_rate(factor)
        return Residual(low, low_paths)

    def injected_in(residual: Residual) -> tuple[Injection, ...]:
        return tuple(
            found
            for found in find_injected(residual, span, rate)
            if len(found.span) > LONGEST_BUMP * rate
            or not any(spans_within(own.flaws, found.span) for own in faults)
        )

    paths = update(fit.paths, block, fit.allowed, method) if update else fit.paths
    residual = residual_of(block)
    if injected := injected_in(residual if as_recorded is block else residual_of(as_recorded)):
        valid = validity([each.span for each in injected], span, rate).astype(np.float32)
        block = replace(block, samples=block.samples * valid[:, None])
        paths = refit_paths(paths, block, fit.allowed, method)
        injected, residual = injected_in(residual_of(as_recorded)), residual_of(block)
    if gains := find_track_gains(block, span.start, residual, fit.allowed, method):
        plain = replace(block, samples=block.samples / gains.over(span))
        paths = refit_paths(paths, plain, fit.allowed, method)
    return replace(fit, paths=paths, gains=gains, injected=injected)


def without_injected(faults: list[Faults], fit: BleedFit) -> list[Faults]:
    faults = list(faults)
    for column, span in fit.injected:
        for track in fit.tracks:
            own = faults[track]
            # It passes for bursts in its own track, and its missing bleed for mutes in the others.
            if track == fit.tracks[column]:
                faults[track] = replace(own, bursts=_outside(own.bursts, span))
            else:
                faults[track] = replace(
                    own, dropouts=_outside(own.dropouts, span), gaps=_outside(own.gaps, span)
                )
    return faults


def _outside(spans: list[range], part: range) -> list[range]:
    """Those that do not lie wholly within it, and those so long that they may have caused it."""
    return [
        s for s in spans if s.start < part.start or s.stop > part.stop or 3 * len(s) > len(part)
    ]
