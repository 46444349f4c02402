"""Which tracks have a sound of their own, and which of those have any bleed to lose."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from bsscli.dsp.coherence import correlations
from bsscli.dsp.curves import GainCurves
from bsscli.kernels.smoothing import smooth_bins
from bsscli.methods.post_filter.bleed import FilteredTrack
from bsscli.pipeline.align.limits import SHORTEST_TRACK
from bsscli.pipeline.estimate.bleed.block import Block
from bsscli.pipeline.estimate.bleed.injected import Injection, false_bleed
from bsscli.pipeline.estimate.bleed.path_estimation import fit_paths
from bsscli.pipeline.estimate.bleed.paths import Paths
from bsscli.pipeline.screen.validity import validity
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
NOTE_HERTZ = 15  # each way, that a note spreads as it starts and stops
LOCKED_SHARE = 0.08  # of the power that the track keeps


@dataclass(frozen=True)
class BleedFit:
    """Tracks that each have a source of their own, and the paths between them."""

    tracks: list[int]
    allowed: np.ndarray  # (track, source): the paths along which bleed is to be removed
    paths: Paths
    stages: tuple[StageReport, ...]
    locked: np.ndarray  # (track, source, bin): where nothing is to be removed after all
    gains: GainCurves | None = None  # the paths hold before these
    injected: tuple[Injection, ...] = ()

    @property
    def cleaned(self) -> list[int]:
        return list(compress(self.tracks, self.allowed.sum(axis=1)))

    @property
    def with_locked_notes(self) -> list[int]:
        return list(compress(self.tracks, (self.locked.any(axis=2) & self.allowed).any(axis=1)))

    def bleed(self, block: Block, span: range) -> np.ndarray:
        """In each of its tracks: (sample, track). `block` holds them over `span`."""
        gains = self.gains.over(span) if self.gains else np.float32(1)
        plain = replace(block, samples=block.samples / gains) if self.gains else block
        samples, rate = plain.filled(self.paths).samples, block.sample_rate
        bleed = replace(self.paths, mixing=self.paths.mixing * ~self.locked).bleed(samples)
        for track, moment in self.injected:
            part = slice(
                max(moment.start - rate - span.start, 0), max(moment.stop + rate - span.start, 0)
            )
            if span[part]:
                false = false_bleed(samples[part] - bleed[part], track, self.paths, rate)
                bleed[part] -= (1 - validity([moment], span[part], rate))[:, None] * false
        return bleed * gains if self.gains else bleed


def find_own_sources(
    excerpt: Block, tracks: list[int], is_gated: np.ndarray, method: Method, on_progress: OnProgress
) -> tuple[list[int], BleedFit | None]:
    """Fit the tracks. While some turn out to be nobody's, leave them out and fit the rest again.

    Gives those that remain, and their paths if there are any to fit.
    """
    # A gate hides the bleed that its track's paths would be learnt from.
    while (allowed := ~np.eye(len(tracks), dtype=bool) & ~is_gated[tracks, None]).any():
        block = excerpt.picked(tracks)
        if len(block.samples) < SHORTEST_TRACK:
            break
        paths, stages = fit_paths(block, allowed, method, on_progress)
        bleed = paths.bleed(block.filled(paths).samples) * ~block.missing
        is_owned, has_bleed = np.transpose([
            _judge(FilteredTrack(track, found, block.sample_rate))
            for track, found in zip(block.samples.T, bleed.T, strict=True)
        ])  # fmt: skip
        if is_owned.all():
            is_owned = ~_are_second_hand(paths, block)
        if is_owned.all():
            allowed &= has_bleed[:, None]
            locked = _locked_notes(paths.only(allowed), block, bleed)
            return tracks, BleedFit(tracks, allowed, paths.only(allowed), stages, locked)
        tracks = list(compress(tracks, is_owned))
    return tracks, None


def _are_second_hand(paths: Paths, block: Block) -> np.ndarray:
    """The later of any two tracks that hear the same sounds.

    Such is a room microphone beside a shared one. Together the two can tell the sharers apart,
    and one of those would be taken out of their own track.
    """
    lags, heights = correlations(block.samples, block.sample_rate)
    lag = lags[heights.argmax(axis=2)]  # [m, k]: how much later m hears their loudest shared sound
    gains, delays = paths.round_trips(block.sample_rate)
    is_relayed = (gains > FAINT_TRIP) & (delays < INSTANT) & (lag > INSTANT)
    is_later = (lag > 0) | ((lag == 0) & np.tri(len(lag), k=-1, dtype=bool))
    return (is_relayed | (is_later & (gains > STRONG_TRIP))).any(axis=1)


def _locked_notes(paths: Paths, block: Block, bleed: np.ndarray) -> np.ndarray:
    """(track, source, bin): narrow peaks in the paths, if they remove much of a track.

    A note that is locked in pitch and phase to another track's passes for very strong bleed.
    """
    stft = paths.stft
    own = (abs(stft.analyse_inside(block.samples - bleed)) ** 2).mean(axis=1)  # (source, bin)
    gains = abs(paths.mixing) ** 2 * (1 - np.eye(len(own)))[:, :, None]
    reach = round(USUAL_HERTZ * stft.fft_size / block.sample_rate)
    usual = smooth_bins(np.sqrt(gains), reach) ** 2
    lost = np.maximum(gains - PEAK * usual, 0) * own
    is_locked = lost > LOCKED_SHARE / 20 * own.sum(axis=1)[:, None, None]
    is_locked &= (lost.sum(axis=(1, 2)) > LOCKED_SHARE * own.sum(axis=1))[:, None, None]
    is_near = smooth_bins(is_locked, round(NOTE_HERTZ * stft.fft_size / block.sample_rate)) > 1e-6
    return np.asarray(is_near | is_near.swapaxes(0, 1))


def _judge(track: FilteredTrack) -> tuple[bool, bool]:
    """Whether the track has a sound of its own, and whether it has bleed worth removing."""
    own = np.sum(track.kept, axis=1, where=track.kept > OWN_SOUND * track.removed)
    loudness = np.sort(own)[-OWN_FRAMES] / np.quantile(track.untouched.sum(axis=1), 0.95)
    is_audible = track.removed.sum() > NEGLIGIBLE_BLEED * track.untouched.sum()
    return loudness > OWN_LOUDNESS, is_audible and track.fall(skips_rises=True) > WORTHWHILE_FALL
