"""Which tracks have a sound of their own, and which of those have any bleed to lose."""

from dataclasses import dataclass

import numpy as np

from bsscli.debleeding.fitting import fit_paths
from bsscli.debleeding.gain import FilteredTrack
from bsscli.debleeding.paths import Paths
from bsscli.debleeding.sound import Sound
from bsscli.kernels.smoothing import smooth_bins
from bsscli.progress import OnProgress
from bsscli.recipe.method import Method
from bsscli.recipe.stages import StageReport

OWN_SOUND = 2  # kept over removed power, in a band that holds the track's own sound
OWN_FRAMES = 4  # the fewest that it must fill
OWN_LOUDNESS = 0.25  # of the track's loud moments, which its own sound must reach
# Two tracks hear the same sounds if the round trip between them is strong, or takes no time
# although one of them hears everything late.
STRONG_TRIP, FAINT_TRIP = -5, -16  # dB
INSTANT = 0.0013  # seconds
WORTHWHILE_FALL = 1.0  # dB; less is what filters gain by chance
NEGLIGIBLE_BLEED = 1e-5  # of the track's power
PEAK, USUAL_HERTZ = 4, 200  # times a path's usual power, within so far each way
LOCKED_SHARE = 0.08  # of the power that the track keeps


@dataclass(frozen=True)
class Owners:
    """The tracks of an excerpt that belong to someone, and the paths between them."""

    tracks: np.ndarray  # indices into the excerpt's
    allowed: np.ndarray  # (owner, owner): the paths along which bleed is to be removed
    paths: Paths | None = None  # None where none is allowed
    stages: tuple[StageReport, ...] = ()
    doubtful: tuple[int, ...] = ()  # the owners whose bleed may hold their own notes


def find_owners(
    sound: Sound, gated: np.ndarray, lag: np.ndarray, method: Method, on_progress: OnProgress
) -> Owners:
    """Fit all tracks. While some turn out to be nobody's, leave them out and fit the rest again.

    `lag[m, k]` is the seconds by which track m hears their loudest shared sound later than k.
    """
    tracks = np.arange(len(gated))
    # A gate hides the bleed that its track's paths would be learnt from.
    while (allowed := ~np.eye(len(tracks), dtype=bool) & ~gated[tracks, None]).any():
        part = sound.picked(tracks.tolist())
        paths, stages = fit_paths(part, allowed, method, on_progress)
        bleed = paths.bleed(part.filled(paths).samples) * ~part.gaps
        has_own_sound, has_bleed = np.transpose([
            _judge(FilteredTrack(track, found, sound.sample_rate))
            for track, found in zip(part.samples.T, bleed.T, strict=True)
        ])  # fmt: skip
        is_owned = has_own_sound
        if is_owned.all():
            is_owned = ~_are_second_hand(paths, lag[np.ix_(tracks, tracks)], sound.sample_rate)
        if is_owned.all():
            allowed &= has_bleed[:, None]
            paths_left = paths.only(allowed) if allowed.any() else None
            doubtful = np.flatnonzero(has_bleed & _lose_locked_notes(paths, part, bleed))
            return Owners(tracks, allowed, paths_left, stages, tuple(doubtful.tolist()))
        tracks = tracks[is_owned]
    return Owners(tracks, allowed)


def _are_second_hand(paths: Paths, lag: np.ndarray, sample_rate: int) -> np.ndarray:
    """The later of any two tracks that hear the same sounds.

    Such is a room microphone beside a shared one. Together the two can tell the sharers apart,
    and one of those would be taken out of their own track.
    """
    gains, delays = paths.round_trips(sample_rate)
    is_echo = (gains > FAINT_TRIP) & (delays < INSTANT) & (lag > INSTANT)
    is_later = (lag > 0) | ((lag == 0) & np.tri(len(lag), k=-1, dtype=bool))
    return (is_echo | (is_later & (gains > STRONG_TRIP))).any(axis=1)


def _lose_locked_notes(paths: Paths, sound: Sound, bleed: np.ndarray) -> np.ndarray:
    """For each track, whether much of it is removed by narrow peaks in its paths.

    A note that is locked in pitch and phase to another track's passes for very strong bleed.
    """
    stft = paths.stft
    own = (abs(stft.analyse_inside(sound.samples - bleed)) ** 2).mean(axis=1)  # (source, bin)
    gains = abs(paths.mixing) ** 2 * (1 - np.eye(len(own)))[:, :, None]
    reach = round(USUAL_HERTZ * stft.fft_size / sound.sample_rate)
    usual = smooth_bins(np.sqrt(gains), reach) ** 2
    lost = (np.maximum(gains - PEAK * usual, 0) * own).sum(axis=(1, 2))
    return np.asarray(lost > LOCKED_SHARE * own.sum(axis=1))


def _judge(track: FilteredTrack) -> tuple[bool, bool]:
    """Whether the track has a sound of its own, and whether it has bleed worth removing."""
    own = np.sum(track.kept, axis=1, where=track.kept > OWN_SOUND * track.removed)
    loudness = np.sort(own)[-OWN_FRAMES] / np.quantile(track.untouched.sum(axis=1), 0.95)
    is_audible = track.removed.sum() > NEGLIGIBLE_BLEED * track.untouched.sum()
    return loudness > OWN_LOUDNESS, is_audible and track.fall() > WORTHWHILE_FALL
