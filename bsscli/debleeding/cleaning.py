"""Tracks on one clock to the bleed in them: an excerpt, the first fit, and the pass along them."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from bsscli.debleeding.levels import Levels
from bsscli.debleeding.options import DebleedOptions
from bsscli.debleeding.owners import find_owners
from bsscli.debleeding.pairs import Delayed, Pairs
from bsscli.debleeding.sound import MOST_VALUES, Sound
from bsscli.debleeding.stretches import Bleed
from bsscli.debleeding.tracks import State
from bsscli.dsp.spool import Spool, Spooled
from bsscli.dsp.views import Picked
from bsscli.kernels.jit import announcing_compilation
from bsscli.kernels.threads import worker_threads
from bsscli.progress import OnProgress
from bsscli.recipe.stages import StageReport
from bsscli.recording import Recording

EXCERPT_SECONDS = 60


@dataclass(frozen=True)
class Removal:
    kept: Spool  # the bleed in a set of tracks, brought into step
    places: dict[int, tuple[int, int]]  # for each cleaned track: its channel there, and its delay
    length: int

    def bleed(self, tracks: list[int]) -> Recording:
        """What to take out of these tracks, on their common clock."""
        channels, delays = zip(*(self.places[track] for track in tracks), strict=True)
        return Delayed(Spooled(self.kept, channels), [-delay for delay in delays], self.length)


@dataclass
class Cleaning:
    """What was found in some tracks. Those that it does not name are nobody's."""

    states: dict[int, State] = field(default_factory=dict)
    falls: dict[int, float] = field(default_factory=dict)  # dB, of those that are cleaned
    doubtful: set[int] = field(default_factory=set)  # that may lose notes of their own
    removals: list[Removal] = field(default_factory=list)
    microphones: int = 0  # how many have a sound of their own
    stages: tuple[StageReport, ...] = ()
    stretch_seconds: float | None = None
    jumps: list[int] = field(default_factory=list)  # samples at which the paths changed at once


def clean_tracks(
    tracks: Recording, levels: Levels, options: DebleedOptions, on_progress: OnProgress
) -> Cleaning:
    """Every one of `tracks` must have some sound."""
    rate, cleaning = tracks.sample_rate, Cleaning()
    budget = min(EXCERPT_SECONDS * rate, MOST_VALUES // tracks.channels)
    spans = levels.choose_excerpt(tracks.length, budget)
    with announcing_compilation(on_progress), worker_threads():
        pairs = Pairs(Sound.read(tracks, levels, spans).samples, rate)
        delays = np.round(pairs.delays() * rate).astype(int)
        in_step = Delayed(tracks, delays.tolist(), tracks.length + int(delays.max()))
        excerpt = Sound.read(in_step, levels, spans)
        if delays.any():
            pairs = Pairs(excerpt.samples, rate)

        for cast, newcomers in _casts(pairs.microphones()):
            lag, gated = pairs.lag[np.ix_(cast, cast)], levels.gated[cast]
            owners = find_owners(excerpt.picked(cast), gated, lag, options.method, on_progress)
            cast = [cast[owner] for owner in owners.tracks]
            cleaning.microphones = max(cleaning.microphones, len(cast))
            cleaning.stages = cleaning.stages or owners.stages
            cleaning.doubtful |= {cast[owner] for owner in owners.doubtful}
            for track in newcomers.intersection(cast):
                cleaning.states[track] = "gated" if levels.gated[track] else "clean"
            if owners.paths is None:
                continue
            picked = Picked(in_step, cast)
            bleed = Bleed(picked, levels.picked(cast), owners.paths, owners.allowed, options)
            kept = Spool(bleed, bleed.stretch)
            kept.fill(on_progress, "removing bleed")
            cleaning.stretch_seconds = round(bleed.stretch / rate, 3)
            cleaning.jumps = cleaning.jumps or bleed.jumps
            if columns := [
                n for n, track in enumerate(cast) if track in newcomers and bleed.fall(n)
            ]:
                cleaned = [cast[n] for n in columns]
                places = {cast[n]: (n, int(delays[cast[n]])) for n in columns}
                cleaning.removals.append(Removal(kept, places, tracks.length))
                cleaning.states.update(dict.fromkeys(cleaned, "cleaned"))
                cleaning.falls.update({cast[n]: round(bleed.fall(n), 1) for n in columns})
    return cleaning


def _casts(microphones: list[list[int]]) -> Iterator[tuple[list[int], set[int]]]:
    """Sets of tracks with one from each microphone, and those in each that no earlier set had.

    Two channels of one microphone cannot be in one fit: each would pass for the other's bleed.
    """
    for turn in range(max(map(len, microphones), default=0)):
        cast = [tracks[min(turn, len(tracks) - 1)] for tracks in microphones]
        yield cast, {tracks[turn] for tracks in microphones if turn < len(tracks)}
