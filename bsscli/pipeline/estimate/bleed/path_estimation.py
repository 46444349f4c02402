"""Fitting the paths: first on an excerpt, at ever longer windows, and then anew in each stretch."""

import math
from dataclasses import replace

import numpy as np

from bsscli.dsp.spans import cut
from bsscli.dsp.stft import Stft, quick_size
from bsscli.kernels import matrices
from bsscli.kernels.filtering import filter_spectra
from bsscli.kernels.smoothing import smooth_bins
from bsscli.kernels.threads import parallel_map
from bsscli.pipeline.estimate.bleed.block import Block
from bsscli.pipeline.estimate.bleed.paths import Paths, unit_diagonal
from bsscli.pipeline.estimate.bleed.prior import EngineWithPrior
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recipe.bands import find_bands
from bsscli.recipe.method import Method
from bsscli.recipe.presets import SETTLING_STEPS, chosen_stage, refining_stage, warm_start_for
from bsscli.recipe.stages import Stage, StageReport, run_stage
from bsscli.recipe.warm_start import regrid
from bsscli.recipe.windows import MIN_STEP, longest_window

# In seconds. A path is one room response divided by another, so it rings for longer than the room.
WINDOWS = (0.125, 0.5, 2.0)
WINDOWS_PER_TRACK = 4  # that the sound must hold; tracks past the sixth add too little to count
PATH_VALUES = 2**22  # window x tracks²
BAND_VALUES = 2**17  # bins x tracks³ that one engine takes

WARM_ITERATIONS = 3
MODEL_ITERATIONS = 3
REFINING_ITERATIONS = 3

# A stretch gets little work, and none high up, where the bins are many and the bleed is faint.
LOW_HERTZ, LOW_ITERATIONS = 4000, 2
MIDDLE_HERTZ, MIDDLE_ITERATIONS = 12000, 1
# But while a source's paths change by this share of their power, all bins get another round.
MOVED, MOST_ROUNDS = 0.04, 3

FIRST_VARIANCE = 0.07  # of a path of which nothing is known: some 12 dB down
RELATIVE_VARIANCE = 0.7  # of a known path, over its power in the bins around
NEARBY_HERTZ = 400
HELD_VARIANCE = 1e-7  # of a path that is to stay as it is

SOUNDING_POWER = 0.01  # of its track's usual power; a source with less counts as silent


def fit_paths(
    block: Block,
    allowed: np.ndarray,
    method: Method,
    on_progress: OnProgress,
    longest: float = math.inf,
) -> tuple[Paths, tuple[StageReport, ...]]:
    """`allowed` is (track, source): the paths that may be other than 0. `longest` is a window."""
    ladder = _ladder(block, longest)
    paths, reports = _start(block, ladder[0], allowed, method, on_progress)
    for stft in ladder:
        stage = refining_stage(stft, block.sample_rate, method.update or "ip", REFINING_ITERATIONS)
        on_progress(stage.name, 0, 1)
        filled = block.filled(paths)
        paths = _regridded(paths, stft, allowed)
        spectra = stft.analyse(filled.samples)
        bins = range(find_bands(spectra, block.sample_rate).bins("occupied", stft.bins))
        paths, report = _refine(paths, filled, spectra, allowed, stage, bins)
        reports.append(report)
        on_progress(stage.name, 1, 1)
    return paths, tuple(reports)


def renew_paths(paths: Paths, block: Block, allowed: np.ndarray, method: Method) -> Paths:
    """The paths as they are in another stretch. A source that is silent there keeps its own."""
    stft, rate, block = paths.stft, block.sample_rate, block.filled(paths)
    spectra = stft.analyse(block.samples)
    free = allowed & _are_sounding(paths, spectra, rate)
    if not free.any():
        return paths

    def refined(guess: Paths, iterations: int, bins: range) -> Paths:
        stage = refining_stage(stft, rate, method.update or "ip", iterations)
        return _refine(guess, block, spectra, free, stage, bins)[0] if bins else guess

    low, middle = (_bins_below(hertz, stft, rate) for hertz in (LOW_HERTZ, MIDDLE_HERTZ))
    renewed = refined(paths, LOW_ITERATIONS, range(low))
    renewed = refined(renewed, MIDDLE_ITERATIONS, range(low, middle))
    for _ in range(MOST_ROUNDS):
        if _change(paths.mixing[..., :low], renewed.mixing[..., :low]) < MOVED:
            break
        paths, renewed = renewed, refined(renewed, REFINING_ITERATIONS, range(stft.bins))
    return renewed


def refit_paths(paths: Paths, block: Block, allowed: np.ndarray, method: Method) -> Paths:
    """The same after a jump, where the paths so far would mislead."""
    fresh = fit_paths(block, allowed, method, ignore_progress, paths.stft.window)[0]
    spectra = fresh.stft.analyse(block.filled(fresh).samples)
    are_sounding = _are_sounding(fresh, spectra, block.sample_rate)
    mixing = _regridded(fresh, paths.stft, allowed).mixing
    return Paths(paths.stft, np.where(are_sounding[:, None], mixing, paths.mixing))


def _regridded(paths: Paths, stft: Stft, allowed: np.ndarray) -> Paths:
    if stft == paths.stft:
        return paths
    rows = regrid(matrices.inverse(paths.mixing), paths.stft, stft)
    return Paths(stft, unit_diagonal(matrices.inverse(rows)).astype(np.complex64)).only(allowed)


def _ladder(block: Block, longest: float) -> list[Stft]:
    """Rising windows, up to the longest that the sound can fill and memory can hold."""
    length, tracks = block.samples.shape
    first, middle, last = (seconds * block.sample_rate for seconds in WINDOWS)
    last = min(last, longest, length / WINDOWS_PER_TRACK / min(tracks, 6), PATH_VALUES / tracks**2)
    first = min(first, longest_window(tracks, tracks))
    windows = [window for window in (first, middle) if MIN_STEP * window < last]
    return [Stft.of_about(size) for size in sorted({*map(quick_size, [*windows, last])})]


def _start(
    block: Block, stft: Stft, allowed: np.ndarray, method: Method, on_progress: OnProgress
) -> tuple[Paths, list[StageReport]]:
    """From no bleed at all to rough paths in the lead band, by the user's algorithm."""
    spectra, rate = stft.analyse(block.samples), block.sample_rate
    part = np.s_[..., : find_bands(spectra, rate).bins("lead", stft.bins)]
    mixing = matrices.identity(len(spectra), stft.bins)
    variance = np.where(allowed, FIRST_VARIANCE, HELD_VARIANCE)[:, :, None]
    engine = EngineWithPrior(spectra[part], mixing[part], variance, _missing_frames(block, stft))
    del spectra
    chosen = replace(chosen_stage(method, stft, "ip", MODEL_ITERATIONS), settling=SETTLING_STEPS)
    warm_start = warm_start_for(chosen, WARM_ITERATIONS)
    rng = np.random.default_rng(method.seed)
    reports = [
        run_stage(stage, engine, rate, 0, rng, on_progress) for stage in (warm_start, chosen)
    ]
    mixing[part] = engine.mixing
    return Paths(stft, mixing).only(allowed), reports


def _refine(
    guess: Paths, block: Block, spectra: np.ndarray, free: np.ndarray, stage: Stage, bins: range
) -> tuple[Paths, StageReport]:
    """The `free` paths, bettered. The model ties only nearby bins, so each band has an engine."""
    stft, rate = guess.stft, block.sample_rate
    reach = round(NEARBY_HERTZ * stft.fft_size / rate)
    known = guess.mixing[..., : bins.stop + reach]
    nearby = smooth_bins(known.real**2 + known.imag**2, reach)
    is_unknown = np.count_nonzero(known, axis=(0, 1)) == len(free)  # only the diagonal
    variance = np.where(is_unknown, FIRST_VARIANCE, RELATIVE_VARIANCE * nearby)
    variance = variance * free[:, :, None] + HELD_VARIANCE
    mixing, missing = guess.mixing.copy(), _missing_frames(block, stft)

    def refine_band(band: range) -> StageReport:
        part = np.s_[..., band.start : band.stop]
        engine = EngineWithPrior(spectra[part], mixing[part], variance[part], missing)
        report = run_stage(stage, engine, rate, 0, np.random.default_rng(0), ignore_progress)
        mixing[part][free] = engine.mixing[free]
        return report

    bands = cut([bins], int(np.clip(BAND_VALUES // len(spectra) ** 3, 32, 2048)))
    reports = parallel_map(refine_band, bands)
    costs = np.mean([report.costs for report in reports], axis=0)
    return Paths(stft, mixing), replace(reports[0], costs=costs.tolist())


def _are_sounding(paths: Paths, spectra: np.ndarray, sample_rate: int) -> np.ndarray:
    """For each source, whether there is a frame in which it makes up most of its own track."""
    low = np.s_[..., : _bins_below(LOW_HERTZ, paths.stft, sample_rate)]
    own = filter_spectra(matrices.inverse(paths.mixing[low]), spectra[low])
    own_power, power = ((abs(x) ** 2).sum(axis=2) / paths.stft.bins for x in (own, spectra[low]))
    return (own_power > np.maximum(power / 2, SOUNDING_POWER)).any(axis=1)


def _change(before: np.ndarray, after: np.ndarray) -> float:
    """The most that any source's paths changed, as a share of their power, in a typical bin."""
    paths = after - matrices.identity(*after.shape[1:])
    change, power = ((abs(x) ** 2).sum(axis=0) for x in (after - before, paths))
    return float(np.median(change / (power + HELD_VARIANCE), axis=1).max())


def _missing_frames(block: Block, stft: Stft) -> np.ndarray:
    return stft.frames_with(block.missing) > 1 / 2


def _bins_below(hertz: int, stft: Stft, sample_rate: int) -> int:
    return min(hertz * stft.fft_size // sample_rate + 1, stft.bins)
