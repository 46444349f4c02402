"""Fitting the paths: first on an excerpt, at ever longer windows, and then anew in each stretch."""

from contextvars import Context
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bsscli.debleeding.levels import cell_length, cell_levels, find_gaps
from bsscli.debleeding.paths import Paths, unit_diagonal
from bsscli.debleeding.prior import EngineWithPrior
from bsscli.dsp.filters import filter_spectra
from bsscli.dsp.spans import cut
from bsscli.dsp.stft import Stft, quick_size
from bsscli.kernels import matrices
from bsscli.kernels.smoothing import smooth_bins
from bsscli.kernels.threads import parallel_map
from bsscli.methods.models.auxiva import AuxIva
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recipe.bands import find_bands
from bsscli.recipe.handover import regrid
from bsscli.recipe.local_models import LocalPower
from bsscli.recipe.method import Method
from bsscli.recipe.presets import LOCAL_HERTZ, SETTLING_STEPS
from bsscli.recipe.stages import Stage, StageReport, run_stage
from bsscli.recipe.windows import MIN_STEP, longest_window

# In seconds. A path is one room response divided by another, so it rings for longer than the room.
WINDOWS = (0.125, 0.5, 2.0)
WINDOWS_PER_TRACK = 4  # that the sound must hold; tracks past the sixth add too little to count
PATH_VALUES = 2**22  # window x tracks²
BAND_VALUES = 2**17  # bins x tracks³ that one engine takes

WARM_ITERATIONS = 3
MODEL_ITERATIONS = 3
REFINING_ITERATIONS = 3
RENEWING_ITERATIONS = 2

FIRST_VARIANCE = 0.07  # of a path of which nothing is known: some 12 dB down
RELATIVE_VARIANCE = 0.7  # of a known path, over its power in the bins around
NEARBY_HERTZ = 400
HELD_VARIANCE = 1e-7  # of a path that is to stay as it is

SOUNDING_HERTZ = 4000  # a source is listened for below this
SOUNDING_POWER = 0.01  # of its track's usual power


@dataclass(frozen=True)
class Sound:
    """Some of the take, with each track near power 1."""

    samples: np.ndarray  # (sample, track)
    sample_rate: int
    gated: np.ndarray  # (track,)

    @cached_property
    def gaps(self) -> np.ndarray:
        """(sample, track): where a track is missing."""
        cell = cell_length(self.sample_rate)
        cells = find_gaps(cell_levels(self.samples, cell), self.gated)
        return np.pad(cells.repeat(cell, axis=1), ((0, 0), (0, len(self.samples) % cell))).T

    def picked(self, tracks: np.ndarray) -> "Sound":
        if len(tracks) == len(self.gated):
            return self
        return Sound(self.samples[:, tracks], self.sample_rate, self.gated[tracks])

    def spectra(self, stft: Stft) -> np.ndarray:
        """(track, frame, bin), without the frames in which a track is missing.

        A dead track looks perfectly clean, and such frames would outweigh all the others. Where
        gaps are everywhere, the frames that they touch least are kept.
        """
        spectra = stft.analyse(self.samples)
        missing = np.flatnonzero(self.gaps.any(axis=1))
        if not missing.size:
            return spectra
        starts = np.arange(spectra.shape[1]) * stft.hop - stft.lead
        touched = missing.searchsorted(starts + stft.window) - missing.searchsorted(starts)
        return spectra[:, touched <= np.quantile(touched, 1 / 4)]


def fit_paths(
    sound: Sound, allowed: np.ndarray, method: Method, on_progress: OnProgress
) -> tuple[Paths, tuple[StageReport, ...]]:
    """`allowed` is (track, source): the paths that may be other than 0."""
    first, *longer = _ladder(sound)
    spectra = sound.spectra(first)
    paths, reports = _start(spectra, first, sound.sample_rate, allowed, method, on_progress)
    for stft in (first, *longer):
        stage = _refining_stage(stft, sound.sample_rate, REFINING_ITERATIONS, method)
        on_progress(stage.name, 0, 1)
        if stft is not first:
            spectra = sound.spectra(stft)
            rows = regrid(matrices.inverse(paths.mixing), paths.stft, stft)
            paths = Paths(stft, unit_diagonal(matrices.inverse(rows))).only(allowed)
        mixing, report = _refine(spectra, paths.mixing, allowed, stage, sound.sample_rate)
        paths = Paths(stft, mixing).only(allowed)
        reports.append(report)
        on_progress(stage.name, 1, 1)
    return paths, tuple(reports)


def renew_paths(paths: Paths, sound: Sound, allowed: np.ndarray, method: Method) -> Paths:
    """The paths as they are in another stretch. Those of a source that is silent there are kept."""
    present = np.flatnonzero(sound.gaps.mean(axis=0) < 1 / 2)
    if len(present) < 2:
        return paths
    among = np.ix_(present, present)
    spectra, guess = sound.picked(present).spectra(paths.stft), paths.mixing[among]
    free = allowed[among] & _are_sounding(spectra, guess, paths.stft, sound.sample_rate)
    if not free.any():
        return paths
    stage = _refining_stage(paths.stft, sound.sample_rate, RENEWING_ITERATIONS, method)
    renewed, _ = _refine(spectra, guess, free, stage, sound.sample_rate)
    mixing = paths.mixing.copy()
    mixing[among] = np.where(free[:, :, None], renewed, guess)
    return Paths(paths.stft, mixing)


def _ladder(sound: Sound) -> list[Stft]:
    """Rising windows, up to the longest that the sound can fill and memory can hold."""
    length, tracks = sound.samples.shape
    first, middle, last = (seconds * sound.sample_rate for seconds in WINDOWS)
    last = min(last, length / WINDOWS_PER_TRACK / min(tracks, 6), PATH_VALUES / tracks**2)
    first = min(first, longest_window(tracks, tracks))
    windows = [window for window in (first, middle) if MIN_STEP * window < last]
    return [Stft(size, size // 2, size) for size in sorted({*map(quick_size, [*windows, last])})]


def _start(
    spectra: np.ndarray,
    stft: Stft,
    sample_rate: int,
    allowed: np.ndarray,
    method: Method,
    on_progress: OnProgress,
) -> tuple[Paths, list[StageReport]]:
    """From no bleed at all to rough paths, by the user's algorithm."""
    tracks, frames, _ = spectra.shape
    bins = find_bands(spectra, sample_rate).bins("occupied", stft.bins)
    mixing = matrices.identity(tracks, stft.bins)
    variance = np.where(allowed, FIRST_VARIANCE, HELD_VARIANCE)[:, :, None]
    engine = EngineWithPrior(
        spectra[..., :bins], mixing[..., :bins], _precision(variance, frames, stft)
    )
    chosen = Stage(
        name=method.name,
        algo=method.name,
        model=method.model,
        params=method.settings,
        stft=stft,
        update=method.update or "ip",
        iterations=method.iterations or MODEL_ITERATIONS,
        settling=SETTLING_STEPS,
    )
    warm_start = replace(
        chosen,
        name="warm start",
        algo="auxiva",
        model=AuxIva,
        params={"contrast": "gauss"},
        iterations=WARM_ITERATIONS,
        settling=0,
    )
    rng = np.random.default_rng(method.seed)
    reports = [
        run_stage(stage, engine, sample_rate, 0, rng, on_progress) for stage in (warm_start, chosen)
    ]
    mixing[..., :bins] = engine.mixing
    return Paths(stft, mixing).only(allowed), reports


def _refining_stage(stft: Stft, sample_rate: int, iterations: int, method: Method) -> Stage:
    seconds = stft.window / sample_rate
    return Stage(
        name=f"refining at {1000 * seconds:.0f} ms",
        algo="local",
        model=LocalPower,
        params={"reach": max(2, round(LOCAL_HERTZ * seconds))},
        stft=stft,
        update=method.update or "ip",
        iterations=iterations,
    )


def _refine(
    spectra: np.ndarray, guess: np.ndarray, free: np.ndarray, stage: Stage, sample_rate: int
) -> tuple[np.ndarray, StageReport]:
    """A better `H`. The local model ties only nearby bins, so each band has its own engine."""
    tracks, frames, _ = spectra.shape
    bins = find_bands(spectra, sample_rate).bins("occupied", stage.stft.bins)
    nearby = smooth_bins(abs(guess) ** 2, round(NEARBY_HERTZ * stage.stft.window / sample_rate))
    variance = RELATIVE_VARIANCE * nearby * free[:, :, None] + HELD_VARIANCE
    precision = _precision(variance, frames, stage.stft)
    mixing = guess.copy()

    def refine_band(band: range) -> StageReport:
        part = np.s_[..., band.start : band.stop]
        engine = EngineWithPrior(spectra[part], guess[part], precision[part])
        report = run_stage(stage, engine, sample_rate, 0, np.random.default_rng(0), ignore_progress)
        mixing[part] = engine.mixing
        return report

    bands = cut([range(bins)], int(np.clip(BAND_VALUES // tracks**3, 32, 2048)))
    # In a context of its own an engine sees no worker threads: the bands have taken them.
    reports = parallel_map(lambda band: Context().run(refine_band, band), bands)
    costs = np.mean([report.costs for report in reports], axis=0)
    return mixing, replace(reports[0], costs=costs.tolist())


def _precision(variance: np.ndarray, frames: int, stft: Stft) -> np.ndarray:
    """`1 / (T ρ)`, where `T` counts frames as if they did not overlap."""
    return stft.overlap / (frames * variance)


def _are_sounding(
    spectra: np.ndarray, mixing: np.ndarray, stft: Stft, sample_rate: int
) -> np.ndarray:
    """For each source, whether there is a frame in which it makes up most of its own track."""
    low = np.s_[..., : max(2, SOUNDING_HERTZ * stft.fft_size // sample_rate)]
    own = filter_spectra(matrices.inverse(mixing[low]), spectra[low])
    own_power, power = ((abs(x) ** 2).sum(axis=2) / stft.bins for x in (own, spectra[low]))
    return (own_power > np.maximum(power / 2, SOUNDING_POWER)).any(axis=1)
