"""Tracks on one clock to the bleed in them: an excerpt, the first fit, and the pass along them."""

from dataclasses import dataclass

import numpy as np

from bsscli.debleeding.levels import Levels
from bsscli.debleeding.options import DebleedOptions
from bsscli.debleeding.owners import Owners, find_owners
from bsscli.debleeding.pairs import Delayed, Pairs
from bsscli.debleeding.stretches import STRETCH_VALUES, Bleed, read_sound
from bsscli.debleeding.tracks import State
from bsscli.dsp.spool import Spool
from bsscli.dsp.views import Picked
from bsscli.kernels.jit import announcing_compilation
from bsscli.kernels.threads import worker_threads
from bsscli.progress import OnProgress
from bsscli.recipe.stages import StageReport
from bsscli.recording import Recording

EXCERPT_SECONDS = 60


@dataclass(frozen=True)
class Cleaning:
    states: list[State]  # for each track
    falls: list[float | None]  # dB, for each track that is cleaned
    bleed: Recording | None = None  # what to take out
    carried: tuple[int, ...] = ()  # the tracks that its channels are for
    is_one_microphone: bool = False  # all tracks are each other's partners
    stages: tuple[StageReport, ...] = ()
    stretch_seconds: float | None = None

    @classmethod
    def of_nothing(cls, tracks: int) -> "Cleaning":
        return cls(["clean"] * tracks, [None] * tracks)


def clean_tracks(
    tracks: Recording, levels: Levels, options: DebleedOptions, on_progress: OnProgress
) -> Cleaning:
    """Every one of `tracks` must have some sound."""
    with announcing_compilation(on_progress), worker_threads(tracks.channels):
        delays, owners, is_one_microphone = _learn(tracks, levels, options, on_progress)
        states: list[State] = ["nobody's"] * tracks.channels
        falls: list[float | None] = [None] * tracks.channels
        for track in owners.tracks:
            states[track] = "gated" if levels.gated[track] else "clean"
        if owners.paths is None:
            return Cleaning(states, falls, None, (), is_one_microphone, owners.stages)

        picks, delays = owners.tracks.tolist(), delays[owners.tracks]
        in_step = Delayed(Picked(tracks, picks), delays.tolist(), tracks.length + delays.max())
        bleed = Bleed(in_step, levels.picked(picks), owners.paths, owners.allowed, options)
        cleaned = np.flatnonzero(owners.allowed.any(axis=1)).tolist()
        kept = Spool(bleed, bleed.stretch)
        kept.fill(on_progress, "removing bleed")
    for owner in cleaned:
        states[picks[owner]], falls[picks[owner]] = "cleaned", round(bleed.fall(owner), 1)
    return Cleaning(
        states,
        falls,
        Delayed(Picked(kept, cleaned), (-delays[cleaned]).tolist(), tracks.length),
        tuple(picks[owner] for owner in cleaned),
        stages=owners.stages,
        stretch_seconds=round(bleed.stretch / tracks.sample_rate, 3),
    )


def _learn(
    tracks: Recording, levels: Levels, options: DebleedOptions, on_progress: OnProgress
) -> tuple[np.ndarray, Owners, bool]:
    """From an excerpt: each track's delay in samples, the owners, and whether all are partners."""
    rate = tracks.sample_rate
    budget = min(EXCERPT_SECONDS * rate, STRETCH_VALUES // tracks.channels)
    spans = levels.choose_excerpt(tracks.length, budget)
    sound = read_sound(tracks, levels, spans)
    pairs = Pairs(sound.samples, rate)
    delays = np.round(pairs.delays() * rate).astype(int)
    if delays.any():
        sound = read_sound(Delayed(tracks, delays.tolist(), tracks.length), levels, spans)
    owners = find_owners(sound, pairs, options.method, on_progress)
    return delays, owners, bool(pairs.partners().all())
