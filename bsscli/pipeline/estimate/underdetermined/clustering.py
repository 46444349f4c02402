"""From an excerpt to a spatial model: cluster at a short window, then refine at the final one."""

from dataclasses import replace
from functools import partial

import numpy as np

from bsscli.dsp.stft import Stft
from bsscli.errors import InputError, option
from bsscli.kernels.threads import worker_threads
from bsscli.methods.permutation import MIN_FRAMES, best_order
from bsscli.methods.permutation.cues import MAX_MICROPHONES, Cues, unit
from bsscli.methods.spatial import full_rank, hermitian
from bsscli.methods.spatial.angular_mixture import (
    AngularMixture,
    expect,
    fit_angular_mixture,
    start_from,
)
from bsscli.pipeline.estimate.underdetermined.inference import (
    LOCAL_SHARE,
    blurred,
    even_priors,
    shared_priors,
    treble_of,
    treble_priors,
    whitening_of,
    with_powers,
)
from bsscli.pipeline.estimate.underdetermined.initialisation import (
    nearest_frames,
    start_by_clusters,
    start_by_voices,
)
from bsscli.pipeline.estimate.underdetermined.wiener_filter import SpatialModel
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recipe import windows
from bsscli.recipe.bands import BandEdges, find_bands
from bsscli.recipe.method import Method
from bsscli.recipe.stages import StageReport
from bsscli.recording import ArrayRecording

MIXTURE_NAME, FULL_RANK_NAME = "cacgmm", "full-rank"
STEP = 6  # iterations between one decision and the next
REFINING_ITERATIONS = 10
SEARCH_LOCAL_SHARE = 0.9  # lets a band in the wrong order become pure, so that it can be put right
SHARPNESS = 3  # the power of the priors from which covariances start afresh
# Seconds. A long window holds more of the reverberation; a short one parts those who talk at once.
WINDOW_IN_TURNS, WINDOW_AT_ONCE = 0.25, 0.19
# Each round shares a point more widely, which helps only if several do talk at once. On more than
# two channels, where a round costs several times as much, there are half as many.
ROUNDS_IN_TURNS, ROUNDS_AT_ONCE = 2, 12
IN_TURNS = 0.7  # the mean share of a frame that its main source has, from which they take turns


def fit_spatial_model(
    samples: np.ndarray,
    sample_rate: int,
    method: Method,
    sources: int,
    on_progress: OnProgress = ignore_progress,
) -> tuple[SpatialModel, tuple[StageReport, ...]]:
    """`samples` are (sample, channel), each channel with a power near 1."""
    _check_fits(method, sample_rate, len(samples), sources)
    with worker_threads():
        short = windows.ladder(Method(), sample_rate, 0, np.inf)[0]
        found, bands = _cluster(samples, sample_rate, short, sources, method.seed, on_progress)
        in_turns = found.priors.mean(axis=2).max(axis=0).mean() > IN_TURNS
        longest = (WINDOW_IN_TURNS if in_turns else WINDOW_AT_ONCE) * sample_rate
        stft = windows.ladder(method, sample_rate, 0, longest)[-1]
        moments = stft.middles(stft.frames(len(samples)))
        priors = found.priors[:, nearest_frames(short, moments, found.priors.shape[1])]
        iterations = method.iterations or REFINING_ITERATIONS
        model, costs = _refine(stft.analyse(samples), stft, bands, priors, iterations, on_progress)
    rounds = (ROUNDS_IN_TURNS if in_turns else ROUNDS_AT_ONCE) // (1 + (samples.shape[1] > 2))
    return replace(model, rounds=rounds), (
        _report("clustering", MIXTURE_NAME, "em", short, found.costs),
        _report("refining", FULL_RANK_NAME, "mm", stft, costs),
    )


def _check_fits(method: Method, sample_rate: int, length: int, sources: int) -> None:
    window = windows.users_window(method, sample_rate) or WINDOW_IN_TURNS * sample_rate
    if length < (needed := (sources + 1) * window):
        raise InputError(
            f"too little sound to fit {sources} sources on: {length / sample_rate:.3g} s, and it "
            f"needs {needed / sample_rate:.3g} s. Ask for fewer {option('sources')}."
        )


def _cluster(
    samples: np.ndarray,
    sample_rate: int,
    stft: Stft,
    sources: int,
    seed: int,
    on_progress: OnProgress,
) -> tuple[AngularMixture, BandEdges]:
    """EM finds only a local optimum, so it runs from several starts, and the likeliest is kept."""
    spectra = stft.analyse(samples)
    bands = find_bands(spectra, sample_rate)
    spectra = spectra[:, :, : bands.bins("lead", stft.bins)]
    starts = [
        start_by_voices(ArrayRecording(samples, sample_rate), stft, sources),
        start_by_clusters(spectra, sources, np.random.default_rng(seed)),
    ]
    search = _Search(spectra, sample_rate / stft.fft_size)
    del spectra
    found = []
    for done, start in enumerate(starts):
        on_progress("clustering", done, len(starts) + 1)
        found.append(search.reordered_if_better(search.begin(start), rounds=2))
    on_progress("clustering", len(starts), len(starts) + 1)
    best = search.reordered_if_better(search.renew(_likeliest(*found)), rounds=1)
    on_progress("clustering", len(starts) + 1, len(starts) + 1)
    return best, bands


class _Search:
    """The moves between one mixture and a better one."""

    def __init__(self, spectra: np.ndarray, bin_hertz: float) -> None:
        self._whitening = whitening_of(spectra)
        self._spectra, self._bin_hertz = self._whitening.apply(spectra), bin_hertz

    def begin(self, start: np.ndarray) -> AngularMixture:
        """With one prior for the whole frame, which holds the bins in one order."""
        model = replace(start_from(self._spectra, start), priors=even_priors(len(start)))
        return _iterated(self._spectra, model, local_share=0)

    def renew(self, model: AngularMixture) -> AngularMixture:
        """Covariances made afresh from the priors, which frees the bins that were stuck."""
        fresh = start_from(self._spectra, model.priors**SHARPNESS)
        return _iterated(self._spectra, replace(fresh, costs=model.costs))

    def reordered_if_better(self, model: AngularMixture, rounds: int) -> AngularMixture:
        """The permutation solver looks for delays, and can be misled where there are none."""
        plain = reordered = model
        for _ in range(rounds):
            plain = _iterated(self._spectra, plain)
            reordered = _iterated(self._spectra, self._reordered(reordered))
        return _likeliest(plain, reordered)

    def _reordered(self, model: AngularMixture) -> AngularMixture:
        if self._spectra.shape[1] < MIN_FRAMES:
            return model
        model = replace(model, priors=even_priors(len(model.covariances)))
        shares = np.sqrt(expect(self._spectra, model).posteriors)
        shares -= shares.mean(axis=1, keepdims=True)
        heard = hermitian.transform(self._whitening.back[:MAX_MICROPHONES], model.covariances)
        first, second = np.triu_indices(heard.shape[1], 1)
        phasors = np.exp(1j * np.angle(heard[:, first, second])).transpose(2, 0, 1)
        cues = Cues(unit(np.ascontiguousarray(shares.transpose(2, 0, 1))), phasors, self._bin_hertz)
        order = best_order(cues).T[:, None, None]
        return replace(model, covariances=np.take_along_axis(model.covariances, order, axis=0))


def _iterated(
    spectra: np.ndarray, model: AngularMixture, local_share: float = SEARCH_LOCAL_SHARE
) -> AngularMixture:
    return fit_angular_mixture(
        spectra, model, STEP, partial(shared_priors, local_share=local_share)
    )


def _likeliest(*models: AngularMixture) -> AngularMixture:
    return min(models, key=lambda model: model.costs[-1])


def _refine(
    spectra: np.ndarray,
    stft: Stft,
    bands: BandEdges,
    priors: np.ndarray,
    iterations: int,
    on_progress: OnProgress,
) -> tuple[SpatialModel, tuple[float, ...]]:
    """The mixture again, and from there the model in which sources share a point."""
    on_progress("refining", 0, iterations)
    lead_bins = bands.bins("lead", stft.bins)
    whitening = whitening_of(spectra[:, :, :lead_bins])
    lead = whitening.apply(spectra)
    treble_bins = min(bands.bins("occupied", stft.bins) - lead_bins, lead_bins)  # an octave at most
    treble = treble_of(spectra, lead_bins, treble_bins)
    del spectra
    mixture = _iterated(lead, start_from(lead, priors**SHARPNESS), LOCAL_SHARE)
    treble_covariances = mixture.covariances[..., :0]
    if treble.size:
        guide = treble_priors(mixture.priors)
        above = fit_angular_mixture(treble, start_from(treble, guide), STEP, lambda _: guide)
        treble_covariances = above.covariances
    del treble

    model = with_powers(lead, mixture)
    for done in range(1, iterations + 1):
        model = blurred(full_rank.update_both(lead, model))
        on_progress("refining", done, iterations)
    covariances = model.covariances, mixture.covariances, treble_covariances
    return SpatialModel(stft, whitening, *covariances), model.costs


def _report(name: str, algo: str, update: str, stft: Stft, costs: tuple[float, ...]) -> StageReport:
    return StageReport(
        name=name,
        algo=algo,
        window=stft.window,
        hop=stft.hop,
        fft_size=stft.fft_size,
        taper=stft.taper,
        update=update,
        iterations=len(costs),
        params={},
        costs=list(costs),
    )
