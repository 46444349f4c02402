"""Finds where a channel lacks the sound that the others have: dropouts, padding, mutes, gates."""

import numpy as np

from bsscli.dsp.spans import find_runs, merged_spans, spans_within, spans_without
from bsscli.pipeline.scan.levels import AUDIBLE, Levels, loudest_other, neighbours
from bsscli.pipeline.screen.phase_test import Evidence, busiest_frames

# Levels are in dB above the channel's own loud moments.
QUIET = -16  # a channel with more than this is not muted
NOT_SILENT = -60  # another channel must have this much for a flat stretch to be a gap
ABOVE_ROUNDING = 12  # dB over one step; a fainter signal may stand still by rounding alone
RAISED = 3  # above this, a channel's lead may be its own burst and not another's gap
UNUSUAL = 8  # dB over what a band usually has: such a moment may be a burst, and proves no gap

# A shortfall is how many dB a channel is below the loudest of the others.
SHORTFALL = 15  # makes a suspect
NEXT_SHORTFALL = 4  # more than a real sound's, to be a suspect still
MARGIN = 12  # more than a real sound's, to be a gap
IMPOSSIBLE = 22  # no sound in the room differs so much between close microphones
UNLIKELY = 45  # between any microphones; then an agreement that chance might give is not enough
STEADY = 5  # dB by which the hiss of a mute varies
FEWEST_FRAMES = 3  # fewer can fall short by chance
HEARD, HEARD_CLEARLY = 0.02, 0.15  # agreements of a channel that is alive

GATE_CLOSINGS = 3  # so many silences in pauses are a gate's habit, and no mishap
PAUSES = 0.15  # the share of the frames, the quietest, that count as pauses


def find_dead(levels: Levels, steps: np.ndarray) -> list[list[range]]:
    """For each channel, the samples at which it stands still while another has sound.

    `steps` is what each channel was rounded to.
    """
    whole = [range(levels.frames.length)]
    silences = whole
    for flats in levels.flats:
        silences = spans_without(silences, spans_without(whole, flats))
    least = np.maximum(NOT_SILENT, 20 * np.log10(steps + 1e-30) - levels.loud + ABOVE_ROUNDING)
    has_sound = loudest_other(levels.loudness) > least[:, None]
    return [
        [
            run
            for run in spans_without(flats, silences)
            if len(run) >= levels.frames.shortest_flat
            and has_sound[channel, levels.frames.touching(run)].any()
        ]
        for channel, flats in enumerate(levels.flats)
    ]


def find_muted(levels: Levels, dead: list[list[range]], is_close: np.ndarray) -> list[list[range]]:
    """For each channel, the samples in which it is faint and deaf, though not dead."""
    witnesses = levels.loudness.clip(max=0)
    for witness, decibels in zip(witnesses, levels.decibels, strict=True):
        if (is_audible := witness > AUDIBLE).any():
            usual = np.quantile(decibels[:, is_audible], 0.8, axis=1, keepdims=True)
            witness[(decibels > usual + UNUSUAL).any(axis=0)] = -np.inf
    muted = []
    for channel, (others, is_dead) in enumerate(
        zip(loudest_other(witnesses), levels.frames.mask_of(dead), strict=True)
    ):
        # Sound reaches a far microphone later, so the others must have it for three frames.
        due = neighbours(others).min(axis=0)
        shortfall = np.where((due > AUDIBLE) & ~is_dead, due - levels.loudness[channel], np.nan)
        runs = _muted_frames(levels, channel, shortfall, is_close[channel])
        muted.append([levels.frames.samples_of(run) for run in runs])
    return muted


def is_gated(levels: Levels, channel: int, gaps: list[range]) -> bool:
    """Whether a channel's gaps come again and again with the pauses. Dropouts come at any time."""
    loudest = levels.loudness.max(axis=0)
    is_pause = loudest <= np.quantile(loudest, PAUSES)
    closings = merged_spans(gaps + levels.flats[channel])
    in_pauses = sum(
        bool(spans_within(gaps, closing) and is_pause[levels.frames.touching(closing)].any())
        for closing in closings
    )
    is_shut = levels.frames.mask_of([closings])[0]
    return in_pauses >= GATE_CLOSINGS and bool(is_shut[is_pause].mean() > 1 / 2)


def _muted_frames(
    levels: Levels, channel: int, shortfall: np.ndarray, is_close: bool
) -> list[range]:
    """`shortfall` is (frame,), and NaN where no sound is due."""
    own = levels.loudness[channel]
    real = -np.inf  # the largest shortfall that proved to be a real sound's
    deaf: list[tuple[float, range]] = []
    suspects = find_runs(own < QUIET, FEWEST_FRAMES)
    while suspects:
        run = suspects.pop()
        is_short = shortfall[run.start : run.stop] > max(SHORTFALL, real + NEXT_SHORTFALL)
        frames = run.start + np.flatnonzero(is_short)
        if len(frames) < FEWEST_FRAMES:
            continue
        least, usual = np.quantile(shortfall[frames], [0.25, 0.5])
        needed = HEARD_CLEARLY if usual > UNLIKELY else HEARD
        # Unless someone speaks right into one of them, which makes that one louder than usual.
        if (
            is_close
            and usual > IMPOSSIBLE
            and np.median(levels.loudness[:, frames].max(axis=0)) < RAISED
        ):
            usual = np.inf
        elif _evidence(levels, channel, run, is_short).agreement() > needed:
            real = least
            suspects.append(run)  # a mute may lie within
            continue
        # The gap goes on through the others' pauses, for as long as the hiss stays the same.
        is_hiss = own[run.start : run.stop] < np.median(own[frames]) + STEADY
        for piece in find_runs(is_hiss | is_short):
            if is_short[piece.start : piece.stop].any():
                deaf.append((usual, run[piece.start : piece.stop]))

    gaps = [run for usual, run in deaf if usual > real + MARGIN]
    if not gaps or is_close or real > -np.inf:
        return gaps
    return gaps if _hears_the_others(levels, channel, shortfall, gaps) else []


def _hears_the_others(
    levels: Levels, channel: int, shortfall: np.ndarray, gaps: list[range]
) -> bool:
    """Whether it does when it is weakest, outside the gaps. A direct input never does."""
    is_open = ~np.isnan(shortfall)
    for gap in gaps:
        is_open[gap.start : gap.stop] = False
    if not is_open.any():
        return False
    is_weak = is_open & (shortfall >= np.quantile(shortfall[is_open], 0.8))
    return _evidence(levels, channel, range(len(is_weak)), is_weak).agreement() > HEARD_CLEARLY


def _evidence(levels: Levels, channel: int, run: range, is_short: np.ndarray) -> Evidence:
    """From where the others are strongest, since a live channel is most above its noise there."""
    part = busiest_frames(is_short, range(len(run)))
    spectra = levels.spectra(run[part.start : part.stop])
    strength = abs(np.delete(spectra, channel, axis=0)).max(axis=0)
    points = is_short[part.start : part.stop, None] & (levels.frames.band_of_bins >= 0)
    return Evidence.of(spectra, channel, points & (strength >= np.quantile(strength[points], 0.75)))
