"""Which tracks have a sound of their own, and which of those have any bleed to lose."""

from dataclasses import dataclass

import numpy as np

from bsscli.debleeding.fitting import Sound, fit_paths
from bsscli.debleeding.gain import FilteredTrack
from bsscli.debleeding.pairs import Pairs
from bsscli.debleeding.paths import Paths
from bsscli.intake.own_microphones import round_trips
from bsscli.progress import OnProgress
from bsscli.recipe.method import Method
from bsscli.recipe.stages import StageReport

OWN_SOUND = 2  # kept over removed power, in a band that holds the track's own sound
OWN_FRAMES = 4  # the fewest that it must fill
OWN_LOUDNESS = 0.25  # of the track's loud moments, which its own sound must reach
SAME_SOUND = -5  # dB from one track to another and back; above it they are not a microphone each
WORTHWHILE_FALL = 1.0  # dB; less is what filters gain by chance
NEGLIGIBLE_BLEED = 1e-5  # of the track's power


@dataclass(frozen=True)
class Owners:
    """The tracks of an excerpt that belong to someone, and the paths between them."""

    tracks: np.ndarray  # indices into the excerpt's
    allowed: np.ndarray  # (owner, owner): the paths along which bleed is to be removed
    paths: Paths | None = None  # None where none is allowed
    stages: tuple[StageReport, ...] = ()


def find_owners(sound: Sound, pairs: Pairs, method: Method, on_progress: OnProgress) -> Owners:
    """Fit all tracks. While one turns out to be nobody's, leave it out and fit the rest again."""
    tracks = np.arange(len(sound.gated))
    # A gate hides the bleed that could be learnt from. Partners share their own sound.
    possible = ~pairs.partners() & ~sound.gated[:, None]
    while (allowed := possible[np.ix_(tracks, tracks)]).any():
        part = sound.picked(tracks)
        paths, stages = fit_paths(part, allowed, method, on_progress)
        bleed = paths.bleed(part.samples, part.gaps) * ~part.gaps
        loudness, has_bleed = np.transpose([
            _judge(FilteredTrack(track, found, sound.sample_rate))
            for track, found in zip(part.samples.T, bleed.T, strict=True)
        ])  # fmt: skip
        is_nobodys = _are_nobodys(loudness, paths, pairs.lag[np.ix_(tracks, tracks)], part)
        if not is_nobodys.any():
            allowed &= has_bleed.astype(bool)[:, None]
            return Owners(tracks, allowed, paths.only(allowed) if allowed.any() else None, stages)
        tracks = tracks[~is_nobodys]
    return Owners(tracks, allowed)


def _are_nobodys(loudness: np.ndarray, paths: Paths, lag: np.ndarray, sound: Sound) -> np.ndarray:
    """Tracks with no sound of their own; or else the later of two that hear the same sounds.

    The second kind is a room microphone beside a shared one. Together the two could tell the
    sharers apart, and one of them would be taken out of their own track.
    """
    if (is_faint := loudness < OWN_LOUDNESS).any():
        return is_faint
    gains, _ = round_trips(paths.mixing, sound.sample_rate)
    np.fill_diagonal(gains, -np.inf)
    m, k = np.unravel_index(gains.argmax(), gains.shape)
    return (np.arange(len(gains)) == (m if lag[m, k] > 0 else k)) & (gains[m, k] > SAME_SOUND)


def _judge(track: FilteredTrack) -> tuple[float, bool]:
    """How loud the track's own sound gets beside its loud moments, and whether it has bleed."""
    own = np.sum(track.kept, axis=1, where=track.kept > OWN_SOUND * track.removed)
    loudness = np.sort(own)[-OWN_FRAMES] / np.quantile(track.untouched.sum(axis=1), 0.95)
    is_audible = track.removed.sum() > NEGLIGIBLE_BLEED * track.untouched.sum()
    return loudness, is_audible and track.fall() > WORTHWHILE_FALL
