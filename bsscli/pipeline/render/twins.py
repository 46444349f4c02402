"""Twins: each file of the take as it was, less its bleed."""

from dataclasses import dataclass
from typing import Literal

from bsscli.dsp.processors import Processed
from bsscli.dsp.spool import Spooled
from bsscli.dsp.views import Delayed, Picked, SideBySide, Subtracted
from bsscli.pipeline.enhance import Enhanced
from bsscli.pipeline.enhance.denoising import about_denoising, denoised
from bsscli.pipeline.enhance.noise_tracking import Noise
from bsscli.pipeline.estimate.hum import without_hum
from bsscli.pipeline.estimate.outcome import Estimate, Removal
from bsscli.pipeline.screen import Screened
from bsscli.pipeline.screen.roles import PLAYBACK, SILENT
from bsscli.recording import Recording

NOISE_CHECK_SECONDS = 20  # in which to see whether the denoiser takes too much

State = Literal["cleaned", "clean", "gated", "nobody's", "playback", "silent", "not chosen"]
NOT_DENOISED = ("playback", "silent", "not chosen")


@dataclass(frozen=True)
class TrackOutcome:
    """What became of one channel of one input.

    Attributes:
        name: As notices call it.
        file: Which of the inputs it is in, from 0.
        channel: Which channel of that, from 0.
        state: "cleaned", or why it was left as it is: "clean", "gated", "nobody's" (a room or
            unused microphone), "playback" (what a loudspeaker played), "silent" or "not chosen".
        bleed_lost: An estimate of the dB by which it has less of what is not its own sound, noise
            included; `None` unless "cleaned".
    """

    name: str
    file: int
    channel: int
    state: State
    bleed_lost: float | None


@dataclass(frozen=True)
class Twins:
    """Each recording has its file's rate and length, or with `sync` those of the first file."""

    cleaned: list[Recording]
    untouched: list[Recording]
    tracks: list[TrackOutcome]  # every channel of every file, in order
    talkers: list[int]  # one of those for each source
    notices: list[str]


def render_twins(screened: Screened, estimate: Estimate, enhanced: Enhanced) -> Twins:
    aligned, outcomes = screened.aligned, _outcomes(screened, estimate, enhanced)
    take, options = aligned.take, aligned.options
    twins = Twins([], [], outcomes, _talkers(screened, estimate), [])
    for file, recording in enumerate(take.files):
        own = {n: track for n, track in enumerate(outcomes) if track.file == file}
        if options.sync:
            recording = Picked(take.timeline.together(take.timeline.spans[0]), list(own))
        twins.untouched.append(recording)
        for removal in enhanced.removals:
            tracks = [aligned.channels[index] for index in removal.indices]
            if columns := [
                n for n, track in enumerate(tracks) if track in own and removal.tallies[n].before
            ]:
                # Only the bleed is resampled to the file's clock, so its own sound need not be.
                bleed = _unlevelled(screened, removal, columns)
                bleed = take.timeline.on_own_clock(bleed, 0 if options.sync else file, aligned.span)
                recording = Subtracted(recording, bleed, [own[tracks[n]].channel for n in columns])
        live = [track.channel for track in own.values() if track.state not in NOT_DENOISED]
        if options.denoise and live:
            recording = _without_noise(recording, live, take.names[file], twins.notices)
        twins.cleaned.append(recording)
    return twins


def _talkers(screened: Screened, estimate: Estimate) -> list[int]:
    """The far end of a call is one, however many channels it has."""
    roles, aligned = screened.roles, screened.aligned
    microphones = {place.source: roles.used[place.microphone] for place in estimate.places[::-1]}
    files = {
        aligned.take.tracks[aligned.channels[index]].file: index for index in roles.playback[::-1]
    }
    return sorted(aligned.channels[index] for index in (*microphones.values(), *files.values()))


def _outcomes(screened: Screened, estimate: Estimate, enhanced: Enhanced) -> list[TrackOutcome]:
    roles, aligned = screened.roles, screened.aligned
    states: dict[str | None, State] = {SILENT: "silent", PLAYBACK: "playback"}
    found: dict[int, tuple[State, float | None]] = {
        track: (states.get(roles.left_out.get(index), "nobody's"), None)
        for index, track in enumerate(aligned.channels)
    }
    for _, channel in estimate.places:
        track = aligned.channels[roles.used[channel]]
        found[track] = "gated" if screened.faults[channel].is_gated else "clean", None
    for index, tally in enhanced.tallies.items():
        found[aligned.channels[index]] = "cleaned", round(tally.decibels, 1)
    name, count_from = aligned.take.name, aligned.options.count_from
    return [
        TrackOutcome(name(n, count_from), *track, *found.get(n, ("not chosen", None)))
        for n, track in enumerate(aligned.take.tracks)
    ]


def _unlevelled(screened: Screened, removal: Removal, columns: list[int]) -> Recording:
    """Some of what is to go, at its tracks' own gains, on the common clock."""
    aligned, gains = screened.aligned, screened.all_levels.gains
    indices, levelled = [removal.indices[n] for n in columns], Spooled(removal.samples, columns)
    scales = gains.rms[indices] * gains.peak[indices]
    bleed = Processed(levelled, lambda block, _: block * scales, context=0)
    return Delayed(bleed, [-aligned.delays[index] for index in indices], len(aligned.span))


def _without_noise(
    twin: Recording, channels: list[int], name: str, notices: list[str]
) -> Recording:
    noisy = without_hum(Picked(twin, channels), lambda n: name, notices)
    quiet = denoised(noisy, Noise(noisy, noisy))
    middle, reach = twin.length // 2, NOISE_CHECK_SECONDS * twin.sample_rate // 2
    span = max(middle - reach, 0), min(middle + reach, twin.length)
    notices += about_denoising(noisy.read(*span), quiet.read(*span), name)
    if not (others := [n for n in range(twin.channels) if n not in channels]):
        return quiet
    order = [(channels + others).index(n) for n in range(twin.channels)]
    return Picked(SideBySide([quiet, Picked(twin, others)]), order)
